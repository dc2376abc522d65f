"""The lattice method, which tracks the number of agents on each node of a grid.

In each step, binomial draws decide how many agents hop to the nearby nodes. The hops have the mean
and variance of an Euler-Maruyama step, and the cost does not depend on n.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.methods.base import Method
from hkfast.methods.stencils import (
    cell_fractions_within,
    cloud_in_cell_weights,
    grid_offsets,
    split_at_jumps,
)
from hkfast.model import kernel_of, scales
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

Counts = NDArray[np.int64]

# A row's running sum may reach three times this, and must still be exact in a double.
MOST_AGENTS = 10**15

# With fewer nodes, rounding their number up could give a hop more variance than three nodes allow.
_FEWEST_NODES = 3

# Below these, the error of Q at the rim, or of a cluster's shape, passes 1 or 2%.
_MIN_NODES_ACROSS_R, _MIN_NODES_ACROSS_WIDTH = 4, 1

_NODES_PER_THREAD = 2000


class Lattice(Method):
    """Derives the lattice's spacing from sigma and dt, and builds the stencils for the C core."""

    name, min_speedup_to_suggest = "lattice", 100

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
        across = self._radius * scales.relative_feature_length(model)
        if self.side < _FEWEST_NODES or across < 1:
            raise ValueError(
                f"method='lattice' would have only {self.side} nodes a side, and "
                f"{across:.2g} across {self._feature}; {self._remedy()}"
            )
        # Rounding in the running sums must not move the mean opinion as far as its own noise does.
        if self.side * self._halo * self.dt * 1e-16 > self.n**-0.5:
            raise ValueError(
                f"method='lattice' would have {self.side:.3g} nodes a side, so that rounding error "
                f"would exceed the noise of {self.n:.3g} agents; raise sigma or dt, or use fewer"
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
        """R in units of the spacing, limited to the domain's diagonal."""
        return min(self.model.R / self.spacing, math.sqrt(self.model.dim) * self.side)

    @property
    def _halo(self) -> int:
        """The number of padding nodes on each side that the stencils need."""
        return math.ceil(self._radius) + 1

    @property
    def _feature(self) -> str:
        if scales.feature_length(self.model) > self.model.L:
            return "L"
        return "R" if scales.relative_feature_length(self.model) == 1 else "the kernel's features"

    @property
    def _uses_running_sums(self) -> bool:
        """Whether the stencil is applied as sparse differences of running sums.

        Local normalization cannot use them, since their rounding error would swamp a lone agent.
        """
        return kernel_of(self.model).is_steps and self.model.normalization == "global"

    def _longest_accurate_step(self) -> float:
        """The largest dt whose spacing resolves both the kernel and a cluster."""
        model = self.model
        across = min(scales.feature_length(model), model.L) / _MIN_NODES_ACROSS_R / model.sigma
        return min(across, scales.width_per_sigma(model) / _MIN_NODES_ACROSS_WIDTH) ** 2 / 3

    def _remedy(self) -> str:
        longest = self._longest_accurate_step()
        digit = 10 ** (math.floor(math.log10(max(longest, 1e-300))) - 1)
        return f"use dt = {math.floor(longest / digit) * digit:.2g} or less"

    def accuracy_warning(self) -> str | None:
        if self.dt <= self._longest_accurate_step() * (1 + 1e-9):
            return None
        model, spacing = self.model, self.model.sigma * math.sqrt(3 * self.dt)
        length, width = min(scales.feature_length(model), model.L), scales.width_per_sigma(model)
        return (
            f"the lattice has only {length / spacing:.3g} nodes across "
            f"{self._feature} and {model.sigma * width / spacing:.3g} "
            "across a cluster's standard deviation, where it needs "
            f"{_MIN_NODES_ACROSS_R} and {_MIN_NODES_ACROSS_WIDTH}; {self._remedy()}"
        )

    def _threads(self) -> int:
        return self.threads_for(self.side**2 // _NODES_PER_THREAD * (self.model.dim == 2))

    @property
    def state_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def require_memory(self, besides: int) -> int:
        # Copies of the counts, the running sums, and the work space for building the stencil.
        sums = self.state_bytes // self.side * (self.side + 2 * self._halo)
        size = (8 + 6 * bool(self.model.radicals)) * self.state_bytes + sums
        size += (48 if self.model.kernel is None else 160) * math.prod(
            [2 * self._halo] * self.model.dim
        )
        require_memory(
            size + besides, f"a lattice of {self.side:.6g} nodes a side", "raise sigma or dt"
        )
        return size + besides

    def seconds_per_step(self) -> float:
        dim = self.model.dim
        nodes, per_axis = math.pow(self.side, dim), 60 + 2 * self._halo * (dim - 1)
        per_axis += (
            0 if self._uses_running_sums else (2 * self._halo) ** dim // (8 if dim == 1 else 32)
        )
        return 1e-9 * (1000 + dim * (5 * nodes + per_axis * min(nodes, self.n)))

    def copy_counts(self, stored: Any) -> Counts:
        counts = np.array(0 if stored is None else stored, np.int64, order="C")
        if counts.shape != self.shape or counts.min() < 0 or counts.sum(dtype=float) != self.n:
            raise ValueError(
                "the stored counts are missing or have been cut; use the original result"
            )
        return counts

    def stepper(self, key: int, step: int, counts: Counts) -> core.Lattice:
        return core.Lattice(self._rule(), self._threads(), key, step, counts)

    def _rule(self) -> "_StepParameters":
        model, reach = self.model, self._halo - 1
        offsets = grid_offsets(model.dim, reach)
        influence, drops = split_at_jumps(kernel_of(model), model.R / self.spacing, offsets)
        layers = [
            (drop, cell_fractions_within(model.dim, min(radius, self._radius), reach))
            for radius, drop in drops.items()
        ]
        for drop, shares in layers:
            influence += drop * shares
        is_local = model.normalization == "local"
        weight = np.maximum(influence, 0) * is_local
        force = (weight if is_local else influence) * offsets[-1]
        sparse = [(drop, shares * offsets[-1]) for drop, shares in layers]
        return _StepParameters(
            halo=self._halo,
            periodic=model.boundary == "periodic",
            force=_differences(sparse) if self._uses_running_sums and sparse else _dense(force, -1),
            neighbours=_differences([(1, cell_fractions_within(model.dim, self._radius, reach))]),
            weight=_dense(weight, 1),
            radical_forces=self._from_radicals(force),
            radical_weights=self._from_radicals(weight) if is_local else None,
            shift_per_force=self.dt if is_local else self.dt / self.n,
            variance=(model.sigma / self.spacing) * (model.sigma / self.spacing) * self.dt,
        )

    def in_nodes(self, x: FloatArray) -> FloatArray:
        """Converts positions to fractional node indices."""
        return x / self.spacing - (0 if self.model.boundary == "periodic" else 0.5)

    def _from_radicals(self, stencil: FloatArray) -> FloatArray | None:
        """Applies a stencil to the radicals, and returns one field for each pass of a step.

        The first pass moves agents along the last axis. The second sees the lattice transposed.
        """
        if (radicals := self.model.radicals) is None:
            return None
        fields, offsets = (
            np.zeros((self.model.dim, *self.shape)),
            np.arange(1 - self._halo, self._halo),
        )
        for field, points in zip(fields, (radicals.points, radicals.points[:, ::-1]), strict=False):
            for nodes, shares in cloud_in_cell_weights(self.in_nodes(points)):
                for node, agents in zip(nodes, self.n * radicals.mass * shares, strict=True):
                    places = node[:, None] - offsets
                    places = places % self.side if self.model.boundary == "periodic" else places
                    inside = (places >= 0) & (places < self.side)
                    felt = np.ix_(*(row[kept] for row, kept in zip(places, inside, strict=True)))
                    np.add.at(field, felt, agents * stencil[np.ix_(*inside)])
        return fields


class _SparseStencil(NamedTuple):
    """The nonzero entries of a stencil, in the form that the C core takes."""

    rows: Counts
    columns: Counts
    weights: FloatArray
    are_differences: bool = False
    mirror: int = 0


class _StepParameters(NamedTuple):
    """Everything that the C core needs to take one step of the lattice."""

    halo: int
    periodic: bool
    force: _SparseStencil
    neighbours: _SparseStencil
    weight: _SparseStencil
    radical_forces: FloatArray | None
    radical_weights: FloatArray | None
    shift_per_force: float
    variance: float


def _sparse_stencil(stencil: FloatArray) -> _SparseStencil:
    stencil = np.atleast_2d(stencil)
    rows, columns = np.nonzero(stencil)
    middle_row, middle_column = np.array(stencil.shape) // 2
    return _SparseStencil(rows - middle_row, columns - middle_column, stencil[rows, columns])


def _dense(stencil: FloatArray, mirror: int) -> _SparseStencil:
    """A stencil applied entry by entry. In 2-D, symmetry lets one quadrant stand for all."""
    if stencil.ndim == 1:
        return _sparse_stencil(stencil)
    quadrant = stencil[len(stencil) // 2 :, len(stencil) // 2 :].copy()
    quadrant[0] /= 2
    quadrant[:, 0] /= 2
    columns, rows = map(np.ascontiguousarray, np.nonzero(quadrant.T))
    return _SparseStencil(rows, columns, quadrant[rows, columns], mirror=mirror)


def _differences(layers: list[tuple[float, FloatArray]]) -> _SparseStencil:
    """The second differences of a weighted sum of stencils, which are exactly 0 in most places."""
    padded = [(factor, np.pad(np.atleast_2d(layer), ((0, 0), (2, 2)))) for factor, layer in layers]
    total: Any = sum(factor * np.diff(layer, 2) for factor, layer in padded)
    return _sparse_stencil(total)._replace(are_differences=True)
