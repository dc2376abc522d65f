"""A survey's two extremes are one point on the default, periodic domain."""

import numpy as np

from hkfast.feedback import warn
from hkfast.model import FloatArray, Model

_QUERIES_AT_ONCE = 4096
_TIE = 1 + 1e-12  # a pair exactly R apart interacts, however it was rounded


def warn_of_seam(model: Model, opinions: FloatArray) -> None:
    x = opinions.reshape(len(opinions), -1)
    if any(_meet_across(model, x, axis) for axis in range(model.dim)):
        warn(
            "the default domain is periodic, so it joins the two ends of the scale, and the file "
            "has opinions within R of each other across that seam. Use --boundary reflecting to "
            "keep the ends apart, or --boundary periodic if the join is meant"
        )


def _meet_across(model: Model, x: FloatArray, axis: int) -> bool:
    """Whether some pair is within R by a way that crosses the ends of this axis."""
    L, reach, along = model.L, model.R * _TIE, x[:, axis]
    if along.min() + L - along.max() > reach:
        return False
    if model.dim == 1:
        return True

    from scipy.spatial import KDTree

    # Ties, of which a survey is full, would make the tree's leaves huge.
    low = np.unique(x[along + L - along.max() <= reach], axis=0)
    high = np.unique(x[along.min() + L - along <= reach], axis=0)
    # The way may cross other seams too, so only this axis is unrolled.
    low[:, axis] += L
    box = np.where(np.arange(model.dim) == axis, 4 * L, L)
    tree = KDTree(high % box, boxsize=box)
    return any(
        np.isfinite(tree.query(points % box, distance_upper_bound=reach)[0]).any()
        for points in np.array_split(low, len(low) // _QUERIES_AT_ONCE + 1)
    )
