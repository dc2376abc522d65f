"""The finite-volume solver between reflecting walls."""

import math

import numpy as np

from hkfast._native.equations import Walls
from hkfast.analysis.density import DensityFunctionals
from hkfast.density import variants
from hkfast.density.draw import cloud_in_cell
from hkfast.density.march import March, Shell
from hkfast.density.plans import WallPlans, borrowed
from hkfast.density.run import (
    Records,
    Request,
    System,
    WentNegative,
    narrowest_width,
    negative_share,
)
from hkfast.density.start import FromFunction, Steps
from hkfast.density.state import SolverState
from hkfast.model import Model, formulas, scales
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# Cells across the finest feature. With c of them, the error is near ERROR_AT_ONE_CELL / c^2.
FEWEST_CELLS, DEFAULT_CELLS = 2, 32
ERROR_AT_ONE_CELL = 0.1

_MOST_CELLS_FOR_A_START, _MOST_CELLS_TO_MEASURE = 2**16, 2**18

# A tenth of the default grid's error.
_TOLERATED_ERROR_IN_Q = 1e-5


def finest_feature(model: Model) -> float:
    """As a fraction of L."""
    return min(narrowest_width(model), scales.feature_length(model) / model.L, 0.25)


def default_size(model: Model) -> int:
    return fourier.fast_size(DEFAULT_CELLS / finest_feature(model))


def _system(request: Request, size: int, plans: WallPlans) -> System:
    unit = request.unit
    diffusivity = unit.sigma**2 / 2
    potential = variants.by_offset(formulas.cell_pair_potential(unit, 1 / size, size + 1))
    climb = (np.roll(potential, -1) - potential) / (size * diffusivity)
    # FFTW leaves out 1 / (2 size) in each round trip.
    kernel, variant = np.fft.rfft(climb) / (2 * size), variants.between_walls(request, size)
    rates = _diffusion_rates(unit, size)
    equation = Walls(plans, kernel, diffusivity * size / 2, variant)
    return System(equation, equation, rates, rates, np.arange(size) > 0, size, unit)


def _second_differences(size: int) -> FloatArray:
    """The cosines diagonalise the three-point Laplacian with no flux at the ends."""
    return np.asarray(-4 * np.sin(np.pi / 2 * np.arange(size) / size) ** 2)


def _diffusion_rates(unit: Model, size: int) -> FloatArray:
    return np.asarray((unit.sigma * size) ** 2 / 2 * _second_differences(size))


def _laid_out(model: Model, start: FromFunction | Steps, size: int) -> FloatArray:
    """Cell means would move a narrow peak by up to half a cell, an error of first order."""
    if isinstance(start, Steps) and size % len(start.values) == 0:
        return np.repeat(start.values, size // len(start.values))
    cells = cloud_in_cell(model, start, size)
    return np.asarray(cells / cells.mean())


def _error_at_first_record(request: Request, cells: FloatArray) -> float:
    """Over the peak, as if the start only diffused."""
    from scipy.fft import dct, idct

    e_folds = -_diffusion_rates(request.unit, len(cells)) * request.first_time
    diffused = dct(cells) * np.exp(-np.minimum(e_folds, 100))
    # One part comes from laying the start out, and the other from the three-point Laplacian.
    error = idct(diffused * _second_differences(len(cells)) * (1 + e_folds)) / 12
    return float(np.abs(error).max() / idct(diffused).max())


def _starting_cells(request: Request, start: FromFunction | Steps, size: int) -> FloatArray:
    """On a multiple of the grid, so that early records are as accurate as the clusters to come."""
    allowed = ERROR_AT_ONE_CELL / min(DEFAULT_CELLS, size * finest_feature(request.model)) ** 2
    factor, most = 1, max(1, _MOST_CELLS_FOR_A_START // size)
    while True:
        cells = _laid_out(request.model, start, factor * size)
        error = _error_at_first_record(request, cells)
        if error <= allowed:
            return cells
        if factor == most:
            warn(
                f"rho0 is so sharp that the error at t = {request.first_time:g} may reach "
                f"{error:.1g} of the peak; raise `every`",
                AccuracyWarning,
            )
            return cells
        factor = min(
            most, fourier.fast_size(8 * math.ceil(factor * math.sqrt(error / allowed))) // 8
        )


def _starting_q(request: Request, start: FromFunction | Steps, size: int, q: float) -> float:
    """From its value on `size` cells, which may be too wide to tell which pairs are within R."""
    if isinstance(start, Steps):
        return float(DensityFunctionals(request.model, len(start.values)).measure(start.values)[0])
    while True:
        size, coarser = 2 * size, q
        q = float(
            DensityFunctionals(request.model, size).measure(_laid_out(request.model, start, size))[
                0
            ]
        )
        # Halving the cells leaves a third of the change still to come.
        if abs(q - coarser) / 3 <= max(request.rtol, _TOLERATED_ERROR_IN_Q):
            return q
        if size >= _MOST_CELLS_TO_MEASURE:
            warn(
                "rho0 has sharp features about R apart, so Q at t = 0 may be off by about "
                f"{abs(q - coarser):.1g}; smooth them",
                AccuracyWarning,
            )
            return q


def first_record(request: Request, start: FromFunction | Steps, shown_size: int) -> Records:
    """Chooses the solver's cells, and lays the initial condition out on them."""
    from scipy.fft import dct

    cells = _starting_cells(request, start, shown_size)
    size = len(cells)
    meter = DensityFunctionals(request.model, size)
    # Cells blur a narrow peak's entropy, so the start's own is used. It is never the higher.
    q, free_energy = map(float, meter.measure_series(meter.spectrum(cells), start.negentropy(size)))
    q = _starting_q(request, start, size, q)
    state = SolverState.initial(size, dct(cells, norm="forward"), start.error)
    return Records(request, state, *start.shown(shown_size), q, free_energy)


def solve_between_walls(request: Request, records: Records) -> None:
    size = records.working_grid = records.state.size
    meter = DensityFunctionals(request.model, size)
    with borrowed(WallPlans, size, 1) as plans:
        march, system = March(request, records, settled_at=math.inf), _system(request, size, plans)
        for states in march.on_grid(system, Shell.none(size)):
            states[:, 0] = 1
            density = system.values(states)
            if negative_share(density) > 10 * request.rtol:
                raise WentNegative(march.time)
            shown = density.reshape(len(density), records.size, -1).mean(axis=2)
            records.add(shown, *meter.measure(density))
