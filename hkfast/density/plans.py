"""FFTW plans, made once and lent to one solve at a time, since a plan owns its arrays."""

import contextlib
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from hkfast.support.fourier import aligned, plan

# Plans for larger grids are not kept: their arrays are big, and planning is small beside a step.
_LARGEST_KEPT = 2**16


class CirclePlans:
    def __init__(self, size: int, dim: int) -> None:
        spectrum, fields = (aligned((size,) * dim, np.complex128) for _ in range(2))
        self.to_fields = plan(spectrum, fields, "FFTW_BACKWARD")
        self.from_flux = plan(fields, spectrum, "FFTW_FORWARD")


class TorusPlans:
    def __init__(self, size: int, dim: int) -> None:
        spectrum = aligned((*[size] * (dim - 1), size // 2 + 1), np.complex128)
        deviation, flux = (aligned((size,) * dim, np.float64) for _ in range(2))
        self.to_deviation = plan(spectrum, deviation, "FFTW_BACKWARD")
        self.to_flux = plan(spectrum, flux, "FFTW_BACKWARD")
        self.from_flux = plan(flux, spectrum, "FFTW_FORWARD")


class WallPlans:
    def __init__(self, size: int, dim: int) -> None:
        cosines, cells = (aligned((size,) * dim, np.float64) for _ in range(2))
        self.to_cells = plan(cosines, cells, ["FFTW_REDFT01"])
        self.from_cells = plan(cells, cosines, ["FFTW_REDFT10"])
        padded, climb = (aligned((2 * size,), np.float64) for _ in range(2))
        spectrum = aligned((size + 1,), np.complex128)
        self.to_spectrum = plan(padded, spectrum, "FFTW_FORWARD")
        self.to_climb = plan(spectrum, climb, "FFTW_BACKWARD")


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
