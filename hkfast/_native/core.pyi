import numpy as np
from numpy.typing import NDArray

from hkfast.measure.mesh import MeshGrid
from hkfast.model import FloatArray, Model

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

    def order_parameter(self, x: FloatArray) -> float: ...
    def drift(self, x: FloatArray, out: FloatArray) -> None: ...

class Exact(Interaction):
    def __init__(self, model: Model, count: int, threads: int) -> None: ...
    @staticmethod
    def size(model: Model, count: int, threads: int) -> int:
        """The bytes that one would take."""

    def average(self, x: FloatArray, out: FloatArray) -> None:
        """The mean of each agent's neighbours, which may lie just outside the domain."""

class Mesh(Interaction):
    """Once a stepper has used it, it serves that stepper's positions alone."""

    def __init__(self, model: Model, count: int, threads: int, grid: MeshGrid) -> None: ...

class Stepper:
    """Advances `x`, and for Leimkuhler-Matthews `carried`, in place.

    With `long_move` coordinates or more, Ctrl-C may leave a step half made; any `advance`, even
    of no steps, finishes it.
    """

    def __init__(
        self,
        interaction: Interaction,
        model: Model,
        dt: float,
        key: int,
        step: int,
        x: FloatArray,
        carried: NDArray[np.float32] | None,
        long_move: int,
    ) -> None: ...
    @property
    def step(self) -> int: ...
    def advance(self, steps: int, interacting: bool = True) -> None: ...

def normals(key: int, step: int, count: int) -> NDArray[np.float32]:
    """The noise of the first `count` agents at one step."""

def philox(key: int, step: int, block: int) -> tuple[int, int, int, int]:
    """One block of the generator's raw output."""

def box_muller(words: NDArray[np.uint32]) -> NDArray[np.float32]:
    """Pairs of normals from a row of radius words and a row of angle words."""
