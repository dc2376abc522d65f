"""The three meanings of `rho0`: a function, the Fourier series through an array, or a histogram.

Each is scaled to be a density of mean 1 on the unit box.
"""

import abc
import functools

import numpy as np
from numpy.typing import ArrayLike

from hkfast.analysis.density import entropy_terms
from hkfast.analysis.histogram import first_edge, rebinned
from hkfast.model import Model
from hkfast.model.validation import copy_density
from hkfast.pde.initial.distributions import Distribution
from hkfast.pde.initial.patches import ORDER
from hkfast.pde.initial.quadrature import resolve
from hkfast.pde.initial.sampler import DensityFunction, Sampler
from hkfast.pde.problem import OUTPUT_MASS_TOLERANCE, Problem, negative_share, require_grid
from hkfast.support import fourier
from hkfast.support.checks import FloatArray, as_real_array
from hkfast.support.fourier import Spectrum
from hkfast.support.machine import require_memory
from hkfast.support.warnings import AccuracyWarning, warn

# The numbers of grid-sized arrays needed to compute a spectrum, and cell means.
_GRIDS_TO_TRANSFORM, _GRIDS_TO_AVERAGE = 10, 5 * ORDER

# If a function has strong kinks but no narrow peak, the sum of its samples is off by up to this
# divided by size^2.
_KINK_ERROR = 5

# A grid resolves a peak if its cell's mean is within this fraction of the point value.
_VISIBLE_SMEAR = 0.02


class InitialDensity(abc.ABC):
    """An initial condition.

    `error` is the relative error made in reading it. That is exactly 0 for a uniform density.
    """

    def __init__(self, problem: Problem, values: FloatArray, error: float = 0) -> None:
        self._problem = problem
        self.error = max(error, np.finfo(float).eps) if np.ptp(values) else 0.0
        self._known_size = 0
        self._known: Spectrum

    def spectrum(self, size: int) -> Spectrum:
        """The Fourier coefficients on a grid of this size, with the Nyquist mode left empty."""
        if size > self._known_size:
            remedy = "smooth rho0, or raise rtol, sigma or `every`"
            require_grid(self._problem.model, size, _GRIDS_TO_TRANSFORM, remedy)
            self._known, self._known_size = self._transform(size), size
        return fourier.resized(self._known, self._known_size, size, self._problem.model.dim)

    def power_beyond(self, size: int) -> float:
        """The mean square of the modes that `spectrum` omits, or 0 if that is only rounding."""
        held = (np.abs(self.spectrum(size)) ** 2 * fourier.multiplicity(size)).sum()
        return max(float(self.mean_square * (1 - 1e-12) - held), 0)

    @abc.abstractmethod
    def _transform(self, size: int) -> Spectrum: ...

    @property
    @abc.abstractmethod
    def mean_square(self) -> float: ...

    @abc.abstractmethod
    def negentropy(self, size: int) -> float:
        """The mean of rho log rho, for a solver that begins on this grid."""

    @abc.abstractmethod
    def as_record(self, size: int) -> tuple[FloatArray, bool]:
        """The first record on a grid of this size, and whether the grid resolves it."""


class ArrayCondition(InitialDensity):
    """An initial condition given as values on a grid."""

    def __init__(self, problem: Problem, values: FloatArray) -> None:
        super().__init__(problem, values)
        self.values = values

    @functools.cached_property
    def _sampled_spectrum(self) -> Spectrum:
        return fourier.spectrum_of(self.values, self.values.ndim)

    @functools.cached_property
    def mean_square(self) -> float:
        return float(np.square(self.values).mean())

    def as_record(self, size: int) -> tuple[FloatArray, bool]:
        means = rebinned(self._problem.model, self.values, size)
        return means, bool(2 * means.max() >= self.values.max())


class FourierSeriesCondition(ArrayCondition):
    """An array read as samples of a smooth density: their Fourier series."""

    @property
    def whole_size(self) -> int:
        """A grid that holds every mode, the array's own Nyquist mode too."""
        return len(self.values) + 1

    def _transform(self, size: int) -> Spectrum:
        return fourier.resized(self._sampled_spectrum, len(self.values), size, self.values.ndim)

    def power_beyond(self, size: int) -> float:
        return 0.0 if size >= self.whole_size else super().power_beyond(size)

    def _at_least_as_fine(self, size: int) -> FloatArray:
        if size <= len(self.values):
            return self.values
        return fourier.values_of(self.spectrum(size), size, self.values.ndim)

    def negentropy(self, size: int) -> float:
        return float(entropy_terms(self._at_least_as_fine(size)).mean())

    def as_record(self, size: int) -> tuple[FloatArray, bool]:
        smooth = self._at_least_as_fine(size)
        if len(smooth) == size and negative_share(smooth[None]) <= self._problem.rtol:
            return smooth, True
        return super().as_record(size)


