"""When a run ends, and when it is recorded."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.support.checks import FloatArray, as_fraction, check_positive

# Counts of steps stay exact as floats.
MAX_STEPS = 2**53

_DEFAULT_INTERVALS = 100

# A run that has stopped makes no more records, so it should not need room for very many.
_MOST_RECORDS_WHEN_STOPPED = 10**4


def time_after(steps: ArrayLike, dt: float) -> FloatArray:
    """The time after so many steps, rounded so that three steps of 0.1 give exactly 0.3."""
    numerator, denominator = _as_ratio(float(dt))
    return np.asarray(steps, np.float64) * numerator / denominator


@functools.lru_cache
def _as_ratio(dt: float) -> tuple[float, float]:
    fraction = as_fraction(dt)
    return float(fraction.numerator), float(fraction.denominator)


class Timeline:
    """The recording times: from 0 to t, `every` apart, rounded to whole steps if there is a dt.

    `stride` is the spacing in steps. It is given only if every / dt would round it differently.
    """

    def __init__(
        self, t: float, every: float | None, dt: float | None = None, stride: float | None = None
    ) -> None:
        self.t = check_positive("t", t, or_zero=True)
        self.every = None if every is None else check_positive("every", every)
        self._dt, self.stride = dt, stride
        if dt is None:
            self._end, self._stride = self.t, self.every or self.t / _DEFAULT_INTERVALS or 1.0
        else:
            self._end = _count_steps(self.t, dt)
            usual = self.every / dt if self.every else self._end / _DEFAULT_INTERVALS
            self._stride = stride or max(1, usual)
        # The factor keeps rounding error from adding a last, tiny interval.
        self._intervals = math.ceil(self._end / self._stride * (1 - 1e-12))

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> "Timeline":
        """The timeline of a result or a checkpoint."""
        t = attributes.get("t_limit", attributes["t"])
        return cls(t, *map(attributes.get, ("every", "dt", "stride")))

    def arguments(self) -> dict[str, Any]:
        return {"t": self.t, "every": self.every, "stride": self.stride}

    @property
    def records(self) -> int:
        """An upper bound on the number of records, found without allocating them."""
        return self._intervals + 1

    def steps(self) -> NDArray[np.int64]:
        return self._steps.copy()

    @functools.cached_property
    def _steps(self) -> NDArray[np.int64]:
        nearest = np.rint(np.arange(self._intervals + 1) * self._stride)
        count = np.searchsorted(nearest[:-1], self._end)
        nearest[count] = self._end
        return np.asarray(nearest[: count + 1], np.int64)

    def times(self) -> FloatArray:
        if self._dt is not None:
            return time_after(self._steps, self._dt)
        return np.append(time_after(np.arange(self._intervals), self._stride), self.t)

    def rows_among(self, times: FloatArray, step: int | None = None) -> NDArray[np.intp] | None:
        """The indices of another run's `times` that are also on this timeline.

        Returns None if that run lacks a record which this timeline needs before `step`, or by
        default before that run's last record.
        """
        own = self.times()
        end = time_after(step, self._dt) if step is not None and self._dt else times[-1]
        # Without a dt, the same time may have been rounded two ways.
        places = np.searchsorted(own, times * (1 - 1e-12)).clip(max=len(own) - 1)
        rows = np.flatnonzero(np.abs(own[places] - times) <= 1e-12 * times)
        due = np.flatnonzero(own < end * (1 - 1e-12))
        return rows if np.isin(due, places[rows]).all() else None

    def longer(self, t: float, every: float | None) -> "Timeline":
        return Timeline(t, every, self._dt, self.stride if every == self.every else None)

    def with_same_spacing(self, t: float) -> "Timeline":
        """A timeline to the later time t that has all of this one's records, except its end."""
        if self.every is not None or t == self.t:
            return self.longer(t, self.every)
        for every in (None, self.spacing):
            # With a fixed spacing the first records do not depend on the end, which may be far off.
            trial = self.longer(self.t if every else t, every)
            if is_start_of(trial.rows_among(times := self.times()), len(times)):
                return self.longer(t, every)
        return Timeline(t, self.spacing, self._dt, self._stride)

    @property
    def spacing(self) -> float:
        return self.every or float(f"{self._stride * (self._dt or 1):.15g}")


def timeline_to_continue(
    timeline: Timeline, reached: float, t: float, *, stopped: bool = False
) -> Timeline:
    """A timeline to the later time t that needs no record which this one has not made.

    A run that has `stopped` on its condition must keep every record, or it would be tested at
    other times and stop elsewhere. If no longer timeline has them all, it keeps its own.
    """
    if t == timeline.t or (timeline.every is not None and not stopped):
        return timeline.longer(t, timeline.every)
    made = timeline.times()
    made = made[made <= reached]
    # Rounding may move a record that falls half way between two steps; at four times, none does.
    spacings = [None, *(times * timeline.spacing for times in (1, 2, 4))]
    candidates = [timeline.longer(t, e) for e in ([timeline.every] if timeline.every else spacings)]
    for longer in candidates:
        if stopped and longer.records > _MOST_RECORDS_WHEN_STOPPED:
            continue
        rows = longer.rows_among(made)
        if rows is not None and (not stopped or len(rows) == len(made)):
            return longer
    return timeline if stopped else candidates[0]


def is_start_of(rows: NDArray[np.intp] | None, records: int) -> bool:
    """Whether these rows are all of so many records, or all but the last."""
    return (
        rows is not None and len(rows) >= records - 1 and np.array_equal(rows, np.arange(len(rows)))
    )


def _count_steps(t: float, dt: float) -> int:
    steps = round(t / dt)
    if steps == 0 and t > 0:
        raise ValueError(
            f"t = {t:g} is too short for one step of dt = {dt:g}; "
            "raise t, or use a smaller dt if the model takes one"
        )
    if steps > MAX_STEPS:
        raise ValueError(f"t / dt must be at most 2^53 steps, got {t / dt:.3g}")
    return steps
