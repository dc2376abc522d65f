"""How a solve on the torus begins: the modes that its start needs, and Q and F at t = 0."""

import dataclasses
import functools
import math

import numpy as np

from hkfast.analysis.density import DensityFunctionals
from hkfast.density.resolution import SHELL_STARTS, Resolution
from hkfast.density.run import Request, narrowest_width, negative_share
from hkfast.density.start import Curve, Start
from hkfast.model import formulas, scales
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum
from hkfast.support.warnings import AccuracyWarning, warn

# A series cut off sharply rings far and wide, and moves mass across the rim of a neighbourhood. The
# solver's fades out instead, about this share of the Nyquist mode and over this much of it, which
# spares the modes that live to be recorded.
_STATE_FADE = (0.82, 0.06)

# By dimension, the finest grids to try for pairs at the rim: in the solver, and to measure Q once.
_FINEST_TO_STEP = {1: 2**14, 2: 512, 3: 128}
_FINEST_TO_MEASURE = {1: 2**15, 2: 1024, 3: 160}


def _finer(size: int) -> int:
    return fourier.fast_size(1.3 * size)


@functools.lru_cache(16)
def _fades_by_axis(size: int, dim: int, centre: float, width: float) -> list[FloatArray]:
    from scipy.special import erfc

    shares = [2 * np.abs(k) / size for k in fourier.mode_numbers(size, dim)]
    return [erfc((share - centre) / width) / 2 for share in shares]


def _fade(size: int, dim: int, centre: float, width: float) -> FloatArray:
    return np.asarray(math.prod(_fades_by_axis(size, dim, centre, width)))


