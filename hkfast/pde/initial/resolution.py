"""Chooses the initial spectral resolution, and computes Q and the free energy at t = 0."""

import dataclasses
import functools
import math

import numpy as np

from hkfast.analysis.density import DensityFunctionals
from hkfast.model import formulas, scales
from hkfast.pde.initial.conditions import FourierSeriesCondition, InitialDensity
from hkfast.pde.problem import Problem, narrowest_width, negative_share
from hkfast.pde.spatial.resolution import TAIL_STARTS, SpectralResolution
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum
from hkfast.support.warnings import AccuracyWarning, warn

# Truncating a series causes Gibbs oscillations, which move mass in and out of a neighbourhood. So a
# smooth filter is used. These are its centre and width, as fractions of the Nyquist mode.
_STATE_FILTER = (0.82, 0.06)

# By dimension, the finest grids to try for the solver, and for measuring Q once.
_FINEST_TO_STEP = {1: 2**14, 2: 512, 3: 128}
_FINEST_TO_MEASURE = {1: 2**15, 2: 1024, 3: 160}


def _finer(size: int) -> int:
    return fourier.fast_size(1.3 * size)


@functools.lru_cache(16)
def _filters_by_axis(size: int, dim: int, centre: float, width: float) -> list[FloatArray]:
    from scipy.special import erfc

    shares = [2 * np.abs(k) / size for k in fourier.mode_numbers(size, dim)]
    return [erfc((share - centre) / width) / 2 for share in shares]


def _filter(size: int, dim: int, centre: float, width: float) -> FloatArray:
    return np.asarray(math.prod(_filters_by_axis(size, dim, centre, width)))


