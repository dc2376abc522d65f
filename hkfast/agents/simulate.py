"""`simulate`, which checks its arguments, resumes any checkpoint, and runs to the end."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hkfast.agents.initial_condition import Density, InitialCondition
from hkfast.agents.recording.plan import Observers, Recording
from hkfast.agents.recording.stopping import Until
from hkfast.agents.run import SimulationRun
from hkfast.agents.schedule import Schedules
from hkfast.agents.settings import Settings
from hkfast.io.output import reserved
from hkfast.io.results import ResultContents, returning_dataset
from hkfast.io.resume import Autosaver
from hkfast.model import Model
from hkfast.model.radii import Radii
from hkfast.support.checks import PathLike, check_positive
from hkfast.support.timeline import Timeline, time_after, timeline_to_continue

if TYPE_CHECKING:
    import xarray as xr


def simulation_contents(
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
    radii: Radii | None = None,
    every: float | None = None,
    record: str | Iterable[str] = ("Q", "density"),
    bins: int | None = None,
    observe: Observers | None = None,
    until: Until | None = None,
    schedule: Schedules | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> ResultContents:
    """Runs the agents' SDE to the whole step nearest to time `t`.

    Parameters
    ----------
    n, x0, dt, seed, scheme, threads, resolution, radii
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
    observe
        Functions of the positions, by name. Each gives a number or an array to record.
    until
        A condition, tested at each record, on which to stop before `t`: a comparison such as
        "Q >= 0.9" or "clusters <= 1", or a function of the positions. The result's `stop_time` is
        when it first held, or NaN.
    schedule
        `{"sigma": (times, values)}` takes the place of the model's sigma. It is linear between
        the points, and constant outside them.
    progress
        Whether to show a bar. The default shows one in a terminal or notebook, once a run is long.
    checkpoint
        A file in which the run is stored from time to time. The same call resumes from it, and
        with no `seed` takes the stored one. A later `t` carries it further.

    Returns
    -------
    A Dataset of `final(agent)` and, as recorded, `Q(time)`, `density(time, x)`,
    `positions(time, agent)`, `clusters(time)` and `components(time)`. With its attributes, and
    `initial(agent)` if the start was an array or `rho0`, and any `radii(agent)`, it holds all that
    is needed to repeat the run. The lattice gives `counts(node)` and `initial_counts(node)` in
    place of `final` and `initial`.
    """
    with reserved("checkpoint", checkpoint) as file:
        stored = file.stored("checkpoint") if file else None
        if stored is not None:
            seed = stored.attrs["seed"] if seed is None else seed
            t, every = _times_to_resume(stored, t, every)
        recording, initial = plan(
            model,
            t,
            x0=x0,
            rho0=rho0,
            n=n,
            dt=dt,
            seed=seed,
            scheme=scheme,
            method=method,
            threads=threads,
            resolution=resolution,
            radii=radii,
            schedule=schedule,
            every=every,
            record=record,
            bins=bins,
            observe=observe,
            until=until,
        )
        run = SimulationRun(recording, initial, makes_checkpoints=file is not None)
        recording.settings.warn_of_pitfalls(x0, rho0)
        if file and stored is not None:
            run.resume(file.name, stored)
        run.finish(Autosaver(file, run.checkpoint), progress)
    return run.result()


simulate = returning_dataset(simulation_contents, "simulate")


def plan(
    model: Model,
    t: float,
    *,
    x0: ArrayLike | None,
    rho0: Density | None,
    every: float | None,
    record: str | Iterable[str],
    bins: int | None,
    observe: Observers | None,
    until: Until | None,
    **stepping: Any,
) -> tuple[Recording, InitialCondition]:
    """Checks the arguments of `simulate`, and allocates nothing."""
    initial, settings = InitialCondition.checked(x0, rho0), Settings.checked(model, x0, **stepping)
    timeline = Timeline(t, every, settings.dt)
    return Recording.checked(settings, timeline, record, bins, observe, until), initial


def _times_to_resume(
    checkpoint: "xr.Dataset", t: float, every: float | None
) -> tuple[float, float | None]:
    """The `t` and `every` with which the checkpoint's records can be continued."""
    run = checkpoint.attrs
    if every not in (None, run.get("every")):
        return t, every
    if check_positive("t", t, or_zero=True) <= run["t"]:
        return t, run.get("every")
    longer = timeline_to_continue(
        Timeline(run["t"], run.get("every"), run["dt"]),
        float(time_after(run["step"], run["dt"])),
        t,
        stopped=not math.isnan(checkpoint.get("stop_time", math.nan)),
    )
    return longer.t, longer.every
