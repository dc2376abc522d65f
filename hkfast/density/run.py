"""What the solvers share: the request, and the records."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Equation
from hkfast.density.exchange import Exchange
from hkfast.model import Model, scales
from hkfast.model.radicals import Radicals
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

# A solver holds about this many arrays the size of its grid, or between walls twice as many.
WORKING_GRIDS = 30

# A record whose points miss its mass by more than this is not rescaled, but shown as cell means.
SHOWN_SLACK = 1e-4

# On a grid of two or three dimensions, a radical's rim cannot be followed more closely.
_RTOL_WITH_RADICALS = 1e-4


class WentNegative(ValueError):
    def __init__(self, time: float) -> None:
        super().__init__(
            f"by t = {time:g} the density has gone negative; lower rtol, or use a finer grid"
        )


class GridTooCoarse(ValueError):
    def __init__(self, reason: str, enough: int) -> None:
        super().__init__(f"{reason}; use grid={enough}, or leave grid out")
        self.enough = enough


@dataclasses.dataclass(frozen=True)
class Request:
    model: Model
    times: FloatArray
    rtol: float
    report: Callable[[float], object]  # takes the time reached
    threads: int = 1
    radical_limit: float = math.inf  # on the wavenumbers in a radical's field, on the torus

    @property
    def rtol_in_space(self) -> float:
        is_rough = self.model.radicals and self.model.dim > 1
        return max(self.rtol, _RTOL_WITH_RADICALS) if is_rough else self.rtol

    @property
    def first_time(self) -> float:
        """Of the record after the start."""
        return float(self.times[1]) if len(self.times) > 1 else 1.0

    @functools.cached_property
    def unit(self) -> Model:
        """The same model with lengths in units of L. Times are unchanged."""
        model = self.model
        radicals = model.radicals and Radicals(model.radicals.at / model.L, model.radicals.mass)
        return dataclasses.replace(
            model, R=model.R / model.L, sigma=model.sigma / model.L, L=1, radicals=radicals
        )


def narrowest_width(model: Model) -> float:
    """The narrowest that a cluster becomes, as a fraction of L."""
    return model.sigma / model.L * scales.width_per_sigma(model)


def require_grid(model: Model, size: int, grids: float, remedy: str) -> None:
    side = float(min(size, 1e90))
    require_memory(8 * grids * side**model.dim, f"a grid of {side:.6g} points a side", remedy)


class System(NamedTuple):
    """u' = rates * u + N(u), on one grid's modes."""

    equation: Equation
    quickest: Equation  # the same, for explicit steps
    rates: FloatArray
    diffusion: FloatArray  # its part of the rates
    diffusivity: float
    is_free: NDArray[np.bool_]  # neither fixed, nor the conjugate of another


class Records:
    """The density, Q and free energy at each time, filled in order."""

    def __init__(
        self, request: Request, start: FloatArray, fair: bool, q: float, free_energy: float
    ) -> None:
        self.size = len(start)
        self.density = np.empty((len(request.times), *start.shape))
        self.q = np.empty(len(request.times))
        self.free_energy = np.empty(len(request.times))
        self.count = 0
        self.steps = 0
        self.working_grid = 0
        self.exchange = Exchange()
        self.blurred_until = None if fair else 0.0  # the last time whose peaks the grid cannot show
        self.add(start[None], np.array([q]), np.array([free_energy]))

    def add(self, density: FloatArray, q: FloatArray, free_energy: FloatArray) -> None:
        """Values below zero, which the caller has found to be within the error, become zero."""
        rows = slice(self.count, self.count + len(density))
        stored = np.maximum(density, 0, out=self.density[rows])
        stored /= stored.mean(tuple(range(1, stored.ndim)), keepdims=True)
        self.q[rows], self.free_energy[rows] = q, free_energy
        self.count = rows.stop

    @property
    def finished(self) -> bool:
        return self.count == len(self.q)


def negative_share(density: FloatArray) -> float:
    """The deepest dip below zero in a batch of densities, relative to its own peak."""
    flat = density.reshape(len(density), -1)
    return float(np.max(-flat.min(axis=1) / flat.max(axis=1)))
