"""`clusters`, and the functions that count clusters during a run."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.analysis.clusters.connected import component_labels, describe_components
from hkfast.analysis.clusters.members import describe_peaks
from hkfast.analysis.clusters.peaks import DensityPeaks, count_on_a_line
from hkfast.analysis.histogram import grid_points
from hkfast.io.results import make_result, positions_variable
from hkfast.model import Model, check_model
from hkfast.model.scales import equivalent_plain_model
from hkfast.model.validation import copy_positions, count_agents
from hkfast.support.checks import (
    FloatArray,
    as_real_array,
    check_choice,
    check_count,
    check_positive,
)
from hkfast.support.docstrings import documented
from hkfast.support.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr

_BYTES_PER_COORDINATE = 100

# A large, fine grid is summed in blocks first, which are still narrow beside any cluster.
_MOST_CELLS_COUNTED_SINGLY, _BLOCKS_ACROSS_R = 10**4, 16


def count_clusters(model: Model, x: FloatArray) -> int:
    count = count_on_a_line(equivalent_plain_model(model, len(x)), x) if model.dim == 1 else None
    return int(count_clusters_in_each(model, x[None])[0]) if count is None else count


def count_clusters_in_each(model: Model, frames: FloatArray) -> NDArray[np.intp]:
    """Counts for each frame along the first axis. On an open domain there must be only one."""
    peaks = DensityPeaks(
        equivalent_plain_model(model, frames.shape[1]), frames.reshape(-1, model.dim), len(frames)
    )
    return np.bincount(peaks.frame[peaks.are_clusters], minlength=len(frames))


def count_clusters_on_grid(model: Model, counts: NDArray[np.int64]) -> int:
    """From the number of agents in each cell of a square grid over the domain."""
    side = len(counts)
    plain = equivalent_plain_model(model, int(counts.sum()))
    centers, width = grid_points(model, side), model.L / side
    block = int(min(plain.R, model.L) / width / _BLOCKS_ACROSS_R)
    if block > 1 and np.count_nonzero(counts) > _MOST_CELLS_COUNTED_SINGLY:
        starts = np.arange(0, side, block)
        centers = np.add.reduceat(centers, starts) / np.diff(starts, append=side)
        width *= block
        for axis in range(counts.ndim):
            counts = np.add.reduceat(counts, starts, axis)
    x = centers[np.argwhere(counts)]
    peaks = DensityPeaks(plain, x, counts=counts[counts > 0].astype(np.intp), cell_width=width)
    return int(peaks.are_clusters.sum())


def count_components(model: Model, x: FloatArray) -> int:
    return int(component_labels(model, x.reshape(len(x), -1), model.R).max()) + 1


def clusters_bytes(model: Model, n: int) -> int:
    check_count("dim, for finding clusters,", model.dim, at_most=3)
    return _BYTES_PER_COORDINATE * n * model.dim**2


@documented
def clusters(
    model: Model,
    x: ArrayLike,
    *,
    method: str = "peaks",
    link: float | None = None,
    min_members: int = 1,
) -> "xr.Dataset":
    """Find the clusters in a set of opinions.

    Parameters
    ----------
    <shared: model, x>
    method : {"peaks", "connected"}, default "peaks"
        "peaks" finds statistically significant peaks of the density. It ignores the background
        agents between clusters, and finds no cluster among uniform opinions. "connected" finds the
        groups that are chained together by short gaps, and puts every agent in one.
    link : float, optional
        For "connected", the longest gap within a group. The default is R.
    min_members : int, default 1
        Clusters with fewer members are left out.

    Returns
    -------
    xarray.Dataset
        The clusters, from left to right:

        - ``center(cluster)``: the mean opinion. Above one dimension it has a dimension ``axis``.
        - ``members(cluster)``: the number of agents.
        - ``width(cluster)``: the standard deviation of the opinions along one axis.
        - ``label(agent)``: the index of each agent's cluster, or -1 if it is in none.

    See Also
    --------
    track_clusters : Follows the clusters through a run.
    simulate : Records the number of clusters over time, with ``record="clusters"``.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([0.2] * 70 + [0.6] * 30, 0.01)
    >>> found = hk.clusters(hk.Model(R=0.1, sigma=0.01), x)
    >>> found["center"].values.round(2), found["members"].values
    (array([0.2, 0.6]), array([70, 30]))
    """
    values = as_real_array("x", x)
    n = count_agents(check_model(model), "x", values)
    min_members = check_count("min_members", min_members, at_most=2**62)
    if check_choice("method", method, ("peaks", "connected")) == "peaks" and link is not None:
        raise ValueError("link is for method='connected'; peaks have none")
    require_memory(clusters_bytes(model, n), f"finding clusters of {n} agents", "use a sample")
    points = copy_positions(model, "x", values).reshape(n, -1)

    settings: dict[str, Any] = {"n": n, "method": method, "min_members": min_members}
    if method == "peaks":
        found = describe_peaks(model, points)
    else:
        settings["link"] = link = model.R if link is None else check_positive("link", link)
        found = describe_components(model, points, component_labels(model, points, link))

    members = np.bincount(found.labels + 1, minlength=len(found.widths) + 1)[1:]
    order = np.lexsort(found.centers.T[::-1])
    order = order[members[order] >= min_members]
    renumbered = np.full(len(members) + 1, -1)
    renumbered[order] = np.arange(len(order))
    variables = {
        "center": positions_variable(("cluster",), found.centers[order], model),
        "members": ("cluster", members[order]),
        "width": ("cluster", found.widths[order]),
        "label": ("agent", renumbered[found.labels]),
    }
    if "agent" in getattr(x, "indexes", ()):  # such as the nodes of a network
        variables["agent"] = "agent", cast("xr.DataArray", x)["agent"].to_numpy()
    return make_result("clusters", model, variables, settings)
