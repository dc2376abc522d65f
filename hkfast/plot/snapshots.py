"""Pictures of the density at chosen times."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from hkfast.io.results import stored_model
from hkfast.io.rows import each_record
from hkfast.plot.common import (
    MAIN_COLOR,
    at_time,
    axes_or_new,
    marginal,
    mark_radicals,
    thinned,
    variable,
)
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.docstrings import documented
from hkfast.support.warnings import InputWarning, warn

_SMOOTH_POINTS = 512

# As a share of the peak, about a pixel.
_VISIBLE_RIPPLE = 2e-3


def _at(result: xr.Dataset, time: float | None, *kept: str) -> xr.DataArray:
    return marginal(at_time(result, time), *kept).isel(time=0)


def representative_times(result: xr.Dataset, count: int) -> FloatArray:
    """The first and last times, and others between them at equal amounts of change."""
    density = variable(thinned(result), "density")
    records = (record.to_numpy() for record in each_record(density))
    travelled = np.cumsum(
        [0, *(np.abs(after - before).sum() for before, after in pairwise(records))]
    )
    rows = np.searchsorted(travelled, np.linspace(0, travelled[-1], count)[:-1])
    return np.asarray(density["time"][np.unique([*rows, len(travelled) - 1])])


def _smoothed(values: FloatArray) -> FloatArray:
    """The Fourier series through a solution's values, unless they are too few to fix it."""
    amplitudes = np.abs(fourier.spectrum_of(values, 1))
    last_modes = amplitudes[-max(2, len(amplitudes) // 10) :]
    if 2 * last_modes.sum() > _VISIBLE_RIPPLE * values.max():
        return values
    return fourier.interpolated(values, _SMOOTH_POINTS)


def _draw_curve(ax: Axes, result: xr.Dataset, curve: xr.DataArray, **style: Any) -> None:
    model = stored_model(result)
    x, values = curve["x"].to_numpy(), curve.to_numpy()
    if model.boundary == "periodic" and x[0] == 0 and np.isclose(x[-1] + x[1], model.L):
        if result.attrs["kind"] == "solution" and curve["time"] > 0 and len(x) < _SMOOTH_POINTS:
            values = _smoothed(values)
        x, values = np.linspace(0, model.L, len(values) + 1), np.append(values, values[0])
    ax.plot(x, values, **style)
    ax.set(xlabel="opinion", ylabel="density")
    if model.boundary != "open":
        ax.set_xlim(0, model.L)


@documented
def profiles(
    result: xr.Dataset, *, ax: Axes | None = None, times: Sequence[float] | None = None
) -> Axes:
    """Draw the density against opinion, at a few times.

    Above one dimension, the density of the first opinion is drawn.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded its density, or a solution.
    <shared: ax>
    times : list of float, optional
        The records nearest to these times are drawn. By default six are chosen, with about the same
        amount of change between each and the next.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    density : Shows every time at once.

    Examples
    --------
    >>> solution = hk.solve(hk.Model(0.2, 0.05), 10, lambda x: np.exp(-20 * (x - 0.5) ** 2))
    >>> ax = hk.plot.profiles(solution, times=[0, 5, 10])
    """
    chosen = representative_times(result, 6) if times is None else np.atleast_1d(times)
    ax = axes_or_new(ax)
    for time, shade in zip(chosen, np.linspace(0.9, 0.1, len(chosen)), strict=True):
        curve = _at(result, time, "x")
        label = f"t = {float(curve['time']):g}"
        _draw_curve(ax, result, curve, color=colormaps["viridis"](shade), label=label)
    mark_radicals(result, ax, "x")
    ax.legend(frameon=False, fontsize="small")
    ax.set_ylim(bottom=0)
    return ax


@documented
def snapshot(result: xr.Dataset, *, ax: Axes | None = None, time: float | None = None) -> Axes:
    """Draw the density over the first two opinions, at one time.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded its density, or a solution, in two or more dimensions.
    <shared: ax>
    time : float, optional
        The record nearest to this time is drawn. The default is the last.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    animate : Shows every time in turn.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.2, 0.02, dim=2), t=50, n=200, bins=32, seed=1)
    >>> ax = hk.plot.snapshot(run)
    """
    if "y" not in variable(result, "density").dims:
        raise ValueError("a snapshot needs dim >= 2; draw a 1-D result with `profiles`")
    frame = _at(result, time, "x", "y").transpose("y", "x")
    ax = axes_or_new(ax)
    # From zero, or the faintest ripple would span every colour.
    norm = PowerNorm(0.5, vmin=0)
    mesh = ax.pcolormesh(frame["x"], frame["y"], frame, cmap="magma", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="density", shrink=0.8)
    mark_radicals(result, ax, "xy")
    ax.set(xlabel="opinion x", ylabel="opinion y", aspect=1)
    ax.set_title(f"t = {float(frame['time']):g}", fontsize="medium")
    return ax


def _initial_distance(result: xr.Dataset, solution: xr.Dataset) -> float:
    """The largest gap between the cumulative distributions of the two first records."""
    points, cumulative = np.linspace(0, stored_model(result).L, _SMOOTH_POINTS), []
    for each in (result, solution):
        density = _at(each, 0, "x")
        right_edges = density["x"] + float(density["x"][1] - density["x"][0]) / 2
        cumulative.append(np.interp(points, right_edges, density.cumsum() / density.sum()))
    return float(np.abs(cumulative[0] - cumulative[1]).max())


def _warn_if_unrelated(result: xr.Dataset, solution: xr.Dataset, t: float, solved: float) -> None:
    if abs(t - solved) > max(result.attrs.get("dt", 0), 0.01 * t):
        warn(
            f"the agents are drawn at t = {t:g}, but the solution's nearest record is at "
            f"t = {solved:g}; pass a `time` that both have, or solve to the same t",
            InputWarning,
        )
    elif result["time"][0] == solution["time"][0] == 0:
        # A Kolmogorov-Smirnov test at the level 1e-5, with room for the cells of both grids.
        cell_shares = (float(_at(r, 0, "x").max()) / r.sizes["x"] for r in (result, solution))
        allowed = 2.5 / result.attrs.get("n", np.inf) ** 0.5 + stored_model(result).L * sum(
            cell_shares
        )
        if _initial_distance(result, solution) > allowed:
            warn(
                "the agents and the solution did not begin from the same density, so they need "
                "not agree; give `simulate` and `solve` the same rho0",
                InputWarning,
            )


@documented
def comparison(
    result: xr.Dataset, solution: xr.Dataset, *, ax: Axes | None = None, time: float | None = None
) -> Axes:
    """Draw a simulation's histogram under the mean-field density at the same time.

    There is an `InputWarning` if the solution has no record at that time, or if the two did not
    begin from the same density.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation that recorded its density.
    solution : xarray.Dataset
        A solution of the same model.
    <shared: ax>
    time : float, optional
        The simulation's record nearest to this time is drawn. The default is its last.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    profiles : Draws either one alone.

    Examples
    --------
    >>> model, bump = hk.Model(0.2, 0.05), lambda x: np.exp(-20 * (x - 0.5) ** 2)
    >>> run = hk.simulate(model, t=10, n=2000, rho0=bump, seed=1)
    >>> ax = hk.plot.comparison(run, hk.solve(model, 10, bump))
    """
    bars = _at(result, time, "x")
    curve = _at(solution, float(bars["time"]), "x")
    if stored_model(result) != stored_model(solution):
        raise ValueError(
            f"the results have different models: {stored_model(result)} and "
            f"{stored_model(solution)}"
        )
    if "own_radii" in result.attrs:
        raise ValueError("cannot compare a run that has `radii` with the PDE, which has a single R")
    if "network_digest" in result.attrs:
        raise ValueError("cannot compare a run on a `network` with the PDE, which has none")
    _warn_if_unrelated(result, solution, float(bars["time"]), float(curve["time"]))
    half_cell = float(bars["x"][1] - bars["x"][0]) / 2
    edges = np.append(bars["x"] - half_cell, bars["x"][-1] + half_cell)
    ax = axes_or_new(ax)
    ax.stairs(bars, edges, fill=True, color="#b9cde2", label=f"agents, t = {float(bars['time']):g}")
    _draw_curve(
        ax, solution, curve, color=MAIN_COLOR, label=f"mean field, t = {float(curve['time']):g}"
    )
    ax.set_ylim(0, 1.2 * max(float(bars.max()), float(curve.max())))
    mark_radicals(result, ax, "x")
    ax.legend(frameon=False, loc="upper center", ncols=3)
    return ax
