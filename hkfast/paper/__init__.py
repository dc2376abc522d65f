"""The figures of `hkfast reproduce`. Each is computed by one function and drawn by another."""

import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

import hkfast as hk
from hkfast.io.files import check_writable
from hkfast.io.results import make_result
from hkfast.paper import agent_paths, extra_figures, lifetime, mean_field, onset
from hkfast.paper.sizes import Size
from hkfast.plot.common import save_figure
from hkfast.support.checks import check_choice

# Takes the size, and the file in which a long sweep may keep its progress.
_Compute = Callable[[Size, Path], xr.Dataset]

FIGURES: dict[str, tuple[_Compute, Callable[[xr.Dataset], Figure]]] = {
    "merging": (agent_paths.merging, agent_paths.draw_merging),
    "dissolving": (agent_paths.dissolving, agent_paths.draw_dissolving),
    "evolutions": (mean_field.evolutions, mean_field.draw_evolutions),
    "noise-levels": (agent_paths.noise_levels, agent_paths.draw_noise_levels),
    "phase-diagram": (mean_field.phase_diagram, hk.plot.overview),
    "f-gamma": (mean_field.f_gamma, mean_field.draw_f_gamma),
    "unstable-zones": (mean_field.unstable_zones, mean_field.draw_unstable_zones),
    "spacing": (extra_figures.spacing, extra_figures.draw_spacing),
    "bifurcation": (extra_figures.bifurcation, extra_figures.draw_bifurcation),
    "threshold-2d": (extra_figures.threshold_2d, extra_figures.draw_threshold_2d),
    "onset": (onset.onset, onset.draw_onset),
    "lifetime": (lifetime.lifetime, lifetime.draw_lifetime),
}

_BY_NUMBER = {str(number): name for number, name in zip(range(1, 8), FIGURES, strict=False)}
_STYLE = {"font.size": 10, "axes.titlesize": 10, "legend.fontsize": 9, "pdf.fonttype": 42}


def choose(names: list[str]) -> list[str]:
    return [check_choice("NAME", _BY_NUMBER.get(name, name), FIGURES) for name in names or FIGURES]


def reproduce(name: str, folder: Path, *, size: Size) -> Path:
    compute, draw = FIGURES[name]
    stem = folder / (name if size == "default" else f"{name}-{size}")
    data_file = stem.with_suffix(".nc")
    check_writable(data_file)
    with warnings.catch_warnings():
        # The sweeps reach deep into disorder, where a long step does no harm.
        warnings.filterwarnings("ignore", r"sigma \* sqrt", hk.AccuracyWarning)
        warnings.simplefilter("ignore", hk.PerformanceWarning)
        data = compute(size, data_file)
    if "kind" not in data.attrs:
        data = make_result("figure", None, dict(data.variables), data.attrs)  # type: ignore[arg-type]
    hk.save(data, data_file)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        save_figure(draw(data), stem.with_suffix(".png"), stem.with_suffix(".pdf"))
    return stem.with_suffix(".png")
