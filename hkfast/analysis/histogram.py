"""Histograms of the agents' opinions at a series of times."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast.model import Model
from hkfast.support.checks import FloatArray

if TYPE_CHECKING:
    import xarray as xr

AXES = ("x", "y", "z")

# When an open domain's grid would pass this many panels, its cells double in width instead.
MAX_PANELS = 4

DEFAULT_BINS = {1: 256, 2: 128, 3: 24}

_AGENTS_AT_A_TIME = 2**15


def first_edge(model: Model) -> float:
    """The left edge of a grid's first cell, in cell widths."""
    return -0.5 if model.boundary == "periodic" else 0.0


def grid_points(model: Model, size: int) -> FloatArray:
    """Where a density is sampled: j L / size when periodic, and cell centres between walls."""
    return (np.arange(size) + (first_edge(model) + 0.5)) * model.L / size


def rebinned(model: Model, density: FloatArray, size: int, *, sloped: bool = False) -> FloatArray:
    """Moves a histogram to a grid of another size, conserving mass, and scales it to mean 1.

    If `sloped`, the density is linear within each old cell, so that a finer grid shows no steps.
    """
    old = len(density)
    if old == size:
        return np.asarray(density / density.mean())
    edges = (np.arange(size + 1) + first_edge(model)) * old / size - first_edge(model)
    laps, cell = np.divmod(np.floor(edges).astype(np.intp), old)
    part = edges - np.floor(edges)
    for _ in range(density.ndim):
        # The mass below each edge, going round the torus as often as need be.
        below = np.cumsum(density, axis=-1) - density
        mass = below[..., cell] + part * density[..., cell]
        mass += laps * density.sum(axis=-1, keepdims=True)
        if sloped:
            mass -= part * (1 - part) / 2 * _limited_slopes(model, density)[..., cell]
        density = np.moveaxis(np.maximum(np.diff(mass), 0) * size / old, -1, 0)
    return np.asarray(density / density.mean())


def _limited_slopes(model: Model, values: FloatArray) -> FloatArray:
    """Van Leer's limited slopes along the last axis, which create no new extremum."""
    before, after = values[..., -1:], values[..., :1]
    if model.boundary != "periodic":  # extrapolate past each wall with a parabola
        ends = values[..., :3], values[..., :-4:-1]
        before, after = (np.maximum(3 * (v[..., :1] - v[..., 1:2]) + v[..., 2:], 0) for v in ends)
    rises = np.diff(values, prepend=before, append=after)
    left, right = rises[..., :-1], rises[..., 1:]
    return np.divide(2 * left * right, left + right, np.zeros(left.shape), where=left * right > 0)


