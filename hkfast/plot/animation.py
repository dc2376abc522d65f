"""`animate`, which shows a run as a moving picture."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from hkfast.io.files import check_writable, replacing
from hkfast.io.results import stored_model
from hkfast.plot.common import MAIN_COLOR, marginal, mark_radicals, new_figure, thinned, variable
from hkfast.plot.graph import network_frames
from hkfast.support.checks import PathLike, check_path
from hkfast.support.docstrings import documented

_MOST_FRAMES, _MOST_AGENTS, _FRAMES_PER_SECOND = 200, 5000, 12

_Show = Callable[[int], object]


class _Animation(FuncAnimation):
    """An animation that plays in a notebook, and may be discarded without being shown."""

    def __del__(self) -> None:
        """Does nothing. Matplotlib's version warns about an animation that was never drawn."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()


def _agents(result: xr.Dataset, clock: str, ax: Axes) -> _Show:
    positions = variable(result, "positions")
    sample = slice(None, None, math.ceil(positions.sizes["agent"] / _MOST_AGENTS))
    x = positions.isel(agent=sample).compute().transpose(clock, "agent", ...).to_numpy()
    if x.ndim == 2:
        ranks = np.argsort(np.argsort(x[0]))
        x = np.stack(np.broadcast_arrays(x, (ranks + 0.5) / len(ranks)), axis=-1)
        ax.set(xlabel="opinion", ylabel="initial rank", ylim=(0, 1))
    else:
        ax.set(xlabel="opinion x", ylabel="opinion y", aspect=1)
    model = stored_model(result)
    for axis, limits in zip(range(model.dim), ("xlim", "ylim"), strict=False):
        low, high = np.nanmin(x[..., axis]) - model.R / 2, np.nanmax(x[..., axis]) + model.R / 2
        ax.set(**{limits: (low, high) if model.boundary == "open" else (0, model.L)})
    dots = ax.scatter(
        x[0, :, 0], x[0, :, 1], np.clip(2000 / x.shape[1], 1, 16), MAIN_COLOR, linewidths=0
    )
    return lambda row: dots.set_offsets(x[row, :, :2])


def _density(result: xr.Dataset, clock: str, ax: Axes) -> _Show:
    if "y" not in variable(result, "density").dims:
        curves = marginal(result, "x").transpose("time", "x")
        (line,) = ax.plot(curves["x"], curves[0], color=MAIN_COLOR)
        ax.set(xlabel="opinion", ylabel="density", ylim=(0, 1.05 * float(curves.max())))
        ax.margins(x=0)
        return lambda row: line.set_ydata(curves[row])
    maps = marginal(result, "x", "y").transpose("time", "y", "x")
    norm = PowerNorm(0.5, 0, float(maps[len(maps) // 10 :].max()))
    mesh = ax.pcolormesh(maps["x"], maps["y"], maps[0], cmap="magma", norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label="density", shrink=0.8)
    ax.set(xlabel="opinion x", ylabel="opinion y", aspect=1)
    return lambda row: mesh.set_array(maps[row].to_numpy())


@documented
def animate(result: xr.Dataset, path: PathLike | None = None) -> FuncAnimation:
    """Show a run as a moving picture, with up to 200 frames.

    It shows the agents if their positions were recorded, and otherwise the density. On a network of
    up to 5,000 nodes, the agents are drawn as `network` draws them.

    Parameters
    ----------
    result : xarray.Dataset
        A simulation, a solution, or a classic run with ``history=True``.
    path : str or path, optional
        A file ending in ".gif" to write the animation to.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        The animation, which plays in a notebook.

    See Also
    --------
    overview : Draws a still picture of the whole run.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.1, 0.02), t=3, n=100, every=1, seed=1)
    >>> animation = hk.plot.animate(run, "run.gif")
    """
    if (file := None if path is None else check_path("path", path)) is not None:
        if file.suffix.lower() != ".gif":
            raise ValueError(f"an animation's name must end in .gif, got {file}")
        check_writable(file)
    result = thinned(result, _MOST_FRAMES)
    draw = _agents if "positions" in result else _density
    if draw is _agents and "network_labels" in result and result.sizes["agent"] <= _MOST_AGENTS:
        draw = network_frames
    clock = "step" if "step" in result.dims else "time"
    figure = new_figure(4.4, 3.8)
    try:
        show = draw(result, clock, ax := figure.add_subplot())
        if draw is not network_frames:
            mark_radicals(result, ax, "x" if stored_model(result).dim == 1 else "xy")
    finally:
        pyplot.close(figure)  # or a notebook would show a still beside it
    times = result[clock].to_numpy()

    def frame(row: int) -> list[Axes]:
        show(row)
        ax.set_title(f"{'t' if clock == 'time' else clock} = {times[row]:g}", fontsize="medium")
        return []

    frame(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frames would jitter
    animation = _Animation(figure, frame, range(len(times)), interval=1000 / _FRAMES_PER_SECOND)
    if file is not None:
        with tempfile.TemporaryDirectory() as folder:
            animation.save(
                made := Path(folder, "animation.gif"), PillowWriter(_FRAMES_PER_SECOND), dpi=80
            )
            with replacing(file) as target:
                target.write(made.read_bytes())
    return animation
