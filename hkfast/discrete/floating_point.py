"""The classic model's update rule, in floating point."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.analysis.clusters.connected import component_labels
from hkfast.analysis.geometry import IndexArray, displacement, tree_of, wrapped
from hkfast.methods.exact import Exact
from hkfast.support.checks import FloatArray

# An upper limit on the gaps within a cluster, in units of the largest radius. It matters only where
# rounding is coarse, far from the origin.
_WIDEST_CLUSTER = 1e-3


class FloatingPointHK:
    """Applies the plain classic rule: each agent moves to the mean of its neighbours.

    In one dimension, agents that meet never part, so they are merged into one weighted point. That
    makes the later steps nearly free.
    """

    _merges_points = True

    def __init__(self, method: Exact, x: FloatArray) -> None:
        self._model, self._interaction = method.model, method.interaction()
        self._x, self._weights = x, np.ones(len(x), np.int64)
        # Each array maps the points before a merge to those after it. Composing them when the
        # positions are needed costs far less than following every agent through every merge.
        self._merges: list[IndexArray] = []
        self._order: IndexArray | slice = slice(None)  # the agent at each point before any merge
        self._is_sorted = self._model.dim == 1 and self._merges_points
        if self._is_sorted:
            self._order = np.argsort(x)
            self._x = np.sort(x)  # quicker than following the order
            self._merge(None)

    def _merge(self, order: IndexArray | None) -> None:
        """Sorts the points by `order`, if it is given, and merges equal ones."""
        x, weights = self._x, self._weights
        if order is not None:
            x, weights = x[order], weights[order]
        count, merge = core.merge_equal(x, weights)
        if order is None and count == len(x):
            return
        if order is not None:
            merge[order] = merge.copy()
        self._x, self._weights = x[:count], weights[:count]
        # compose maps of similar size, to bound memory
        if self._merges and len(self._merges[-1]) < 2 * len(merge):
            merge = merge[self._merges.pop()]
        self._merges.append(merge)

    def _means(self) -> FloatArray:
        x, weights, means = self._x, self._weights, np.empty_like(self._x)
        if self._model.dim > 1:
            self._interaction.average(x, means)
        elif not self._interaction.average_merged(x, weights, means):
            everyone = np.empty(weights.sum())
            self._interaction.average(np.repeat(x, weights), everyone)
            return everyone[np.cumsum(weights) - 1]
        return means

    def _rounding(self) -> float:
        """The size of a move that is only rounding error, and does not count."""
        model = self._model
        if model.boundary != "open":
            return core.TIE_ALLOWANCE * model.L
        x = self._x
        least, greatest = map(float, (x[0], x[-1]) if self._is_sorted else (x.min(), x.max()))
        span = min(greatest - least, core.WIDEST_FRAME * max(model.L, model.R))
        return core.TIE_ALLOWANCE * max(span, min(model.L, max(-least, greatest)))

    def _moves_anyone(self, means: FloatArray) -> bool:
        model, x, still = self._model, self._x, self._rounding()
        # Looking at three agents nearly always decides it. One that crosses the periodic boundary
        # may seem to move by L.
        for i in (0, x.size // 2, -1):
            move = abs(means.item(i) - x.item(i))
            if max(still, core.TIE_ALLOWANCE * abs(x.item(i))) < move < model.L / 2:
                return True
        moves = np.abs(displacement(model, x, means))
        return bool((moves > np.maximum(still, core.TIE_ALLOWANCE / 100 * np.abs(x))).any())

    def step(self, *, apply: bool) -> bool:
        """Returns whether an update would move any agent, and makes that update if `apply`."""
        model, means = self._model, self._means()
        if not (moving := self._moves_anyone(means)) or not apply:
            return moving
        self._x = x = (
            np.clip(means, 0, model.L) if model.boundary == "reflecting" else wrapped(model, means)
        )
        if self._is_sorted:
            # Points never overtake, but may cross the seam, or swap by a rounding error.
            self._merge(np.argsort(x, kind="stable") if (x[1:] < x[:-1]).any() else None)
        return True

    def _by_agent(self, by_point: NDArray[Any]) -> NDArray[Any]:
        for merge in reversed(self._merges):
            by_point = by_point[merge]
        by_agent = np.empty_like(by_point)
        by_agent[self._order] = by_point
        return by_agent

    def positions(self) -> FloatArray:
        return self._by_agent(self._x)

    def groups(self) -> IndexArray:
        """Labels each agent with its cluster. The labels rise from left to right."""
        model = self._model
        on_a_line = self._is_sorted and model.boundary != "periodic"
        if on_a_line and (self._x[1:] - self._x[:-1] > self._rounding()).all():
            return self._by_agent(np.arange(len(self._x)))
        points, point_of = np.unique(
            self._x, axis=0 if model.dim > 1 else None, return_inverse=True
        )
        return self._by_agent(self._leaders(points.reshape(len(points), -1))[point_of.ravel()])

    def _leaders(self, points: FloatArray) -> IndexArray:
        """For each of the sorted, distinct points, the first point of its cluster."""
        # The last update may leave the members of a cluster a rounding error apart.
        pairs = tree_of(self._model, points).query_pairs(self._rounding(), output_type="ndarray")
        leader = np.arange(len(points))
        np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
        return leader


class VariantHK(FloatingPointHK):
    """The classic rule with a kernel, radicals or heterogeneous radii.

    The weighted mean of an agent's neighbours is its position plus its locally normalized drift.
    """

    _merges_points = False

    def __init__(self, method: Exact, x: FloatArray) -> None:
        local = dataclasses.replace(method.model, normalization="local")
        super().__init__(dataclasses.replace(method, model=local), x)
        self._steps, self._largest_radius = 0, method.radius_range[1]

    def step(self, *, apply: bool) -> bool:
        moving = super().step(apply=apply)
        self._steps += moving and apply
        return moving

    def _means(self) -> FloatArray:
        self._interaction.drift(self._x, means := np.empty_like(self._x))
        return np.add(self._x, means, out=means)

    def _leaders(self, points: FloatArray) -> IndexArray:
        """Here a cluster's members approach each other geometrically, and never meet.

        A gap that closes by a factor e in k steps is still k times the last move when the run
        freezes. Such a time constant is less than the steps that the run took, unless the gap was
        small to begin with. Then it is at most the weight of an agent's neighbours, and the
        radicals' total mass is rarely more than that of the agents.
        """
        last_move = max(self._rounding(), core.TIE_ALLOWANCE / 100 * float(np.abs(points).max()))
        gap = min(
            last_move * (self._steps + 2 * len(self._x)), _WIDEST_CLUSTER * self._largest_radius
        )
        labels = component_labels(self._model, points, max(gap, self._rounding(), 1e-300))
        return np.unique(labels, return_index=True)[1][labels]
