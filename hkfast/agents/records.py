"""What `simulate` can keep of a run. Each thing is one line of `RECORDS`."""

import dataclasses
import functools
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.forms import form_of
from hkfast.agents.settings import Settings
from hkfast.agents.stopping import Threshold, Until
from hkfast.measure.clusters import clusters_bytes, count_clusters_in_each, count_components
from hkfast.measure.histogram import AXES, DEFAULT_BINS, MAX_PANELS, Histogram
from hkfast.methods import require_agents
from hkfast.methods.method import AgentMethod
from hkfast.model.states import shape_of_positions
from hkfast.support.checks import (
    FloatArray,
    check_choice,
    check_count,
    check_names,
    gaps_as_nan,
    listed,
)
from hkfast.support.machine import require_memory
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

Observers = Mapping[str, Callable[[FloatArray], ArrayLike]]

_AGENTS_COUNTED_TOGETHER = 2**13

# The other variables and dimensions of results, checkpoints and ensembles.
_TAKEN = """
    agent axis carried cell_seed coordinate counts current done final first_panel grid_axis initial
    origin panel_width radii replica schedule_point schedule_sigma schedule_time sigma stop_time
    time x y z
"""


@dataclasses.dataclass(frozen=True)
class Recording:
    """What to keep, and when, and when to stop; checked."""

    settings: Settings
    timeline: Timeline
    names: list[str]
    bins: int
    observers: Observers
    until: Threshold | Callable[[FloatArray], Any] | None

    @classmethod
    def checked(
        cls,
        settings: Settings,
        timeline: Timeline,
        record: str | Iterable[str],
        bins: int | None,
        observe: Observers | None,
        until: Until | None,
    ) -> Self:
        names = {check_choice("record", name, [*RECORDS, "final"]) for name in listed(record)}
        observers, condition = _check_observers(observe), None
        if until is not None:
            series = ["Q", "clusters", "components", *observers]
            condition = until if callable(until) else Threshold.parsed(until, series)
        if isinstance(condition, Threshold):
            names.add(condition.name)
        bins = DEFAULT_BINS[min(settings.model.dim, 3)] if bins is None else bins
        bins = check_count("bins", bins, at_least=2)
        recording = cls(
            settings, timeline, sorted(names & RECORDS.keys()), bins, observers, condition
        )
        for what, is_asked in recording._uses_of_agents().items():
            if is_asked:
                require_agents(settings.method.name, what)
        return recording

    def _uses_of_agents(self) -> dict[str, bool]:
        return {
            "record='positions'": "positions" in self.names,
            "observe": bool(self.observers),
            "a function for `until`": callable(self.until),
        }

    @property
    def has_functions(self) -> bool:
        return bool(self.observers) or callable(self.until)

    @property
    def needs_agents(self) -> bool:
        return any(self._uses_of_agents().values()) or self.settings.schedule is not None

    def records(self) -> dict[str, "Record"]:
        """Which have no memory yet."""
        makers = {name: RECORDS[name] for name in self.names}
        makers |= (
            {"sigma": series(lambda crowd: crowd.model.sigma)} if self.settings.schedule else {}
        )
        makers |= dict.fromkeys(self.observers, _Observed)
        return {name: make(name, self) for name, make in makers.items()}

    def start(self, besides: int) -> dict[str, "Record"]:
        """Checks first that there is room for the run, its records, and that many bytes more."""
        records, times = self.records(), self.timeline.records
        work = max((record.work_bytes for record in records.values()), default=0)
        numbers = 8 + sum(record.numbers for record in records.values())
        require_memory(
            self.settings.require_memory(besides + work) + 8 * numbers * times,
            f"recording {', '.join(records)} of {self.settings.n} agents at {times} times",
            "raise `every`, or record less",
        )
        rows = len(self.timeline.steps())
        for record in records.values():
            record.allocate(rows)
        return records


def _check_observers(observe: Observers | None) -> Observers:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping) or not all(map(callable, observe.values())):
        raise TypeError(f"observe must be a dict of functions, got {reprlib.repr(observe)}")
    check_names("observe", observe, [*RECORDS, *_TAKEN.split()])
    return dict(sorted(observe.items()))


class Record(Protocol):
    numbers: int  # kept at each time
    work_bytes: int

    @property
    def values(self) -> FloatArray:
        """By time; the live array."""

    def allocate(self, times: int) -> None: ...
    def add(self, row: int, crowd: Crowd) -> None: ...
    def state(self, rows: int) -> Variables:
        """For a checkpoint."""

    def finish(self, rows: int) -> Variables: ...
    def restore(self, stored: "xr.Dataset") -> None:
        """From either."""


@dataclasses.dataclass
class _Series:
    """A number at each time, or one for each coordinate."""

    name: str
    recording: Recording
    measure: Callable[[Crowd], Any]
    dtype: type = np.float64
    by_agent: bool = False
    work: Callable[[Settings], int] = lambda settings: 0

    def __post_init__(self) -> None:
        settings = self.recording.settings
        self._shape = shape_of_positions(settings.model, settings.n) if self.by_agent else ()
        self.numbers, self.work_bytes = math.prod(self._shape), self.work(settings)

    def allocate(self, times: int) -> None:
        self.values: FloatArray = np.empty((times, *self._shape), self.dtype)

    def add(self, row: int, crowd: Crowd) -> None:
        self.values[row] = self.measure(crowd)

    def state(self, rows: int) -> Variables:
        return {self.name: (("time", "agent", "axis")[: self.values.ndim], self.values[:rows])}

    finish = state

    def restore(self, stored: "xr.Dataset") -> None:
        self.values[: stored.sizes["time"]] = stored[self.name].transpose("time", ...)


