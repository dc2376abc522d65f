"""One run of many."""

import dataclasses
import reprlib
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import hkfast
from hkfast.io.results import Contents
from hkfast.model import Model
from hkfast.support.checks import gaps_as_nan
from hkfast.support.nesting import hosted

Variables = dict[str, tuple[tuple[str, ...], NDArray[Any]]]

# A run's attributes that differ from one replica to the next.
_OUTCOMES_OF = {"classic": ("steps", "frozen")}

# Quick trials travel in batches that take about this long.
_SECONDS_PER_BATCH = 0.25


class Outcome(NamedTuple):
    variables: Variables
    warnings: list[str]


@dataclasses.dataclass(frozen=True)
class Trial:
    index: tuple[int, ...]
    function: Callable[..., Any]
    model: Model
    keywords: dict[str, Any]
    keep: list[str] | None
    version: str = hkfast.__version__

    def run(self, check_in: Callable[[], object]) -> Outcome:
        if self.version != hkfast.__version__:
            raise RuntimeError(f"this worker has hkfast {hkfast.__version__}, not {self.version}")
        # Building a Dataset would take as long as a small run.
        function = vars(self.function).get("contents") if is_ours(self.function) else None
        with hosted(check_in) as warnings:
            returned = (function or self.function)(self.model, **self.keywords)
        return Outcome(_kept(_as_variables(returned), self.keep), warnings)


def is_ours(function: object) -> bool:
    return any(function is getattr(hkfast, name) for name in ("simulate", "classic", "solve"))


def run_batch(
    trials: Iterable[Trial], check_in: Callable[[], object]
) -> tuple[list[Outcome | Exception], bool]:
    """For the first trial, and as many more as there is time for; and whether time was left."""
    outcomes: list[Outcome | Exception] = []
    end = time.monotonic() + _SECONDS_PER_BATCH
    for trial in trials:
        check_in()
        try:
            outcomes.append(trial.run(check_in))
        except Exception as error:
            outcomes.append(error.with_traceback(None))
        if time.monotonic() > end:
            return outcomes, False
    return outcomes, True


def _as_variables(returned: Any) -> Variables:
    if isinstance(returned, Contents):
        variables = returned.variables
        more = {
            name: ((), returned.attributes[name]) for name in _OUTCOMES_OF.get(returned.kind, ())
        }
        return {
            name: ((dims,) if isinstance(dims, str) else tuple(dims), np.asarray(values))
            for name, (dims, values) in (variables | more).items()
        }
    if not isinstance(returned, Mapping):
        returned = {getattr(returned, "name", None) or "value": returned}
    found: Variables = {}
    for name, value in returned.items():
        dims = tuple(getattr(value, "dims", None) or (f"{name}_{k}" for k in range(np.ndim(value))))
        labelled = [dim for dim in dims if dim in getattr(value, "coords", ())]
        found |= {dim: ((dim,), value[dim].to_numpy()) for dim in labelled}
        found[name] = dims, gaps_as_nan(value)
    return found


def _kept(variables: Variables, keep: list[str] | None) -> Variables:
    """With the coordinates of their dimensions."""
    data = {name: dims for name, (dims, _) in variables.items() if dims != (name,)}
    names = (
        [name for name, dims in data.items() if dims in ((), ("time",))] if keep is None else keep
    )
    if not names or not data.keys() >= set(names):
        asked = "no number or series over time" if keep is None else f"not all of keep={keep}"
        raise ValueError(f"the run gave {asked}; name some of {list(data)} in `keep`")
    for name in names:
        if (values := variables[name][1]).dtype.kind not in "biuf":
            raise TypeError(f"the run's {name} must be real numbers, got {reprlib.repr(values)}")
    wanted = {*names, *(dim for name in names for dim in data[name])}
    return {name: variable for name, variable in variables.items() if name in wanted}
