"""Checks what a simulation is asked to record, and allocates the records."""

import dataclasses
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.recording.records import (
    LATER_RECORDS,
    RECORDS,
    Observed,
    Record,
    radical_positions,
    series,
)
from hkfast.agents.recording.stopping import CONVERGED, Threshold, Until
from hkfast.agents.schedule import RADICAL_POSITIONS
from hkfast.agents.settings import Settings
from hkfast.analysis.histogram import DEFAULT_BINS
from hkfast.methods import require_agents
from hkfast.support.checks import FloatArray, as_list, check_choice, check_count, check_names
from hkfast.support.machine import require_memory
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    from hkfast.io.store.writing import RunStore

Observers = Mapping[str, Callable[[FloatArray], ArrayLike]]

# Results, checkpoints and ensembles use these names, so `observe` cannot.
_RESERVED_NAMES = """
    agent axis carried cell_seed coordinate counts current done final first_panel grid_axis initial
    origin panel_width radii replica schedule_point schedule_sigma schedule_time sigma stop_time
    time x y z
"""


@dataclasses.dataclass(frozen=True)
class Recording:
    """What a run records, at which times, and the condition on which it stops."""

    settings: Settings
    timeline: Timeline
    names: list[str]
    bins: int
    observers: Observers
    until: Threshold | Until | None  # the only text is CONVERGED
    store: "RunStore | None" = None  # takes the records that are arrays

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
        names = {check_choice("record", name, [*RECORDS, "final"]) for name in as_list(record)}
        if "active_links" in names and settings.method.network is None:
            raise ValueError("record='active_links' needs a `network`; without one, record 'Q'")
        observers = _check_observers(observe, settings, names)
        condition: Threshold | Until | None = None
        if isinstance(until, str) and until.strip() == CONVERGED:
            _check_can_converge(settings)
            condition = CONVERGED
        elif until is not None:
            series = ["Q", "clusters", "components", "mean", "variance", "largest", *observers]
            series += ["active_links"] * (settings.method.network is not None)
            condition = until if callable(until) else Threshold.parsed(until, series)
        if isinstance(condition, Threshold):
            names |= {condition.name} - observers.keys()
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

    def records(self) -> dict[str, Record]:
        """Creates the record objects, without allocating their arrays."""
        makers = {name: RECORDS[name] for name in self.names}
        makers |= (
            {"sigma": series(lambda state: state.model.sigma)} if self.settings.schedule else {}
        )
        makers |= {RADICAL_POSITIONS: radical_positions} if self.settings.radical_path else {}
        makers |= dict.fromkeys(self.observers, Observed)
        return {name: make(name, self) for name, make in makers.items()}

    def new_array(
        self, name: str, times: int, sizes: dict[str, int], dtype: type = np.float64
    ) -> Any:
        """Room for a record with these dimensions beside time, in memory or in the store."""
        shape = (times, *sizes.values())
        if self.store and sizes:
            return self.store.new_records(name, ("time", *sizes), shape)
        require_memory(8 * math.prod(shape), f"recording {name} at {times} times", "raise `every`")
        return np.empty(shape, dtype)

    def allocate_records(self, besides: int) -> dict[str, Record]:
        """Allocates the records, after checking that the run and `besides` more bytes will fit."""
        records, times = self.records(), self.timeline.records
        work = max((record.work_bytes for record in records.values()), default=0)
        numbers = 8 + sum(record.numbers for record in records.values())
        require_memory(
            self.settings.require_memory(besides + work) + 8 * numbers * times,
            f"recording {', '.join(records)} of {self.settings.n} agents at {times} times",
            "raise `every`, record less, or give a `store`"
            if not self.store
            else "raise `every`, or record less",
        )
        rows = len(self.timeline.steps())
        for record in records.values():
            record.allocate(rows)
        return records


def _check_can_converge(settings: Settings) -> None:
    model, ramp = settings.model, settings.schedule
    obstacles = {
        "sigma > 0": ramp.values.max() if ramp else model.sigma,
        "jump_probability > 0": model.jump_probability,
        "a schedule for the radicals": settings.radical_path,
    }
    if found := [name for name, is_present in obstacles.items() if is_present]:
        raise ValueError(
            f"until={CONVERGED!r} is for a run that comes to rest, and this one has {found[0]}; "
            "use a condition such as 'Q >= 0.9'"
        )
    check_count(f"dim, for until={CONVERGED!r},", model.dim, at_most=3)


def _check_observers(
    observe: Observers | None, settings: Settings, recorded: set[str]
) -> Observers:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping) or not all(map(callable, observe.values())):
        raise TypeError(f"observe must be a dict of functions, got {reprlib.repr(observe)}")
    taken = {*RECORDS, *_RESERVED_NAMES.split()} - (LATER_RECORDS - recorded)
    if settings.method.network is None:
        taken.remove("active_links")  # which was free before there were networks
    else:
        taken |= {name for name in observe if str(name).partition("_")[0] == "network"}
    if path := settings.radical_path:
        taken |= {RADICAL_POSITIONS, *path.variables(), *path.variables()["radical_path"][0]}
    check_names("observe", observe, taken)
    return dict(sorted(observe.items()))
