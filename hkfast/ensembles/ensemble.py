"""`ensemble`, which repeats a function over replicas and parameter values."""

import functools
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.agents.settings import radii_attribute
from hkfast.ensembles.adapters import adapter_for
from hkfast.ensembles.arguments import (
    as_attributes,
    check_axes,
    check_same_arguments,
    coordinate,
    describe_arguments,
    variant_coordinates,
)
from hkfast.ensembles.design import Design
from hkfast.ensembles.networks import (
    attributes_of_networks,
    coordinates_of_networks,
    labels_of_values,
    sizes_of_networks,
    with_networks,
)
from hkfast.ensembles.open_density import with_shared_grid
from hkfast.ensembles.preflight import preflight
from hkfast.ensembles.resume import replicas_to_compare, restore
from hkfast.ensembles.runner import EnsembleRunner, Workers
from hkfast.io.output import OutputFile, reserved
from hkfast.io.results import BOOKKEEPING, made_before, make_result
from hkfast.io.resume import check_same_work
from hkfast.model import VARIANTS, Model, check_model
from hkfast.model.attributes import FORMAT_OF_RULES, attributes_of
from hkfast.model.rules import RULE_FIELDS
from hkfast.support.checks import PathLike, as_list, check_count, check_seed
from hkfast.support.docstrings import documented
from hkfast.support.warnings import AccuracyWarning, ResultWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# An attribute of the same name must not be taken for a keyword of the user's function.
_OWN_ATTRIBUTES = {"kind", "format", "version", "complete", "failures", "arguments"}


