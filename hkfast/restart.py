"""`extend` and `rerun`, which continue or repeat a run from its result."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import hkfast
from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.recording.records import LATER_RECORDS, RECORDS
from hkfast.agents.recording.stopping import A_FUNCTION, restore_digits
from hkfast.agents.run import SimulationRun, has_outdated_cluster_counts
from hkfast.agents.schedule import stored_schedules
from hkfast.agents.settings import as_arguments
from hkfast.agents.simulate import destination, plan, times_to_resume
from hkfast.io.files import is_store
from hkfast.io.identity import add_checksums, check_single_run, mismatch
from hkfast.io.recheck import differing
from hkfast.io.results import check_result, made_before, read_result, stored_model
from hkfast.methods import METHODS
from hkfast.methods.auto import AUTO
from hkfast.model.attributes import rule_from, variants_from
from hkfast.networks.runs import stored_network
from hkfast.pde.extend import extend_solution, solve_again
from hkfast.support.checks import PathLike, check_choice, check_positive
from hkfast.support.docstrings import documented
from hkfast.support.timeline import Timeline, timeline_to_continue

if TYPE_CHECKING:
    import xarray as xr

_SWEEP_SETTINGS = "n t replicas start seed dim L boundary dt scheme method resolution"

# Without one of these attributes, a run would be repeated with a default or a new seed.
_REQUIRED = {
    "simulation": "version t n dt seed scheme method start",
    "sweep": "t n dt seed scheme method start replicas dim L boundary complete",
    "classic": "n max_steps",
    "solution": "t scheme grid",
}


@documented
def rerun(result: "xr.Dataset | PathLike", **keywords: Any) -> "xr.Dataset":
    """Repeat a run, with the parameters and the seed that its result holds.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A result of `simulate`, `solve`, `classic` or `sweep`, or the file or store that holds one.
    **keywords : dict
        `progress` and `threads` are passed on. A result does not store functions, so pass
        `observe`, and `until` if it was a function, again. For a solution, `rho0` gives the initial
        density if the first record is too coarse to represent it. For a simulation, `store` names a
        folder for the new records.

    Returns
    -------
    xarray.Dataset
        The new result.

    See Also
    --------
    extend : Continues a run instead.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(R=0.1, sigma=0.02), t=5, n=50)
    >>> hk.rerun(run).identical(run)
    True
    """
    stored = _opened(result, ("simulation", "solution", "classic", "sweep"))
    is_verified, run = check_single_run(stored), stored.attrs
    if run["kind"] == "solution":
        return solve_again(stored, **keywords)
    if run["kind"] == "classic":
        start = (
            {"n": run["n"], "seed": run["seed"]}
            if "seed" in run and "start" not in run
            else {"x0": stored["initial"]}
        )
        if "exact_center" in stored:
            raise ValueError(
                "cannot rerun exact arithmetic, since a result stores its opinions as floats"
            )
        how = {"max_steps": run["max_steps"], "history": "positions" in stored}
        again = hkfast.classic(
            stored_model(stored),
            network=stored_network(stored),
            radii=_radii_of(stored),
            **start,
            **how,
            **keywords,
        )
        if not is_verified:
            _check_repeated(stored, again, "initial", "final")
        return _labelled_as(stored, again, "own_radii", "seed", "start")
    if run["kind"] == "sweep":
        settings = as_arguments(run, *_SWEEP_SETTINGS.split()) | rule_from(run)
        again = hkfast.sweep(
            stored["R"], stored["sigma"], **settings, **variants_from(run), **keywords
        )
        if not again["cell_seed"].broadcast_equals(stored["cell_seed"]):
            raise ValueError(
                "this is only part of a sweep, whose seeds depend on its shape; rerun the whole"
            )
        measured = ["Q"] if run["complete"] else []
    else:
        again = _simulated(stored, Timeline.of(run), is_verified, False, **keywords)
        # Another function may rightly stop the run elsewhere.
        measured = [] if "until" in keywords else ["final", "counts"]
    if (
        not is_verified
        and run["method"] != AUTO
        and METHODS[run["method"]].same_bits_on_any_machine
    ):
        _check_repeated(stored, again, *measured)
    return again


def _check_repeated(stored: "xr.Dataset", again: "xr.Dataset", *names: str) -> None:
    """For a result with no checksum: its attributes are right if they reproduce its values."""
    for name in names:
        if name in stored and stored[name].sizes == again[name].sizes:
            values = stored[name].transpose(*again[name].dims)
            if differing({name: values.to_numpy()}, {name: again[name].to_numpy()}):
                raise mismatch(f"they give another {name} when the run is repeated")


@documented
def extend(result: "xr.Dataset | PathLike", t: float, **keywords: Any) -> "xr.Dataset":
    """Continue a run to a later time.

    The result is the one that a single, longer run would have given: bit for bit for a simulation,
    and to the solver's accuracy for a solution. The earlier end is recorded only if it falls on the
    longer run's records. A run that stopped on its `until` stays stopped.

    A whole result that was read from a `store` is extended in that store, at the spacing of its
    records. If you have dropped some of its variables, it is extended in memory.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A whole result of `simulate` or `solve`, or the file or store that holds one.
    t : float
        The new end time, counted from the beginning of the run.
    **keywords : dict
        `progress` and `threads` are passed on. A result does not store functions, so pass
        `observe`, and `until` if it was a function, again.

    Returns
    -------
    xarray.Dataset
        The longer result, including the earlier records. If the run had no `every`, and the longer
        run's default would need records that were not made, the old spacing is kept.

    See Also
    --------
    rerun : Repeats a run instead.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(R=0.1, sigma=0.02), t=2, n=50, every=1)
    >>> hk.extend(run, 4)["time"].values
    array([0., 1., 2., 3., 4.])
    """
    stored = _opened(result, ("simulation", "solution"))
    is_verified, run, timeline = check_single_run(stored), stored.attrs, Timeline.of(stored.attrs)
    times, store = timeline.times(), _store_of(stored)
    times = times[times <= run["t"]]
    if store and not run.get("complete", 1):
        times = times[: stored.sizes.get("time")]
    if "time" not in stored.dims or not np.array_equal(stored["time"], times):
        raise ValueError("this is only part of a result; extend the whole, and then select")
    if check_positive("t", t, or_zero=True) < run["t"]:
        raise ValueError(f"t is the new end, so it must be at least {run['t']:g}; got {t:g}")
    if store:
        keywords.setdefault("store", store)
        return _simulated(stored, timeline.longer(t, timeline.every), True, False, **keywords)
    stopped = not math.isnan(stored.get("stop_time", math.nan))
    longer = timeline_to_continue(timeline, run["t"], t, stopped=stopped)
    if run["kind"] == "solution":
        return extend_solution(stored, t, longer.every, **keywords)
    # These results lack what the next step or record needs, so the run begins again.
    mirrors_noise = (run.get("scheme"), run["boundary"]) == ("leimkuhler-matthews", "reflecting")
    lacks_noise = mirrors_noise and "carried" not in stored
    lacks_stop_time = "until" in run and "stop_time" not in stored
    can_continue = not (has_outdated_cluster_counts(stored) or lacks_noise or lacks_stop_time)
    return _simulated(stored, longer, is_verified, can_continue, **keywords)


def _store_of(stored: "xr.Dataset") -> Path | None:
    """The store that the result was read from, unless it is only a part of that result."""
    source = stored.encoding.get("source")
    if not isinstance(source, str) or not is_store(Path(source)):
        return None
    whole = read_result(Path(source))
    records = {name for name, each in whole.items() if "time" in each.dims}
    is_whole = records <= stored.keys() and all(
        stored.sizes.get(dim, size) == size for dim, size in whole.sizes.items() if dim != "time"
    )
    return Path(source) if is_whole or "complete" in stored.attrs else None


def _opened(result: "xr.Dataset | PathLike", kinds: tuple[str, ...]) -> "xr.Dataset":
    stored = check_result(hkfast.load(result) if isinstance(result, str | os.PathLike) else result)
    if (kind := stored.attrs["kind"]) in ("checkpoint", "ensemble"):
        raise ValueError(
            f"cannot extend or rerun a result of kind {kind!r}; to continue it, repeat the call "
            "that made it. A checkpoint also accepts a later t"
        )
    check_choice("the result's kind", kind, kinds)
    required = _REQUIRED[kind].replace("scheme", "rule" if "rule" in stored.attrs else "scheme")
    if missing := [name for name in required.split() if name not in stored.attrs]:
        raise mismatch(f"it has lost the attribute {missing[0]}")
    return stored


def _radii_of(stored: "xr.Dataset") -> Any:
    if "own_radii" in stored.attrs and "radii" not in stored:
        raise ValueError("this result no longer holds its `radii`; use the original result")
    return stored["radii"] if "own_radii" in stored.attrs else None


def _labelled_as(stored: "xr.Dataset", again: "xr.Dataset", *names: str) -> "xr.Dataset":
    """Copies attributes from the stored result, such as how its radii were first drawn."""
    again.attrs |= {name: stored.attrs[name] for name in names if name in stored.attrs}
    add_checksums(again)
    return again


def _initial_condition_of(stored: "xr.Dataset") -> InitialCondition:
    kind = stored.attrs["start"]
    if kind in ("uniform", "point"):
        return InitialCondition(stored.attrs.get("x0"))
    if "initial_counts" in stored:
        return InitialCondition(stored_counts=stored["initial_counts"].to_numpy(), stored_kind=kind)
    if "initial" not in stored:
        raise ValueError("this result no longer holds its `initial` state; use the original result")
    return InitialCondition(stored["initial"].transpose("agent", ...).to_numpy(), stored_kind=kind)


def _records_of(stored: "xr.Dataset") -> list[str]:
    listed, observed = stored.attrs.get("record"), stored.attrs.get("observe", "").split(",")
    names = RECORDS.keys() - LATER_RECORDS - set(observed) if listed is None else listed.split(",")
    return [name for name in names if name in stored or (name and "complete" in stored.attrs)]


def _simulated(
    stored: "xr.Dataset",
    timeline: Timeline,
    is_verified: bool,
    can_continue: bool,
    *,
    progress: bool | None = None,
    threads: int | None = None,
    observe: Any = None,
    until: Any = None,
    store: PathLike | None = None,
) -> "xr.Dataset":
    run, start = stored.attrs, _initial_condition_of(stored)
    if ",".join(sorted(observe or ())) != run.get("observe", ""):
        raise ValueError(
            f"give observe= the functions that the run had: {run.get('observe', 'none')}"
        )
    if isinstance(until, str) and "".join(until.split()) == run.get("until", "").replace(" ", ""):
        until = None
    if callable(until) != (run.get("until") == A_FUNCTION) or (until and not callable(until)):
        raise ValueError(
            "pass until= again if the run's condition was a function, and otherwise leave it out"
        )
    if until is None and "until" in run:
        until = restore_digits(run["until"]) if made_before(stored, (0, 3)) else run["until"]
    labels = {"own_radii": run["own_radii"]} if "own_radii" in run else {}
    with destination(None, store) as (file, folder):
        times = timeline.arguments()
        if (checkpoint := file.stored("checkpoint") if file else None) is not None:
            times = times_to_resume(checkpoint, timeline.t, timeline.every, keeps_spacing=True)
        recording, _ = plan(
            stored_model(stored),
            **times,
            **as_arguments(run, "n", "dt", "seed", "scheme", "method", "resolution"),
            bins=run.get("bins"),
            x0=start.x0,
            rho0=None,
            threads=threads,
            record=_records_of(stored),
            until=until,
            observe=observe,
            schedule=stored_schedules(stored),
            radii=_radii_of(stored),
            network=stored_network(stored),
            store=folder,
        )
        again = SimulationRun(recording, start, file, **labels)
        stored = stored.assign_attrs(step=round(run["t"] / run["dt"]))
        if not is_verified:
            again.check_data(stored)
        if file and checkpoint is not None:
            again.resume(file.name, checkpoint)
        elif can_continue and not file:
            if changes := again.changed_functions(stored, "the result"):
                raise ValueError(f"{'; '.join(changes)}; give the functions that the run had")
            again.continue_from(stored)
        again.finish(progress)
        return again.result().dataset()