class Histogram:
    """Counts the agents in grid cells at each time, over up to three axes.

    On an open domain the grid grows to follow the agents, by whole panels of `bins` cells.
    """

    def __init__(self, model: Model, bins: int, records: int) -> None:
        self._model = model
        self._bins = bins
        axes = min(model.dim, len(AXES))
        self.counts = np.zeros((records, *[bins] * axes))
        self._panel_widths = [model.L] * axes
        self._origins = [0.0] * axes
        self._first_panels = [0] * axes

    def record(self, row: int, x: FloatArray) -> None:
        columns = x.reshape(len(x), -1).T[: len(AXES)]
        if self._model.boundary == "open":
            for axis, column in enumerate(columns):
                if row == 0:
                    self._origins[axis] = math.floor(column.min() / self._model.L) * self._model.L
                origin = self._origins[axis]
                self._cover(axis, column.min() - origin, column.max() - origin)

        counts = self.counts[row].reshape(-1)
        at_a_time = max(_AGENTS_AT_A_TIME, len(counts))
        for start in range(0, len(x), at_a_time):
            cells = self._cells(0, columns[0, start : start + at_a_time])
            for axis in range(1, len(columns)):
                cells *= self.counts.shape[axis + 1]
                cells += self._cells(axis, columns[axis, start : start + at_a_time])
            counts += np.bincount(cells, minlength=len(counts))

    def record_cells(self, row: int, counts: NDArray[np.int64]) -> None:
        """Records from the counts on another grid that covers the whole domain."""
        shares = rebinned(self._model, counts.astype(float), self._bins, sloped=True)
        self.counts[row] = shares * (counts.sum() / shares.size)

    def _cells(self, axis: int, x: FloatArray) -> NDArray[np.intp]:
        size, periodic = self.counts.shape[axis + 1], self._model.boundary == "periodic"
        scaled = (x - self._origins[axis] if self._origins[axis] else x) * (
            self._bins / self._panel_widths[axis]
        )
        scaled += 0.5 if periodic else -self._first_panels[axis] * self._bins
        cells = scaled.astype(np.intp)
        cells[cells == size] = 0 if periodic else size - 1
        return cells

    def _cover(self, axis: int, least: float, greatest: float) -> None:
        """Grows an axis of the grid to cover this range, doubling the cell width if need be."""
        while True:
            first, width = self._first_panels[axis], self._panel_widths[axis]
            end = first + self.counts.shape[axis + 1] // self._bins
            wanted_first = min(first, math.floor(least / width))
            wanted_end = max(end, math.ceil(greatest / width))
            if wanted_end - wanted_first <= MAX_PANELS:
                self._add_panels(axis, first - wanted_first, wanted_end - end)
                return
            self._add_panels(axis, first % 2, end % 2)
            pairs = np.arange(0, self.counts.shape[axis + 1], 2)
            self.counts = np.add.reduceat(self.counts, pairs, axis + 1)
            self._first_panels[axis] //= 2
            self._panel_widths[axis] *= 2

    def _add_panels(self, axis: int, before: int, after: int) -> None:
        if before or after:
            padding = [(0, 0)] * self.counts.ndim
            padding[axis + 1] = (before * self._bins, after * self._bins)
            self.counts = np.pad(self.counts, padding)
            self._first_panels[axis] -= before

    def state(self, records: int) -> dict[str, Any]:
        """The variables that `restore` needs."""
        return {
            "counts": (("time", *AXES[: len(self._origins)]), self.counts[:records]),
            "panel_width": ("grid_axis", self._panel_widths),
            "origin": ("grid_axis", self._origins),
            "first_panel": ("grid_axis", self._first_panels),
        }

    def restore(self, stored: "xr.Dataset") -> None:
        counts = stored["counts"].to_numpy()
        self.counts = np.zeros((len(self.counts), *counts.shape[1:]))
        self.counts[: len(counts)] = counts
        self._panel_widths, self._origins, self._first_panels = (
            stored[name].to_numpy().tolist() for name in ("panel_width", "origin", "first_panel")
        )

    def restore_growing(self, density: "xr.DataArray", n: int) -> None:
        """Restores from a finished density on an open domain. Record the initial state first."""
        L, axes = self._model.L, AXES[: len(self._origins)]
        counts = density.transpose("time", *axes).to_numpy() * n
        for axis, name in enumerate(axes):
            points = density[name].to_numpy()
            panel = L * 2 ** round(math.log2((points[1] - points[0]) * self._bins / L))
            edge = points[0] - panel / self._bins / 2
            self._panel_widths[axis] = panel
            self._first_panels[axis] = round((edge - self._origins[axis]) / panel)
            counts *= panel / self._bins
        self.counts = np.zeros((len(self.counts), *counts.shape[1:]))
        self.counts[: len(counts)] = np.rint(counts)

    def finish(self, n: int) -> tuple[dict[str, FloatArray], FloatArray]:
        """Returns the cell centres along each axis, and the density, with mass 1, at each time."""
        grids = {}
        self.counts /= n
        for axis, size in enumerate(self.counts.shape[1:]):
            width = self._panel_widths[axis] / self._bins
            self.counts /= width
            if self._model.boundary == "open":
                cells = np.arange(size) + self._first_panels[axis] * self._bins
                grids[AXES[axis]] = self._origins[axis] + (cells + 0.5) * width
            else:
                grids[AXES[axis]] = grid_points(self._model, size)
        return grids, self.counts
