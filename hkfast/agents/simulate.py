"""Runs a crowd and records it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.stepper import Agents, Settings, check_settings
from hkfast.feedback import progress_bar
from hkfast.io.results import make_result, with_axis
from hkfast.machine import require_memory
from hkfast.measure.clusters import clusters_bytes, count_clusters
from hkfast.measure.histogram import DEFAULT_BINS, MAX_PANELS, Histogram
from hkfast.model import Model, as_real_array, check_choice, check_count
from hkfast.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

RECORDS = ("Q", "density", "positions", "clusters", "final")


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
        What to keep at each of those times: any of "Q", "density", "positions" and "clusters".
    bins
        The number of cells across L in the density: 256, 128 or 24 in 1, 2 or 3 dimensions.
    progress
        Whether to show a bar. The default shows one in a terminal or notebook, once a run is long.

    Returns
    -------
    A Dataset of `final(agent)` and, as recorded, `Q(time)`, `density(time, x)`,
    `positions(time, agent)` and the count `clusters(time)`. With its attributes,
    and `initial(agent)` if `x0` was an array, it
    holds all that is needed to repeat the run.
    """
    start = None if x0 is None else as_real_array("x0", x0)
    settings = check_settings(model, n, start, dt, seed, scheme, method, resolution, threads)
    timeline = Timeline(t, every, settings.dt)
    wanted = _check_record(record)
    bins = (
        DEFAULT_BINS[min(model.dim, 3)] if bins is None else check_count("bins", bins, at_least=2)
    )
    keeps_initial = start is not None and start.ndim > 0
    _require_memory(settings, timeline.records, wanted, bins, keeps_initial)

    steps = timeline.steps()
    with progress_bar(progress, int(steps[-1]), "step") as report:
        agents = Agents(x0=start, **vars(settings))
        initial = agents.x if keeps_initial else float(agents._x.flat[0])
        agents._suggest_mesh(int(steps[-1]))
        recorder = _Recorder(settings, len(steps), wanted, bins)
        for row, interval in enumerate(np.diff(steps, prepend=0)):
            agents._advance(int(interval), report)
            recorder.record(row, agents)

    variables = recorder.finish()
    variables["time"] = ("time", timeline.times())
    variables["final"] = with_axis(("agent",), agents._x, model)
    attributes: dict[str, Any] = {
        "n": settings.n,
        "t": agents.t,
        "dt": settings.dt,
        "scheme": settings.scheme,
        "method": settings.method,
        "seed": settings.seed,
        "start": "uniform" if start is None else "array" if keeps_initial else "point",
    }
    if keeps_initial:
        variables["initial"] = with_axis(("agent",), np.asarray(initial), model)
    elif start is not None:
        attributes["x0"] = initial
    if timeline.every is not None:
        attributes["every"] = timeline.every
    if settings.resolution is not None:
        attributes["resolution"] = settings.resolution
    if "density" in wanted:
        attributes["bins"] = bins
    return make_result("simulation", model, variables, attributes)


def _check_record(record: str | Iterable[str]) -> set[str]:
    names = record if isinstance(record, Iterable) and not isinstance(record, str) else [record]
    return {check_choice("record", name, RECORDS) for name in names}


def _require_memory(
    settings: Settings, records: int, wanted: set[str], bins: int, keeps_initial: bool
) -> None:
    model, coordinates = settings.model, settings.n * settings.model.dim
    crowd = settings.require_memory(
        8 * coordinates * keeps_initial
        + (clusters_bytes(model, settings.n) if "clusters" in wanted else 0)
    )
    axes = min(model.dim, 3)
    # A growing grid is briefly held twice.
    cells = 2 * (MAX_PANELS * bins) ** axes if model.boundary == "open" else bins**axes
    numbers = 8 + cells * ("density" in wanted) + coordinates * ("positions" in wanted)
    require_memory(
        crowd + 8 * numbers * records,
        f"recording {', '.join(sorted(wanted))} of {settings.n} agents at {records} times",
        "raise `every`, or record less",
    )


class _Recorder:
    def __init__(self, settings: Settings, records: int, wanted: set[str], bins: int) -> None:
        self._settings = settings
        self._q = np.empty(records) if "Q" in wanted else None
        self._histogram = Histogram(settings.model, bins, records) if "density" in wanted else None
        self._clusters = np.empty(records, np.int64) if "clusters" in wanted else None
        self._positions = (
            np.empty((records, settings.n, settings.model.dim)) if "positions" in wanted else None
        )

    def record(self, row: int, agents: Agents) -> None:
        if self._q is not None:
            self._q[row] = agents._order_parameter()
        if self._histogram is not None:
            self._histogram.record(row, agents._x)
        if self._clusters is not None:
            self._clusters[row] = count_clusters(agents.model, agents._x)
        if self._positions is not None:
            self._positions[row] = agents._x.reshape(len(agents._x), -1)

    def finish(self) -> dict[str, Any]:
        variables: dict[str, Any] = {}
        if self._q is not None:
            variables["Q"] = ("time", self._q)
        if self._histogram is not None:
            grid, density = self._histogram.finish(self._settings.n)
            variables |= {axis: (axis, points) for axis, points in grid.items()}
            variables["density"] = (("time", *grid), density)
        if self._clusters is not None:
            variables["clusters"] = ("time", self._clusters)
        if self._positions is not None:
            variables["positions"] = with_axis(
                ("time", "agent"), self._positions, self._settings.model
            )
        return variables
