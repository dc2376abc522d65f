"""A crowd as each agent's position."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.agents.crowd import Crowd, Variables
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.io.results import with_axis
from hkfast.measure.clusters import count_clusters
from hkfast.measure.histogram import Histogram
from hkfast.methods.method import AgentMethod
from hkfast.model import scales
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
    stepper: core.Stepper

    def __init__(self, settings: Settings, state: State) -> None:
        """Takes the state's arrays as its own."""
        super().__init__(settings)
        method = dataclasses.replace(cast(AgentMethod, settings.method), radii=settings.radii)
        self._state, self._interaction = state, method.interaction()
        top_speed = scales.top_speed(settings.model, method.radius_range[1])
        self.stepper = core.Stepper(
            self._interaction,
            settings.model,
            settings.dt,
            settings.noise_key(),
            *state,
            _LONG_MOVE,
            top_speed,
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
    def restored_from(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        step = stored.attrs["step"]
        carried: Any = stored.get("carried")
        x = stored.get("current", stored.get("final"))
        if (
            x is None
            or x.sizes.get("agent") != settings.n
            or x.size != settings.n * settings.model.dim
        ):
            raise ValueError("this result no longer holds every agent's final position")
        if settings.carries_noise and carried is None:
            carried = core.normals(settings.noise_key(), step, x.size)
        return cls.restored(settings, step, x.transpose("agent", ...), carried)

    def _step(self, steps: int) -> None:
        settings, kicks = self.settings, None
        if settings.schedule:
            middles = (self.stepper.step + np.arange(steps) + 0.5) * settings.dt
            kicks = settings.schedule.at(middles) * math.sqrt(settings.dt)
        self.stepper.advance(steps, kicks=kicks)

    def trace(self, steps: NDArray[np.int64], out: FloatArray) -> int:
        if self.settings.schedule or not isinstance(self._interaction, core.Exact):
            return 0
        # Finding Q costs about a step.
        costs = steps[: self._steps_per_call] - self.stepper.step
        count = int(np.searchsorted(costs + np.arange(1, len(costs) + 1), self._steps_per_call))
        if count:
            self.stepper.trace(steps[:count], out)
        return count

    def state(self) -> State:
        """At a whole step. The arrays are the live ones."""
        self.stepper.advance(0)
        return self._state._replace(step=self.stepper.step)

    def _named(self, name: str) -> Variables:
        return {name: with_axis(("agent",), self.state().x, self.settings.model)}

    def _carried(self) -> Variables:
        carried = self._state.carried
        return {} if carried is None else {"carried": ("coordinate", carried)}

    def for_checkpoint(self) -> Variables:
        return self._named("current") | self._carried()

    def as_initial(self) -> Variables:
        return self._named("initial")

    def as_final(self) -> Variables:
        # Elsewhere the carried noise follows from the seed, but a wall may have mirrored it.
        mirrored = self.settings.model.boundary == "reflecting"
        return self._named("final") | (self._carried() if mirrored else {})

    def order_parameter(self) -> float:
        return self._interaction.order_parameter(self._state.x)

    def add_to(self, histogram: Histogram, row: int) -> None:
        histogram.record(row, self.state().x)

    @staticmethod
    def most_positions(settings: Settings) -> int:
        return settings.n

    def positions(self) -> FloatArray:
        return self.state().x

    def cluster_count(self) -> int:
        return count_clusters(self.model, self.positions())
