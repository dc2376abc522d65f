"""What all states that keep each agent's position have in common."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings
from hkfast.agents.state.base import SimulationState, Variables
from hkfast.analysis.clusters.find import count_clusters
from hkfast.analysis.clusters.members import ClusterAssignment, describe_peaks
from hkfast.analysis.geometry import wrapped
from hkfast.analysis.histogram import Histogram
from hkfast.analysis.moments import Moments, moments_of_agents
from hkfast.io.results import positions_variable
from hkfast.methods.base import AgentMethod
from hkfast.model.validation import copy_positions
from hkfast.networks.runs import check_agents
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr


class ParticleState(SimulationState):
    """Stores and measures an array of positions. A subclass supplies the update rule.

    The state takes ownership of `x`, and the rule updates it in place.
    """

    def __init__(self, settings: Settings, step: int, x: FloatArray) -> None:
        super().__init__(settings)
        method = cast(AgentMethod, settings.method)
        moving = None if method.moving_radicals is None else method.moving_radicals.copy()
        method = dataclasses.replace(method, radii=settings.radii, moving_radicals=moving)
        self._method, self._interaction = method, method.interaction()
        self._step, self._x = step, x

    @classmethod
    def initial(cls, settings: Settings, condition: InitialCondition) -> Self:
        settings.require_memory()
        return cls(settings, 0, condition.positions(settings))

    @classmethod
    def from_stored(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        return cls(settings, stored.attrs["step"], stored_positions(settings, stored))

    @property
    def step(self) -> int:
        return self._step

    def _midpoints(self, steps: int) -> FloatArray:
        """The times at which the next steps read their schedules."""
        return (self.step + np.arange(steps) + 0.5) * self.settings.dt

    def _moving_radicals(self, steps: int) -> Iterator[int]:
        """Yields the index of each of the next steps, with any radicals in their places for it."""
        path, present = self.settings.radical_path, self._method.moving_radicals
        if path is None or present is None:
            yield from range(steps)
            return
        for index, at in enumerate(wrapped(self.settings.model, path.at(self._midpoints(steps)))):
            present[...] = at
            yield index

    def positions(self) -> FloatArray:
        return self._x

    @staticmethod
    def most_positions(settings: Settings) -> int:
        return settings.n

    def _named(self, name: str) -> Variables:
        return {name: positions_variable(("agent",), self.positions(), self.settings.model)}

    def for_checkpoint(self) -> Variables:
        return self._named("current")

    def as_initial(self) -> Variables:
        return self._named("initial")

    def as_final(self) -> Variables:
        return self._named("final")

    def order_parameter(self) -> float:
        return self._interaction.order_parameter(self._x)

    def cluster_count(self) -> int:
        return count_clusters(self.model, self.positions())

    def clusters(self) -> ClusterAssignment:
        return describe_peaks(self.model, self.positions().reshape(self.settings.n, -1))

    def moments(self) -> Moments:
        return moments_of_agents(self.settings.model, self.positions())

    def add_to(self, histogram: Histogram, row: int) -> None:
        histogram.record(row, self.positions())


def stored_positions(settings: Settings, stored: "xr.Dataset") -> FloatArray:
    """A checked copy of the latest positions in a checkpoint or a result."""
    x, n = stored.get("current", stored.get("final")), settings.n
    if x is None or x.sizes.get("agent") != n or x.size != n * settings.model.dim:
        raise ValueError(
            "this result no longer holds every agent's final position; use the original result"
        )
    check_agents(settings.method.network, stored)
    return copy_positions(settings.model, "x", np.asarray(x.transpose("agent", ...)))
