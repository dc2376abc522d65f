"""Runs a crowd and records it."""

import copy
import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.forms import form_of
from hkfast.agents.records import Recording
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Density, Start
from hkfast.io.replay import mark_noise
from hkfast.io.results import make_result
from hkfast.io.resume import Autosaver, check_same_work, find_stored
from hkfast.measure.clusters import count_clusters
from hkfast.methods import advice_on_speed
from hkfast.model import Model
from hkfast.support.checks import PathLike, check_path
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    model: Model,
    t: float,
    *,
    n: int | None = None,
    x0: ArrayLike | None = None,
    rho0: Density | None = None,
    dt: float = 0.05,
    seed: int | None = None,
    scheme: str = "euler",
    method: str = "exact",
    threads: int | None = None,
    resolution: int | None = None,
    every: float | None = None,
    record: str | Iterable[str] = ("Q", "density"),
    bins: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> "xr.Dataset":
    """Runs the agents' SDE to the whole step nearest to time `t`.

    Parameters
    ----------
    n, x0, dt, seed, scheme, threads, resolution
        As for `Agents`.
    rho0
        A density from which to draw the n opinions: an array or a function, as for `solve`.
    method
        "exact" or "mesh", as for `Agents`; or "lattice", which counts the agents on each node of
        a lattice, and costs the same for any n up to 10^15.
    every
        The simulated time between records; the default gives about 100. The start and the end
        are always recorded.
    record
        What to keep at each of those times: any of "Q", "density", "positions", and the counts
        "clusters" and "components", which are the two methods of `clusters`.
    bins
        The number of cells across L in the density: 256, 128 or 24 in 1, 2 or 3 dimensions.
    progress
        Whether to show a bar. The default shows one in a terminal or notebook, once a run is long.
    checkpoint
        A file in which the run is stored from time to time. The same call resumes from it, and
        with no `seed` takes the stored one.

    Returns
    -------
    A Dataset of `final(agent)` and, as recorded, `Q(time)`, `density(time, x)`,
    `positions(time, agent)`, `clusters(time)` and `components(time)`. With its attributes, and
    `initial(agent)` if the start was an array or `rho0`, it holds all that is needed to repeat the
    run. The lattice gives `counts(node)` and `initial_counts(node)` in place of those two.
    """
    start = Start.checked(x0, rho0)
    path = None if checkpoint is None else check_path("checkpoint", checkpoint)
    stored = None if path is None else find_stored(path, "checkpoint")
    if stored is not None and seed is None:
        seed = stored.attrs["seed"]
    how: dict[str, Any] = {"method": method, "resolution": resolution, "threads": threads}
    settings = Settings.checked(model, x0, n=n, dt=dt, seed=seed, scheme=scheme, **how)
    run = _Run(Recording.checked(settings, Timeline(t, every, settings.dt), record, bins), start)
    settings.warn_of_doubts(x0)
    if path is not None and stored is not None:
        run.resume(path, stored)
    run.finish(Autosaver(path, run.checkpoint), progress)
    return run.result()


class _Run:
    def __init__(self, recording: Recording, start: Start) -> None:
        self._settings = settings = recording.settings
        keeps_start = start.kind in ("array", "density")
        self._records = recording.start(settings.method.state_bytes * keeps_start)
        self._crowd = form_of(settings).starting(settings, start)
        self._steps, self._times = recording.timeline.steps(), recording.timeline.times()
        self._names, self._recorded = ",".join(recording.names), 0
        self._initial = copy.deepcopy(self._crowd.as_initial()) if keeps_start else {}
        # None stands for an attribute that must be absent.
        self._attributes: dict[str, Any] = settings.attributes() | {
            "t": float(self._times[-1]),
            "start": start.kind,
            "x0": float(start.given(settings)) if start.kind == "point" else None,
            "every": recording.timeline.every,
            "bins": recording.bins if "density" in recording.names else None,
        }

    def _make(self, kind: str, parts: list[dict[str, Any]], **more: Any) -> "xr.Dataset":
        attributes = {name: value for name, value in self._attributes.items() if value is not None}
        parts += [self._initial, {"time": ("time", self._times[: self._recorded])}]
        variables = {name: variable for part in parts for name, variable in part.items()}
        return make_result(kind, self._settings.model, variables, attributes | more)

    def checkpoint(self) -> "xr.Dataset":
        parts = [record.state(self._recorded) for record in self._records]
        parts.append(self._crowd.for_checkpoint())
        step, complete = self._crowd.stepper.step, int(self._recorded == len(self._steps))
        return self._make("checkpoint", parts, step=step, record=self._names, complete=complete)

    def resume(self, path: Path, stored: "xr.Dataset") -> None:
        wanted = dataclasses.asdict(self._settings.model) | self._attributes
        wanted |= {name: values for name, (_, values) in self._initial.items()}
        check_same_work(path, stored, wanted | {"record": self._names})
        self._check_whole(path, stored)
        if "clusters" in stored and stored.attrs["version"] == "0.1.0":
            _recount_clusters(self._settings.model, stored)
        self._crowd = self._crowd.from_checkpoint(self._settings, stored)
        self._recorded = stored.sizes["time"]
        for record in self._records:
            record.restore(stored)

    def _check_whole(self, path: Path, stored: "xr.Dataset") -> None:
        """A selection from a checkpoint keeps its attributes."""
        step, count = stored.attrs["step"], stored.sizes.get("time", -1)
        # A record at the stored step may or may not have been made.
        due = [np.searchsorted(self._steps, step, side) for side in ("left", "right")]
        if not (
            self.checkpoint().variables.keys() <= stored.variables.keys()
            and count in due
            and np.array_equal(stored["time"], self._times[:count])
        ):
            raise ValueError(f"{path} holds only part of a checkpoint; choose another file")

    def finish(self, saver: Autosaver, progress: bool | None) -> None:
        crowd, last = self._crowd, int(self._steps[-1])
        done = crowd.stepper.step
        if self._recorded == len(self._steps):
            return
        needs_agents = "positions" in self._names
        if advice := advice_on_speed(self._settings.method, last - done, needs_agents=needs_agents):
            warn(advice)
        with progress_bar(progress, last, "step", done) as report, saver.saving():

            def check_in(step: int) -> None:
                report(step)
                saver.save_if_due()

            for step in self._steps[self._recorded :].tolist():
                crowd.advance(step - done, check_in)
                with saver.whole():
                    for record in self._records:
                        record.add(self._recorded, crowd)
                    self._recorded += 1
                done = step

    def result(self) -> "xr.Dataset":
        parts = [record.finish() for record in self._records]
        return mark_noise(self._make("simulation", [*parts, self._crowd.as_final()]))


def _recount_clusters(model: Model, stored: "xr.Dataset") -> None:
    if "positions" in stored:
        stored["clusters"][:] = [count_clusters(model, x) for x in stored["positions"].to_numpy()]
    else:
        warn(
            f"the first {stored.sizes['time']} counts of clusters were made by hkfast 0.1.0, which "
            "miscounted; delete the checkpoint to count them again"
        )
