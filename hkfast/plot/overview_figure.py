"""`overview`, which draws everything that a result holds on one figure."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hkfast.io.results import BOOKKEEPING, check_result, settings_of, stored_model
from hkfast.model.attributes import describe_variants
from hkfast.plot.cluster_tracks import tracks
from hkfast.plot.common import MAIN_COLOR, label_of, literal, mark_radicals, new_figure
from hkfast.plot.ensemble_bands import draw_bands
from hkfast.plot.snapshots import profiles, representative_times, snapshot
from hkfast.plot.sweep import phase_diagram
from hkfast.plot.theory import bifurcation, phase_boundaries
from hkfast.plot.time_series import (
    cluster_count,
    density,
    free_energy,
    order_parameter,
    other_series,
    paths,
)
from hkfast.support.docstrings import documented

_Panel = Callable[..., Axes]

# What is drawn against time, and how tall.
_TIME_PANELS: dict[str, tuple[_Panel, float]] = {
    "positions": (paths, 2.6),
    "density": (density, 2.6),
    "Q": (order_parameter, 1.8),
    "clusters": (cluster_count, 1.4),
    "components": (cluster_count, 1.4),
    "free_energy": (free_energy, 1.4),
}


def _draw_profile(result: xr.Dataset, ax: Axes) -> None:
    ax.plot(result["x"], result["density"], color=MAIN_COLOR)
    ax.set(xlabel="opinion", ylabel="density", ylim=0)
    mark_radicals(result, ax, "x")


def _draw_clusters(result: xr.Dataset, ax: Axes) -> None:
    centers, members = result["center"].to_numpy(), result["members"].to_numpy()
    if centers.ndim == 1:
        ax.vlines(centers, 0, members, color=MAIN_COLOR, linewidth=2)
        ax.set(xlabel="opinion", ylabel="agents in the cluster", ylim=0)
    else:
        ax.scatter(
            centers[:, 0],
            centers[:, 1],
            4 + 200 * members / members.max(initial=1),
            MAIN_COLOR,
            linewidths=0,
        )
        ax.set(xlabel="opinion x", ylabel="opinion y", aspect=1)
        if result.attrs["boundary"] != "open":
            ax.set_ylim(0, result.attrs["L"])
    mark_radicals(result, ax, "x" if centers.ndim == 1 else "xy")
    if result.attrs["boundary"] != "open":
        ax.set_xlim(0, result.attrs["L"])


# Results that are one picture.
_SINGLE_PANELS: dict[str, Callable[..., object]] = {
    "phase boundaries": phase_boundaries,
    "steady branch": bifurcation,
    "sweep": phase_diagram,
    "profile": _draw_profile,
    "clusters": _draw_clusters,
    "classic": _draw_clusters,
    "tracks": tracks,
}

_WITHOUT_OVERVIEW = {
    "statistics": "pass the ensemble itself, not the output of hk.statistics",
    "checkpoint": "repeat the call that made it, and plot the result",
    "figure": "use `hkfast reproduce` to draw it",
}


def title_of(result: xr.Dataset) -> str:
    variants = describe_variants(settings_of(check_result(result)))
    return literal(_parameters(result) + (f"\n{variants}" if variants else ""))


def _parameters(result: xr.Dataset) -> str:
    run = result.attrs
    if run["kind"] == "sweep":
        unfinished = "" if run["complete"] else "INCOMPLETE:  "
        steps = f",  {run['scheme'].title()},  dt = {run['dt']:g}" if "scheme" in run else ""
        return f"{unfinished}{run['n']:,} agents from {run['start']},  t = {run['t']:g}{steps}"
    if run["kind"] == "ensemble":
        fixed = [name for name in ("n", "R", "sigma", "dt") if name in run and name not in result]
        parts = [f"Ensemble of {run['run']}", *(f"{label_of(k)} = {run[k]:g}" for k in fixed)]
        return "INCOMPLETE:  " * (not run["complete"]) + ",  ".join(parts)
    if "sigma" not in run:
        return ",  ".join(
            [run["kind"].capitalize(), *(f"{k} = {run[k]:g}" for k in "RL" if k in run)]
        )
    model = stored_model(result)
    parts = [f"{run['n']:,} agents" if "n" in run else "Mean field", f"R = {model.R:g}"]
    parts += [
        "σ scheduled" if "sigma" in result.data_vars else f"σ = {model.sigma:g}",
        model.boundary,
    ]
    parts += ["lattice"] if run.get("method") == "lattice" else []
    parts += [f"dt = {run['dt']:g}"] if "dt" in run and model.rule == "sde" else []
    parts += ["frozen" if run["frozen"] else "not frozen"] if "frozen" in run else []
    parts += [f"seed {run['seed']}"] if "seed" in run else []
    return "INCOMPLETE:  " * (not run.get("complete", 1)) + ",  ".join(parts)


def _draw_states(result: xr.Dataset, area: SubFigure) -> None:
    """The density at a few times, or failing that the agents at the end."""
    if "density" not in result:
        if "counts" not in result and "final" not in result:
            raise ValueError("this result has no density and no final state to draw")
        ax = area.subplots()
        if "counts" in result:
            counts = result["counts"].to_numpy().reshape(result.sizes["node"], -1).sum(axis=1)
            spacing = result.attrs["L"] / len(counts)
            ax.bar(result["node"], counts / counts.sum() / spacing, spacing, color=MAIN_COLOR)
        else:
            first = result["final"].to_numpy().reshape(result.sizes["agent"], -1)[:, 0]
            ax.hist(first, bins=100, density=True, color=MAIN_COLOR)
        ax.set(xlabel="final opinion", ylabel="density")
        mark_radicals(result, ax, "x")
    elif "y" in result.dims:
        times = representative_times(result, 3)
        for time, ax in zip(times, area.subplots(1, len(times), squeeze=False)[0], strict=True):
            snapshot(result, ax=ax, time=time).label_outer()
    else:
        profiles(result, ax=area.subplots())


def _other_series(result: xr.Dataset, dims: set[object]) -> list[tuple[_Panel, float]]:
    names = [
        name
        for name, values in result.items()
        if set(values.dims) - {"axis"} == dims | {"time"} and name not in _TIME_PANELS
        if name == "mean" or "axis" not in values.dims
    ]
    return [(functools.partial(other_series, name=str(name)), 1.4) for name in names]


def _draw_scalar(result: xr.Dataset, name: str, *, ax: Axes) -> Axes:
    if swept := [str(dim) for dim in result[name].dims if dim != "replica"]:
        draw_bands(result, name, swept[0], ax, marker="o", markersize=3)
        ax.set(xlabel=label_of(swept[0]), ylabel=label_of(name))
    else:
        values = result[name].to_numpy().ravel()
        ax.hist(values[~np.isnan(values)], "sturges", color=MAIN_COLOR)
        lacking = int(np.isnan(values).sum())
        note = f" ({lacking} runs have none)" if lacking else ""
        ax.set(xlabel=label_of(name) + note, ylabel="runs")
    return ax


def _ensemble_overview(result: xr.Dataset) -> Figure:
    cells = set(result["done"].dims)
    over_time = [n for n in _TIME_PANELS if n in result and set(result[n].dims) == cells | {"time"}]
    panels = list(dict.fromkeys(_TIME_PANELS[name][0] for name in over_time))
    panels += [draw for draw, _ in _other_series(result, set(cells))]
    scalars = [n for n in result if set(result[n].dims) == cells and n not in BOOKKEEPING]
    panels += [functools.partial(_draw_scalar, name=str(name)) for name in scalars]
    if not panels:
        raise ValueError("this ensemble has no number or series to draw; choose one of its runs")
    figure = new_figure(8, 0.5 + 2.6 * len(panels))
    figure.suptitle(title_of(result), fontsize="medium")
    for draw, ax in zip(panels, figure.subplots(len(panels), squeeze=False)[:, 0], strict=True):
        draw(result, ax=ax)
    return figure


@documented
def overview(result: xr.Dataset) -> Figure:
    """Draw everything that a result holds, with one panel for each variable.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation, solution, classic run, ensemble or sweep; or a result of `hkfast.clusters`,
        `hkfast.track_clusters` or `hkfast.theory`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, whose title gives the parameters.

    See Also
    --------
    animate : Shows a run as a moving picture.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=100, n=100, seed=1)
    >>> figure = hk.plot.overview(run)
    """
    if (kind := check_result(result).attrs["kind"]) == "ensemble":
        return _ensemble_overview(result)
    if kind not in {"simulation", "solution", *_SINGLE_PANELS}:
        advice = _WITHOUT_OVERVIEW.get(kind, "plot its variables with xarray or Matplotlib")
        raise ValueError(f"cannot draw an overview of a result of kind {kind!r}; {advice}")
    title = title_of(result)
    has_paths = "positions" in result and "axis" not in result.dims
    if not has_paths and (single := _SINGLE_PANELS.get(result.attrs["kind"])):
        figure = new_figure(7, 4.5)
        figure.suptitle(title, fontsize="medium")
        single(result, ax=figure.add_subplot())
        return figure

    flat = "y" in result.dims
    names = [name for name in _TIME_PANELS if name in result and result[name].ndim > 0]
    names = [name for name in names if not (flat and name == "density")]
    panels = list(dict.fromkeys(_TIME_PANELS[name] for name in names))
    panels += _other_series(result, set())
    heights = [height for _, height in panels]
    shows_states = flat or result.attrs["kind"] == "solution" or not panels
    parts = [2.6] * shows_states + [sum(heights)] * bool(panels)

    figure = new_figure(9.5 if flat else 8, sum(parts) + 0.5)
    figure.suptitle(title, fontsize="medium")
    areas = figure.subfigures(len(parts), squeeze=False, height_ratios=parts)[:, 0]
    if shows_states:
        _draw_states(result, areas[0])
    if panels:
        axes = areas[-1].subplots(len(panels), squeeze=False, sharex=True, height_ratios=heights)
        for (draw, _), ax in zip(panels, axes[:, 0], strict=True):
            draw(result, ax=ax).label_outer()
    return figure
