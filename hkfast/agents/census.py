"""A crowd as the number of agents on each node of a lattice."""

import math
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from hkfast._native import core
from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.measure.clusters import count_clusters_on_grid
from hkfast.measure.histogram import Histogram, grid_points
from hkfast.methods.lattice import Counts, Lattice
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr

_NODE_AXES = ("node", "node_y")


class Census(Crowd):
    stepper: core.Lattice

    def __init__(self, settings: Settings, step: int, counts: Counts) -> None:
        """Takes the counts as its own."""
        super().__init__(settings)
        self._lattice, self._counts = cast(Lattice, settings.method), counts
        self._nodes = grid_points(settings.model, len(counts))
        self.stepper = self._lattice.stepper(settings.noise_key(), step, counts)

    @classmethod
    def starting(cls, settings: Settings, start: Start) -> Self:
        settings.require_memory(24 * settings.n * settings.model.dim * start.is_array)
        return cls(settings, 0, start.counts(settings, cast(Lattice, settings.method)))

    @classmethod
    def restored_from(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        counts = stored["node_counts"] if "node_counts" in stored else stored.get("counts")
        return cls(
            settings, stored.attrs["step"], cast(Lattice, settings.method).copy_counts(counts)
        )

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
