"""Fourier transforms of a kernel in any dimension."""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from hkfast.model.kernel import Kernel
from hkfast.model.piecewise import Piecewise
from hkfast.support.checks import FloatArray

# This many Gauss points integrate a polynomial piece accurately over this many radians.
_POINTS, _RADIANS = 72, 120

# The transform has no frequency above 1, so such a spline is good to rounding.
_TABLE_SPACING, _TABLE_DEGREE = 0.25, 11

_MOST_TERMS, _TERMS_AT_A_TIME = 2 * 10**8, 2**20


def ball_shape(dim: int, s: ArrayLike) -> FloatArray:
    """The mean of cos(s z_1) over the unit ball, a multiple of J_(dim/2)(s) / s^(dim/2).

    As a hypergeometric function it has no cancellation at small s.
    """
    from scipy.special import hyp0f1

    return np.asarray(hyp0f1(dim / 2 + 1, -np.square(s, dtype=float) / 4))


def force_transform(kernel: Kernel, order: int, z: ArrayLike) -> FloatArray:
    """The integral of g(s) s^order ball_shape(order, z s) over [0, 1].

    In d dimensions, order d gives the potential's transform, d - 2 the influence's, and d + 2 the
    slope of the first.
    """
    z = np.abs(z, dtype=float)
    if kernel.is_steps:
        terms = [
            drop * edge ** (order + 2) / (order + 2) * ball_shape(order + 2, z * edge)
            for edge, drop in kernel.drops.items()
        ]
        return np.asarray(functools.reduce(np.add, terms)) if terms else np.zeros_like(z)
    if order == 1:
        z = np.maximum(z, 1e-9)
        return np.asarray(_exponential_integral(kernel.force, z).imag / z)
    if order == -1 and kernel.influence:
        return np.asarray(_exponential_integral(kernel.influence, z).real)
    if (top := float(z.max(initial=0))) < z.size * _TABLE_SPACING / 2:
        return np.asarray(_table(kernel, order, max(3, math.frexp(top)[1]))(z))
    return _by_quadrature(kernel, order, z)


def _exponential_integral(shape: Piecewise, z: FloatArray) -> Any:
    """The integral of shape(s) exp(i z s), by Legendre series and spherical Bessel functions."""
    from scipy.special import spherical_jn

    total = np.zeros(z.shape, complex)
    for piece in shape.pieces:
        half, middle = (piece.high - piece.low) / 2, (piece.low + piece.high) / 2
        series = enumerate(_in_legendre(piece.coefficients))
        own = sum(term * 1j ** (n % 4) * spherical_jn(n, half * z) for n, term in series)
        total += 2 * half * np.exp(1j * middle * z) * own
    return total


@functools.lru_cache(1024)
def _in_legendre(powers: tuple[float, ...]) -> FloatArray:
    return np.asarray(legendre.poly2leg(powers))


@functools.lru_cache(32)
def _nodes(kernel: Kernel, octave: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre nodes, and weights that include the force, accurate for z up to 2^octave."""
    points, weights = legendre.leggauss(_POINTS)
    places, forces = [], []
    for piece in kernel.force.pieces:
        panels = math.ceil((piece.high - piece.low) * 2.0**octave / _RADIANS)
        half = (piece.high - piece.low) / panels / 2
        places.append(piece.low + half * (2 * np.arange(panels)[:, None] + 1 + points))
        forces.append(half * weights * piece.at(places[-1]))
    return np.concatenate(places).ravel(), np.concatenate(forces).ravel()


def _by_quadrature(kernel: Kernel, order: int, z: FloatArray) -> FloatArray:
    top = float(z.max(initial=1))
    if top * max(z.size, 200) > _MOST_TERMS:
        raise ValueError(
            f"kernel = {kernel} cannot be transformed at so short a wavelength as "
            f"{2 * math.pi / top:.2g} R"
        )
    s, weights = _nodes(kernel, math.frexp(top)[1])
    parts = np.array_split(z.ravel(), 1 + z.size * s.size // _TERMS_AT_A_TIME)
    sums = [(ball_shape(order, part[:, None] * s) * (weights * s**order)).sum(1) for part in parts]
    return np.concatenate(sums).reshape(z.shape)


@functools.lru_cache(32)
def _table(kernel: Kernel, order: int, octave: int) -> Any:
    """A spline through the transform, for when there are many arguments."""
    from scipy.interpolate import make_interp_spline

    z = _TABLE_SPACING * np.arange(
        -2 * _TABLE_DEGREE, 2**octave / _TABLE_SPACING + 2 * _TABLE_DEGREE
    )
    return make_interp_spline(z, _by_quadrature(kernel, order, np.abs(z)), _TABLE_DEGREE)
