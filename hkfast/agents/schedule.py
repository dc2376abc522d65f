"""A noise strength, or positions of the radicals, that change with time."""

import dataclasses
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import Model
from hkfast.support.checks import FloatArray, finite_array

if TYPE_CHECKING:
    import xarray as xr

Schedules = Mapping[str, tuple[ArrayLike, ArrayLike]]

_LEVELS = 33

# The variables in which a result holds each schedule's times and values, and their dimensions.
_STORED = {
    "sigma": ("schedule_time", "schedule_sigma", ("schedule_point",)),
    "radicals": (
        "radical_path_time",
        "radical_path",
        ("radical_path_point", "radical", "radical_axis"),
    ),
}

# The record of where moving radicals were.
RADICAL_POSITIONS = "radical_positions"


@dataclasses.dataclass(frozen=True)
class Schedule:
    """A piecewise linear function of time, which is constant beyond its ends.

    For the radicals, `values` has the shape (times, radicals, dim).
    """

    name: str
    times: FloatArray
    values: FloatArray

    def at(self, times: ArrayLike) -> FloatArray:
        """Interpolates the values. It avoids np.interp, whose last bit may depend on the CPU."""
        times = np.clip(times, self.times[0], self.times[-1])
        before = np.searchsorted(self.times, times, "right") - 1
        after = np.minimum(before + 1, len(self.times) - 1)
        share = (times - self.times[before]) / np.diff(self.times, append=np.inf)[before]
        share = np.reshape(share, np.shape(share) + (1,) * (self.values.ndim - 1))
        return np.asarray(self.values[before] + share * (self.values[after] - self.values[before]))

    def levels(self) -> list[float]:
        """Values that the schedule passes through, in rising order."""
        return sorted(set(np.linspace(self.values.min(), self.values.max(), _LEVELS).tolist()))

    def variables(self) -> dict[str, Any]:
        times, values, dims = _STORED[self.name]
        return {times: (dims[0], self.times), values: (dims, self.values)}


def checked_schedules(given: Schedules | None, model: Model) -> dict[str, Schedule]:
    form = 'schedule must be {"sigma": (times, values)}, {"radicals": (times, positions)} or both'
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{form}, got {reprlib.repr(given)}")
    if not given or given.keys() - _STORED.keys():
        raise ValueError(f"{form}: only sigma and the radicals can follow one, got {list(given)}")
    found = {}
    for name, pair in given.items():
        if not np.iterable(pair) or len(pair := tuple(pair)) != 2:  # type: ignore[assignment]
            raise ValueError(f"{form}, with a value for each time")
        times, values = (finite_array("schedule's (times, values)", each) for each in pair)
        if times.ndim != 1 or values.shape[: 1 if name == "radicals" else None] != times.shape:
            raise ValueError(f"{form}, with a value for each time")
        if np.any(np.diff(times) <= 0):
            raise ValueError("a schedule's times must increase")
        if name == "sigma" and values.min() < 0:
            raise ValueError("a schedule's sigma must not be negative")
        found[name] = Schedule(name, times, _path(values, model) if name == "radicals" else values)
    return found


def _path(positions: FloatArray, model: Model) -> FloatArray:
    if not model.radicals:
        raise ValueError("a schedule moves the model's radicals, so give the model some")
    shape = (len(positions), *model.radicals.points.shape)
    if [size for size in positions.shape if size > 1] != [size for size in shape if size > 1]:
        wanted = (len(positions), *model.radicals.at.shape)
        raise ValueError(
            f"the schedule must give every radical's position at each time, in the shape {wanted}; "
            f"got {positions.shape}"
        )
    if model.boundary == "reflecting" and not 0 <= positions.min() <= positions.max() <= model.L:
        raise ValueError(f"the schedule's radicals must lie from 0 to L = {model.L:g}")
    return positions.reshape(shape)


def stored_schedules(stored: "xr.Dataset") -> Schedules | None:
    """The `schedule` with which to continue or repeat a run."""
    found = {}
    observed = stored.attrs.get("observe", "").split(",")
    was_used = {"sigma": "sigma" in stored.variables, "radicals": "moving_radicals" in stored.attrs}
    for name, (times, values, dims) in _STORED.items():
        if times in stored and values in stored and values not in observed:
            found[name] = stored[times].to_numpy(), stored[values].transpose(*dims).to_numpy()
        elif was_used[name]:
            raise ValueError("this result no longer holds its schedule; use the original result")
    return found or None
