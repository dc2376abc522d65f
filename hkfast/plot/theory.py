"""Pictures of the theory."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hkfast import theory
from hkfast.io.results import check_kind
from hkfast.model import Model, check_model, formulas, require_fields, scales
from hkfast.plot.common import ACCENT_COLOR, GUIDE_COLOR, MAIN_COLOR, axes_or_new
from hkfast.support.docstrings import documented
from hkfast.theory.discrete_rules import check_rule

LINE_STYLES = {"spinodal": "--", "coexistence": "-", "fold": ":"}
_MOST_MARKED_MODES = 150


@documented
def growth_rates(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw the growth rate of a small wave on the uniform density, against its mode number.

    Dots mark the modes that fit along one axis of the periodic domain.

    Parameters
    ----------
    <shared: model, ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    hkfast.theory.growth_rate : Computes these rates.

    Examples
    --------
    >>> ax = hk.plot.growth_rates(hk.Model(0.1, 0.02))
    """
    if check_model(model).rule == "sde":
        require_fields(model, "growth_rates", boundary="periodic", radicals=None)
    else:
        check_rule(model, "growth_rates")
    last = 1.1 * model.L / scales.feature_length(model)
    ax = axes_or_new(ax)
    ax.axhline(0, color=GUIDE_COLOR, linewidth=0.8)
    k = np.linspace(1e-6 * last, last, 400)  # free jumps damp every mode except 0 itself
    rates = formulas.growth_rate(model, 2 * np.pi * k / model.L)
    ax.plot(k, rates, color=MAIN_COLOR)
    if last <= _MOST_MARKED_MODES:
        modes = np.arange(1, int(last) + 1)
        at_modes = formulas.growth_rate(model, 2 * np.pi * modes / model.L)
        ax.scatter(modes, at_modes, 22, np.where(at_modes > 0, ACCENT_COLOR, MAIN_COLOR), zorder=3)
    if rates.max() > 0:
        ax.set_ylim(max(rates.min(), -2 * rates.max()), 1.3 * rates.max())
    ax.set(xlabel="mode number |k|", ylabel="growth rate", xlim=(0, last))
    return ax


@documented
def phase_boundaries(
    result: xr.Dataset, *, ax: Axes | None = None, color: str = MAIN_COLOR
) -> Axes:
    """Draw the spinodal, coexistence and fold lines in the plane of R and sigma.

    For the plain model, the tricritical point is marked if it is in range.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `hkfast.theory.phase_boundaries`.
    <shared: ax>
    color : str, optional
        The colour of the lines.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    phase_diagram : Draws them over a sweep.

    Examples
    --------
    >>> ax = hk.plot.phase_boundaries(hk.theory.phase_boundaries([0.1, 0.2, 0.3]))
    """
    result = check_kind(result, "phase boundaries").sortby("R")
    R = result["R"]
    ax = axes_or_new(ax)
    for name, style in LINE_STYLES.items():
        ax.plot(R, result[name], style, color=color, linewidth=1.2, label=name)
    point = result.attrs["L"] * np.array(theory.tricritical_point())
    if R.min() <= point[0] <= R.max() and "kernel" not in result.attrs:
        ax.plot(*point, "o", color=color, markersize=5, label="tricritical point")
    ax.set(xlabel="R", ylabel="σ")
    ax.legend(frameon=False, labelcolor=color, loc="upper left")
    return ax


@documented
def bifurcation(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw Q against sigma for the uniform and the single-cluster steady states.

    Stable states are drawn solid, and unstable ones dashed.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `hkfast.theory.steady_branch`.
    <shared: ax>

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    phase_boundaries : Shows how the transitions depend on R.

    Examples
    --------
    >>> ax = hk.plot.bifurcation(hk.theory.steady_branch(0.1))
    """
    sigma, q = (check_kind(result, "steady branch")[name].to_numpy() for name in ("sigma", "Q"))
    stable = result["stable"].to_numpy()
    ax = axes_or_new(ax)
    ax.plot(np.where(stable, sigma, np.nan), q, color=MAIN_COLOR, label="stable")
    ax.plot([sigma[0], 1.25 * sigma.max()], [q[0], q[0]], color=MAIN_COLOR)
    dashed = ~stable | np.r_[True, ~stable[:-1]] | np.r_[~stable[1:], False]
    ax.plot(
        [0, *np.where(dashed, sigma, np.nan)], [q[0], *q], "--", color=MAIN_COLOR, label="unstable"
    )
    ax.set(xlabel="σ", ylabel="order parameter Q", xlim=(0, 1.25 * sigma.max()), ylim=(0, 1.03))
    ax.legend(frameon=False)
    return ax
