"""Calls the user's function `rho0`, and checks what it returns."""

import inspect
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hkfast.analysis.histogram import AXES, grid_points
from hkfast.model import Model
from hkfast.support.checks import LARGEST, FloatArray, as_real_array

DensityFunction = Callable[..., ArrayLike]

# Dips below zero within this share of the peak are rounding noise.
_ROUNDING_DIP = 1e-9


class Sampler:
    """Evaluates `rho0` on arrays, or one point at a time if it is not vectorized."""

    def __init__(self, model: Model, function: DensityFunction) -> None:
        self.model = model
        self.one_at_a_time = False
        self._function = function
        self._peak = 0.0

    def at(self, coordinates: Sequence[FloatArray]) -> FloatArray:
        """The values at points given by one array an axis, each with `dim` axes itself."""
        shape = coordinates[0].shape
        returned = np.asarray(self._call(coordinates))
        returned = as_real_array("rho0", 1.0 * returned if returned.dtype == bool else returned)
        if returned.shape not in ((), shape):
            raise ValueError(
                f"rho0 must return one value a point, shape {shape}, got {returned.shape}"
            )
        values = np.broadcast_to(returned.astype(np.float64, copy=False), shape)
        lowest, highest = values.min(), values.max()
        if not -LARGEST <= lowest <= highest <= LARGEST:
            rule = f"be finite and at most {LARGEST:g} in size"
            raise _refusal(rule, coordinates, values, np.argmax(np.abs(values)))
        self._peak = max(self._peak, highest)
        if lowest < -_ROUNDING_DIP * self._peak:
            raise _refusal("not be negative", coordinates, values, np.argmin(values))
        return np.maximum(values, 0)

    def on_grid(self, size: int) -> FloatArray:
        return self.at(self._mesh(size))

    def require_repeatable(self, samples: FloatArray) -> None:
        """Samples the same points in other batches, to detect randomness or a sum over them."""
        mesh = self._mesh(len(samples))
        for part in (slice(first, None, 3) for first in range(3)):
            again = self.at([axis[part].copy() for axis in mesh])
            if np.abs(again - samples[part]).max() > 1e-13 * samples.max():
                raise ValueError("it is random, or depends on which points are asked for together")

    def _mesh(self, size: int) -> Sequence[FloatArray]:
        return np.meshgrid(*[grid_points(self.model, size)] * self.model.dim, indexing="ij")

    def _call(self, coordinates: Sequence[FloatArray]) -> ArrayLike:
        if not self.one_at_a_time:
            try:
                return self._function(*coordinates)
            except (TypeError, ValueError):
                _check_takes_coordinates(self._function, len(coordinates))
                self.one_at_a_time = True
        return np.asarray(np.vectorize(self._function, otypes=[float])(*coordinates))


def _check_takes_coordinates(function: DensityFunction, dim: int) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some compiled functions have none
        return
    try:
        signature.bind(*range(dim))
    except TypeError as error:
        example = f"lambda {', '.join(AXES[:dim])}: ..."
        raise TypeError(
            f"rho0 must take one argument for each dimension, as in `{example}`, but calling it "
            f"that way fails ({error})"
        ) from None


def _refusal(
    rule: str, coordinates: Sequence[FloatArray], values: FloatArray, index: np.intp
) -> ValueError:
    point = ", ".join(f"{axis.flat[index]:.6g}" for axis in coordinates)
    return ValueError(f"rho0 must {rule}, but rho0({point}) is {values.flat[index]}")
