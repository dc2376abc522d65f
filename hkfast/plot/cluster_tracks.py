"""The picture of clusters that wander and merge."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hkfast.analysis.clusters.tracking import track_clusters
from hkfast.analysis.geometry import displacement
from hkfast.io.results import check_result, stored_model
from hkfast.model import Model
from hkfast.plot.common import axes_or_new, mark_radicals
from hkfast.support.checks import FloatArray
from hkfast.support.docstrings import documented

_THINNEST, _THICKEST = 0.6, 4.5
_MOST_NUMBERED = 30


def _segments(model: Model, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """Lines between points (time, opinions), in the two coordinates that are drawn.

    Each is given twice, once from either end. The two differ only across the periodic boundary,
    where each then runs out of the picture on its own side.
    """
    moves = ends - starts
    moves[:, 1:] = displacement(model, starts[:, 1:], ends[:, 1:])
    both = np.stack([np.stack([starts, starts + moves], 1), np.stack([ends - moves, ends], 1)], 1)
    return np.asarray(both.reshape(-1, 2, starts.shape[1])[..., _drawn(model)])


def _drawn(model: Model) -> slice:
    return slice(0, 2) if model.dim == 1 else slice(1, 3)


@documented
def tracks(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the path of each cluster's centre.

    In one dimension the centres are drawn against time, and otherwise in the plane of the first two
    opinions. A line is thicker for a larger share of the agents. It begins at a dot, which has the
    cluster's number. A dotted line joins a cluster to the one that it merged into, and a cross
    marks where one dissolved.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `hkfast.track_clusters`, or a run that it accepts.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    density : Shows the background agents too.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=200, n=100, every=10, record="positions", seed=1)
    >>> ax = hk.plot.tracks(hk.track_clusters(run, min_share=0.05))
    """
    if check_result(result).attrs["kind"] != "tracks":
        result = track_clusters(result)
    model, clock = stored_model(result), "step" if "step" in result.coords else "time"
    result = result.expand_dims([dim for dim in (clock, "cluster") if dim not in result.dims])
    time, numbers = result[clock].to_numpy(), result["cluster"].to_numpy().tolist()
    shares = result["share"].transpose("cluster", clock).to_numpy()
    centers = result["center"].transpose("cluster", clock, ...).to_numpy()
    points = np.empty((*shares.shape, 1 + model.dim))
    points[..., 0], points[..., 1:] = time, centers.reshape(*shares.shape, model.dim)
    deaths, hosts = result["death"].to_numpy().ravel(), result["merged_into"].to_numpy().ravel()
    largest = np.nanmax(shares, initial=1e-300)

    ax = axes_or_new(ax)
    for index, number in enumerate(numbers):
        if not len(rows := np.flatnonzero(~np.isnan(shares[index]))):
            continue
        path, color = points[index, rows], colormaps["tab10"](number % 10)
        widths = _THINNEST + (_THICKEST - _THINNEST) * shares[index, rows[:-1]] / largest
        lines = list(_segments(model, path[:-1], path[1:]))
        style = {"linewidths": widths.repeat(2) / min(model.dim, 2), "capstyle": "round"}
        ax.add_collection(LineCollection(lines, color=color, **style))
        first, last = path[[0, -1], _drawn(model)]
        ax.plot(*first, "o", color=color, markersize=4)
        if len(numbers) <= _MOST_NUMBERED:
            ax.annotate(number, first, (3, 5), textcoords="offset points", fontsize="small")
        if hosts[index] in numbers:
            after = points[numbers.index(hosts[index]), rows[-1] + 1 :]
            after = after[~np.isnan(after[:, 1])][:1]
            link = list(_segments(model, path[-1:][: len(after)], after))
            ax.add_collection(LineCollection(link, color=color, linestyles=":", linewidths=1.5))
        elif hosts[index] < 0 and rows[-1] + 1 < len(time) and deaths[index] <= time[-1]:
            ax.plot(*last, "x", color=color, markersize=6)

    ax.autoscale_view()
    closed = None if model.boundary == "open" else (0, model.L)
    if model.dim == 1:
        span = (time[0], time[-1]) if len(time) > 1 else None
        ax.set(xlabel=clock, ylabel="opinion", xlim=span, ylim=closed)
    else:
        ax.set(xlabel="opinion x", ylabel="opinion y", xlim=closed, ylim=closed, aspect=1)
    mark_radicals(result, ax, "ty" if model.dim == 1 else "xy")
    return ax
