"""One cell of a sweep, and the two ways of running many."""

import dataclasses
import itertools
import queue
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import hkfast
from hkfast.agents.stepper import Agents, Settings
from hkfast.timeline import Timeline

# How long the runners wait before giving their caller a turn.
_HEARTBEAT = 0.2

_QUEUED_PER_THREAD = 4
_QUEUED_ON_CLUSTER = 20_000


@dataclasses.dataclass(frozen=True)
class Cell:
    index: tuple[int, ...]
    settings: Settings
    t: float
    start: str
    version: str = hkfast.__version__


# A finished cell's Q or what it raised; or None, when there is nothing new.
Outcomes = Generator[tuple[Cell, float | BaseException] | None, None, None]


def run_cell(cell: Cell, check_in: Callable[[int], object] = lambda step: None) -> float:
    """The mean Q over the last half of the times that `simulate` would record."""
    if cell.version != hkfast.__version__:
        raise RuntimeError(f"this worker has hkfast {hkfast.__version__}, not {cell.version}")
    settings = cell.settings
    x0 = np.array(settings.model.L / 2) if cell.start == "consensus" else None
    agents = Agents._quietly(settings, x0)
    steps = Timeline(cell.t, None, settings.dt).steps()
    values = []
    for interval in np.diff(steps[2 * steps >= steps[-1]], prepend=0):
        agents._advance(int(interval), check_in)
        values.append(agents._order_parameter())
    return float(np.mean(values))


def _collect(cells: Iterable[Cell], submit: Callable[[Cell], Any], window: int) -> Outcomes:
    """Keeps `window` cells submitted. Works with the futures of both threads and Dask."""
    waiting = iter(cells)
    running: dict[Any, Cell] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for cell in itertools.islice(waiting, min(window - len(running), 100)):
                future = submit(cell)
                running[future] = cell
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_HEARTBEAT)
            except queue.Empty:
                yield None
                continue
            if future.cancelled():
                raise ConnectionError("the cluster cancelled the sweep, or its scheduler was lost")
            yield running.pop(future), future.exception() or future.result()
    finally:
        for future in running:
            future.cancel()


def on_threads(cells: Iterable[Cell], workers: int) -> Outcomes:
    """Threads serve as well as processes, since the stepping runs without the GIL."""
    stopping = threading.Event()

    def check_in(step: int) -> None:
        if stopping.is_set():
            raise InterruptedError

    with ThreadPoolExecutor(workers) as pool:
        try:
            yield from _collect(
                cells,
                lambda cell: pool.submit(run_cell, cell, check_in),
                _QUEUED_PER_THREAD * workers,
            )
        finally:
            stopping.set()


def on_dask(cells: Iterable[Cell], client: Any) -> Outcomes:
    """Dask itself runs again what a lost worker held."""
    return _collect(
        cells, lambda cell: client.submit(run_cell, cell, pure=False), _QUEUED_ON_CLUSTER
    )
