"""The paper's figures 1, 2 and 4: the paths of 100 agents."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hkfast as hk
from hkfast.paper.sizes import Size
from hkfast.plot.common import MAIN_COLOR, new_figure

N, SEED = 100, 3


def _draw_points(data: xr.Dataset, ax: Axes) -> None:
    """Agents move far between records, so points are truer than lines."""
    times, opinions = np.repeat(data["time"].to_numpy(), N), data["positions"].to_numpy().ravel()
    ax.plot(
        times, opinions, ".", color=MAIN_COLOR, markersize=1.3, markeredgewidth=0, rasterized=True
    )
    ax.set(xlabel="time", ylabel="opinion", xlim=times[[0, -1]], ylim=(0, 1))


def _described(data: xr.Dataset, R: float, dt: float) -> xr.Dataset:
    return data.drop_attrs().assign_attrs(R=R, n=N, dt=dt, seed=SEED)


def _title(data: xr.Dataset) -> str:
    return f"N = {data.attrs['n']},  R = {data.attrs['R']:g},  dt = {data.attrs['dt']:g}"


def merging(size: Size, file: Path) -> xr.Dataset:
    dt, sigmas = 0.05, [0.05, 0.02]
    steps = np.unique(np.geomspace(10, 2e5, 700).astype(int))
    positions = np.empty((len(sigmas), len(steps), N))
    for frames, sigma in zip(positions, sigmas, strict=True):
        agents = hk.Agents(hk.Model(0.1, sigma), n=N, dt=dt, seed=SEED)
        for frame, interval in zip(frames, np.diff(steps, prepend=0), strict=True):
            agents.advance(interval)
            frame[:] = agents.x
    variables = {"positions": (("sigma", "time", "agent"), positions)}
    return _described(xr.Dataset(variables, {"sigma": sigmas, "time": steps * dt}), 0.1, dt)


def draw_merging(data: xr.Dataset) -> Figure:
    figure = new_figure(8, 6)
    for row, ax in enumerate(figure.subplots(2, sharex=True)):
        note = ", as in the paper's caption" if row == 0 else ""
        _draw_points(data.isel(sigma=row), ax)
        ax.set(xscale="log", title=f"σ = {data['sigma'][row].item():g}{note}")
        ax.label_outer()
    figure.suptitle(f"Clusters form and merge:  {_title(data)}")
    return figure


def dissolving(size: Size, file: Path) -> xr.Dataset:
    model = hk.Model(0.1, 0.5)
    return hk.simulate(
        model, 0.5, n=N, x0=0.5, dt=0.001, seed=SEED, every=0.001, record="positions"
    )


def draw_dissolving(data: xr.Dataset) -> Figure:
    figure = new_figure(8, 3.6)
    hk.plot.paths(data, ax=figure.add_subplot())
    figure.suptitle(f"A cluster dissolves:  {_title(data)},  σ = {data.attrs['sigma']:g}")
    return figure


def noise_levels(size: Size, file: Path) -> xr.Dataset:
    dt, sigmas = 0.05, [0.01, 0.03, 0.05, 0.07, 0.09, 0.11]
    runs = [
        hk.simulate(
            hk.Model(0.2, s),
            4000,
            n=N,
            x0=0.5,
            dt=dt,
            seed=SEED,
            every=5,
            record=["Q", "positions"],
        )
        for s in sigmas
    ]
    data = xr.concat(runs, xr.DataArray(sigmas, dims="sigma")).sel(time=slice(2000, 4000))
    phases = np.exp(2j * np.pi * data["positions"].to_numpy())
    centres = np.angle(phases.mean(axis=-1, keepdims=True)) / (2 * np.pi)
    data["positions"] = (data["positions"] - centres + 0.5) % 1
    return _described(data.drop_vars("final"), 0.2, dt)


def draw_noise_levels(data: xr.Dataset) -> Figure:
    figure = new_figure(10, 5.6)
    for index, ax in enumerate(figure.subplots(2, 3, sharex=True, sharey=True).flat):
        level = data.isel(sigma=index)
        _draw_points(level, ax)
        ax.set_title(f"σ = {level['sigma'].item():g},  mean Q = {level['Q'].mean().item():.2f}")
        ax.locator_params(axis="x", nbins=4)
        ax.label_outer()
    figure.suptitle(f"From consensus, centred on the cluster:  {_title(data)}")
    return figure
