"""Lets a probability distribution from `scipy.stats` stand for the initial density."""

from typing import Any

import numpy as np

from hkfast.model import Model
from hkfast.model.validation import copy_positions, shape_of_positions
from hkfast.support.checks import FloatArray, is_distribution
from hkfast.support.warnings import InputWarning, warn

_NOTABLE_MASS = 1e-3

# More than any dimension, so that a `pdf` which wants its points as columns fails on them.
_TRIAL_POINTS = 7


def _draw(distribution: Any, count: int, random: np.random.Generator) -> FloatArray:
    """Draws from either kind of SciPy's distributions, with one row for each draw."""
    if hasattr(distribution, "sample"):
        return np.reshape(distribution.sample(count, rng=random), (count, -1))
    # A distribution with arrays for parameters counts their shape as part of the size.
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    size = (count, *np.broadcast_shapes(*map(np.shape, parameters)))
    return np.reshape(distribution.rvs(size=size, random_state=random), (count, -1))


class Distribution:
    """A distribution's density, as a function with one argument for each dimension.

    A distribution of one variable applies to each axis independently.
    """

    def __init__(self, model: Model, distribution: Any) -> None:
        self._model, self._distribution = model, distribution
        try:
            drawn = _draw(distribution, _TRIAL_POINTS, np.random.default_rng(0))
            is_discrete = hasattr(distribution, "pmf") and distribution.pmf(drawn).any()
            self._variables = drawn.shape[1]
            if not is_discrete:
                self._pdf(drawn)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the distribution rho0 cannot be evaluated ({error}); give one with valid "
                "parameters and a density in the whole space, such as scipy.stats.beta(2, 5)"
            ) from None
        if is_discrete:
            raise ValueError(
                "rho0 must have a density, and a discrete distribution has none; draw the opinions "
                "from it yourself, and give them to `simulate` as x0"
            )
        if self._variables not in (1, model.dim):
            raise ValueError(
                f"rho0 is a distribution of {self._variables} variables, but the model has "
                f"dim = {model.dim}"
            )

    def _pdf(self, points: FloatArray) -> FloatArray:
        factors = self._distribution.pdf(points.reshape(-1, self._variables))
        return np.asarray(np.reshape(factors, (len(points), -1)).prod(axis=1))

    def __call__(self, *coordinates: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):
            values = self._pdf(np.stack(coordinates, axis=-1).reshape(-1, self._model.dim))
        # A pole, as at each end of beta(0.5, 0.5), has no mass at the point itself.
        return np.where(np.isfinite(values), values, 0).reshape(np.shape(coordinates[0]))

    def draw_unbounded(self, n: int, random: np.random.Generator) -> FloatArray:
        """Draws from the whole distribution, which only an open domain has room for."""
        model = self._model
        drawn = _draw(self._distribution, n * model.dim // self._variables, random)
        return copy_positions(model, "rho0", drawn.reshape(shape_of_positions(model, n)))

    def warn_of_missing_mass(self, mean_density: float) -> None:
        found = mean_density * self._model.L**self._model.dim
        if found < 1 - _NOTABLE_MASS:
            warn(
                f"only {100 * found:.3g}% of the distribution rho0 was found in [0, "
                f"{self._model.L:g}], and the rest is left out; if that is not what you mean, "
                "change its location and scale",
                InputWarning,
            )


def with_distribution_as_function(model: Model, rho0: Any) -> Any:
    """Converts a distribution, or a `pdf` method that does not take one argument for each axis."""
    owner = getattr(rho0, "__self__", None)
    is_pdf = is_distribution(owner) and getattr(rho0, "__name__", "") == "pdf"
    if is_pdf and max(model.dim, getattr(owner, "dim", 1)) > 1:
        return Distribution(model, owner)
    return Distribution(model, rho0) if is_distribution(rho0) else rho0
