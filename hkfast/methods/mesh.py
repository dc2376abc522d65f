"""The particle-mesh method, whose cost is linear in the number of agents.

The agents are deposited on a grid by cloud-in-cell weights. The grid is convolved with the force by
FFT, and the result is interpolated back to the agents.
"""

import dataclasses
import math
from typing import Self

from hkfast._native import core
from hkfast.methods.base import AGENTS_PER_THREAD, AgentMethod
from hkfast.methods.mesh_grids import (
    FourierGrid,
    RunningSumGrid,
    can_use_running_sums,
    radius_in_cells,
)
from hkfast.model import Model, kernel_of, scales
from hkfast.model.piecewise import NODES_PER_FEATURE
from hkfast.support.checks import check_count
from hkfast.support.machine import require_memory

# With fewer cells across R, the blurred edge of the neighbourhood would reach an agent's own cell.
_MIN_RESOLUTION = 6

# Within one cell, the force may depart from a straight line by this fraction.
_TOLERATED_NONLINEARITY = 0.2

_MOST_AGENTS_IN_RADICALS = 1e10

# A cell and an offset within it share 52 bits.
_MOST_CELLS = 2**24


class Mesh(AgentMethod):
    """Chooses the grid's resolution, and checks that it suits the model."""

    name, min_speedup_to_suggest = "mesh", 3
    same_bits_on_any_machine = False  # FFTW's rounding depends on the CPU
    resolution: int

    def checked(self) -> Self:
        model = super().checked().model
        if model.boundary == "open" or model.dim > 3:
            raise ValueError(
                "method='mesh' needs a periodic or reflecting domain of up to 3 dimensions; got "
                f"boundary={model.boundary!r} with dim = {model.dim}"
            )
        heaviest = self.n * float(model.radicals.mass.sum()) if model.radicals else 0
        if model.normalization == "local" and heaviest > _MOST_AGENTS_IN_RADICALS:
            raise ValueError(
                f"the radicals weigh as much as {heaviest:.2g} agents, too much for the mesh to "
                "normalize locally without large rounding errors; use method='exact' or 'lattice'"
            )
        # In 2-D, fewer agents get a coarser grid, since their own fluctuations are larger.
        default = (256, round(min(max(0.4 * self.n ** (1 / 3), 16), 40)), 8)[model.dim - 1]
        default = min(max(default, _resolution_needed(model)), _MOST_CELLS)
        given = default if self.resolution is None else self.resolution
        resolution = check_count("resolution", given, at_least=_MIN_RESOLUTION, at_most=_MOST_CELLS)
        _fewest_cells(model, resolution)
        return dataclasses.replace(self, resolution=resolution)

    def accuracy_warning(self) -> str | None:
        model, force = self.model, kernel_of(self.model).force
        needed = _resolution_needed(model)
        # The mesh makes the force linear within a cell. For a cluster narrower than a cell, that is
        # right only if the true force is nearly linear there too.
        width, cell = model.sigma * scales.width_per_sigma(model) / model.R, 1 / self.resolution
        if 0 < width < cell and abs(
            force(cell) * width / cell - force(width)
        ) > _TOLERATED_NONLINEARITY * abs(force(width)):
            needed = max(needed, math.ceil(1 / width))
        if self.resolution >= needed:
            return None
        return (
            f"{self.resolution} cells across R are too few for kernel = {model.kernel}; use "
            f"resolution={needed} or more"
        )

    def _threads(self) -> int:
        return self.threads_for(self.n // AGENTS_PER_THREAD)

    def require_memory(self, besides: int) -> int:
        grids = 12 + 3 * self.model.dim + 2 * self._threads()
        size = int(8 * grids * _shape(self.model, self.resolution)[1] ** self.model.dim)
        if size > besides:
            require_memory(size + besides, "the mesh", "lower `resolution`, or use method='exact'")
        require_memory(size + besides, f"n = {self.n} agents", "use fewer")
        return size + besides

    def seconds_per_step(self) -> float:
        dim = self.model.dim
        nodes = math.pow(_fewest_cells(self.model, self.resolution), dim)
        if can_use_running_sums(self.model, self.n, math.ceil(nodes)):
            windows = len(kernel_of(self.model).drops) * (1 + (self.model.normalization == "local"))
            return 1e-9 * (1000 + 7 * self.n + (4 + 4 * windows) * nodes)
        return 1e-9 * (20_000 + 7 * dim**2 * self.n + 15 * dim * nodes)

    def interaction(self) -> core.Mesh:
        cells, side = _shape(self.model, self.resolution)
        kind = RunningSumGrid if can_use_running_sums(self.model, self.n, cells) else FourierGrid
        grid = kind(self.model, self.n, cells, side)
        return core.Mesh(self.model, self.n, self._threads(), grid)


def _resolution_needed(model: Model) -> int:
    """The fewest cells across R that resolve the kernel's features."""
    return math.ceil(NODES_PER_FEATURE / scales.relative_feature_length(model))


def _fewest_cells(model: Model, resolution: int) -> int:
    wanted = math.ceil(resolution * max(model.L / model.R, 1) * (1 - 1e-12))
    if wanted > _MOST_CELLS:
        raise ValueError(
            f"a mesh for R = {model.R:g} would be {wanted:.3g} cells across; lower `resolution`, "
            "or use method='exact'"
        )
    return wanted


def _shape(model: Model, resolution: int) -> tuple[int, int]:
    """The cells across the domain, and the nodes along one side of the transform."""
    from scipy.fft import next_fast_len

    wanted = _fewest_cells(model, resolution)
    if model.boundary == "periodic":
        cells = 2 * next_fast_len(math.ceil(wanted / 2), real=True)
        return cells, cells
    # Zero padding keeps the periodic convolution from reaching through a wall.
    padded = wanted + 1 + math.ceil(radius_in_cells(model, wanted)) + 2
    return wanted, 2 * next_fast_len(math.ceil(padded / 2), real=True)
