"""Everything that a result holds, on one figure."""

import xarray as xr
from matplotlib.figure import Figure

from hkfast.io.results import check_result, model_of
from hkfast.plot._canvas import INK, new_figure
from hkfast.plot._time_series import density, order_parameter, paths

_PANELS = {"positions": (paths, 2.6), "density": (density, 2.6), "Q": (order_parameter, 1.8)}


def _title(result: xr.Dataset) -> str:
    model, run = model_of(result), result.attrs
    return (
        f"{run['n']:,} agents,  R = {model.R:g},  σ = {model.sigma:g},  {model.boundary},  "
        f"dt = {run['dt']:g},  seed {run['seed']}"
    )


def overview(result: xr.Dataset) -> Figure:
    """A panel for each thing recorded, under a title that gives the parameters."""
    title = _title(check_result(result))
    panels = [panel for name, panel in _PANELS.items() if name in result]
    heights = [height for _, height in panels] or [3.0]
    figure = new_figure(8, sum(heights) + 0.5)
    axes = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for (draw, _), ax in zip(panels, axes, strict=False):
        draw(result, ax=ax)
        ax.label_outer()
    if not panels:
        axes[0].hist(result["final"], bins=100, density=True, color=INK)
        axes[0].set(xlabel="final opinion", ylabel="density")
    figure.suptitle(title, fontsize="medium")
    return figure
