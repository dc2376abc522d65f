"""Half spectra of real fields on square grids, as Fourier coefficients.

Leading axes, before the last `dim`, count separate fields.
"""

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.support.checks import FloatArray

Spectrum = NDArray[np.complex128]

_LARGEST_REMEMBERED = 2**14


def fast_size(at_least: float) -> int:
    """The next of 8, 10, 12, 16, 20, 24, 32, ..., which transform quickly."""
    return next(
        size
        for power in itertools.count(1)
        for size in (4 << power, 5 << power, 6 << power)
        if size >= at_least
    )


def spectrum_of(values: FloatArray, dim: int) -> Spectrum:
    return np.fft.rfftn(values, axes=range(-dim, 0), norm="forward")


def values_of(spectrum: Spectrum, size: int, dim: int) -> FloatArray:
    return np.fft.irfftn(spectrum, [size] * dim, axes=range(-dim, 0), norm="forward")


@functools.lru_cache(64)
def mode_numbers(size: int, dim: int) -> tuple[NDArray[np.intp], ...]:
    """One array an axis, shaped to broadcast over a spectrum."""
    half = np.arange(size // 2 + 1)
    full = np.concatenate([half, np.arange(len(half) - size, 0)])
    half.flags.writeable = full.flags.writeable = False
    return np.ix_(*[full] * (dim - 1), half)


def highest_mode_number(size: int, dim: int) -> NDArray[np.intp]:
    """The largest |k| over the axes, which decides how fine a grid each mode needs."""
    return functools.reduce(np.maximum, map(np.abs, mode_numbers(size, dim)))


def conjugate_twins(size: int, dim: int) -> NDArray[np.int64]:
    """The flat indices of the pairs of modes k and -k that a half spectrum holds twice."""
    places = np.arange(size ** (dim - 1)).reshape([size] * (dim - 1)) * (size // 2 + 1)
    opposite = places[np.ix_(*[-np.arange(size)] * (dim - 1))] if dim > 1 else places
    return np.column_stack([places[places < opposite], opposite[places < opposite]]).astype(
        np.int64
    )


def radial(function: Callable[[FloatArray], FloatArray], size: int, dim: int) -> FloatArray:
    """A function of the wavenumber 2 pi |k| at every mode, evaluated once for each |k|."""
    squares = functools.reduce(np.add, map(np.square, mode_numbers(size, dim)))
    if dim == 1:
        return function(2 * np.pi * np.sqrt(squares))
    distinct = np.flatnonzero(np.bincount(squares.ravel()))
    table = np.empty(distinct[-1] + 1)
    table[distinct] = function(2 * np.pi * np.sqrt(distinct))
    return np.asarray(table[squares])


def tabulated(
    function: Callable[[Any, FloatArray], FloatArray], of: Hashable, size: int, dim: int
) -> FloatArray:
    """Like `radial`, for function(of, wavenumber). Small tables are cached."""
    make = _remembered if size**dim <= _LARGEST_REMEMBERED else _remembered.__wrapped__
    return make(function, of, size, dim).copy()


@functools.lru_cache(64)
def _remembered(
    function: Callable[[Any, FloatArray], FloatArray], of: Hashable, size: int, dim: int
) -> FloatArray:
    return radial(functools.partial(function, of), size, dim)


def multiplicity(size: int) -> FloatArray:
    """How many modes of the whole spectrum each entry of the last axis stands for."""
    along = np.arange(size // 2 + 1)
    return np.where((along == 0) | (2 * along == size), 1.0, 2.0)


def resized(spectrum: Spectrum, size: int, new_size: int, dim: int) -> Spectrum:
    """The same series for another grid, padded with zeros or cut short of its Nyquist mode."""
    kept = min(size // 2, (new_size - 1) // 2)
    where: Any = (..., *mode_numbers(2 * kept + 1, dim))
    block = spectrum[where]
    if 2 * kept == size:
        # A Nyquist mode is a cosine, and a finer grid holds its two halves apart.
        for along in where[1:]:
            block *= np.where(np.abs(along) == kept, 0.5, 1)
    shape = (*spectrum.shape[:-dim], *[new_size] * (dim - 1), new_size // 2 + 1)
    result = np.zeros(shape, np.complex128)
    result[where] = block
    return result


def interpolated(values: FloatArray, size: int) -> FloatArray:
    """One field's Fourier series, sampled on a finer grid."""
    dim = values.ndim
    return values_of(resized(spectrum_of(values, dim), len(values), size, dim), size, dim)


def aligned(shape: tuple[int, ...], dtype: type) -> Any:
    import pyfftw

    return pyfftw.empty_aligned(shape, dtype, n=64)


def plan(source: Any, target: Any, direction: str | list[str]) -> Any:
    return _plan(source, target, tuple(range(source.ndim)), direction)


def plan_along(axis: int, source: Any, target: Any, direction: str) -> Any:
    """For one axis, and free to destroy its source."""
    return _plan(source, target, (axis,), direction, "FFTW_DESTROY_INPUT")


def _plan(
    source: Any, target: Any, axes: tuple[int, ...], direction: str | list[str], *flags: str
) -> Any:
    import pyfftw

    # Measuring would pick other plans, and so other rounding, from one run to the next. Threaded
    # plans hang after a fork.
    return pyfftw.FFTW(source, target, axes, direction, flags=["FFTW_ESTIMATE", *flags], threads=1)
