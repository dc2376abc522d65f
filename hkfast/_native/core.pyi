from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

@dataclass(frozen=True, match_args=False)
class _Model(Protocol):
    R: float
    sigma: float
    dim: int
    L: float
    boundary: str

class _Grid(Protocol):
    cells: int
    mass: _Floats
    forces: list[_Floats]
    def convolve(self) -> None: ...
    def order_parameter(self) -> float: ...

class _Taps(Protocol):
    @property
    def are_differences(self) -> bool: ...
    @property
    def rows(self) -> _Integers: ...
    @property
    def columns(self) -> _Integers: ...
    @property
    def weights(self) -> _Floats: ...

class _Rule(Protocol):
    @property
    def halo(self) -> int: ...
    @property
    def periodic(self) -> bool: ...
    @property
    def shift_per_pull(self) -> float: ...
    @property
    def variance(self) -> float: ...
    @property
    def pull(self) -> _Taps: ...
    @property
    def near(self) -> _Taps: ...
    @property
    def weight(self) -> _Taps: ...
    @property
    def radical_pulls(self) -> _Floats | None: ...
    @property
    def radical_weights(self) -> _Floats | None: ...

MAX_AGENTS: int
MAX_THREADS: int
TIE_ALLOWANCE: float
WIDEST_FRAME: int
MESH_UNIT: int  # the mass of one agent

def variants() -> list[str]:
    """The CPU variants that can run here, fastest first."""

def variant() -> str:
    """The one that new objects will use."""

class Interaction:
    """Work space for finding the neighbours of a fixed number of agents."""

    def order_parameter(self, x: _Floats) -> float: ...
    def drift(self, x: _Floats, out: _Floats) -> None: ...

class Variant:
    """`radicals` has the fields of csrc/agents/radicals.h, and `longest` is the longest radius.
    `squares` is None, or the influence's `in_squares`."""

    def __init__(
        self,
        kernel: Any,
        squares: Any,
        is_local: bool,
        longest: float,
        radii: _Floats | None,
        radicals: Any,
    ) -> None: ...

class Exact(Interaction):
    """The order parameter and the averages are the plain model's, whatever the variant."""

    def __init__(
        self, model: _Model, count: int, threads: int, variant: Variant | None = None
    ) -> None: ...
    @staticmethod
    def size(model: _Model, count: int, threads: int, variant: Variant | None = None) -> int:
        """The bytes that one would take."""

    def average(self, x: _Floats, out: _Floats) -> None:
        """The mean of each agent's neighbours, which may lie just outside the domain."""

    def average_merged(self, x: _Floats, weights: _Integers, out: _Floats) -> bool:
        """The same in 1-D, for sorted points with so many agents each. False if it cannot."""

class Mesh(Interaction):
    """Once a stepper has used it, it serves that stepper's positions alone."""

    def __init__(self, model: _Model, count: int, threads: int, grid: _Grid) -> None: ...

class Stepper:
    """Advances `x`, and for Leimkuhler-Matthews `carried`, in place.

    With `long_move` coordinates or more, Ctrl-C may leave a step half made; any `advance`, even
    of no steps, finishes it.
    """

    def __init__(
        self,
        interaction: Interaction,
        model: _Model,
        dt: float,
        key: int,
        step: int,
        x: _Floats,
        carried: NDArray[np.float32] | None,
        long_move: int,
        top_speed: float,
    ) -> None: ...
    @property
    def step(self) -> int: ...
    def advance(
        self, steps: int, interacting: bool = True, kicks: _Floats | None = None
    ) -> None: ...
    def trace(self, steps: _Integers, out: _Floats) -> None:
        """For the exact method: advances to each of these rising steps, and finds Q there."""

class Lattice:
    """Advances `counts` in place."""

    def __init__(
        self, rule: _Rule, threads: int, key: int, step: int, counts: _Integers
    ) -> None: ...
    @property
    def step(self) -> int: ...
    def advance(self, steps: int) -> None: ...
    def pairs(self) -> float:
        """Ordered pairs of neighbours, each agent with itself included."""

def binomials(key: int, step: int, trials: _Integers, chances: _Floats) -> None:
    """Replaces each number of trials with its successes."""

def merge_equal(x: _Floats, weights: NDArray[np.int64]) -> tuple[int, NDArray[np.intp]]:
    """Merges, in place, each run of equal points. Gives how many are left, and what each became."""

def normals(key: int, step: int, count: int) -> NDArray[np.float32]:
    """The noise of the first `count` agents at one step."""

def philox(key: int, step: int, block: int) -> tuple[int, int, int, int]:
    """One block of the generator's raw output."""

def box_muller(words: NDArray[np.uint32]) -> NDArray[np.float32]:
    """Pairs of normals from a row of radius words and a row of angle words."""
