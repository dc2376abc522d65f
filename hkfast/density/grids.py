"""Runs each solver on the grid that suits it and its start."""

import contextlib
import copy
import math

import numpy as np

from hkfast.analysis.density import DensityFunctionals, has_gibbs_ringing
from hkfast.density import periodic, walls
from hkfast.density.function import DensityFunction
from hkfast.density.opening import Opening
from hkfast.density.resolution import Resolution
from hkfast.density.run import (
    SHOWN_SLACK,
    WORKING_GRIDS,
    GridTooCoarse,
    Records,
    Request,
    WentNegative,
    require_grid,
)
from hkfast.density.start import Curve, FromFunction, Start, Steps, read_function
from hkfast.density.state import SolverState
from hkfast.model import Model
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# Between walls, a grid whose error is likely to exceed this draws a warning.
_QUIET_WALL_ERROR = 3e-3

# To show a sharp start, a grid left to us may grow to this many points, with this many values in
# all its records; or between walls, to this many cells.
_MOST_POINTS_UNASKED, _MOST_VALUES_UNASKED, _MOST_CELLS_UNASKED = 2**20, 2**24, 2**13

# Arrays the size of the grid, beside the records, that showing them and resolving a function need.
_GRIDS_TO_SHOW = 8

Given = FloatArray | DensityFunction


def _require_room(request: Request, size: int, working_grids: float) -> None:
    remedy = "give a smaller `grid`, or raise `every`"
    require_grid(request.model, size, working_grids + len(request.times), remedy)


def _multiple_of(size: int, at_least: int) -> int:
    return size * math.ceil(at_least / size)


def _read(request: Request, rho0: Given, size: int) -> FromFunction | FloatArray:
    _require_room(request, size, _GRIDS_TO_SHOW)
    return read_function(request, rho0, size) if callable(rho0) else rho0


def _may_grow_to(request: Request, size: int) -> bool:
    points = size**request.model.dim
    return bool(
        points <= _MOST_POINTS_UNASKED and points * len(request.times) <= _MOST_VALUES_UNASKED
    )


def _size_to_show_start(
    request: Request, start: Start, size: int, at_most: float = math.inf
) -> int:
    """The first doubling of a grid that gives a fair picture of the start, if any is cheap."""
    finer = size
    while not start.shown(finer)[1]:
        finer *= 2
        if finer > at_most or not _may_grow_to(request, finer):
            return size
    return finer


def adaptive(request: Request, rho0: Given, grid: int | None) -> Records:
    resolution = Resolution(request)
    size = grid or (resolution.cluster_size if callable(rho0) else len(rho0))
    start = _read(request, rho0, size)
    if isinstance(start, FromFunction):
        opening = Opening(request, resolution, start)
        if not grid:
            if _may_grow_to(request, early := opening.size_to_show()):
                size = max(size, early)
            size = _size_to_show_start(request, start, size)
        return _on_a_fine_enough_grid(request, opening, size, grid)

    # An array stands for the smooth curve through it, unless that dips below zero.
    if not has_gibbs_ringing(start):
        opening = Opening(request, resolution, Curve(request, start))
        if opening.stays_positive():
            with contextlib.suppress(WentNegative):
                return _on_a_fine_enough_grid(request, opening, size, grid)
    opening = Opening(request, resolution, Steps(request, start))
    return _on_a_fine_enough_grid(request, opening, size, grid)


def _on_a_fine_enough_grid(
    request: Request, opening: Opening, size: int, grid: int | None
) -> Records:
    measures = opening.measure()
    while True:
        _require_room(request, size, _GRIDS_TO_SHOW)
        require_grid(request.model, opening.size, WORKING_GRIDS, "raise rtol, sigma or `every`")
        state = SolverState.initial(opening.size, opening.state(), opening.start.error)
        records = Records(request, state, *opening.start.shown(size), *measures)
        try:
            periodic.solve_adaptive(request, opening.resolution, records)
        except GridTooCoarse as error:
            if grid:
                raise
            size = _multiple_of(size, error.enough)
            continue
        # An array's first record is no sharper on a finer grid, and a function's has had its try.
        if grid or records.blurred_until in (None, 0):
            return records
        size = _multiple_of(size, max(2 * size, opening.size_to_show()))
        if not _may_grow_to(request, size):
            return records


def _spectrum_of_samples(values: FloatArray) -> fourier.Spectrum:
    values, size, dim = np.maximum(values, 0), len(values), values.ndim
    return fourier.resized(fourier.spectrum_of(values / values.mean(), dim), size, size, dim)


