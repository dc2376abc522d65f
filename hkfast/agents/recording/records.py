"""The quantities that `simulate` can record. Each is one entry of `RECORDS`."""

import dataclasses
import functools
import math
import reprlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.settings import Settings
from hkfast.agents.state import state_class
from hkfast.agents.state.base import SimulationState, Variables
from hkfast.analysis.clusters.find import clusters_bytes, count_clusters_in_each, count_components
from hkfast.analysis.geometry import wrapped
from hkfast.analysis.histogram import AXES, MAX_PANELS, Histogram, grid_points
from hkfast.analysis.moments import BYTES_PER_AGENT
from hkfast.methods.base import AgentMethod
from hkfast.model.validation import shape_of_positions
from hkfast.networks.links import active_share, count_active_components
from hkfast.support.checks import FloatArray, masked_as_nan
from hkfast.support.timeline import time_after

if TYPE_CHECKING:
    import xarray as xr

    from hkfast.agents.recording.plan import Recording

_AGENTS_COUNTED_TOGETHER = 2**13


class Record(Protocol):
    """One recorded quantity: how to measure it, hold it, and store it in a file."""

    numbers: int  # kept in memory at each time
    work_bytes: int

    @property
    def values(self) -> FloatArray:
        """The array of records, with time first. It is not a copy."""

    def allocate(self, times: int) -> None: ...
    def add(self, row: int, state: SimulationState) -> None: ...
    def state(self, rows: int) -> Variables:
        """The first `rows` records, as a checkpoint stores them."""

    def finish(self, rows: int) -> Variables:
        """The first `rows` records, as a result stores them."""

    def restore(self, stored: "xr.Dataset") -> None:
        """Reads the records of a checkpoint or a result."""


@dataclasses.dataclass
class _Series:
    """A record of one number at each time, or of an array with these `dims`."""

    name: str
    recording: "Recording"
    measure: Callable[[SimulationState], Any]
    dtype: type = np.float64
    dims: Callable[[Settings], dict[str, int]] = lambda settings: {}
    work: Callable[[Settings], int] = lambda settings: 0

    def __post_init__(self) -> None:
        settings = self.recording.settings
        self._sizes, self.work_bytes = self.dims(settings), self.work(settings)
        self.numbers = 1 if self.recording.store else math.prod(self._sizes.values())

    def allocate(self, times: int) -> None:
        self.values: FloatArray = self.recording.new_array(
            self.name, times, self._sizes, self.dtype
        )

    def add(self, row: int, state: SimulationState) -> None:
        self.values[row] = self.measure(state)

    def state(self, rows: int) -> Variables:
        return {self.name: (("time", *self._sizes), self.values[:rows])}

    finish = state

    def restore(self, stored: "xr.Dataset") -> None:
        if isinstance(self.values, np.ndarray):  # a store already has them
            self.values[: stored.sizes["time"]] = stored[self.name].transpose("time", ...)


def series(
    measure: Callable[[SimulationState], Any], **form: Any
) -> Callable[[str, "Recording"], Record]:
    """Makes an entry of `RECORDS` from a function of the state."""
    return functools.partial(_Series, measure=measure, **form)


def _axis(settings: Settings) -> dict[str, int]:
    return {"axis": settings.model.dim} if settings.model.dim > 1 else {}


def _moment_bytes(settings: Settings) -> int:
    return BYTES_PER_AGENT * state_class(settings).most_positions(settings)


def _count_bytes(settings: Settings) -> int:
    return clusters_bytes(settings.model, state_class(settings).most_positions(settings))


class _Clusters(_Series):
    """The number of clusters.

    Above one dimension, counting costs about the same for ten agents as for thousands, so the
    frames of a small run are collected and counted together.
    """

    def __init__(self, name: str, recording: "Recording") -> None:
        super().__init__(
            name, recording, lambda state: state.cluster_count(), np.int64, work=_count_bytes
        )
        settings = recording.settings
        self._model = settings.model
        can_wait = isinstance(settings.method, AgentMethod) and not (
            self._model.dim == 1
            or self._model.boundary == "open"
            or settings.schedule
            or recording.until
        )
        self._at_a_time = _AGENTS_COUNTED_TOGETHER // settings.n if can_wait else 1
        self._waiting: dict[int, FloatArray] = {}

    def add(self, row: int, state: SimulationState) -> None:
        if self._at_a_time <= 1:
            super().add(row, state)
            return
        self._waiting[row] = state.positions().copy()
        if len(self._waiting) >= self._at_a_time:
            self._count()

    def _count(self) -> None:
        if self._waiting:
            frames = np.array(list(self._waiting.values()))
            self.values[list(self._waiting)] = count_clusters_in_each(self._model, frames)
            self._waiting.clear()

    def state(self, rows: int) -> Variables:
        self._count()
        return super().state(rows)

    finish = state


def _radical_positions(state: SimulationState) -> FloatArray:
    """Where the schedule has put each radical."""
    settings, path = state.settings, state.settings.radical_path
    assert path is not None
    at = wrapped(settings.model, path.at(time_after(state.step, settings.dt)))
    return at.reshape(shape_of_positions(settings.model, len(at)))


def _radical_dims(settings: Settings) -> dict[str, int]:
    assert settings.radical_path is not None
    return {"radical": settings.radical_path.values.shape[1], **_axis(settings)}


radical_positions = series(_radical_positions, dims=_radical_dims)


