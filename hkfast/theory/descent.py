"""Steady states on the circle, by descent of the free energy. Densities have mean 1."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import NoConvergence, newton_krylov
from scipy.sparse.linalg import LinearOperator, eigsh

from hkfast.analysis.density import DensityFunctionals, entropy_terms
from hkfast.model import Model, formulas, scales
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.machine import one_blas_thread, require_memory

# The sums that give a density with kinks its mass and its pull are of second order.
_POINTS_TO_DESCEND, _POINTS_TO_FINISH = 4, 512

_MOST_STEPS = 50_000


def _attracting(model: Model, size: int) -> Callable[[FloatArray], FloatArray]:
    """Gives -2 W * rho / sigma^2."""
    coupling = fourier.radial(lambda k: formulas.attraction(model, k / model.L), size, 1)
    coupling *= 2 / model.sigma**2
    coupling[0] = 0
    return lambda density: np.fft.irfft(coupling * np.fft.rfft(density), size)


def _boltzmann(exponent: FloatArray) -> FloatArray:
    density = np.exp(exponent - exponent.max())
    return np.asarray(density / density.mean())


def _wells(model: Model, size: int) -> FloatArray:
    return -2 / model.sigma**2 * formulas.radical_potential(model, np.arange(size) * model.L / size)


def _least_stable(model: Model, density: FloatArray) -> tuple[float, FloatArray]:
    """The greatest gain that a change of the exponent makes in it, and that change."""
    size, attract, root = len(density), _attracting(model, len(density)), np.sqrt(density)

    def without_mass(v: FloatArray) -> FloatArray:
        return v - root * (root @ v) / size

    def gain(v: FloatArray) -> FloatArray:
        return without_mass(root * attract(root * without_mass(v.ravel())))

    start = np.random.default_rng(0).standard_normal(size)
    if not gain(start).any():
        return 0.0, start
    values, vectors = eigsh(
        LinearOperator((size, size), gain, dtype=float), 1, which="LA", v0=start, tol=1e-9
    )
    return float(values[0]), attract(root * vectors[:, 0])


def is_stable(model: Model, density: FloatArray) -> bool:
    """A shift round the circle has a gain of exactly 1."""
    with one_blas_thread():
        return _least_stable(model, density)[0] < 1 + 1e-6


def _descend(model: Model, exponent: FloatArray) -> FloatArray:
    """Each step moves toward the Boltzmann density of the last, less far if the free energy
    rose."""
    attract, wells = _attracting(model, len(exponent)), _wells(model, len(exponent))
    share, lowest, kept, change = 1.0, math.inf, exponent, np.zeros_like(exponent)
    for _ in range(_MOST_STEPS):
        field = attract(density := _boltzmann(exponent))
        energy = float((entropy_terms(density) - density * (wells + field / 2)).mean())
        if energy > lowest + 1e-13 * (1 + abs(energy)):
            share /= 2
        else:
            lowest, kept, change = energy, exponent, field - exponent + wells
            if np.abs(change).max() < 1e-7:
                break
            share = min(1, 1.1 * share)
        exponent = kept + share * change
    return kept


def beside_radicals(model: Model, grid: int) -> tuple[FloatArray, float, float]:
    """The density on that grid, Q and the free energy."""
    across = model.L / min(
        model.sigma * scales.width_per_sigma(model), scales.feature_length(model)
    )
    size = grid * math.ceil(
        fourier.fast_size(min(max(_POINTS_TO_FINISH * min(across, 128), 8 * across), 1e15)) / grid
    )
    require_memory(600 * size, f"a cluster as narrow as sigma = {model.sigma:g}", "raise sigma")
    coarse = min(size, fourier.fast_size(max(_POINTS_TO_DESCEND * across, 512)))
    with one_blas_thread():
        exponent = np.zeros(coarse)
        # Symmetry can hold the descent on a saddle, as between two equal radicals.
        for _ in range(20):
            exponent = _descend(model, exponent)
            gain, direction = _least_stable(model, _boltzmann(exponent))
            if gain < 1:
                break
            exponent = exponent + direction / np.abs(direction).max()

        attract, wells = _attracting(model, size), _wells(model, size)
        field = fourier.interpolated(exponent - _wells(model, coarse), size)
        try:
            field = newton_krylov(
                lambda f: attract(_boltzmann(f + wells)) - f,
                field,
                f_tol=1e-11 * (1 + np.ptp(field)),
                maxiter=30,
                line_search=None,
            )
        except NoConvergence:
            gain = math.inf
    if not gain < 1 + 1e-6:
        raise ValueError(
            f"no stable state was found beside radicals = {model.radicals}; use `solve`"
        )
    density = _boltzmann(field + wells)
    q, free_energy = DensityFunctionals(model, size).measure(density)
    return density[:: size // grid], float(q), float(free_energy)