class HistogramCondition(ArrayCondition):
    """An array read as the heights of a histogram."""

    def _transform(self, size: int) -> Spectrum:
        bins = len(self.values)
        modes = fourier.mode_numbers(size, self.values.ndim)
        # Samples repeat their spectrum, and the half of it not stored is the mirror image.
        stored = modes[-1] % bins <= bins // 2
        spectrum = self._sampled_spectrum[tuple(np.where(stored, k, -k) % bins for k in modes)]
        spectrum = np.where(stored, spectrum, spectrum.conj())
        for k in modes:
            spectrum *= np.sinc(k / bins)
        return np.asarray(spectrum)

    def negentropy(self, size: int) -> float:
        return float(entropy_terms(self.values).mean())


class FunctionCondition(InitialDensity):
    """An initial condition given as a function, resolved by adaptive quadrature."""

    def __init__(self, problem: Problem, sampler: Sampler, samples: FloatArray) -> None:
        sampler.require_repeatable(samples)
        self.patches, self.mass, error = resolve(sampler, problem.rtol, len(samples))
        super().__init__(problem, self.patches.values, error)
        self._peak = self.patches.values.max()
        if samples.max() / self.mass > 2 * self._peak:
            raise ValueError("it has spikes that only the grid's own points hit")
        self._sampler, self._samples = sampler, samples
        self._records: dict[int, tuple[FloatArray, bool]] = {}

    def at(self, points: FloatArray) -> FloatArray:
        """The density at points of shape (n, dim)."""
        model = self._problem.model
        mesh = (model.L * points.T).reshape(model.dim, -1, *[1] * (model.dim - 1))
        return self._sampler.at(list(mesh)).ravel() / self.mass

    def _transform(self, size: int) -> Spectrum:
        return self.patches.spectrum(size)

    @property
    def mean_square(self) -> float:
        return self.patches.mean_square

    def negentropy(self, size: int) -> float:
        return self.patches.integral(entropy_terms(self.patches.values))

    def as_record(self, size: int) -> tuple[FloatArray, bool]:
        if size not in self._records:
            self._records[size] = self._record(size)
        return self._records[size]

    def _record(self, size: int) -> tuple[FloatArray, bool]:
        """The samples, if they have the right mass; otherwise each cell's mean."""
        model = self._problem.model
        samples = self._samples if size == len(self._samples) else self._sampler.on_grid(size)
        record = samples = samples / self.mass
        if abs(samples.mean() - 1) > max(OUTPUT_MASS_TOLERANCE, _KINK_ERROR / size**2):
            require_grid(model, size, _GRIDS_TO_AVERAGE, "give a smaller `grid`")
            record = self.patches.cell_means(size, first_edge(model))
        top = np.argmax(record)
        smeared = abs(record.flat[top] - samples.flat[top]) > _VISIBLE_SMEAR * record.flat[top]
        return record, bool(2 * record.flat[top] >= self._peak and not smeared)


def check_array(model: Model, rho0: ArrayLike) -> FloatArray:
    values = as_real_array("rho0", rho0)
    require_memory(8 * 6 * values.size, f"rho0 of shape {values.shape}", "use a coarser grid")
    return copy_density(model, "rho0", values)


def read_function(
    problem: Problem, function: DensityFunction, size: int
) -> FunctionCondition | FloatArray:
    """Resolves the function. If it cannot be evaluated off the grid, returns its grid values."""
    sampler = Sampler(problem.model, function)
    samples = sampler.on_grid(size)
    try:
        condition = FunctionCondition(problem, sampler, samples)
    except (ValueError, IndexError) as error:
        if not samples.any():
            raise
        warn(
            f"rho0 could not be resolved between the grid's points ({error}), so its values on "
            f"{size} points a side stand for it; if that is what you mean, give them as an array",
            AccuracyWarning,
        )
        return copy_density(problem.model, "rho0", samples)
    if isinstance(function, Distribution):
        function.warn_of_missing_mass(condition.mass)
    return condition
