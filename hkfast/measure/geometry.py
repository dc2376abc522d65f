"""Distances and cells in a model's domain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.model import FloatArray, Model, copy_positions

IndexArray = NDArray[np.intp]


def displacement(model: Model, start: FloatArray, end: FloatArray) -> FloatArray:
    gap = end - start
    return gap - model.L * np.rint(gap / model.L) if model.boundary == "periodic" else gap


def wrapped(model: Model, x: FloatArray) -> FloatArray:
    return copy_positions(model, "x", x) if model.boundary == "periodic" and x.size else x


def group_sums(group: IndexArray, values: FloatArray, groups: int) -> FloatArray:
    return np.column_stack([np.bincount(group, column, groups) for column in values.T])


def cell_numbers(scaled: FloatArray) -> IndexArray:
    """Numbers the occupied unit cells from 0, and gives each point's."""
    numbers = np.zeros(len(scaled), np.intp)
    for column in np.floor(scaled - scaled.min(axis=0)).T:
        if column.max() < 2 * len(column):
            numbers = numbers * (int(column.max()) + 1) + column.astype(np.intp)
        else:
            numbers = numbers * len(column) + np.unique(column, return_inverse=True)[1]
        if numbers.max() < 4 * len(numbers):  # no need to sort
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
        else:
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


def tree_of(model: Model, points: FloatArray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, boxsize=model.L if model.boundary == "periodic" else None)
