"""Moments over an ensemble's replicas and records."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.analysis.histogram import AXES
from hkfast.analysis.moments import warn_of_averaging_on_a_circle
from hkfast.io.identity import checksums_match, extra_dimensions
from hkfast.io.results import OF_A_GRAPH, check_result, make_result
from hkfast.support.checks import FloatArray, check_choice, check_real
from hkfast.support.docstrings import documented
from hkfast.support.warnings import InputWarning, ResultWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# With one replica left out, those that remain must still show the spread between replicas.
_FEWEST_REPLICAS = {"mean": 2, "variance": 3, "binder": 3}


@documented
def statistics(
    result: "xr.Dataset", name: str = "Q", *, after: float | None = None
) -> "xr.Dataset":
    """Compute the mean, variance and related moments of a variable, with error bars.

    The moments are taken over all replicas and all records from time `after` on. The standard
    errors come from a jackknife over the replicas, since the records of one run are correlated. The
    error of the mean needs two replicas, and the others need three.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `ensemble`, or a single run.
    name : str, default "Q"
        The variable to analyse.
    after : float, optional
        The time from which records count. The default is the last half of each run.

    Returns
    -------
    xarray.Dataset
        The variables below, over the swept dimensions. Each has a standard error, such as
        ``mean_error``. They are NaN, with a warning, where a run stopped early or has no value.

        - ``mean`` and ``variance``. Write ``result["mean"]``, since ``result.mean`` is a method.
        - ``susceptibility``: n times the variance, if n is known.
        - ``binder``: the Binder cumulant, 1 - <v^4> / (3 <v^2>^2).

    See Also
    --------
    ensemble : Makes the runs.

    Examples
    --------
    >>> over = {"sigma": [0.05, 0.2]}
    >>> runs = hk.ensemble(hk.simulate, hk.Model(0.3), over=over, replicas=4, t=50, n=50, seed=1)
    >>> hk.statistics(runs)["mean"].values.round(1)
    array([1. , 0.6])
    """
    import xarray as xr

    if check_result(result).attrs["kind"] == "sweep":
        raise ValueError("a sweep keeps only each run's mean Q, and no variance; use `ensemble`")
    values = result[check_choice("name", name, list(map(str, result.data_vars)))].astype(float)
    counted = xr.ones_like(values, bool) & (result.get("done", 1) == 1)
    counted = counted & ~_repeated_runs(result)
    if "time" in values.dims:
        values, counted, after = _window(result, values, counted, after)
    elif after is not None:
        raise ValueError(f"`after` needs a series over time, but {name} has no time; leave it out")
    if name == "mean":
        warn_of_averaging_on_a_circle(result, values.where(counted))
    missing = [dim for dim in ("replica", "time") if dim not in values.dims]
    values, counted = (
        array.drop_vars(missing, errors="ignore").expand_dims(missing)
        for array in (values, counted)
    )
    values = values.transpose(..., "replica", "time")
    with np.errstate(all="ignore"):
        found = _jackknife(values.to_numpy(), counted.transpose(*values.dims).to_numpy())
    if "done" in result and (undone := int((result["done"] == 0).sum())):
        warn(
            f"{undone} runs failed or are not done, and are left out; that may bias {name}",
            ResultWarning,
        )
    if np.isnan(found["mean"]).any():
        warn(
            f"statistics of {name} are NaN where runs stopped early, never met `until`, or lack it",
            ResultWarning,
        )

    frame = values.isel(replica=0, time=0, drop=True)
    arrays = {key: frame.copy(data=array).drop_attrs() for key, array in found.items()}
    own = ["kind", "format", "version", "arguments", "code", "layout"]
    if (n := _number_of_agents(result)) is not None:
        arrays |= {f"susceptibility{end}": arrays[f"variance{end}"] * n for end in ("", "_error")}
        own += [] if np.all(n == result.attrs.get("n")) else ["n"]
    attributes = {key: value for key, value in result.attrs.items() if key not in own}
    attributes |= {"variable": name} | ({} if after is None else {"after": after})
    return make_result("statistics", None, arrays, attributes)


def _window(result: "xr.Dataset", values: Any, counted: Any, after: float | None) -> Any:
    """Restricts the statistics to the records from time `after` on."""
    # Parameter points that record at other times leave gaps in all of this point's replicas.
    recorded = values.notnull().any("replica") if "replica" in values.dims else values.notnull()
    end = values["time"].where(recorded).max("time")
    if after is not None and (after := check_real("after", after)) > values["time"].max():
        raise ValueError(f"after = {after:g} is beyond the last record")
    counted = counted & recorded & (values["time"] >= (end / 2 if after is None else after))
    # The runs that are left would not be a fair sample.
    return values.where(~_stopped_early(result, values)), counted, after


def _stopped_early(result: "xr.Dataset", values: "xr.DataArray") -> Any:
    if "stop_time" in result:
        return result["stop_time"].notnull()
    run = result.attrs
    if "until" not in run and '"until"' not in run.get("arguments", ""):
        return np.False_
    # The variable was dropped, or left out by a release before 0.3.
    if "t_limit" in run:
        return np.bool_(run["t"] < run["t_limit"])
    t, dt = (result.coords.get(k, run.get(k, usual)) for k, usual in (("t", np.inf), ("dt", 1)))
    last = values["time"].where(values.notnull()).max("time")
    return last < np.minimum(t - dt / 2, values["time"].max())


def _repeated_runs(result: "xr.Dataset") -> Any:
    """Marks each replica that has the seed of an earlier one, as after joining overlapping sets."""
    if "cell_seed" not in result or "replica" not in result["cell_seed"].dims:
        return np.False_
    seeds = result["cell_seed"].transpose(..., "replica")
    # A run that is not done must not hide a finished one with its seed.
    done = (seeds.notnull() & (result.get("done", 1) == 1)).transpose(*seeds.dims).to_numpy()
    keys = np.where(done, seeds, -1 - np.arange(seeds.sizes["replica"]))
    order = np.argsort(keys, kind="stable")
    is_repeat = np.zeros(keys.shape, bool)
    same_as_previous = np.diff(np.take_along_axis(keys, order, -1)) == 0
    np.put_along_axis(is_repeat, order[..., 1:], same_as_previous, -1)
    if count := int(is_repeat.sum()):
        warn(
            f"{count} runs have the same cell_seed as another, so they are not independent and "
            "are left out; give each ensemble that you combine its own seed",
            InputWarning,
        )
    return seeds.variable.copy(data=is_repeat)


def _number_of_agents(result: "xr.Dataset") -> Any:
    """For each parameter point. The attribute `n` is the first member's in a combined result."""
    if "cell_n" in result:
        n = result["cell_n"].drop_attrs()
        if "n" in result.coords:  # combined with an ensemble over n
            n = n.fillna(result["n"])
    elif "n" in result.coords:
        n = result["n"]
    elif "n" not in result.attrs or _is_surely_one_size(result):
        return result.attrs.get("n")
    else:
        n = result.get("done", next(iter(result.values())).count()) * np.nan
    if n.isnull().any():
        warn(
            "the susceptibility is NaN where the number of agents is not known, since this result "
            "combines several others; give it with result.assign_coords(n=...)",
            ResultWarning,
        )
    if "replica" not in n.dims:
        return n.drop_vars("replica", errors="ignore")
    if (n.min("replica") < n.max("replica")).any():
        raise ValueError(
            "these replicas have different numbers of agents, so they cannot be pooled; combine "
            "the results along a new dimension instead"
        )
    return n.max("replica", skipna=False)


