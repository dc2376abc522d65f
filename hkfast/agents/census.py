"""A crowd as the number of agents on each node of a lattice."""

import math
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from hkfast._native import core
from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.measure.histogram import Histogram, grid_points
from hkfast.methods.lattice import Counts, Lattice
from hkfast.model.scales import nearest_plain
from hkfast.model.states import copy_positions
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr

_NODE_AXES = ("node", "node_y")

# A sample gives this many agents to the lightest cluster that could hold together, within bounds.
_AGENTS_IN_LIGHTEST = 100
_SMALLEST_SAMPLE, _LARGEST_SAMPLE = 10**4, 10**6

# Their multiples fill a square evenly (Roberts's sequence).
_SPREADING_STEPS = np.array([0.7548776662466927, 0.5698402909980532])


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
    def sample_size(settings: Settings) -> int:
        model = nearest_plain(settings.model, settings.n)
        lightest_share = 2 * (model.sigma / model.R) ** 2
        wanted = _AGENTS_IN_LIGHTEST / max(lightest_share, _AGENTS_IN_LIGHTEST / _LARGEST_SAMPLE)
        return min(settings.n, max(math.ceil(wanted), _SMALLEST_SAMPLE))

    def sample(self) -> FloatArray:
        """Evenly thinned, and spread over their cells, since a tie would pass for a cluster."""
        size, settings = self.sample_size(self.settings), self.settings
        ranks = np.arange(size)
        chosen = np.searchsorted(np.cumsum(self._counts), (ranks + 0.5) * (settings.n / size))
        x = self._nodes[np.column_stack(np.unravel_index(chosen, self._counts.shape))]
        x += (ranks[:, None] * _SPREADING_STEPS[: x.shape[1]] % 1 - 0.5) * self._lattice.spacing
        if settings.model.boundary == "reflecting":
            return np.asarray(np.clip(x, 0, settings.model.L))
        return copy_positions(settings.model, "x", x)

    def places(self) -> FloatArray:
        return np.asarray(self._nodes[np.argwhere(self._counts)])
