"""What `simulate` can keep of a run. Each thing is one line of `RECORDS`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.forms import form_of
from hkfast.agents.settings import Settings
from hkfast.measure.clusters import clusters_bytes, count_clusters, count_components
from hkfast.measure.histogram import AXES, DEFAULT_BINS, MAX_PANELS, Histogram
from hkfast.methods import require_agents
from hkfast.model.states import shape_of_positions
from hkfast.support.checks import FloatArray, check_choice, check_count
from hkfast.support.machine import require_memory
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True)
class Recording:
    """What to keep and when, checked."""

    settings: Settings
    timeline: Timeline
    names: list[str]
    bins: int

    @classmethod
    def checked(
        cls, settings: Settings, timeline: Timeline, record: str | Iterable[str], bins: int | None
    ) -> Self:
        listed = (
            record if isinstance(record, Iterable) and not isinstance(record, str) else [record]
        )
        names = {check_choice("record", name, [*RECORDS, "final"]) for name in listed} - {"final"}
        if "positions" in names:
            require_agents(settings.method.name, "record='positions'")
        bins = DEFAULT_BINS[min(settings.model.dim, 3)] if bins is None else bins
        return cls(settings, timeline, sorted(names), check_count("bins", bins, at_least=2))

    def start(self, besides: int) -> list["Record"]:
        """Checks first that there is room for the run, its records, and that many bytes more."""
        records, times = [RECORDS[name](name, self) for name in self.names], self.timeline.records
        work = max((record.work_bytes for record in records), default=0)
        numbers = 8 + sum(record.numbers for record in records)
        require_memory(
            self.settings.require_memory(besides + work) + 8 * numbers * times,
            f"recording {', '.join(self.names)} of {self.settings.n} agents at {times} times",
            "raise `every`, or record less",
        )
        for record in records:
            record.allocate(len(self.timeline.steps()))
        return records


class Record(Protocol):
    numbers: int  # kept at each time
    work_bytes: int

    def allocate(self, times: int) -> None: ...
    def add(self, row: int, crowd: Crowd) -> None: ...
    def state(self, rows: int) -> Variables:
        """From which `restore` carries on."""

    def restore(self, stored: "xr.Dataset") -> None: ...
    def finish(self) -> Variables: ...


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
        self._values: FloatArray = np.empty((times, *self._shape), self.dtype)

    def add(self, row: int, crowd: Crowd) -> None:
        self._values[row] = self.measure(crowd)

    def state(self, rows: int) -> Variables:
        return {self.name: (("time", "agent", "axis")[: self._values.ndim], self._values[:rows])}

    def restore(self, stored: "xr.Dataset") -> None:
        self._values[: stored.sizes["time"]] = stored[self.name]

    def finish(self) -> Variables:
        return self.state(len(self._values))


def series(measure: Callable[[Crowd], Any], **form: Any) -> Callable[[str, Recording], Record]:
    return functools.partial(_Series, measure=measure, **form)


def _count(counter: Callable[[Crowd], int]) -> Callable[[str, Recording], Record]:
    def work(settings: Settings) -> int:
        return clusters_bytes(settings.model, form_of(settings).sample_size(settings))

    return series(counter, dtype=np.int64, work=work)


class _Density:
    work_bytes = 0

    def __init__(self, name: str, recording: Recording) -> None:
        self._settings, self._bins = recording.settings, recording.bins
        model = self._settings.model
        axes = min(model.dim, len(AXES))
        # A growing grid is briefly held twice.
        grows = model.boundary == "open"
        self.numbers = int(2 * (MAX_PANELS * self._bins) ** axes if grows else self._bins**axes)

    def allocate(self, times: int) -> None:
        self._histogram = Histogram(self._settings.model, self._bins, times)

    def add(self, row: int, crowd: Crowd) -> None:
        crowd.add_to(self._histogram, row)

    def state(self, rows: int) -> Variables:
        return self._histogram.state(rows)

    def restore(self, stored: "xr.Dataset") -> None:
        self._histogram.restore(stored)

    def finish(self) -> Variables:
        grid, density = self._histogram.finish(self._settings.n)
        axes = {axis: (axis, points) for axis, points in grid.items()}
        return axes | {"density": (("time", *grid), density)}


RECORDS: dict[str, Callable[[str, Recording], Record]] = {
    "Q": series(lambda crowd: crowd.order_parameter()),
    "density": _Density,
    "positions": series(lambda crowd: crowd.sample(), by_agent=True),
    "clusters": _count(lambda crowd: count_clusters(crowd.settings.model, crowd.sample())),
    "components": _count(lambda crowd: count_components(crowd.settings.model, crowd.places())),
}
