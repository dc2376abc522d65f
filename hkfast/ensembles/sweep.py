"""Checks a sweep, runs the cells that are not yet done, and stores them."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.seeds import stream
from hkfast.agents.settings import Settings, step_is_long
from hkfast.ensembles.runners import Outcomes, on_dask, on_threads
from hkfast.ensembles.trials import Trial
from hkfast.io.results import make_result
from hkfast.io.resume import Autosaver, check_same_work, find_stored
from hkfast.model import Model
from hkfast.support.checks import (
    FloatArray,
    PathLike,
    check_choice,
    check_count,
    check_path,
    finite_array,
)
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.machine import available_memory, require_memory, usable_cores
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

STARTS = ("uniform", "consensus")

_DIMS = ("R", "sigma", "replica")
_MOST_WORKERS = 1024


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
    dt: float = 0.05,
    scheme: str = "euler",
    method: str = "exact",
    resolution: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Runs `n` agents to time `t` at every R and sigma, and averages Q over each run's last half.

    Parameters
    ----------
    start
        "uniform", or "consensus" with everyone at L/2. The two together show any hysteresis.
    workers
        Cells to run at once on this machine; the default is the usable cores.
    client
        A `dask.distributed.Client`, to run the cells on its cluster instead.
    out
        A file in which cells are stored as they finish. The same call resumes from it, and with
        no `seed` takes the stored one.
    dim, L, boundary, dt, scheme, method, resolution, threads, progress
        As for `Model` and `simulate`. Each cell has one thread unless `threads` says otherwise.

    Returns
    -------
    A Dataset of `Q` and `cell_seed` over (R, sigma, replica). If any cell failed there is a
    warning, its Q is NaN, and `attrs["complete"]` is 0.
    """
    radii, sigmas = _check_axis("R", R), _check_axis("sigma", sigma)
    shape = (len(radii), len(sigmas), check_count("replicas", replicas))
    require_memory(64 * math.prod(shape), f"a sweep of shape {shape}", "use fewer cells")
    if client is not None and not hasattr(client, "submit"):
        raise TypeError(f"client must be a dask.distributed.Client, got {client!r}")
    if client is not None and workers is not None:
        raise ValueError("give workers, for this machine, or client, for a cluster; not both")
    path = None if out is None else check_path("out", out)
    stored = None if path is None else find_stored(path, "sweep")
    if stored is not None and seed is None:
        seed = stored.attrs["seed"]

    # The corners of the grid are the hardest to satisfy, and cost the most.
    opposite = Model(radii.max(), sigmas.min(), dim=dim, L=L, boundary=boundary)
    model = Model(radii.min(), sigmas.max(), dim=dim, L=L, boundary=boundary)
    threads = 1 if threads is None else threads
    how: dict[str, Any] = {"method": method, "resolution": resolution, "threads": threads}
    settings = Settings.checked(model, None, n=n, dt=dt, seed=seed, scheme=scheme, **how)
    corners = [settings, settings.varied(opposite, settings.seed)]
    corners[1].method.checked()
    grid = _Grid(settings, radii, sigmas, shape, t, check_choice("start", start, STARTS))
    if path is not None and stored is not None:
        grid.resume(path, stored)

    if client is None:
        outcomes = on_threads(grid.trials_to_do(), _local_workers(corners, workers))
    else:
        outcomes = on_dask(grid.trials_to_do(), client)
    grid.warn_of_long_steps()
    _run(grid, outcomes, Autosaver(path, grid.result), progress)
    return grid.result()


def _check_axis(name: str, values: ArrayLike) -> FloatArray:
    axis = finite_array(name, values)
    if axis.ndim > 1 or len(np.unique(axis)) < axis.size:
        raise ValueError(f"{name} must be a number or a list of different numbers")
    return axis.ravel()


