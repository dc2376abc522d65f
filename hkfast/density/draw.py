"""A density, read as `solve` reads its start, as the start of a finite crowd."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.density.function import DensityFunction
from hkfast.density.run import Request
from hkfast.density.start import Curve, FromArray, FromFunction, Steps, check_array, read_function
from hkfast.measure.density import curve_rings
from hkfast.measure.histogram import first_edge
from hkfast.model import Model
from hkfast.model.states import copy_positions, shape_of_positions
from hkfast.support.checks import FloatArray, check_count

# The share of a function's mass that may be misplaced with no warning.
_FUNCTION_TOLERANCE = 1e-3
_CURVE_TOLERANCE = 1e-6

# By dimension: the cells a side on which a smooth curve is drawn from as a histogram.
_FINE_GRID = {1: 4096, 2: 512, 3: 64}

# A resolved function exceeds its values at a patch's nodes by far less than this factor.
_HEADROOM = 1.25

_DRAWS_AT_A_TIME = 2**16


def _read(model: Model, rho0: ArrayLike | DensityFunction, size: int) -> FromFunction | FromArray:
    def request(rtol: float) -> Request:
        return Request(model, np.zeros(1), rtol, lambda time: None)

    check_count("dim, for rho0,", model.dim, at_most=3)
    given: FromFunction | FloatArray
    if callable(rho0):
        given = read_function(request(_FUNCTION_TOLERANCE), rho0, size)
    else:
        given = check_array(model, rho0)
    if isinstance(given, FromFunction):
        return given
    smooth = model.boundary == "periodic" and not curve_rings(given)
    return (Curve if smooth else Steps)(request(_CURVE_TOLERANCE), given)


def node_weights(model: Model, rho0: ArrayLike | DensityFunction, side: int) -> FloatArray:
    return np.maximum(_read(model, rho0, side).shown(side)[0], 0)


def draw_positions(
    model: Model, rho0: ArrayLike | DensityFunction, n: int, random: np.random.Generator
) -> FloatArray:
    start = _read(model, rho0, _FINE_GRID.get(model.dim, 0))
    source = _Envelope(start) if isinstance(start, FromFunction) else _Histogram(model, start)
    x, filled = np.empty((n, model.dim)), 0
    while filled < n:
        drawn = source.draw(min(2 * (n - filled) + 16, _DRAWS_AT_A_TIME), random)[: n - filled]
        if len(drawn):
            x[filled : filled + len(drawn)] = copy_positions(model, "x", drawn * model.L)
        filled += len(drawn)
    return x.reshape(shape_of_positions(model, n))


def _choose(running_total: FloatArray, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    return np.asarray(running_total.searchsorted((1 - random.random(count)) * running_total[-1]))


class _Histogram:
    def __init__(self, model: Model, start: FromArray) -> None:
        size = len(start.values)
        if isinstance(start, Curve):
            size *= math.ceil(_FINE_GRID[model.dim] / size) | 1  # odd, so that old edges remain
        self._shape, self._first_edge = (size,) * model.dim, first_edge(model)
        self._running_total = np.cumsum(np.maximum(start.shown(size)[0], 0))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        cells = np.unravel_index(_choose(self._running_total, count, random), self._shape)
        within = random.random((count, len(cells)))
        return np.asarray((np.column_stack(cells) + within + self._first_edge) / self._shape[0])


class _Envelope:
    """Draws by rejection, so that the points follow the function itself and not a grid."""

    def __init__(self, start: FromFunction) -> None:
        self._start, patches = start, start.patches
        self._heights = _HEADROOM * patches.values.reshape(len(patches.values), -1).max(axis=1)
        self._running_total = np.cumsum(self._heights * patches.width.prod(axis=1))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        patches, chosen = self._start.patches, _choose(self._running_total, count, random)
        x = patches.low[chosen] + patches.width[chosen] * random.random((count, patches.dim))
        return np.asarray(x[random.random(count) * self._heights[chosen] < self._start.at(x)])
