"""What `simulate` keeps of a run."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.agents.stepper import Agents, Settings
from hkfast.feedback import warn
from hkfast.io.results import with_axis
from hkfast.machine import require_memory
from hkfast.measure.clusters import clusters_bytes, count_clusters, count_components
from hkfast.measure.histogram import AXES, MAX_PANELS, Histogram
from hkfast.model import check_choice

if TYPE_CHECKING:
    import xarray as xr

RECORDS = ("Q", "density", "positions", "clusters", "components", "final")

_COUNTS = {"clusters": count_clusters, "components": count_components}


def check_record(record: str | Iterable[str]) -> list[str]:
    names = record if isinstance(record, Iterable) and not isinstance(record, str) else [record]
    return sorted({check_choice("record", name, RECORDS) for name in names} - {"final"})


def require_room(
    settings: Settings, records: int, wanted: list[str], bins: int, copies: int
) -> None:
    """For the run, its records, and that many copies of the positions."""
    model, n = settings.model, settings.n
    finder = clusters_bytes(model, n) if _COUNTS.keys() & wanted else 0
    crowd = settings.require_memory(8 * n * model.dim * copies + finder)
    axes = min(model.dim, len(AXES))
    # A growing grid is briefly held twice.
    cells = 2 * (MAX_PANELS * bins) ** axes if model.boundary == "open" else bins**axes
    numbers = 8 + cells * ("density" in wanted) + n * model.dim * ("positions" in wanted)
    require_memory(
        crowd + 8 * numbers * records,
        f"recording {', '.join(wanted)} of {n} agents at {records} times",
        "raise `every`, or record less",
    )


class Recorder:
    def __init__(self, settings: Settings, records: int, wanted: list[str], bins: int) -> None:
        self.count = 0
        self._settings = settings
        model = settings.model
        self._histogram = Histogram(model, bins, records) if "density" in wanted else None
        shapes = {"Q": (), "clusters": (), "components": (), "positions": (settings.n, model.dim)}
        self._series: dict[str, Any] = {
            name: np.empty((records, *shape), np.int64 if name in _COUNTS else np.float64)
            for name, shape in shapes.items()
            if name in wanted
        }

    def record(self, agents: Agents) -> None:
        row, x = self.count, agents._x
        if "Q" in self._series:
            self._series["Q"][row] = agents._order_parameter()
        for name in _COUNTS.keys() & self._series:
            self._series[name][row] = _COUNTS[name](agents.model, x)
        if "positions" in self._series:
            self._series["positions"][row] = x.reshape(len(x), -1)
        if self._histogram is not None:
            self._histogram.record(row, x)
        self.count += 1

    def _series_so_far(self) -> dict[str, Any]:
        return {
            name: with_axis(("time", "agent"), values[: self.count], self._settings.model)
            if name == "positions"
            else ("time", values[: self.count])
            for name, values in self._series.items()
        }

    def state(self) -> dict[str, Any]:
        """Variables from which `restore` carries on."""
        return self._series_so_far() | (
            self._histogram.state(self.count) if self._histogram else {}
        )

    def restore(self, stored: "xr.Dataset") -> None:
        self.count = stored.sizes["time"]
        for name, values in self._series.items():
            values[: self.count] = stored[name].to_numpy().reshape(self.count, *values.shape[1:])
        if self._histogram is not None:
            self._histogram.restore(stored)
        if "clusters" in self._series and stored.attrs["version"] == "0.1.0":
            self._recount_clusters()

    def _recount_clusters(self) -> None:
        if "positions" not in self._series:
            warn(
                f"the first {self.count} counts of clusters were made by hkfast 0.1.0, which "
                "miscounted; delete the checkpoint to count them again"
            )
            return
        for row, x in enumerate(self._series["positions"][: self.count]):
            self._series["clusters"][row] = count_clusters(self._settings.model, x)

    def finish(self) -> dict[str, Any]:
        variables = self._series_so_far()
        if self._histogram is not None:
            grid, density = self._histogram.finish(self._settings.n)
            variables |= {axis: (axis, points) for axis, points in grid.items()}
            variables["density"] = (("time", *grid), density)
        return variables
