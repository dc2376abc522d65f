"""The linear stability of the uniform state, and the spacing of clusters that it predicts."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from hkfast.model import Model, check_covered, check_model, formulas
from hkfast.support.checks import FloatArray, check_count, check_positive, finite_array

# The fastest mode is sought up to this wavenumber times R. Later lobes never grow faster by more
# than 0.01%, and then only with no noise.
_LARGEST_S = 32 * math.pi

_MOST_DIMENSIONS = 100
_SMALLEST_RADIUS = 1e-6


def _number_or_array(values: FloatArray) -> Any:
    return float(values) if values.ndim == 0 else values


def F_gamma(s: ArrayLike, gamma: float, dim: int = 1) -> Any:
    """The growth rate in units of 2 R^dim / L^dim, at s = wavenumber * R.

    gamma is sigma^2 L^dim / (4 R^(dim + 2)).
    """
    s = finite_array("s", s)
    gamma = check_positive("gamma", gamma, or_zero=True)
    dim = check_count("dim", dim, at_most=_MOST_DIMENSIONS)
    scaled = Model(1, 2 * math.sqrt(gamma), dim=dim, boundary="open")
    return _number_or_array(formulas.growth_rate(scaled, s) / 2)


def f_gamma(s: ArrayLike, gamma: float) -> Any:
    """sin(s)/s - cos(s) - gamma s^2, which is `F_gamma` in one dimension."""
    return F_gamma(s, gamma)


def _check_torus(model: Model, function: str) -> None:
    check_covered(model, function, boundary="periodic")
    check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)


def growth_rate(model: Model, k: ArrayLike) -> Any:
    """The rate at which a small wave exp(2 pi i k.x / L) on the uniform state grows.

    `k` holds mode numbers in one dimension, and otherwise vectors along its last axis.
    """
    _check_torus(model, "growth_rate")
    k = finite_array("k", k)
    if model.dim > 1:
        if k.shape[-1:] != (model.dim,):
            raise ValueError(f"k must hold vectors of {model.dim} numbers, got shape {k.shape}")
        k = np.linalg.norm(k, axis=-1)
    return _number_or_array(formulas.growth_rate(model, 2 * np.pi * k / model.L))


def critical_sigma(model: Model) -> float:
    """The noise below which the uniform state on the torus is unstable."""
    _check_torus(model, "critical_sigma")
    return math.sqrt(2 * formulas.attraction(model, 2 * math.pi / model.L))


def small_radius_sigma(model: Model) -> float:
    """The limit of `critical_sigma` for R << L: sigma^2 = c R^(dim + 2) / L^dim."""
    return math.sqrt(2 * formulas.attraction(check_model(model), 0))


def global_stability_sigma(model: Model) -> float:
    """The paper's bound, above which every start tends to the uniform state."""
    check_covered(model, "global_stability_sigma", boundary="periodic", dim=1, L=1)
    return math.sqrt(2 * (model.R + model.R**2 / math.sqrt(3)) / math.pi)


def _require_growth(model: Model) -> None:
    limit = critical_sigma(model) if model.boundary == "periodic" else small_radius_sigma(model)
    if model.sigma >= limit:
        raise ValueError(
            f"no mode grows: the uniform state is stable at sigma = {model.sigma:g}, "
            f"and loses stability only below {limit:.6g}"
        )


def _peaks(model: Model) -> list[float]:
    """The values of s = wavenumber * R at which the growth rate has a maximum."""
    dim = check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)
    noise = (model.sigma / small_radius_sigma(model)) ** 2 if model.sigma else 0.0

    def slope(s: Any) -> Any:
        bend = s**2 / (2 * (dim + 4)) * formulas.ball_shape(dim + 4, s)
        return formulas.ball_shape(dim + 2, s) - bend - noise

    s = np.linspace(0, _LARGEST_S, 400)
    rising = slope(s) > 0
    return [
        brentq(slope, s[i], s[i + 1], xtol=1e-15) for i in np.flatnonzero(rising[:-1] > rising[1:])
    ]


def cluster_spacing(model: Model) -> float:
    """The wavelength that grows fastest, even if it does not fit: 2.29 R with no noise."""
    _require_growth(check_model(model))
    return 2 * math.pi * model.R / _peaks(model)[0]


def cluster_count(model: Model) -> float:
    """About how many clusters first form from a uniform start: (L / spacing)^dim, or at least 1."""
    return max(1.0, math.pow(check_model(model).L / cluster_spacing(model), model.dim))


def _as_squares(total: int, count: int) -> tuple[int, ...] | None:
    """Integers, largest first, whose `count` squares add up to `total`."""
    if total == 0:
        return (0,) * count
    if count == 2:
        first = np.arange(math.isqrt(total), math.isqrt(total // 2) - 1, -1)
        second = np.rint(np.sqrt(total - first**2)).astype(np.int64)
        found = np.flatnonzero(first**2 + second**2 == total)
        return (int(first[found[0]]), int(second[found[0]])) if len(found) else None
    odd_part = total // 4 ** (((total & -total).bit_length() - 1) // 2)
    if count == 3 and odd_part % 8 == 7:  # Legendre's three-square theorem
        return None
    for largest in range(math.isqrt(total), 0, -1):
        if rest := _as_squares(total - largest**2, count - 1):
            return tuple(sorted((largest, *rest), reverse=True))
    return None


def _modes_beside(length: float, dim: int) -> list[tuple[int, ...]]:
    """The nearest lattice vectors that are shorter and longer."""
    if dim == 1:
        return [(max(1, math.floor(length)),), (math.ceil(length),)]
    modes = []
    for total, step in ((max(1, math.floor(length**2)), -1), (math.ceil(length**2), 1)):
        while not (mode := _as_squares(total, dim)):
            total += step
        modes.append(mode)
    return modes


def fastest_mode(model: Model) -> int | tuple[int, ...]:
    """The mode of the torus that grows fastest: a number in 1-D, else a vector, largest first."""
    _check_torus(model, "fastest_mode")
    _require_growth(model)
    if model.dim > 1 and model.R < _SMALLEST_RADIUS * model.L:
        raise ValueError(f"fastest_mode needs R >= {_SMALLEST_RADIUS:g} L when dim > 1")
    lengths = [s * model.L / (2 * math.pi * model.R) for s in _peaks(model)]
    modes = [mode for length in lengths for mode in _modes_beside(length, model.dim)]
    rates = formulas.growth_rate(model, [2 * math.pi * math.hypot(*k) / model.L for k in modes])
    best = modes[int(np.argmax(rates))]
    return best[0] if model.dim == 1 else best
