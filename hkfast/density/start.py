"""The starting density, from an array or a function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.measure.histogram import grid_points
from hkfast.model import FloatArray, Model, as_real_array, copy_density

DensityFunction = Callable[..., ArrayLike]


def sample(model: Model, function: DensityFunction, size: int) -> FloatArray:
    coordinates = np.meshgrid(*[grid_points(model, size)] * model.dim, indexing="ij")
    shape = coordinates[0].shape
    values: Any
    try:
        values = function(*coordinates)
    except (TypeError, ValueError):  # written for one point at a time
        values = np.vectorize(function, otypes=[float])(*coordinates)
    values = np.asarray(values)
    values = as_real_array("rho0", values.astype(float) if values.dtype == bool else values)
    if values.shape not in ((), shape):
        raise ValueError(f"rho0 must return one value a point, shape {shape}, got {values.shape}")
    return copy_density(model, "rho0", np.broadcast_to(values, shape))


def rebinned(model: Model, density: FloatArray, size: int) -> FloatArray:
    """The same histogram on another grid, as the mean over each new cell."""
    old = len(density)
    if old == size:
        return density
    first_edge = -0.5 if model.boundary == "periodic" else 0.0
    edges = (np.arange(size + 1) + first_edge) * old / size - first_edge
    cell = np.floor(edges).astype(np.intp)
    for _ in range(model.dim):
        # The mass below each edge, going round the torus as often as need be.
        below = np.cumsum(density, axis=-1) - density
        mass = below[..., cell % old] + (edges - cell) * density[..., cell % old]
        mass += cell // old * density.sum(axis=-1, keepdims=True)
        density = np.moveaxis(np.maximum(np.diff(mass), 0) * size / old, -1, 0)
    return np.asarray(density / density.mean())
