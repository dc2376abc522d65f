import numpy as np
from numpy.typing import NDArray

from hkfast.model import FloatArray, Model

MAX_AGENTS: int
MAX_THREADS: int

def variants() -> list[str]:
    """The CPU variants that can run here, fastest first."""

def variant() -> str:
    """The one that new objects will use."""

class Line:
    """Work space for the exact interaction of `count` agents in one dimension."""

    def __init__(self, model: Model, count: int, threads: int) -> None: ...
    @staticmethod
    def size(model: Model, count: int, threads: int) -> int:
        """The bytes that one would take."""

    def interact(self, x: FloatArray, drift: FloatArray | None = None) -> int:
        """Counts the ordered pairs of neighbours, and fills in `drift` if it is given."""

    def average(self, x: FloatArray, means: FloatArray) -> None:
        """Fills in the mean of each agent's neighbours, which may lie just outside the domain."""

class Stepper:
    """Advances `x`, and for Leimkuhler-Matthews `carried`, in place."""

    def __init__(
        self,
        model: Model,
        dt: float,
        key: int,
        step: int,
        x: FloatArray,
        carried: NDArray[np.float32] | None,
    ) -> None: ...
    @property
    def step(self) -> int: ...
    def advance(self, line: Line, steps: int, interacting: bool = True) -> None: ...

def normals(key: int, step: int, count: int) -> NDArray[np.float32]:
    """The noise of the first `count` agents at one step."""

def philox(key: int, step: int, block: int) -> tuple[int, int, int, int]:
    """One block of the generator's raw output."""

def box_muller(words: NDArray[np.uint32]) -> NDArray[np.float32]:
    """Pairs of normals from a row of radius words and a row of angle words."""
