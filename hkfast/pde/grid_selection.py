"""Chooses how to read `rho0` and which output grid to use, and runs the solver for each scheme."""

import contextlib
import copy
import math

import numpy as np

from hkfast.analysis.density import DensityFunctionals, has_gibbs_ringing
from hkfast.model import Model
from hkfast.pde.initial.conditions import (
    FourierSeriesCondition,
    FunctionCondition,
    HistogramCondition,
    InitialDensity,
    read_function,
)
from hkfast.pde.initial.resolution import InitialResolution
from hkfast.pde.initial.sampler import DensityFunction
from hkfast.pde.problem import (
    OUTPUT_MASS_TOLERANCE,
    WORKING_GRIDS,
    GridTooCoarseError,
    NegativeDensityError,
    Problem,
    SolutionRecords,
    require_grid,
)
from hkfast.pde.spatial import finite_volume, spectral
from hkfast.pde.spatial.resolution import SpectralResolution
from hkfast.pde.state import SolverState
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# Between walls, there is a warning if the grid's error is likely to exceed this.
_TOLERATED_WALL_ERROR = 3e-3

# To resolve a sharp initial density, a default grid may grow to this many points, with this many
# values in all its records. Between walls, it may grow to this many cells.
_MOST_POINTS_BY_DEFAULT, _MOST_VALUES_BY_DEFAULT, _MOST_CELLS_BY_DEFAULT = 2**20, 2**24, 2**13

# Beside the records, this many arrays the size of the output grid are needed.
_OUTPUT_WORK_ARRAYS = 8

UserDensity = FloatArray | DensityFunction


def _require_room(problem: Problem, size: int, working_grids: float) -> None:
    remedy = "give a smaller `grid`, or raise `every`"
    require_grid(problem.model, size, working_grids + len(problem.times), remedy)


def _multiple_of(size: int, at_least: int) -> int:
    return size * math.ceil(at_least / size)


def _read(problem: Problem, rho0: UserDensity, size: int) -> FunctionCondition | FloatArray:
    _require_room(problem, size, _OUTPUT_WORK_ARRAYS)
    return read_function(problem, rho0, size) if callable(rho0) else rho0


def _may_grow_to(problem: Problem, size: int) -> bool:
    points = size**problem.model.dim
    return bool(
        points <= _MOST_POINTS_BY_DEFAULT and points * len(problem.times) <= _MOST_VALUES_BY_DEFAULT
    )


def _size_for_first_record(
    problem: Problem, condition: InitialDensity, size: int, at_most: float = math.inf
) -> int:
    """The first doubling of `size` that resolves the initial density, if that is affordable."""
    finer = size
    while not condition.as_record(finer)[1]:
        finer *= 2
        if finer > at_most or not _may_grow_to(problem, finer):
            return size
    return finer


def adaptive(problem: Problem, rho0: UserDensity, grid: int | None) -> SolutionRecords:
    resolution = SpectralResolution(problem)
    size = grid or (resolution.cluster_size if callable(rho0) else len(rho0))
    condition = _read(problem, rho0, size)
    if isinstance(condition, FunctionCondition):
        initial = InitialResolution(problem, resolution, condition)
        if not grid:
            if _may_grow_to(problem, early := initial.size_to_show()):
                size = max(size, early)
            size = _size_for_first_record(problem, condition, size)
        return _on_a_fine_enough_grid(problem, initial, size, grid)

    # An array represents its Fourier series. If that would go negative, it represents a histogram.
    if not has_gibbs_ringing(condition):
        initial = InitialResolution(problem, resolution, FourierSeriesCondition(problem, condition))
        if initial.stays_positive():
            with contextlib.suppress(NegativeDensityError):
                return _on_a_fine_enough_grid(problem, initial, size, grid)
    initial = InitialResolution(problem, resolution, HistogramCondition(problem, condition))
    return _on_a_fine_enough_grid(problem, initial, size, grid)


def _on_a_fine_enough_grid(
    problem: Problem, initial: InitialResolution, size: int, grid: int | None
) -> SolutionRecords:
    measures = initial.measure()
    while True:
        _require_room(problem, size, _OUTPUT_WORK_ARRAYS)
        require_grid(problem.model, initial.size, WORKING_GRIDS, "raise rtol, sigma or `every`")
        state = SolverState.initial(initial.size, initial.state(), initial.condition.error)
        records = SolutionRecords(problem, state, *initial.condition.as_record(size), *measures)
        try:
            spectral.solve_adaptive(problem, initial.resolution, records)
        except GridTooCoarseError as error:
            if grid:
                raise
            size = _multiple_of(size, error.enough)
            continue
        # A finer grid cannot improve the first record: an array has no more detail, and a function
        # has already been given the finest affordable grid.
        if grid or records.blurred_until in (None, 0):
            return records
        size = _multiple_of(size, max(2 * size, initial.size_to_show()))
        if not _may_grow_to(problem, size):
            return records


def _spectrum_of_samples(values: FloatArray) -> fourier.Spectrum:
    values, size, dim = np.maximum(values, 0), len(values), values.ndim
    return fourier.resized(fourier.spectrum_of(values / values.mean(), dim), size, size, dim)


