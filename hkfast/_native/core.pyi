"""The Cython wrapper around the agent methods of the C core."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

@dataclass(frozen=True, match_args=False)
class _Model(Protocol):
    """The fields of a Model that the core reads."""

    R: float
    sigma: float
    dim: int
    L: float
    boundary: str

class _Grid(Protocol):
    """The grid of the particle-mesh method, whose arrays the core reads and writes."""

    cells: int
    mass: _Floats
    forces: _Floats
    @property
    def convolve(self) -> Callable[[], None] | RunningSums:
        """Computes `forces` from `mass`, in Python or in C."""
    def order_parameter(self) -> float:
        """Estimate Q from `mass`."""

class _SparseStencil(Protocol):
    """A stencil of the lattice, as the offsets and weights of its nonzero entries."""

    @property
    def are_differences(self) -> bool: ...
    @property
    def mirror(self) -> int: ...
    @property
    def rows(self) -> _Integers: ...
    @property
    def columns(self) -> _Integers: ...
    @property
    def weights(self) -> _Floats: ...

class _StepParameters(Protocol):
    """The stencils and constants of the lattice's time step. See hk_lattice in the C core."""

    @property
    def halo(self) -> int: ...
    @property
    def periodic(self) -> bool: ...
    @property
    def shift_per_force(self) -> float: ...
    @property
    def variance(self) -> float: ...
    @property
    def force(self) -> _SparseStencil: ...
    @property
    def neighbours(self) -> _SparseStencil: ...
    @property
    def weight(self) -> _SparseStencil: ...
    @property
    def radical_forces(self) -> _Floats | None: ...
    @property
    def radical_weights(self) -> _Floats | None: ...

MAX_AGENTS: int  # for the exact method
MAX_THREADS: int
TIE_ALLOWANCE: float  # pairs this fraction of the domain beyond R are still neighbours
WIDEST_FRAME: int  # agents spread over more than this times max(L, R) are solved in subsets
RELATIVE_STILLNESS: float  # the classic model ignores a move of this fraction of a coordinate
MESH_UNIT: int  # the mass of one agent on the mesh
NODE_BLOCK: int  # a convolution works on whole blocks of this many nodes

def instruction_sets() -> list[str]:
    """Return the names of the instruction sets that this CPU can run, fastest first."""

def instruction_set() -> str:
    """Return the name of the instruction set that new objects will use.

    It is the fastest one, unless the environment variable HKFAST_SIMD names another.
    """

class Interaction:
    """The base class of the methods that compute the drift of a fixed number of agents."""

    def order_parameter(self, x: _Floats) -> float:
        """Return Q, the share of ordered pairs that are neighbours. Each subclass defines it."""
    def drift(self, x: _Floats, out: _Floats) -> None:
        """Write to `out` the drift of the agents at positions `x`."""

class Variant:
    """What the exact method needs to know about a variant of the model.

    `squares` is None, or the influence's `in_squares`. `is_local` asks for local normalization.
    `radii` is None or each agent's radius, and `longest` is the longest radius. `radicals` is None,
    or a table with the arrays that csrc/agents/radicals.h describes.
    """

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
    """The exact method for `count` agents.

    A variant affects only the drift. The order parameter and the averages are always those of the
    plain model.
    """

    def __init__(
        self, model: _Model, count: int, threads: int, variant: Variant | None = None
    ) -> None: ...
    @staticmethod
    def nbytes(model: _Model, count: int, threads: int, variant: Variant | None = None) -> int:
        """Return the bytes of memory that an Exact with these arguments would allocate."""

    def average(self, x: _Floats, out: _Floats) -> None:
        """Write to `out` the mean position of each agent's neighbours.

        A mean may lie just outside the domain.
        """

class LineStencil:
    """One stencil of `RunningSums`, which keeps its arrays alive."""

    def __init__(
        self,
        windows: list[tuple[int, _Floats]],
        terms: list[tuple[_Floats, float]],
        out: _Floats,
        is_force: bool,
    ) -> None: ...

class RunningSums:
    """Convolves the mass on a 1-D mesh in C. `mass` must have `halo` nodes of room on each side."""

    def __init__(
        self,
        mass: _Floats,
        halo: int,
        force: LineStencil,
        neighbours: LineStencil,
        weight: LineStencil | None,
        least_weight: float,
        top_speed: float,
    ) -> None: ...
    def pairs(self) -> float:
        """Sum each node's mass times the mass of its neighbours."""

class _Graph(Protocol):
    """The adjacency matrix of a Network, in compressed sparse rows."""

    @property
    def indptr(self) -> _Integers: ...
    @property
    def indices(self) -> NDArray[np.int32]: ...
    @property
    def weights(self) -> _Floats | None: ...
    @property
    def directed(self) -> bool: ...

class NetworkSums(Interaction):
    """The method for `count` agents on a network, which sums over each agent's edges."""

    def __init__(
        self, model: _Model, count: int, threads: int, variant: Variant, network: _Graph
    ) -> None: ...

