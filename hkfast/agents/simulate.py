"""Runs a crowd and records it."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from hkfast.agents.recorder import Recorder, check_record, require_room
from hkfast.agents.stepper import Agents, Settings, check_settings, warn_of_doubts
from hkfast.feedback import progress_bar
from hkfast.io.replay import mark_noise
from hkfast.io.results import make_result, with_axis
from hkfast.io.resume import Autosaver, check_same_work, find_stored
from hkfast.measure.histogram import DEFAULT_BINS
from hkfast.model import Model, PathLike, as_real_array, check_count, check_path
from hkfast.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    model: Model,
    t: float,
    *,
    n: int | None = None,
    x0: ArrayLike | None = None,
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
    n, x0, dt, seed, scheme, method, threads, resolution
        As for `Agents`.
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
    `initial(agent)` if `x0` was an array, it holds all that is needed to repeat the run.
    """
    path = None if checkpoint is None else check_path("checkpoint", checkpoint)
    stored = None if path is None else find_stored(path, "checkpoint")
    if stored is not None and seed is None:
        seed = stored.attrs["seed"]
    start = None if x0 is None else as_real_array("x0", x0)
    settings = check_settings(model, n, start, dt, seed, scheme, method, resolution, threads)
    bins = (
        DEFAULT_BINS[min(model.dim, 3)] if bins is None else check_count("bins", bins, at_least=2)
    )
    run = _Run(settings, start, Timeline(t, every, settings.dt), check_record(record), bins)
    warn_of_doubts(settings, x0)
    if path is not None and stored is not None:
        run.resume(path, stored)
    run.finish(Autosaver(path, run.checkpoint), progress)
    return run.result()


class _Run:
    def __init__(
        self,
        settings: Settings,
        x0: NDArray[Any] | None,
        timeline: Timeline,
        wanted: list[str],
        bins: int,
    ) -> None:
        start = "uniform" if x0 is None else "array" if x0.ndim else "point"
        require_room(settings, timeline.records, wanted, bins, copies=start == "array")
        self._settings = settings
        self._agents = Agents._quietly(settings, x0)
        self._steps, self._times = timeline.steps(), timeline.times()
        self._recorder = Recorder(settings, len(self._steps), wanted, bins)
        self._wanted = ",".join(wanted)

        self._initial = {}
        if start == "array":
            self._initial["initial"] = with_axis(("agent",), self._agents.x, settings.model)
        # None stands for an attribute that must be absent.
        self._attributes: dict[str, Any] = settings.attributes() | {
            "t": float(self._times[-1]),
            "start": start,
            "x0": float(self._agents._x.flat[0]) if start == "point" else None,
            "every": timeline.every,
            "bins": bins if "density" in wanted else None,
        }

    def _make(self, kind: str, variables: dict[str, Any], **more: Any) -> "xr.Dataset":
        attributes = {name: value for name, value in self._attributes.items() if value is not None}
        variables |= self._initial | {"time": ("time", self._times[: self._recorder.count])}
        return make_result(kind, self._settings.model, variables, attributes | more)

    def checkpoint(self) -> "xr.Dataset":
        step, x, carried = self._agents._state()
        variables = self._recorder.state()
        variables["current"] = with_axis(("agent",), x, self._settings.model)
        if carried is not None:
            variables["carried"] = ("coordinate", carried)
        complete = int(self._recorder.count == len(self._steps))
        return self._make(
            "checkpoint", variables, step=step, record=self._wanted, complete=complete
        )

    def resume(self, path: Path, stored: "xr.Dataset") -> None:
        wanted = dataclasses.asdict(self._settings.model) | self._attributes
        wanted |= {name: values for name, (_, values) in self._initial.items()}
        check_same_work(path, stored, wanted | {"record": self._wanted})
        carried = stored["carried"].to_numpy() if "carried" in stored else None
        self._agents._restore(
            self._settings, stored.attrs["step"], stored["current"].to_numpy(), carried
        )
        self._recorder.restore(stored)

    def finish(self, saver: Autosaver, progress: bool | None) -> None:
        agents, steps, recorder = self._agents, self._steps, self._recorder
        done = agents._state()[0]
        if recorder.count == len(steps):
            return
        agents._suggest_mesh(int(steps[-1]) - done)
        with progress_bar(progress, int(steps[-1]), "step", done) as report, saver.saving():

            def check_in(step: int) -> None:
                report(step)
                saver.save_if_due()

            for step in steps[recorder.count :].tolist():
                agents._advance(step - done, check_in)
                with saver.whole():
                    recorder.record(agents)
                done = step

    def result(self) -> "xr.Dataset":
        final = with_axis(("agent",), self._agents._x, self._settings.model)
        return mark_noise(self._make("simulation", self._recorder.finish() | {"final": final}))
