"""FFTW plans, made once and lent to one solve at a time, since a plan owns its arrays."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from hkfast.support.fourier import aligned, plan, plan_along

# Plans for larger grids are not kept: their arrays are big, and planning is small beside a step.
_LARGEST_KEPT = 2**16


class CirclePlans:
    """The complex transforms of the fast path for the plain model in one dimension."""

    def __init__(self, size: int, dim: int) -> None:
        spectrum, fields = (aligned((size,) * dim, np.complex128) for _ in range(2))
        self.to_fields = plan(spectrum, fields, "FFTW_BACKWARD")
        self.from_flux = plan(fields, spectrum, "FFTW_FORWARD")


class FieldPlans:
    """Turns a half spectrum into a real field, or back, and destroys the one it began with.

    FFTW's own plan for several axes works in place, through buffers. One axis at a time, to and
    fro between two arrays, is quicker.
    """

    def __init__(self, size: int, dim: int) -> None:
        half = (*[size] * (dim - 1), size // 2 + 1)
        arrays = aligned(half, np.complex128), aligned(half, np.complex128)
        stops = [arrays[axes_done % 2] for axes_done in range(dim + 1)]
        stops[-1] = stops[-1].reshape(-1).view(np.float64)[: size**dim].reshape((size,) * dim)
        self.spectrum, self.field = stops[0], stops[-1]
        legs = list(enumerate(itertools.pairwise(stops)))
        self._out = [plan_along(axis, a, b, "FFTW_BACKWARD").execute for axis, (a, b) in legs]
        self._back = [plan_along(axis, b, a, "FFTW_FORWARD").execute for axis, (a, b) in legs[::-1]]

    def to_field(self) -> None:
        _in_turn(self._out)

    def to_spectrum(self) -> None:
        _in_turn(self._back)


class TorusPlans:
    """Transforms for each field. They have separate arrays, so they can run on separate threads."""

    def __init__(self, size: int, dim: int) -> None:
        self.fields = [FieldPlans(size, dim) for _ in range(dim + 2)]


class WallPlans:
    """The cosine transforms, and the zero-padded convolutions, of the finite-volume solver."""

    def __init__(self, size: int, dim: int) -> None:
        cosines, cells = (aligned((size,) * dim, np.float64) for _ in range(2))
        self.to_cells = plan(cosines, cells, ["FFTW_REDFT01"])
        self.from_cells = plan(cells, cosines, ["FFTW_REDFT10"])
        padded, climb = (aligned((2 * size,), np.float64) for _ in range(2))
        spectrum = aligned((size + 1,), np.complex128)
        self.to_spectrum = plan(padded, spectrum, "FFTW_FORWARD")
        self.to_climb = plan(spectrum, climb, "FFTW_BACKWARD")
        spare = aligned((size + 1,), np.complex128), aligned((2 * size,), np.float64)
        self.to_weights = plan(*spare, "FFTW_BACKWARD")


Plans = TypeVar("Plans", CirclePlans, TorusPlans, WallPlans)

_idle: dict[tuple[type, int, int], Any] = {}
_MOST_KEPT = 32


@contextlib.contextmanager
def borrowed(kind: type[Plans], size: int, dim: int) -> Iterator[Plans]:
    # Each dictionary operation is atomic, so there is no lock for a fork to inherit.
    key = (kind, size, dim)
    plans = _idle.pop(key, None) or kind(size, dim)
    yield plans
    if size**dim <= _LARGEST_KEPT:
        _idle[key] = plans
        for stale in list(_idle)[:-_MOST_KEPT]:
            _idle.pop(stale, None)


Transforms = list[Callable[[], None]]


def _in_turn(transforms: Transforms) -> None:
    for transform in transforms:
        transform()


@contextlib.contextmanager
def transform_threads(threads: int) -> Iterator[Callable[[Transforms], None] | None]:
    """Yields a function that runs transforms in parallel, or None for one thread.

    FFTW's own threads hang after a fork, so these are plain threads that last for one solve.
    """
    inboxes: list[SimpleQueue[Transforms | None]] = []
    finished: SimpleQueue[None] = SimpleQueue()
    helpers: list[threading.Thread] = []

    def serve(inbox: "SimpleQueue[Transforms | None]") -> None:
        while (transforms := inbox.get()) is not None:
            _in_turn(transforms)
            finished.put(None)

    def run_all(transforms: Transforms) -> None:
        for first, inbox in enumerate(inboxes, 1):
            inbox.put(transforms[first :: len(inboxes) + 1])
        _in_turn(transforms[:: len(inboxes) + 1])
        for _ in inboxes:
            finished.get()

    try:
        with contextlib.suppress(RuntimeError):  # the system refused a thread
            for _ in range(threads - 1):
                inbox: SimpleQueue[Transforms | None] = SimpleQueue()
                (helper := threading.Thread(target=serve, args=(inbox,), daemon=True)).start()
                inboxes.append(inbox)
                helpers.append(helper)
        yield run_all if helpers else None
    finally:
        for inbox, helper in zip(inboxes, helpers, strict=False):
            inbox.put(None)
            helper.join()
