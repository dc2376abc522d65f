"""The two ways of running many trials. Closing either stops the trials that it has started."""

import itertools
import queue
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any

from hkfast.ensembles.trials import Trial
from hkfast.support.feedback import warn
from hkfast.support.signals import signals_held

# How long the runners wait before giving their caller a turn.
_HEARTBEAT = 0.2

# An adaptive cluster grows with its backlog, but every queued trial takes time to withdraw.
_LEAST_BACKLOG, _BACKLOG_PER_THREAD = 500, 4

_SECONDS_BETWEEN_CENSUSES = 1.0
_SECONDS_WITHOUT_WORKERS = 5.0

# A finished trial's Q or what it raised; or None, when there is nothing new.
Outcomes = Generator[tuple[Trial, float | BaseException] | None, None, None]


def _next_or_none(finished: "queue.SimpleQueue[Any]") -> Any:
    try:
        return finished.get(timeout=_HEARTBEAT)
    except queue.Empty:
        return None


def on_threads(waiting: Iterator[Trial], workers: int) -> Outcomes:
    """Threads serve as well as processes, since the stepping runs without the GIL.

    They are plain ones, as a pool takes no work once the main script has ended.
    """
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    taking, stopping = threading.Lock(), threading.Event()

    def check_in(step: int) -> None:
        if stopping.is_set():
            raise InterruptedError

    def take() -> Trial | None:
        with taking:
            return None if stopping.is_set() else next(waiting, None)

    def work() -> None:
        try:
            while trial := take():
                try:
                    finished.put((trial, trial.run(check_in)))
                except Exception as error:
                    finished.put((trial, error))
        finally:
            finished.put(threading.current_thread())

    running = set()
    try:
        for _ in range(workers):
            running.add(thread := threading.Thread(target=work))
            thread.start()
        while running:
            if isinstance(news := _next_or_none(finished), threading.Thread):
                running.remove(news)
            else:
                yield news
    finally:
        stopping.set()


def _run_on_worker(trial: Trial) -> float:
    """Dask does not stop a running task that nobody wants any more; it only marks it."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def check_in(step: int) -> None:
        if task.state == "cancelled":
            raise InterruptedError

    return trial.run(check_in)


class _Census:
    """Counts a cluster's threads now and then, and warns once in each spell without any."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._due = 0.0
        self._warn_at: float | None = time.monotonic() + _SECONDS_WITHOUT_WORKERS

    def threads(self) -> int:
        if (now := time.monotonic()) >= self._due:
            self._threads = sum(self._client.nthreads().values())
            self._due = now + _SECONDS_BETWEEN_CENSUSES
            if self._threads:
                self._warn_at = now + _SECONDS_WITHOUT_WORKERS
            elif self._warn_at and now >= self._warn_at:
                self._warn_at = None
                warn(
                    "the cluster has no workers, so the sweep is waiting for one; if its jobs "
                    "have ended, start more, or let `cluster.adapt` replace them"
                )
        return self._threads


def on_dask(waiting: Iterator[Trial], client: Any) -> Outcomes:
    """Dask itself runs again what a lost worker held."""
    census = _Census(client)
    running: dict[Any, Trial] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            backlog = max(_LEAST_BACKLOG, _BACKLOG_PER_THREAD * census.threads())
            with signals_held():  # a trial that is submitted but not listed could not be stopped
                for trial in itertools.islice(waiting, max(0, min(backlog - len(running), 100))):
                    future = client.submit(_run_on_worker, trial, pure=False)
                    running[future] = trial
                    future.add_done_callback(finished.put)
            if not running:
                return
            if (future := _next_or_none(finished)) is None:
                yield None
            elif future.cancelled():
                raise ConnectionError("the cluster cancelled the sweep, or its scheduler was lost")
            else:
                yield running.pop(future), future.exception() or future.result()
    finally:
        with signals_held():
            for future in reversed(running):  # the queued first, lest they start
                future.release()
