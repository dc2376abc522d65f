"""The finite-volume solver between reflecting walls."""

import math

import numpy as np

from hkfast._native.equations import Walls
from hkfast.analysis.density import DensityFunctionals
from hkfast.model import Model, formulas, scales
from hkfast.pde.initial.conditions import FunctionCondition, HistogramCondition
from hkfast.pde.initial.draw_agents import cloud_in_cell
from hkfast.pde.problem import (
    NegativeDensityError,
    Problem,
    SolutionRecords,
    System,
    narrowest_width,
    negative_share,
)
from hkfast.pde.spatial import variants
from hkfast.pde.spatial.fft_plans import WallPlans, borrowed
from hkfast.pde.state import SolverState
from hkfast.pde.stepping.time_loop import SpectralTail, TimeLoop
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# Cells across the finest feature. With c of them, the error is near ERROR_AT_ONE_CELL / c^2.
FEWEST_CELLS, DEFAULT_CELLS = 2, 32
ERROR_AT_ONE_CELL = 0.1

_MOST_INITIAL_CELLS, _MOST_CELLS_TO_MEASURE = 2**16, 2**18

# A tenth of the default grid's error.
_TOLERATED_ERROR_IN_Q = 1e-5


def finest_feature(model: Model) -> float:
    """The width of the narrowest cluster or feature of the kernel, as a fraction of L."""
    return min(narrowest_width(model), scales.feature_length(model) / model.L, 0.25)


def default_size(model: Model) -> int:
    return fourier.fast_size(DEFAULT_CELLS / finest_feature(model))


def _system(problem: Problem, size: int, plans: WallPlans) -> System:
    unit = problem.unit
    diffusivity = unit.sigma**2 / 2
    potential = variants.by_offset(formulas.cell_pair_potential(unit, 1 / size, size + 1))
    climb = (np.roll(potential, -1) - potential) / (size * diffusivity)
    # FFTW leaves out 1 / (2 size) in each round trip.
    kernel, variant = np.fft.rfft(climb) / (2 * size), variants.between_walls(problem, size)
    rates = _diffusion_rates(unit, size)
    equation = Walls(plans, kernel, diffusivity * size / 2, variant)
    return System(equation, equation, rates, rates, np.arange(size) > 0, size, unit)


def _second_differences(size: int) -> FloatArray:
    """The cosines diagonalise the three-point Laplacian with no flux at the ends."""
    return np.asarray(-4 * np.sin(np.pi / 2 * np.arange(size) / size) ** 2)


def _diffusion_rates(unit: Model, size: int) -> FloatArray:
    return np.asarray((unit.sigma * size) ** 2 / 2 * _second_differences(size))


def _cell_values(
    model: Model, condition: FunctionCondition | HistogramCondition, size: int
) -> FloatArray:
    """The initial density on the cells. Plain cell means would shift a narrow peak."""
    if isinstance(condition, HistogramCondition) and size % len(condition.values) == 0:
        return np.repeat(condition.values, size // len(condition.values))
    cells = cloud_in_cell(model, condition, size)
    return np.asarray(cells / cells.mean())


def _error_at_first_record(problem: Problem, cells: FloatArray) -> float:
    """The relative error at the first record, estimated as if the density only diffused."""
    from scipy.fft import dct, idct

    e_folds = -_diffusion_rates(problem.unit, len(cells)) * problem.first_time
    diffused = dct(cells) * np.exp(-np.minimum(e_folds, 100))
    # One part of the error comes from the initial cell values, and the other from the three-point
    # Laplacian.
    error = idct(diffused * _second_differences(len(cells)) * (1 + e_folds)) / 12
    return float(np.abs(error).max() / idct(diffused).max())


def _initial_cells(
    problem: Problem, condition: FunctionCondition | HistogramCondition, size: int
) -> FloatArray:
    """The initial density on a multiple of the output grid that is fine enough for it."""
    allowed = ERROR_AT_ONE_CELL / min(DEFAULT_CELLS, size * finest_feature(problem.model)) ** 2
    factor, most = 1, max(1, _MOST_INITIAL_CELLS // size)
    while True:
        cells = _cell_values(problem.model, condition, factor * size)
        error = _error_at_first_record(problem, cells)
        if error <= allowed:
            return cells
        if factor == most:
            warn(
                f"rho0 is so sharp that the error at t = {problem.first_time:g} may reach "
                f"{error:.1g} of the peak; raise `every`",
                AccuracyWarning,
            )
            return cells
        factor = min(
            most, fourier.fast_size(8 * math.ceil(factor * math.sqrt(error / allowed))) // 8
        )


def _initial_q(
    problem: Problem, condition: FunctionCondition | HistogramCondition, size: int, q: float
) -> float:
    """Refines Q at t = 0, since the cells may be too wide to tell which pairs are within R."""
    if isinstance(condition, HistogramCondition):
        return float(
            DensityFunctionals(problem.model, len(condition.values)).measure(condition.values)[0]
        )
    while True:
        size, coarser = 2 * size, q
        q = float(
            DensityFunctionals(problem.model, size).measure(
                _cell_values(problem.model, condition, size)
            )[0]
        )
        # Halving the cells leaves a third of the change still to come.
        if abs(q - coarser) / 3 <= max(problem.rtol, _TOLERATED_ERROR_IN_Q):
            return q
        if size >= _MOST_CELLS_TO_MEASURE:
            warn(
                "rho0 has sharp features about R apart, so Q at t = 0 may be off by about "
                f"{abs(q - coarser):.1g}; smooth them",
                AccuracyWarning,
            )
            return q


def first_record(
    problem: Problem, condition: FunctionCondition | HistogramCondition, shown_size: int
) -> SolutionRecords:
    """Chooses the solver's cells, and lays the initial condition out on them."""
    from scipy.fft import dct

    cells = _initial_cells(problem, condition, shown_size)
    size = len(cells)
    functionals = DensityFunctionals(problem.model, size)
    # Cells would blur a narrow peak, so the entropy is taken from rho0 itself.
    q, free_energy = map(
        float, functionals.measure_series(functionals.spectrum(cells), condition.negentropy(size))
    )
    q = _initial_q(problem, condition, size, q)
    state = SolverState.initial(size, dct(cells, norm="forward"), condition.error)
    return SolutionRecords(problem, state, *condition.as_record(shown_size), q, free_energy)


def solve_between_walls(problem: Problem, records: SolutionRecords) -> None:
    size = records.working_grid = records.state.size
    functionals = DensityFunctionals(problem.model, size)
    with borrowed(WallPlans, size, 1) as plans:
        loop, system = (
            TimeLoop(problem, records, settled_at=math.inf),
            _system(problem, size, plans),
        )
        for states in loop.on_grid(system, SpectralTail.none(size)):
            states[:, 0] = 1
            density = system.values(states)
            if negative_share(density) > 10 * problem.rtol:
                raise NegativeDensityError(loop.time)
            output = density.reshape(len(density), records.size, -1).mean(axis=2)
            records.add(output, *functionals.measure(density))
