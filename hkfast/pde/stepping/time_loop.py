"""The time loop, which switches between explicit and implicit steps.

An explicit step, by exponential Runge-Kutta (ETDRK4), is never much longer than a cluster's
relaxation time. An implicit step can be of any length, but costs as much as a few hundred explicit
ones. So it is tried once the density hardly changes in that many.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native.integrators import Adaptive, Perturbation
from hkfast.pde.problem import Problem, SolutionRecords, System
from hkfast.pde.stepping.error_estimate import follow_implicit_step
from hkfast.pde.stepping.linearization import (
    as_doubles,
    implicit_step_bytes,
    implicit_step_cost,
    norm,
)
from hkfast.pde.stepping.radau import Radau
from hkfast.support.machine import available_memory, one_blas_thread
from hkfast.support.warnings import PerformanceWarning, warn

# Records are finished in batches of this many points, as one at a time would cost small grids
# more than their steps.
_POINTS_PER_BATCH = 2**16

# One call of the explicit loop takes this many points through a step, in a fraction of a second.
_POINTS_PER_CALL = 2**19

# Times here are in units of a cluster's relaxation time. An explicit step's error estimate is of
# third order, and far above its true error. It may be this multiple of rtol^(3/4), relative to the
# step's change or, if that allows more, per unit time. Errors in a slow drift accumulate, so a run
# longer than _LONG_RUN gets a proportionally smaller allowance, until implicit steps take over at
# _IMPLICIT_RUN.
_ERROR_PER_CHANGE, _ERROR_PER_TIME = 0.3, 0.05
_LONG_RUN, _IMPLICIT_RUN = 100, 300

# A faint perturbation grows at a rate that is wrong by about (h r)^4 / 1000, where r is the rate of
# the nonlinear term. So h r is kept below this, times rtol^(1/4).
_LONGEST_STEP = 12

# Implicit steps are tried when the state changes by less than this in the time that one must cover
# to be worth its cost.
_SLOW_CHANGE = 0.02


class SpectralTail(NamedTuple):
    """The highest modes, which must stay nearly empty if the grid is to be fine enough."""

    zones: NDArray[np.uint8]
    for_implicit_steps: NDArray[np.bool_]
    tolerance: float
    may_coarsen: bool

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros(size, np.uint8), np.zeros(size, bool), 1, False)


class TimeLoop:
    """Holds the time and the step sizes, which carry over when the grid changes."""

    def __init__(self, problem: Problem, records: SolutionRecords, settled_at: float) -> None:
        self._problem, self._records, self._settled_at = problem, records, settled_at
        self.time, self.outcome = 0.0, "paused"
        self._step, self._implicit_step = 0.01, 0.0
        self._next_try, self._patience = 0.0, 1.0

    def on_grid(self, system: System, tail: SpectralTail) -> Iterator[NDArray[Any]]:
        """Advances the solver's state, and yields batches of it at the recording times.

        It stops at the end, or when `outcome` becomes "too coarse" or "too fine".
        """
        u = self._records.state.u
        perturbation = Perturbation(
            system, self._records.state, self._problem.elapsed, self._problem.times[-1]
        )
        rows = max(1, _POINTS_PER_BATCH // max(u.size, self._records.density[0].size))
        states = np.empty((min(rows, len(self._problem.times)), *u.shape), u.dtype)
        self.outcome = "paused"
        while not self._records.finished and self.outcome in ("paused", "slow"):
            advance = self._implicit if self._implicit_step else self._explicit
            yield from advance(system, perturbation, tail, states)
        self._records.state.lag = perturbation.lag

    @property
    def is_implicit(self) -> bool:
        return self._implicit_step > 0

    def _due(self, most: int) -> NDArray[np.float64]:
        return self._problem.times[self._records.count :][:most]

    def _explicit(
        self, system: System, perturbation: Perturbation, tail: SpectralTail, states: NDArray[Any]
    ) -> Iterator[NDArray[Any]]:
        problem, records = self._problem, self._records
        u, rate = records.state.u, system.fastest_rate
        end, tolerance = problem.times[-1], problem.rtol**0.75
        steps = Adaptive(perturbation, tail.zones)
        steps.time, steps.step, steps.end = self.time, self._step, end
        steps.settled_at, steps.longest_step = self._settled_at, _LONGEST_STEP * problem.rtol**0.25
        steps.shell_tolerance, steps.may_coarsen = tail.tolerance, tail.may_coarsen
        steps.error_per_change = _ERROR_PER_CHANGE * tolerance
        steps.error_per_time = (
            _ERROR_PER_TIME
            * tolerance
            * rate
            * _LONG_RUN
            / min(max(_LONG_RUN, end * rate), _IMPLICIT_RUN)
        )
        steps.slow_after, steps.slow_steps = self._next_try, (cost := implicit_step_cost(system))
        steps.slow_change = _SLOW_CHANGE / cost

        self.outcome = "paused"
        while not records.finished and self.outcome == "paused":
            taken = steps.steps
            reached, self.outcome = steps.advance(
                self._due(len(states)),
                as_doubles(states),
                records.error_estimate[records.count :],
                1 + _POINTS_PER_CALL // u.size,
            )
            records.steps += steps.steps - taken
            self.time, self._step = steps.time, steps.step
            problem.report(self.time)
            if self.outcome == "stalled":
                raise ValueError(f"the time step vanished at t = {self.time:g}; raise rtol")
            if reached:
                yield states[:reached]
        if self.outcome == "slow":
            if (needed := implicit_step_bytes(system)) < 2**26 or needed < available_memory():
                self._implicit_step = cost * self._step
            else:
                self._next_try = math.inf
                warn(
                    f"long time steps would need {needed / 1e9:.2g} GB, so short ones are taken",
                    PerformanceWarning,
                )

    def _implicit(
        self, system: System, perturbation: Perturbation, tail: SpectralTail, states: NDArray[Any]
    ) -> Iterator[NDArray[Any]]:
        problem, records, u = self._problem, self._records, self._records.state.u
        steps = Radau(problem, system, u, self.time, self._implicit_step)
        in_tail = tail.for_implicit_steps.ravel()[steps.places // (u.itemsize // 8)]
        shortest, began = implicit_step_cost(system) * self._step / 2, self.time

        def is_too_coarse() -> bool:
            return norm(steps.x[in_tail]) > tail.tolerance * norm(steps.x)

        self.outcome = "too coarse" if is_too_coarse() else "paused"
        while not records.finished and self.outcome == "paused":
            with one_blas_thread():
                if not steps.advance(problem.times[-1], shortest, self._due(1)[0]):
                    break
                if is_too_coarse():
                    self.outcome = "too coarse"
                    steps.undo()
                    break
                u.reshape(-1).view(np.float64)[:] = steps.unpacked(steps.x)
                follow_implicit_step(problem, system, steps, perturbation)
            records.steps += 1
            problem.report(steps.time)
            while reached := int(
                np.searchsorted(due := self._due(len(states)), steps.time, "right")
            ):
                steps.states_at(due[:reached], as_doubles(states)[:reached])
                records.error_estimate[records.count :][:reached] = records.state.estimate
                yield states[:reached]

        self.time, self._implicit_step = steps.time, steps.step * (self.outcome == "too coarse")
        if not self._implicit_step:
            # After each attempt that gains little, wait longer before the next.
            was_worthwhile = self.time - began > 30 * shortest
            self._patience = 1 if was_worthwhile else 1.5 * self._patience
            self._next_try = self.time + self._patience * 2 * shortest
