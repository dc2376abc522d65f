"""The linear stability of the uniform state, and the spacing of clusters that it predicts."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import VARIANTS, Model, check_model, formulas, kernel_of, require_fields
from hkfast.support.checks import FloatArray, check_count, check_positive, finite_array
from hkfast.support.docstrings import documented
from hkfast.theory import modes
from hkfast.theory.discrete_rules import check_rule, fastest_rule_mode, rule_spacing

_MOST_DIMENSIONS = 100


def _number_or_array(values: FloatArray) -> Any:
    return float(values) if values.ndim == 0 else values


@documented
def F_gamma(s: ArrayLike, gamma: float, dim: int = 1) -> Any:
    """Compute the paper's scaled growth rate, in any dimension.

    It is the growth rate of a small wave in the plain model, in units of 2 R^dim / L^dim.

    Parameters
    ----------
    s : float or array_like
        The wavenumber times R.
    gamma : float
        The scaled noise, sigma^2 L^dim / (4 R^(dim + 2)).
    dim : int, default 1
        The number of dimensions.

    Returns
    -------
    float or numpy.ndarray
        The scaled growth rate at each `s`.

    See Also
    --------
    growth_rate : The unscaled rate, for any model.

    Examples
    --------
    >>> round(hk.theory.F_gamma(3.0, gamma=0.01, dim=2), 4)
    1.4371
    """
    s = finite_array("s", s)
    gamma = check_positive("gamma", gamma, or_zero=True)
    dim = check_count("dim", dim, at_most=_MOST_DIMENSIONS)
    scaled = Model(1, 2 * math.sqrt(gamma), dim=dim, boundary="open")
    return _number_or_array(formulas.growth_rate(scaled, s) / 2)


@documented
def f_gamma(s: ArrayLike, gamma: float) -> Any:
    """Compute the paper's scaled growth rate in one dimension, sin(s)/s - cos(s) - gamma s^2.

    Parameters
    ----------
    s : float or array_like
        The wavenumber times R.
    gamma : float
        The scaled noise, sigma^2 L / (4 R^3).

    Returns
    -------
    float or numpy.ndarray
        The growth rate at each `s`, in units of 2 R / L.

    See Also
    --------
    F_gamma : The same in any dimension.

    Examples
    --------
    >>> round(hk.theory.f_gamma(np.pi, gamma=0), 6)
    1.0
    """
    return F_gamma(s, gamma)


def _check_uniform(model: Model, function: str) -> Model:
    """Beside radicals, the uniform state is not steady."""
    check_count("dim", require_fields(model, function, radicals=None).dim, at_most=_MOST_DIMENSIONS)
    return model


def _check_torus(model: Model, function: str) -> None:
    require_fields(_check_uniform(model, function), function, boundary="periodic")


@documented
def growth_rate(model: Model, k: ArrayLike) -> Any:
    """Compute the rate at which a small wave on the uniform density grows.

    The wave is exp(2 pi i k.x / L). A negative rate means that it decays.

    Parameters
    ----------
    model : Model
        A model with a periodic domain and no radicals. A discrete-time rule also needs one
        dimension and no kernel.
    k : array_like
        Mode numbers in one dimension. Otherwise, vectors of mode numbers along the last axis.

    Returns
    -------
    float or numpy.ndarray
        The growth rate of each mode, per unit time.

    See Also
    --------
    fastest_mode : Finds the mode with the highest rate.

    Examples
    --------
    >>> hk.theory.growth_rate(hk.Model(R=0.1, sigma=0.02), [1, 3, 6]).round(4)
    array([ 0.0174,  0.0917, -0.1536])
    """
    (_check_torus if check_model(model).rule == "sde" else check_rule)(model, "growth_rate")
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


@documented
def critical_sigma(model: Model) -> float:
    """Compute the noise below which the uniform state is unstable.

    This is also called the spinodal. It is exact for the periodic domain of side L.

    Parameters
    ----------
    model : Model
        A model with a periodic domain and no radicals. Its own sigma is ignored.

    Returns
    -------
    float
        The critical noise, or 0 if the uniform state is always stable.

    See Also
    --------
    phase_boundaries : Also gives the noise up to which a cluster survives.

    Examples
    --------
    >>> round(hk.theory.critical_sigma(hk.Model(R=0.1)), 5)
    0.0358
    """
    _check_torus(model, "critical_sigma")
    return first_unstable(model)[1]


@documented
def small_radius_sigma(model: Model) -> float:
    """Compute the limit of the critical noise when R is much smaller than L.

    In that limit sigma^2 = c R^(dim + 2) / L^dim, or c R^2 under local normalization. For the plain
    model in one dimension, c is 4/3.

    Parameters
    ----------
    model : Model
        A model with no radicals. Its own sigma is ignored.

    Returns
    -------
    float
        The approximate critical noise.

    See Also
    --------
    critical_sigma : The exact value.

    Examples
    --------
    >>> round(hk.theory.small_radius_sigma(hk.Model(R=0.1)), 5)
    0.03651
    """
    peaks = np.array([0, *_peaks_of_response(_check_uniform(model, "small_radius_sigma"))])
    return math.sqrt(2 * max(formulas.response(model, peaks / model.R).max(), 0))


@documented
def global_stability_sigma(model: Model) -> float:
    """Compute the paper's bound on the noise above which every density tends to the uniform one.

    The bound is sigma^2 = 2 (R + R^2 / sqrt(3)) / pi. It is proved, but far from tight.

    Parameters
    ----------
    model : Model
        The plain model, on the circle with L = 1.

    Returns
    -------
    float
        The bound on sigma.

    See Also
    --------
    phase_boundaries : The computed noise above which no cluster exists.

    Examples
    --------
    >>> round(hk.theory.global_stability_sigma(hk.Model(R=0.1)), 4)
    0.2595
    """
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


@documented
def cluster_spacing(model: Model) -> float:
    """Predict the distance between the clusters that form from uniform opinions.

    It is the wavelength that grows fastest, whether or not that fits the domain. For the plain
    model in one dimension with no noise, it is 2.29 R.

    Parameters
    ----------
    model : Model
        A model with no radicals, whose uniform state is unstable.

    Returns
    -------
    float
        The distance.

    See Also
    --------
    cluster_count : The corresponding number of clusters.

    Examples
    --------
    >>> round(hk.theory.cluster_spacing(hk.Model(R=0.1)), 4)
    0.229
    """
    if check_model(model).rule != "sde":
        return rule_spacing(check_rule(model, "cluster_spacing"))
    _require_growth(_check_uniform(model, "cluster_spacing"))
    peaks = np.array(_peaks_of_growth(model))
    rates = formulas.growth_rate(model, peaks / model.R)
    # With no noise several may tie, and the least noise would choose the longest.
    fastest = np.argmax(rates >= rates.max() - 1e-9 * abs(rates.max())) if model.kernel else 0
    return float(2 * math.pi * model.R / peaks[fastest])


@documented
def cluster_count(model: Model) -> float:
    """Predict how many clusters first form from uniform opinions.

    Under noise they later merge.

    Parameters
    ----------
    model : Model
        A model with no radicals, whose uniform state is unstable.

    Returns
    -------
    float
        (L / spacing)^dim, but at least 1.

    See Also
    --------
    cluster_spacing : The spacing that this uses.

    Examples
    --------
    >>> round(hk.theory.cluster_count(hk.Model(R=0.05)), 1)
    8.7
    """
    (_check_uniform if check_model(model).rule == "sde" else check_rule)(model, "cluster_count")
    return max(1.0, math.pow(model.L / cluster_spacing(model), model.dim))


@documented
def fastest_mode(model: Model) -> int | tuple[int, ...]:
    """Find the mode of the periodic domain that grows fastest from the uniform state.

    Parameters
    ----------
    model : Model
        A model with a periodic domain and no radicals. Its uniform state must be unstable.

    Returns
    -------
    int or tuple of int
        The mode number in one dimension. Otherwise a vector of them, with the largest first.

    See Also
    --------
    growth_rate : Gives that mode's rate.

    Examples
    --------
    >>> hk.theory.fastest_mode(hk.Model(R=0.1, sigma=0.02))
    3
    """
    if check_model(model).rule != "sde":
        return fastest_rule_mode(check_rule(model, "fastest_mode"))
    _check_torus(model, "fastest_mode")
    _require_growth(model)
    best = modes.best_mode(model, _peaks_of_growth(model), formulas.growth_rate)[0]
    return best[0] if model.dim == 1 else best
