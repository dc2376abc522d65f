"""Runs a stored run again, or further."""

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

import hkfast
from hkfast.agents.records import RECORDS
from hkfast.agents.run import Run
from hkfast.agents.simulate import plan
from hkfast.agents.starts import Start
from hkfast.agents.stopping import A_FUNCTION
from hkfast.density.extend import extend_solution, solve_again
from hkfast.io.results import check_result, model_of
from hkfast.io.resume import Autosaver
from hkfast.model.stored import variants_from
from hkfast.support.checks import PathLike, check_choice, check_positive
from hkfast.support.timeline import Timeline, every_to_carry_on

if TYPE_CHECKING:
    import xarray as xr

_SWEEP_SETTINGS = "n t replicas start seed dim L boundary dt scheme method resolution"


def rerun(result: "xr.Dataset | PathLike", **keywords: Any) -> "xr.Dataset":
    """Repeats a simulation, solution, classic run or sweep, from its result or its file.

    A file holds no functions, so give `observe` or `until` again if they were; and `rho0`, if a
    solution's first record is too coarse to stand for it. `progress` and `threads` pass through.
    """
    stored = _opened(result, ("simulation", "solution", "classic", "sweep"))
    run = stored.attrs
    if run["kind"] == "solution":
        return solve_again(stored, **keywords)
    if run["kind"] == "classic":
        start = (
            {"n": run["n"], "seed": run["seed"]}
            if "seed" in run and "start" not in run
            else {"x0": stored["initial"]}
        )
        if "exact_center" in stored:
            raise ValueError("a result does not hold the fractions that its run began from")
        how = {"max_steps": run["max_steps"], "history": "positions" in stored}
        again = hkfast.classic(
            model_of(stored), radii=_radii_of(stored), **start, **how, **keywords
        )
        return _labelled_as(stored, again, "own_radii", "seed", "start")
    if run["kind"] == "sweep":
        settings = {name: run[name] for name in _SWEEP_SETTINGS.split() if name in run}
        again = hkfast.sweep(
            stored["R"], stored["sigma"], **settings, **variants_from(run), **keywords
        )
        if not again["cell_seed"].equals(stored["cell_seed"]):
            raise ValueError("this is only part of a sweep, and its cells' seeds follow the whole")
        return again
    return _simulated(stored, run.get("t_limit", run["t"]), run.get("every"), False, **keywords)


def extend(result: "xr.Dataset | PathLike", t: float, **keywords: Any) -> "xr.Dataset":
    """The result that one run to the later time `t` would have given, for the cost of the rest.

    A simulation has that run's very bits, and a solution its accuracy. If `every` was not given,
    and the new default would need records that were not made, the old spacing is kept. The
    keywords are as for `rerun`.
    """
    stored = _opened(result, ("simulation", "solution"))
    run = stored.attrs
    timeline = Timeline(run.get("t_limit", run["t"]), run.get("every"), run.get("dt"))
    times = timeline.times()
    if "time" not in stored.dims or not np.array_equal(stored["time"], times[times <= run["t"]]):
        raise ValueError("this is only part of a result; extend the whole, and then select")
    if check_positive("t", t, or_zero=True) < run["t"]:
        raise ValueError(f"t is the new end, so it must be at least {run['t']:g}; got {t:g}")
    every = every_to_carry_on(timeline, run["t"], t)
    if run["kind"] == "solution":
        return extend_solution(stored, t, every, **keywords)
    # These results lack what the next step or record needs, so the run begins again.
    mirrors_noise = (run["scheme"], run["boundary"]) == ("leimkuhler-matthews", "reflecting")
    miscounted = "clusters" in stored and run["version"] == "0.1.0"
    can_carry_on = not (miscounted or (mirrors_noise and "carried" not in stored))
    return _simulated(stored, t, every, can_carry_on, **keywords)


def _opened(result: "xr.Dataset | PathLike", kinds: tuple[str, ...]) -> "xr.Dataset":
    stored = check_result(hkfast.load(result) if isinstance(result, str | os.PathLike) else result)
    if (kind := stored.attrs["kind"]) in ("checkpoint", "ensemble"):
        raise ValueError(
            f"to carry on with a {kind}, repeat its call; a checkpoint takes a later t"
        )
    check_choice("the result's kind", kind, kinds)
    return stored


def _radii_of(stored: "xr.Dataset") -> Any:
    if "own_radii" in stored.attrs and "radii" not in stored:
        raise ValueError("this result no longer holds its `radii`")
    return stored["radii"].to_numpy() if "own_radii" in stored.attrs else None


def _labelled_as(stored: "xr.Dataset", again: "xr.Dataset", *names: str) -> "xr.Dataset":
    """Radii that were drawn are repeated from their values."""
    return again.assign_attrs({name: stored.attrs[name] for name in names if name in stored.attrs})


def _start_of(stored: "xr.Dataset") -> Start:
    kind = stored.attrs["start"]
    if kind in ("uniform", "point"):
        return Start(stored.attrs.get("x0"))
    if "initial_counts" in stored:
        return Start(stored_counts=stored["initial_counts"].to_numpy(), stored_kind=kind)
    if "initial" not in stored:
        raise ValueError("this result no longer holds its `initial` state")
    return Start(stored["initial"].transpose("agent", ...).to_numpy(), stored_kind=kind)


def _simulated(
    stored: "xr.Dataset",
    t: float,
    every: float | None,
    carry_on: bool,
    *,
    progress: bool | None = None,
    threads: int | None = None,
    observe: Any = None,
    until: Any = None,
) -> "xr.Dataset":
    run, start = stored.attrs, _start_of(stored)
    if ",".join(sorted(observe or ())) != run.get("observe", ""):
        raise ValueError(
            f"give observe= the functions that the run had: {run.get('observe', 'none')}"
        )
    if callable(until) != (run.get("until") == A_FUNCTION) or (until and not callable(until)):
        raise ValueError("give until= if, and only if, the run's condition was a function")
    schedule = None
    if "schedule_time" in stored:
        schedule = {
            "sigma": (stored["schedule_time"].to_numpy(), stored["schedule_sigma"].to_numpy())
        }
    elif "sigma" in stored.variables:
        raise ValueError("this result no longer holds its schedule")
    recording, _ = plan(
        model_of(stored),
        t,
        **{
            name: run.get(name)
            for name in ("n", "dt", "seed", "scheme", "method", "resolution", "bins")
        },
        x0=start.x0,
        rho0=None,
        threads=threads,
        every=every,
        record=[name for name in RECORDS if name in stored],
        until=until or run.get("until"),
        observe=observe,
        schedule=schedule,
        radii=_radii_of(stored),
    )
    again = Run(recording, start)
    if carry_on:
        again.carry_on(stored.assign_attrs(step=math.floor(run["t"] / run["dt"] + 0.5)))
    again.finish(Autosaver(None, again.checkpoint), progress)
    return _labelled_as(stored, again.result().dataset(), "own_radii")
