"""The main loop of `simulate`: advance, record, test the stopping condition, and save."""

import collections
import copy
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.recording.plan import Recording
from hkfast.agents.recording.records import LATER_RECORDS
from hkfast.agents.recording.stopping import A_FUNCTION, CONVERGED, Threshold, check_verdict
from hkfast.agents.settings import radii_attribute
from hkfast.agents.state import state_class
from hkfast.agents.state.base import SimulationState, Variables
from hkfast.agents.verification import RECENT_POSITIONS, changed_functions, check_data
from hkfast.analysis.clusters.find import count_clusters
from hkfast.analysis.convergence import has_converged
from hkfast.io.results import ResultContents, made_before, positions_variable
from hkfast.io.resume import Autosaver, Destination, check_same_work, refuse_differences
from hkfast.methods import speed_advice
from hkfast.model import Model
from hkfast.model.attributes import FORMAT_OF_RULES, identifying_attributes
from hkfast.networks.runs import network_attributes, network_variables
from hkfast.support.checks import FloatArray
from hkfast.support.progress import progress_bar
from hkfast.support.timeline import Timeline, is_start_of
from hkfast.support.warnings import AccuracyWarning, PerformanceWarning, warn

if TYPE_CHECKING:
    import xarray as xr


class SimulationRun:
    """Advances the agents from record to record, and builds checkpoints and the result."""

    def __init__(
        self,
        recording: Recording,
        initial: InitialCondition,
        file: Destination | None = None,
        **labels: Any,
    ) -> None:
        """The run keeps its checkpoints in `file`. `labels` replace attributes of its result."""
        self._file = file
        self._recording, self._settings = recording, (settings := recording.settings)
        keeps_initial = initial.kind in ("array", "density")
        # A checkpoint keeps recent positions, on which to test the functions when it is resumed.
        recent = len(RECENT_POSITIONS) if file and recording.has_functions else 0
        self._recent: collections.deque[FloatArray] = collections.deque(maxlen=recent)
        self._records = recording.allocate_records(
            settings.method.state_bytes * (keeps_initial + recent)
        )
        self._state = state_class(settings).initial(settings, initial)
        self._steps, self._times = recording.timeline.steps(), recording.timeline.times()
        self._recorded, self._stop_time = 0, math.nan
        self._given = copy.deepcopy(self._state.as_initial()) if keeps_initial else {}
        for schedule in filter(None, (settings.schedule, settings.radical_path)):
            self._given |= schedule.variables()
        self._given |= {} if settings.radii is None else {"radii": ("agent", settings.radii)}
        until = recording.until
        # An attribute whose value is None must be absent from a checkpoint of this run.
        self._attributes: dict[str, Any] = settings.attributes() | {
            "t": float(self._times[-1]),
            "start": initial.kind,
            "x0": float(initial.given(settings)) if initial.kind == "point" else None,
            "every": recording.timeline.every,
            "stride": recording.timeline.stride,
            "bins": recording.bins if "density" in recording.names else None,
            "until": A_FUNCTION if callable(until) else until and str(until),
            "observe": ",".join(recording.observers) or None,
            "moving_radicals": settings.radical_path and 1,
            "own_radii": None,
            **radii_attribute(settings.method.radii),
            "network": None,
            "network_digest": None,
            **network_attributes(settings.method.network),
            **labels,
        }
        self._graph = network_variables(settings.method.network)

    @property
    def _is_over(self) -> bool:
        return self._recorded == len(self._steps) or not math.isnan(self._stop_time)

    def _contents(self, kind: str, parts: list[Variables], **more: Any) -> ResultContents:
        attributes = {name: value for name, value in self._attributes.items() if value is not None}
        parts += [self._given, self._graph, {"time": ("time", self._times[: self._recorded])}]
        if self._recording.until:
            parts.append({"stop_time": ((), self._stop_time)})
        if self._settings.schedule or attributes.keys() & {"until", "observe"}:
            attributes["format"] = 2
        if self._settings.radical_path:
            attributes["format"] = FORMAT_OF_RULES
        variables = {name: variable for part in parts for name, variable in part.items()}
        return ResultContents(kind, self._settings.model, variables, attributes | more)

    def checkpoint(self) -> "xr.Dataset":
        parts = [record.state(self._recorded) for record in self._records.values()]
        parts.append(self._state.for_checkpoint())
        for name, x in zip(reversed(RECENT_POSITIONS), reversed(self._recent), strict=False):
            parts.append({name: positions_variable(("agent",), x, self._settings.model)})
        status = {"step": self._state.step, "record": ",".join(self._recording.names)}
        return self._contents("checkpoint", parts, **status, complete=int(self._is_over)).dataset()

    def result(self) -> ResultContents:
        """The finished result. If the run stopped early, `t` is the time at which it stopped."""
        parts = [record.finish(self._recorded) for record in self._records.values()]
        ends: dict[str, Any] = {
            "t": float(self._times[self._recorded - 1]),
            "t_limit": self._attributes["t"],
        }
        ends = ends if self._recording.until else {}
        if LATER_RECORDS.intersection(self._recording.names):
            ends["record"] = ",".join(self._recording.names)
        contents = self._contents("simulation", [*parts, self._state.as_final()], **ends)
        if store := self._recording.store:
            store.publish(contents.dataset())
            return contents._replace(store=store.path)
        return contents

    def resume(self, path: Path, stored: "xr.Dataset") -> None:
        """Continues from a checkpoint of this run, or of one that was to end sooner."""
        wanted = identifying_attributes(self._settings.model, stored.attrs) | self._attributes
        wanted |= {"record": ",".join(self._recording.names), "schedule_time": None}
        wanted |= {name: values for name, (_, values) in self._given.items()}
        if stored.attrs.get("t", math.inf) < wanted["t"]:
            del wanted["t"]
            if stored.attrs.get("every") is None and self._rows_kept(stored) is not None:
                del wanted["every"], wanted["stride"]
        if isinstance(until := self._recording.until, Threshold) and made_before(stored, (0, 3)):
            wanted["until"] = until.as_in_old_files()
        check_same_work(path, stored, wanted)
        self._check_whole(path, stored)
        if has_outdated_cluster_counts(stored):
            _recount_clusters(self._settings.model, stored)
        refuse_differences(path, self.changed_functions(stored, path))
        self.continue_from(stored)

    def changed_functions(self, stored: "xr.Dataset", source: object) -> list[str]:
        """Says how `observe` and `until` disagree with the stored records, if they do."""
        if not self._recording.has_functions:
            return []
        return changed_functions(self._recording, self._initial_state(), stored, source)

    def check_data(self, stored: "xr.Dataset") -> None:
        """Refuses a result whose records do not follow from its attributes."""
        check_data(self._recording, self._initial_state(), stored)

    def _initial_state(self) -> SimulationState:
        """A copy of the initial state. The run must not have begun."""
        import xarray as xr

        snapshot = xr.Dataset(self._state.for_checkpoint(), attrs={"step": 0})
        return self._state.from_stored(self._settings, snapshot)

    def _check_whole(self, path: Path, stored: "xr.Dataset") -> None:
        """Refuses a selection from a checkpoint, which has the attributes of the whole."""
        run, count = stored.attrs, stored.sizes.get("time", -1)
        timeline = Timeline.of(run)
        # A record at the stored step may or may not have been made.
        due = [np.searchsorted(timeline.steps(), run["step"], side) for side in ("left", "right")]
        if not (
            self.checkpoint().variables.keys() <= stored.variables.keys()
            and count in due
            and np.array_equal(stored["time"], timeline.times()[:count])
        ):
            raise ValueError(f"{path} holds only part of a checkpoint; choose another file")

    def _rows_kept(self, stored: "xr.Dataset") -> Any:
        """The indices of the stored records that this run shares, or None if it needs others."""
        times = stored["time"].to_numpy()
        rows = self._recording.timeline.rows_among(times, stored.attrs["step"])
        has_stopped = not math.isnan(stored.get("stop_time", math.nan))
        return None if rows is None or (has_stopped and len(times) - 1 not in rows) else rows

    def continue_from(self, stored: "xr.Dataset") -> None:
        """Takes over the state and records of a checkpoint, or of a result that has a `step`."""
        if (rows := self._rows_kept(stored)) is None:
            raise ValueError("the longer run needs records that were not made; give `every`")
        if self._recording.store and not is_start_of(rows, stored.sizes["time"]):
            raise ValueError("a store keeps the spacing of its records; leave out `every`")
        kept = stored.isel(time=rows)
        if "density" in stored and self._settings.model.boundary == "open":
            # The initial state fixes the origin of the grid.
            self._records["density"].add(0, self._state)
        self._state = self._state.from_stored(self._settings, stored)
        self._recorded = kept.sizes["time"]
        for record in self._records.values():
            record.restore(kept)
        self._stop_time = float(stored.get("stop_time", math.nan))
        if self._recorded == stored.sizes["time"]:  # otherwise they belong to other records
            self._recent.extend(stored[k].to_numpy() for k in RECENT_POSITIONS if k in stored)

    def finish(self, progress: bool | None) -> None:
        """Runs to the end, or until the stopping condition holds."""
        state, last = self._state, int(self._steps[-1])
        if self._is_over:
            return
        done, needs_agents = state.step, self._recording.needs_agents
        if advice := speed_advice(self._settings.method, last - done, needs_agents=needs_agents):
            warn(advice, PerformanceWarning)
        if self._recording.store and not self._recording.until:
            self._recording.store.warn_if_too_small(len(self._steps) - self._recorded)
        saver = Autosaver(self._file, self.checkpoint)
        with progress_bar(progress, last, "step", done) as report, saver.saving():

            def poll(step: int) -> None:
                report(step)
                saver.save_if_due()

            while not self._is_over:
                if self._record_q_in_batch(saver):
                    poll(state.step)
                    continue
                state.advance(int(self._steps[self._recorded]) - state.step, poll)
                with saver.atomic():
                    self._record()

    def _record_q_in_batch(self, saver: Autosaver) -> bool:
        """A shortcut for small runs that record only Q. Returns whether it made any records."""
        if list(self._records) != ["Q"] or self._recording.until:
            return False
        values = self._records["Q"].values[self._recorded :]
        with saver.atomic():
            self._recorded += (
                made := self._state.advance_recording_q(self._steps[self._recorded :], values)
            )
        return made > 0

    def _has_converged(self) -> bool:
        settings, x = self._settings, self._state.positions()
        return has_converged(settings.model, x, settings.radii, settings.method.network)

    def _record(self) -> None:
        row, until = self._recorded, self._recording.until
        for record in self._records.values():
            record.add(row, self._state)
        if isinstance(until, Threshold):
            if (measured := self._records[until.name].values).shape[1:]:
                raise ValueError(f"until needs a number, but {until.name} is an array")
            holds = until.holds(measured[row])
        elif callable(until):
            holds = check_verdict(until(self._state.positions().copy()))
        else:
            holds = until == CONVERGED and self._has_converged()
        if self._recent.maxlen:
            self._recent.append(self._state.positions().copy())
        self._recorded += 1
        if holds:
            self._stop_time = float(self._times[row])


def has_outdated_cluster_counts(stored: "xr.Dataset") -> bool:
    """Whether the release that recorded its `clusters` counted them wrongly."""
    corrected_in = (0, 3) if stored.attrs.get("method") == "lattice" else (0, 2)
    return "clusters" in stored and made_before(stored, corrected_in)


def _recount_clusters(model: Model, stored: "xr.Dataset") -> None:
    if "positions" in stored:
        stored["clusters"][:] = [count_clusters(model, x) for x in stored["positions"].to_numpy()]
    else:
        warn(
            f"the first {stored.sizes['time']} counts of clusters were made by hkfast "
            f"{stored.attrs['version']}, which miscounted; delete the checkpoint to count them "
            "again",
            AccuracyWarning,
        )
