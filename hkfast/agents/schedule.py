"""A noise strength that changes with time."""

import dataclasses
import reprlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast.support.checks import FloatArray, finite_array

Schedules = Mapping[str, tuple[ArrayLike, ArrayLike]]

_LEVELS = 33


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Sigma as a piecewise linear function of time, which is constant beyond its ends."""

    times: FloatArray
    sigmas: FloatArray

    @classmethod
    def checked(cls, schedule: Schedules) -> Self:
        form = 'schedule must be {"sigma": (times, values)}'
        if not isinstance(schedule, Mapping):
            raise TypeError(f"{form}, got {reprlib.repr(schedule)}")
        if list(schedule) != ["sigma"]:
            raise ValueError(f"{form}: only sigma can follow one, got {list(schedule)}")
        pair = finite_array("schedule's (times, values)", schedule["sigma"])  # type: ignore[arg-type]
        if pair.ndim != 2 or len(pair) != 2:
            raise ValueError(f"{form}, with a value for each time")
        if np.any(np.diff(pair[0]) <= 0) or pair[1].min() < 0:
            raise ValueError("a schedule's times must increase, and its sigma must not be negative")
        return cls(*pair)

    def at(self, times: ArrayLike) -> FloatArray:
        """Interpolates sigma. It avoids np.interp, whose last bit may depend on the CPU."""
        times = np.clip(times, self.times[0], self.times[-1])
        before = np.searchsorted(self.times, times, "right") - 1
        rises, spans = np.diff(self.sigmas, append=0), np.diff(self.times, append=np.inf)
        share = (times - self.times[before]) / spans[before]
        return np.asarray(self.sigmas[before] + share * rises[before])

    def levels(self) -> list[float]:
        """Values of sigma that the schedule passes through, in rising order."""
        return sorted(set(np.linspace(self.sigmas.min(), self.sigmas.max(), _LEVELS).tolist()))

    def variables(self) -> dict[str, Any]:
        return {
            "schedule_time": ("schedule_point", self.times),
            "schedule_sigma": ("schedule_point", self.sigmas),
        }
