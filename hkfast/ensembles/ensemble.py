"""Any run, over replicas and any parameters."""

import functools
import reprlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import hkfast
from hkfast.agents.settings import radii_attribute
from hkfast.ensembles.arguments import (
    as_attributes,
    check_axes,
    check_same_arguments,
    coordinate,
    record_of,
    whole_variants,
)
from hkfast.ensembles.cells import Cells, Design, Workers
from hkfast.ensembles.foresight import foresee, with_only_what_is_kept
from hkfast.io.results import make_result
from hkfast.io.resume import check_same_work, find_stored
from hkfast.model import MODEL_FIELDS, VARIANTS, Model, check_model
from hkfast.model.stored import attributes_of
from hkfast.support.checks import PathLike, check_count, check_path, check_seed, listed
from hkfast.support.feedback import warn

if TYPE_CHECKING:
    import xarray as xr

# An attribute of the same name must not be taken for a keyword of the user's function.
_OWN_ATTRIBUTES = {"kind", "format", "version", "complete", "failures", "arguments", "code"}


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
    """Calls `run(model, seed=..., **keywords)` for each replica, at every combination of `over`.

    Parameters
    ----------
    run
        `simulate`, `classic`, `solve`, or a function that returns a result, a dict or a number.
    over
        Lists of values for any fields of the model or keywords of `run`. Each is a dimension.
    keep
        The variables to keep. The default is the scalars, and the series over time.
    seed
        Fixes every cell's seed, which the result gives as `cell_seed`.
    workers, client, out, progress
        As for `sweep`.

    Returns
    -------
    A Dataset of those variables, as floats, over the dimensions of `over` and `replica`. They are
    NaN after a run has stopped, and wherever `done` is 0 because a cell failed.
    """
    axes = check_axes({} if over is None else over)
    if not callable(run):
        raise TypeError(f"run must be a function such as hkfast.simulate, got {reprlib.repr(run)}")
    _check_keywords(keywords, axes)
    names = None if keep is None else list(dict.fromkeys(listed(keep)))
    replicas, takes_seed = check_count("replicas", replicas), run is not hkfast.solve
    design = Design(run, check_model(model), keywords, axes, replicas, names, takes_seed)
    design.require_memory(1)
    team, design = Workers(workers, client, progress), with_only_what_is_kept(design)
    forecast = foresee(design)

    path = None if out is None else check_path("out", out)
    stored = None if path is None else find_stored(path, "ensemble")
    seed = check_seed(stored.attrs["seed"] if stored is not None and seed is None else seed)
    cells = Cells(design, seed)
    attributes = _attributes(design, seed) | ({"n": forecast.n} if forecast.n else {})
    if path is not None and stored is not None:
        _resume(cells, path, stored, attributes)
    if len(forecast.times):
        cells.table.cover("time", forecast.times)
    result = functools.partial(_result, cells, attributes)
    cells.run(team, forecast.work_bytes, path, result)
    if cells.first_error and not cells.table.done.any():
        raise cells.first_error
    cells.warn_of_trouble()
    return _warn_of_censoring(result())


def _check_keywords(keywords: dict[str, Any], axes: dict[str, list[Any]]) -> None:
    if twice := keywords.keys() & axes.keys():
        raise ValueError(f"{twice.pop()} is given both alone and in `over`")
    if fields := keywords.keys() & set(MODEL_FIELDS):
        raise ValueError(f"{fields.pop()} belongs in the model, or in `over`")
    if "checkpoint" in keywords | axes:
        raise ValueError("every cell would share one checkpoint; give `out` to store the cells")
    if "sigma" in axes and "schedule" in keywords | axes:
        raise ValueError("a schedule takes the place of sigma, so `over` cannot vary that too")


def _attributes(design: Design, seed: int) -> dict[str, Any]:
    left_out = {*design.axes, *whole_variants(design.axes), "threads"}
    fixed = attributes_of(design.model) | design.keywords
    fixed = {name: value for name, value in fixed.items() if name not in left_out}
    given = {"run": design.function, "replicas": design.replicas, "keep": design.keep}
    record = record_of(fixed | given | {"over": list(design.axes.items())})
    named = {k: v for k, v in as_attributes(fixed).items() if k not in _OWN_ATTRIBUTES}
    name = getattr(design.function, "__name__", "function")
    varies: dict[str, Any] = {"format": 2} if "schedule" in design.keywords | design.axes else {}
    varies |= (
        {"own_radii": "swept"} if "radii" in design.axes else radii_attribute(fixed.get("radii"))
    )
    if swept := [name for name in VARIANTS if name in design.axes]:
        varies["swept_variants"] = " ".join(swept)
    return named | record | varies | {"run": name, "replicas": design.replicas, "seed": seed}


def _coordinates(design: Design) -> dict[str, Any]:
    axes = design.axes | {"replica": list(range(design.replicas))}
    return {name: coordinate(values) for name, values in axes.items()}


def _result(cells: Cells, attributes: dict[str, Any]) -> "xr.Dataset":
    dims = cells.design.dims
    variables = cells.table.variables() | {
        "cell_seed": (dims, cells.seeds),
        "done": (dims, cells.table.done.astype(np.int8)),
        **{name: (name, labels) for name, labels in _coordinates(cells.design).items()},
    }
    result = make_result("ensemble", None, variables, attributes | cells.status())
    result = result.assign_coords(whole_variants(cells.design.axes))
    return result.assign_attrs(layout=_layout(result))


def _resume(cells: Cells, path: Path, stored: "xr.Dataset", attributes: dict[str, Any]) -> None:
    check_same_arguments(path, stored.attrs, attributes)
    check_same_work(path, stored, _coordinates(cells.design) | {"seed": attributes["seed"]})
    kept = stored.drop_vars(["cell_seed", "done"], errors="ignore")
    if stored.attrs.get("layout") != _layout(stored):
        raise ValueError(f"{path} holds only part of an ensemble; choose another file")
    cells.table.restore(kept, stored["done"].transpose(*cells.design.dims).to_numpy() == 1)


def _layout(result: "xr.Dataset") -> str:
    """A selection keeps its attributes, but not this."""
    return " ".join(f"{name}:{result[name].size}" for name in sorted(map(str, result.data_vars)))


def _warn_of_censoring(result: "xr.Dataset") -> "xr.Dataset":
    if "stop_time" in result and (
        count := int((result["stop_time"].isnull() & (result["done"] == 1)).sum())
    ):
        warn(
            f"{count} of {result['done'].size} runs never met `until`, so their stop_time is NaN, "
            "and a mean that skips them is too low; raise t"
        )
    return result
