"""What follows from who is within R of whom: the drift and the order parameter."""

import numpy as np
from numpy.typing import ArrayLike

from hkfast._native import core
from hkfast.kernel import ball_volume
from hkfast.machine import require_memory, usable_cores
from hkfast.model import (
    FloatArray,
    Model,
    as_real_array,
    check_choice,
    check_count,
    check_model,
    copy_positions,
    count_agents,
)

METHODS = ("exact",)

# With fewer, handing out the work takes longer than it saves.
_AGENTS_PER_THREAD = 25_000


def threads_for(n: int, threads: int | None) -> int:
    allowed = core.MAX_THREADS if threads is None else check_count("threads", threads)
    useful = max(1, min(allowed, core.MAX_THREADS, n // _AGENTS_PER_THREAD))
    return min(useful, usable_cores()) if threads is None and useful > 1 else useful


def interaction_bytes(model: Model, n: int, threads: int | None) -> int:
    """The work space for n agents. Refuses a crowd that the kernels cannot take."""
    if model.dim != 1:
        raise ValueError(f"agents can be simulated only with dim = 1, got dim = {model.dim}")
    if n > core.MAX_AGENTS:
        require_memory(8 * n, f"n = {n} agents", "use fewer")
        raise ValueError(f"n must be at most {core.MAX_AGENTS}, got {n}")
    return core.Line.size(model, n, threads_for(n, threads))


def make_interaction(model: Model, n: int, threads: int | None) -> core.Line:
    return core.Line(model, n, threads_for(n, threads))


def _prepare(
    model: Model, x: ArrayLike, method: str, threads: int | None
) -> tuple[core.Line, FloatArray]:
    check_model(model)
    check_choice("method", method, METHODS)
    values = as_real_array("x", x)
    n = count_agents(model, "x", values)
    size = interaction_bytes(model, n, threads) + 16 * values.size
    require_memory(size, f"n = {n} agents", "use fewer")
    return make_interaction(model, n, threads), copy_positions(model, "x", values)


def drift(
    model: Model, x: ArrayLike, *, method: str = "exact", threads: int | None = None
) -> FloatArray:
    """Each agent's velocity: the sum of x[j] - x[i] over its neighbours j, divided by n.

    `threads` is the most to use; the default is the usable cores. It never changes the result.
    """
    interaction, positions = _prepare(model, x, method, threads)
    velocity = np.empty_like(positions)
    interaction.interact(positions, velocity)
    return velocity


def order_parameter(model: Model, x: ArrayLike, *, method: str = "exact") -> float:
    """Q, the share of ordered pairs of agents within R, each agent with itself included."""
    interaction, positions = _prepare(model, x, method, None)
    return interaction.interact(positions) / len(positions) ** 2


def uniform_order_parameter(model: Model, n: float) -> float:
    """The mean Q of n agents spread at random over [0, L]."""
    reach = min(model.R / model.L, 1.0)
    chance = (
        ball_volume(model.dim) * reach**model.dim
        if model.boundary == "periodic"
        else reach * (2 - reach)
    )
    return 1 / n + (1 - 1 / n) * chance
