"""`hkfast stability`."""

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hkfast as hk
from hkfast.cli import options, rule_stability
from hkfast.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MEANINGS = {
    "uniform unstable": "uniformly spread agents will form clusters",
    "bistable": "both the uniform state and a single cluster persist",
    "uniform only": "any cluster dissolves",
    "uniform stable": "small ripples fade; hkfast cannot say whether a cluster lasts",
}

# Widths, in units of R. A cluster is Gaussian only while all its members are within reach.
_GAUSSIAN_IS_EXACT, _GAUSSIAN_IS_FAIR = 0.1, 0.2


def stability(
    *,
    R: options.R,
    sigma: options.Sigma = 0.0,
    domain: options.ModelOptions,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    plot: options.Plot = None,
) -> None:
    """Say which regime R and sigma lie in, and what clusters to expect."""
    from hkfast.model import require_fields

    model = domain.model(R, sigma)
    require_fields(model, "stability", rule=model.rule, boundary="periodic", radicals=None)
    Outputs(plot=plot).check()
    facts = _facts(model) if model.rule == "sde" else rule_stability.facts(model)
    print(json.dumps(facts, indent=2) if as_json else _summary(facts))
    if plot:
        from hkfast.plot.common import save_figure

        draw = _picture if model.rule == "sde" else rule_stability.picture
        save_figure(draw(model, f"{_name(facts, 'σ')}:  {facts['regime']}"), plot)
        if not as_json:
            print(f"Drew {plot}")


def _facts(model: "hk.Model") -> dict[str, Any]:
    from hkfast.model import variants_of

    theory = hk.theory
    facts: dict[str, Any] = {"R": model.R, "sigma": model.sigma, "L": model.L, "dim": model.dim}
    facts |= {name: str(value) for name, value in variants_of(model).items()}
    facts |= {"regime": "uniform stable", "spinodal": theory.critical_sigma(model)}
    facts |= dict.fromkeys(["coexistence", "fold", "fastest_mode", "growth_rate"])
    facts |= dict.fromkeys(["cluster_spacing", "cluster_count", "cluster_width", "single_width"])
    if (lines := _lines(model, model.R)) is not None:
        facts |= {name: lines[name].item() for name in ("coexistence", "fold")}
        facts["regime"] = "bistable" if model.sigma < facts["fold"] else "uniform only"
    if model.sigma < facts["spinodal"]:
        mode, count = theory.fastest_mode(model), theory.cluster_count(model)
        facts |= {
            "regime": "uniform unstable",
            "fastest_mode": mode,
            "growth_rate": theory.growth_rate(model, mode),
            "cluster_spacing": theory.cluster_spacing(model),
            "cluster_count": count,
            "cluster_width": _width(model, count if count >= 1.5 else 1),
        }
    if facts["regime"] in ("uniform unstable", "bistable"):
        facts["single_width"] = _width(model, 1)
    return facts


def _lines(model: "hk.Model", R: Any) -> "xr.Dataset | None":
    """The phase boundaries of a single cluster, or None if the theory does not cover the model."""
    import numpy as np

    from hkfast.theory.continuation import SMALLEST_RADIUS, StateNotFoundError

    if model.dim > 1 or model.normalization == "local" or np.min(R) < SMALLEST_RADIUS * model.L:
        return None
    try:
        lines = hk.theory.phase_boundaries(R, L=model.L, kernel=model.kernel)
    except StateNotFoundError:
        return None
    return lines if np.all(lines.get("mode", 1) == 1) else None


def _width(model: "hk.Model", clusters: float) -> float | None:
    """The standard deviation along an axis of each of so many equal, settled clusters."""
    from hkfast.theory.continuation import SMALLEST_RADIUS

    # Each is alone on its share of the domain, with its share of the pull.
    sigma, L = model.sigma * math.sqrt(clusters), model.L / clusters
    if model.normalization == "local":
        sigma = model.sigma
    if model.kernel is not None:
        return _width_under_kernel(model, sigma, L)
    gaussian = sigma / math.sqrt(2)
    if gaussian < _GAUSSIAN_IS_EXACT * model.R:
        return gaussian
    if model.dim > 1 or model.R < SMALLEST_RADIUS * L or model.normalization == "local":
        return gaussian if gaussian < _GAUSSIAN_IS_FAIR * model.R else None
    return _settled_width(hk.Model(model.R, sigma, L=L))


def _width_under_kernel(model: "hk.Model", sigma: float, L: float) -> float | None:
    if sigma == 0 and not model.kernel.repels:  # type: ignore[union-attr]
        return 0.0
    try:
        alone = dataclasses.replace(model, sigma=sigma, L=L)
        return None if _lines(alone, alone.R) is None else _settled_width(alone)
    except ValueError:  # the clusters would be within reach of each other, or would not last
        return None


def _settled_width(model: "hk.Model") -> float:
    state = hk.theory.steady_state(model)
    return math.sqrt(((state["x"] - model.L / 2) ** 2).weighted(state["density"]).mean())


def _name(facts: dict[str, Any], sigma: str) -> str:
    from hkfast.model.attributes import describe_variants

    variants = describe_variants(facts)
    return f"R = {facts['R']:g}, {sigma} = {facts['sigma']:g}{variants and ', '}{variants}"


def _summary(facts: dict[str, Any]) -> str:
    name, key = (
        ("jump_probability", "critical_jump_probability")
        if "rule" in facts
        else ("sigma", "spinodal")
    )
    lines = [
        f"{_name(facts, 'sigma')}: {facts['regime']} ({_MEANINGS[facts['regime']]})",
        f"The uniform state is unstable below {name} = {facts[key]:.6g}",
    ]
    if facts.get("fold") is not None:
        lines.append(
            f"A single cluster has the lower free energy below {facts['coexistence']:.6g}, "
            f"and exists below {facts['fold']:.6g}"
        )
    if facts["fastest_mode"] is not None:
        lines.append(
            f"Mode {facts['fastest_mode']} grows fastest, by a factor e every "
            f"{1 / facts['growth_rate']:.3g} units of time"
        )
        if facts["cluster_count"] >= 1.5:
            width = facts.get("cluster_width")
            lines.append(
                f"Expect about {facts['cluster_count']:,.0f} clusters at first, "
                f"{facts['cluster_spacing']:.3g} apart"
                + ("" if width is None else f" and of width {width:.2g}")
            )
    if facts.get("single_width") is not None:
        lines.append(
            f"One cluster of everyone has a standard deviation of {facts['single_width']:.2g}"
        )
    return "\n".join(lines)


def _picture(model: "hk.Model", title: str) -> "Figure":
    import numpy as np

    from hkfast.plot.common import ACCENT_COLOR, MAIN_COLOR, new_figure

    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    hk.plot.growth_rates(model, ax=left)
    radii = np.linspace(0.02 * model.L, min(0.5 * model.L, max(2 * model.R, 0.1 * model.L)), 40)
    if (lines := _lines(model, radii)) is not None:
        hk.plot.phase_boundaries(lines, ax=right)
    else:
        spinodal = [hk.theory.critical_sigma(dataclasses.replace(model, R=R)) for R in radii]
        right.plot(radii, spinodal, "--", color=MAIN_COLOR, label="spinodal")
    right.plot(model.R, model.sigma, "*", color=ACCENT_COLOR, markersize=12, label="this model")
    right.set(xlabel="R", ylabel="σ", xlim=0, ylim=0)
    right.legend(frameon=False)
    figure.suptitle(title, fontsize="medium")
    return figure
