"""A density on the unit box as piecewise polynomials (patches), with their exact integrals."""

import dataclasses
import functools
import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum

# Nodes along each side of a patch.
ORDER = 12

# Lobatto's nodes include both ends, so no jump can hide between two patches. From NumPy 2.5, even
# real roots come as complex numbers.
_LOBATTO = np.r_[-1, legendre.Legendre.basis(ORDER - 1).deriv().roots().real, 1]
NODES = (_LOBATTO + 1) / 2

# Takes a row of values at the nodes to Legendre coefficients, of which the first is the mean.
TO_LEGENDRE = np.linalg.inv(legendre.legvander(_LOBATTO, ORDER - 1)).T

_DEGREES = np.arange(ORDER)


def patch_means(values: FloatArray) -> FloatArray:
    weights = functools.reduce(np.multiply.outer, [TO_LEGENDRE[:, 0]] * (values.ndim - 1))
    return np.asarray(values.reshape(len(values), weights.size) @ weights.ravel())


@dataclasses.dataclass(frozen=True)
class Patches:
    """Boxes that tile the unit box. `spectrum` needs them to come from halving it repeatedly."""

    low: FloatArray  # by patch and axis
    width: FloatArray
    values: FloatArray  # by patch, then by node along each axis

    @property
    def dim(self) -> int:
        return int(self.low.shape[1])

    def integral(self, integrand: FloatArray) -> float:
        """The integral of a function whose values at the nodes are given."""
        return float(self.width.prod(axis=1) @ patch_means(integrand))

    @functools.cached_property
    def _above_background(self) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        """The lowest value; and the corners, widths and coefficients of what rises above it.

        Left in, a level background would cost time, and drown a tiny ripple in rounding errors.
        """
        background = float(self.values.min())
        kept = self.values.reshape(len(self.values), -1).max(axis=1) > background
        coefficients = self.values[kept] - background
        for _ in range(self.dim):
            coefficients = np.tensordot(coefficients, TO_LEGENDRE, (1, 0))
        return background, self.low[kept], self.width[kept], coefficients

    @functools.cached_property
    def mean_square(self) -> float:
        background, _, width, coefficients = self._above_background
        squares = np.square(coefficients)
        for _ in range(self.dim):
            squares = squares @ (1 / (2 * _DEGREES + 1))
        means = coefficients.reshape(len(width), ORDER**self.dim)[:, 0]
        return float(background**2 + width.prod(axis=1) @ (squares + 2 * background * means))

    def cell_means(self, size: int, first_edge: float) -> FloatArray:
        """The means over equal cells, the first of which begins `first_edge` cells from 0."""
        background, lows, widths, parts = self._above_background
        patch, cell = np.arange(len(parts)), np.zeros(len(parts), np.intp)
        antiderivatives = legendre.legint(np.eye(ORDER))
        for axis in range(self.dim):
            # Cut every part at the cells' edges along this axis, and integrate along it.
            low, width = lows[patch, axis] * size - first_edge, widths[patch, axis] * size
            counts = (np.ceil(low + width) - np.floor(low)).astype(np.intp)
            whole = np.repeat(np.arange(len(patch)), counts)
            along = (np.floor(low) - np.cumsum(counts) + counts)[whole] + np.arange(len(whole))
            ends = np.clip((along + np.c_[[0, 1]] - low[whole]) / width[whole], 0, 1)
            weights = np.subtract(*legendre.legvander(2 * ends[::-1] - 1, ORDER)) @ antiderivatives
            parts = np.einsum("na,na...->n...", weights * width[whole, None] / 2, parts[whole])
            patch, cell = patch[whole], cell[whole] * size + along.astype(np.intp) % size
        above = np.bincount(cell, parts, size**self.dim)
        return np.asarray(background + above).reshape([size] * self.dim)

    def spectrum(self, size: int) -> Spectrum:
        """The Fourier coefficients that a grid holds, free of aliasing."""
        modes = [k.ravel() for k in fourier.mode_numbers(size, self.dim)]
        background, low, width, coefficients = self._above_background
        if len(low):
            # Across so short a side, every wave on the grid is a polynomial of the patches' order.
            side = min(2.0 ** -math.ceil(math.log2(size)), self.width.max())
            merged = _merged(low, width, coefficients, side)
            spectrum = (_transform_line if self.dim == 1 else _transform_box)(*merged, modes)
        else:
            spectrum = np.zeros([len(k) for k in modes], np.complex128)
        spectrum.flat[0] += background
        return spectrum


