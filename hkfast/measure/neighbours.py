"""What follows from who is within R of whom: the drift and the order parameter."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from hkfast._native import core
from hkfast.machine import require_memory, usable_cores
from hkfast.measure.mesh import MeshGrid, check_resolution, mesh_bytes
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

METHODS = ("exact", "mesh")

# With fewer, handing out the work takes longer than it saves.
_AGENTS_PER_THREAD = 40_000
_AGENTS_PER_THREAD_IN_CELLS = 1000

_MOST_DIMENSIONS = 10**4


@dataclasses.dataclass(frozen=True)
class InteractionSettings:
    """How to find the interaction of n agents, checked."""

    model: Model
    n: int
    method: str
    resolution: int | None
    threads: int | None

    @classmethod
    def checked(
        cls, model: Model, n: int, method: str, resolution: int | None, threads: int | None
    ) -> "InteractionSettings":
        check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)
        if n > core.MAX_AGENTS:
            require_memory(8 * n, f"n = {n} agents", "use fewer")
            raise ValueError(f"n must be at most {core.MAX_AGENTS}, got {n}")
        if check_choice("method", method, METHODS) == "mesh":
            resolution = check_resolution(model, n, resolution)
        elif resolution is not None:
            raise ValueError("resolution is for method='mesh'; the exact method has none")
        threads = None if threads is None else check_count("threads", threads)
        return cls(model, n, str(method), resolution, threads)

    def _threads_used(self) -> int:
        in_cells = self.method == "exact" and self.model.dim > 1
        useful = self.n // (_AGENTS_PER_THREAD_IN_CELLS if in_cells else _AGENTS_PER_THREAD)
        return min(useful, core.MAX_THREADS, self.threads or usable_cores()) if useful > 1 else 1

    def require_memory(self, besides: int) -> int:
        """Checks that there is room for the work space and that many bytes more; gives the sum."""
        what, remedy = f"n = {self.n} agents", "use fewer"
        if self.resolution is None:
            size = core.Exact.size(self.model, self.n, self._threads_used())
        else:
            size = mesh_bytes(self.model, self.resolution, self._threads_used())
            if size > besides:
                what, remedy = "the mesh", "lower `resolution`, or use method='exact'"
        require_memory(size + besides, what, remedy)
        return size + besides

    def exact(self) -> core.Exact:
        return core.Exact(self.model, self.n, self._threads_used())

    def interaction(self) -> core.Interaction:
        if self.resolution is None:
            return self.exact()
        grid = MeshGrid(self.model, self.n, self.resolution)
        return core.Mesh(self.model, self.n, self._threads_used(), grid)


def _prepare(
    model: Model, x: ArrayLike, method: str, resolution: int | None, threads: int | None
) -> tuple[core.Interaction, FloatArray]:
    values = as_real_array("x", x)
    n = count_agents(check_model(model), "x", values)
    chosen = InteractionSettings.checked(model, n, method, resolution, threads)
    chosen.require_memory(16 * values.size)
    return chosen.interaction(), copy_positions(model, "x", values)


def drift(
    model: Model,
    x: ArrayLike,
    *,
    method: str = "exact",
    threads: int | None = None,
    resolution: int | None = None,
) -> FloatArray:
    """Each agent's velocity: the sum of x[j] - x[i] over its neighbours j, divided by n.

    `method`, `threads` and `resolution` are as for `Agents`.
    """
    interaction, positions = _prepare(model, x, method, resolution, threads)
    velocity = np.empty_like(positions)
    interaction.drift(positions, velocity)
    return velocity


def order_parameter(
    model: Model, x: ArrayLike, *, method: str = "exact", resolution: int | None = None
) -> float:
    """Q, the share of ordered pairs of agents within R, each agent with itself included."""
    interaction, positions = _prepare(model, x, method, resolution, None)
    return interaction.order_parameter(positions)


from hkfast.measure.uniform import uniform_order_parameter  # noqa
