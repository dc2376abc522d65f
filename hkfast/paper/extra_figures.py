"""Figures beyond the paper: the cluster spacing, the bifurcation, and the 2-D threshold."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import hkfast as hk
from hkfast.paper.sizes import Size, by_size
from hkfast.plot.common import ACCENT_COLOR, GUIDE_COLOR, MAIN_COLOR, new_figure
from hkfast.support.checks import FloatArray

SEED = 1
_SCHEME = "leimkuhler-matthews"

# A cluster with no more than this share of the usual size is a straggler, and is not counted.
_STRAGGLER = 0.05

# For the threshold in 2-D.
_NODES_ACROSS_R, _RISE_IN_Q = 5, 0.02

_EXPERIMENTS = {
    "sde": "SDE without noise, random start on the circle",
    "circle": "classic HK, random start on the circle",
    "front": "classic HK, even start on the line",
}


def _mean_gap(found: xr.Dataset) -> float:
    """The mean distance between neighbouring clusters, in units of R."""
    R, members = found.attrs["R"], found["members"].to_numpy()
    centres = found["center"].to_numpy()[members > _STRAGGLER * 2 * R * members.sum()]
    on_circle = found.attrs["boundary"] == "periodic"
    return float((1 / len(centres) if on_circle else np.diff(centres).mean()) / R)


def spacing(size: Size, file: Path) -> xr.Dataset:
    radii = [0.01, 0.015, 0.02, 0.03, 0.04, 0.05]
    runs, n = by_size(size, small=(2, 500), default=(10, 5000), full=(40, 5000))
    gaps = np.empty((len(_EXPERIMENTS), len(radii), runs))
    for i, run in np.ndindex(len(radii), runs):
        circle, line = hk.Model(radii[i]), hk.Model(radii[i], boundary="open")
        agents = hk.Agents(circle, n=n, dt=1, seed=SEED + i * runs + run)
        classic = hk.classic(circle, agents.x, max_steps=10**6)
        agents.advance(round(25 / radii[i]))
        # Even starts differ only in their number of agents.
        front = hk.classic(line, np.linspace(0, 1, n + 37 * run), max_steps=10**6)
        gaps[:, i, run] = [
            _mean_gap(end) for end in (hk.clusters(circle, agents.x), classic, front)
        ]
    variables = {"spacing": (("experiment", "R", "run"), gaps)}
    return xr.Dataset(
        variables, {"experiment": list(_EXPERIMENTS), "R": radii}, {"n": n, "seed": SEED}
    )


def draw_spacing(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.6)
    ax, runs = figure.add_subplot(), data.sizes["run"]
    predicted = hk.theory.cluster_spacing(hk.Model(0.01)) / 0.01
    ax.axhline(
        predicted, color=MAIN_COLOR, linewidth=1, label=f"fastest linear mode: {predicted:.2f} R"
    )
    ax.axhline(2, color=GUIDE_COLOR, linestyle="--", linewidth=1, label="the conjecture: 2 R")
    styles = zip(
        _EXPERIMENTS.items(),
        "os^",
        (MAIN_COLOR, ACCENT_COLOR, "#2a9d8f"),
        (-3e-4, 0, 3e-4),
        strict=True,
    )
    for (name, label), marker, color, nudge in styles:
        gaps = data["spacing"].sel(experiment=name)
        error = gaps.std("run", ddof=1) / np.sqrt(runs)
        ax.errorbar(
            data["R"] + nudge,
            gaps.mean("run"),
            error,
            fmt=marker,
            color=color,
            capsize=2,
            label=label,
        )
    ax.set(xlabel="R", ylabel="spacing of clusters / R")
    ax.set_title(
        f"The 2R experiment:  N = {data.attrs['n']:,}, mean and standard error of {runs} runs"
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def bifurcation(size: Size, file: Path) -> xr.Dataset:
    R, starts = 0.1, ["uniform", "consensus"]
    run: dict[str, Any] = {
        "n": by_size(size, small=100, default=2000, full=10**4),
        "t": by_size(size, small=100, default=1500, full=4000),
        "dt": 0.25,
        "seed": SEED,
    }
    sigmas = np.linspace(0.03, 0.05, 21)
    sweeps = [
        hk.sweep(R, sigmas, start=start, replicas=2, scheme=_SCHEME, **run) for start in starts
    ]
    branch = hk.theory.steady_branch(R)
    measured = [result["Q"].squeeze("R").to_numpy() for result in sweeps]
    branch["agents_Q"] = (("start", "agents_sigma", "replica"), measured)
    return branch.assign_coords(start=starts, agents_sigma=sigmas).assign_attrs(run)


def draw_bifurcation(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.4)
    ax, run = hk.plot.bifurcation(data, ax=figure.add_subplot()), data.attrs
    for start, marker, color in [("consensus", "v", ACCENT_COLOR), ("uniform", "^", "#2a9d8f")]:
        q = data["agents_Q"].sel(start=start)
        sigmas = np.repeat(data["agents_sigma"].to_numpy(), data.sizes["replica"])
        ax.plot(
            sigmas,
            q.to_numpy().ravel(),
            marker,
            color=color,
            mfc="none",
            label=f"agents from {start}",
        )
    ax.set_xlim(0.029, 0.051)
    ax.set_title(f"R = {run['R']:g};  N = {run['n']:,} to t = {run['t']:g},  dt = {run['dt']:g}")
    ax.legend(frameon=False)
    return figure


def _time_to_gather(model: hk.Model, seed: int, n: int, patience: float) -> dict[str, float]:
    """The time for clusters to form, in units of the diffusion time of the longest wave."""
    unit = 1 / (2 * np.pi**2 * model.sigma**2)
    dt = min((model.R / model.sigma / _NODES_ACROSS_R) ** 2 / 3, 0.16)
    how: dict[str, Any] = {"n": n, "dt": dt, "seed": seed, "record": "Q", "method": "lattice"}
    until = f"Q > {np.pi * model.R**2 + _RISE_IN_Q}"
    run = hk.simulate(model, patience * unit, every=unit / 20, until=until, **how)
    return {"wait": float(run["stop_time"]) / unit}


def threshold_2d(size: Size, file: Path) -> xr.Dataset:
    over = {
        "R": np.geomspace(0.15, 0.35, by_size(size, small=3, default=14, full=28)),
        "sigma": np.geomspace(0.02, 0.25, by_size(size, small=4, default=36, full=72)),
    }
    patience = by_size(size, small=2, default=12, full=40)
    how: dict[str, Any] = {"n": 10**4, "patience": patience, "seed": SEED}
    # A name of its own, as a sweep may have been stored under the figure's.
    out = file.with_stem(f"{file.stem}-cells")
    return hk.ensemble(_time_to_gather, hk.Model(0.15, dim=2), over=over, out=out, **how)


def draw_threshold_2d(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 5)
    ax, run = figure.add_subplot(xscale="log", yscale="log"), data.attrs
    wait = data["wait"].squeeze("replica").transpose("sigma", "R")
    R, sigma = (_geometric_edges(data[axis].to_numpy()) for axis in ("R", "sigma"))
    norm = LogNorm(0.02, 3 * run["patience"])
    mesh = ax.pcolormesh(R, sigma, wait, cmap="Blues_r", norm=norm, rasterized=True)
    label = f"2π²σ² × the time for Q to rise by {_RISE_IN_Q} (white: over {run['patience']})"
    figure.colorbar(mesh, label=label, pad=0.015).ax.set_ylim(0.05, run["patience"])
    models = [hk.Model(radius, dim=2) for radius in R]
    fourth_power = np.array([hk.theory.small_radius_sigma(model) for model in models])
    ax.plot(R, fourth_power / np.sqrt(R), color=ACCENT_COLOR, label="paper: σ² = πR³/2")
    ax.plot(R, fourth_power, color="black", label="corrected: σ² = πR⁴/2")
    ax.plot(R, list(map(hk.theory.critical_sigma, models)), "k--", label="exact, on the torus")
    for axis, ticks in (
        (ax.xaxis, [0.15, 0.2, 0.25, 0.3, 0.35]),
        (ax.yaxis, [0.02, 0.05, 0.1, 0.2]),
    ):
        axis.set_ticks(ticks, list(map(str, ticks)))
        axis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="R", ylabel="σ", xlim=R[[0, -1]], ylim=sigma[[0, -1]])
    ax.set_title(f"2-D, from a uniform start:  N = {run['n']:,} on the lattice")
    ax.legend(frameon=False, loc="upper left")
    return figure


def _geometric_edges(centres: FloatArray) -> FloatArray:
    half_step = np.sqrt(centres[1] / centres[0])
    return np.geomspace(centres[0] / half_step, centres[-1] * half_step, len(centres) + 1)
