"""The order parameter and free energy of a density on a grid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import Model, formulas, require_fields
from hkfast.model.validation import check_density_model, copy_density
from hkfast.support import fourier
from hkfast.support.checks import FloatArray, as_real_array
from hkfast.support.docstrings import documented
from hkfast.support.machine import require_memory
from hkfast.support.warnings import AccuracyWarning, warn

_GRIDS_TO_MEASURE = 6

# As a share of the peak. A Gaussian one cell wide dips about this far below zero.
_RINGING_DIP = 1e-3
_TOLERATED_ERROR_IN_Q = 1e-3


def has_gibbs_ringing(values: FloatArray) -> bool:
    """Whether the Fourier series through a periodic array dips clearly below zero somewhere."""
    from scipy.fft import irfft, rfft

    size = len(values)
    half_a_cell = np.exp(1j * np.pi * np.arange(size // 2 + 1) / size)
    return any(
        irfft(rfft(np.moveaxis(values, axis, -1)) * half_a_cell, size).min()
        < -_RINGING_DIP * values.max()
        for axis in range(values.ndim)
    )


def entropy_terms(density: FloatArray) -> FloatArray:
    """rho log rho, which is 0 in a vacuum."""
    terms = np.log(density, out=np.zeros_like(density), where=density > 0)
    terms *= density
    return np.asarray(terms)


def _nearness(model: Model, wavenumber: FloatArray) -> FloatArray:
    return formulas.neighbourhood_transform(model, wavenumber / model.L)


def _attraction(model: Model, wavenumber: FloatArray) -> FloatArray:
    return formulas.attraction(model, wavenumber / model.L)


class DensityFunctionals:
    """Computes Q and the free energy of densities on one grid, each scaled to mean 1.

    Leading axes index several densities. On a periodic domain the samples represent their Fourier
    series, and between walls they represent a histogram.
    """

    def __init__(self, model: Model, size: int) -> None:
        self._model = model
        self._size = size
        self._axes = tuple(range(-model.dim, 0))
        if model.boundary == "periodic":
            self._near, self._attraction = (
                fourier.tabulated(transform, model, size, model.dim) * fourier.multiplicity(size)
                for transform in (_nearness, _attraction)
            )
        else:
            near = formulas.cell_pair_neighbourhood(model.R, model.L / size, size)
            potential = formulas.cell_pair_potential(model, model.L / size, size)
            self._near, self._attraction = _padded_weights(near), -_padded_weights(potential)
        self._radicals = _radical_weights(model, size) if model.radicals else None

    def spectrum(self, density: FloatArray) -> fourier.Spectrum:
        if self._model.boundary == "periodic":
            return fourier.spectrum_of(density, self._model.dim)
        return np.fft.rfft(density, 2 * self._size) / self._size

    def share_of_finest_modes(self, density: FloatArray) -> float:
        """The part of Q that comes from the upper half of the Fourier modes."""
        finest = 4 * fourier.highest_mode_number(self._size, self._model.dim) > self._size
        return float((np.abs(self.spectrum(density) ** 2 * self._near))[finest].sum())

    def measure(
        self, density: FloatArray, spectrum: fourier.Spectrum | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Q and the free energy. If the spectrum is known, `density` may be on a finer grid."""
        spectrum = self.spectrum(density) if spectrum is None else spectrum
        return self.measure_series(spectrum, entropy_terms(density).mean(self._axes))

    def measure_series(
        self,
        spectrum: fourier.Spectrum,
        negentropy: FloatArray | float,
        unfaded: fourier.Spectrum | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Returns Q and the free energy from a spectrum and the mean of `entropy_terms`.

        If the spectrum has been filtered, pass the unfiltered one too, for the radicals' energy.
        """
        model = self._model
        power = spectrum.real**2 + spectrum.imag**2
        negentropy = negentropy - model.dim * math.log(model.L)
        energy = -0.5 * (power * self._attraction).sum(self._axes)
        if self._radicals is not None:
            energy += ((spectrum if unfaded is None else unfaded) * self._radicals).real.sum(
                self._axes
            )
        q = np.clip((power * self._near).sum(self._axes), 0, 1)
        return q, model.sigma**2 / 2 * negentropy + energy


def _radical_weights(model: Model, size: int) -> fourier.Spectrum:
    """The weights that turn a density's spectrum into its energy in the radicals' potential."""
    if model.boundary == "periodic":
        attraction = fourier.tabulated(_attraction, model, size, model.dim)
        return -attraction * radical_spectrum(model, size).conj() * fourier.multiplicity(size)
    # Simpson's rule in each cell.
    at = formulas.radical_potential(model, np.linspace(0, model.L, 2 * size + 1))
    means = (at[:-1:2] + 4 * at[1::2] + at[2::2]) / 6
    return np.fft.rfft(means, 2 * size).conj() * fourier.multiplicity(2 * size) / (2 * size)


def radical_spectrum(model: Model, size: int) -> fourier.Spectrum:
    """The Fourier coefficients of the radicals' point masses."""
    assert model.radicals is not None
    total = np.zeros(fourier.highest_mode_number(size, model.dim).shape, complex)
    for point, mass in zip(model.radicals.points / model.L, model.radicals.mass, strict=True):
        numbers = zip(point, fourier.mode_numbers(size, model.dim), strict=True)
        total += mass * math.prod(np.exp(-2j * np.pi * x * k) for x, k in numbers)
    return total


def _padded_weights(by_distance: FloatArray) -> FloatArray:
    """The weights that turn a zero-padded density's power spectrum into a sum over cell pairs."""
    size = 2 * len(by_distance)
    return np.fft.hfft(by_distance, size)[: size // 2 + 1] * fourier.multiplicity(size) / size


def _checked(model: Model, rho: ArrayLike) -> tuple[DensityFunctionals, FloatArray]:
    check_density_model(model)
    values = as_real_array("rho", rho)
    require_memory(8 * _GRIDS_TO_MEASURE * values.size, "this grid", "use a coarser one")
    density = copy_density(model, "rho", values)
    return DensityFunctionals(model, len(density)), density


@documented
def density_order_parameter(model: Model, rho: ArrayLike) -> float:
    """Compute Q for a density: the probability that two draws from it are within R.

    Parameters
    ----------
    <shared: model, rho>

    Returns
    -------
    float
        The order parameter.

    See Also
    --------
    order_parameter : The same for a set of agents.

    Examples
    --------
    >>> round(hk.density_order_parameter(hk.Model(R=0.1), np.ones(64)), 6)
    0.2
    """
    functionals, density = _checked(model, rho)
    rings = model.boundary == "periodic" and has_gibbs_ringing(density)
    if rings and (error := functionals.share_of_finest_modes(density)) > _TOLERATED_ERROR_IN_Q:
        warn(
            f"rho is too sharp for its grid, so Q may be off by about {error:.1g}; use a finer "
            "one, or solve(model, 0, rho), which takes it as a histogram",
            AccuracyWarning,
        )
    return float(functionals.measure(density)[0])


@documented
def free_energy(model: Model, rho: ArrayLike) -> float:
    """Compute the free energy of a density, which never rises as the density evolves.

    It is the interaction energy, including that with any radicals, minus sigma^2 / 2 times the
    entropy. A model with local normalization has no free energy, and is refused.

    Parameters
    ----------
    <shared: model, rho>

    Returns
    -------
    float
        The free energy.

    See Also
    --------
    solve : Records it over time.

    Examples
    --------
    >>> round(hk.free_energy(hk.Model(R=0.3, sigma=0.1), np.ones(64)), 6)
    -0.009
    """
    functionals, density = _checked(
        require_fields(model, "free_energy", normalization="global"), rho
    )
    return float(functionals.measure(density)[1])
