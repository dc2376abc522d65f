"""What `hkfast stability` reports for a discrete-time rule."""

import dataclasses
from typing import TYPE_CHECKING, Any

import hkfast as hk

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def facts(model: "hk.Model") -> dict[str, Any]:
    from hkfast.model import rule_of

    theory = hk.theory
    critical = theory.critical_jump_probability(model)
    found: dict[str, Any] = {"R": model.R, "sigma": model.sigma, "L": model.L, "dim": model.dim}
    found |= rule_of(model) | {"regime": "uniform stable", "critical_jump_probability": critical}
    found |= dict.fromkeys(["fastest_mode", "growth_rate", "cluster_spacing", "cluster_count"])
    if model.jump_probability < critical:
        found |= {
            "regime": "uniform unstable",
            "fastest_mode": (mode := theory.fastest_mode(model)),
            "growth_rate": theory.growth_rate(model, mode),
            "cluster_spacing": theory.cluster_spacing(model),
            "cluster_count": theory.cluster_count(model),
        }
    return found


def picture(model: "hk.Model", title: str) -> "Figure":
    import numpy as np

    from hkfast.plot.common import ACCENT_COLOR, MAIN_COLOR, new_figure

    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    hk.plot.growth_rates(model, ax=left)
    radii = np.linspace(0.02 * model.L, min(0.5 * model.L, max(2 * model.R, 0.1 * model.L)), 60)
    models = [dataclasses.replace(model, R=R) for R in radii]
    critical = list(map(hk.theory.critical_jump_probability, models))
    right.plot(radii, critical, "--", color=MAIN_COLOR, label="critical probability")
    star = {"color": ACCENT_COLOR, "markersize": 12, "label": "this model", "clip_on": False}
    right.plot(model.R, model.jump_probability, "*", **star)
    right.set(xlabel="R", ylabel="jump probability", xlim=0, ylim=0)
    right.legend(frameon=False)
    figure.suptitle(title, fontsize="medium")
    return figure
