"""Distances, volumes and neighbour searches in a model's domain. Points have shape (n, dim)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.model import Model
from hkfast.model.formulas import ball_volume
from hkfast.model.validation import copy_positions
from hkfast.support.checks import FloatArray

IndexArray = NDArray[np.intp]

_BALLS_AT_A_TIME = 1024

# By dimension, the side of the grid of points that measures a ball where it crosses a wall.
BALL_POINTS_ACROSS = (256, 32, 12)


def displacement(model: Model, start: FloatArray, end: FloatArray) -> FloatArray:
    """The vector from `start` to `end`, by the minimum-image convention if periodic."""
    gap = end - start
    return gap - model.L * np.rint(gap / model.L) if model.boundary == "periodic" else gap


def lengths(vectors: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def wrapped(model: Model, x: FloatArray) -> FloatArray:
    return copy_positions(model, "x", x) if model.boundary == "periodic" and x.size else x


def with_tie_allowance(model: Model, x: FloatArray, distance: float) -> float:
    """Widens a distance as the drift widens R, so that points exactly that far apart are within."""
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
    """A k-d tree with the model's boundary. Columns beyond the model's dimensions never wrap."""
    from scipy.spatial import KDTree

    box = [model.L] * model.dim + [0] * (points.shape[1] - model.dim)
    return KDTree(points, boxsize=box if model.boundary == "periodic" else None)


class CubeGrid:
    """A cell list: agents binned into small cubes, so that searches are cheap at any density.

    On a closed domain it can hold several frames of equal size, which never see each other.
    `counts` gives the number of agents at each point, if that is not one.
    """

    def __init__(
        self,
        model: Model,
        x: FloatArray,
        side: float,
        frames: int = 1,
        counts: IndexArray | None = None,
    ) -> None:
        self._model, self._frames = model, frames
        corners, frame = np.floor(x / side), np.arange(frames).repeat(len(x) // frames)
        self.of_agent = _cube_numbers(np.column_stack([frame, corners]) if frames > 1 else corners)
        self.weights = np.bincount(self.of_agent, counts).astype(np.intp, copy=False)
        # One member of each cube. Sums of offsets from it stay accurate far from the origin.
        self.representatives = np.empty(len(self.weights), np.intp)
        self.representatives[self.of_agent] = np.arange(len(x))
        anchors, self.frame = x[self.representatives], frame[self.representatives]
        self.offsets = x - anchors[self.of_agent]
        sums = group_sums(self.of_agent, self.offsets, len(anchors), counts)
        means = sums / self.weights[:, None]
        self.means = wrapped(model, anchors + means)

    def stacked(self, points: FloatArray, frame: IndexArray) -> FloatArray:
        """Adds a coordinate that puts the frames further apart than any search reaches."""
        return np.column_stack([points, 4 * self._model.L * frame]) if self._frames > 1 else points

    def tree(self, points: FloatArray, frame: IndexArray) -> Any:
        return tree_of(self._model, self.stacked(points, frame))

    @functools.cached_property
    def _tree(self) -> Any:
        return self.tree(self.means, self.frame)

    def near(
        self, points: FloatArray, frame: IndexArray, radius: float
    ) -> tuple[IndexArray, IndexArray, FloatArray]:
        """Lists each (point, cube, distance) within the radius.

        They are sorted, so that sums over them do not depend on the other frames.
        """
        tree = self._tree if points is self.means else self.tree(points, frame)
        pairs = tree.sparse_distance_matrix(self._tree, radius, output_type="ndarray")
        order = np.argsort(pairs["i"] * len(self.means) + pairs["j"])
        return pairs["i"][order], pairs["j"][order], pairs["v"][order]

    def around(
        self, points: FloatArray, frame: IndexArray, radius: float
    ) -> tuple[IndexArray, FloatArray]:
        """The number of agents within the radius of each point, and their mean."""
        point, cube, _ = self.near(points, frame, radius)
        counts = np.bincount(point, self.weights[cube], len(points)).astype(np.intp)
        pulls = (
            displacement(self._model, points[point], self.means[cube]) * self.weights[cube, None]
        )
        shifts = group_sums(point, pulls, len(points)) / np.maximum(counts, 1)[:, None]
        return counts, wrapped(self._model, points + shifts)


def _cube_numbers(corners: FloatArray) -> IndexArray:
    """Gives each row of integers a number from 0, which equal rows share."""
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


class Region:
    """The space that the agents could occupy: the domain, or if it is open their bounding box.

    Lengths are in units of `reach`, which is R, but at most L/2 on a closed domain.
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
        """The volume of the part of each ball that lies inside the region."""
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
    """Several hundred evenly spread points in the unit ball, with shape (dim, points)."""
    side = BALL_POINTS_ACROSS[dim - 1]
    cube = (np.indices([side] * dim).reshape(dim, -1) + 0.5) * 2 / side - 1
    return np.asarray(cube[:, (cube**2).sum(axis=0) <= 1])
