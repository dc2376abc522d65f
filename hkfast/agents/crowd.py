"""The moving state of a run. It checks no arguments, warns of nothing and records nothing."""

import abc
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from hkfast._native import core
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.measure.histogram import Histogram
from hkfast.support.checks import FloatArray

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
                self.stepper.advance(min(self._steps_per_call, steps - done))
            check_in(self.stepper.step)

    @classmethod
    @abc.abstractmethod
    def starting(cls, settings: Settings, start: Start) -> Self: ...

    @classmethod
    @abc.abstractmethod
    def from_checkpoint(cls, settings: Settings, stored: "xr.Dataset") -> Self: ...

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
    def sample_size(settings: Settings) -> int: ...

    @abc.abstractmethod
    def sample(self) -> FloatArray:
        """Positions that have the crowd's clusters: everyone's, if they are kept."""

    @abc.abstractmethod
    def places(self) -> FloatArray:
        """Every position that some agent holds."""
