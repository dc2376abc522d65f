"""How long uniformly spread agents take to form clusters, over thirteen decades of n."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import hkfast as hk
from hkfast.paper.extra_figures import SEED
from hkfast.paper.sizes import Size, by_size
from hkfast.plot.common import ACCENT_COLOR, GUIDE_COLOR, MAIN_COLOR, new_figure

_R, _SIGMA, _FASTEST_MODE = 0.1, 0.02, 3

# Between the uniform state's 0.2, and the 0.25 or 0.33 of four or three clusters.
_GATHERED_Q = 0.24


def _growth_rate() -> float:
    return float(hk.theory.growth_rate(hk.Model(_R, _SIGMA), _FASTEST_MODE))


def _time_to_gather(method: str, n: int, seed: int) -> float:
    longest = round(math.log(n) / (2 * _growth_rate())) + 20
    model = hk.Model(_R, _SIGMA)
    q = hk.simulate(model, longest, n=n, method=method, seed=seed, every=0.5, record="Q")["Q"]
    # Without each agent's pairing with itself.
    times = q["time"].to_numpy()[(q.to_numpy() - 1 / n) / (1 - 1 / n) >= _GATHERED_Q]
    return float(times[0]) if len(times) else math.inf


def onset(size: Size, file: Path) -> xr.Dataset:
    sizes = [10**power for power in range(2, 16)]
    runs, most_exact = by_size(size, small=(2, 10**3), default=(20, 10**4), full=(100, 10**5))
    most_agents = {"lattice": sizes[-1], "exact": most_exact}
    times = np.full((len(most_agents), len(sizes), runs), np.nan)
    for (i, (method, most)), (j, n) in itertools.product(
        enumerate(most_agents.items()), enumerate(sizes)
    ):
        if n <= most:
            times[i, j] = [_time_to_gather(method, n, SEED + j * runs + k) for k in range(runs)]
    coordinates = {"method": list(most_agents), "n": sizes}
    attributes = {"R": _R, "sigma": _SIGMA, "seed": SEED}
    return xr.Dataset({"onset": (("method", "n", "run"), times)}, coordinates, attributes)


def draw_onset(data: xr.Dataset) -> Figure:
    figure = new_figure(7, 4.4)
    ax, n = figure.add_subplot(xscale="log"), data["n"].to_numpy().astype(float)
    quartiles = np.quantile(data["onset"], [0.25, 0.5, 0.75], axis=-1, method="nearest")
    predicted = np.log(n) / (2 * _growth_rate())
    offset = np.mean(quartiles[1, 0] - predicted)
    label = f"ln N / 2λ with λ = {_growth_rate():.4f}, shifted by {offset:.0f}".replace("-", "−")
    ax.plot(n, predicted + offset, color=GUIDE_COLOR, linewidth=1, label=label)
    styles: list[dict[str, Any]] = [
        {"label": "lattice", "fmt": "o", "ms": 4, "color": MAIN_COLOR},
        {"label": "exact agents", "fmt": "s", "ms": 8, "color": ACCENT_COLOR, "mfc": "none"},
    ]
    for (low, middle, high), style in zip(quartiles.swapaxes(0, 1), styles, strict=True):
        ax.errorbar(n, middle, (middle - low, high - middle), capsize=2, linewidth=1, **style)
    ax.set(xlabel="N", ylabel=f"time for Q to reach {_GATHERED_Q}", ylim=0)
    ax.set_title(
        f"From a uniform start:  R = {_R}, σ = {_SIGMA}, median and quartiles of "
        f"{data.sizes['run']} runs"
    )
    ax.legend(frameon=False)
    return figure
