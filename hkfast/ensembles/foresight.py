"""Finds out, before any cell runs, what is wrong with an ensemble and how large it will be."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import hkfast
from hkfast.agents.classic import classic_size
from hkfast.agents.records import RECORDS
from hkfast.agents.simulate import plan
from hkfast.density.solve import plan_solve
from hkfast.ensembles.cells import Design
from hkfast.model import Model
from hkfast.support.checks import FloatArray, check_choice, listed

# Beyond this many places, each axis is checked only at the others' first and last values.
_MOST_CHECKED = 2000


class Forecast(NamedTuple):
    """Of one run; or the greatest over several."""

    numbers: float = 1  # kept
    work_bytes: int = 0
    n: int | None = None
    times: FloatArray = np.empty(0)


def with_only_what_is_kept(design: Design) -> Design:
    """`simulate` records what is to be kept, and nothing that would be dropped."""
    if design.function is not hkfast.simulate or "record" in design.axes:
        return design
    asked = design.keywords.get("record", "Q")
    names = [check_choice("record", name, [*RECORDS, "final"]) for name in listed(asked)]
    series = [name for name in names if name not in ("density", "positions", "final")]
    record = series if design.keep is None else [name for name in design.keep if name in RECORDS]
    if design.keep is None and len(series) < len(names) and not series:
        raise ValueError(f"an ensemble keeps {names[0]} only if it is named in `keep`")
    return dataclasses.replace(design, keywords=design.keywords | {"record": record})


def _simulate(design: Design, model: Model, arguments: dict[str, Any]) -> Forecast:
    del arguments["progress"], arguments["checkpoint"]
    recording, _ = plan(model, **arguments)
    settings, records, keep = recording.settings, recording.records(), design.keep
    sizes = {name: record.numbers * recording.timeline.records for name, record in records.items()}
    state = settings.method.state_bytes // 8
    for name in ("final", "initial", "counts", "initial_counts", "radii", "stop_time"):
        sizes[name] = state * (name != "stop_time") * (name in (keep or ())) + 1
    for name in keep or ():
        check_choice("keep", name, sizes)
    design.require_memory(numbers := sum(sizes.values()))
    return Forecast(numbers, settings.require_memory(), settings.n, recording.timeline.times())


def _classic(design: Design, model: Model, arguments: dict[str, Any]) -> Forecast:
    n, work_bytes = classic_size(model, arguments["x0"], arguments["n"], arguments["radii"])
    by_agent = len({"initial", "final", "positions", "radii"} & set(design.keep or ()))
    return Forecast(4 + by_agent * n * model.dim, work_bytes, n)


def _solve(design: Design, model: Model, arguments: dict[str, Any]) -> Forecast:
    names = ("t", "scheme", "rtol", "dt", "every")
    timeline, _, _ = plan_solve(model, **{name: arguments[name] for name in names})
    points = 0
    if "density" in (design.keep or ()):
        rho0 = arguments["rho0"]
        points = (arguments["grid"] or (16 if callable(rho0) else len(rho0))) ** model.dim
    design.require_memory(numbers := (2 + points) * timeline.records)
    return Forecast(numbers, times=timeline.times())


def _places(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if math.prod(shape) <= _MOST_CHECKED:
        yield from itertools.product(*map(range, shape))
        return
    for axis, length in enumerate(shape):
        ends = [sorted({0, other - 1}) for other in shape]
        ends[axis] = np.unique(np.linspace(0, length - 1, _MOST_CHECKED // 10).astype(int)).tolist()
        yield from itertools.product(*ends)


def foresee(design: Design) -> Forecast:
    ours: dict[Any, Callable[[Design, Model, dict[str, Any]], Forecast]] = {
        id(hkfast.simulate): _simulate,
        id(hkfast.classic): _classic,
        id(hkfast.solve): _solve,
    }
    signature, forecasts, times = inspect.signature(design.function), [], np.empty(0)
    for place in _places(design.shape[:-1]):
        model, keywords = design.arguments_at(place)
        try:
            bound = signature.bind(model, **keywords, **{"seed": 0} if design.takes_seed else {})
        except TypeError as error:
            raise TypeError(f"run(model, seed=..., **keywords) cannot be called: {error}") from None
        bound.apply_defaults()
        arguments = dict(list(bound.arguments.items())[1:])
        look = ours.get(id(design.function))
        forecast = look(design, model, arguments) if look else Forecast()
        times = np.union1d(times, forecast.times)
        design.require_memory(max(forecast.numbers, len(times)))
        forecasts.append(forecast[:3])
    numbers, work_bytes, sizes = zip(*forecasts, strict=True)
    return Forecast(
        max(numbers), max(work_bytes), sizes[0] if len(set(sizes)) == 1 else None, times
    )
