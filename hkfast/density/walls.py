"""The finite-volume solver between reflecting walls."""

import dataclasses
import math

import numpy as np

from hkfast._native import integrators
from hkfast._native.equations import Walls
from hkfast.density.patches import NODES
from hkfast.density.plans import WallPlans, borrowed
from hkfast.density.run import (
    Records,
    Request,
    WentNegative,
    drive,
    narrowest_width,
    negative_share,
)
from hkfast.density.start import FromFunction, Steps
from hkfast.measure.density import DensityMeter
from hkfast.model import Model, formulas
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.feedback import warn

# Cells across the finest feature. With c of them, the error is near ERROR_AT_ONE_CELL / c^2.
FEWEST_CELLS, DEFAULT_CELLS = 2, 32
ERROR_AT_ONE_CELL = 0.1

_MOST_CELLS_FOR_A_START, _MOST_CELLS_TO_MEASURE = 2**16, 2**18

# A tenth of the default grid's error.
_QUIET_DOUBT_IN_Q = 1e-5


def finest_feature(model: Model) -> float:
    """As a fraction of L."""
    return min(narrowest_width(model), model.R / model.L, 0.25)


def default_size(model: Model) -> int:
    return fourier.fast_size(DEFAULT_CELLS / finest_feature(model))


def _equation(unit: Model, size: int, plans: WallPlans) -> Walls:
    diffusivity = unit.sigma**2 / 2
    potential = formulas.cell_pair_potential(unit.R, 1 / size, size + 1)
    # Padded to twice the length, so that nobody is seen round the back.
    by_offset = np.concatenate([potential, potential[-2:0:-1]])
    climb = (np.roll(by_offset, -1) - by_offset) / (size * diffusivity)
    # FFTW leaves out 1 / (2 size) in each round trip.
    return Walls(plans, np.fft.rfft(climb) / (2 * size), diffusivity * size / 2)


def _second_differences(size: int) -> FloatArray:
    """The cosines diagonalise the three-point Laplacian with no flux at the ends."""
    return np.asarray(-4 * np.sin(np.pi / 2 * np.arange(size) / size) ** 2)


def _diffusion_rates(unit: Model, size: int) -> FloatArray:
    return np.asarray((unit.sigma * size) ** 2 / 2 * _second_differences(size))


def _laid_out(start: FromFunction | Steps, size: int) -> FloatArray:
    """Shares the mass at each point between the two nearest cells, so that its centre stays put.

    Cell means would move a narrow peak by up to half a cell, an error of first order.
    """
    if isinstance(start, Steps) and size % len(start.values) == 0:
        return np.repeat(start.values, size // len(start.values))
    patches = start.patches
    x = patches.low + patches.width * NODES
    masses, moments = (
        dataclasses.replace(patches, values=values).cell_means(2 * size, 0).reshape(size, 2) / 2
        for values in (patches.values, patches.values * x * size)
    )
    # For each half of a cell: its mass times its distance, in cells, from the cell's centre.
    left, right = (moments - (np.arange(size)[:, None] + 0.5) * masses).T
    passed_right = right[:-1] + left[1:]
    cells: FloatArray = masses.sum(axis=1) - np.diff(passed_right, prepend=0, append=0)
    return np.maximum(cells, 0)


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
        cells = _laid_out(start, factor * size)
        error = _error_at_first_record(request, cells)
        if error <= allowed:
            return cells
        if factor == most:
            warn(
                f"rho0 is so sharp that the error at t = {request.first_time:g} may reach "
                f"{error:.1g} of the peak; raise `every`"
            )
            return cells
        factor = min(
            most, fourier.fast_size(8 * math.ceil(factor * math.sqrt(error / allowed))) // 8
        )


def _starting_q(request: Request, start: FromFunction | Steps, size: int, q: float) -> float:
    """From its value on `size` cells, which may be too wide to tell which pairs are within R."""
    if isinstance(start, Steps):
        return float(DensityMeter(request.model, len(start.values)).measure(start.values)[0])
    while True:
        size, coarser = 2 * size, q
        q = float(DensityMeter(request.model, size).measure(_laid_out(start, size))[0])
        # Halving the cells leaves a third of the change still to come.
        if abs(q - coarser) / 3 <= max(request.rtol, _QUIET_DOUBT_IN_Q):
            return q
        if size >= _MOST_CELLS_TO_MEASURE:
            warn(
                "rho0 has sharp features about R apart, so Q at t = 0 may be off by about "
                f"{abs(q - coarser):.1g}; smooth them"
            )
            return q


def solve_between_walls(request: Request, start: FromFunction | Steps, shown_size: int) -> Records:
    from scipy.fft import dct, idct

    cells = _starting_cells(request, start, shown_size)
    unit, size = request.unit, len(cells)
    meter = DensityMeter(request.model, size)
    # Cells blur a narrow peak's entropy, so the start's own is used. It is never the higher.
    q, free_energy = map(float, meter.measure_series(meter.spectrum(cells), start.negentropy(size)))
    q = _starting_q(request, start, size, q)
    records = Records(request, *start.shown(shown_size), q, free_energy)
    records.working_grid = size
    u = dct(cells, norm="forward")
    u[0] = 0

    with borrowed(WallPlans, size, 1) as plans:
        equation, rates = _equation(unit, size, plans), _diffusion_rates(unit, size)
        integrator = integrators.Adaptive(equation, rates, np.zeros(size, np.uint8), u)
        integrator.step, integrator.settled_at = 0.01, math.inf
        for states, _ in drive(request, integrator, u, records):
            if len(states):
                states[:, 0] = 1
                density = idct(states, norm="forward")
                if negative_share(density) > 10 * request.rtol:
                    raise WentNegative(integrator.time)
                shown = density.reshape(len(density), shown_size, -1).mean(axis=2)
                records.add(shown, *meter.measure(density))
    return records
