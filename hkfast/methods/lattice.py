"""The number of agents on each node of a lattice, at a cost that does not depend on n."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.methods.method import Method
from hkfast.methods.stencils import corners_of, offsets_of, shares_within, split_at_jumps
from hkfast.model import kernel_of, scales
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
        across = self._radius * scales.detail(model)
        if self.side < _FEWEST_NODES or across < 1:
            raise ValueError(
                f"method='lattice' would have only {self.side} nodes a side, and "
                f"{across:.2g} across {self._feature}; {self._remedy()}"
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

    @property
    def _feature(self) -> str:
        if scales.feature_length(self.model) > self.model.L:
            return "L"
        return "R" if scales.detail(self.model) == 1 else "the kernel's features"

    @property
    def _has_sparse_taps(self) -> bool:
        """A local mean has no use for running sums, whose rounding would swamp a lone agent."""
        return kernel_of(self.model).is_steps and self.model.normalization == "global"

    def _longest_quiet_step(self) -> float:
        model = self.model
        across = min(scales.feature_length(model), model.L) / _QUIET_NODES_ACROSS_R / model.sigma
        return min(across, scales.width_per_sigma(model) / _QUIET_NODES_ACROSS_WIDTH) ** 2 / 3

    def _remedy(self) -> str:
        longest = self._longest_quiet_step()
        digit = 10 ** (math.floor(math.log10(max(longest, 1e-300))) - 1)
        return f"use dt = {math.floor(longest / digit) * digit:.2g} or less"

    def doubt(self) -> str | None:
        if self.dt <= self._longest_quiet_step() * (1 + 1e-9):
            return None
        model, spacing = self.model, self.model.sigma * math.sqrt(3 * self.dt)
        length, width = min(scales.feature_length(model), model.L), scales.width_per_sigma(model)
        return (
            f"the lattice has only {length / spacing:.3g} nodes across "
            f"{self._feature} and {model.sigma * width / spacing:.3g} "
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
            0 if self._has_sparse_taps else (2 * self._halo) ** dim // (8 if dim == 1 else 32)
        )
        return 1e-9 * (1000 + dim * (5 * nodes + per_axis * min(nodes, self.n)))

    def copy_counts(self, stored: Any) -> Counts:
        counts = np.array(0 if stored is None else stored, np.int64, order="C")
        if counts.shape != self.shape or counts.min() < 0 or counts.sum(dtype=float) != self.n:
            raise ValueError("the stored counts are missing, or do not fit their lattice")
        return counts

    def stepper(self, key: int, step: int, counts: Counts) -> core.Lattice:
        return core.Lattice(self._rule(), self._threads(), key, step, counts)

    def _rule(self) -> "_Rule":
        model, reach = self.model, self._halo - 1
        offsets = offsets_of(model.dim, reach)
        influence, drops = split_at_jumps(kernel_of(model), model.R / self.spacing, offsets)
        layers = [
            (drop, shares_within(model.dim, min(radius, self._radius), reach))
            for radius, drop in drops.items()
        ]
        for drop, shares in layers:
            influence += drop * shares
        is_local = model.normalization == "local"
        weight = np.maximum(influence, 0) * is_local
        pull = (weight if is_local else influence) * offsets[-1]
        sparse = [(drop, shares * offsets[-1]) for drop, shares in layers]
        return _Rule(
            halo=self._halo,
            periodic=model.boundary == "periodic",
            pull=_differences(sparse) if self._has_sparse_taps and sparse else _dense(pull, -1),
            near=_differences([(1, shares_within(model.dim, self._radius, reach))]),
            weight=_dense(weight, 1),
            radical_pulls=self._from_radicals(pull),
            radical_weights=self._from_radicals(weight) if is_local else None,
            shift_per_pull=self.dt if is_local else self.dt / self.n,
            variance=(model.sigma / self.spacing) * (model.sigma / self.spacing) * self.dt,
        )

    def in_nodes(self, x: FloatArray) -> FloatArray:
        return x / self.spacing - (0 if self.model.boundary == "periodic" else 0.5)

    def _from_radicals(self, stencil: FloatArray) -> FloatArray | None:
        """By pass and node. The first pass moves along the last axis, and the second sees the
        lattice transposed."""
        if (radicals := self.model.radicals) is None:
            return None
        fields, offsets = (
            np.zeros((self.model.dim, *self.shape)),
            np.arange(1 - self._halo, self._halo),
        )
        for field, points in zip(fields, (radicals.points, radicals.points[:, ::-1]), strict=False):
            for nodes, shares in corners_of(self.in_nodes(points)):
                for node, agents in zip(nodes, self.n * radicals.mass * shares, strict=True):
                    places = node[:, None] - offsets
                    places = places % self.side if self.model.boundary == "periodic" else places
                    inside = (places >= 0) & (places < self.side)
                    felt = np.ix_(*(row[kept] for row, kept in zip(places, inside, strict=True)))
                    np.add.at(field, felt, agents * stencil[np.ix_(*inside)])
        return fields


class _Taps(NamedTuple):
    """As csrc/agents/lattice/lattice.h takes them."""

    rows: Counts
    columns: Counts
    weights: FloatArray
    are_differences: bool = False
    mirror: int = 0


class _Rule(NamedTuple):
    halo: int
    periodic: bool
    pull: _Taps
    near: _Taps
    weight: _Taps
    radical_pulls: FloatArray | None
    radical_weights: FloatArray | None
    shift_per_pull: float
    variance: float


def _taps(stencil: FloatArray) -> _Taps:
    stencil = np.atleast_2d(stencil)
    rows, columns = np.nonzero(stencil)
    middle_row, middle_column = np.array(stencil.shape) // 2
    return _Taps(rows - middle_row, columns - middle_column, stencil[rows, columns])


def _dense(stencil: FloatArray, mirror: int) -> _Taps:
    if stencil.ndim == 1:
        return _taps(stencil)
    quadrant = stencil[len(stencil) // 2 :, len(stencil) // 2 :].copy()
    quadrant[0] /= 2
    quadrant[:, 0] /= 2
    columns, rows = map(np.ascontiguousarray, np.nonzero(quadrant.T))
    return _Taps(rows, columns, quadrant[rows, columns], mirror=mirror)


def _differences(layers: list[tuple[float, FloatArray]]) -> _Taps:
    """Of a sum of stencils, each times a factor. Theirs are exact, and so mostly zero."""
    padded = [(factor, np.pad(np.atleast_2d(layer), ((0, 0), (2, 2)))) for factor, layer in layers]
    total: Any = sum(factor * np.diff(layer, 2) for factor, layer in padded)
    return _taps(total)._replace(are_differences=True)
