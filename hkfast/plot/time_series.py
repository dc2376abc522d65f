"""Plots against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from hkfast.analysis.moments import warn_of_averaging_on_a_circle
from hkfast.analysis.uniform import uniform_reference
from hkfast.io.results import check_result, stored_model
from hkfast.plot.common import (
    ACCENT_COLOR,
    GUIDE_COLOR,
    MAIN_COLOR,
    axes_or_new,
    label_of,
    marginal,
    mark_radicals,
    thinned,
    variable,
)
from hkfast.plot.ensemble_bands import draw_bands, is_ensemble
from hkfast.support.checks import FloatArray, check_count
from hkfast.support.docstrings import documented


def _label_time(ax: Axes, time: FloatArray, ylabel: str) -> None:
    ax.set(xlabel="time", ylabel=ylabel)
    if len(time) > 1:
        ax.set_xlim(time[0], time[-1])


def _cut_at_seam(time: FloatArray, x: FloatArray, L: float) -> tuple[FloatArray, FloatArray]:
    """Breaks a path where it crosses the periodic boundary, and extends each part to the edge."""
    at = np.flatnonzero(np.abs(np.diff(x)) > L / 2)
    exit_edge = np.where(x[at] > x[at + 1], L, 0.0)
    before, after = np.abs(exit_edge - x[at]), np.abs(L - exit_edge - x[at + 1])
    share = np.divide(before, before + after, out=np.zeros(len(at)), where=before > 0)
    crossing = time[at] + share * (time[at + 1] - time[at])
    edges = np.column_stack([exit_edge, np.full(len(at), np.nan), L - exit_edge])
    slots = np.repeat(at + 1, 3)
    return np.insert(time, slots, np.repeat(crossing, 3)), np.insert(x, slots, edges.ravel())


@documented
def paths(result: xr.Dataset, *, ax: Axes | None = None, max_agents: int = 300) -> Axes:
    """Draw each agent's opinion against time.

    Above one dimension, the first opinion is drawn.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded "positions", or a classic run with ``history=True``.
    <shared: ax>
    max_agents : int, default 300
        If there are more agents, a random sample of this many is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    density : Suits many agents better.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=100, n=100, record="positions", seed=1)
    >>> ax = hk.plot.paths(run)
    """
    recorded = variable(result := thinned(result), "positions")
    clock = "step" if "step" in recorded.dims else "time"
    model, time, n = (
        stored_model(result),
        result[clock].to_numpy().astype(float),
        result.sizes["agent"],
    )
    shown = min(n, check_count("max_agents", max_agents))
    ax = axes_or_new(ax)
    opacity = float(np.clip(4 / np.sqrt(shown), 0.15, 1))
    sample = np.sort(np.random.default_rng(0).choice(n, shown, replace=False))
    positions = recorded.isel(agent=sample, axis=0, missing_dims="ignore").compute()
    for x in positions.transpose("agent", clock).to_numpy():
        line = _cut_at_seam(time, x, model.L) if model.boundary == "periodic" else (time, x)
        ax.plot(
            *line, color=MAIN_COLOR, linewidth=0.5, alpha=opacity, marker="." * (len(time) == 1)
        )
    label = "opinion" if model.dim == 1 else "opinion x"
    _label_time(ax, time, label if shown == n else f"{label} ({shown} of {n:,} agents)")
    ax.set_xlabel(clock)
    mark_radicals(result, ax, "ty")
    if model.boundary != "open":
        ax.set_ylim(0, model.L)
    return ax


@documented
def density(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the density as a colour map over time and opinion.

    The colours follow a square-root scale, which shows the faint background beside the clusters.
    Above one dimension, the density of the first opinion is drawn.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded its density, or a solution.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    profiles : Draws the density as curves, at a few times.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=100, n=100, seed=1)
    >>> ax = hk.plot.density(run)
    """
    values = marginal(result := thinned(result), "x").transpose("x", "time").to_numpy()
    model, time, x = stored_model(result), result["time"].to_numpy(), result["x"].to_numpy()
    ax = axes_or_new(ax)
    if model.boundary == "periodic" and x[0] == 0 and np.isclose(x[-1] + x[1], model.L):
        # The cell round 0 shows at both edges.
        x, values = np.append(x, model.L), np.vstack([values, values[:1]])
    middles = (time[1:] + time[:-1]) / 2
    time_edges = (
        np.r_[time[0], middles, time[-1]] if len(time) > 1 else np.r_[time - 0.5, time + 0.5]
    )
    half_cell = (x[1] - x[0]) / 2
    # A square-root scale shows the faint background beside the clusters. The first tenth of the run
    # does not set the scale, since it may hold a point mass.
    top = values.max(axis=0)[len(time) // 10 :].max()
    mesh = ax.pcolormesh(
        time_edges,
        np.append(x - half_cell, x[-1] + half_cell),
        np.maximum(values, 0),
        cmap="magma",
        norm=PowerNorm(0.5, 0, top),
        rasterized=True,
    )
    extend = "max" if values.max() > top else "neither"
    ax.figure.colorbar(mesh, ax=ax, label="density", pad=0.015, extend=extend)
    _label_time(ax, time, "opinion")
    mark_radicals(result, ax, "ty")
    if model.boundary == "open":
        visited = x[values.any(axis=1)]
        ax.set_ylim(visited[0] - 10 * half_cell, visited[-1] + 10 * half_cell)
    else:
        ax.set_ylim(0, model.L)
    return ax


def _draw_series(result: xr.Dataset, name: str, ax: Axes, label: str = "", **style: Any) -> None:
    values = variable(result, name, of_many=True)
    if is_ensemble(values):
        draw_bands(result, name, "time", ax, label, linestyle="--" if name == "components" else "-")
    else:
        values = values.dropna("time")
        ax.plot(values["time"], values, marker="." * (len(values) == 1), label=label, **style)


@documented
def order_parameter(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the order parameter Q against time.

    A dashed line marks the value for uniform opinions. An ensemble is drawn as its mean, in a band
    of one standard deviation, for each parameter point.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation, a solution or an ensemble that has ``Q``.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    hkfast.order_parameter : Computes Q for given opinions.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=100, n=100, seed=1)
    >>> ax = hk.plot.order_parameter(run)
    """
    variable(result, "Q", of_many=True)
    _draw_series(result, "Q", ax := axes_or_new(ax), color=MAIN_COLOR)
    if result.attrs["kind"] != "ensemble" and (uniform := uniform_reference(result)) is not None:
        label = f"uniform: {uniform:.3g}"
        ax.axhline(uniform, color=GUIDE_COLOR, linestyle="--", linewidth=1, label=label)
        ax.legend(frameon=False)
    ax.set_ylim(0, 1.03)
    _label_time(ax, result["time"].to_numpy(), "order parameter Q")
    return ax


@documented
def free_energy(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the free energy against time.

    Parameters
    ----------
    result : xarray.Dataset
        A solution, or an ensemble of solutions.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    hkfast.free_energy : Computes it for a given density.

    Examples
    --------
    >>> solution = hk.solve(hk.Model(0.2, 0.05), 10, lambda x: np.exp(-20 * (x - 0.5) ** 2))
    >>> ax = hk.plot.free_energy(solution)
    """
    if check_result(result).attrs.get("normalization") == "local":
        raise ValueError("a model with normalization='local' has no free energy")
    variable(result, "free_energy", of_many=True)
    _draw_series(result, "free_energy", ax := axes_or_new(ax), color=MAIN_COLOR)
    _label_time(ax, result["time"].to_numpy(), "free energy")
    return ax


@documented
def cluster_count(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the number of clusters against time.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation or an ensemble that recorded "clusters", "components" or both.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    hkfast.clusters : Defines the two counts.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=100, n=100, record="clusters", seed=1)
    >>> ax = hk.plot.cluster_count(run)
    """
    colors = {"clusters": MAIN_COLOR, "components": ACCENT_COLOR}
    names = [name for name in colors if name in check_result(result)] or ["clusters"]
    counts = [variable(result, name, of_many=True) for name in names]
    ax = axes_or_new(ax)
    for name in names:
        label = name if len(names) > 1 or not is_ensemble(counts[0]) else ""
        _draw_series(result, name, ax, label, color=colors[name], drawstyle="steps-mid")
    if len(names) > 1 and not is_ensemble(counts[0]):
        ax.legend(frameon=False, ncols=2)
    ax.set_ylim(-0.3, max(float(count.max()) for count in counts) + 0.7)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _label_time(ax, result["time"].to_numpy(), names[0])
    return ax


def _draw_mean(result: xr.Dataset, ax: Axes) -> None:
    """The mean opinion may cross the periodic boundary, and has a value for each axis."""
    means = variable(result, "mean", of_many=True).compute()
    if is_ensemble(means.isel(axis=0, missing_dims="ignore")):
        warn_of_averaging_on_a_circle(result, means)
        draw_bands(result, "mean", "time", ax)
        return
    model, time = stored_model(result), result["time"].to_numpy()
    for axis, x in enumerate(means.transpose(..., "time").to_numpy().reshape(-1, len(time))):
        is_on_circle = model.boundary == "periodic" and np.all((x >= 0) & (x <= model.L))
        line = _cut_at_seam(time, x, model.L) if is_on_circle else (time, x)
        ax.plot(*line, marker="." * (len(time) == 1), label=f"axis {axis}")
    if means.ndim > 1:
        ax.legend(frameon=False, ncols=3, fontsize="small")


def other_series(result: xr.Dataset, name: str, *, ax: Axes) -> Axes:
    if name == "mean":
        _draw_mean(result, ax)
    else:
        _draw_series(result, name, ax, color=MAIN_COLOR)
    _label_time(ax, result["time"].to_numpy(), label_of(name))
    return ax
