"""A crowd's density on a grid, at a series of times."""

import math

import numpy as np

from hkfast.model import FloatArray, Model

AXES = ("x", "y", "z")

# An open domain's grid grows by whole panels of `bins` cells. Past this many, its cells double.
MAX_PANELS = 4

_AGENTS_AT_A_TIME = 2**15


def grid_points(model: Model, size: int) -> FloatArray:
    """Where a density is sampled: j L / size when periodic, and cell centres between walls."""
    offset = 0.0 if model.boundary == "periodic" else 0.5
    return (np.arange(size) + offset) * model.L / size


class Histogram:
    """Counts agents in cells. On an open domain the grid follows them, so that none is lost."""

    def __init__(self, model: Model, bins: int, records: int) -> None:
        self._model = model
        self._bins = bins
        self._counts = np.zeros((records, bins))
        self._panel_width = model.L
        self._origin = 0.0
        self._first_panel = 0

    def record(self, row: int, x: FloatArray) -> None:
        if self._model.boundary == "open":
            if row == 0:
                self._origin = math.floor(x.min() / self._model.L) * self._model.L
            self._cover(x.min() - self._origin, x.max() - self._origin)

        cells = self._counts.shape[1]
        periodic = self._model.boundary == "periodic"
        shift = 0.5 if periodic else -self._first_panel * self._bins
        for start in range(0, len(x), _AGENTS_AT_A_TIME):
            scaled = x[start : start + _AGENTS_AT_A_TIME] - self._origin
            scaled *= self._bins / self._panel_width
            scaled += shift
            counts = np.bincount(scaled.astype(np.intp), minlength=cells + 1)
            self._counts[row] += counts[:cells]
            self._counts[row, 0 if periodic else -1] += counts[cells]

    def _cover(self, least: float, greatest: float) -> None:
        while True:
            first, end = self._first_panel, self._first_panel + self._counts.shape[1] // self._bins
            wanted_first = min(first, math.floor(least / self._panel_width))
            wanted_end = max(end, math.ceil(greatest / self._panel_width))
            if wanted_end - wanted_first <= MAX_PANELS:
                self._add_panels(first - wanted_first, wanted_end - end)
                return
            self._add_panels(first % 2, end % 2)
            self._counts = self._counts[:, ::2] + self._counts[:, 1::2]
            self._first_panel //= 2
            self._panel_width *= 2

    def _add_panels(self, before: int, after: int) -> None:
        if before or after:
            self._counts = np.pad(self._counts, [(0, 0), (before * self._bins, after * self._bins)])
            self._first_panel -= before

    def finish(self, n: int) -> tuple[FloatArray, FloatArray]:
        """The grid, and the density of mass 1 on it at each time."""
        width = self._panel_width / self._bins
        self._counts /= n * width
        if self._model.boundary != "open":
            return grid_points(self._model, self._bins), self._counts
        cells = np.arange(self._counts.shape[1]) + self._first_panel * self._bins
        return self._origin + (cells + 0.5) * width, self._counts
