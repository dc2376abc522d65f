"""The paper's figures 3, 5, 6 and 7: the mean field and the phases."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

import hkfast as hk
from hkfast.model.attributes import attributes_of
from hkfast.paper.sizes import Size, by_size
from hkfast.plot.common import ACCENT_COLOR, GUIDE_COLOR, MAIN_COLOR, new_figure

# The paper gives each start's sharpness, but not R, sigma or the time.
_EVOLUTIONS: dict[str, list[float]] = {
    "sharpness": [20, 1, 40],
    "R": [0.2, 0.1, 0.1],
    "sigma": [0.05, 0.02, 0.1],
}
_END_TIMES = [30, 150, 15]


def evolutions(size: Size, file: Path) -> xr.Dataset:
    densities, times = [], []
    for sharpness, R, sigma, t in zip(*_EVOLUTIONS.values(), _END_TIMES, strict=True):
        start = np.exp(-sharpness * (np.arange(512) / 512 - 0.5) ** 2)
        solution = hk.solve(hk.Model(R, sigma), t, start, every=t / 150)
        densities.append(solution["density"].to_numpy())
        times.append(solution["time"].to_numpy())
    variables = {"density": (("case", "record", "x"), densities), "t": (("case", "record"), times)}
    settings = {name: ("case", values) for name, values in _EVOLUTIONS.items()}
    return xr.Dataset(variables | settings, {"x": solution["x"]})


def draw_evolutions(data: xr.Dataset) -> Figure:
    figure = new_figure(11, 6)
    for index, (top, bottom) in enumerate(figure.subplots(2, 3).T):
        case = data.isel(case=index).rename(t="time").set_coords("time").swap_dims(record="time")
        sharpness, R, sigma = (case[name].item() for name in _EVOLUTIONS)
        case = case.assign_attrs(attributes_of(hk.Model(R, sigma)))
        hk.plot.profiles(case, ax=top)
        hk.plot.density(case, ax=bottom)
        top.set_ylim(0, 1.4 * float(case["density"].max()))
        top.legend(frameon=False, ncols=3, loc="upper center", columnspacing=0.8, handlelength=1)
        factor = "" if sharpness == 1 else sharpness
        top.set_title(f"$\\rho_0 \\propto e^{{-{factor}(x-1/2)^2}}$,  R = {R:g},  σ = {sigma:g}")
    return figure


def phase_diagram(size: Size, file: Path) -> xr.Dataset:
    return hk.sweep(
        np.linspace(0.01, 0.35, 30),
        np.linspace(0, 0.17, 30),
        n=300,
        t=by_size(size, small=10, default=1500, full=1e5),
        start="consensus",
        seed=1,
        dt=0.25,
        scheme="leimkuhler-matthews",
        out=file,
    )


def f_gamma(size: Size, file: Path) -> xr.Dataset:
    s, gammas = np.linspace(0, 16, 801), [0, 0.005, 0.012, 0.05, 0.15, 1 / 3]
    curves = [hk.theory.f_gamma(s, gamma) for gamma in gammas]
    peak = 2 * np.pi * 0.1 / hk.theory.cluster_spacing(hk.Model(0.1))
    return xr.Dataset({"f": (("gamma", "s"), curves), "peak": peak}, {"gamma": gammas, "s": s})


def draw_f_gamma(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.2)
    ax = figure.add_subplot()
    ax.axhline(0, color=GUIDE_COLOR, linewidth=0.8)
    for curve, shade in zip(data["f"], np.linspace(0, 0.9, data.sizes["gamma"]), strict=True):
        label = f"γ = {curve['gamma'].item():.3g}"
        ax.plot(data["s"], curve, color=colormaps["viridis"](shade), label=label)
    peak = data["peak"].item()
    height = hk.theory.f_gamma(peak, 0)
    ax.plot(peak, height, "o", color=ACCENT_COLOR)
    ax.annotate(f"s* = {peak:.4f}", (peak, height), (0, 7), textcoords="offset points", ha="center")
    ax.set(xlabel="s = 2πkR", ylabel=r"$f_\gamma(s)$", xlim=(0, 16), ylim=(-2.5, 1.5))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def unstable_zones(size: Size, file: Path) -> xr.Dataset:
    lines = hk.theory.phase_boundaries(np.linspace(0.01, 0.5, 50))
    models = [hk.Model(R) for R in lines["R"]]
    lines["small_radius"] = ("R", [hk.theory.small_radius_sigma(model) for model in models])
    lines["global_stability"] = ("R", [hk.theory.global_stability_sigma(model) for model in models])
    return lines


def draw_unstable_zones(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.8)
    ax, R = figure.add_subplot(), data["R"]
    ax.fill_between(R, 0, data["spinodal"], color=MAIN_COLOR, alpha=0.15, linewidth=0)
    ax.fill_between(R, data["global_stability"], 0.7, color=ACCENT_COLOR, alpha=0.15, linewidth=0)
    ax.plot(R, data["global_stability"], color=ACCENT_COLOR, label="paper: σ² = 2(R + R²/√3)/π")
    ax.plot(R, data["small_radius"], color=GUIDE_COLOR, label="paper: σ² = 4R³/3")
    hk.plot.phase_boundaries(data, ax=ax)
    ax.text(0.39, 0.07, "uniform state unstable", ha="center")
    ax.text(0.13, 0.58, "proved: no cluster lasts", ha="center")
    ax.text(0.2, 0.23, "computed: no cluster lasts", ha="center")
    ax.set(xlim=(0.01, 0.5), ylim=(0, 0.7))
    ax.get_legend().remove()  # type: ignore[union-attr]
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
