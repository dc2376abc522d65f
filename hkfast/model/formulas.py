"""Closed forms for the interaction: its potential, Fourier transforms and cell averages.

The potential W(r) is -R^2 times the integral of the force g from r / R to 1. For the plain kernel
it is -(R^2 - r^2) / 2 within R.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import Model, kernel_of
from hkfast.model.transforms import ball_shape, force_transform
from hkfast.support.checks import FloatArray

_GAUSS = [(-math.sqrt(0.6), 5 / 9), (0, 8 / 9), (math.sqrt(0.6), 5 / 9)]


def potential(model: Model, r: ArrayLike) -> FloatArray:
    return -(model.R**2) * kernel_of(model).force.integral_from(np.abs(r) / model.R)


def ball_volume(dim: int) -> float:
    """The volume of the unit ball."""
    return math.exp(dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1))


def _share_of_box(model: Model) -> float:
    return ball_volume(model.dim) * math.pow(model.R / model.L, model.dim)


def neighbourhood_transform(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """The Fourier transform of 1[r <= R], over L^dim."""
    return _share_of_box(model) * ball_shape(model.dim, np.multiply(wavenumber, model.R))


def neighbour_probability(model: Model) -> float:
    """The probability that two uniformly random points in the domain are within R."""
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
    shape = force_transform(kernel_of(model), model.dim, np.multiply(wavenumber, model.R))
    return _share_of_box(model) * model.R**2 * shape


def influence_transform(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """The Fourier transform of the influence, over L^dim."""
    shape = force_transform(kernel_of(model), model.dim - 2, np.multiply(wavenumber, model.R))
    return _share_of_box(model) * model.dim * shape


def uniform_divisor(model: Model) -> float:
    """The number by which the normalization divides the drift, when the density is uniform."""
    return float(influence_transform(model, 0)) if model.normalization == "local" else 1.0


def response(model: Model, wavenumber: ArrayLike) -> FloatArray:
    """The attraction on a small wave in the uniform density. It grows if this > sigma^2 / 2."""
    return attraction(model, wavenumber) / uniform_divisor(model)


def response_per_transform(model: Model) -> float:
    """The ratio of `response` to `force_transform`."""
    return _share_of_box(model) * model.R**2 / uniform_divisor(model)


def _sinc(u: FloatArray) -> FloatArray:
    return np.sinc(u / np.pi)


def rule_rates(model: Model, wavenumber: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
    """On the circle: a wave's growth by a discrete-time rule, and its decay by jumps and by kicks.

    The first two are the rates if every update were of that kind.
    """
    q = np.asarray(wavenumber, float)
    u, mu = q * model.R, model.mu
    if mu is None:
        growth = _sinc(u) - np.cos(u)
    else:
        growth = 4 * model.R / model.L * (_sinc(mu * u) + _sinc((1 - mu) * u) - _sinc(u) - 1)
    jumps = np.abs(np.sign(q)) if model.jump_size is None else 1 - _sinc(q * model.jump_size)
    return growth, jumps, (q * model.sigma) ** 2 / 2


def growth_rate(model: Model, wavenumber: ArrayLike) -> FloatArray:
    if model.rule != "sde":
        growth, jumps, kicks = rule_rates(model, wavenumber)
        rate = (1 - model.jump_probability) * growth - model.jump_probability * jumps
        with np.errstate(divide="ignore"):  # one synchronous step can wipe a wave out
            return (np.log(np.abs(1 + rate)) if model.rule == "synchronous" else rate) - kicks
    return np.square(wavenumber, dtype=float) * (response(model, wavenumber) - model.sigma**2 / 2)


def radical_potential(model: Model, x: FloatArray) -> FloatArray:
    """The radicals' potential at points in one dimension."""
    total = np.zeros_like(x)
    if model.radicals:
        for at, mass in zip(model.radicals.at, model.radicals.mass, strict=True):
            gap = np.abs(x - at)
            gap = np.minimum(gap, model.L - gap) if model.boundary == "periodic" else gap
            total += mass * potential(model, gap)
    return total


def _cell_pair_mean(
    edges: Iterable[float], width: float, cells: int, inside: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """Averages a function of distance over the pairs of points in two cells.

    The result is for cells that are 0, 1, 2, ... cells apart. The function must be smooth between
    the `edges`.
    """
    apart, mean, low = np.arange(cells) * width, np.zeros(cells), 0.0
    for high in edges:
        rows = slice(max(0, int(min(low / width, cells)) - 1), int(min(high / width, cells)) + 2)
        for side in (-width, width):
            # The distance between two points has a triangular distribution. This is one side of it.
            near, far = np.clip(apart[rows], low, high), np.clip(apart[rows] + side, low, high)
            for node, weight in _GAUSS:
                r = (near + far + node * (far - near)) / 2
                share = np.abs(far - near) / (2 * width) * (1 - np.abs(r - apart[rows]) / width)
                mean[rows] += weight * share * inside(r)
        low = high
    mean[0] *= 2
    return mean


def cell_pair_potential(model: Model, width: float, cells: int) -> FloatArray:
    edges = model.R * kernel_of(model).force.edges
    return _cell_pair_mean(edges, width, cells, lambda r: potential(model, r))


def cell_pair_influence(model: Model, width: float, cells: int) -> FloatArray:
    influence = kernel_of(model).influence
    assert influence is not None, "local normalization needs an influence"
    return _cell_pair_mean(
        model.R * influence.edges, width, cells, lambda r: influence(r / model.R)
    )


def cell_pair_neighbourhood(R: float, width: float, cells: int) -> FloatArray:
    return _cell_pair_mean([R], width, cells, np.ones_like)
