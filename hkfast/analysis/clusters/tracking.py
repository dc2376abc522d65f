"""`track_clusters`, which finds the clusters of each record and follows them through a run."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.analysis.clusters.find import clusters_bytes
from hkfast.analysis.clusters.linking import NONE, Linker, Track
from hkfast.analysis.clusters.members import ClusterAssignment, describe_peaks
from hkfast.analysis.histogram import AXES
from hkfast.io.results import check_result, make_result, model_of, positions_variable, settings_of
from hkfast.io.rows import each_record
from hkfast.model import Model
from hkfast.model.scales import equivalent_plain_model
from hkfast.model.validation import copy_positions
from hkfast.support.checks import FloatArray, check_positive
from hkfast.support.docstrings import documented
from hkfast.support.machine import require_memory
from hkfast.support.progress import progress_bar
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# A mean-field density is treated as a histogram of this many agents.
_MEAN_FIELD_AGENTS = 10**12
_MASS_TOLERANCE = 0.02
_FEWEST_CELLS_ACROSS_R, _MOST_WIDTHS_IN_A_CELL = 3, 2

# The attributes of the run that the tracks keep, beside the model's.
_KEPT = ("n", "dt", "seed", "method", "own_radii", "moving_radicals")


@documented
def track_clusters(result: "xr.Dataset", *, min_share: float = 0) -> "xr.Dataset":
    """Follow each cluster through a run, from its birth until it merges or dissolves.

    The clusters of each record are the peaks that `clusters` finds. They are linked from one record
    to the next by their members if the result has ``positions``. Otherwise they are found in the
    ``density``, and linked by their centres and shares. A cluster that is missed in a single record
    keeps its identity. When clusters merge, the largest lives on.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded "positions" or "density", a solution, a classic run with
        ``history=True``, or one run of an ensemble. It is read a few records at a time.
    min_share : float, default 0
        A cluster is left out while it has less than this share of the agents.

    Returns
    -------
    xarray.Dataset
        The clusters, numbered from 0 in order of birth. The first three variables are NaN while a
        cluster does not exist. For a classic run, ``step`` takes the place of ``time``.

        - ``center(time, cluster)``: the mean opinion, which lies in [0, L) on a periodic domain.
          Above one dimension it has a dimension ``axis``.
        - ``share(time, cluster)``: the fraction of all the agents that are members.
        - ``width(time, cluster)``: the standard deviation of the opinions along one axis.
        - ``birth(cluster)``: the time of the first record that has the cluster.
        - ``death(cluster)``: the time of the record after its last, or NaN if it is still alive.
        - ``merged_into(cluster)``: the number of the cluster that it joined, or -1 if it dissolved
          or is still alive.

    See Also
    --------
    clusters : Finds the clusters at one time.
    hkfast.plot.tracks : Draws the result.

    Examples
    --------
    >>> x0 = np.repeat([0.4, 0.52], [70, 30])
    >>> run = hk.simulate(hk.Model(0.1, 0.01), t=50, x0=x0, record="positions", seed=1)
    >>> tracks = hk.track_clusters(run)
    >>> tracks["share"][0].values, tracks["merged_into"].values
    (array([0.7, 0.3]), array([-1,  0]))
    """
    min_share = check_positive("min_share", min_share, or_zero=True, at_most=1)
    records, clock = _records_of(check_result(result))
    model, n = model_of(result), _number_of_agents(result)
    has_agents = records.name == "positions"
    points = records.size // records.sizes[clock] // (model.dim if has_agents else 1)
    require_memory(
        clusters_bytes(model, points), f"finding clusters of {points} points", "use fewer"
    )

    reach = equivalent_plain_model(model, n or _MEAN_FIELD_AGENTS).R
    linker, rows = Linker(model, reach, has_agents=has_agents), []
    with progress_bar(None, records.sizes[clock], "record") as report:
        for row, now, values in _recorded_states(result, model, records, clock):
            linker.add(
                _among_agents(now, values) if has_agents else _in_density(now, values, records, n)
            )
            rows.append(row)
            report(row + 1)
    variables = _as_variables(
        model, linker.tracks, clock, result[clock].to_numpy()[rows], min_share
    )
    if not has_agents:
        _warn_of_coarse_cells(_spacings(records, model).max(), reach, variables["width"][1])
    for name in result.data_vars.keys() & {"sigma", "radical_positions"}:  # from a schedule
        variables[str(name)] = result.variables[name].isel({clock: rows}).compute()
    attributes = {name: result.attrs[name] for name in _KEPT if name in result.attrs}
    if result.attrs["kind"] == "ensemble":
        attributes.pop("seed", None)
    attributes |= {"source": records.name, "min_share": min_share}
    return make_result("tracks", model, variables, attributes)


def _records_of(result: "xr.Dataset") -> tuple["xr.DataArray", str]:
    """The variable in which to look for clusters, and the name of its time dimension."""
    name = "positions" if "positions" in result else "density"
    if name not in result:
        raise ValueError(
            "this result holds neither positions nor a density; add one of them to `record`, or "
            "give `classic` history=True"
        )
    records = result[name]
    clock = "step" if "step" in records.dims else "time"
    if not records.sizes.get(clock) or np.any(np.diff(result[clock]) <= 0):
        raise ValueError(f"{name} must have records at increasing times; select them with a slice")
    dim = int(settings_of(result).get("dim", 1))
    own = AXES[:dim] if name == "density" else ("agent", "axis")[: 1 + (dim > 1)]
    if others := sorted(map(str, set(records.dims) - {clock, *own})):
        raise ValueError(f"this follows one run; choose it, as with result.isel({others[0]}=0)")
    if not set(own) <= set(records.dims) or records.sizes.get("axis", dim) != dim:
        raise ValueError(f"this result holds only some axes of its {name}; use the whole result")
    if result.attrs["kind"] == "ensemble":
        if records.isnull().all():
            raise ValueError("this run of the ensemble failed, or has not been made")
        # An ensemble has the agents and the cells of all its runs
        for dim_name in own:
            records = records.dropna(dim_name, how="all")
    return records, clock


def _number_of_agents(result: "xr.Dataset") -> int | None:
    n = float(result["cell_n"]) if "cell_n" in result else settings_of(result).get("n")
    return None if n is None else int(n)


def _recorded_states(
    result: "xr.Dataset", model: Model, records: "xr.DataArray", clock: str
) -> Iterator[tuple[int, Model, FloatArray]]:
    """Each record's row, the model at that time, and the values, with any padding left out."""
    is_scheduled = "sigma" in result.data_vars
    sigmas = result["sigma"].to_numpy() if is_scheduled else None
    for row, record in enumerate(each_record(records, clock)):
        values = record.transpose("agent", *AXES, ..., missing_dims="ignore").to_numpy()
        # An ensemble has NaN at the times that only its other runs have.
        if not np.isnan(values).all():
            now = model if sigmas is None else dataclasses.replace(model, sigma=float(sigmas[row]))
            yield row, now, values