def semi_implicit(
    problem: Problem, rho0: UserDensity, grid: int | None, dt: float
) -> SolutionRecords:
    model, resolution = problem.model, SpectralResolution(problem)
    size = grid or (resolution.cluster_size if callable(rho0) else len(rho0))
    _require_room(problem, size, WORKING_GRIDS)
    condition = _read(problem, rho0, size)
    if isinstance(condition, FunctionCondition):
        return _semi_implicit_from_function(
            problem, InitialResolution(problem, resolution, condition), grid, dt
        )
    first, is_resolved = (curve := FourierSeriesCondition(problem, condition)).as_record(size)
    state = SolverState.initial(size, _spectrum_of_samples(first), curve.error)
    records = SolutionRecords(
        problem, state, first, is_resolved, *DensityFunctionals(model, size).measure(first)
    )
    spectral.solve_semi_implicit(problem, dt, resolution.cluster_size, records)
    return records


def _semi_implicit_from_function(
    problem: Problem, initial: InitialResolution, grid: int | None, dt: float
) -> SolutionRecords:
    """The paper's scheme starts from point samples. If they alias, the true modes are used."""
    condition = initial.condition
    needed = 2 * initial.last_mode_above(OUTPUT_MASS_TOLERANCE) + 1
    enough = max(initial.resolution.cluster_size, fourier.fast_size(needed))
    if not grid or grid < enough:
        enough = _size_for_first_record(problem, condition, enough)
    size = grid or enough
    _require_room(problem, size, WORKING_GRIDS)
    measures = initial.measure()

    def run(spectrum: fourier.Spectrum) -> SolutionRecords:
        state = SolverState.initial(size, spectrum, condition.error)
        records = SolutionRecords(problem, state, *condition.as_record(size), *measures)
        spectral.solve_semi_implicit(problem, dt, enough, records)
        return records

    sampled = _spectrum_of_samples(condition.as_record(size)[0])
    aliased = np.abs(sampled - condition.spectrum(size)).max() > OUTPUT_MASS_TOLERANCE
    if size >= needed:
        if not aliased:
            return run(sampled)
        # A few implicit steps may not smooth away the series' overshoots.
        with contextlib.suppress(spectral.InstabilityError):
            return run(condition.spectrum(size))
    records = run(sampled)
    warn(
        f"{size} points a side cannot resolve rho0 for the semi-implicit scheme, which may "
        f"misplace it by part of a cell; use grid={max(enough, 4 * size)}, or the adaptive scheme",
        AccuracyWarning,
    )
    return records


def _cells_between_walls(model: Model, size: int, grid: int | None) -> int:
    """Returns `size`, or a multiple if it is far too coarse and the user did not choose it."""
    enough, cells = finite_volume.default_size(model), size * finite_volume.finest_feature(model)
    if cells < finite_volume.FEWEST_CELLS:
        if grid:
            raise GridTooCoarseError(f"{grid} cells cannot resolve the clusters to come", enough)
        return _multiple_of(size, enough)
    if (error := finite_volume.ERROR_AT_ONE_CELL / cells**2) > _TOLERATED_WALL_ERROR:
        warn(
            f"on {size} cells the error may reach {error:.1%} of the peak; use grid={enough}",
            AccuracyWarning,
        )
    return size


def between_walls(problem: Problem, rho0: UserDensity, grid: int | None) -> SolutionRecords:
    size = grid or (finite_volume.default_size(problem.model) if callable(rho0) else len(rho0))
    size = _cells_between_walls(problem.model, size, grid)
    _require_room(problem, size, 2 * WORKING_GRIDS)
    condition = _read(problem, rho0, size)
    if isinstance(condition, FunctionCondition):
        # Between walls the solver steps every output cell, so the limit is lower.
        size = grid or _size_for_first_record(problem, condition, size, _MOST_CELLS_BY_DEFAULT)
        records = finite_volume.first_record(problem, condition, size)
    else:
        records = finite_volume.first_record(problem, HistogramCondition(problem, condition), size)
    finite_volume.solve_between_walls(problem, records)
    return records


def resume(problem: Problem, state: SolverState, size: int, dt: float | None) -> SolutionRecords:
    """Continues from a stored state. The first record is a placeholder for the one already made."""
    model, resolution = problem.model, SpectralResolution(problem)
    if model.boundary == "periodic" and dt is None:
        state.resize(max(state.size, resolution.smallest_size))  # more modes may now grow
    require_grid(model, state.size, WORKING_GRIDS, "use a machine with more")
    while True:
        _require_room(problem, size, _OUTPUT_WORK_ARRAYS)
        blank = np.ones([size] * model.dim)
        records = SolutionRecords(problem, copy.deepcopy(state), blank, True, math.nan, math.nan)
        try:
            if model.boundary != "periodic":
                _cells_between_walls(model, size, None)
                finite_volume.solve_between_walls(problem, records)
            elif dt is None:
                spectral.solve_adaptive(problem, resolution, records)
            else:
                spectral.solve_semi_implicit(problem, dt, resolution.cluster_size, records)
        except GridTooCoarseError as error:
            size = _multiple_of(size, error.enough)
        else:
            return records