def observed_value(
    name: str, function: Callable[[FloatArray], ArrayLike], x: FloatArray
) -> FloatArray:
    """Calls one of the functions in `observe` on a copy of the positions, and checks its value."""
    value = masked_as_nan(returned := function(x.copy()))
    if value.dtype.kind not in "biuf":
        raise TypeError(f"observe[{name!r}] must return real numbers, got {reprlib.repr(returned)}")
    return value


class Observed(_Series):
    """A record of what a function in `observe` returns. Its first value fixes its shape."""

    def __init__(self, name: str, recording: "Recording") -> None:
        function = recording.observers[name]
        super().__init__(
            name,
            recording,
            lambda state: observed_value(name, function, state.positions()),
            work=lambda settings: settings.method.state_bytes,
        )

    def _reshape(self, shape: tuple[int, ...]) -> None:
        self._sizes = {f"{self.name}_{axis}": size for axis, size in enumerate(shape)}
        self.allocate(self.values.shape[0])

    def add(self, row: int, state: SimulationState) -> None:
        value = self.measure(state)
        if row == 0:
            self._reshape(value.shape)
        if value.shape != self.values.shape[1:]:
            raise ValueError(
                f"observe[{self.name!r}] must return the same shape at every time, but gave "
                f"{self.values.shape[1:]} and then {value.shape}; pad the array to a fixed "
                "length, or return a summary such as its length"
            )
        self.values[row] = value

    def restore(self, stored: "xr.Dataset") -> None:
        self._reshape(stored[self.name].shape[1:])
        super().restore(stored)


class _Density:
    """A histogram of the opinions at each time."""

    work_bytes = 0

    def __init__(self, name: str, recording: "Recording") -> None:
        self._settings, self._bins = recording.settings, recording.bins
        model = self._settings.model
        axes = min(model.dim, len(AXES))
        # On an open domain the grid may grow, and is then briefly held twice.
        grows = model.boundary == "open"
        self.numbers = int(2 * (MAX_PANELS * self._bins) ** axes if grows else self._bins**axes)
        self._finished_rows: FloatArray | None = None

    @property
    def values(self) -> FloatArray:
        return self._histogram.counts

    def allocate(self, times: int) -> None:
        self._histogram = Histogram(self._settings.model, self._bins, times)

    def add(self, row: int, state: SimulationState) -> None:
        state.add_to(self._histogram, row)

    def state(self, rows: int) -> Variables:
        return self._histogram.state(rows)

    def restore(self, stored: "xr.Dataset") -> None:
        if "density" not in stored:
            self._histogram.restore(stored)
        elif any(
            stored.sizes[axis] % self._bins for axis in stored["density"].dims if axis != "time"
        ):
            raise ValueError("this result holds only part of its density; extend the whole result")
        elif self._settings.model.boundary == "open":
            self._histogram.restore_growing(stored["density"], self._settings.n)
        else:  # a lattice's histogram is fractional, and cannot be recovered exactly
            self._finished_rows = (
                stored["density"].transpose("time", *AXES, missing_dims="ignore").to_numpy()
            )

    def finish(self, rows: int) -> Variables:
        grid, density = self._histogram.finish(self._settings.n)
        if self._finished_rows is not None:
            density[: len(self._finished_rows)] = self._finished_rows
        axes = {axis: (axis, points) for axis, points in grid.items()}
        return axes | {"density": (("time", *grid), density[:rows])}


class _StoredDensity(_Series):
    """A histogram on a fixed grid, which goes to the store one record at a time."""

    def __init__(self, name: str, recording: "Recording") -> None:
        model, bins = recording.settings.model, recording.bins
        sizes = dict.fromkeys(AXES[: model.dim], bins)
        self._axes = {axis: (axis, grid_points(model, bins)) for axis in sizes}
        super().__init__(
            name,
            recording,
            lambda state: density_of(state, bins),
            dims=lambda settings: sizes,
            work=lambda settings: 16 * bins ** len(sizes),
        )

    def state(self, rows: int) -> Variables:
        return self._axes | super().state(rows)

    finish = state


def density_of(state: SimulationState, bins: int) -> FloatArray:
    state.add_to(histogram := Histogram(state.settings.model, bins, 1), 0)
    return np.asarray(histogram.finish(state.settings.n)[1][0])


def _density(name: str, recording: "Recording") -> Record:
    # On an open domain, a new record may change the grid of all the earlier ones.
    is_stored = recording.store and recording.settings.model.boundary != "open"
    return (_StoredDensity if is_stored else _Density)(name, recording)


def _count_components(state: SimulationState) -> int:
    if (network := state.settings.method.network) is None:
        return count_components(state.model, state.positions())
    return count_active_components(state.model, network, state.positions())


def _share_of_active_links(state: SimulationState) -> float:
    network = state.settings.method.network
    assert network is not None, "Recording.checked refuses this record without a network"
    return active_share(state.model, network, state.positions())


RECORDS: dict[str, Callable[[str, "Recording"], Record]] = {
    "Q": series(lambda state: state.order_parameter()),
    "density": _density,
    "positions": series(lambda state: state.positions(), dims=lambda s: {"agent": s.n, **_axis(s)}),
    "clusters": _Clusters,
    "components": series(_count_components, dtype=np.int64, work=_count_bytes),
    "active_links": series(_share_of_active_links),
    "mean": series(lambda state: state.moments().mean.squeeze(), dims=_axis, work=_moment_bytes),
    "variance": series(lambda state: state.moments().variance, work=_moment_bytes),
    "largest": series(lambda state: state.clusters().shares.max(initial=0), work=_count_bytes),
}

# Programs and files from before these were records may use their names for other things.
LATER_RECORDS = frozenset({"mean", "variance", "largest"})
