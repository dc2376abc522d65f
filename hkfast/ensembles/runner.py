"""Makes an ensemble's runs, gathers their results, and stores them as they finish."""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.ensembles.dask import on_dask
from hkfast.ensembles.design import Design, Task
from hkfast.ensembles.outcome import Outcome, UnusableNameError
from hkfast.ensembles.table import Index, ResultTable, ShapeConflictError, Variables, layout_of
from hkfast.ensembles.threads import Outcomes, on_threads
from hkfast.io.output import OutputFile
from hkfast.io.resume import Autosaver
from hkfast.support.checks import check_count
from hkfast.support.machine import available_memory, one_blas_thread, usable_cores
from hkfast.support.progress import progress_bar
from hkfast.support.warnings import HkfastWarning, ResultWarning, warn

if TYPE_CHECKING:
    import xarray as xr

_MOST_WORKERS = 1024
_MOST_FAILURES_LISTED, _MOST_WARNINGS_SHOWN = 100, 3


@dataclasses.dataclass(frozen=True)
class Workers:
    """Where the runs are made: on `count` threads, or on the cluster of a Dask `client`."""

    count: int | None
    client: Any
    progress: bool | None
    bytes_each: int = 0

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "submit"):
            raise TypeError(f"client must be a dask.distributed.Client, got {self.client!r}")
        if self.client is not None and self.count is not None:
            raise ValueError("give workers, for this machine, or client, for a cluster; not both")
        if self.count is not None:
            object.__setattr__(self, "count", check_count("workers", self.count))

    def start(self, design: Design, tasks: Iterator[Task], total: int) -> Outcomes:
        if self.client is not None:
            yield from on_dask(design, tasks, total, self.client)
            return
        fitting = available_memory() // max(self.bytes_each, 1)
        threads = max(1, min(self.count or usable_cores(), fitting, total, _MOST_WORKERS))
        # The calling thread sets the limit, since it may be the only one that is allowed to.
        with one_blas_thread() if design.adapter.uses_blas else contextlib.nullcontext():
            yield from on_threads(design, tasks, threads)


class EnsembleRunner:
    """Fills a table with the runs of a design. A run that fails does not stop the others."""

    def __init__(self, design: Design, seed: int, workers: Workers) -> None:
        self.design, self.seeds, self._workers = design, design.seeds(seed), workers
        self.table = ResultTable(design.dims, design.shape)
        self.has_open_domain = False
        self._errors: dict[Index, BaseException] = {}
        # Runs whose variables have other dimensions than the table's, grouped by those.
        self._misfits: dict[object, dict[Index, Variables]] = collections.defaultdict(dict)
        self._warnings: collections.Counter[tuple[str, Any]] = collections.Counter()

    @property
    def first_error(self) -> BaseException | None:
        return next(iter(self._errors.values()), None)

    def _failures(self) -> list[str]:
        listed = itertools.islice(self._errors.items(), _MOST_FAILURES_LISTED)
        return [f"{self.design.describe(position)}: {error!r}" for position, error in listed]

    def status(self) -> dict[str, Any]:
        failures = {"failures": "\n".join(self._failures())} if self._errors else {}
        return {"complete": int(self.table.done.all())} | failures

    def _start(self, positions: Iterable[Index], total: int) -> contextlib.closing[Outcomes]:
        tasks = (Task(position, int(self.seeds[position])) for position in positions)
        return contextlib.closing(self._workers.start(self.design, tasks, total))

    def _unfinished(self) -> Iterator[Index]:
        to_do = ~self.table.done
        for point in itertools.product(*map(range, self.design.shape[:-1])):
            yield from ((*point, replica) for replica in np.flatnonzero(to_do[point]).tolist())

    def run_again(self, positions: list[Index]) -> dict[Index, Outcome]:
        """Makes these runs without storing them, and raises the first error."""
        found = {}
        with self._start(positions, len(positions)) as outcomes:
            for task, outcome in itertools.chain.from_iterable(outcomes):
                if isinstance(outcome, BaseException):
                    raise outcome
                self.has_open_domain |= outcome.has_open_domain
                found[task.position] = outcome
        return found

    def run(self, file: OutputFile | None, result: Callable[[], "xr.Dataset"]) -> None:
        """Makes every run that is not yet done. `result` builds what is saved to the file."""
        done, total = int(self.table.done.sum()), self.table.done.size
        if done == total:
            return
        saver, unsaved = Autosaver(file, result), False
        with (
            progress_bar(self._workers.progress, total, "run", done) as report,
            saver.saving(),
            self._start(self._unfinished(), total - done) as outcomes,
        ):
            for finished in outcomes:
                for task, outcome in finished:
                    self._add(task.position, outcome)
                report(done := done + len(finished))
                unsaved = (unsaved or bool(finished)) and not saver.save_if_due()

    def _add(self, position: Index, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, UnusableNameError):
            raise outcome
        if isinstance(outcome, BaseException):
            self._errors[position] = outcome
            return
        self._warnings.update(set(outcome.warnings))
        self.has_open_domain |= outcome.has_open_domain
        try:
            self.table.put(position, outcome.variables)
        except (ValueError, TypeError) as error:
            self._errors[position] = error.with_traceback(None)
            if isinstance(error, ShapeConflictError):
                alike = self._misfits[layout_of(outcome.variables)]
                alike[position] = outcome.variables
                if len(alike) > self.table.done.sum():
                    self._switch_to(alike)

    def _switch_to(self, majority: dict[Index, Variables]) -> None:
        """The first run to finish sets the table's dimensions, but it may be the odd one."""
        old, table = self.table, ResultTable(self.design.dims, self.design.shape)
        for position, variables in majority.items():
            table.put(position, variables)
            del self._errors[position]
        majority.clear()
        self.table = table
        for position in map(tuple, np.argwhere(old.done).tolist()):
            self._add(position, Outcome(old.get(position), [], has_open_domain=False))

    def report_warnings(self) -> None:
        total = self.table.done.size
        shown = self._warnings.most_common(_MOST_WARNINGS_SHOWN)
        for (message, category), count in shown:
            warn(f"in {count} of {total} runs: {message}", category)
        if more := len(self._warnings) - len(shown):
            warn(
                f"the runs gave {more} other warnings; repeat a run alone to see its own",
                HkfastWarning,
            )
        if failed := len(self._errors):
            warn(
                f"{failed} of {total} runs failed, and are NaN. First: {self._failures()[0]}",
                ResultWarning,
            )
