"""The picture of opinions on a network."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from hkfast.io.results import check_result, stored_model
from hkfast.model.validation import copy_positions
from hkfast.networks.links import active_flags
from hkfast.networks.network import Network
from hkfast.networks.runs import in_node_order
from hkfast.plot.common import mark_radicals, new_figure, variable
from hkfast.plot.layout import layout_of
from hkfast.support.checks import FloatArray, check_real, finite_array
from hkfast.support.docstrings import documented

_MOST_NODES = 10**5
_MOST_EDGES_DRAWN = 20_000
_COLORS = to_rgba_array(["#e9b3b3", "#4a4a4a"])  # of an inactive link, and of an active one


def _opinions_by_time(result: xr.Dataset, graph: Network, clock: str) -> FloatArray:
    positions = in_node_order(graph, "positions", variable(result, "positions").compute())
    return np.asarray(positions.transpose(clock, "agent", ...))


def _draw(
    result: xr.Dataset, graph: Network, frames: FloatArray, ax: Axes, layout: Any
) -> Callable[[int], object]:
    """Draws the first frame, and returns a function that shows any other."""
    if graph.n > _MOST_NODES:
        raise ValueError(
            f"cannot draw more than {_MOST_NODES:,} nodes, got {graph.n:,}; use plot.density"
        )
    if layout is None:
        points = layout_of(graph)
    else:
        points = finite_array("layout", in_node_order(graph, "layout", layout))
    if points.shape[1:] != (2,):
        raise ValueError(f"layout must give each node two coordinates, got shape {points.shape}")
    if np.isnan(frames).any():
        raise ValueError(
            "this result lacks some opinions, so the run failed or had stopped by then"
        )
    model = stored_model(result)
    rows = np.repeat(np.arange(graph.n), np.diff(graph.indptr))
    shown = np.flatnonzero(graph.directed | (rows < graph.indices))
    if len(shown) > _MOST_EDGES_DRAWN:
        shown = np.random.default_rng(0).choice(shown, _MOST_EDGES_DRAWN, replace=False)
    segments = np.stack([points[rows[shown]], points[graph.indices[shown]]], axis=1)
    width = float(np.clip(12 / np.sqrt(len(shown) + 1), 0.15, 1.2))
    ax.add_collection(links := LineCollection(list(segments), linewidths=width, zorder=1))

    first = frames.reshape(len(frames), graph.n, -1)[..., 0]
    low, high = (first.min(), first.max()) if model.boundary == "open" else (0, model.L)
    dots = ax.scatter(
        points[:, 0],
        points[:, 1],
        s=np.clip(5000 / graph.n, 2, 130),
        c=first[0],
        cmap="twilight" if model.boundary == "periodic" else "viridis",
        vmin=low,
        vmax=high,
        edgecolors="black",
        linewidths=0.5 * (graph.n < 1000),
        zorder=2,
    )
    bar = ax.figure.colorbar(
        dots, ax=ax, label="opinion" if model.dim == 1 else "opinion x", shrink=0.8
    )
    mark_radicals(result, bar.ax, "y")
    ax.legend(
        [Line2D([], [], color=color) for color in _COLORS[::-1]],
        ["within R", "beyond R"],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    ax.set_aspect(1, adjustable="datalim")
    ax.set_axis_off()

    def show(row: int) -> None:
        is_active = active_flags(model, graph, copy_positions(model, "x", frames[row]))
        links.set_color(_COLORS[is_active[shown].astype(int)])
        dots.set_array(first[row])

    show(0)
    return show


def network_frames(result: xr.Dataset, clock: str, ax: Axes) -> Callable[[int], object]:
    """For `animate`."""
    graph = Network(result)
    return _draw(result, graph, _opinions_by_time(result, graph, clock), ax, None)


@documented
def network(
    result: xr.Dataset, *, ax: Axes | None = None, time: float | None = None, layout: Any = None
) -> Axes:
    """Draw a run's network, with each node coloured by its opinion.

    A link is dark if it is active, which means that its ends are within R, and pale otherwise.
    Directions and weights are not shown. Above one dimension, the colour shows the first opinion.
    Radicals are marked on the colour bar. At most 20,000 edges are drawn, chosen at random.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation or a classic run on a network, or one run of an ensemble that kept ``final``.
    <shared: ax>
    time : float, optional
        The record of ``positions`` nearest to this time, or step, is drawn. By default the final
        opinions are.
    layout : dict or array_like, optional
        Each node's two coordinates in the picture, as NetworkX's layout functions give them. By
        default, nodes that are few edges apart are drawn close together.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    animate : Shows the same picture over time.

    Examples
    --------
    >>> ring = [(i, (i + 1) % 20) for i in range(20)]
    >>> run = hk.simulate(hk.Model(0.2, boundary="reflecting"), t=50, network=ring, seed=1)
    >>> ax = hk.plot.network(run)
    """
    graph, clock = Network(check_result(result)), "step" if "step" in result.dims else "time"
    if time is None and "final" in result:
        if left := sorted(map(str, set(result["final"].dims) - {"agent", "axis"})):
            raise ValueError(f"this draws one run; choose it, as with result.isel({left[0]}=0)")
        final = result["final"]
        if result.attrs["kind"] == "ensemble":  # which has the nodes of all its networks
            final = final.sel(agent=graph.nodes)
        x = np.asarray(in_node_order(graph, "final", final))
    else:
        times = variable(result, "positions")[clock].to_numpy()
        row = -1 if time is None else np.abs(times - check_real("time", time)).argmin()
        x = _opinions_by_time(result.isel({clock: [row]}), graph, clock)[0]
    ax = new_figure(5.5, 4.5).add_subplot() if ax is None else ax
    _draw(result, graph, x[None], ax, layout)
    return ax
