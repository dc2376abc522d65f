"""The number of agents on each node of a lattice, at a cost that does not depend on n."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.methods.method import Method
from hkfast.model import formulas
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

Counts = NDArray[np.int64]

# Three times as many, which a row's running sum may reach, are still exact as doubles.
MOST_AGENTS = 10**15

# With fewer, rounding the side up could leave a hop too much variance for three nodes to hold.
_FEWEST_NODES = 3

# Below these, the error of Q at the rim, or of a cluster's shape, passes 1 or 2%.
_QUIET_NODES_ACROSS_R, _QUIET_NODES_ACROSS_WIDTH = 4, 1

_NODES_PER_THREAD = 2000


class Lattice(Method):
    name, worthwhile_gain = "lattice", 100

    def checked(self) -> Self:
        model = self.model
        refusals = {
            "needs sigma > 0, as the noise sets its spacing": model.sigma == 0,
            "needs a periodic or reflecting domain, not boundary='open'": model.boundary == "open",
            f"needs dim = 1 or 2, got {model.dim}": model.dim > 2,
            f"needs scheme='euler', got {self.scheme!r}": self.scheme != "euler",
            "has no `resolution`; its spacing is sigma * sqrt(3 dt)": self.resolution is not None,
            f"takes n up to {MOST_AGENTS:.0e}, got {self.n}": self.n > MOST_AGENTS,
        }
        for refusal, applies in refusals.items():
            if applies:
                raise ValueError(f"method='lattice' {refusal}")
        if self.side < _FEWEST_NODES or self._radius < 1:
            raise ValueError(
                f"method='lattice' would have only {self.side} nodes a side, and "
                f"{self._radius:.2g} across R; {self._remedy()}"
            )
        # Rounding in the running sums must not move the mean opinion as far as its own noise does.
        if self.side * self._halo * self.dt * 1e-16 > self.n**-0.5:
            raise ValueError(
                f"method='lattice' would have {self.side:.3g} nodes a side, too many to follow "
                f"{self.n:.3g} agents; raise sigma or dt, or use fewer"
            )
        return self

    @property
    def side(self) -> int:
        spacing = self.model.sigma * math.sqrt(3 * self.dt)
        return math.ceil(min(self.model.L / max(spacing, 1e-300), 1e30))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.side,) * self.model.dim

    @property
    def spacing(self) -> float:
        return self.model.L / self.side

    @property
    def _radius(self) -> float:
        """In nodes. Between walls, a longer one would reach nobody more."""
        return min(self.model.R / self.spacing, math.sqrt(self.model.dim) * self.side)

    @property
    def _halo(self) -> int:
        return math.ceil(self._radius) + 1

    def _longest_quiet_step(self) -> float:
        # A cluster's standard deviation is at least sigma / sqrt(2).
        model = self.model
        across = min(model.R, model.L) / _QUIET_NODES_ACROSS_R / model.sigma
        return min(across, 1 / math.sqrt(2) / _QUIET_NODES_ACROSS_WIDTH) ** 2 / 3

    def _remedy(self) -> str:
        longest = self._longest_quiet_step()
        digit = 10 ** (math.floor(math.log10(max(longest, 1e-300))) - 1)
        return f"use dt = {math.floor(longest / digit) * digit:.2g} or less"

    def doubt(self) -> str | None:
        if self.dt <= self._longest_quiet_step() * (1 + 1e-9):
            return None
        model, spacing = self.model, self.model.sigma * math.sqrt(3 * self.dt)
        return (
            f"the lattice has only {min(model.R, model.L) / spacing:.3g} nodes across "
            f"{'R' if model.R <= model.L else 'L'} and {model.sigma / math.sqrt(2) / spacing:.3g} "
            "across a cluster's standard deviation, where it needs "
            f"{_QUIET_NODES_ACROSS_R} and {_QUIET_NODES_ACROSS_WIDTH}; {self._remedy()}"
        )

    def _threads(self) -> int:
        return self.threads_for(self.side**2 // _NODES_PER_THREAD * (self.model.dim == 2))

    @property
    def state_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def require_memory(self, besides: int) -> int:
        # The counts' copies and the start's work space; the running sums; the stencil's making.
        sums = self.state_bytes // self.side * (self.side + 2 * self._halo)
        size = 8 * self.state_bytes + sums + 48 * math.prod([2 * self._halo] * self.model.dim)
        require_memory(
            size + besides, f"a lattice of {self.side:.6g} nodes a side", "raise sigma or dt"
        )
        return size + besides

    def seconds_per_step(self) -> float:
        dim = self.model.dim
        nodes, per_axis = math.pow(self.side, dim), 60 + 2 * self._halo * (dim - 1)
        return 1e-9 * (1000 + dim * (5 * nodes + per_axis * min(nodes, self.n)))

    def copy_counts(self, stored: Any) -> Counts:
        counts = np.array(0 if stored is None else stored, np.int64, order="C")
        if counts.shape != self.shape or counts.min() < 0 or counts.sum(dtype=float) != self.n:
            raise ValueError("the stored counts are missing, or do not fit their lattice")
        return counts

    def stepper(self, key: int, step: int, counts: Counts) -> core.Lattice:
        return core.Lattice(self._rule(), self._threads(), key, step, counts)

    def _rule(self) -> "_Rule":
        model = self.model
        near = formulas.shares_within(model.dim, self._radius, self._halo - 1)
        offsets = np.arange(1 - self._halo, self._halo)
        return _Rule(
            halo=self._halo,
            periodic=model.boundary == "periodic",
            pull=_taps(near * offsets),
            near=_taps(near),
            shift_per_pull=self.dt / self.n,
            variance=(model.sigma / self.spacing) * (model.sigma / self.spacing) * self.dt,
        )


class _Taps(NamedTuple):
    rows: Counts
    columns: Counts
    weights: FloatArray


class _Rule(NamedTuple):
    halo: int
    periodic: bool
    pull: _Taps
    near: _Taps
    shift_per_pull: float
    variance: float


def _taps(stencil: FloatArray) -> _Taps:
    """Its second differences along the last axis, as csrc/agents/lattice/lattice.h takes them."""
    differences = np.diff(np.pad(np.atleast_2d(stencil), ((0, 0), (2, 2))), 2)
    rows, columns = np.nonzero(differences)
    middle_row, middle_column = np.array(differences.shape) // 2
    return _Taps(rows - middle_row, columns - middle_column, differences[rows, columns])
