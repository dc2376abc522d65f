"""What an ensemble runs: a function, at each parameter point, once for each replica."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import hkfast
from hkfast.agents.seeds import stream
from hkfast.ensembles.adapters import RunAdapter
from hkfast.ensembles.outcome import Outcome, outcome_of
from hkfast.ensembles.table import Index
from hkfast.model import MODEL_FIELDS, Model
from hkfast.model.rules import RULE_FIELDS
from hkfast.support.ensemble_context import inside_ensemble
from hkfast.support.machine import require_memory


class Task(NamedTuple):
    """One run of a design: its position in the result, with the replica last, and its seed."""

    position: Index
    seed: int


@dataclasses.dataclass(frozen=True)
class Design:
    """Everything that the runs share. It is sent once to each worker of a Dask cluster.

    `axes` holds the swept values, `keep` the variables to keep, and `is_stored` whether the result
    goes to a file. `copied` names the keywords of which each run gets its own copy.
    """

    adapter: RunAdapter
    model: Model
    keywords: dict[str, Any]
    axes: dict[str, list[Any]]
    replicas: int
    keep: list[str] | None = None
    is_stored: bool = False
    version: str = hkfast.__version__
    copied: frozenset[str] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        values = {name: [value] for name, value in self.keywords.items()} | self.axes
        names = (name for name, each in values.items() if any(map(_is_modifiable_data, each)))
        object.__setattr__(self, "copied", frozenset(() if self.adapter.is_builtin else names))

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.axes, "replica")

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.axes.values()), self.replicas)

    def require_memory(self, values_each: float) -> None:
        """Checks that the result fits, with its bookkeeping and two copies of each value."""
        size = (64 + 16 * values_each) * math.prod(map(float, self.shape))
        require_memory(size, f"{self.shape} runs", "use fewer, keep less, or raise `every`")

    def seeds(self, seed: int) -> NDArray[np.int64]:
        """Each run's seed. Published results depend on this layout, so it cannot change."""
        words = stream(seed, "cells").generate_state(math.prod(self.shape), np.uint64)
        return (words >> np.uint64(1)).astype(np.int64).reshape(self.shape)

    @functools.cached_property
    def model_fields(self) -> list[str]:
        """The names in `over` that would belong to the model, and not to the function.

        A user's function had keywords such as `mu` before the model did, so it keeps them.
        """
        if self.adapter.is_builtin:
            return MODEL_FIELDS
        parameters = inspect.signature(self.adapter.function).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        own = (
            RULE_FIELDS.keys()
            if takes_any and self.model.rule == "sde"
            else RULE_FIELDS.keys() & parameters
        )
        return [name for name in MODEL_FIELDS if name not in own]

    def values_at(self, point: Index) -> dict[str, Any]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), point, strict=False)}

    def arguments_at(self, point: Index) -> tuple[Model, dict[str, Any]]:
        values = self.values_at(point)
        fields = {name: values.pop(name) for name in self.model_fields if name in values}
        model = dataclasses.replace(self.model, **fields) if fields else self.model
        return model, self.keywords | values

    def describe(self, position: Index) -> str:
        """Names one run, for a message."""
        values = self.values_at(position).items()
        parts = [f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v!s:.40}" for k, v in values]
        return ", ".join([*parts, f"replica {position[-1]}"])

    def run(self, task: Task, poll: Callable[[], object]) -> Outcome:
        """Makes one run. `poll` raises if it is no longer wanted."""
        if self.version != hkfast.__version__:
            raise RuntimeError(f"this worker has hkfast {hkfast.__version__}, not {self.version}")
        model, keywords = self.arguments_at(task.position)
        for name in self.copied & keywords.keys():
            keywords[name] = _copy_of_data(keywords[name])
        if self.adapter.takes_seed:
            keywords["seed"] = task.seed
        with inside_ensemble(poll) as warnings:
            returned = self.adapter.call(model, keywords)
        return outcome_of(returned, self.keep, warnings, self.dims, is_stored=self.is_stored)


def _is_modifiable_data(value: object) -> bool:
    """Whether a user's function could change this keyword, and with it the later runs.

    A list or dict that starts empty holds no input, and is there to be filled.
    """
    if isinstance(value, np.ndarray):
        return value.flags.writeable
    if isinstance(value, list | dict | set | tuple):
        return len(value) > 0
    return hasattr(value, "__array__") and not isinstance(value, np.generic | type)


def _copy_of_data(value: Any) -> Any:
    """Copies arrays and containers. Other objects, such as a random generator, stay shared."""
    if isinstance(value, dict):
        private = copy.copy(value)
        private.update({key: _copy_of_data(item) for key, item in value.items()})
        return private
    if type(value) in (list, tuple, set):
        return type(value)(map(_copy_of_data, value))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_copy_of_data, value))
    return copy.deepcopy(value) if hasattr(value, "__array__") else value
