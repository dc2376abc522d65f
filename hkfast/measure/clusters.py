"""Finds clusters as peaks of the density, since under noise a thin gas closes every gap."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.io.results import make_result, with_axis
from hkfast.kernel import ball_volume
from hkfast.machine import require_memory
from hkfast.measure.geometry import (
    IndexArray,
    cell_numbers,
    displacement,
    group_sums,
    tree_of,
    wrapped,
)
from hkfast.model import (
    FloatArray,
    Model,
    as_real_array,
    check_count,
    check_model,
    copy_positions,
    count_agents,
)

if TYPE_CHECKING:
    import xarray as xr

# The chance that a uniform crowd is searched at all, and that a gas yields a false cluster.
_UNIFORM_CHANCE = 1e-4
_GAS_CHANCE = 1e-3

# Radii, in units of R. A cluster's core is this many times denser than the ring out to R, which
# the edge of a plateau, at 2, is not.
_CORE, _HALO, _CONTRAST = 0.55, 0.75, 2.5

# Agents this close, in units of R, are at one point.
_COINCIDENT = 1e-6

_BYTES_PER_COORDINATE = 100


@dataclasses.dataclass(frozen=True)
class Clusters:
    centers: FloatArray  # (cluster, axis)
    members: IndexArray
    widths: FloatArray
    labels: IndexArray


class _Crowd:
    """Agents pooled into small cells, so that the search costs little however dense they are."""

    def __init__(self, model: Model, x: FloatArray) -> None:
        self.model, self.x = model, x
        span = np.ptp(x, axis=0) if model.boundary == "open" else np.zeros(model.dim)
        self.box = np.maximum(span, model.L)
        # Where R spans the box, a cluster is what is narrow beside the box.
        self.R = min(model.R, float(self.box.max()) / 2)
        self.cell = cell_numbers(x / (self.R / (16, 6, 3)[model.dim - 1]))
        self.weights = np.bincount(self.cell)
        anchors = np.empty((len(self.weights), model.dim))
        anchors[self.cell] = x
        offsets = x - anchors[self.cell]
        self.spread = float(np.abs(offsets).max())
        means = group_sums(self.cell, offsets, len(anchors)) / self.weights[:, None]
        self.points = wrapped(model, anchors + means)
        self._tree = tree_of(self.model, self.points)

    def near(self, points: FloatArray, radius: float) -> tuple[IndexArray, IndexArray, FloatArray]:
        """Each (point, cell, distance) within the radius."""
        pairs = tree_of(self.model, points).sparse_distance_matrix(
            self._tree, radius, output_type="ndarray"
        )
        return pairs["i"], pairs["j"], pairs["v"]

    def ball_share(self, radius: float) -> float:
        return ball_volume(self.model.dim) * float(np.prod(radius / self.box))

    def is_frozen(self) -> bool:
        """Whether the agents sit on points that cannot see each other, and some share one."""
        if self.spread > _COINCIDENT * self.R or len(self.points) == len(self.x) > 1:
            return False
        return bool(self.near(self.points, self.model.R)[2].max() <= _COINCIDENT * self.R)

    def looks_uniform(self) -> bool:
        """Pearson's test on a grid, or where cells are sparse, Poisson's on the pairs in them."""
        from scipy.special import chdtrc, pdtrc

        sides = np.ceil(self.box / (self.R / 2))
        origin = self.x.min(axis=0) if self.model.boundary == "open" else 0
        grid = np.minimum(np.floor((self.x - origin) / self.box * sides), sides - 1)
        counts = np.bincount(cell_numbers(grid)).astype(float)
        n, cells = len(self.x), min(math.prod(map(float, sides)), 1e300)
        pairs = (counts @ counts - n) / 2
        if pairs == 0:
            return True
        dense = chdtrc(cells - 1, cells * ((2 * pairs + n) / n) - n)
        return not max(dense, pdtrc(pairs - 1, n * (n - 1) / 2 / cells)) < _UNIFORM_CHANCE

    def peaks(self) -> FloatArray:
        radius = self.R / 2
        cell, other, distance = self.near(self.points, radius)
        height = np.bincount(cell, self.weights[other] * (1 - (distance / radius) ** 2))
        rank = np.argsort(np.argsort(height, kind="stable"))
        return np.asarray(self.points[np.bincount(cell, rank[other] > rank[cell]) == 0])

    def survey(self, centers: FloatArray) -> tuple[IndexArray, NDArray[np.bool_], FloatArray]:
        """Each core's count, whether it stands out from its ring, and the mean of both together."""
        center, cell, distance = self.near(centers, self.R)
        weights, count = self.weights[cell], len(centers)
        whole = np.bincount(center, weights, count)
        core = np.bincount(center, weights * (distance <= _CORE * self.R), count).astype(np.intp)
        stands_out = core * (_CORE**-self.model.dim - 1) >= _CONTRAST * (whole - core)
        offsets = displacement(self.model, centers[center], self.points[cell]) * weights[:, None]
        means = centers + group_sums(center, offsets, count) / np.maximum(whole, 1)[:, None]
        return core, stands_out, wrapped(self.model, means)

    def strongest(self, centers: FloatArray, core: IndexArray, apart: float) -> NDArray[np.bool_]:
        first, second = tree_of(self.model, centers).query_pairs(apart, output_type="ndarray").T
        kept = np.ones(len(centers), bool)
        kept[np.where(core[first] >= core[second], second, first)] = False
        return kept

    def above_the_gas(self, centers: FloatArray, core: IndexArray) -> FloatArray:
        """Drops, until none is left, each peak that the gas between the others could have made."""
        from scipy.special import bdtrc

        core_share, halo_share = (self.ball_share(radius * self.R) for radius in (_CORE, _HALO))
        while len(centers):
            in_halo = np.zeros(len(self.points), bool)
            in_halo[self.near(centers, _HALO * self.R)[1]] = True
            gas = int(self.weights[~in_halo].sum())
            free = max(1 - len(centers) * halo_share, 0.1)
            # The peak's own agent is given; any other could have fallen in the core or outside.
            others = core - 1
            chance = bdtrc(others - 1, others + gas, core_share / (core_share + free))
            tries = min(gas + 1, 2**self.model.dim * free / max(core_share, 1e-300))
            real = (others > 0) & (chance * tries < _GAS_CHANCE)
            if real.all():
                break
            centers, core = centers[real], core[real]
        return centers


