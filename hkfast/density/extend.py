"""Solves again, or further, from a solution's records."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.analysis.histogram import rebinned
from hkfast.density.solve import DEFAULT_RTOL, solve, solve_at
from hkfast.density.start import check_array
from hkfast.io.results import make_result, model_of
from hkfast.support import fourier
from hkfast.support.timeline import Timeline
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# Of the peak: the accuracy of the default grid between walls.
_QUIET_DIFFERENCE = 1e-4


def _numerics(stored: "xr.Dataset") -> dict[str, Any]:
    if "density" not in stored:
        raise ValueError("this solution no longer holds its density")
    if any(stored.sizes.get(axis) != stored.attrs["grid"] for axis in "xyz"[: stored.attrs["dim"]]):
        raise ValueError("this is only part of a solution's grid")
    return {name: stored.attrs[name] for name in ("scheme", "rtol", "dt") if name in stored.attrs}


def solve_again(
    stored: "xr.Dataset", rho0: Any = None, progress: bool | None = None, threads: int | None = None
) -> "xr.Dataset":
    run, numerics = stored.attrs, _numerics(stored)
    if "time" not in stored.dims or stored["time"][0] != 0:
        raise ValueError("this solution no longer holds its first record")
    start = stored["density"].isel(time=0).to_numpy() if rho0 is None else rho0
    how = {"grid": run["grid"], "every": run.get("every"), "progress": progress, "threads": threads}
    again = solve(model_of(stored), run["t"], start, **numerics, **how)
    difference = float(abs(again["density"] - stored["density"]).max() / stored["density"].max())
    if rho0 is None and difference > max(run.get("rtol", 0), _QUIET_DIFFERENCE):
        warn(
            f"the first record is too coarse to stand for the start, and the densities differ by "
            f"{difference:.1g} of the peak; give the original rho0=",
            AccuracyWarning,
        )
    return again


def extend_solution(
    stored: "xr.Dataset",
    t: float,
    every: float | None,
    progress: bool | None = None,
    threads: int | None = None,
) -> "xr.Dataset":
    """From the last record that the longer run shares."""
    model, numerics = model_of(stored), _numerics(stored)
    timeline = Timeline(t, every, numerics.get("dt"))
    kept = stored.isel(time=timeline.rows_among(stored["time"].to_numpy()))
    times, old = timeline.times(), kept["density"].to_numpy()
    to_go, start = times[len(old) - 1 :] - times[len(old) - 1], check_array(model, old[-1])
    rest = solve_at(
        model,
        to_go,
        start,
        None,
        numerics.get("rtol", DEFAULT_RTOL),
        numerics.get("dt"),
        threads,
        progress,
    )
    if (size := rest.attrs["grid"]) != old.shape[1]:
        refine = fourier.interpolated if model.boundary == "periodic" else None
        scale = model.L**-model.dim
        old = np.array(
            [
                np.maximum(refine(v, size), 0) if refine else scale * rebinned(model, v, size)
                for v in old
            ]
        )
    earlier = {
        "density": old,
        **{name: kept[name].to_numpy() for name in rest if name != "density" and name in kept},
    }
    variables: dict[str, Any] = {
        str(name): (rest[name].dims, np.concatenate([values, rest[name][1:]]))
        for name, values in earlier.items()
    }
    variables |= {str(axis): rest[axis].variable for axis in rest["density"].dims[1:]}
    variables["time"] = times
    attributes = stored.attrs | {
        "t": float(times[-1]),
        "version": rest.attrs["version"],
        "grid": size,
        "working_grid": max(stored.attrs["working_grid"], rest.attrs["working_grid"]),
        "steps": stored.attrs["steps"] + rest.attrs["steps"],
    }
    return make_result(
        "solution", model, variables, attributes | ({"every": every} if every else {})
    )