def _groups(keys: NDArray[np.generic]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An order that brings equal rows together, and where in it each run begins."""
    order = np.lexsort((np.zeros(len(keys)), *keys.T))
    changes = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    return order, np.flatnonzero(np.r_[True, changes])


def _merged(
    low: FloatArray, width: FloatArray, coefficients: FloatArray, side: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fewer patches with the same moments, none narrower than `side`."""
    if width.min() >= side:
        return low, width, coefficients
    low, width, coefficients = low.copy(), width.copy(), coefficients.copy()
    nodes, weights = legendre.leggauss(ORDER)
    weighted = legendre.legvander(nodes, ORDER - 1).T * weights
    for axis in range(low.shape[1]):
        narrow = width[:, axis] < side
        share, offset = width[narrow, axis, None] / side, low[narrow, axis, None] % side
        in_wider = legendre.legvander(2 * offset / side + share * (nodes + 1) - 1, ORDER - 1)
        widen = weighted @ in_wider * share[..., None] * (_DEGREES + 0.5)
        along = np.moveaxis(coefficients, axis + 1, 1)
        along[narrow] = np.einsum("nab,na...->nb...", widen, along[narrow], optimize=True)
        low[narrow, axis] -= offset[:, 0]
        width[narrow, axis] = side
    order, starts = _groups(np.c_[low, width])
    return low[order[starts]], width[order[starts]], np.add.reduceat(coefficients[order], starts)


def _legendre_transforms(width: float, modes: NDArray[np.intp]) -> Spectrum:
    """The Fourier transform of each Legendre polynomial on [0, width], by degree and mode."""
    from scipy.special import spherical_jn

    angle, degrees = np.pi * width * modes, _DEGREES[:, None]
    bessel = spherical_jn(degrees, np.abs(angle)) * (-1j * np.copysign(1, angle)) ** degrees
    return np.asarray(width * np.exp(-1j * angle) * bessel)


def _transform_line(
    low: FloatArray, width: FloatArray, coefficients: FloatArray, modes: list[NDArray[np.intp]]
) -> Spectrum:
    """Patches of one width lie on a grid, so an FFT sums them."""
    (k,) = modes
    spectrum = np.zeros(len(k), np.complex128)
    for side in np.unique(width):
        chosen, count = width[:, 0] == side, round(1 / side)
        on_grid = np.zeros((ORDER, count))
        on_grid[:, (low[chosen, 0] * count).astype(np.intp)] = coefficients[chosen].T
        spectrum += (np.fft.fft(on_grid)[:, k % count] * _legendre_transforms(side, k)).sum(axis=0)
    return spectrum


def _transform_box(
    low: FloatArray, width: FloatArray, coefficients: FloatArray, modes: list[NDArray[np.intp]]
) -> Spectrum:
    """Transforms the last axis, adds up the patches that differed only along it, and repeats."""
    parts: NDArray[np.inexact] = coefficients
    for axis, k in reversed(list(enumerate(modes))):
        sides, kind = np.unique(width[:, axis], return_inverse=True)
        transforms = np.stack([_legendre_transforms(side, k) for side in sides])
        parts = parts.reshape(len(parts), ORDER**axis, ORDER, -1)
        order, starts = _groups(np.c_[low[:, :axis], width[:, :axis]])
        sums = np.empty((len(starts), ORDER**axis, len(k), parts.shape[-1]), np.complex128)
        for total, rows in zip(sums, np.split(order, starts[1:]), strict=True):
            waves = transforms[kind[rows]] * np.exp(-2j * np.pi * low[rows, axis, None, None] * k)
            total[:] = np.tensordot(waves, parts[rows], ([0, 1], [0, 2])).swapaxes(0, 1)
        parts, low, width = sums, low[order[starts]], width[order[starts]]
    return sums.reshape([len(k) for k in modes])
