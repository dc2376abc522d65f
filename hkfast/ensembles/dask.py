"""Runs an ensemble's tasks on a Dask cluster."""

import collections
import dataclasses
import itertools
import pickle
import queue
import time
import warnings
from collections.abc import Iterator
from typing import Any

from hkfast.ensembles.design import Design, Task
from hkfast.ensembles.outcome import Outcome
from hkfast.ensembles.threads import Finished, Outcomes, next_or_none
from hkfast.support.signals import signals_held
from hkfast.support.warnings import PerformanceWarning, warn

# An adaptive cluster grows with its backlog, but every queued batch takes time to withdraw.
_LEAST_BACKLOG, _BACKLOG_PER_THREAD = 500, 4
_MOST_SUBMITTED_AT_ONCE = 100

# Quick tasks travel in batches that take about this long.
_SECONDS_PER_BATCH = 0.25
_LARGEST_BATCH = 1000

_SECONDS_BETWEEN_COUNTS = 1.0
_SECONDS_WITHOUT_WORKERS = 5.0


@dataclasses.dataclass(frozen=True)
class _Batch:
    """Tasks that travel together. Dask would search a plain list for futures, item by item."""

    tasks: list[Task]
    is_alone: bool = False  # nothing else of this ensemble is running beside it


class _PackedError:
    """An exception that can reach the client even if it cannot be pickled or unpickled."""

    def __init__(self, error: BaseException) -> None:
        import cloudpickle

        self._description = f"{type(error).__name__}: {error}"
        try:
            self._pickled = cloudpickle.dumps(error.with_traceback(None))
        except Exception:
            self._pickled = b""

    def unpack(self) -> BaseException:
        try:
            error: BaseException = pickle.loads(self._pickled)
        except Exception:
            return RuntimeError(self._description)
        return error


def _run_on_worker(design: Design, batch: _Batch) -> tuple[list[Outcome | _PackedError], bool]:
    """Runs the first task, and as many more as there is time for. Also says if time was left."""
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    # Dask does not stop a running task that nobody wants any more; it only marks it.
    def poll() -> None:
        if state.state == "cancelled":
            raise InterruptedError

    outcomes: list[Outcome | _PackedError] = []
    end = time.monotonic() + _SECONDS_PER_BATCH
    for task in batch.tasks:
        poll()
        try:
            outcomes.append(design.run(task, poll))
        except Exception as error:
            outcomes.append(_PackedError(error))
        if time.monotonic() > end:
            return outcomes, False
    return outcomes, True


class _ThreadCounter:
    """Counts a cluster's threads now and then, and warns once in each spell without any."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._due = 0.0
        self._warn_at: float | None = time.monotonic() + _SECONDS_WITHOUT_WORKERS

    def threads(self) -> int:
        if (now := time.monotonic()) >= self._due:
            self._threads = sum(self._client.nthreads().values())
            self._due = now + _SECONDS_BETWEEN_COUNTS
            if self._threads:
                self._warn_at = now + _SECONDS_WITHOUT_WORKERS
            elif self._warn_at and now >= self._warn_at:
                self._warn_at = None
                warn(
                    "the cluster has no workers, so the runs are waiting for one; if its jobs "
                    "have ended, start more, or let `cluster.adapt` replace them",
                    PerformanceWarning,
                )
        return self._threads


class _Dispatcher:
    """Keeps a cluster supplied with batches, whose size follows the cost of the tasks.

    Dask itself runs again whatever a lost worker held. It gives up on a batch that has been on
    several dying workers, although the fault may lie with one task, or with another batch. The
    tasks of such a batch are tried last, one at a time, so that only the guilty ones fail.
    """

    def __init__(self, design: Design, waiting: Iterator[Task], count: int, client: Any) -> None:
        from distributed.protocol.pickle import dumps

        self.remaining, self._waiting, self._client = count, waiting, client
        self._pickled_design = dumps(design)  # type: ignore[no-untyped-call]
        self._design_future: Any = None
        self._counter, self._began = _ThreadCounter(client), time.monotonic()
        self._batch_size = 1
        self._running: dict[Any, _Batch] = {}
        self._unstarted: collections.deque[Task] = collections.deque()
        self._suspects: collections.deque[Task] = collections.deque()
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def _design(self) -> Any:
        """One future that every batch shares. Scattered data would be lost with its worker."""
        if self._design_future is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._design_future = self._client.submit(
                    pickle.loads, self._pickled_design, pure=False
                )
        return self._design_future

    def _submit(self, batch: _Batch) -> None:
        future = self._client.submit(_run_on_worker, self._design(), batch, pure=False)
        self._running[future] = batch
        future.add_done_callback(self._finished.put)

    def fill(self) -> None:
        busy = _BACKLOG_PER_THREAD * max(1, self._counter.threads())
        # Only slow tasks are worth growing a cluster for.
        is_slow = self._batch_size == 1 and time.monotonic() > self._began + _SECONDS_BETWEEN_COUNTS
        room = max(busy, _LEAST_BACKLOG * is_slow) - len(self._running)
        size = max(1, min(self._batch_size, self.remaining // busy))
        with signals_held():  # a batch that is submitted but not listed could not be stopped
            for _ in range(min(room, _MOST_SUBMITTED_AT_ONCE)):
                tasks = [self._unstarted.popleft() for _ in range(min(size, len(self._unstarted)))]
                if not (tasks := tasks or list(itertools.islice(self._waiting, size))):
                    break
                self._submit(_Batch(tasks))
            if self._suspects and not self._running:
                self._submit(_Batch([self._suspects.popleft()], is_alone=True))

    def collect(self) -> Finished:
        from distributed import KilledWorker

        if (future := next_or_none(self._finished)) is None:
            return []
        if future.cancelled():
            raise ConnectionError("the cluster cancelled the runs, or its scheduler was lost")
        batch, error = self._running.pop(future), future.exception()
        if isinstance(error, KilledWorker):
            if self._design_future is not None and self._design_future.status == "error":
                self._design_future = None  # it was on the same workers
            if not batch.is_alone:
                self._suspects.extend(batch.tasks)
                return []
        outcomes, had_time = ([error] * len(batch.tasks), False) if error else future.result()
        self._unstarted.extend(batch.tasks[len(outcomes) :])
        larger = min(max(self._batch_size, 4 * len(outcomes)), _LARGEST_BATCH)
        self._batch_size = larger if had_time else len(outcomes)
        self.remaining -= len(outcomes)
        unpacked = (each.unpack() if isinstance(each, _PackedError) else each for each in outcomes)
        return list(zip(batch.tasks, unpacked, strict=False))

    def withdraw(self) -> None:
        with signals_held():
            for future in reversed(self._running):  # the queued ones first, so that none starts
                future.release()
            if self._design_future is not None:
                self._design_future.release()


def on_dask(design: Design, waiting: Iterator[Task], count: int, client: Any) -> Outcomes:
    dispatcher = _Dispatcher(design, waiting, count, client)
    try:
        while dispatcher.remaining > 0:
            dispatcher.fill()
            yield dispatcher.collect()
    finally:
        dispatcher.withdraw()
