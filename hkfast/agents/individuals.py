"""A crowd as each agent's position."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.io.results import with_axis
from hkfast.measure.histogram import Histogram
from hkfast.methods.method import AgentMethod
from hkfast.model.states import copy_positions
from hkfast.support.checks import FloatArray, copy_finite

if TYPE_CHECKING:
    import xarray as xr

# Moving this many coordinates takes a good part of a second.
_LONG_MOVE = 2**25


class State(NamedTuple):
    step: int
    x: FloatArray
    carried: NDArray[np.float32] | None  # Leimkuhler-Matthews: the normals of this step


class Individuals(Crowd):
    def __init__(self, settings: Settings, state: State) -> None:
        """Takes the state's arrays as its own."""
        super().__init__(settings)
        self._state, self._interaction = state, cast(AgentMethod, settings.method).interaction()
        self.stepper = core.Stepper(
            self._interaction, settings.model, settings.dt, settings.noise_key(), *state, _LONG_MOVE
        )

    @classmethod
    def starting(cls, settings: Settings, start: Start) -> Self:
        settings.require_memory()
        x = start.positions(settings)
        carried = core.normals(settings.noise_key(), 0, x.size) if settings.carries_noise else None
        return cls(settings, State(0, x, carried))

    @classmethod
    def restored(cls, settings: Settings, step: int, x: Any, carried: Any) -> Self:
        """From a stored state, which is checked and copied."""
        if carried is not None:
            carried = copy_finite("the carried noise", np.asarray(carried)).astype(np.float32)
        return cls(
            settings, State(step, copy_positions(settings.model, "x", np.asarray(x)), carried)
        )

    @classmethod
    def from_checkpoint(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        return cls.restored(
            settings, stored.attrs["step"], stored["current"], stored.get("carried")
        )

    def state(self) -> State:
        """At a whole step. The arrays are the live ones."""
        self.stepper.advance(0)
        return self._state._replace(step=self.stepper.step)

    def _named(self, name: str) -> Variables:
        return {name: with_axis(("agent",), self.state().x, self.settings.model)}

    def for_checkpoint(self) -> Variables:
        carried = self._state.carried
        return self._named("current") | (
            {} if carried is None else {"carried": ("coordinate", carried)}
        )

    def as_initial(self) -> Variables:
        return self._named("initial")

    def as_final(self) -> Variables:
        return self._named("final")

    def order_parameter(self) -> float:
        return self._interaction.order_parameter(self._state.x)

    def add_to(self, histogram: Histogram, row: int) -> None:
        histogram.record(row, self.state().x)

    @staticmethod
    def sample_size(settings: Settings) -> int:
        return settings.n

    def sample(self) -> FloatArray:
        return self.state().x

    places = sample
