"""How many Fourier modes a model's clusters and growing waves need on the torus."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from hkfast.model import Model, formulas, scales
from hkfast.pde.problem import Problem, narrowest_width
from hkfast.pde.spatial.variants import radical_wavenumber
from hkfast.support import fourier
from hkfast.support.checks import FloatArray

# Modes above this fraction of a grid's size, which is 0.8 of the Nyquist mode, are its tail. The
# grid is fine enough while the tail is nearly empty.
TAIL_STARTS = 0.4

_WAVENUMBER_TO_SHOW_KINKS = 2 * math.pi * TAIL_STARTS * 1024

# Smaller grids save less than changing them costs.
_SMALLEST_SIZE = {1: 64, 2: 24, 3: 12}


class SpectralResolution:
    """The grid sizes and the tolerance on the spectral tail, for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._unit = unit = problem.unit
        self._diffusivity = unit.sigma**2 / 2
        self.tolerance = _shell_tolerance(problem.rtol_in_space)
        self._e_folds = -math.log(self.tolerance)
        self.cluster_wavenumber = _cluster_wavenumber(unit, problem.rtol_in_space)
        self.cluster_size = cluster_size(unit, problem.rtol_in_space)
        self.smallest_size = _size_for(
            max(
                _last_growing(unit, self.cluster_wavenumber, problem.times[-1]),
                radical_wavenumber(unit),
            ),
            unit.dim,
        )

    def settling_time(self, size: int) -> float:
        """How long a rough initial density may fill the spectral tail without harm."""
        wavenumber = 2 * math.pi * TAIL_STARTS * size
        if wavenumber < self.cluster_wavenumber:
            return 0.0
        return min(
            self._problem.first_time / 2, self._e_folds / (self._diffusivity * wavenumber**2)
        )

    def may_be_rough(self, size: int, times: FloatArray) -> NDArray[np.bool_]:
        """Whether initial modes that this grid cannot hold may still survive at these times."""
        return np.asarray(self._diffusivity * (math.pi * size) ** 2 * times < self._e_folds)


@functools.lru_cache(64)
def _last_growing(unit: Model, highest: float, time: float) -> float:
    """A mode that will grow must be on the grid, however little it holds at first."""
    top = min(highest, 100 / scales.feature_length(unit))
    wavenumbers = np.linspace(0, top, 2 + int(3 * min(top * unit.R, 1000)))
    growth = formulas.growth_rate(unit, wavenumbers) * time
    return float(np.max(wavenumbers[growth > 1] + wavenumbers[1], initial=0))


def _shell_tolerance(rtol: float) -> float:
    """Spectra fall so fast that modes are cheap, so space gets only 1% of the tolerance."""
    return max(rtol / 100, 3e-14)


def _cluster_wavenumber(model: Model, rtol: float) -> float:
    """Where the spectrum of the narrowest cluster falls to the tolerance."""
    return math.sqrt(-2 * math.log(_shell_tolerance(rtol))) / narrowest_width(model)


def _size_for(wavenumber: float, dim: int) -> int:
    return fourier.fast_size(max(wavenumber / (2 * math.pi) / TAIL_STARTS, _SMALLEST_SIZE[dim]))


def cluster_size(model: Model, rtol: float) -> int:
    # A coarse grid's sums would miss the mass near a radical's kinks.
    kinks = min(radical_wavenumber(model), _WAVENUMBER_TO_SHOW_KINKS)
    return _size_for(max(_cluster_wavenumber(model, rtol), kinks), model.dim)
