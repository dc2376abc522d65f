"""`simulate`, which checks its arguments, resumes any checkpoint, and runs to the end."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator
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
from hkfast.io.resume import Destination
from hkfast.model import Model
from hkfast.model.radii import Radii
from hkfast.networks.runs import NetworkLike, match_to_network
from hkfast.support.checks import PathLike, check_positive, check_seed
from hkfast.support.timeline import Timeline, time_after, timeline_to_continue

if TYPE_CHECKING:
    import xarray as xr

    from hkfast.io.store.writing import RunStore


def simulation_contents(
    model: Model,
    t: float,
    *,
    n: int | None = None,
    x0: ArrayLike | None = None,
    rho0: Density | None = None,
    dt: float | None = None,
    seed: int | None = None,
    scheme: str | None = None,
    method: str = "exact",
    threads: int | None = None,
    resolution: int | None = None,
    radii: Radii | None = None,
    network: NetworkLike = None,
    every: float | None = None,
    record: str | Iterable[str] = ("Q", "density"),
    bins: int | None = None,
    observe: Observers | None = None,
    until: Until | None = None,
    schedule: Schedules | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    store: PathLike | None = None,
) -> ResultContents:
    """Simulate the agents under the model's rule, and record the run.

    Parameters
    ----------
    <shared: model>
    t : float
        The time to run for. The run ends at the nearest whole step.
    <shared: n, x0>
    rho0 : array_like, callable or distribution, optional
        A density from which the `n` initial opinions are drawn. Give its values on an even grid
        over [0, L], a function with one argument for each dimension, or a continuous distribution
        such as ``scipy.stats.beta(2, 5)``. It need not have mass 1.
    <shared: dt, seed, scheme>
    method : {"exact", "auto", "mesh", "lattice"}, default "exact"
        How the interaction is computed. "exact" sums over every pair within R. "auto" uses the mesh
        when that is faster and its error is well below the time step's, and the result's attributes
        record its choice. "mesh" is a particle-mesh approximation, which is much faster in two and
        three dimensions. "lattice" keeps only the number of agents on each node of a grid, and
        costs the same for any n up to 1e15.
    <shared: threads, resolution, radii, network>
    every : float, optional
        The time between records. The default gives about 100 records. The first and the last step
        are always recorded.
    record : str or list of str, default ("Q", "density")
        What to record: any of "Q", "density", "positions", "mean", "variance", "largest",
        "clusters" and "components". The last two are counts by the two methods of `clusters`. On a
        network, "components" follows the active links, which are the edges whose ends are within R,
        and "active_links" is their share of the edges. Use "final" to record nothing.
    bins : int, optional
        The number of histogram cells across L in the density. The default is 256 in 1-D, 128 in
        2-D, and 24 above that.
    observe : dict of callable, optional
        More things to record, by name. Each function takes the array of opinions, and returns a
        number or an array of a fixed shape.
    until : str or callable, optional
        A condition on which to stop before `t`, tested at each record. It is a comparison such as
        "Q >= 0.9" or "clusters <= 1", or a function of the opinions that returns True or False.
        For a run without noise or jumps it may be "converged", which holds once every connected
        group is narrower than 1e-6 R.
        Like those in `observe`, the function must not remember earlier calls if the run is to be
        resumed or extended.
    schedule : dict, optional
        ``{"sigma": (times, values)}`` replaces the model's noise by one that changes with time. It
        is linear between the given times, and constant outside them. In the same way,
        ``{"radicals": (times, positions)}`` moves the model's radicals, which keep their masses.
    <shared: progress>
    checkpoint : str or path, optional
        A NetCDF file in which the run is stored as it goes. Repeat the call to resume from it, or
        give a later `t` to go further.
    store : str or path, optional
        A folder ending in ".zarr", to which the records are written as they are made, so that they
        need not fit in memory. The result then reads them from there when they are used. The store
        is also a checkpoint, and is resumed in the same way. It needs the ``zarr`` extra.

    Returns
    -------
    xarray.Dataset
        The result, whose attributes hold the parameters. Above one dimension, opinions gain a last
        dimension ``axis``, and the density gains ``y`` and ``z``. The variables are:

        - ``final(agent)``: the opinions at the end. The lattice gives ``counts(node)`` instead.
        - ``initial(agent)``: the initial opinions, if they came from an array or from `rho0`. The
          lattice gives ``initial_counts(node)`` instead.
        - ``Q(time)``: the order parameter, which is the share of pairs of agents within R.
        - ``density(time, x)``: a histogram of the opinions, with mass 1.
        - ``positions(time, agent)``: every agent's opinion.
        - ``mean(time)``, ``variance(time)``: the point with the least mean squared distance to the
          agents, and that least value. These Fréchet moments are right on a periodic domain too.
          Write ``result["mean"]``, since ``result.mean`` is a method.
        - ``largest(time)``: the share of the agents in the largest cluster, or 0 if there is none.
        - ``clusters(time)``, ``components(time)``: the number of clusters.
        - ``active_links(time)``: on a network, whose nodes' labels are the coordinate ``agent``.
        - ``stop_time``: with `until`, the time at which it first held, or NaN if it never did.
        - ``sigma(time)``, ``radical_positions(time, radical)``, ``radii(agent)``, and each name in
          `observe`, if they apply.

    See Also
    --------
    Agents : Advances the same agents step by step, in your own loop.
    ensemble : Repeats a simulation over replicas and parameters.
    extend : Continues a result to a later time.
    solve : Solves the mean-field equation instead.

    Examples
    --------
    Uniform opinions have Q = 0.2 here. They form three clusters, which gives about 1/3:

    >>> run = hk.simulate(hk.Model(R=0.1, sigma=0.02), t=200, n=1000, seed=1)
    >>> run["Q"].sel(time=[0, 200]).values.round(2)
    array([0.2 , 0.34])
    """
    with destination(checkpoint, store) as (file, folder):
        stored = file.stored("checkpoint") if file else None
        times: dict[str, Any] = {"t": t, "every": every}
        if stored is not None:
            seed = stored.attrs["seed"] if seed is None else seed
            times = times_to_resume(stored, t, every, keeps_spacing=folder is not None)
        seed = check_seed(seed)
        agents = match_to_network(network, seed, n=n, x0=x0, radii=radii)
        recording, initial = plan(
            model,
            **times,
            **agents,
            rho0=rho0,
            dt=dt,
            seed=seed,
            scheme=scheme,
            method=method,
            threads=threads,
            resolution=resolution,
            schedule=schedule,
            record=record,
            bins=bins,
            observe=observe,
            until=until,
            store=folder,
        )
        run = SimulationRun(recording, initial, file)
        recording.settings.warn_of_pitfalls(agents["x0"], rho0)
        if file and stored is not None:
            run.resume(file.name, stored)
        run.finish(progress)
        return run.result()


simulate = returning_dataset(simulation_contents, "simulate")


@contextlib.contextmanager
def destination(
    checkpoint: PathLike | None, store: PathLike | None
) -> Iterator[tuple[Destination | None, "RunStore | None"]]:
    """Reserves the place for a run's checkpoints. Yields it, and then again if it is a store."""
    if store is None:
        with reserved("checkpoint", checkpoint) as file:
            yield file, None
        return
    if checkpoint is not None:
        raise ValueError("a store is also a checkpoint, so give `store` or `checkpoint`, not both")
    from hkfast.io.store.writing import reserved_store

    with reserved_store(store) as folder:
        yield folder, folder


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
    stride: float | None = None,
    store: "RunStore | None" = None,
    **stepping: Any,
) -> tuple[Recording, InitialCondition]:
    """Checks the arguments of `simulate`, and allocates nothing."""
    initial, settings = InitialCondition.checked(x0, rho0), Settings.checked(model, x0, **stepping)
    timeline = Timeline(t, every, settings.dt, stride)
    recording = Recording.checked(settings, timeline, record, bins, observe, until)
    return dataclasses.replace(recording, store=store), initial


def times_to_resume(
    checkpoint: "xr.Dataset", t: float, every: float | None, *, keeps_spacing: bool
) -> dict[str, Any]:
    """The arguments of `plan` with which the checkpoint's records can be continued."""
    run, timeline = checkpoint.attrs, Timeline.of(checkpoint.attrs)
    if every not in (None, timeline.every):
        return {"t": t, "every": every}
    stopped = not math.isnan(checkpoint.get("stop_time", math.nan))
    if check_positive("t", t, or_zero=True) <= run["t"]:
        longer = timeline.longer(t, timeline.every)
    elif keeps_spacing and not stopped:
        longer = timeline.with_same_spacing(t)
    else:
        reached = float(time_after(run["step"], run["dt"]))
        longer = timeline_to_continue(timeline, reached, t, stopped=stopped)
    return longer.arguments()