def _local_workers(corners: list[Settings], workers: int | None) -> int:
    wanted = usable_cores() if workers is None else check_count("workers", workers)
    fitting = available_memory() // max(corner.require_memory() for corner in corners)
    return max(1, min(wanted, fitting, _MOST_WORKERS))


class _Grid:
    def __init__(
        self,
        settings: Settings,
        radii: FloatArray,
        sigmas: FloatArray,
        shape: tuple[int, int, int],
        t: float,
        start: str,
    ) -> None:
        self._settings, self._radii, self._sigmas, self._start = settings, radii, sigmas, start
        self._t = float(Timeline(t, None, settings.dt).times()[-1])
        self.q = np.full(shape, np.nan)
        self.failures: list[str] = []
        words = stream(settings.seed, "cells").generate_state(self.q.size, np.uint64)
        self._seeds = (words >> np.uint64(1)).astype(np.int64).reshape(shape)

    def _attributes(self) -> dict[str, Any]:
        model = self._settings.model
        shared = {"dim": model.dim, "L": model.L, "boundary": model.boundary}
        run = {"t": self._t, "start": self._start, "replicas": self.q.shape[2]}
        return shared | self._settings.attributes() | run

    def resume(self, path: Path, stored: "xr.Dataset") -> None:
        axes = {"R": self._radii, "sigma": self._sigmas, "replica": np.arange(self.q.shape[2])}
        check_same_work(path, stored, axes | self._attributes())
        self.q[...] = stored["Q"].transpose(*_DIMS)

    def trials_to_do(self) -> Iterator[Trial]:
        for i, j, k in np.argwhere(np.isnan(self.q)).tolist():
            model = dataclasses.replace(
                self._settings.model, R=self._radii[i], sigma=self._sigmas[j]
            )
            settings = self._settings.varied(model, int(self._seeds[i, j, k]))
            yield Trial((i, j, k), settings, self._t, self._start)

    def warn_of_long_steps(self) -> None:
        long = step_is_long(self._radii[:, None], self._sigmas, self._settings.dt)
        if doubt := self._settings.method.doubt():
            warn(f"in the worst cell, {doubt}")
        elif np.any(long):
            warn(
                f"sigma * sqrt(dt) is not small beside R in {np.mean(long):.0%} of the cells, so "
                "their Q may depend on the time step"
            )

    def add(self, trial: Trial, outcome: float | BaseException) -> None:
        if isinstance(outcome, BaseException):
            model = trial.settings.model
            where = f"R = {model.R:g}, sigma = {model.sigma:g}, replica {trial.index[2]}"
            self.failures.append(f"{where}: {outcome!r}")
        else:
            self.q[trial.index] = outcome

    def done(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.q)))

    def result(self) -> "xr.Dataset":
        variables = {
            "Q": (_DIMS, self.q),
            "cell_seed": (_DIMS, self._seeds),
            "R": ("R", self._radii),
            "sigma": ("sigma", self._sigmas),
            "replica": ("replica", np.arange(self.q.shape[2])),
        }
        status: dict[str, Any] = {"complete": int(self.done() == self.q.size)}
        if self.failures:
            status["failures"] = "\n".join(self.failures[:100])
        return make_result("sweep", None, variables, self._attributes() | status)


def _run(grid: _Grid, outcomes: Outcomes, saver: Autosaver, progress: bool | None) -> None:
    done, unsaved = grid.done(), False
    if done == grid.q.size:
        return
    with (
        progress_bar(progress, grid.q.size, "cell", done) as report,
        saver.saving(),
        contextlib.closing(outcomes),
    ):
        for finished in outcomes:
            if finished is not None:
                grid.add(*finished)
                done, unsaved = done + 1, True
            report(done)
            unsaved = unsaved and not saver.save_if_due()
    if grid.failures:
        warn(
            f"{len(grid.failures)} of {grid.q.size} cells failed, and their Q is NaN. First: "
            f"{grid.failures[0]}"
        )
