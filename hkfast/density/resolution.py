"""How many Fourier modes a periodic solve needs, and the series that its start stands for."""

import dataclasses
import math

import numpy as np

from hkfast import fourier, kernel
from hkfast.density.run import Request, narrowest_width, negative_share, require_grid
from hkfast.density.start import DensityFunction, sample
from hkfast.fourier import Spectrum
from hkfast.model import FloatArray, Model

# Modes above this fraction of a grid's size, 0.8 of the Nyquist mode, are its shell.
SHELL_STARTS = 0.4

# Smaller grids save less than changing them costs.
_SMALLEST_SIZE = {1: 64, 2: 24, 3: 12}

# A function is sampled ever more finely until its series settles, within these many points.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**12, 2**18


@dataclasses.dataclass(frozen=True)
class Series:
    """A density of mean 1 as a Fourier series, from its samples on a grid."""

    spectrum: Spectrum
    size: int

    @classmethod
    def through(cls, samples: FloatArray) -> "Series":
        return cls(fourier.spectrum_of(samples, samples.ndim), len(samples))

    def on_grid(self, size: int) -> Spectrum:
        return fourier.resized(self.spectrum, self.size, size, self.spectrum.ndim)

    def as_histogram(self, size: int) -> "Series":
        """The first modes of the step function that has the samples for its heights."""
        modes = fourier.mode_numbers(size, self.spectrum.ndim)
        # Samples repeat their spectrum, and the half of it not stored is the mirror image.
        stored = modes[-1] % self.size <= self.size // 2
        spectrum = self.spectrum[tuple(np.where(stored, k, -k) % self.size for k in modes)]
        spectrum = np.where(stored, spectrum, spectrum.conj())
        for k in modes:
            spectrum *= np.sinc(k / self.size)
        return Series(spectrum, size)


class Resolution:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._unit = unit = request.unit
        self._diffusivity = unit.sigma**2 / 2
        self._first_time = request.times[min(1, len(request.times) - 1)] or 1.0
        self.tolerance = _shell_tolerance(request.rtol)
        self._e_folds = -math.log(self.tolerance)
        self._cluster_wavenumber = _cluster_wavenumber(unit, request.rtol)
        self.cluster_size = cluster_size(unit, request.rtol)
        self.smallest_size = _size_for(self._last_growing(), unit.dim)

    def _last_growing(self) -> float:
        """A mode that will grow must be on the grid, however little it holds at first."""
        unit = self._unit
        top = min(self._cluster_wavenumber, 100 / unit.R)
        wavenumbers = np.linspace(0, top, 2 + int(3 * top * unit.R))
        growth = kernel.growth_rate(unit, wavenumbers) * self._request.times[-1]
        return float(np.max(wavenumbers[growth > 1] + wavenumbers[1], initial=0))

    def _lasting_effect(self, series: Series) -> FloatArray:
        """How much leaving each mode out of the start would change any record."""
        wavenumber = fourier.radial(np.asarray, series.size, self._unit.dim)
        wavenumber.flat[0] = 1
        decay = self._diffusivity * wavenumber**2
        amplitude = np.abs(series.spectrum)
        # Finer than any cluster, a mode soon diffuses away; until then it stirs the coarser ones.
        survivor = np.exp(-np.minimum(decay * self._first_time, 100))
        stirring = amplitude * self._unit.R / (narrowest_width(self._unit) * wavenumber * decay)
        fleeting = np.minimum(survivor + stirring, 1)
        return np.asarray(amplitude * np.where(wavenumber > self._cluster_wavenumber, fleeting, 1))

    def starting_size(self, series: Series) -> int:
        effect = self._lasting_effect(series)
        effect.flat[0] = 0
        highest = fourier.highest_mode_number(series.size, self._unit.dim)
        beyond = np.sqrt(np.cumsum(np.bincount(highest.ravel(), effect.ravel() ** 2)[::-1]))
        # Rounding the samples leaves noise of 1e-16 in all.
        needed = int(np.count_nonzero(beyond > max(self.tolerance * beyond[-1], 1e-15)))
        return max(self.smallest_size, fourier.fast_size(needed / SHELL_STARTS))

    def settling_time(self, size: int) -> float:
        """How long a rough start may keep the shell full, to no lasting effect."""
        wavenumber = 2 * math.pi * SHELL_STARTS * size
        if wavenumber < self._cluster_wavenumber:
            return 0.0
        return min(self._first_time / 2, self._e_folds / (self._diffusivity * wavenumber**2))

    def is_still_rough(self, size: int, time: float) -> bool:
        """Whether steps in the start may yet be sharper than a grid that suits the clusters."""
        decay = self._diffusivity * (math.pi * size) ** 2
        return 2 * size >= self.cluster_size and decay * time < self._e_folds

    def stays_positive(self, series: Series) -> bool:
        """Whether diffusion wipes out the series' overshoots before they can be seen or matter."""
        dim, size = self._unit.dim, self.starting_size(series)
        require_grid(self._unit, size, 6, "raise rtol, sigma or `every`")
        decay = self._diffusivity * min(self._first_time, 1) * fourier.radial(np.square, size, dim)
        diffused = series.on_grid(size) * np.exp(-np.minimum(decay, 100))
        return negative_share(fourier.values_of(diffused, size, dim)[None]) <= self._request.rtol

    def histogram(self, series: Series) -> Series:
        size = 2 * max(series.size, self.cluster_size)
        while True:
            require_grid(self._unit, size, 10, "smooth the start, or raise `every`")
            histogram = series.as_histogram(size)
            if self.starting_size(histogram) <= size:
                return histogram
            size *= 2

    def samples_of_function(self, function: DensityFunction, size: int) -> FloatArray:
        """Enough samples that a kink or a narrow peak is not misjudged."""
        model = self._request.model
        while size**model.dim < _FEWEST_SAMPLES:
            size *= 2
        samples = sample(model, function, size)
        while (2 * size) ** model.dim <= _MOST_SAMPLES:
            before = Series.through(samples).on_grid(self.cluster_size)
            size *= 2
            samples = sample(model, function, size)
            after = Series.through(samples).on_grid(self.cluster_size)
            if np.abs(after - before).max() <= self._request.rtol / 10:
                break
        return samples


def _shell_tolerance(rtol: float) -> float:
    """Modes are cheap, as spectra fall so fast; so space gets little of the error allowed."""
    return max(rtol / 100, 3e-14)


def _cluster_wavenumber(model: Model, rtol: float) -> float:
    """Where the spectrum of the narrowest cluster falls to the tolerance."""
    return math.sqrt(-2 * math.log(_shell_tolerance(rtol))) / narrowest_width(model)


def _size_for(wavenumber: float, dim: int) -> int:
    return fourier.fast_size(max(wavenumber / (2 * math.pi) / SHELL_STARTS, _SMALLEST_SIZE[dim]))


def cluster_size(model: Model, rtol: float) -> int:
    return _size_for(_cluster_wavenumber(model, rtol), model.dim)
