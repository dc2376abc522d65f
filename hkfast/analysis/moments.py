"""The Fréchet mean and variance of the opinions.

The Fréchet mean is the point with the least mean squared distance to the agents, and the variance
is that least value. On a line they are the usual mean and variance. On a circle they do not depend
on where the circle is cut. Squared distances add over the axes, so each axis is treated alone.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.analysis.geometry import wrapped
from hkfast.analysis.histogram import grid_points
from hkfast.model import Model
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import InputWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# The work arrays of one axis, beside the positions.
BYTES_PER_AGENT = 40


class Moments(NamedTuple):
    """The mean along each axis, and the mean squared distance from it."""

    mean: FloatArray
    variance: float


def moments_of_agents(model: Model, x: FloatArray) -> Moments:
    columns = x.reshape(len(x), -1).T
    order = np.sort if model.boundary == "periodic" else np.array
    return _combined(model, [_along_axis(model, order(column)) for column in columns])


def moments_on_grid(model: Model, counts: NDArray[np.int64]) -> Moments:
    """From the number of agents at each point of a square grid over the domain."""
    points, axes = grid_points(model, len(counts)), range(counts.ndim)
    marginals = (np.moveaxis(counts, axis, 0).reshape(len(points), -1).sum(1) for axis in axes)
    return _combined(model, [_along_axis(model, points[m > 0], m[m > 0]) for m in marginals])


def _combined(model: Model, axes: list[tuple[float, float]]) -> Moments:
    means, variances = np.transpose(axes)
    return Moments(wrapped(model, means[None])[0], float(variances.sum()))


def _along_axis(
    model: Model, x: FloatArray, counts: NDArray[np.int64] | None = None
) -> tuple[float, float]:
    """The mean and variance of `x`, which is overwritten. On a circle it must be sorted."""
    if model.boundary == "periodic":
        # Points near L become small negative numbers, so no digits are lost.
        x[_best_cut(x, counts, model.L) :] -= model.L
    origin = x[0 if counts is None else counts.argmax()]
    x -= origin
    shift = np.average(x, weights=counts)
    x -= shift
    return float(origin + shift), float(np.average(np.square(x, out=x), weights=counts))


def _best_cut(x: FloatArray, counts: NDArray[np.int64] | None, L: float) -> int:
    """Where to cut the circle so that the points, laid on a line, have the least variance.

    Moving the points from index k on, which have the share w, back by L changes the variance by
    L (L w (1 - w) + 2 s), where s is the other points' part of the first central moment.
    """
    if counts is None:
        below, moment = np.arange(1, len(x) + 1) / len(x), np.cumsum(x - x.mean()) / len(x)
    else:
        below = np.cumsum(counts) / counts.sum()
        moment = np.cumsum((x - np.average(x, weights=counts)) * counts) / counts.sum()
    change = L * below * (1 - below) + 2 * moment
    change[-1] = 0  # no point moves
    return int(change.argmin()) + 1


def warn_of_averaging_on_a_circle(result: "xr.Dataset", means: "xr.DataArray") -> None:
    """For code that is about to take the ordinary average of a result's recorded means."""
    boundary, L = (result.coords.get(k, result.attrs.get(k)) for k in ("boundary", "L"))
    pooled = [dim for dim in ("replica", "time") if dim in means.dims]
    spans = means.max(pooled) - means.min(pooled)
    if L is not None and ((spans > L / 2) & (boundary == "periodic")).any():
        warn(
            "the mean opinions span more than half of the circle, so their ordinary average and "
            "spread are meaningless; use scipy.stats.circmean and circstd with high=L instead",
            InputWarning,
        )
