"""Steady states on the circle, by descent of the free energy. Densities have mean 1."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh, minres

from hkfast.analysis.density import DensityFunctionals, entropy_terms
from hkfast.model import Model, formulas, scales
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.machine import one_blas_thread, require_memory

# The sums that give a density with kinks its mass and its pull are of second order.
_POINTS_TO_DESCEND, _POINTS_TO_FINISH = 4, 512

_MOST_PLAIN_STEPS, _MOST_NEWTON_STEPS = 2000, 300

# A steady state's exponent reproduces itself to this share of its range.
_TOLERANCE = 1e-11

# A mode with a gain within this of 1 is neutral, as a shift round the circle is.
_NEUTRAL = 1e-6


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
    """The radicals' contribution to the exponent of the density."""
    return -2 / model.sigma**2 * formulas.radical_potential(model, np.arange(size) * model.L / size)


def _gain(attract: Callable[[FloatArray], FloatArray], density: FloatArray) -> LinearOperator:
    """How a change of the exponent feeds back on itself. The operator acts on that change times
    the square root of the density, which makes it symmetric."""
    size, root = len(density), np.sqrt(density)

    def without_mass(v: FloatArray) -> FloatArray:
        return v - root * (root @ v) / size

    def apply(v: FloatArray) -> FloatArray:
        return without_mass(root * attract(root * without_mass(v.ravel())))

    return LinearOperator((size, size), apply, dtype=float)


def _least_stable(model: Model, density: FloatArray) -> tuple[float, FloatArray]:
    """The greatest gain that a change of the exponent makes in it, and that change."""
    attract = _attracting(model, len(density))
    gain, start = _gain(attract, density), np.random.default_rng(0).standard_normal(len(density))
    if not (gain @ start).any():
        return 0.0, start
    values, vectors = eigsh(gain, 1, which="LA", v0=start, tol=1e-9)
    return float(values[0]), attract(np.sqrt(density) * vectors[:, 0])


def is_stable(model: Model, density: FloatArray) -> bool:
    with one_blas_thread():
        return _least_stable(model, density)[0] < 1 + _NEUTRAL


class _Descent:
    """Lowers the free energy of the density exp(field + wells), by changing the field."""

    def __init__(self, model: Model, wells: FloatArray, field: FloatArray) -> None:
        self._attract, self._wells = _attracting(model, len(wells)), wells
        self.restart(field)

    def restart(self, field: FloatArray) -> None:
        self._energy = math.inf
        self._try(field)

    def _try(self, field: FloatArray) -> bool:
        """Moves to this field, unless its free energy is higher."""
        image = self._attract(density := _boltzmann(field + self._wells))
        energy = float((entropy_terms(density) - density * (self._wells + image / 2)).mean())
        if not energy <= self._energy + 1e-13 * (1 + abs(energy)):
            return False
        self.field, self.density, self._energy, self._residual = (
            field,
            density,
            energy,
            image - field,
        )
        return True

    def take_plain_steps(self) -> None:
        """Fixed-point iteration, which chooses the well but is slow to settle in a flat one."""
        share, enough = 1.0, 1e-4 * min(1, np.ptp(self._wells))
        for _ in range(_MOST_PLAIN_STEPS):
            if np.abs(self._residual).max() <= enough:
                return
            is_lower = self._try(self.field + share * self._residual)
            share = min(1, 1.1 * share) if is_lower else share / 2

    def converge(self) -> bool:
        """Newton's method, with Levenberg's damping. Returns whether it reached a steady state."""
        damping = 1e-3
        for _ in range(_MOST_NEWTON_STEPS):
            if np.abs(self._residual).max() < _TOLERANCE * (1 + np.ptp(self.field)):
                return True
            root, gain = np.sqrt(self.density), _gain(self._attract, self.density)
            residual = self._residual - (self.density * self._residual).mean()
            scale = np.abs(residual).max()
            solved = minres(
                gain, root * residual / scale, shift=1 + damping, rtol=1e-12, maxiter=200
            )
            step = (self._residual - scale * self._attract(root * solved[0])) / (1 + damping)
            damping = damping / 5 if self._try(self.field + step) else 8 * damping
        return False


def steady_state_with_radicals(model: Model, grid: int) -> tuple[FloatArray, float, float]:
    """The density on that grid, Q and the free energy."""
    across = model.L / min(
        model.sigma * scales.width_per_sigma(model), scales.feature_length(model)
    )
    size = grid * math.ceil(
        fourier.fast_size(min(max(_POINTS_TO_FINISH * min(across, 128), 8 * across), 1e15)) / grid
    )
    require_memory(600 * size, f"a cluster as narrow as sigma = {model.sigma:g}", "raise sigma")
    coarse = min(size, fourier.fast_size(max(_POINTS_TO_DESCEND * across, 512)))
    wells = _wells(model, size)
    # Sampling the wells' kinks would pin a cluster to the coarse grid, so their series is used.
    series = fourier.resized(fourier.spectrum_of(wells, 1), size, coarse, 1)
    with one_blas_thread():
        rough = _Descent(model, fourier.values_of(series, coarse, 1), np.zeros(coarse))
        # Symmetry can hold the descent on a saddle, as between two equal radicals.
        for _ in range(20):
            rough.take_plain_steps()
            rough.converge()
            gain, direction = _least_stable(model, rough.density)
            if gain < 1 + _NEUTRAL:
                break
            rough.restart(rough.field + direction / np.abs(direction).max())
        fine = _Descent(model, wells, fourier.interpolated(rough.field, size))
        is_found = gain < 1 + _NEUTRAL and fine.converge()
    if not is_found:
        raise ValueError(
            f"no stable state was found beside radicals = {model.radicals}; use `solve`"
        )
    q, free_energy = DensityFunctionals(model, size).measure(fine.density)
    return fine.density[:: size // grid], float(q), float(free_energy)
