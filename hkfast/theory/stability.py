"""The linear stability of the uniform state, and the spacing of clusters that it predicts."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import VARIANTS, Model, formulas, kernel_of, require_fields
from hkfast.support.checks import FloatArray, check_count, check_positive, finite_array
from hkfast.theory import modes

_MOST_DIMENSIONS = 100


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


def _check_uniform(model: Model, function: str) -> Model:
    """Beside radicals, the uniform state is not steady."""
    check_count("dim", require_fields(model, function, radicals=None).dim, at_most=_MOST_DIMENSIONS)
    return model


def _check_torus(model: Model, function: str) -> None:
    require_fields(_check_uniform(model, function), function, boundary="periodic")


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


def _peaks_of_response(model: Model) -> list[float]:
    # A force that never repels has its greatest response on the longest wave.
    if model.dim == 1 and not kernel_of(model).repels:
        return []
    return (
        modes.peaks(model, lambda s: modes.transform_and_slope(model, s)[1]) if model.kernel else []
    )


def first_unstable(model: Model) -> tuple[modes.Mode, float]:
    """The mode, and the sigma below which it grows."""
    mode, response = modes.best_mode(model, _peaks_of_response(model), formulas.response)
    return mode, math.sqrt(2 * max(response, 0))


def critical_sigma(model: Model) -> float:
    """The noise below which the uniform state on the torus is unstable, to any mode; or 0."""
    _check_torus(model, "critical_sigma")
    return first_unstable(model)[1]


def small_radius_sigma(model: Model) -> float:
    """The limit of `critical_sigma` for R << L: sigma^2 = c R^(dim + 2) / L^dim, or with a local
    normalization c R^2."""
    peaks = np.array([0, *_peaks_of_response(_check_uniform(model, "small_radius_sigma"))])
    return math.sqrt(2 * max(formulas.response(model, peaks / model.R).max(), 0))


def global_stability_sigma(model: Model) -> float:
    """The paper's bound, above which every start tends to the uniform state."""
    require_fields(model, "global_stability_sigma", boundary="periodic", dim=1, L=1, **VARIANTS)
    return math.sqrt(2 * (model.R + model.R**2 / math.sqrt(3)) / math.pi)


def _require_growth(model: Model) -> None:
    limit = critical_sigma(model) if model.boundary == "periodic" else small_radius_sigma(model)
    if model.sigma >= limit:
        raise ValueError(
            f"no mode grows: the uniform state is stable at sigma = {model.sigma:g}, "
            f"and loses stability only below {limit:.6g}"
        )


def _peaks_of_growth(model: Model) -> list[float]:
    scale = formulas.response_per_transform(model)
    noise = model.sigma**2 / 2 / scale if model.sigma else 0.0

    def slope(s: Any) -> Any:
        transform, bend = modes.transform_and_slope(model, s)
        return transform + s**2 / 2 * bend - noise

    if not (found := modes.peaks(model, slope)):
        raise ValueError(
            f"with kernel = {model.kernel}, ever shorter waves grow faster; raise sigma"
        )
    return found


def cluster_spacing(model: Model) -> float:
    """The wavelength that grows fastest, even if it does not fit: for the plain kernel, 2.29 R with
    no noise."""
    _require_growth(_check_uniform(model, "cluster_spacing"))
    peaks = np.array(_peaks_of_growth(model))
    rates = formulas.growth_rate(model, peaks / model.R)
    # With no noise several may tie, and the least noise would choose the longest.
    fastest = np.argmax(rates >= rates.max() - 1e-9 * abs(rates.max())) if model.kernel else 0
    return float(2 * math.pi * model.R / peaks[fastest])


def cluster_count(model: Model) -> float:
    """About how many clusters first form from a uniform start: (L / spacing)^dim, or at least 1."""
    return max(
        1.0, math.pow(_check_uniform(model, "cluster_count").L / cluster_spacing(model), model.dim)
    )


def fastest_mode(model: Model) -> int | tuple[int, ...]:
    """The mode of the torus that grows fastest: a number in 1-D, else a vector, largest first."""
    _check_torus(model, "fastest_mode")
    _require_growth(model)
    best = modes.best_mode(model, _peaks_of_growth(model), formulas.growth_rate)[0]
    return best[0] if model.dim == 1 else best
