"""The state of the lattice method: the number of agents on each node."""

import math
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings
from hkfast.agents.state.base import SimulationState, Variables
from hkfast.analysis.clusters.find import count_clusters_on_grid
from hkfast.analysis.clusters.members import ClusterAssignment, describe_peaks
from hkfast.analysis.histogram import Histogram, grid_points
from hkfast.analysis.moments import Moments, moments_on_grid
from hkfast.methods.lattice import Counts, Lattice
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr

_NODE_AXES = ("node", "node_y")


class LatticeState(SimulationState):
    """Counts of agents, which the C core advances in place. It takes ownership of `counts`."""

    def __init__(self, settings: Settings, step: int, counts: Counts) -> None:
        super().__init__(settings)
        self._lattice, self._counts = cast(Lattice, settings.method), counts
        self._nodes = grid_points(settings.model, len(counts))
        self.stepper = self._lattice.stepper(settings.noise_key(), step, counts)

    @staticmethod
    def handles(settings: Settings) -> bool:
        return isinstance(settings.method, Lattice)

    @classmethod
    def initial(cls, settings: Settings, condition: InitialCondition) -> Self:
        settings.require_memory(24 * settings.n * settings.model.dim * condition.is_array)
        return cls(settings, 0, condition.counts(settings, cast(Lattice, settings.method)))

    @classmethod
    def from_stored(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        counts = stored["node_counts"] if "node_counts" in stored else stored.get("counts")
        return cls(
            settings, stored.attrs["step"], cast(Lattice, settings.method).copy_counts(counts)
        )

    @property
    def step(self) -> int:
        return self.stepper.step

    def _take_steps(self, steps: int) -> None:
        self.stepper.advance(steps)

    def _named(self, name: str) -> Variables:
        axes = _NODE_AXES[: self._counts.ndim]
        return {name: (axes, self._counts)} | {axis: (axis, self._nodes) for axis in axes}

    def for_checkpoint(self) -> Variables:
        return self._named("node_counts")

    def as_initial(self) -> Variables:
        return self._named("initial_counts")

    def as_final(self) -> Variables:
        return self._named("counts")

    def order_parameter(self) -> float:
        return min(self.stepper.pairs() / self.settings.n**2, 1)

    def add_to(self, histogram: Histogram, row: int) -> None:
        histogram.record_cells(row, self._counts)

    @staticmethod
    def most_positions(settings: Settings) -> int:
        return min(settings.n, math.prod(cast(Lattice, settings.method).shape))

    def positions(self) -> FloatArray:
        return np.asarray(self._nodes[np.argwhere(self._counts)])

    def cluster_count(self) -> int:
        return count_clusters_on_grid(self.model, self._counts)

    def clusters(self) -> ClusterAssignment:
        counts, spacing = self._counts[self._counts > 0], self.model.L / len(self._nodes)
        return describe_peaks(self.model, self.positions(), counts.astype(np.intp), spacing)

    def moments(self) -> Moments:
        return moments_on_grid(self.settings.model, self._counts)
