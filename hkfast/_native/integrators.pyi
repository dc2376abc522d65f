from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Equation

_Floats = NDArray[np.float64]

MARGIN: int
SHELL: int

class Adaptive:
    """Exponential Runge-Kutta with an embedded estimate of its error. Advances `u` in place."""

    time: float
    step: float  # the next to try
    error_per_change: float
    error_per_time: float  # like the next, relative to the size of u
    shell_tolerance: float
    settled_at: float  # the shell is not watched before this time
    may_coarsen: bool
    # It stops as "slow" after that time, when a step changes u by less than that share of its size,
    # and that many such steps lie behind, and six times as many ahead.
    slow_after: float
    slow_change: float
    slow_steps: float
    end: float
    @property
    def steps(self) -> int: ...
    def __init__(
        self,
        equation: Equation,
        rates: _Floats,
        weights: _Floats,
        zones: NDArray[np.uint8],
        u: NDArray[Any],
    ) -> None: ...
    def advance(
        self, times: _Floats, records: _Floats, attempts: int
    ) -> tuple[int, Literal["paused", "too coarse", "too fine", "stalled", "slow"]]:
        """Stores u at each of `times`. Gives how many it reached, and why it stopped."""

def semi_implicit(
    equation: Equation,
    rates: _Floats,
    diffusion: _Floats,
    u: NDArray[Any],
    slope: NDArray[Any],
    h: float,
    steps: int,
) -> None:
    """Advances `u` in place; `slope` is work space of the same shape."""