class InitialResolution:
    """Finds `size`, the smallest grid with every mode of `rho0` that affects a record.

    A mode is "lasting" if diffusion does not remove it before the first record. A sharp `rho0` has
    its highest modes filtered out, which blurs pairs of points that are almost exactly R apart. The
    grid is refined until that error is negligible too.
    """

    def __init__(
        self, problem: Problem, resolution: SpectralResolution, condition: InitialDensity
    ) -> None:
        self.condition = condition
        self._problem = problem
        self._unit = problem.unit
        self.resolution = resolution
        self._effect: tuple[int, FloatArray] = 0, np.empty(0)
        self._examined = (
            condition.whole_size
            if isinstance(condition, FourierSeriesCondition)
            else resolution.cluster_size
        )
        while not self._finds_every_lasting_mode():
            self._examined = fourier.fast_size(3 ** (1 / self._unit.dim) * self._examined)

        self.size = self._size_for_lasting_modes()
        self._filtering_error = self._error_from_filtering()
        while self._filtering_error > problem.rtol and self.size < _FINEST_TO_STEP[self._unit.dim]:
            self.size = _finer(self.size)
            self._filtering_error = self._error_from_filtering()

    def state(self) -> Spectrum:
        """The filtered spectrum from which the solver starts."""
        self._effect = 0, np.empty(0)  # the solver needs the memory
        return self.condition.spectrum(self.size) * _filter(
            self.size, self._unit.dim, *_STATE_FILTER
        )

    def stays_positive(self) -> bool:
        """Whether diffusion wipes out the series' overshoots before they can be seen or matter."""
        size, dim = self.size, self._unit.dim
        time = min(self._problem.first_time, 1)
        diffused = self.state() * fourier.radial(lambda k: self._survival(k, time), size, dim)
        return negative_share(fourier.values_of(diffused, size, dim)[None]) <= self._problem.rtol

    def last_mode_above(self, amplitude: float) -> int:
        """The highest initial mode that still exceeds this amplitude at the first record."""
        highest = fourier.highest_mode_number(self._examined, self._unit.dim)
        return int(highest[self._lasting_effect() > amplitude].max(initial=0))

    def size_to_show(self) -> int:
        """An output grid that is fine enough for the mass and Q of the early records."""
        rtol = self._problem.rtol
        aliased = self.last_mode_above(rtol / (2 * self._unit.dim))
        return fourier.fast_size(max(aliased + 1, 2 * self.last_mode_above(math.sqrt(rtol))))

    def measure(self) -> tuple[float, float]:
        """Returns Q and the free energy of `rho0` itself, and warns if they are uncertain."""
        size, spectrum, q_error = self._series_for_pairs()
        if max(q_error, self._filtering_error) > self._problem.rtol:
            warn(
                f"rho0 has sharp features about R apart, so Q at t = 0 may be off by about "
                f"{q_error:.1g} and the density by {self._filtering_error:.1g} of its peak; "
                "smooth them, or accept an rtol above that",
                AccuracyWarning,
            )
        functionals = DensityFunctionals(self._problem.model, size)
        negentropy = self.condition.negentropy(self.size)
        q, free_energy = functionals.measure_series(
            spectrum, negentropy, self.condition.spectrum(size)
        )
        return float(q), float(free_energy)

    def _series_for_pairs(self) -> tuple[int, Spectrum, float]:
        """Returns a grid size, a spectrum that has the Q of `rho0`, and the error in that Q."""
        size, dim, rtol = self._examined, self._unit.dim, self._problem.rtol
        # A mode beyond the grid enters Q with a weight below 1 / size.
        if (q_error := self.condition.power_beyond(size) / size) <= rtol:
            return size, self.condition.spectrum(size), q_error
        # The widest filter that still goes from 1 to 0 causes the fewest oscillations.
        width = 0.5 / math.sqrt(-math.log(self.resolution.tolerance))
        while True:
            damping = _filter(size, dim, 0.5, width)
            q_error = self._pairs_at_rim(size, damping)
            if q_error <= rtol or size >= _FINEST_TO_MEASURE[dim]:
                return size, self.condition.spectrum(size) * np.sqrt(damping), q_error
            size = min(2 * size, _FINEST_TO_MEASURE[dim])

    def _survival(self, wavenumber: FloatArray, time: float) -> FloatArray:
        return np.exp(-np.minimum(self._unit.sigma**2 / 2 * wavenumber**2 * time, 100))

    def _lasting_share(self, wavenumber: FloatArray) -> FloatArray:
        """The fraction of a mode that survives to the first record. Short waves only diffuse."""
        fleeting = self._survival(wavenumber, self._problem.first_time)
        return np.where(wavenumber > self.resolution.cluster_wavenumber, fleeting, 1)

    def _lasting_effect(self) -> FloatArray:
        """How much leaving each mode out of the start would change any record."""
        size = self._examined
        if size != self._effect[0]:
            effect = np.abs(self.condition.spectrum(size))
            effect.flat[0] = 0
            self._effect = size, effect * fourier.radial(self._lasting_share, size, self._unit.dim)
        return self._effect[1]

    def _size_for_lasting_modes(self) -> int:
        highest = fourier.highest_mode_number(self._examined, self._unit.dim)
        powers = np.bincount(highest.ravel(), self._lasting_effect().ravel() ** 2)
        beyond = np.sqrt(np.cumsum(powers[::-1]))
        # Rounding the samples leaves noise of 1e-16 in all.
        needed = np.count_nonzero(beyond > max(self.resolution.tolerance * beyond[-1], 1e-15))
        return max(self.resolution.smallest_size, fourier.fast_size(needed / TAIL_STARTS))

    def _finds_every_lasting_mode(self) -> bool:
        if isinstance(self.condition, FourierSeriesCondition):
            return True
        size = self._examined
        # An empty spectral tail is not enough, since a fine ripple may lie far beyond it.
        unseen = math.sqrt(self.condition.power_beyond(size))
        unseen *= float(self._lasting_share(np.asarray(math.pi * size)))
        return unseen <= self._problem.rtol and self._size_for_lasting_modes() <= size

    def _pairs_at_rim(self, size: int, damping: FloatArray) -> float:
        """The share of pairs that this filter may move to the wrong side of the distance R."""
        unit = self._unit
        weights = np.abs(self.condition.spectrum(size)) ** 2 * fourier.multiplicity(size)
        weights *= 4 * damping * (1 - damping)
        weights.flat[0] = 0
        if weights.sum() / size < self.resolution.tolerance:
            return 0.0
        # The sum oscillates with R, so it is taken at two radii about a quarter of a wave apart.
        sums = []
        for radius in (unit.R, unit.R / (1 + 0.75 / (size * unit.R))):
            rim = dataclasses.replace(unit, R=radius)
            near = functools.partial(formulas.neighbourhood_transform, rim)
            sums.append((weights * fourier.radial(near, size, unit.dim)).sum())
        return math.hypot(*sums)

    def _error_from_filtering(self) -> float:
        """The density error from those pairs, whose force is wrong until they diffuse."""
        unit, size = self._unit, self.size
        pairs = self._pairs_at_rim(size, _filter(size, unit.dim, *_STATE_FILTER))
        lifetime = (unit.sigma * math.pi * _STATE_FILTER[0] * size) ** -2
        spread = unit.sigma * math.sqrt(self._problem.first_time)
        return float(
            pairs * scales.top_speed(unit, unit.R) * lifetime / min(narrowest_width(unit), spread)
        )
