"""Applies survey weights by resampling, because all agents in the model have equal weight."""

from collections.abc import Callable

import numpy as np

from hkfast.support.checks import FloatArray


def check_weights(weights: FloatArray, row_of: Callable[[int], int]) -> None:
    bad = (weights < 0) | np.isinf(weights)
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"row {row_of(first)}: the weight {weights[first]:g} is negative or infinite; "
            "correct the cell, or leave it blank if it is missing"
        )


def resample(opinions: FloatArray, weights: FloatArray) -> FloatArray:
    """Systematic resampling of the rows, with its points at the middles of n equal steps.

    The steps run along the sorted opinions, so a pattern in the file's order cannot bias them.
    """
    if not weights.any():
        raise ValueError("its weights are all zero")
    n = len(weights)
    order = np.lexsort(opinions.reshape(n, -1).T[::-1])
    reached = np.cumsum(weights[order] / weights.max())
    points_passed = np.floor(reached / reached[-1] * n + 0.5).astype(np.intp)
    copies = np.empty(n, np.intp)
    copies[order] = np.diff(points_passed, prepend=0)
    return np.repeat(opinions, copies, axis=0)
