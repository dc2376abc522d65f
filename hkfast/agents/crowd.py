"""The moving state of a run. It checks no arguments, warns of nothing and records nothing."""

import abc
import dataclasses
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.measure.histogram import Histogram
from hkfast.model import Model
from hkfast.support.checks import FloatArray
from hkfast.support.timeline import time_after

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, Any]

_SECONDS_PER_CALL = 0.02


class Crowd(abc.ABC):
    stepper: core.Stepper | core.Lattice

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Re-entrant, so that a signal handler can read or pickle the crowd that it interrupts.
        self.lock = threading.RLock()
        self._steps_per_call = max(1, int(_SECONDS_PER_CALL / settings.method.seconds_per_step()))

    def advance(self, steps: int, check_in: Callable[[int], object] = lambda step: None) -> None:
        """In short calls, between which Ctrl-C is heard and `check_in` is told the step."""
        for done in range(0, steps, self._steps_per_call):
            with self.lock:
                self._step(min(self._steps_per_call, steps - done))
            check_in(self.stepper.step)

    def _step(self, steps: int) -> None:
        self.stepper.advance(steps)

    def trace(self, steps: NDArray[np.int64], out: FloatArray) -> int:
        """Advances to as many of these steps as one short call can, and finds Q at each."""
        return 0

    @property
    def model(self) -> Model:
        """With the noise of the moment."""
        settings = self.settings
        if settings.schedule is None:
            return settings.model
        now = time_after(self.stepper.step, settings.dt)
        return dataclasses.replace(settings.model, sigma=float(settings.schedule.at(now)))

    @classmethod
    @abc.abstractmethod
    def starting(cls, settings: Settings, start: Start) -> Self: ...

    @classmethod
    @abc.abstractmethod
    def restored_from(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        """From a checkpoint; or from a result that has been given its `step`."""

    @abc.abstractmethod
    def for_checkpoint(self) -> Variables:
        """At the whole step `stepper.step`. The arrays are the live ones, as are those below."""

    @abc.abstractmethod
    def as_initial(self) -> Variables: ...

    @abc.abstractmethod
    def as_final(self) -> Variables: ...

    @abc.abstractmethod
    def order_parameter(self) -> float: ...

    @abc.abstractmethod
    def add_to(self, histogram: Histogram, row: int) -> None: ...

    @staticmethod
    @abc.abstractmethod
    def most_positions(settings: Settings) -> int:
        """The greatest length that `positions` can have."""

    @abc.abstractmethod
    def positions(self) -> FloatArray:
        """Each agent's position, if the method keeps them; or else every occupied position."""

    @abc.abstractmethod
    def cluster_count(self) -> int: ...
