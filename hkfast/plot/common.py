"""Colours, labels and helpers that all the plots share."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from hkfast.io.files import check_writable, replacing
from hkfast.io.results import check_result, model_of

MAIN_COLOR = "#1f4e79"
ACCENT_COLOR = "#d1495b"
GUIDE_COLOR = "#6b6b6b"
RADICAL_COLOR = "#12b886"

_MOST_RADICAL_LINES = 8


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
    if not {"time", "step"} & set(result[name].dims):
        raise ValueError(f"{name} has no time axis; select times with a list or a slice")
    return result[name]


def marginal(result: xr.Dataset, *kept: str) -> xr.DataArray:
    """The density, integrated over all opinions but those named."""
    density = variable(result, "density")
    for axis in sorted(map(str, set(density.dims) - {"time", *kept})):
        density = density.sum(axis) * float(result[axis][1] - result[axis][0])
    return density


def mark_radicals(result: xr.Dataset, ax: Axes, axes: str) -> None:
    """`axes` says where the first opinions are drawn: "x", "y", or "xy" for the first two."""
    if (radicals := model_of(result).radicals) is None:
        return
    style: dict[str, Any] = {"color": RADICAL_COLOR, "label": "radicals", "zorder": 4}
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
