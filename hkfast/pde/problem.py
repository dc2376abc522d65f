"""What all the solvers share: the problem, its discretized equation, and the records."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Equation
from hkfast.model import Model, scales
from hkfast.model.radicals import Radicals
from hkfast.pde.state import SolverState
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

# A solver holds about this many arrays the size of its grid, or between walls twice as many.
WORKING_GRIDS = 30

# If the point values of a record miss its mass by more than this, cell means are recorded instead.
OUTPUT_MASS_TOLERANCE = 1e-4

# In two or three dimensions, the edge of a radical's range cannot be resolved better than this.
_RTOL_WITH_RADICALS = 1e-4


class NegativeDensityError(ValueError):
    """The density has dipped below zero by more than its error allows."""

    def __init__(self, time: float) -> None:
        super().__init__(
            f"by t = {time:g} the density has gone negative; lower rtol, or use a finer grid"
        )


class GridTooCoarseError(ValueError):
    """The output grid cannot show the clusters; one of `enough` points a side would."""

    def __init__(self, reason: str, enough: int) -> None:
        super().__init__(f"{reason}; use grid={enough}, or leave grid out")
        self.enough = enough


@dataclasses.dataclass(frozen=True)
class Problem:
    """What to solve, and when to record it. The `times` begin at 0."""

    model: Model
    times: FloatArray
    rtol: float
    report: Callable[[float], object]  # takes the time reached
    threads: int = 1
    elapsed: float = 0  # the time covered by the run that this one continues

    @property
    def rtol_in_space(self) -> float:
        """The tolerance for the spatial discretization, which radicals may loosen."""
        is_rough = self.model.radicals and self.model.dim > 1
        return max(self.rtol, _RTOL_WITH_RADICALS) if is_rough else self.rtol

    @property
    def first_time(self) -> float:
        """The time of the first record after t = 0."""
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


# A mode that diffuses away within this fraction of a cluster's relaxation time does not accumulate
# errors, so they are given less weight.
_MEMORY = 0.5


@dataclasses.dataclass(frozen=True)
class System:
    """The equation discretized on one grid, as u' = rates * u + N(u) for the coefficients u."""

    equation: Equation
    explicit_equation: Equation  # a faster form of it, if there is one
    rates: FloatArray
    diffusion: FloatArray  # the part of `rates` that is due to diffusion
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


class SolutionRecords:
    """The density, Q, free energy and error estimate at each time, filled in order.

    It is created with the first record, whether the grid resolves that record, and its Q and free
    energy.
    """

    def __init__(
        self,
        problem: Problem,
        state: SolverState,
        first: FloatArray,
        is_resolved: bool,
        *measures: Any,
    ) -> None:
        self.state = state  # the solver advances this to the last record
        self.size = len(first)
        self.density = np.empty((len(problem.times), *first.shape))
        self.q = np.empty(len(problem.times))
        self.free_energy = np.empty(len(problem.times))
        self.error_estimate = np.zeros(len(problem.times))  # the time loops write this
        self.count = self.steps = self.working_grid = 0
        self.blurred_until = (
            None if is_resolved else 0.0
        )  # the last time whose peaks the grid cannot show
        self.add(first[None], *np.array(measures)[:, None])

    def add(self, density: FloatArray, q: FloatArray, free_energy: FloatArray) -> None:
        """Appends records. The caller has checked that negative values are negligible."""
        rows = slice(self.count, self.count + len(density))
        stored = np.maximum(density, 0, out=self.density[rows])
        stored /= stored.mean(tuple(range(1, stored.ndim)), keepdims=True)
        self.q[rows], self.free_energy[rows] = q, free_energy
        self.count = rows.stop

    @property
    def finished(self) -> bool:
        return self.count == len(self.q)


def negative_share(density: FloatArray) -> float:
    """The most negative value in a batch of densities, relative to that density's peak."""
    flat = density.reshape(len(density), -1)
    return float(np.max(-flat.min(axis=1) / flat.max(axis=1)))
