"""The two ways of running many trials. Closing either stops the trials that it has started."""

import collections
import itertools
import queue
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any

from hkfast.ensembles.trials import Outcome, Trial, run_batch
from hkfast.support.feedback import warn
from hkfast.support.signals import signals_held

# How long the runners wait before giving their caller a turn.
_HEARTBEAT = 0.2

# An adaptive cluster grows with its backlog, but every queued task takes time to withdraw.
_LEAST_BACKLOG, _BACKLOG_PER_THREAD = 500, 4
_LARGEST_BATCH = 1000

_SECONDS_BETWEEN_CENSUSES = 1.0
_SECONDS_WITHOUT_WORKERS = 5.0

# Finished trials, each with what it gave or raised; none, when there is nothing new.
Finished = list[tuple[Trial, Outcome | BaseException]]
Outcomes = Generator[Finished, None, None]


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

    def check_in() -> None:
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
                    finished.put((trial, error.with_traceback(None)))
        except BaseException as error:  # such as a call of sys.exit in the user's function
            finished.put(error)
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
            elif isinstance(news, BaseException):
                raise news
            else:
                yield [news] if news else []
    finally:
        stopping.set()


def _run_on_worker(batch: "_Batch") -> tuple[list[Outcome | Exception], bool]:
    """Dask does not stop a running task that nobody wants any more; it only marks it."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def check_in() -> None:
        if task.state == "cancelled":
            raise InterruptedError

    return run_batch(batch.trials, check_in)


class _Batch:
    """Dask would search a plain list for futures, item by item."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials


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
                    "the cluster has no workers, so the runs are waiting for one; if its jobs "
                    "have ended, start more, or let `cluster.adapt` replace them"
                )
        return self._threads


def on_dask(waiting: Iterator[Trial], count: int, client: Any) -> Outcomes:
    """Dask itself runs again what a lost worker held.

    A batch is cut short after a fraction of a second, so their size follows the trials' cost.
    """
    census, size = _Census(client), 1
    running: dict[Any, list[Trial]] = {}
    returned: collections.deque[Trial] = collections.deque()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    began = time.monotonic()
    try:
        while count > 0:
            busy = _BACKLOG_PER_THREAD * max(1, census.threads())
            # Only slow trials are worth growing a cluster for.
            is_slow = size == 1 and time.monotonic() > began + _SECONDS_BETWEEN_CENSUSES
            room = max(busy, _LEAST_BACKLOG * is_slow) - len(running)
            with signals_held():  # a trial that is submitted but not listed could not be stopped
                for _ in range(min(room, 100)):
                    wanted = max(1, min(size, count // busy))
                    trials = [returned.popleft() for _ in range(min(wanted, len(returned)))]
                    if not (trials := trials or list(itertools.islice(waiting, wanted))):
                        break
                    future = client.submit(_run_on_worker, _Batch(trials), pure=False)
                    running[future] = trials
                    future.add_done_callback(finished.put)
            if (future := _next_or_none(finished)) is None:
                yield []
                continue
            if future.cancelled():
                raise ConnectionError("the cluster cancelled the runs, or its scheduler was lost")
            trials, error = running.pop(future), future.exception()
            outcomes, had_time = ([error] * len(trials), False) if error else future.result()
            returned.extend(trials[len(outcomes) :])
            size = min(max(size, 4 * len(outcomes)), _LARGEST_BATCH) if had_time else len(outcomes)
            count -= len(outcomes)
            yield list(zip(trials, outcomes, strict=False))
    finally:
        with signals_held():
            for future in reversed(running):  # the queued first, lest they start
                future.release()
