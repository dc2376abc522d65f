"""Rough costs of a step on one core, good to a factor of a few."""

import dataclasses
import math

from hkfast import kernel
from hkfast.measure.mesh import default_resolution
from hkfast.measure.neighbours import InteractionSettings

# The mesh is worth a mention if it is this many times faster, and saves this many seconds.
_WORTHWHILE_GAIN = 3
_WORTHWHILE_SECONDS = {1: 120, 2: 5, 3: 5}


def seconds_per_step(settings: InteractionSettings) -> float:
    model, n, dim = settings.model, settings.n, settings.model.dim
    if settings.resolution is not None:
        nodes = math.pow(settings.resolution * max(model.L / model.R, 1), dim)
        return 1e-9 * (20_000 + 7 * dim**2 * n + 15 * dim * nodes)
    if dim == 1:
        return 1e-9 * (1000 + 22 * n)
    if dim > 3:
        return 1e-9 * (1000 + dim * n**2)
    # The pairs tested lie near the surface of the neighbourhood.
    neighbours = n * min(1, kernel.ball_volume(dim) * min(model.R / model.L, 1) ** dim)
    return 1e-9 * (1000 + n * (150 + 6 * dim * math.pow(neighbours, 1 - 1 / dim)))


def mesh_gain(settings: InteractionSettings, steps: int) -> float | None:
    """How many times faster the mesh would be, if that is worth telling the user."""
    model = settings.model
    if (
        settings.method == "mesh"
        or model.boundary == "open"
        or model.dim > 3
        or model.R < 1e-6 * model.L
    ):
        return None
    exact = seconds_per_step(settings)
    mesh = seconds_per_step(
        dataclasses.replace(settings, resolution=default_resolution(model.dim, settings.n))
    )
    saves_enough = (exact - mesh) * steps > _WORTHWHILE_SECONDS[model.dim]
    return exact / mesh if saves_enough and exact > _WORTHWHILE_GAIN * mesh else None