def _find_centers(crowd: _Crowd) -> FloatArray:
    if crowd.is_frozen():
        return crowd.points[crowd.strongest(crowd.points, crowd.weights, crowd.R / 2)]
    if crowd.looks_uniform():
        return crowd.points[:0]
    centers = crowd.peaks()
    # Two clusters about to merge each fill the other's ring, but stand out round their mean.
    _, stands_out, means = crowd.survey(centers)
    centers = np.where(stands_out[:, None], centers, means)
    core, stands_out, _ = crowd.survey(centers)
    centers, core = centers[stands_out], core[stands_out]
    kept = crowd.strongest(centers, core, crowd.R)
    return crowd.above_the_gas(centers[kept], core[kept])


def count_clusters(model: Model, x: FloatArray) -> int:
    return len(_find_centers(_Crowd(model, x.reshape(len(x), -1))))


def _chance_of_belonging(
    crowd: _Crowd,
    gas: float,
    mass: FloatArray,
    widths: FloatArray,
    label: IndexArray,
    squares: FloatArray,
) -> FloatArray:
    """For a Gaussian cluster of this mass in a uniform gas of that many agents."""
    widths = np.maximum(widths, _COINCIDENT * crowd.R)
    odds = (
        gas / np.maximum(mass, 1) * np.prod(math.sqrt(2 * math.pi) * widths[:, None] / crowd.box, 1)
    )
    rarity = np.exp(np.minimum(squares / (2 * widths[label] ** 2), 100))
    return np.asarray(1 / (1 + odds[label] * rarity))


def _gather_members(crowd: _Crowd, centers: FloatArray) -> Clusters:
    """Members are within R, and near enough beside the width that they themselves give."""
    model, count = crowd.model, len(centers)
    if count == 0:
        return Clusters(centers, np.zeros(0, np.intp), np.zeros(0), np.full(len(crowd.x), -1))
    nearest = tree_of(model, centers).query(crowd.points)[1][crowd.cell]
    radius = np.full(count, _CORE * crowd.R)
    widths, mass, gas = radius, np.zeros(count), 0.0
    for _ in range(30):
        offsets = displacement(model, centers[nearest], crowd.x)
        squares = np.einsum("ij,ij->i", offsets, offsets)
        inside = squares <= radius[nearest] ** 2
        label, offsets, squares = nearest[inside], offsets[inside], squares[inside]
        # Weighted, or the gas among the members would widen them.
        weights = _chance_of_belonging(crowd, gas, mass, widths, label, squares)
        mass = np.maximum(np.bincount(label, weights, count), 1e-300)
        shift = group_sums(label, offsets * weights[:, None], count) / mass[:, None]
        spread = np.bincount(label, weights * squares, count) / mass - (shift**2).sum(axis=1)
        before, widths = widths, np.sqrt(np.maximum(spread, 0) / model.dim)
        centers = centers + shift
        covered = crowd.ball_share(crowd.R) * np.sum((radius / crowd.R) ** model.dim)
        gas = (len(crowd.x) - len(label)) / max(1 - covered, 0.1)
        radius = np.clip((3 + math.sqrt(model.dim)) * widths, _COINCIDENT * crowd.R, crowd.R)
        if np.allclose(widths, before, rtol=2e-3, atol=0):
            break

    members = np.bincount(label, minlength=count)
    centers = wrapped(model, centers)
    order = np.lexsort(centers.T[::-1])
    labels = np.where(inside, np.argsort(order)[nearest], -1)
    return Clusters(centers[order], members[order], widths[order], labels)


def clusters_bytes(model: Model, n: int) -> int:
    check_count("dim, for finding clusters,", model.dim, at_most=3)
    return _BYTES_PER_COORDINATE * n * model.dim**2


def clusters(model: Model, x: ArrayLike) -> "xr.Dataset":
    """The clusters of a crowd, left to right.

    Returns a Dataset of `center`, `members` and `width` (the standard deviation along an axis)
    over `cluster`, and `label` over `agent`, which is -1 for an agent in none.
    """
    values = as_real_array("x", x)
    n = count_agents(check_model(model), "x", values)
    require_memory(clusters_bytes(model, n), f"finding clusters of {n} agents", "use a sample")
    crowd = _Crowd(model, copy_positions(model, "x", values).reshape(n, -1))
    found = _gather_members(crowd, _find_centers(crowd))
    variables = {
        "center": with_axis(("cluster",), found.centers, model),
        "members": ("cluster", found.members),
        "width": ("cluster", found.widths),
        "label": ("agent", found.labels),
    }
    return make_result("clusters", model, variables, {"n": n})
