"""Repeats or continues a stored solution, for `rerun` and `extend`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.analysis.density import has_gibbs_ringing
from hkfast.analysis.histogram import rebinned
from hkfast.io.results import make_result, stored_model
from hkfast.model import Model
from hkfast.pde.initial.conditions import check_array
from hkfast.pde.solve import DEFAULT_RTOL, STATE, solve, solve_at
from hkfast.pde.state import SolverState
from hkfast.pde.stepping.error_estimate import warn_if_amplified
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.timeline import Timeline
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# Relative to the peak. It is the accuracy of the default grid between walls.
_TOLERATED_DIFFERENCE = 1e-4


def _numerics(stored: "xr.Dataset") -> dict[str, Any]:
    if "density" not in stored:
        raise ValueError("this solution no longer holds its density; use the original result")
    if any(stored.sizes.get(axis) != stored.attrs["grid"] for axis in "xyz"[: stored.attrs["dim"]]):
        raise ValueError("this is only part of a solution's grid; use the original result")
    return {name: stored.attrs[name] for name in ("scheme", "rtol", "dt") if name in stored.attrs}


def solve_again(
    stored: "xr.Dataset", rho0: Any = None, progress: bool | None = None, threads: int | None = None
) -> "xr.Dataset":
    run, numerics = stored.attrs, _numerics(stored)
    if "time" not in stored.dims or stored["time"][0] != 0:
        raise ValueError("this solution no longer holds its first record; use the original result")
    condition = stored["density"].isel(time=0).to_numpy() if rho0 is None else rho0
    how = {"grid": run["grid"], "every": run.get("every"), "progress": progress, "threads": threads}
    again = solve(stored_model(stored), run["t"], condition, **numerics, **how)
    difference = float(abs(again["density"] - stored["density"]).max() / stored["density"].max())
    if rho0 is None and difference > max(run.get("rtol", 0), _TOLERATED_DIFFERENCE):
        warn(
            f"the first record is too coarse to represent the initial density, and the "
            f"densities differ by {difference:.1g} of the peak; give the original rho0=",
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
    """Continues from the solver's final state, or from the last record if that is missing."""
    model, numerics = stored_model(stored), _numerics(stored)
    rtol, dt = numerics.get("rtol", DEFAULT_RTOL), numerics.get("dt")
    if t == stored.attrs["t"]:
        return stored.copy(deep=True)
    timeline = Timeline(t, every, dt)
    kept = stored.isel(time=timeline.rows_among(stored["time"].to_numpy()))
    times, last = timeline.times(), stored.isel(time=-1)
    to_go = np.r_[last["time"], times[kept.sizes["time"] :]]
    record = last["density"].transpose(*"xyz"[: model.dim]).to_numpy()
    saved = stored["density"].attrs.get(STATE, ())
    if state := SolverState.from_array(saved, record, model.boundary == "periodic"):
        rest = solve_at(model, to_go, state, len(record), rtol, dt, threads, progress)
    else:
        rest = solve_at(model, to_go, check_array(model, record), None, rtol, dt, threads, progress)
        _warn_if_blurred(model, last, rest.isel(time=0), rtol)
    rest["error_estimate"] = np.fmax(rest["error_estimate"], last.get("error_estimate", 0))

    variables: dict[str, Any] = {str(name): rest[name].variable for name in rest.coords}
    variables["time"] = times
    size = rest.attrs["grid"]
    for name, new in rest.items():
        # Old records have no error estimate, but a variable that the user dropped stays dropped.
        if name in kept or name == "error_estimate":
            old = kept.get(name, np.nan * kept["time"]).transpose(*new.dims).to_numpy()
            if name == "density" and size != len(record):
                old = np.array([_refined(model, values, size) for values in old])
            variables[str(name)] = new.dims, np.concatenate([old, new[1:]]), new.attrs
    attributes = stored.attrs | {
        "t": float(times[-1]),
        "version": rest.attrs["version"],
        "grid": size,
        "working_grid": max(stored.attrs["working_grid"], rest.attrs["working_grid"]),
        "steps": stored.attrs["steps"] + rest.attrs["steps"],
    }
    longer = make_result(
        "solution", model, variables, attributes | ({"every": every} if every else {})
    )
    warn_if_amplified(longer, rtol)
    return longer


def _refined(model: Model, record: FloatArray, size: int) -> FloatArray:
    """The same record on a finer grid, with mass 1."""
    if model.boundary == "periodic" and not has_gibbs_ringing(record):
        record = np.maximum(fourier.interpolated(record, size), 0)
    return rebinned(model, record, size) / model.L**model.dim


def _warn_if_blurred(model: Model, last: "xr.Dataset", again: "xr.Dataset", rtol: float) -> None:
    """Compares the measures of a record with the stored ones, which came from the solver's grid."""
    scales = {"Q": 1, "free_energy": model.sigma**2 / 2}
    limit = max(rtol, 10 * _TOLERATED_DIFFERENCE)
    differs = any(abs(again[k] - last[k]) > limit * scales[k] for k in scales if k in last)
    # Without a free energy, a single blurred peak would go unnoticed.
    record = last["density"].to_numpy()
    periodic = record if model.boundary == "periodic" else np.r_[record, record[::-1]]
    if differs or ("free_energy" not in last and has_gibbs_ringing(periodic)):
        warn(
            "this solution holds no solver state, and its last record is too blurred to continue "
            "from, so the new records may be inaccurate; solve again from the original rho0",
            AccuracyWarning,
        )
