"""The compiled time loops of the mean-field equation."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MARGIN: int
SHELL: int

class Perturbation:
    """A sample of the error in a solver's state, which follows the linearized equation.

    `system` is the solver's `System`, and `state` its `SolverState`, whose arrays and estimate are
    updated in place. The run began `elapsed` before its own time 0, and stops at `end`.
    """

    lag: float  # the time by which it is behind the state
    @property
    def state(self) -> Any: ...
    def __init__(self, system: Any, state: Any, elapsed: float, end: float) -> None: ...
    def add_noise(self, out: _Floats, size: float) -> None:
        """Adds a smooth pseudo-random vector of that norm."""

    def measure(self, time: float, u_t: _Floats) -> None:
        """Updates the state's error estimate, given the time derivative of u."""

class Adaptive:
    """Exponential Runge-Kutta with an embedded error estimate. Advances a state in place."""

    time: float
    step: float  # the next to try
    error_per_change: float
    error_per_time: float  # like the next, relative to the size of u
    shell_tolerance: float
    longest_step: float  # times the rate of the nonlinear term
    settled_at: float  # the shell is not watched before this time
    may_coarsen: bool
    # It stops as "slow" after that time, when a step changes u by less than that share of its size,
    # and half that many such steps lie behind, and six times that many ahead.
    slow_after: float
    slow_change: float
    slow_steps: float
    end: float
    @property
    def steps(self) -> int: ...
    def __init__(self, perturbation: Perturbation, zones: NDArray[np.uint8]) -> None: ...
    def advance(
        self, times: _Floats, records: _Floats, estimates: _Floats, attempts: int
    ) -> tuple[int, Literal["paused", "too coarse", "too fine", "stalled", "slow"]]:
        """Stores u and its error estimate at each of `times`.

        Returns how many it reached, and why it stopped.
        """

def semi_implicit(perturbation: Perturbation, time: float, h: float, steps: int) -> None:
    """Advances the perturbation's state in place, from `time`."""
