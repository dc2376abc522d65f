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
from hkfast.paper import beyond, fields, lifetime, onset, paths
from hkfast.plot.canvas import save_figure
from hkfast.support.checks import check_choice

# Takes whether to use the full size, and the file in which a long sweep may keep its progress.
_Compute = Callable[[bool, Path], xr.Dataset]

FIGURES: dict[str, tuple[_Compute, Callable[[xr.Dataset], Figure]]] = {
    "merging": (paths.merging, paths.draw_merging),
    "dissolving": (paths.dissolving, paths.draw_dissolving),
    "evolutions": (fields.evolutions, fields.draw_evolutions),
    "noise-levels": (paths.noise_levels, paths.draw_noise_levels),
    "phase-diagram": (fields.phase_diagram, hk.plot.overview),
    "f-gamma": (fields.f_gamma, fields.draw_f_gamma),
    "unstable-zones": (fields.unstable_zones, fields.draw_unstable_zones),
    "spacing": (beyond.spacing, beyond.draw_spacing),
    "bifurcation": (beyond.bifurcation, beyond.draw_bifurcation),
    "threshold-2d": (beyond.threshold_2d, beyond.draw_threshold_2d),
    "onset": (onset.onset, onset.draw_onset),
    "lifetime": (lifetime.lifetime, lifetime.draw_lifetime),
}

_BY_NUMBER = {str(number): name for number, name in zip(range(1, 8), FIGURES, strict=False)}
_STYLE = {"font.size": 10, "axes.titlesize": 10, "legend.fontsize": 9, "pdf.fonttype": 42}


def choose(names: list[str]) -> list[str]:
    return [check_choice("NAME", _BY_NUMBER.get(name, name), FIGURES) for name in names or FIGURES]


def reproduce(name: str, folder: Path, *, full: bool) -> Path:
    compute, draw = FIGURES[name]
    stem = folder / (f"{name}-full" if full else name)
    data_file = stem.with_suffix(".nc")
    check_writable(data_file)
    with warnings.catch_warnings():
        # The sweeps reach deep into disorder, where a long step does no harm.
        warnings.filterwarnings("ignore", r"sigma \* sqrt|method=")
        data = compute(full, data_file)
    if "kind" not in data.attrs:
        data = make_result("figure", None, dict(data.variables), data.attrs)  # type: ignore[arg-type]
    hk.save(data, data_file)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        save_figure(draw(data), stem.with_suffix(".png"), stem.with_suffix(".pdf"))
    return stem.with_suffix(".png")
