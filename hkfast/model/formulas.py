"""The interaction's formulas. The potential is W(r) = -(R^2 - r^2)/2 within R, and 0 beyond."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import Model
from hkfast.support.checks import FloatArray


def potential(R: float, r: ArrayLike) -> FloatArray:
    return -0.5 * np.maximum(R**2 - np.square(r, dtype=float), 0)


def ball_volume(dim: int) -> float:
    """Of the ball of radius 1."""
    return math.exp(dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1))


def ball_shape(dim: int, s: ArrayLike) -> FloatArray:
    """The mean of cos(s z_1) over the unit ball, a multiple of J_(dim/2)(s) / s^(dim/2).

    As a hypergeometric function it has no cancellation at small s.
    """
    from scipy.special import hyp0f1

    return np.asarray(hyp0f1(dim / 2 + 1, -np.square(s, dtype=float) / 4))


def neighbourhood_transform(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """The Fourier transform of 1[r <= R], over L^dim."""
    volume = ball_volume(model.dim) * math.pow(model.R / model.L, model.dim)
    return volume * ball_shape(model.dim, np.multiply(wavenumber, model.R))


def chance_of_neighbours(model: Model) -> float:
    """That two points at random in the box are within R."""
    dim, r = model.dim, model.R / model.L
    if model.boundary == "periodic":
        return float(neighbourhood_transform(model, 0))
    if r <= 1 and dim <= 30:
        return sum(
            math.comb(dim, k) * (-r / math.pi) ** k * r**dim * ball_volume(dim + k)
            for k in range(dim + 1)
        )
    # No closed form: an estimate, good to about two decimals.
    ends = np.random.default_rng(0).random((2, 10**6 // dim, dim))
    return float(np.mean(np.linalg.norm(ends[0] - ends[1], axis=1) <= r))


def attraction(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """The Fourier transform of -W, over L^dim."""
    volume = ball_volume(model.dim) * math.pow(model.R / model.L, model.dim)
    shape = ball_shape(model.dim + 2, np.multiply(wavenumber, model.R))
    return volume * model.R**2 / (model.dim + 2) * shape


def growth_rate(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """Of a small wave on the uniform density."""
    return np.square(wavenumber, dtype=float) * (attraction(model, wavenumber) - model.sigma**2 / 2)


def _cell_pair_mean(
    R: float, width: float, cells: int, inside: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """The mean of a kernel between points of two cells that lie 0, 1, 2, ... cells apart."""
    apart = np.arange(cells) * width
    mean = np.zeros(cells)
    for side in (-width, width):
        # The pair's distance has a triangular law; two Gauss points are exact on each slope.
        near, far = np.clip(apart, -R, R), np.clip(apart + side, -R, R)
        for node in (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)):
            r = near + node * (far - near)
            mean += np.abs(far - near) / (2 * width) * (1 - np.abs(r - apart) / width) * inside(r)
    return mean


def cell_pair_potential(R: float, width: float, cells: int) -> FloatArray:
    return _cell_pair_mean(R, width, cells, lambda r: potential(R, r))


def cell_pair_neighbourhood(R: float, width: float, cells: int) -> FloatArray:
    return _cell_pair_mean(R, width, cells, np.ones_like)


def mesh_stencil(dim: int, radius: float) -> tuple[FloatArray, FloatArray]:
    """The neighbourhood and the force, by axis, at whole offsets from -reach to reach.

    Lengths are in cells. Both are exact well inside the radius, so a cluster narrower than a cell
    feels its true linear force.
    """
    reach = math.ceil(radius) + 2
    offsets = np.indices([2 * reach + 1] * dim) - float(reach)
    distance = np.sqrt((offsets**2).sum(axis=0))
    stencil = np.concatenate([np.ones_like(offsets[:1]), offsets]) * (distance <= radius)

    # Cells that the sphere cuts take their mean, from small parts with soft edges.
    cut = np.abs(distance - radius) < 1
    parts = (np.indices([4] * dim).reshape(dim, 1, -1) - 1.5) / 4
    points = offsets[:, cut, None] + parts
    inside = np.clip(4 * (radius - np.sqrt((points**2).sum(axis=0))) + 0.5, 0, 1)
    stencil[0, cut], stencil[1:, cut] = inside.mean(axis=-1), (inside * points).mean(axis=-1)

    # That mean, the deposit and the interpolation blur by a variance of 1/12 + 1/6 + 1/6. Taking
    # it out again leaves a linear force as it was.
    sharp = stencil.copy()
    for axis in range(1, dim + 1):
        sharp -= 5 / 24 * (np.roll(stencil, 1, axis) - 2 * stencil + np.roll(stencil, -1, axis))
    return sharp[0], sharp[1:]


def shares_within(dim: int, radius: float, reach: int) -> FloatArray:
    """The share of each cell that is within the radius, at offsets from -reach to reach.

    Lengths are in cells. The shares are multiples of 2^-20, found with square roots alone, so they
    are the same on every CPU and their differences are exact.
    """
    unit, slices = 2**20, 32
    along = np.arange(-reach, reach + 1)

    def overlap(half_chord: float | FloatArray) -> FloatArray:
        ends = np.minimum(along + 0.5, half_chord), np.maximum(along - 0.5, -half_chord)
        return np.asarray(np.maximum(ends[0] - ends[1], 0))

    if dim == 1:
        return np.asarray(np.rint(unit * overlap(radius)) / unit)
    total = np.zeros((len(along), len(along)))
    for height in (np.arange(slices) + 0.5) / slices - 0.5:
        half_chord = np.sqrt(np.maximum(radius * radius - np.square(along[:, None] + height), 0))
        total += np.rint(unit / slices / 2 * overlap(half_chord))
    return (total + total.T) / unit