@documented
def ensemble(
    run: Callable[..., Any],
    model: Model,
    /,
    *,
    replicas: int = 1,
    over: Mapping[str, Iterable[Any]] | None = None,
    keep: str | Iterable[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> "xr.Dataset":
    """Repeat a run over independent replicas and a grid of parameters.

    This calls ``run(model, seed=..., **keywords)`` for each replica at each combination of the
    values in `over`. A run that fails does not stop the others.

    Parameters
    ----------
    run : callable
        `simulate`, `classic` or `solve`; or your own function, which returns a Dataset, a dict of
        numbers and arrays, or one number.
    <shared: model, replicas>
    over : dict of list, optional
        The values to sweep, for any fields of the model or keywords of `run`. Each key becomes a
        dimension of the result.
    keep : str or list of str, optional
        The variables to keep from each run. The default is its scalars and its series over time.
    <shared: seed, workers, client, out, progress>
    **keywords : dict
        The arguments that every run shares, such as `t` and `n`.

    Returns
    -------
    xarray.Dataset
        Each kept variable, as floats, with the dimensions of `over`, then ``replica``, and then its
        own. A function that returns one number gives the variable ``value``. Values are NaN after a
        run has stopped, and where it failed. These variables describe the runs:

        - ``done``: 1 for a run that finished, and 0 for one that failed.
        - ``cell_seed``: the seed with which one run can be repeated alone.
        - ``cell_n``: the number of agents, unless it is swept or unknown.

    See Also
    --------
    statistics : Averages an ensemble, with error bars.
    sweep : A ready-made ensemble for phase diagrams.

    Examples
    --------
    >>> over = {"sigma": [0.05, 0.2]}
    >>> runs = hk.ensemble(hk.simulate, hk.Model(0.3), over=over, replicas=4, t=50, n=50, seed=1)
    >>> runs["Q"].dims
    ('sigma', 'replica', 'time')
    """
    axes = check_axes({} if over is None else over)
    if not callable(run):
        raise TypeError(f"run must be a function such as hkfast.simulate, got {reprlib.repr(run)}")
    _check_keywords(keywords, axes)
    names = None if keep is None else list(dict.fromkeys(as_list(keep)))
    adapter, replicas = adapter_for(run), check_count("replicas", replicas)
    if adapter.is_builtin:
        keywords, axes = with_networks(keywords, axes)
    prepared = {} if "record" in axes else adapter.prepare(keywords, names)
    design = Design(
        adapter, check_model(model), keywords | prepared, axes, replicas, names, out is not None
    )
    if fields := keywords.keys() & design.model_fields:
        raise ValueError(f"{fields.pop()} belongs in the model, or in `over`")
    design.require_memory(1)
    checked = preflight(design)
    pool = Workers(workers, client, progress, checked.work_bytes)

    with reserved("out", out) as file:
        stored = file.stored("ensemble") if file else None
        seed = check_seed(stored.attrs["seed"] if stored is not None and seed is None else seed)
        runner = EnsembleRunner(design, seed, pool)
        attributes = _attributes(design, seed) | ({"n": checked.n} if checked.n else {})
        dropped = []
        if file and stored is not None:
            _resume(runner, file, stored, attributes)
            # Before 0.3 it was kept only on request, and NaN would mean that a run did not stop.
            if runner.table.done.any() and "stop_time" not in stored:
                dropped = ["stop_time"]
        if len(checked.times):
            runner.table.cover("time", checked.times)
        result = functools.partial(_result, runner, attributes, dropped)
        runner.run(file, result)
    if runner.first_error and not runner.table.done.any():
        raise runner.first_error
    runner.report_warnings()
    finished = result()
    if names is None or "stop_time" in names:
        _warn_of_censoring(finished)
    return finished


def _check_keywords(keywords: dict[str, Any], axes: dict[str, list[Any]]) -> None:
    if twice := keywords.keys() & axes.keys():
        raise ValueError(f"{twice.pop()} is given both alone and in `over`")
    if "checkpoint" in keywords | axes:
        raise ValueError(
            "the runs of an ensemble cannot share one checkpoint; give `out` to store them"
        )
    if "sigma" in axes and _is_scheduled("sigma", keywords, axes):
        raise ValueError("a schedule takes the place of sigma, so `over` cannot vary that too")


def _is_scheduled(name: str, keywords: dict[str, Any], axes: dict[str, list[Any]]) -> bool:
    schedules = [keywords.get("schedule"), *axes.get("schedule", ())]
    return any(isinstance(each, Mapping) and name in each for each in schedules)


def _attributes(design: Design, seed: int) -> dict[str, Any]:
    left_out = {*design.axes, *variant_coordinates(design.axes), "threads"}
    fixed = attributes_of(design.model) | design.keywords
    fixed = {name: value for name, value in fixed.items() if name not in left_out}
    given = {"run": design.adapter.function, "replicas": design.replicas, "keep": design.keep}
    given |= labels_of_values(design)
    record = {"arguments": describe_arguments(fixed | given | {"over": list(design.axes.items())})}
    named = {k: v for k, v in as_attributes(fixed).items() if k not in _OWN_ATTRIBUTES}
    name = getattr(design.adapter.function, "__name__", "function")
    varies: dict[str, Any] = {"format": 2} if "schedule" in design.keywords | design.axes else {}
    varies |= (
        {"own_radii": "swept"} if "radii" in design.axes else radii_attribute(fixed.get("radii"))
    )
    of_rule = [name for name in design.model_fields if name in RULE_FIELDS and name in design.axes]
    moves = _is_scheduled("radicals", design.keywords, design.axes)
    if of_rule or moves or design.model.rule != "sde":
        varies |= {"format": FORMAT_OF_RULES} | ({"moving_radicals": 1} if moves else {})
    if swept := [name for name in VARIANTS if name in design.axes] + of_rule:
        varies["swept_variants"] = " ".join(swept)
    varies |= attributes_of_networks(design)
    return named | record | varies | {"run": name, "replicas": design.replicas, "seed": seed}


def _coordinates(design: Design, replicas: int) -> dict[str, Any]:
    axes = design.axes | {"replica": list(range(replicas))}
    return {name: coordinate(values) for name, values in axes.items()}


def _result(runner: EnsembleRunner, attributes: dict[str, Any], dropped: list[str]) -> "xr.Dataset":
    design, table = runner.design, runner.table
    variables: dict[str, Any] = table.variables()
    boundaries = design.axes.get("boundary", [design.model.boundary])
    if runner.has_open_domain or "open" in boundaries:
        closed = [place for place, boundary in enumerate(boundaries) if boundary != "open"]
        variables = with_shared_grid(variables, closed)
    variables["cell_seed"] = design.dims, runner.seeds
    variables["done"] = design.dims, table.done.astype(np.int8)
    # Unlike the attribute, this stays true when ensembles are combined.
    if isinstance(n := attributes.get("n"), int | float):
        variables["cell_n"] = design.dims, np.full(design.shape, n)
    elif (sizes := sizes_of_networks(design)) is not None:
        variables["cell_n"] = design.dims, sizes
    variables |= {k: (k, labels) for k, labels in _coordinates(design, design.replicas).items()}
    variables |= coordinates_of_networks(design)
    result = make_result("ensemble", None, variables, attributes | runner.status())
    result = result.assign_coords(variant_coordinates(design.axes)).drop_vars(
        dropped, errors="ignore"
    )
    return result.assign_attrs(layout=_layout(result))


def _resume(
    runner: EnsembleRunner, file: OutputFile, stored: "xr.Dataset", attributes: dict[str, Any]
) -> None:
    check_same_arguments(file.name, stored.attrs["arguments"], attributes["arguments"])
    replicas = replicas_to_compare(runner.design, stored)
    wanted = {"seed": attributes["seed"], "replicas": replicas}
    check_same_work(file.name, stored, wanted | _coordinates(runner.design, replicas))
    if stored.attrs.get("layout") != _layout(stored):
        raise ValueError(f"{file.name} holds only part of an ensemble; choose another file")
    kept = stored.drop_vars(BOOKKEEPING, errors="ignore")
    restore(runner, file, stored, kept, stored["done"] == 1)
    if runner.table.done.any() and _has_outdated_cluster_counts(stored):
        warn(
            f"the clusters in {file.name} were counted by hkfast {stored.attrs['version']}, which "
            "could count too many; delete the file to count them again",
            AccuracyWarning,
        )


def _has_outdated_cluster_counts(stored: "xr.Dataset") -> bool:
    run = stored.attrs
    if not made_before(stored, (0, 3)) or not stored.keys() & {"clusters", "largest", "members"}:
        return False
    return run["format"] == 3 if run["run"] == "classic" else '"lattice"' in run["arguments"]


def _layout(result: "xr.Dataset") -> str:
    """The sizes of the variables. A selection keeps the old value, which reveals that it is one."""
    return " ".join(f"{name}:{result[name].size}" for name in sorted(map(str, result.data_vars)))


def _warn_of_censoring(result: "xr.Dataset") -> None:
    if "stop_time" in result and (
        count := int((result["stop_time"].isnull() & (result["done"] == 1)).sum())
    ):
        warn(
            f"{count} of {result['done'].size} runs never met `until`, so their stop_time is NaN, "
            "and a mean that skips them is too low; raise t",
            ResultWarning,
        )
