"""How long two unequal clusters stay apart, in the mean field and with finitely many agents."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

import hkfast as hk
from hkfast.paper.extra_figures import SEED
from hkfast.paper.sizes import Size, by_size
from hkfast.plot.common import MAIN_COLOR, new_figure
from hkfast.support.checks import FloatArray

_R, _PLACES, _MASSES, _WIDTH = 0.1, (0.25, 0.7), (0.6, 0.4), 0.015

# Two such clusters give 0.52, and one nearly 1.
_MERGED_Q = 0.9

_RECORDS, _LONGEST = 2000, 1e7


def _start(x: FloatArray) -> FloatArray:
    return np.asarray(np.exp(-((x[..., None] - _PLACES) ** 2) / (2 * _WIDTH**2)) @ _MASSES)


def _life_in_the_mean_field(sigma: float, t: float) -> float:
    """Solves to t, and then to ever later times, until the clusters have merged."""
    while True:
        q = hk.solve(hk.Model(_R, sigma), t, _start, every=t / _RECORDS)["Q"]
        if q[-1] >= _MERGED_Q:
            return float(q["time"][q >= _MERGED_Q][0])
        t *= 10


def _lives_of_agents(n: int, sigmas: FloatArray, runs: int) -> FloatArray:
    x0 = np.repeat(_PLACES, np.rint(n * np.array(_MASSES)).astype(int))
    how = {"method": "lattice", "dt": 0.1, "until": f"Q >= {_MERGED_Q}", "t": _LONGEST}
    over, every = {"sigma": sigmas}, max(n / 5, 20)
    found = hk.ensemble(
        hk.simulate,
        hk.Model(_R),
        over=over,
        replicas=runs,
        keep="stop_time",
        seed=SEED + n,
        x0=x0,
        every=every,
        **how,  # type: ignore[arg-type]
    )
    return found["stop_time"].to_numpy()


def lifetime(size: Size, file: Path) -> xr.Dataset:
    sigmas, lives = np.linspace(1500, 5500, 9) ** -0.5, [100.0]
    sigmas = sigmas[:2] if size == "small" else sigmas
    for sigma in sigmas:
        lives.append(_life_in_the_mean_field(sigma, 10 * lives[-1]))
    sizes, runs = by_size(
        size, small=([10, 20], 3), default=([10, 50, 250], 9), full=([10, 100, 1000], 31)
    )
    variables = {
        "mean_field": ("sigma", lives[1:]),
        "lattice": (("n", "sigma", "run"), [_lives_of_agents(n, sigmas, runs) for n in sizes]),
    }
    return xr.Dataset(variables, {"n": sizes, "sigma": sigmas}, {"R": _R, "seed": SEED})


def draw_lifetime(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.6)
    ax, x = figure.add_subplot(yscale="log"), data["sigma"] ** -2
    ax.plot(x, data["mean_field"], "o-", color=MAIN_COLOR, markersize=4, label="mean field")
    shades = colormaps["plasma"](np.linspace(0.75, 0.3, data.sizes["n"]))
    for n, shade in list(zip(data["n"].to_numpy(), shades, strict=True))[::-1]:
        low, middle, high = np.quantile(data["lattice"].sel(n=n), [0.25, 0.5, 0.75], axis=-1)
        spread = middle - low, high - middle
        ax.errorbar(
            x,
            middle,
            spread,
            fmt="s-",
            color=shade,
            markersize=4,
            capsize=2,
            linewidth=1,
            label=f"lattice, N = {n}",
        )
    ax.set(xlabel="1 / σ²", ylabel=f"time for Q to reach {_MERGED_Q}")
    ax.set_title(
        f"Masses {_MASSES[0]} and {_MASSES[1]} at {_PLACES[0]} and {_PLACES[1]}:  R = {_R}, "
        f"median and quartiles of {data.sizes['run']} runs"
    )
    ax.legend(frameon=False)
    return figure
