"""An ensemble over R and sigma that keeps one number from each run."""

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings, noise_step_is_large, time_step_warning
from hkfast.agents.state import state_class
from hkfast.ensembles.adapters import RunAdapter
from hkfast.ensembles.design import Design
from hkfast.ensembles.resume import replicas_to_compare, restore
from hkfast.ensembles.runner import EnsembleRunner, Workers
from hkfast.io.output import reserved
from hkfast.io.results import make_result
from hkfast.io.resume import check_same_work
from hkfast.methods.auto import AUTO
from hkfast.model import Model
from hkfast.model.attributes import FORMAT_OF_RULES, attributes_of, identifying_attributes
from hkfast.model.kernel import Kernel
from hkfast.model.radicals import Radicals
from hkfast.support.checks import FloatArray, PathLike, check_choice, check_count, finite_array
from hkfast.support.docstrings import documented
from hkfast.support.progress import progress_bar
from hkfast.support.timeline import Timeline
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

STARTS = ("uniform", "consensus")


@documented
def sweep(
    R: ArrayLike,
    sigma: ArrayLike,
    *,
    n: int,
    t: float,
    replicas: int = 1,
    start: str = "uniform",
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    dim: int = 1,
    L: float = 1.0,
    boundary: str = "periodic",
    kernel: Kernel | None = None,
    normalization: str = "global",
    radicals: Radicals | None = None,
    rule: str = "sde",
    mu: float | None = None,
    jump_probability: float = 0.0,
    jump_size: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    method: str = "exact",
    resolution: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Map the long-run order parameter Q over a grid of R and sigma.

    Each run keeps one number: the mean of Q over the last half of the run.

    Parameters
    ----------
    R, sigma : float or array_like
        The confidence radii and the noise strengths. Every combination is run.
    n : int
        The number of agents.
    t : float
        The length of each run.
    <shared: replicas>
    start : {"uniform", "consensus"}, default "uniform"
        The initial condition: uniformly random opinions, or every agent at L/2. Comparing the two
        reveals hysteresis.
    <shared: seed, workers, client, out>
    dim : int, default 1
        The number of opinions that each agent holds.
    L : float, default 1
        The side of the domain.
    boundary : {"periodic", "reflecting", "open"}, default "periodic"
        The boundary condition.
    kernel : Kernel, optional
        Weights each neighbour by its distance.
    normalization : {"global", "local"}, default "global"
        Whether the drift is divided by n, or by the total weight of an agent's neighbours.
    radicals : Radicals, optional
        Fixed opinions that also attract the agents.
    <shared: rule, mu, jump_probability, jump_size, dt, scheme>
    method : {"exact", "auto", "mesh", "lattice"}, default "exact"
        How the interaction is computed; see `simulate`.
    <shared: resolution>
    threads : int, default 1
        The most threads for each run to use.
    <shared: progress>

    Returns
    -------
    xarray.Dataset
        ``Q(R, sigma, replica)``, and each run's seed as ``cell_seed``. If a run fails there is a
        warning, its Q is NaN, and the attribute ``complete`` is 0.

    See Also
    --------
    ensemble : Sweeps any parameters, and keeps any variables.
    hkfast.plot.phase_diagram : Draws the result.

    Examples
    --------
    >>> phases = hk.sweep(0.3, [0.05, 0.2], n=50, t=50, start="consensus", seed=1)
    >>> phases["Q"].values.ravel().round(1)
    array([1. , 0.6])
    """
    radii, sigmas = _check_axis("R", R), _check_axis("sigma", sigma)
    replicas = check_count("replicas", replicas)

    # The corners of the grid are the hardest to satisfy, and cost the most.
    domain: dict[str, Any] = {"dim": dim, "L": L, "boundary": boundary}
    domain |= {"kernel": kernel, "normalization": normalization, "radicals": radicals}
    domain |= {"rule": rule, "mu": mu, "jump_probability": jump_probability, "jump_size": jump_size}
    opposite = Model(radii.max(), sigmas.min(), **domain)
    model = Model(radii.min(), sigmas.max(), **domain)
    threads = 1 if threads is None else threads
    how: dict[str, Any] = {"n": n, "dt": dt, "scheme": scheme, "method": method}
    how |= {"resolution": resolution, "threads": threads}
    settings = Settings.checked(model, None, seed=seed, **how)
    if method == AUTO:  # each point makes its own choice, and the exact method stands for them all
        as_exact: dict[str, Any] = how | {"method": "exact"}
        settings = Settings.checked(model, None, seed=seed, **as_exact)
    corners = [settings, settings.with_model(opposite, settings.seed)]
    corners[1].method.checked()
    times = Timeline(t, None, settings.dt).times()
    run = {"t": float(times[-1]), "start": check_choice("start", start, STARTS)}
    axes = {"R": radii.tolist(), "sigma": sigmas.tolist()}
    design = Design(_MeanQ(functools.partial(_mean_q, how=how)), model, run, axes, replicas)
    design.require_memory(1)
    bytes_each = 0 if client else max(corner.require_memory() for corner in corners)
    pool = Workers(workers, client, progress, bytes_each)

    with reserved("out", out) as file:
        stored = file.stored("sweep") if file else None
        seed = stored.attrs["seed"] if stored is not None and seed is None else settings.seed
        runner = EnsembleRunner(design, seed, pool)
        of_runs = (
            settings.attributes() | {"seed": seed, "method": method} | run | {"replicas": replicas}
        )
        if file and stored is not None:
            fewer = replicas_to_compare(design, stored)
            wanted = identifying_attributes(model, stored.attrs) | {"R": radii, "sigma": sigmas}
            wanted |= {"replica": np.arange(fewer)} | of_runs | {"replicas": fewer}
            check_same_work(file.name, stored, wanted)
            restore(runner, file, stored, stored[["Q"]], stored["Q"].notnull())
        attributes = {k: v for k, v in attributes_of(model).items() if k not in axes} | of_runs
        attributes |= {} if rule == "sde" else {"format": FORMAT_OF_RULES}
        result = functools.partial(_result, runner, attributes)
        _warn_of_inaccuracy(settings, opposite, radii, sigmas)
        runner.run(file, result)
    runner.report_warnings()
    return result()


def _result(runner: EnsembleRunner, attributes: dict[str, Any]) -> "xr.Dataset":
    design = runner.design
    variables: dict[str, Any] = {"Q": (design.dims, np.full(design.shape, np.nan))}
    variables |= runner.table.variables() | {"cell_seed": (design.dims, runner.seeds)}
    variables |= design.axes | {"replica": np.arange(design.replicas)}
    return make_result("sweep", None, variables, attributes | runner.status())


class _MeanQ(RunAdapter):
    """Runs `_mean_q`."""

    is_builtin, uses_blas = True, False


def _mean_q(
    model: Model, *, seed: int, how: dict[str, Any], t: float, start: str
) -> dict[str, float]:
    """The mean of Q over the last half of the times that `simulate` would record."""
    settings = Settings.checked(model, None, seed=seed, **how)
    state = state_class(settings).initial(
        settings, InitialCondition(model.L / 2 if start == "consensus" else None)
    )
    steps = Timeline(t, None, settings.dt).steps()
    steps = steps[2 * steps >= steps[-1]]
    values, made = np.empty(len(steps)), 0
    with progress_bar(False, None, "step") as poll:
        while made < len(steps):
            state.advance(int(steps[made]) - state.step, poll)
            values[made] = state.order_parameter()
            made += 1 + state.advance_recording_q(steps[made + 1 :], values[made + 1 :])
    return {"Q": float(values.mean())}


def _check_axis(name: str, values: ArrayLike) -> FloatArray:
    axis = finite_array(name, values)
    if axis.ndim > 1 or len(np.unique(axis)) < axis.size:
        raise ValueError(f"{name} must be a number or a list of different numbers")
    return axis.ravel()


def _spread(values: FloatArray) -> list[float]:
    """Some of the values, in rising order, with the least and the greatest."""
    return sorted(set(np.quantile(values, np.linspace(0, 1, 40), method="nearest").tolist()))


def _warn_of_inaccuracy(
    worst: Settings, opposite: Model, radii: FloatArray, sigmas: FloatArray
) -> None:
    # The lattice is coarsest under the most noise, but the mesh fails first under the least.
    others = (
        dataclasses.replace(opposite, R=R, sigma=sigma)
        for sigma in _spread(sigmas)
        for R in _spread(radii)[::-1]
    )
    if problem := worst.resolution_warning(itertools.chain([worst.model], others)):
        warn(f"at the worst parameter point, {problem}", AccuracyWarning)
    elif np.any(long := noise_step_is_large(worst.model, worst.dt, radii[:, None], sigmas)):
        warn(
            f"sigma * sqrt(dt) is not small beside R in {np.mean(long):.0%} of the runs, so "
            "their Q may depend on the time step",
            AccuracyWarning,
        )
    elif problem := time_step_warning(opposite, worst.dt, opposite.R):
        warn(f"at the worst parameter point, {problem}", AccuracyWarning)
