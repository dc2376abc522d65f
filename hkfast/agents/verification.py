"""Checks that a stored simulation is the one that is about to be continued or repeated.

Two things cannot be compared with a file: the functions in `observe` and `until`, and the true
parameters of a result that has no checksum. Both are tested on states of the run. Those are its
first records, which are simulated again for up to a second, and its last, which are stored.
"""

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast.agents.recording.plan import Recording
from hkfast.agents.recording.records import density_of, observed_value
from hkfast.agents.recording.stopping import check_verdict
from hkfast.agents.state.base import SimulationState
from hkfast.analysis.histogram import AXES
from hkfast.io import recheck
from hkfast.io.identity import mismatch
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr

# The positions at a checkpoint's last two records. No observer can have a name with a space.
RECENT_POSITIONS = ("previous record", "last record")

_REPLAY_SECONDS = 1.0


def _steps_of(stored: "xr.Dataset") -> list[int]:
    return [round(t / stored.attrs["dt"]) for t in np.atleast_1d(stored["time"]).tolist()]


def _replay(state: SimulationState, steps: list[int]) -> Iterator[int]:
    """Advances the initial state to as many of these steps as is cheap, and yields their rows."""
    method, deadline = state.settings.method, time.monotonic() + _REPLAY_SECONDS
    for row, step in enumerate(steps):
        if to_go := step - state.step:
            ends = time.monotonic() + to_go * method.seconds_per_step()
            if ends > deadline or not method.same_bits_on_any_machine:
                return
            state.advance(to_go)
        yield row


def check_data(recording: Recording, initial: SimulationState, stored: "xr.Dataset") -> None:
    """Refuses a result whose records do not follow from its attributes."""
    settings, end = recording.settings, round(stored.attrs["t"] / stored.attrs["dt"])
    steps = _steps_of(stored) if "time" in stored.dims else []
    has_fixed_grid = "density" in stored and settings.model.boundary != "open"
    for row in _replay(initial, [*steps, end]):
        found: dict[str, Any] = {}
        if row == len(steps):
            found = {name: values for name, (_, values) in initial.as_final().items()}
        else:
            found = {"Q": initial.order_parameter()}
            found |= {"positions": initial.positions()} if "positions" in stored else {}
            if has_fixed_grid:
                found["density"] = density_of(initial, recording.bins)
        for name in found.keys() & stored.data_vars.keys():
            variable = stored.variables[name].isel(time=row, missing_dims="ignore")
            values = variable.transpose("agent", *AXES, ..., missing_dims="ignore").to_numpy()
            is_whole = values.shape == np.shape(found[name])
            if is_whole and recheck.differing({name: values}, {name: np.asarray(found[name])}):
                raise mismatch(f"they give another {name} when the run is repeated")


def changed_functions(
    recording: Recording, initial: SimulationState, stored: "xr.Dataset", source: object
) -> list[str]:
    """Says how the functions in `observe` and `until` disagree with the stored records."""
    if "time" not in stored.dims:
        return []
    times, stop_time = stored["time"].to_numpy(), float(stored.get("stop_time", math.nan))
    records: dict[str, Any] = {
        name: stored.variables[name] for name in recording.observers if name in stored
    }
    records |= {"until": times == stop_time} if callable(recording.until) else {}
    unrepeatable: set[str] = set()
    for row, x in _recorded_positions(initial, stored):
        calls = recheck.repeated(lambda x=x: _call_functions(recording, x))  # type: ignore[misc]
        expected = {name: np.asarray(values[row]) for name, values in records.items()}
        found = next(calls)
        if differ := recheck.differing(expected, found) & records.keys() - unrepeatable:
            if changed := recheck.truly_changed(differ, found, calls):
                return [
                    f"the function for {name!r} gives another value at t = {times[row]:g}"
                    for name in sorted(changed)
                ]
            unrepeatable |= differ
    recheck.warn_of_unrepeatable(unrepeatable, source)
    return []


def _call_functions(recording: Recording, x: FloatArray) -> dict[str, NDArray[Any]]:
    values = {name: observed_value(name, f, x) for name, f in recording.observers.items()}
    if callable(recording.until):
        values["until"] = np.asarray(check_verdict(recording.until(x.copy())))
    return values


def _recorded_positions(
    initial: SimulationState, stored: "xr.Dataset"
) -> Iterator[tuple[int, FloatArray]]:
    """Rows of the records, in order, each with the positions that the functions saw there."""
    steps, reached = _steps_of(stored), -1
    for reached in _replay(initial, steps):
        yield reached, initial.positions()
    last = len(steps) - 1
    known = {last - 1: stored.get(RECENT_POSITIONS[0]), last: stored.get(RECENT_POSITIONS[1])}
    if steps[-1:] == [stored.attrs.get("step")]:
        known[last] = stored.get("current", stored.get("final"))
    for row, positions in known.items():
        if row > reached and positions is not None:
            yield row, positions.transpose("agent", ...).to_numpy()