def _is_surely_one_size(result: "xr.Dataset") -> bool:
    """For a result that does not record each run's n, as single runs and old ensembles do not."""
    run = result.attrs
    if run["kind"] == "ensemble":
        swept = {name for name, _ in json.loads(run["arguments"])["over"]}
        labels = {*result.get("done", result).dims, *result.coords} - {"replica", "time"}
        return {
            k for k in labels if not str(k).endswith("_data") and not OF_A_GRAPH.fullmatch(str(k))
        } <= swept | set(AXES)
    if "agent" in result.dims and result.sizes["agent"] == run["n"]:
        return True
    return not extra_dimensions(result) and checksums_match(result) is not False


def _jackknife(values: FloatArray, counted: Any) -> dict[str, FloatArray]:
    """The moments and their jackknife errors. The last two axes are replicas and records."""
    weights = counted.sum(axis=-1)
    # A power of two, so that fourth powers neither overflow nor vanish.
    largest = np.abs(np.where(counted, values, 0)).max((-2, -1), keepdims=True)
    values = values / (scale := np.ldexp(1.0, np.frexp(largest)[1]))
    units = {"mean": scale[..., 0, 0], "variance": scale[..., 0, 0] ** 2, "binder": 1}
    # Sums about the mean stay accurate when the variance is tiny, as it is for huge n.
    centre = (np.where(counted, values, 0).sum((-2, -1)) / weights.sum(-1))[..., None]
    offsets = np.where(counted, values - centre[..., None], 0)
    sums = np.stack([weights, *((offsets**power).sum(axis=-1) for power in range(1, 5))])

    def moments(sums: FloatArray) -> dict[str, FloatArray]:
        m1, m2, m3, m4 = sums[1:] / sums[0]
        square = centre**2 + 2 * centre * m1 + m2
        # <v^4> - <v^2>^2, with the large terms cancelled by hand.
        spread = 4 * centre**2 * (m2 - m1**2) + 4 * centre * (m3 - m1 * m2) + m4 - m2**2
        return {"mean": m1, "variance": m2 - m1**2, "binder": -spread / square**2 / 3}

    total = sums.sum(axis=-1, keepdims=True)
    present = weights > 0
    count, found, without_one = present.sum(axis=-1), {}, moments(total - sums)
    bases = {"mean": centre, "variance": 0, "binder": 2 / 3}
    for name, estimate in moments(total).items():
        others = np.where(present, without_one[name], 0)
        squares = np.where(
            present, (others - others.sum(-1, keepdims=True) / count[..., None]) ** 2, 0
        )
        found[name] = units[name] * (bases[name] + estimate)[..., 0]
        found[f"{name}_error"] = units[name] * np.where(
            count >= _FEWEST_REPLICAS[name], np.sqrt(squares.sum(-1) * (count - 1) / count), np.nan
        )
    return found
