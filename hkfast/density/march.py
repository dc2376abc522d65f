"""The time loop, which switches between explicit steps and long implicit ones.

An explicit step is never much longer than the time in which a cluster relaxes. An implicit one
costs a few hundred of those, so it is tried once the state hardly changes in that many.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native.integrators import Adaptive, Perturbation
from hkfast.density.amplification import follow_implicit_step
from hkfast.density.linear import as_doubles, bytes_of_a_long_step, cost_of_a_long_step, norm
from hkfast.density.radau import Radau
from hkfast.density.run import Records, Request, System
from hkfast.support.machine import available_memory, one_blas_thread
from hkfast.support.warnings import PerformanceWarning, warn

# Records are finished in batches of this many points, as one at a time would cost small grids
# more than their steps.
_POINTS_PER_BATCH = 2**16

# One call of the explicit loop takes this many points through a step, in a fraction of a second.
_POINTS_PER_CALL = 2**19

# Times here are in units of a cluster's.
#
# An explicit step's estimate is of third order, and far above its true error. It may reach this
# much, times rtol^(3/4), of the step's own change; or, where that is more, of the whole per unit
# time, in which a cluster forgets its errors. Slow drifts forget nothing, so longer runs get less
# in proportion, down to the time from which implicit steps take over.
_ERROR_PER_CHANGE, _ERROR_PER_TIME = 0.3, 0.05
_LONG_RUN, _IMPLICIT_RUN = 100, 300

# A faint perturbation grows at a rate that is wrong by about (h r)^4 / 1000, where r is the rate of
# the nonlinear term. So h r is kept below this, times rtol^(1/4).
_LONGEST_STEP = 12

# Of the state, in the time that a long step must cover to be worth its cost.
_SLOW_CHANGE = 0.02


class Shell(NamedTuple):
    """The modes that must stay empty for a grid to serve."""

    zones: NDArray[np.uint8]
    for_long_steps: NDArray[np.bool_]
    tolerance: float
    may_coarsen: bool

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros(size, np.uint8), np.zeros(size, bool), 1, False)


class March:
    """What carries over from one grid to the next."""

    def __init__(self, request: Request, records: Records, settled_at: float) -> None:
        self._request, self._records, self._settled_at = request, records, settled_at
        self.time, self.outcome = 0.0, "paused"
        self._step, self._long_step = 0.01, 0.0
        self._next_try, self._patience = 0.0, 1.0

    def on_grid(self, system: System, shell: Shell) -> Iterator[NDArray[Any]]:
        """Advances the records' state, and yields u at the times reached, for the caller to record.
        Stops at the end, or with the `outcome` "too coarse" or "too fine"."""
        u = self._records.state.u
        perturbation = Perturbation(
            system, self._records.state, self._request.elapsed, self._request.times[-1]
        )
        rows = max(1, _POINTS_PER_BATCH // max(u.size, self._records.density[0].size))
        states = np.empty((min(rows, len(self._request.times)), *u.shape), u.dtype)
        self.outcome = "paused"
        while not self._records.finished and self.outcome in ("paused", "slow"):
            advance = self._implicit if self._long_step else self._explicit
            yield from advance(system, perturbation, shell, states)
        self._records.state.lag = perturbation.lag

    @property
    def takes_long_steps(self) -> bool:
        return self._long_step > 0

    def _due(self, most: int) -> NDArray[np.float64]:
        return self._request.times[self._records.count :][:most]

    def _explicit(
        self, system: System, perturbation: Perturbation, shell: Shell, states: NDArray[Any]
    ) -> Iterator[NDArray[Any]]:
        request, records = self._request, self._records
        u, rate = records.state.u, system.fastest_rate
        end, tolerance = request.times[-1], request.rtol**0.75
        steps = Adaptive(perturbation, shell.zones)
        steps.time, steps.step, steps.end = self.time, self._step, end
        steps.settled_at, steps.longest_step = self._settled_at, _LONGEST_STEP * request.rtol**0.25
        steps.shell_tolerance, steps.may_coarsen = shell.tolerance, shell.may_coarsen
        steps.error_per_change = _ERROR_PER_CHANGE * tolerance
        steps.error_per_time = (
            _ERROR_PER_TIME
            * tolerance
            * rate
            * _LONG_RUN
            / min(max(_LONG_RUN, end * rate), _IMPLICIT_RUN)
        )
        steps.slow_after, steps.slow_steps = self._next_try, (cost := cost_of_a_long_step(system))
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
            request.report(self.time)
            if self.outcome == "stalled":
                raise ValueError(f"the time step vanished at t = {self.time:g}; raise rtol")
            if reached:
                yield states[:reached]
        if self.outcome == "slow":
            if (needed := bytes_of_a_long_step(system)) < 2**26 or needed < available_memory():
                self._long_step = cost * self._step
            else:
                self._next_try = math.inf
                warn(
                    f"long time steps would need {needed / 1e9:.2g} GB, so short ones are taken",
                    PerformanceWarning,
                )

    def _implicit(
        self, system: System, perturbation: Perturbation, shell: Shell, states: NDArray[Any]
    ) -> Iterator[NDArray[Any]]:
        request, records, u = self._request, self._records, self._records.state.u
        steps = Radau(request, system, u, self.time, self._long_step)
        in_shell = shell.for_long_steps.ravel()[steps.places // (u.itemsize // 8)]
        shortest, began = cost_of_a_long_step(system) * self._step / 2, self.time

        def is_too_coarse() -> bool:
            return norm(steps.x[in_shell]) > shell.tolerance * norm(steps.x)

        self.outcome = "too coarse" if is_too_coarse() else "paused"
        while not records.finished and self.outcome == "paused":
            with one_blas_thread():
                if not steps.advance(request.times[-1], shortest, self._due(1)[0]):
                    break
                if is_too_coarse():
                    self.outcome = "too coarse"
                    steps.undo()
                    break
                u.reshape(-1).view(np.float64)[:] = steps.unpacked(steps.x)
                follow_implicit_step(request, system, steps, perturbation)
            records.steps += 1
            request.report(steps.time)
            while reached := int(
                np.searchsorted(due := self._due(len(states)), steps.time, "right")
            ):
                steps.states_at(due[:reached], as_doubles(states)[:reached])
                records.error_estimate[records.count :][:reached] = records.state.estimate
                yield states[:reached]

        self.time, self._long_step = steps.time, steps.step * (self.outcome == "too coarse")
        if not self._long_step:
            # Tries that gain little come ever more seldom.
            was_worthwhile = self.time - began > 30 * shortest
            self._patience = 1 if was_worthwhile else 1.5 * self._patience
            self._next_try = self.time + self._patience * 2 * shortest
