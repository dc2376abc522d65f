"""The interface between an update rule and everything that runs, records or stores it."""

import abc
import dataclasses
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings
from hkfast.analysis.clusters.members import ClusterAssignment
from hkfast.analysis.histogram import Histogram
from hkfast.analysis.moments import Moments
from hkfast.model import Model
from hkfast.support.checks import FloatArray
from hkfast.support.timeline import time_after

if TYPE_CHECKING:
    import xarray as xr

# Each variable's dimensions and values, as xarray.Dataset takes them.
Variables = dict[str, Any]

_SECONDS_PER_CALL = 0.02


class SimulationState(abc.ABC):
    """The agents at one step. It can advance, measure and store itself.

    It does not check arguments, issue warnings or keep records; its callers do.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Re-entrant, so that a signal handler can read or pickle the state that it interrupts.
        self.lock = threading.RLock()
        self._steps_per_call = max(1, int(_SECONDS_PER_CALL / settings.method.seconds_per_step()))

    @staticmethod
    @abc.abstractmethod
    def handles(settings: Settings) -> bool:
        """Whether this class implements the model and the method in these settings."""

    @classmethod
    @abc.abstractmethod
    def initial(cls, settings: Settings, condition: InitialCondition) -> Self:
        """The state at step 0."""

    @classmethod
    @abc.abstractmethod
    def from_stored(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        """The state in a checkpoint, or in a result that has been given the attribute `step`."""

    @property
    @abc.abstractmethod
    def step(self) -> int:
        """The number of steps taken so far."""

    @abc.abstractmethod
    def _take_steps(self, steps: int) -> None:
        """Applies the update rule this many times."""

    def advance(self, steps: int, poll: Callable[[int], object] = lambda step: None) -> None:
        """Takes the steps in short batches. Between batches, Ctrl-C works and `poll` is called."""
        for done in range(0, steps, self._steps_per_call):
            with self.lock:
                self._take_steps(min(self._steps_per_call, steps - done))
            poll(self.step)

    def advance_recording_q(self, steps: NDArray[np.int64], out: FloatArray) -> int:
        """An optional shortcut that records Q at several of these steps in one compiled call.

        It returns the number of values that it wrote to `out`, which may be 0.
        """
        return 0

    @property
    def model(self) -> Model:
        """The model at the current time, since a schedule may change its noise."""
        settings = self.settings
        if settings.schedule is None:
            return settings.model
        now = time_after(self.step, settings.dt)
        return dataclasses.replace(settings.model, sigma=float(settings.schedule.at(now)))

    @abc.abstractmethod
    def for_checkpoint(self) -> Variables:
        """All that `from_stored` needs. Like the next two methods, it does not copy its arrays."""

    @abc.abstractmethod
    def as_initial(self) -> Variables:
        """The state, named as a result names its initial condition."""

    @abc.abstractmethod
    def as_final(self) -> Variables:
        """The state, named as a result names its final state."""

    @abc.abstractmethod
    def order_parameter(self) -> float: ...

    @abc.abstractmethod
    def cluster_count(self) -> int: ...

    @abc.abstractmethod
    def clusters(self) -> ClusterAssignment: ...

    @abc.abstractmethod
    def moments(self) -> Moments: ...

    @abc.abstractmethod
    def add_to(self, histogram: Histogram, row: int) -> None:
        """Records the density in that row of the histogram."""

    @abc.abstractmethod
    def positions(self) -> FloatArray:
        """Each agent's position, if the method keeps them; or else every occupied position."""

    @staticmethod
    @abc.abstractmethod
    def most_positions(settings: Settings) -> int:
        """The greatest length that `positions` can have."""
