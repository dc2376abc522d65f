"""An ensemble's mean and spread, with a line for each combination of its swept values."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from hkfast.plot.common import MAIN_COLOR, label_of, literal

_MOST_LINES, _MOST_NAMED = 100, 12
_MEAN = "ensemble-mean"


def is_ensemble(values: xr.DataArray) -> bool:
    return bool(set(values.dims) - {"time"})


def _name(dim: object, value: Any) -> str:
    shown = f"{value:g}" if isinstance(value, int | float) else value
    return f"{label_of(dim)} = {literal(shown)}"


def draw_bands(
    result: xr.Dataset, name: str, along: str, ax: Axes, prefix: str = "", **style: Any
) -> None:
    """The band is one standard deviation of the replicas. A line ends where any of its runs does,
    since those that are left would not be a fair sample."""
    values = result[name] if "replica" in result[name].dims else result[name].expand_dims("replica")
    done = xr.ones_like(values, bool) & (result.get("done", 1) == 1)
    swept = [dim for dim in values.dims if dim not in ("replica", along)]
    places = list(itertools.product(*(range(values.sizes[dim]) for dim in swept)))
    if len(places) > _MOST_LINES:
        raise ValueError(f"that would be {len(places)} lines; select fewer, as with result.isel")
    along_values = values[along].to_numpy()
    if along_values.dtype.kind in "OUT":
        along_values = np.array([literal(label) for label in along_values])
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(places)))
    for place, shade in zip(places, shades, strict=True):
        where = dict(zip(swept, place, strict=True))
        runs = values.isel(where).transpose("replica", along).to_numpy()
        counted = done.isel(where).transpose("replica", along).to_numpy()
        shown = counted.any(axis=0) & ~(counted & np.isnan(runs)).any(axis=0)
        runs, x = np.where(counted, runs, np.nan)[:, shown], along_values[shown]
        mean, spread = np.nanmean(runs, axis=0), np.nanstd(runs, axis=0)
        names = [prefix] * bool(prefix) + [_name(d, values[d][i].item()) for d, i in where.items()]
        color = shade if swept else MAIN_COLOR
        ax.plot(x, mean, color=color, label=", ".join(names) or "mean", gid=_MEAN, **style)
        ax.fill_between(x, mean - spread, mean + spread, color=color, alpha=0.2, linewidth=0)
    if len(places) <= _MOST_NAMED:
        title = (
            f"mean ± sd of {values.sizes['replica']} runs" if values.sizes["replica"] > 1 else None
        )
        _legend(ax, title)


def _legend(ax: Axes, title: str | None) -> None:
    """Matplotlib would leave out a label that starts with an underscore, so it is set later."""
    handles, _ = ax.get_legend_handles_labels()
    handles += [line for line in ax.lines if line.get_gid() == _MEAN and line not in handles]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    legend = ax.legend(handles, ["-"] * len(handles), title=title, **style)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
