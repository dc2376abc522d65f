"""Runs a function at every cell of a grid, and stores the cells as they finish."""

import collections
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.agents.seeds import stream
from hkfast.ensembles.runners import on_dask, on_threads
from hkfast.ensembles.table import Table
from hkfast.ensembles.trials import Outcome, Trial
from hkfast.io.resume import Autosaver
from hkfast.model import MODEL_FIELDS, Model
from hkfast.support.checks import check_count
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.machine import available_memory, require_memory, usable_cores

if TYPE_CHECKING:
    import xarray as xr

_MOST_WORKERS = 1024
_MOST_FAILURES_LISTED, _MOST_WARNINGS_SHOWN = 100, 3


@dataclasses.dataclass(frozen=True)
class Workers:
    count: int | None
    client: Any
    progress: bool | None

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "submit"):
            raise TypeError(f"client must be a dask.distributed.Client, got {self.client!r}")
        if self.client is not None and self.count is not None:
            raise ValueError("give workers, for this machine, or client, for a cluster; not both")

    def threads(self, bytes_each: int) -> int:
        wanted = usable_cores() if self.count is None else check_count("workers", self.count)
        return max(1, min(wanted, available_memory() // max(bytes_each, 1), _MOST_WORKERS))


@dataclasses.dataclass(frozen=True)
class Design:
    """What to run. `axes` are fields of the model or keywords; replicas come last."""

    function: Callable[..., Any]
    model: Model
    keywords: dict[str, Any]
    axes: dict[str, list[Any]]
    replicas: int
    keep: list[str] | None = None
    takes_seed: bool = True

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.axes, "replica")

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.axes.values()), self.replicas)

    def require_memory(self, numbers_each: float) -> None:
        """For the result twice over, as it is copied when it grows or is loaded."""
        size = (64 + 16 * numbers_each) * math.prod(map(float, self.shape))
        require_memory(size, f"{self.shape} cells", "use fewer, keep less, or raise `every`")

    def values_at(self, place: tuple[int, ...]) -> dict[str, Any]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), place, strict=False)}

    def arguments_at(self, place: tuple[int, ...]) -> tuple[Model, dict[str, Any]]:
        values = self.values_at(place)
        fields = {name: values.pop(name) for name in MODEL_FIELDS if name in values}
        model = dataclasses.replace(self.model, **fields) if fields else self.model
        return model, self.keywords | values


class Cells:
    def __init__(self, design: Design, seed: int) -> None:
        self.design, self.table = design, Table(design.dims, design.shape)
        words = stream(seed, "cells").generate_state(math.prod(design.shape), np.uint64)
        self.seeds = (words >> np.uint64(1)).astype(np.int64).reshape(design.shape)
        self.first_error: BaseException | None = None
        self._failed, self._failures = 0, list[str]()
        self._warnings: collections.Counter[str] = collections.Counter()

    def status(self) -> dict[str, Any]:
        failures = {"failures": "\n".join(self._failures)} if self._failures else {}
        return {"complete": int(self.table.done.all())} | failures

    def _trials(self) -> Iterator[Trial]:
        design, to_do = self.design, ~self.table.done
        for place in itertools.product(*map(range, design.shape[:-1])):
            replicas = np.flatnonzero(to_do[place]).tolist()
            model, keywords = design.arguments_at(place) if replicas else (design.model, {})
            for replica in replicas:
                index = (*place, replica)
                seed = {"seed": int(self.seeds[index])} if design.takes_seed else {}
                yield Trial(index, design.function, model, keywords | seed, design.keep)

    def _add(self, trial: Trial, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, Outcome):
            self._warnings.update(set(outcome.warnings))
            self.table.put(trial.index, outcome.variables)
            return
        self.first_error, self._failed = self.first_error or outcome, self._failed + 1
        if self._failed <= _MOST_FAILURES_LISTED:
            values = self.design.values_at(trial.index).items()
            where = [
                f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v!s:.40}" for k, v in values
            ]
            self._failures.append(
                f"{', '.join([*where, f'replica {trial.index[-1]}'])}: {outcome!r}"
            )

    def run(
        self,
        workers: Workers,
        bytes_each: int,
        path: Path | None,
        result: Callable[[], "xr.Dataset"],
    ) -> None:
        done, total = int(self.table.done.sum()), self.table.done.size
        threads = workers.threads(bytes_each)
        if done == total:
            return
        if workers.client is None:
            outcomes = on_threads(self._trials(), min(threads, total - done))
        else:
            outcomes = on_dask(self._trials(), total - done, workers.client)
        saver, unsaved = Autosaver(path, result), False
        with (
            progress_bar(workers.progress, total, "cell", done) as report,
            saver.saving(),
            contextlib.closing(outcomes),
        ):
            for finished in outcomes:
                for trial, outcome in finished:
                    self._add(trial, outcome)
                report(done := done + len(finished))
                unsaved = (unsaved or bool(finished)) and not saver.save_if_due()

    def warn_of_trouble(self) -> None:
        total = self.table.done.size
        shown = self._warnings.most_common(_MOST_WARNINGS_SHOWN)
        for message, count in shown:
            warn(f"in {count} of {total} cells: {message}")
        if more := len(self._warnings) - len(shown):
            warn(f"the cells gave {more} other warnings; run one alone to see its own")
        if self._failed:
            warn(f"{self._failed} of {total} cells failed, and are NaN. First: {self._failures[0]}")
