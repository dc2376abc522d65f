"""Runs each solver on the grid that suits it and its start."""

import contextlib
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
        records = Records(request, *opening.start.shown(size), *measures)
        try:
            periodic.solve_adaptive(request, opening, records)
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


def semi_implicit(request: Request, rho0: Given, grid: int | None, dt: float) -> Records:
    model, resolution = request.model, Resolution(request)
    size = grid or (resolution.cluster_size if callable(rho0) else len(rho0))
    _require_room(request, size, WORKING_GRIDS)
    start = _read(request, rho0, size)
    if isinstance(start, FromFunction):
        return _semi_implicit_from_function(request, Opening(request, resolution, start), grid, dt)
    first, fair = Curve(request, start).shown(size)
    q, free_energy = DensityFunctionals(model, size).measure(first)
    records = Records(request, first, fair, float(q), float(free_energy))
    spectrum = fourier.spectrum_of(records.density[0], model.dim)
    periodic.solve_semi_implicit(request, spectrum, dt, resolution.cluster_size, records)
    return records


def _semi_implicit_from_function(
    request: Request, opening: Opening, grid: int | None, dt: float
) -> Records:
    """The paper steps from the values on the grid. Where those alias, the true modes are better."""
    start, dim = opening.start, request.model.dim
    needed = 2 * opening.last_mode_above(SHOWN_SLACK) + 1
    enough = max(opening.resolution.cluster_size, fourier.fast_size(needed))
    if not grid or grid < enough:
        enough = _size_to_show_start(request, start, enough)
    size = grid or enough
    _require_room(request, size, WORKING_GRIDS)
    measures = opening.measure()

    def run(spectrum: fourier.Spectrum) -> Records:
        records = Records(request, *start.shown(size), *measures)
        periodic.solve_semi_implicit(request, spectrum, dt, enough, records)
        return records

    first = start.shown(size)[0]
    sampled = fourier.resized(fourier.spectrum_of(first / first.mean(), dim), size, size, dim)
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


def between_walls(request: Request, rho0: Given, grid: int | None) -> Records:
    model = request.model
    enough = walls.default_size(model)
    size = grid or (enough if callable(rho0) else len(rho0))
    cells = size * walls.finest_feature(model)
    error = walls.ERROR_AT_ONE_CELL / cells**2
    if cells < walls.FEWEST_CELLS:
        if grid:
            raise GridTooCoarse(f"{grid} cells cannot resolve the clusters to come", enough)
        size = _multiple_of(size, enough)
    elif error > _QUIET_WALL_ERROR:
        warn(
            f"on {size} cells the error may reach {error:.1%} of the peak; use grid={enough}",
            AccuracyWarning,
        )

    _require_room(request, size, 2 * WORKING_GRIDS)
    start = _read(request, rho0, size)
    if not isinstance(start, FromFunction):
        return walls.solve_between_walls(request, Steps(request, start), size)
    # Here every cell shown is also stepped, so fewer are to be had unasked.
    size = grid or _size_to_show_start(request, start, size, _MOST_CELLS_UNASKED)
    return walls.solve_between_walls(request, start, size)
