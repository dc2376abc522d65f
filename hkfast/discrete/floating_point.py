"""The classic model's update rule, in floating point."""

import dataclasses

import numpy as np

from hkfast._native import core
from hkfast.analysis.clusters.connected import component_labels
from hkfast.analysis.geometry import IndexArray, tree_of
from hkfast.methods.exact import Exact
from hkfast.support.checks import FloatArray

# An upper limit on the gaps within a cluster, in units of the largest radius. It matters only where
# rounding is coarse, far from the origin.
_WIDEST_CLUSTER = 1e-3


class FloatingPointHK:
    """Applies the plain classic rule: each agent moves to the mean of its neighbours.

    In one dimension, agents that meet never part, so the C core merges them into one weighted
    point. That makes the later steps nearly free.
    """

    _is_plain = True

    def __init__(self, method: Exact, x: FloatArray) -> None:
        self._model, self._steps, self._agents = method.model, 0, len(x)
        self._run = core.Classic(method.interaction(), method.model, x, self._is_plain)

    def advance(self, most: int) -> int:
        """Takes up to `most` steps, and returns how many. That is 0 once no agent moves."""
        self._steps += (taken := self._run.advance(most))
        return taken

    def is_moving(self) -> bool:
        return self._run.is_moving()

    def positions(self) -> FloatArray:
        return self._run.points()[self._run.points_of_agents()]

    def clusters(self) -> tuple[FloatArray, IndexArray]:
        """The position of each cluster's first agent, and its size, from left to right."""
        if (sizes := self._run.cluster_sizes()) is not None:
            return self._run.points(), sizes
        labels = self.groups()
        sizes, firsts = np.bincount(labels), np.full(labels.max() + 1, self._agents)
        np.minimum.at(firsts, labels, np.arange(self._agents))
        return self.positions()[firsts[sizes > 0]], sizes[sizes > 0]

    def groups(self) -> IndexArray:
        """Labels each agent with its cluster. The labels rise from left to right."""
        axis = 0 if self._model.dim > 1 else None
        points, index = np.unique(self._run.points(), axis=axis, return_inverse=True)
        leaders = self._leaders(points.reshape(len(points), -1))
        return leaders[index.ravel()][self._run.points_of_agents()]

    def _leaders(self, points: FloatArray) -> IndexArray:
        """For each of the sorted, distinct points, the first point of its cluster."""
        # The last update may leave the members of a cluster a rounding error apart.
        pairs = tree_of(self._model, points).query_pairs(
            self._run.rounding(), output_type="ndarray"
        )
        leader = np.arange(len(points))
        np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
        return leader


class VariantHK(FloatingPointHK):
    """The classic rule with a kernel, radicals or heterogeneous radii.

    The weighted mean of an agent's neighbours is its position plus its locally normalized drift.
    """

    _is_plain = False

    def __init__(self, method: Exact, x: FloatArray) -> None:
        local = dataclasses.replace(method.model, normalization="local")
        super().__init__(dataclasses.replace(method, model=local), x)
        self._largest_radius = method.radius_range[1]

    def _leaders(self, points: FloatArray) -> IndexArray:
        labels = component_labels(self._model, points, self._closing_gap(points))
        return np.unique(labels, return_index=True)[1][labels]

    def _last_move(self, points: FloatArray) -> float:
        return max(self._run.rounding(), core.RELATIVE_STILLNESS * float(np.abs(points).max()))

    def _closing_gap(self, points: FloatArray) -> float:
        """The widest gap in a cluster. Here its members approach geometrically, and never meet.

        A gap that closes by a factor e in k steps is still k times the last move when the run
        freezes. Such a time constant is less than the steps that the run took, unless the gap was
        small to begin with. Then it is at most the weight of an agent's neighbours, and the
        radicals' total mass is rarely more than that of the agents.
        """
        gap = self._last_move(points) * (self._steps + 2 * self._agents)
        return max(min(gap, _WIDEST_CLUSTER * self._largest_radius), self._run.rounding(), 1e-300)
