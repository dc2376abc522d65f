"""The picture of a sweep."""

import contextlib

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hkfast import theory
from hkfast.io.results import check_kind
from hkfast.model import Model
from hkfast.model.attributes import rule_from, variants_from
from hkfast.plot.common import GUIDE_COLOR, MAIN_COLOR, axes_or_new
from hkfast.plot.theory import LINE_STYLES, phase_boundaries
from hkfast.support.checks import FloatArray
from hkfast.support.docstrings import documented
from hkfast.theory.continuation import StateNotFoundError

_SMALLEST_RADIUS_DRAWN = 0.01
_BOUNDARY_COLOR = "#e8313d"


def _edges(centres: FloatArray) -> FloatArray:
    middles = (centres[1:] + centres[:-1]) / 2
    ends = np.clip([2 * centres[0] - middles[0], 2 * centres[-1] - middles[-1]], 0, None)
    return np.concatenate([ends[:1], middles, ends[1:]])


def _exact_lines(result: xr.Dataset, radii: FloatArray) -> xr.Dataset | None:
    run = result.attrs
    radii = radii[(radii >= _SMALLEST_RADIUS_DRAWN * run["L"]) & (radii <= run["L"] / 2)]
    variants = variants_from(run)
    if run["boundary"] != "periodic" or len(radii) == 0 or variants["radicals"] or rule_from(run):
        return None
    if run["dim"] == 1 and variants["normalization"] == "global":
        with contextlib.suppress(StateNotFoundError):
            lines = theory.phase_boundaries(radii, L=run["L"], kernel=variants["kernel"])
            return lines.drop_vars("mode", errors="ignore")
    models = [Model(R, dim=run["dim"], L=run["L"], **variants) for R in radii]
    return xr.Dataset({"spinodal": ("R", list(map(theory.critical_sigma, models)))}, {"R": radii})


def _draw_cut(result: xr.Dataset, q: xr.DataArray, ax: Axes) -> None:
    along, fixed = ("sigma", "R") if q.sizes["R"] == 1 else ("R", "sigma")
    names = {"R": "R", "sigma": "σ"}
    values = q.squeeze(fixed)
    ax.plot(q[along], values, ".", color=MAIN_COLOR, alpha=0.4)
    ax.plot(
        q[along],
        values.mean("replica"),
        color=MAIN_COLOR,
        label=f"{names[fixed]} = {q[fixed].item():g}",
    )
    if along == "sigma" and (lines := _exact_lines(result, q["R"].to_numpy())):
        for name in map(str, lines.data_vars):
            ax.axvline(
                lines[name].item(), color=GUIDE_COLOR, linestyle=LINE_STYLES[name], label=name
            )
    ax.set(xlabel=names[along], ylabel="order parameter Q", ylim=(0, 1.03))
    ax.legend(frameon=False)


@documented
def phase_diagram(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a sweep's Q over R and sigma, with the mean-field phase boundaries.

    Q is averaged over the replicas, and runs that are not done are left blank. A sweep along one
    parameter is drawn as a curve. Under local normalization only the spinodal is drawn, and with
    radicals no boundary is.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `hkfast.sweep`.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    phase_boundaries : Draws the boundaries alone.

    Examples
    --------
    >>> phases = hk.sweep(0.3, [0.05, 0.1, 0.15, 0.2], n=50, t=50, seed=1)
    >>> ax = hk.plot.phase_diagram(phases)
    """
    q = check_kind(result, "sweep")["Q"]
    # A selection or a mean may have taken any of these away.
    q = q.expand_dims([name for name in ("R", "sigma", "replica") if name not in q.dims])
    if averaged := {"R", "sigma"} - q.coords.keys():
        raise ValueError(f"this sweep no longer has its values of {averaged.pop()}")
    q = q.transpose("R", "sigma", "replica").sortby(["R", "sigma"])
    ax = axes_or_new(ax)
    if min(q.sizes["R"], q.sizes["sigma"]) == 1:
        _draw_cut(result, q, ax)
        return ax

    radii, sigmas = _edges(q["R"].to_numpy()), _edges(q["sigma"].to_numpy())
    shown = q.mean("replica").transpose("sigma", "R")
    mesh = ax.pcolormesh(radii, sigmas, shown, cmap="viridis", vmin=0, vmax=1, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="order parameter Q", pad=0.015)
    if lines := _exact_lines(result, np.linspace(float(q["R"][0]), float(q["R"][-1]), 30)):
        if "fold" in lines:
            phase_boundaries(lines, ax=ax, color=_BOUNDARY_COLOR)
        else:
            ax.plot(lines["R"], lines["spinodal"], "--", color=_BOUNDARY_COLOR, label="spinodal")
        ax.legend(loc="upper left", framealpha=0.9)
    ax.set(xlabel="R", ylabel="σ", xlim=radii[[0, -1]], ylim=sigmas[[0, -1]])
    return ax