def _among_agents(model: Model, values: FloatArray) -> ClusterAssignment:
    x = values.reshape(len(values), -1)
    return describe_peaks(model, copy_positions(model, "positions", x))


def _spacings(density: "xr.DataArray", model: Model) -> FloatArray:
    grids = [density[axis].to_numpy() for axis in AXES[: model.dim]]
    return np.array([np.ptp(grid) / max(len(grid) - 1, 1) for grid in grids])


def _in_density(
    model: Model, values: FloatArray, density: "xr.DataArray", n: int | None
) -> ClusterAssignment:
    grids = [density[axis].to_numpy() for axis in AXES[: model.dim]]
    spacings = _spacings(density, model)
    shares = np.maximum(values, 0) * spacings.prod()
    if not abs(shares.sum() - 1) <= _MASS_TOLERANCE:
        raise ValueError(
            f"the density has mass {shares.sum():.3g} on its grid, not 1; use the whole density of "
            "one run"
        )
    counts = np.rint(shares * (n or _MEAN_FIELD_AGENTS)).astype(np.intp)
    cells = np.nonzero(counts)
    x = np.column_stack([grid[index] for grid, index in zip(grids, cells, strict=True)])
    found = describe_peaks(model, x, counts[cells], float(spacings.prod() ** (1 / model.dim)))
    if n is None:  # a solution holds values at points, and not the means of cells
        return found
    # Sheppard's correction removes the variance that the cells of a histogram add.
    variances = np.maximum(found.widths**2 - np.mean(spacings**2) / 12, 0)
    return dataclasses.replace(found, widths=np.sqrt(variances))


def _warn_of_coarse_cells(cell: float, reach: float, widths: FloatArray) -> None:
    widths = widths[~np.isnan(widths)]
    if cell > reach / _FEWEST_CELLS_ACROSS_R:
        problem = "clusters may be missed or joined"
    elif len(widths) and cell > _MOST_WIDTHS_IN_A_CELL * np.median(widths):
        problem = "the clusters' widths are not resolved, and their centres may be half a cell off"
    else:
        return
    warn(
        f"the density's cells are {cell:.2g} wide, so {problem}; record the positions or more "
        "`bins`, or solve on a finer `grid`",
        AccuracyWarning,
    )


def _as_variables(
    model: Model, tracks: list[Track], clock: str, times: FloatArray, min_share: float
) -> dict[str, Any]:
    shown = {}
    for index, track in enumerate(tracks):
        values = np.array(track.values)
        if (is_large := values[:, 0] >= min_share).any():
            shown[index] = np.array(track.rows)[is_large], values[is_large]
    numbers = {index: k for k, index in enumerate(sorted(shown, key=lambda i: shown[i][0][0]))}
    shape = (len(times), len(numbers), 2 + model.dim)
    what = f"{len(numbers)} clusters at {len(times)} times"
    require_memory(8.0 * np.prod(shape), what, "raise min_share, or select fewer times")

    table, ends = np.full(shape, np.nan), np.append(times, np.nan)
    birth, death = np.empty((2, len(numbers)))
    merged_into = np.full(len(numbers), NONE)
    for index, number in numbers.items():
        rows, values = shown[index]
        table[rows, number] = values
        birth[number], death[number] = ends[rows[0]], ends[rows[-1] + 1]
        merged_into[number] = numbers.get(tracks[index].merged_into, NONE)
    dims = (clock, "cluster")
    return {
        "center": positions_variable(dims, table[..., 2:].copy(), model),
        "share": (dims, table[..., 0].copy()),
        "width": (dims, table[..., 1].copy()),
        "birth": ("cluster", birth),
        "death": ("cluster", death),
        "merged_into": ("cluster", merged_into),
        clock: (clock, times),
        "cluster": ("cluster", np.arange(len(numbers))),
    }
