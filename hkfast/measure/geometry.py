"""Distances, volumes and neighbours in a model's domain. Points have shape (n, dim)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.model import Model
from hkfast.model.formulas import ball_volume
from hkfast.model.states import copy_positions
from hkfast.support.checks import FloatArray

IndexArray = NDArray[np.intp]

_BALLS_AT_A_TIME = 1024


def displacement(model: Model, start: FloatArray, end: FloatArray) -> FloatArray:
    gap = end - start
    return gap - model.L * np.rint(gap / model.L) if model.boundary == "periodic" else gap


def lengths(vectors: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def wrapped(model: Model, x: FloatArray) -> FloatArray:
    return copy_positions(model, "x", x) if model.boundary == "periodic" and x.size else x


def with_ties(model: Model, x: FloatArray, distance: float) -> float:
    """The distance, widened as R is for the drift so that pairs typed that far apart are within."""
    if model.boundary != "open":
        return distance + core.TIE_ALLOWANCE * model.L
    extent = max(float(x.max()), -float(x.min()))
    return distance + core.TIE_ALLOWANCE * min(extent, 1e4 * distance)


def group_sums(
    group: IndexArray, values: FloatArray, groups: int, weights: IndexArray | None = None
) -> FloatArray:
    columns = values.T if weights is None else values.T * weights
    return np.column_stack([np.bincount(group, column, groups) for column in columns])


def tree_of(model: Model, points: FloatArray) -> Any:
    """Columns beyond the model's dimensions never wrap."""
    from scipy.spatial import KDTree

    box = [model.L] * model.dim + [0] * (points.shape[1] - model.dim)
    return KDTree(points, boxsize=box if model.boundary == "periodic" else None)


class Pool:
    """Agents pooled in small cubes, so that a search costs little however dense they are.

    On a closed domain it can hold several crowds of one size, which do not see each other.
    `counts` gives the number of agents at each point, if that is not one.
    """

    def __init__(
        self,
        model: Model,
        x: FloatArray,
        side: float,
        crowds: int = 1,
        counts: IndexArray | None = None,
    ) -> None:
        self._model, self._crowds = model, crowds
        corners, crowd = np.floor(x / side), np.arange(crowds).repeat(len(x) // crowds)
        self.of_agent = _cube_numbers(np.column_stack([crowd, corners]) if crowds > 1 else corners)
        self.weights = np.bincount(self.of_agent, counts).astype(np.intp, copy=False)
        # Any one member; sums about it keep their digits far from the origin.
        self.delegates = np.empty(len(self.weights), np.intp)
        self.delegates[self.of_agent] = np.arange(len(x))
        anchors, self.crowd = x[self.delegates], crowd[self.delegates]
        self.offsets = x - anchors[self.of_agent]
        sums = group_sums(self.of_agent, self.offsets, len(anchors), counts)
        means = sums / self.weights[:, None]
        self.means = wrapped(model, anchors + means)

    def stacked(self, points: FloatArray, crowd: IndexArray) -> FloatArray:
        """With each crowd on a floor of its own, further from the next than any search reaches."""
        return np.column_stack([points, 4 * self._model.L * crowd]) if self._crowds > 1 else points

    def tree(self, points: FloatArray, crowd: IndexArray) -> Any:
        return tree_of(self._model, self.stacked(points, crowd))

    @functools.cached_property
    def _tree(self) -> Any:
        return self.tree(self.means, self.crowd)

    def near(
        self, points: FloatArray, crowd: IndexArray, radius: float
    ) -> tuple[IndexArray, IndexArray, FloatArray]:
        """Each (point, cube, distance) within the radius; in order, so that sums over them do not
        depend on the other crowds."""
        tree = self._tree if points is self.means else self.tree(points, crowd)
        pairs = tree.sparse_distance_matrix(self._tree, radius, output_type="ndarray")
        order = np.argsort(pairs["i"] * len(self.means) + pairs["j"])
        return pairs["i"][order], pairs["j"][order], pairs["v"][order]

    def around(
        self, points: FloatArray, crowd: IndexArray, radius: float
    ) -> tuple[IndexArray, FloatArray]:
        """The number of agents within the radius of each point, and their mean."""
        point, cube, _ = self.near(points, crowd, radius)
        counts = np.bincount(point, self.weights[cube], len(points)).astype(np.intp)
        pulls = (
            displacement(self._model, points[point], self.means[cube]) * self.weights[cube, None]
        )
        shifts = group_sums(point, pulls, len(points)) / np.maximum(counts, 1)[:, None]
        return counts, wrapped(self._model, points + shifts)


def _cube_numbers(corners: FloatArray) -> IndexArray:
    """Numbers the distinct rows of whole numbers from 0, and gives each row's."""
    numbers = np.zeros(len(corners), np.intp)
    for column in corners.T:
        if (span := np.ptp(column)) < 2 * len(column):
            numbers = numbers * (int(span) + 1) + (column - column.min()).astype(np.intp)
        else:
            numbers = numbers * len(column) + np.unique(column, return_inverse=True)[1]
        if numbers.max() < 4 * len(numbers):  # no need to sort
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
        else:
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


class Room:
    """Where a crowd could be: the domain, or on an open one the crowd's own bounding box.

    Lengths are in units of `reach`: R, or half the side of a domain that R would span.
    """

    def __init__(self, model: Model, x: FloatArray) -> None:
        self._model = model
        if model.boundary == "open":
            self.reach = model.R
            self._low, self._high = x.min(axis=0), x.max(axis=0)
            self._padding = np.maximum(1 - (self._high - self._low) / self.reach / 2, 0)
        else:
            self.reach = min(model.R, model.L / 2)
            self._low, self._high = np.zeros(model.dim), np.full(model.dim, model.L)
            self._padding = np.zeros(model.dim)
        sides = (self._high - self._low) / self.reach + 2 * self._padding
        self.volume = float(np.prod(np.minimum(sides, 1e100)))

    def volume_within(self, centers: FloatArray, radius: float | FloatArray) -> FloatArray:
        """Of the part of each ball that is in the room."""
        model, radii = self._model, np.broadcast_to(radius, len(centers))
        if model.boundary == "periodic":
            centers = np.full_like(centers, model.L / 2)
        below = (centers - self._low) / self.reach + self._padding
        above = (self._high - centers) / self.reach + self._padding
        volumes = ball_volume(model.dim) * radii**model.dim
        cut = np.flatnonzero(np.minimum(below, above).min(axis=1) < radii)
        for first in range(0, len(cut), _BALLS_AT_A_TIME):
            some = cut[first : first + _BALLS_AT_A_TIME]
            points = radii[some, None, None] * _unit_ball(model.dim)
            inside = (-below[some, :, None] <= points) & (points <= above[some, :, None])
            volumes[some] *= inside.all(axis=1).mean(axis=1)
        return np.asarray(volumes)


@functools.cache
def _unit_ball(dim: int) -> FloatArray:
    """Several hundred evenly spread points, by axis."""
    side = (256, 32, 12)[dim - 1]
    cube = (np.indices([side] * dim).reshape(dim, -1) + 0.5) * 2 / side - 1
    return np.asarray(cube[:, (cube**2).sum(axis=0) <= 1])
