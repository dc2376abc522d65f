"""The order parameter and free energy of a density on a grid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import Model, check_covered, formulas
from hkfast.model.states import check_density_model, copy_density
from hkfast.support import fourier
from hkfast.support.checks import FloatArray, as_real_array
from hkfast.support.feedback import warn
from hkfast.support.machine import require_memory

_GRIDS_TO_MEASURE = 6

# As a share of the peak. A Gaussian one cell wide dips about this far below zero.
_RINGING_DIP = 1e-3
_QUIET_DOUBT_IN_Q = 1e-3


def curve_rings(values: FloatArray) -> bool:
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


class DensityMeter:
    """Measures densities on one grid, each scaled to mean 1. Leading axes count densities.

    On the torus the samples stand for their Fourier series, and between walls for a histogram.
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
        """In Q, on the torus."""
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
        """The same from the spectrum and the mean of `entropy_terms`. A spectrum that was faded for
        the sake of its pairs would misplace the mass beside radicals."""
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
    """Turn a density's spectrum into its energy in the radicals' potential."""
    if model.boundary == "periodic":
        attraction = fourier.tabulated(_attraction, model, size, model.dim)
        return -attraction * radical_spectrum(model, size).conj() * fourier.multiplicity(size)
    # Simpson's rule in each cell.
    at = formulas.radical_potential(model, np.linspace(0, model.L, 2 * size + 1))
    means = (at[:-1:2] + 4 * at[1::2] + at[2::2]) / 6
    return np.fft.rfft(means, 2 * size).conj() * fourier.multiplicity(2 * size) / (2 * size)


def radical_spectrum(model: Model, size: int) -> fourier.Spectrum:
    """Of their point masses on the torus."""
    assert model.radicals is not None
    total = np.zeros(fourier.highest_mode_number(size, model.dim).shape, complex)
    for point, mass in zip(model.radicals.points / model.L, model.radicals.mass, strict=True):
        numbers = zip(point, fourier.mode_numbers(size, model.dim), strict=True)
        total += mass * math.prod(np.exp(-2j * np.pi * x * k) for x, k in numbers)
    return total


def _padded_weights(by_distance: FloatArray) -> FloatArray:
    """Turns the power spectrum of a zero-padded density into its sum over pairs of cells."""
    size = 2 * len(by_distance)
    return np.fft.hfft(by_distance, size)[: size // 2 + 1] * fourier.multiplicity(size) / size


def _checked(model: Model, rho: ArrayLike) -> tuple[DensityMeter, FloatArray]:
    check_density_model(model)
    values = as_real_array("rho", rho)
    require_memory(8 * _GRIDS_TO_MEASURE * values.size, "this grid", "use a coarser one")
    density = copy_density(model, "rho", values)
    return DensityMeter(model, len(density)), density


def density_order_parameter(model: Model, rho: ArrayLike) -> float:
    """Q, the chance that two draws from the density are within R. `rho` is rescaled to mass 1."""
    meter, density = _checked(model, rho)
    rings = model.boundary == "periodic" and curve_rings(density)
    if rings and (doubt := meter.share_of_finest_modes(density)) > _QUIET_DOUBT_IN_Q:
        warn(
            f"rho is too sharp for its grid, so Q may be off by about {doubt:.1g}; use a finer "
            "one, or solve(model, 0, rho), which takes it as a histogram"
        )
    return float(meter.measure(density)[0])


def free_energy(model: Model, rho: ArrayLike) -> float:
    """The quantity that never rises along the PDE. `rho` is rescaled to mass 1.

    It includes the energy of the crowd beside any radicals. A local normalization has none.
    """
    meter, density = _checked(check_covered(model, "free_energy", normalization="global"), rho)
    return float(meter.measure(density)[1])
