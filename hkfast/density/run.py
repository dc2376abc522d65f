"""What the solvers share: the request, the records, and the driving of the time loop."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.integrators import Adaptive
from hkfast.model import Model
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

# A solver holds about this many arrays the size of its grid, or between walls twice as many.
WORKING_GRIDS = 22

# A record whose points miss its mass by more than this is not rescaled, but shown as cell means.
SHOWN_SLACK = 1e-4

# Records are finished in batches of this many points, as one at a time would cost small grids
# more than their steps.
_POINTS_PER_BATCH = 2**16

# One call of the time loop takes this many points through a step, in a fraction of a second.
_POINTS_PER_CALL = 2**18

# A step's estimate is about 15 times its true error. It may reach this many rtol of the step's
# own change; or, where that is more, one rtol of the whole per unit time, in which a cluster
# forgets its errors. Slow drifts forget nothing, so runs beyond _LONG_RUN get less in proportion.
_ERROR_PER_CHANGE = 10
_LONG_RUN = 100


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

    @property
    def first_time(self) -> float:
        """Of the record after the start."""
        return float(self.times[1]) if len(self.times) > 1 else 1.0

    @property
    def unit(self) -> Model:
        """The same model with lengths in units of L. Times are unchanged."""
        model = self.model
        return dataclasses.replace(model, R=model.R / model.L, sigma=model.sigma / model.L, L=1)


def narrowest_width(model: Model) -> float:
    """The narrowest that a cluster becomes, as a fraction of L."""
    return model.sigma / model.L / math.sqrt(2)


def require_grid(model: Model, size: int, grids: float, remedy: str) -> None:
    side = float(min(size, 1e90))
    require_memory(8 * grids * side**model.dim, f"a grid of {side:.6g} points a side", remedy)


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


def drive(
    request: Request, integrator: Adaptive, u: NDArray[Any], records: Records
) -> Iterator[tuple[NDArray[Any], str]]:
    """Runs the time loop in short calls. Yields the states at the times reached in each, for the
    caller to record, and why it stopped."""
    integrator.error_per_change = _ERROR_PER_CHANGE * request.rtol
    integrator.error_per_time = request.rtol * _LONG_RUN / max(_LONG_RUN, request.times[-1])
    rows = max(1, _POINTS_PER_BATCH // max(u.size, records.density[0].size))
    states = np.empty((min(rows, len(request.times)), *u.shape), u.dtype)
    as_doubles = states.reshape(len(states), -1).view(np.float64)
    while not records.finished:
        steps = integrator.steps
        times = request.times[records.count :][: len(states)]
        reached, outcome = integrator.advance(times, as_doubles, 1 + _POINTS_PER_CALL // u.size)
        records.steps += integrator.steps - steps
        request.report(integrator.time)
        if outcome == "stalled":
            raise ValueError(f"the time step vanished at t = {integrator.time:g}; raise rtol")
        yield states[:reached], outcome