class Opening:
    """`size` is the solver's first grid."""

    def __init__(self, request: Request, resolution: Resolution, start: Start) -> None:
        self.start = start
        self._request = request
        self._unit = request.unit
        self.resolution = resolution
        self._effect: tuple[int, FloatArray] = 0, np.empty(0)
        self._examined = start.whole_size if isinstance(start, Curve) else resolution.cluster_size
        while not self._finds_every_lasting_mode():
            self._examined = fourier.fast_size(3 ** (1 / self._unit.dim) * self._examined)

        self.size = self._size_for_lasting_modes()
        self._stirring = self._error_from_faded_modes()
        while self._stirring > request.rtol and self.size < _FINEST_TO_STEP[self._unit.dim]:
            self.size = _finer(self.size)
            self._stirring = self._error_from_faded_modes()

    def state(self) -> Spectrum:
        self._effect = 0, np.empty(0)  # the solver needs the memory
        return self.start.spectrum(self.size) * _fade(self.size, self._unit.dim, *_STATE_FADE)

    def stays_positive(self) -> bool:
        """Whether diffusion wipes out the series' overshoots before they can be seen or matter."""
        size, dim = self.size, self._unit.dim
        time = min(self._request.first_time, 1)
        diffused = self.state() * fourier.radial(lambda k: self._survival(k, time), size, dim)
        return negative_share(fourier.values_of(diffused, size, dim)[None]) <= self._request.rtol

    def last_mode_above(self, amplitude: float) -> int:
        """In any record after the first, as far as the start is the cause."""
        highest = fourier.highest_mode_number(self._examined, self._unit.dim)
        return int(highest[self._lasting_effect() > amplitude].max(initial=0))

    def size_to_show(self) -> int:
        """A grid whose points give the mass and Q of those records."""
        rtol = self._request.rtol
        aliased = self.last_mode_above(rtol / (2 * self._unit.dim))
        return fourier.fast_size(max(aliased + 1, 2 * self.last_mode_above(math.sqrt(rtol))))

    def measure(self) -> tuple[float, float]:
        """Q and the free energy of the start itself, on whatever grid. Warns of any doubt."""
        size, spectrum, doubt = self._series_for_pairs()
        if max(doubt, self._stirring) > self._request.rtol:
            warn(
                f"rho0 has sharp features about R apart, so Q at t = 0 may be off by about "
                f"{doubt:.1g} and the density by {self._stirring:.1g} of its peak; smooth them, or "
                "accept an rtol above that",
                AccuracyWarning,
            )
        meter = DensityFunctionals(self._request.model, size)
        negentropy = self.start.negentropy(self.size)
        q, free_energy = meter.measure_series(spectrum, negentropy, self.start.spectrum(size))
        return float(q), float(free_energy)

    def _series_for_pairs(self) -> tuple[int, Spectrum, float]:
        """A grid, a series on it with the start's Q, and the doubt in that Q."""
        size, dim, rtol = self._examined, self._unit.dim, self._request.rtol
        # A mode beyond the grid enters Q with a weight below 1 / size.
        if (doubt := self.start.power_beyond(size) / size) <= rtol:
            return size, self.start.spectrum(size), doubt
        # The gentlest fade that is complete at both ends rings least.
        width = 0.5 / math.sqrt(-math.log(self.resolution.tolerance))
        while True:
            fade = _fade(size, dim, 0.5, width)
            doubt = self._pairs_at_rim(size, fade)
            if doubt <= rtol or size >= _FINEST_TO_MEASURE[dim]:
                return size, self.start.spectrum(size) * np.sqrt(fade), doubt
            size = min(2 * size, _FINEST_TO_MEASURE[dim])

    def _survival(self, wavenumber: FloatArray, time: float) -> FloatArray:
        return np.exp(-np.minimum(self._unit.sigma**2 / 2 * wavenumber**2 * time, 100))

    def _lasting_share(self, wavenumber: FloatArray) -> FloatArray:
        """Finer than any cluster, a mode only diffuses away."""
        fleeting = self._survival(wavenumber, self._request.first_time)
        return np.where(wavenumber > self.resolution.cluster_wavenumber, fleeting, 1)

    def _lasting_effect(self) -> FloatArray:
        """How much leaving each mode out of the start would change any record."""
        size = self._examined
        if size != self._effect[0]:
            effect = np.abs(self.start.spectrum(size))
            effect.flat[0] = 0
            self._effect = size, effect * fourier.radial(self._lasting_share, size, self._unit.dim)
        return self._effect[1]

    def _size_for_lasting_modes(self) -> int:
        highest = fourier.highest_mode_number(self._examined, self._unit.dim)
        powers = np.bincount(highest.ravel(), self._lasting_effect().ravel() ** 2)
        beyond = np.sqrt(np.cumsum(powers[::-1]))
        # Rounding the samples leaves noise of 1e-16 in all.
        needed = np.count_nonzero(beyond > max(self.resolution.tolerance * beyond[-1], 1e-15))
        return max(self.resolution.smallest_size, fourier.fast_size(needed / SHELL_STARTS))

    def _finds_every_lasting_mode(self) -> bool:
        if isinstance(self.start, Curve):
            return True
        size = self._examined
        # An empty shell is not enough: a fine ripple may lie far beyond it.
        unseen = math.sqrt(self.start.power_beyond(size))
        unseen *= float(self._lasting_share(np.asarray(math.pi * size)))
        return unseen <= self._request.rtol and self._size_for_lasting_modes() <= size

    def _pairs_at_rim(self, size: int, fade: FloatArray) -> float:
        """The share of pairs that so faded a series may put on the wrong side of R."""
        unit = self._unit
        weights = np.abs(self.start.spectrum(size)) ** 2 * fourier.multiplicity(size)
        weights *= 4 * fade * (1 - fade)
        weights.flat[0] = 0
        if weights.sum() / size < self.resolution.tolerance:
            return 0.0
        # The sum swings with R, so it is taken at two radii about a quarter of a wave apart.
        sums = []
        for radius in (unit.R, unit.R / (1 + 0.75 / (size * unit.R))):
            rim = dataclasses.replace(unit, R=radius)
            near = functools.partial(formulas.neighbourhood_transform, rim)
            sums.append((weights * fourier.radial(near, size, unit.dim)).sum())
        return math.hypot(*sums)

    def _error_from_faded_modes(self) -> float:
        """Until they diffuse away, pairs misplaced at the rim pull with a force wrong by R."""
        unit, size = self._unit, self.size
        pairs = self._pairs_at_rim(size, _fade(size, unit.dim, *_STATE_FADE))
        lifetime = (unit.sigma * math.pi * _STATE_FADE[0] * size) ** -2
        spread = unit.sigma * math.sqrt(self._request.first_time)
        return float(
            pairs * scales.top_speed(unit, unit.R) * lifetime / min(narrowest_width(unit), spread)
        )
