"""Checks positions and densities against a model's domain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.model import Model, check_model
from hkfast.support.checks import FloatArray, check_count, copy_finite, reject_first_bad_entry
from hkfast.support.warnings import InputWarning, warn


def shape_of_positions(model: Model, n: int) -> tuple[int, ...]:
    return (n,) if model.dim == 1 else (n, model.dim)


def count_agents(model: Model, name: str, x: NDArray[Any]) -> int:
    if x.ndim == 0 or x.shape != shape_of_positions(model, len(x)) or len(x) == 0:
        shape = "(n,)" if model.dim == 1 else f"(n, {model.dim})"
        raise ValueError(
            f"{name} must have shape {shape} with n >= 1 when dim = {model.dim}, got {x.shape}"
        )
    return len(x)


def count_initial_agents(model: Model, x0: NDArray[Any] | None, n: int | None) -> int:
    """The number of agents, from an array of their opinions, from n, or from both."""
    if x0 is None:
        if n is None:
            raise ValueError("give n, the number of agents, or x0, an array of their opinions")
        return check_count("n", n)
    count = count_agents(model, "x0", x0)
    if n is not None and check_count("n", n) != count:
        raise ValueError(f"n = {n} disagrees with x0, which holds {count} agents; leave n out")
    return count


def copy_positions(model: Model, name: str, values: NDArray[Any]) -> FloatArray:
    """A private copy of positions that the C core can trust: finite, and inside the domain."""
    x = copy_finite(name, values)
    if model.boundary == "periodic" and not 0 <= x.min() <= x.max() < model.L:
        np.mod(x, model.L, out=x)
        x[x == model.L] = 0  # a tiny negative number rounds up to L
    elif model.boundary == "reflecting" and not 0 <= x.min() <= x.max() <= model.L:
        reject_first_bad_entry(
            name, x, (x < 0) | (x > model.L), f"lie between the walls at 0 and {model.L}"
        )
    return x


def warn_of_wrapping(model: Model, name: str, values: NDArray[Any]) -> None:
    """Warns if wrapping the positions into the periodic domain would change their distances."""
    if model.boundary != "periodic" or values.ndim == 0:
        return
    if float(values.max()) - float(values.min()) <= model.L:  # far quicker than by axis
        return
    span = float(np.max(values.max(axis=0).astype(float) - values.min(axis=0).astype(float)))
    if span > model.L * (1 + 1e-12):
        warn(
            f"{name} spans {span:g}, more than L = {model.L:g}, so the periodic domain folds "
            f"distant opinions onto each other; rescale {name} into [0, L], raise L, or use "
            "boundary='open'",
            InputWarning,
        )


def check_density_model(model: object) -> Model:
    model = check_model(model)
    periodic = model.boundary == "periodic" and model.dim <= 3
    if not (periodic or (model.boundary, model.dim) == ("reflecting", 1)):
        raise ValueError(
            "densities need boundary='periodic' with dim up to 3, or 'reflecting' with dim = 1; "
            f"got boundary={model.boundary!r} with dim = {model.dim}"
        )
    return model


def copy_density(model: Model, name: str, values: NDArray[Any]) -> FloatArray:
    """A private copy, scaled to mean 1. Negative rounding noise becomes zero."""
    if values.ndim != model.dim or len(set(values.shape)) != 1 or len(values) < 2:
        shape = f"({', '.join('m' * model.dim)}{',' * (model.dim == 1)})"
        raise ValueError(
            f"{name} must have shape {shape} with m >= 2 when dim = {model.dim}, got {values.shape}"
        )
    density = copy_finite(name, values)
    peak = density.max()
    if density.min() < -1e-9 * peak:
        reject_first_bad_entry(name, density, density < min(-1e-9 * peak, 0), "not be negative")
    if peak <= 0:
        raise ValueError(f"{name} must have some mass, but it is zero at every point of the grid")
    np.maximum(density, 0, out=density)
    density /= peak
    density /= density.mean()
    return density