def active_links(
    model: _Model,
    network: _Graph,
    x: _Floats,
    radius: float,
    flags: NDArray[np.uint8] | None = None,
    leaders: NDArray[np.uint32] | None = None,
) -> int:
    """Count the entries of the network's `indices` whose two ends are within `radius`.

    `flags` receives whether each entry is such an active link. `leaders` receives, for each node,
    the first node of its component along those links.
    """

class Mesh(Interaction):
    """The particle-mesh method for `count` agents, on a grid that does the convolution.

    Once a Stepper has used it, it remembers that stepper's positions and must not be used for any
    others.
    """

    def __init__(self, model: _Model, count: int, threads: int, grid: _Grid) -> None: ...

class Stepper:
    """The time loop, which advances the positions `x` in place.

    `key` is the key of the random generator, and `step` is the number of steps already taken.
    `carried` is None for Euler-Maruyama. For Leimkuhler-Matthews it holds the normals that are kept
    between steps, and is also updated in place. `top_speed` is the greatest possible drift.
    `heun` chooses the stochastic Heun scheme.

    With `long_move` coordinates or more, Ctrl-C may leave a step half finished. The next call to
    `advance`, even for no steps, finishes it.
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
        heun: bool,
    ) -> None: ...
    @property
    def step(self) -> int:
        """The number of steps taken, including one that is half finished."""
    def advance(
        self, steps: int, interacting: bool = True, noise_scales: _Floats | None = None
    ) -> None:
        """Take `steps` time steps.

        If `interacting` is false, the agents only diffuse. `noise_scales`, if given, holds
        the noise scale sigma * sqrt(dt) for each step.
        """
    def trace(self, steps: _Integers, out: _Floats) -> None:
        """Advance to each of these increasing step numbers, and write Q there to `out`.

        The interaction must be an Exact.
        """

class Classic:
    """A run of the classic model from the positions `x`, which it copies.

    If `is_plain`, the interaction must be an Exact, and its `average` gives the means. Otherwise it
    must compute the locally normalized drift. The state is a list of points, each of which stands
    for one or more agents. It must not be used again after an interrupt.
    """

    def __init__(
        self, interaction: Interaction, model: _Model, x: _Floats, is_plain: bool
    ) -> None: ...
    def advance(self, most: int) -> int:
        """Take up to `most` steps, and return how many, which is 0 once no agent moves.

        It returns early after a few hundredths of a second, so that the caller can show progress.
        """
    def is_moving(self) -> bool:
        """Return whether another step would move any agent."""
    def rounding(self) -> float:
        """Return the size of a move that is only rounding error, and does not count."""
    def points(self) -> _Floats:
        """Return a copy of the points. Under the plain rule in 1-D they are sorted and distinct."""
    def cluster_sizes(self) -> _Integers | None:
        """Return the number of agents at each point, if each is clearly a cluster; or else None."""
    def points_of_agents(self) -> NDArray[np.intp]:
        """Return the index of each agent's point."""

class PeakCounter:
    """Counts the clusters on a line. `rules` has a value for each field of hk_peak_rules."""

    def __init__(self, rules: dict[str, Any]) -> None: ...
    def count(self, model: _Model, x: _Floats, binding: float, noise: float) -> int | None:
        """Return the number of clusters, or None if rounding could change it.

        A core of m agents holds together if (m - 1) binding >= noise.
        """

class Lattice:
    """The lattice method, which advances `counts`, the agents on each node, in place.

    `rule` holds the stencils and constants that csrc/agents/lattice/lattice.h describes.
    """

    def __init__(
        self, rule: _StepParameters, threads: int, key: int, step: int, counts: _Integers
    ) -> None: ...
    @property
    def step(self) -> int:
        """The number of steps taken."""
    def advance(self, steps: int) -> None:
        """Take `steps` time steps."""
    def pairs(self) -> float:
        """Return the number of ordered pairs of neighbours, including each agent with itself."""

def binomials(key: int, step: int, trials: _Integers, chances: _Floats) -> None:
    """Replace each number of trials, in place, with a binomial draw of its successes."""

def normals(key: int, step: int, count: int) -> NDArray[np.float32]:
    """Return the standard normals that the first `count` coordinates receive at one step."""

def philox(key: int, step: int, block: int) -> tuple[int, int, int, int]:
    """Return one block of raw output from the Philox generator, as four 32-bit words."""

def box_muller(words: NDArray[np.uint32]) -> NDArray[np.float32]:
    """Turn a row of radius words and a row of angle words into pairs of standard normals."""

class RuleStepper:
    """The time loop of a discrete-time rule, which advances the positions `x` in place."""

    def __init__(
        self,
        interaction: Interaction,
        model: _Model,
        keys: tuple[int, int],
        step: int,
        x: _Floats,
        radii: _Floats | None,
        radicals: Any,
        network: Any,
    ) -> None: ...
    @property
    def step(self) -> int:
        """The number of steps taken."""
    def advance(self, steps: int, sigma: float) -> None:
        """Take `steps` steps, each of which ends with a normal kick of size `sigma`."""