def series(measure: Callable[[Crowd], Any], **form: Any) -> Callable[[str, Recording], Record]:
    return functools.partial(_Series, measure=measure, **form)


def _count_bytes(settings: Settings) -> int:
    return clusters_bytes(settings.model, form_of(settings).most_positions(settings))


class _Clusters(_Series):
    """Small crowds wait to be counted together, as a call costs the same up to thousands."""

    def __init__(self, name: str, recording: Recording) -> None:
        super().__init__(
            name, recording, lambda crowd: crowd.cluster_count(), np.int64, work=_count_bytes
        )
        settings = recording.settings
        self._model = settings.model
        can_wait = isinstance(settings.method, AgentMethod) and not (
            settings.model.boundary == "open" or settings.schedule or recording.until
        )
        self._at_a_time = _AGENTS_COUNTED_TOGETHER // settings.n if can_wait else 1
        self._waiting: dict[int, FloatArray] = {}

    def add(self, row: int, crowd: Crowd) -> None:
        if self._at_a_time <= 1:
            super().add(row, crowd)
            return
        self._waiting[row] = crowd.positions().copy()
        if len(self._waiting) >= self._at_a_time:
            self._count()

    def _count(self) -> None:
        if self._waiting:
            crowds = np.array(list(self._waiting.values()))
            self.values[list(self._waiting)] = count_clusters_in_each(self._model, crowds)
            self._waiting.clear()

    def state(self, rows: int) -> Variables:
        self._count()
        return super().state(rows)

    finish = state


def observed_value(
    name: str, function: Callable[[FloatArray], ArrayLike], x: FloatArray
) -> FloatArray:
    """Calls one of the functions in `observe` on a copy of the positions, and checks its value."""
    value = gaps_as_nan(returned := function(x.copy()))
    if value.dtype.kind not in "biuf":
        raise TypeError(f"observe[{name!r}] must return real numbers, got {reprlib.repr(returned)}")
    return value


class _Observed:
    """What a user's function gives. Its shape is known only once it has been called."""

    numbers = 1

    def __init__(self, name: str, recording: Recording) -> None:
        self._name, self._function = name, recording.observers[name]
        self.work_bytes = recording.settings.method.state_bytes

    def allocate(self, times: int, shape: tuple[int, ...] = ()) -> None:
        size = 8 * times * math.prod(shape)
        require_memory(size, f"observing {self._name} at {times} times", "raise `every`")
        self.values: FloatArray = np.empty((times, *shape))

    def add(self, row: int, crowd: Crowd) -> None:
        value = observed_value(self._name, self._function, crowd.positions())
        if row == 0:
            self.allocate(len(self.values), value.shape)
        if value.shape != self.values.shape[1:]:
            raise ValueError(
                f"observe[{self._name!r}] gave shape {self.values.shape[1:]}, then {value.shape}"
            )
        self.values[row] = value

    def state(self, rows: int) -> Variables:
        dims = [f"{self._name}_{axis}" for axis in range(self.values.ndim - 1)]
        return {self._name: (("time", *dims), self.values[:rows])}

    finish = state

    def restore(self, stored: "xr.Dataset") -> None:
        self.allocate(len(self.values), stored[self._name].shape[1:])
        self.values[: stored.sizes["time"]] = stored[self._name]


class _Density:
    work_bytes = 0

    def __init__(self, name: str, recording: Recording) -> None:
        self._settings, self._bins = recording.settings, recording.bins
        model = self._settings.model
        axes = min(model.dim, len(AXES))
        # A growing grid is briefly held twice.
        grows = model.boundary == "open"
        self.numbers = int(2 * (MAX_PANELS * self._bins) ** axes if grows else self._bins**axes)
        self._finished_rows: FloatArray | None = None

    @property
    def values(self) -> FloatArray:
        return self._histogram.counts

    def allocate(self, times: int) -> None:
        self._histogram = Histogram(self._settings.model, self._bins, times)

    def add(self, row: int, crowd: Crowd) -> None:
        crowd.add_to(self._histogram, row)

    def state(self, rows: int) -> Variables:
        return self._histogram.state(rows)

    def restore(self, stored: "xr.Dataset") -> None:
        if "density" not in stored:
            self._histogram.restore(stored)
        elif any(
            stored.sizes[axis] % self._bins for axis in stored["density"].dims if axis != "time"
        ):
            raise ValueError("this result holds only part of its density")
        elif self._settings.model.boundary == "open":
            self._histogram.restore_growing(stored["density"], self._settings.n)
        else:  # the lattice's counts are not whole, so they cannot be had back to the bit
            self._finished_rows = (
                stored["density"].transpose("time", *AXES, missing_dims="ignore").to_numpy()
            )

    def finish(self, rows: int) -> Variables:
        grid, density = self._histogram.finish(self._settings.n)
        if self._finished_rows is not None:
            density[: len(self._finished_rows)] = self._finished_rows
        axes = {axis: (axis, points) for axis, points in grid.items()}
        return axes | {"density": (("time", *grid), density[:rows])}


RECORDS: dict[str, Callable[[str, Recording], Record]] = {
    "Q": series(lambda crowd: crowd.order_parameter()),
    "density": _Density,
    "positions": series(lambda crowd: crowd.positions(), by_agent=True),
    "clusters": _Clusters,
    "components": series(
        lambda crowd: count_components(crowd.model, crowd.positions()),
        dtype=np.int64,
        work=_count_bytes,
    ),
}
