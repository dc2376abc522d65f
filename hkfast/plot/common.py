"""Colours, labels and helpers that all the plots share."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hkfast.io.files import check_writable, replacing
from hkfast.io.results import check_result, stored_model
from hkfast.io.rows import in_blocks, spread_rows
from hkfast.support.checks import check_real

MAIN_COLOR = "#1f4e79"
ACCENT_COLOR = "#d1495b"
GUIDE_COLOR = "#6b6b6b"
RADICAL_COLOR = "#12b886"

_MOST_RADICAL_LINES = 8
_MOST_RECORDS_DRAWN = 4096


def new_figure(width: float, height: float) -> Figure:
    # Through pyplot, so that plt.show() and notebooks find it.
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure(7, 4).add_subplot() if ax is None else ax


def literal(text: object) -> str:
    """A user's text, escaped so that Matplotlib does not read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label_of(name: object) -> str:
    """The label for a variable or a parameter."""
    return "σ" if name == "sigma" else literal(name)


def variable(result: xr.Dataset, name: str, *, of_many: bool = False) -> xr.DataArray:
    """Gets a variable to plot against time, or explains why it cannot be plotted."""
    if name not in check_result(result):
        raise ValueError(f"this result holds no {name}; add {name!r} to `record` and run it again")
    cells = set(result["done"].dims if "done" in result else ()) | {"replica"}
    if not of_many and (left := sorted(map(str, cells & set(result[name].dims)))):
        raise ValueError(f"this draws one run; choose it, as with result.isel({left[0]}=0)")
    if result.sizes.get("time") == 0:
        raise ValueError("this result has no records")
    if not {"time", "step"} & set(result[name].dims):
        raise ValueError(f"{name} has no time axis; select times with a list or a slice")
    return result[name]


def thinned(result: xr.Dataset, most: int = _MOST_RECORDS_DRAWN) -> xr.Dataset:
    """Leaves out records if there are more than a picture could show."""
    clock = "step" if "step" in check_result(result).dims else "time"
    length = result.sizes.get(clock, 0)
    return result if length <= most else result.isel({clock: spread_rows(length, most)})


def at_time(result: xr.Dataset, time: float | None) -> xr.Dataset:
    """Keeps only the density's record that is nearest to the time, or else its last."""
    variable(result, "density")
    if time is None:
        return result.isel(time=[-1])
    return result.sel(time=[check_real("time", time)], method="nearest")


def marginal(result: xr.Dataset, *kept: str) -> xr.DataArray:
    """The density, integrated over all opinions but those named."""
    density = variable(result, "density")
    if not (axes := sorted(map(str, set(density.dims) - {"time", *kept}))):
        return density.compute()
    cell = math.prod(float(result[axis][1] - result[axis][0]) for axis in axes)
    return xr.concat([block.sum(axes) * cell for block in in_blocks(density, "time")], "time")


def _draw_radical_paths(result: xr.Dataset, ax: Axes, axes: str, style: dict[str, Any]) -> None:
    path = result.get("radical_positions")
    if axes not in ("xy", "ty") or path is None or "time" not in path.dims:
        return
    model, time = stored_model(result), path["time"].to_numpy()
    points = path.transpose("time", "radical", ...).to_numpy().reshape(len(time), -1, model.dim)
    if axes == "ty":
        points = np.stack(np.broadcast_arrays(time[:, None], points[..., 0]), axis=-1)
    segments = np.stack([points[:-1, :, :2], points[1:, :, :2]], axis=2)
    if model.boundary == "periodic":  # leaves out those that cross the seam
        moves = np.abs(np.diff(segments, axis=2))[:, :, 0, int(axes == "ty") :]
        segments = segments[(moves < model.L / 2).all(axis=-1)]
    ax.add_collection(
        LineCollection(list(segments.reshape(-1, 2, 2)), linewidths=1.5, **style), autolim=False
    )


def mark_radicals(result: xr.Dataset, ax: Axes, axes: str) -> None:
    """`axes` says what is drawn: the first opinion along "x" or "y", the first two as "xy", or the
    first against time as "ty". Radicals that move are drawn as their whole path, if there is room
    for it.
    """
    if (radicals := stored_model(result).radicals) is None:
        return
    style: dict[str, Any] = {"color": RADICAL_COLOR, "label": "radicals", "zorder": 4}
    if "moving_radicals" in result.attrs:
        _draw_radical_paths(result, ax, axes, style)
        return
    if axes == "xy":
        ax.scatter(
            radicals.points[:, 0],
            radicals.points[:, 1],
            60,
            marker="*",
            edgecolors="white",
            linewidths=0.5,
            **style,
        )
        return
    at = np.unique(radicals.points[:, 0])
    draw, across = (
        (ax.vlines, ax.get_xaxis_transform())
        if axes == "x"
        else (ax.hlines, ax.get_yaxis_transform())
    )
    # Many would hide the picture, so they get a tick each.
    draw(
        at,
        0,
        1 if len(at) <= _MOST_RADICAL_LINES else 0.04,
        transform=across,
        linestyles="--",
        linewidths=1,
        **style,
    )


def check_picture_path(path: Path) -> None:
    formats = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"} | {"gif"})
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"a picture's name must end in one of .{', .'.join(formats)}, got {path}")
    check_writable(path)


def save_figure(figure: Figure, *paths: Path) -> None:
    from matplotlib import pyplot

    for path in paths:
        with replacing(path) as file:
            figure.savefig(
                file, format=path.suffix[1:].lower(), dpi=300 if path.suffix == ".pdf" else 150
            )
    pyplot.close(figure)
