"""`drift` and `order_parameter`, which evaluate the interaction of given opinions."""

import dataclasses
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hkfast._native import core
from hkfast.methods import choose_method, require_agents
from hkfast.methods.base import AgentMethod
from hkfast.model import VARIANTS, Model, check_model
from hkfast.model.radii import Uniform, warn_of_coarse_rounding
from hkfast.model.validation import copy_positions, count_agents
from hkfast.support.checks import FloatArray, as_real_array
from hkfast.support.warnings import AccuracyWarning, warn


def _prepare(
    model: Model, x: ArrayLike, method: str, **how: Any
) -> tuple[core.Interaction, FloatArray]:
    values = as_real_array("x", x)
    n = count_agents(check_model(model), "x", values)
    require_agents(method, "the drift, or Q, of given opinions")
    chosen = choose_method(method, model, n, **how)
    chosen.require_memory(16 * values.size)
    positions = copy_positions(model, "x", values)
    warn_of_coarse_rounding(model, positions, chosen.radius_range[1])
    if problem := chosen.accuracy_warning():
        warn(problem, AccuracyWarning)
    return cast(AgentMethod, chosen).interaction(), positions


def drift(
    model: Model,
    x: ArrayLike,
    *,
    method: str = "exact",
    threads: int | None = None,
    resolution: int | None = None,
    radii: ArrayLike | None = None,
) -> FloatArray:
    """Each agent's velocity: the sum of x[j] - x[i] over its neighbours j, divided by n.

    The model's kernel, normalization and radicals change that as `Model` says. The keywords are as
    for `Agents`.
    """
    if isinstance(radii, Uniform):
        raise ValueError(
            "drift has no seed to draw radii from; give an array, such as a run's `radii`"
        )
    how = {"resolution": resolution, "threads": threads, "radii": radii}
    interaction, positions = _prepare(model, x, method, **how)
    velocity = np.empty_like(positions)
    interaction.drift(positions, velocity)
    return velocity


def order_parameter(
    model: Model, x: ArrayLike, *, method: str = "exact", resolution: int | None = None
) -> float:
    """Q, the share of ordered pairs of agents within R, each agent with itself included."""
    plain = dataclasses.replace(check_model(model), **VARIANTS)
    interaction, positions = _prepare(plain, x, method, resolution=resolution)
    return interaction.order_parameter(positions)
