"""The finite-volume solver between reflecting walls."""

import math

import numpy as np

from hkfast import fourier, kernel
from hkfast._native import integrators
from hkfast._native.equations import Walls
from hkfast.density.plans import WallPlans, borrowed
from hkfast.density.run import (
    Records,
    Request,
    WentNegative,
    drive,
    narrowest_width,
    negative_share,
)
from hkfast.measure.density import DensityMeter
from hkfast.model import Model

# Cells across the finest feature. With c of them, the error is near ERROR_AT_ONE_CELL / c^2.
FEWEST_CELLS, DEFAULT_CELLS = 2, 32
ERROR_AT_ONE_CELL = 0.1


def finest_feature(model: Model) -> float:
    """As a fraction of L."""
    return min(narrowest_width(model), model.R / model.L, 0.25)


def default_size(model: Model) -> int:
    return fourier.fast_size(DEFAULT_CELLS / finest_feature(model))


def _equation(unit: Model, size: int, plans: WallPlans) -> Walls:
    diffusivity = unit.sigma**2 / 2
    potential = kernel.cell_pair_potential(unit.R, 1 / size, size + 1)
    # Padded to twice the length, so that nobody is seen round the back.
    by_offset = np.concatenate([potential, potential[-2:0:-1]])
    climb = (np.roll(by_offset, -1) - by_offset) / (size * diffusivity)
    # FFTW leaves out 1 / (2 size) in each round trip.
    return Walls(plans, np.fft.rfft(climb) / (2 * size), diffusivity * size / 2)


def solve_between_walls(request: Request, records: Records) -> None:
    from scipy.fft import dct, idct

    unit, size = request.unit, records.size
    u = dct(records.density[0], norm="forward")
    u[0] = 0
    # The cosines diagonalise the three-point Laplacian with no flux at the ends.
    rates = -2 * (unit.sigma * size * np.sin(np.pi / 2 * np.arange(size) / size)) ** 2
    meter = DensityMeter(request.model, size)
    records.working_grid = size

    with borrowed(WallPlans, size, 1) as plans:
        equation = _equation(unit, size, plans)
        integrator = integrators.Adaptive(equation, rates, np.zeros(size, np.uint8), u)
        integrator.step, integrator.settled_at = 0.01, math.inf
        for states, _ in drive(request, integrator, u, records):
            if len(states):
                states[:, 0] = 1
                density = idct(states, norm="forward")
                if negative_share(density) > 10 * request.rtol:
                    raise WentNegative(integrator.time)
                records.add(density, *meter.measure(density))
