"""What the solvers share: the request, and the records."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Equation
from hkfast.density.state import SolverState
from hkfast.model import Model, scales
from hkfast.model.radicals import Radicals
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

# A solver holds about this many arrays the size of its grid, or between walls twice as many.
WORKING_GRIDS = 30

# A record whose points miss its mass by more than this is not rescaled, but shown as cell means.
SHOWN_SLACK = 1e-4

# On a grid of two or three dimensions, a radical's rim cannot be followed more closely.
_RTOL_WITH_RADICALS = 1e-4


class WentNegative(ValueError):
    """The density has dipped below zero by more than its error allows."""

    def __init__(self, time: float) -> None:
        super().__init__(
            f"by t = {time:g} the density has gone negative; lower rtol, or use a finer grid"
        )


class GridTooCoarse(ValueError):
    """The output grid cannot show the clusters; one of `enough` points a side would."""

    def __init__(self, reason: str, enough: int) -> None:
        super().__init__(f"{reason}; use grid={enough}, or leave grid out")
        self.enough = enough


@dataclasses.dataclass(frozen=True)
class Request:
    """What to solve, and when to record it. The `times` begin at 0."""

    model: Model
    times: FloatArray
    rtol: float
    report: Callable[[float], object]  # takes the time reached
    threads: int = 1
    elapsed: float = 0  # the time covered by the run that this one continues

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


# The errors of a mode that diffuses away in less than this share of a cluster's relaxation time do
# not pile up, so they count for less.
_MEMORY = 0.5


@dataclasses.dataclass(frozen=True)
class System:
    """u' = rates * u + N(u), on one grid's modes."""

    equation: Equation
    quickest: Equation  # the same, for explicit steps
    rates: FloatArray
    diffusion: FloatArray  # its part of the rates
    is_free: NDArray[np.bool_]  # neither fixed, nor the conjugate of another
    size: int  # grid points a side
    unit: Model

    @property
    def diffusivity(self) -> float:
        return self.unit.sigma**2 / 2

    @functools.cached_property
    def fastest_rate(self) -> float:
        return scales.fastest_rate(self.unit)

    @property
    def weights(self) -> FloatArray:
        """How much an error in each mode counts. Mode 0 is the mass, which has no error."""
        weights = (1 - _MEMORY / self.fastest_rate * self.diffusion) ** -2
        weights.flat[0] = 0
        return weights

    def values(self, states: NDArray[Any]) -> FloatArray:
        """Turns coefficients into values on the grid."""
        if self.equation.modes_are_complex:
            return fourier.values_of(states, self.size, self.unit.dim)
        from scipy.fft import idct

        return np.asarray(idct(states, norm="forward"))


class Records:
    """The density, Q, free energy and error estimate at each time, filled in order.

    They begin with the first record, whether it is a fair picture, and its Q and free energy.
    """

    def __init__(
        self, request: Request, state: SolverState, start: FloatArray, fair: bool, *measures: Any
    ) -> None:
        self.state = state  # the solver advances this to the last record
        self.size = len(start)
        self.density = np.empty((len(request.times), *start.shape))
        self.q = np.empty(len(request.times))
        self.free_energy = np.empty(len(request.times))
        self.error_estimate = np.zeros(len(request.times))  # the time loops write this
        self.count = self.steps = self.working_grid = 0
        self.blurred_until = None if fair else 0.0  # the last time whose peaks the grid cannot show
        self.add(start[None], *np.array(measures)[:, None])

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