def semi_implicit(request: Request, rho0: Given, grid: int | None, dt: float) -> Records:
    model, resolution = request.model, Resolution(request)
    size = grid or (resolution.cluster_size if callable(rho0) else len(rho0))
    _require_room(request, size, WORKING_GRIDS)
    start = _read(request, rho0, size)
    if isinstance(start, FromFunction):
        return _semi_implicit_from_function(request, Opening(request, resolution, start), grid, dt)
    first, fair = (curve := Curve(request, start)).shown(size)
    state = SolverState.initial(size, _spectrum_of_samples(first), curve.error)
    records = Records(request, state, first, fair, *DensityFunctionals(model, size).measure(first))
    periodic.solve_semi_implicit(request, dt, resolution.cluster_size, records)
    return records


def _semi_implicit_from_function(
    request: Request, opening: Opening, grid: int | None, dt: float
) -> Records:
    """The paper steps from the values on the grid. Where those alias, the true modes are better."""
    start = opening.start
    needed = 2 * opening.last_mode_above(SHOWN_SLACK) + 1
    enough = max(opening.resolution.cluster_size, fourier.fast_size(needed))
    if not grid or grid < enough:
        enough = _size_to_show_start(request, start, enough)
    size = grid or enough
    _require_room(request, size, WORKING_GRIDS)
    measures = opening.measure()

    def run(spectrum: fourier.Spectrum) -> Records:
        state = SolverState.initial(size, spectrum, start.error)
        records = Records(request, state, *start.shown(size), *measures)
        periodic.solve_semi_implicit(request, dt, enough, records)
        return records

    sampled = _spectrum_of_samples(start.shown(size)[0])
    aliased = np.abs(sampled - start.spectrum(size)).max() > SHOWN_SLACK
    if size >= needed:
        if not aliased:
            return run(sampled)
        # A few implicit steps may not smooth away the series' overshoots.
        with contextlib.suppress(periodic.Unstable):
            return run(start.spectrum(size))
    records = run(sampled)
    warn(
        f"{size} points a side cannot resolve rho0 for the semi-implicit scheme, which may "
        f"misplace it by part of a cell; use grid={max(enough, 4 * size)}, or the adaptive scheme",
        AccuracyWarning,
    )
    return records


def _cells_between_walls(model: Model, size: int, grid: int | None) -> int:
    """Returns `size`, or a multiple if it is far too coarse and the user did not choose it."""
    enough, cells = walls.default_size(model), size * walls.finest_feature(model)
    if cells < walls.FEWEST_CELLS:
        if grid:
            raise GridTooCoarse(f"{grid} cells cannot resolve the clusters to come", enough)
        return _multiple_of(size, enough)
    if (error := walls.ERROR_AT_ONE_CELL / cells**2) > _QUIET_WALL_ERROR:
        warn(
            f"on {size} cells the error may reach {error:.1%} of the peak; use grid={enough}",
            AccuracyWarning,
        )
    return size


def between_walls(request: Request, rho0: Given, grid: int | None) -> Records:
    size = grid or (walls.default_size(request.model) if callable(rho0) else len(rho0))
    size = _cells_between_walls(request.model, size, grid)
    _require_room(request, size, 2 * WORKING_GRIDS)
    start = _read(request, rho0, size)
    if isinstance(start, FromFunction):
        # Here every cell shown is also stepped, so fewer are to be had unasked.
        size = grid or _size_to_show_start(request, start, size, _MOST_CELLS_UNASKED)
    laid_out = start if isinstance(start, FromFunction) else Steps(request, start)
    walls.solve_between_walls(request, records := walls.first_record(request, laid_out, size))
    return records


def resume(request: Request, state: SolverState, size: int, dt: float | None) -> Records:
    """Continues from a stored state. The first record is a placeholder for the one already made."""
    model, resolution = request.model, Resolution(request)
    if model.boundary == "periodic" and dt is None:
        state.resize(max(state.size, resolution.smallest_size))  # more modes may now grow
    require_grid(model, state.size, WORKING_GRIDS, "use a machine with more")
    while True:
        _require_room(request, size, _GRIDS_TO_SHOW)
        blank = np.ones([size] * model.dim)
        records = Records(request, copy.deepcopy(state), blank, True, math.nan, math.nan)
        try:
            if model.boundary != "periodic":
                _cells_between_walls(model, size, None)
                walls.solve_between_walls(request, records)
            elif dt is None:
                periodic.solve_adaptive(request, resolution, records)
            else:
                periodic.solve_semi_implicit(request, dt, resolution.cluster_size, records)
        except GridTooCoarse as error:
            size = _multiple_of(size, error.enough)
        else:
            return records
