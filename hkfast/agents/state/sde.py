"""The agents' stochastic differential equation (SDE), integrated by the C core."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.agents.settings import Settings
from hkfast.agents.state.base import Variables
from hkfast.agents.state.particles import ParticleState, stored_positions
from hkfast.methods.base import AgentMethod
from hkfast.model import scales
from hkfast.support.checks import FloatArray, copy_finite

if TYPE_CHECKING:
    import xarray as xr

# Moving this many coordinates takes a good part of a second, so Ctrl-C may pause it part way.
_LONG_MOVE = 2**25


class SDEState(ParticleState):
    """Agents that drift toward their neighbours, and are shaken by Gaussian noise.

    The Leimkuhler-Matthews scheme averages the noise of two consecutive steps, so its state
    includes the normals that are `carried` into the next step.
    """

    def __init__(self, settings: Settings, step: int, x: FloatArray, carried: Any = None) -> None:
        super().__init__(settings, step, x)
        if carried is not None:
            carried = copy_finite("the carried noise", np.asarray(carried)).astype(np.float32)
        elif settings.carries_noise:
            carried = core.normals(settings.noise_key(), step, x.size)
        self.carried: NDArray[np.float32] | None = carried
        top_speed = scales.top_speed(settings.model, self._method.radius_range[1])
        self.stepper = core.Stepper(
            self._interaction,
            settings.model,
            settings.dt,
            settings.noise_key(),
            step,
            x,
            carried,
            _LONG_MOVE,
            top_speed,
            heun=settings.method.scheme == "heun",
        )

    @staticmethod
    def handles(settings: Settings) -> bool:
        return isinstance(settings.method, AgentMethod)

    @classmethod
    def from_stored(cls, settings: Settings, stored: "xr.Dataset") -> Self:
        x = stored_positions(settings, stored)
        return cls(settings, stored.attrs["step"], x, stored.get("carried"))

    @property
    def step(self) -> int:
        return self.stepper.step

    def _take_steps(self, steps: int) -> None:
        settings, noise_scales = self.settings, None
        if settings.schedule:
            noise_scales = settings.schedule.at(self._midpoints(steps)) * math.sqrt(settings.dt)
        if settings.radical_path is None:
            self.stepper.advance(steps, noise_scales=noise_scales)
            return
        self.stepper.advance(0)  # a move that Ctrl-C paused needs the radicals where they were
        for k in self._moving_radicals(steps):
            self.stepper.advance(
                1, noise_scales=None if noise_scales is None else noise_scales[k : k + 1]
            )

    def advance_recording_q(self, steps: NDArray[np.int64], out: FloatArray) -> int:
        is_scheduled = self.settings.schedule or self.settings.radical_path
        if is_scheduled or not isinstance(self._interaction, core.Exact):
            return 0
        # Each value of Q costs about as much as one more step.
        steps_to_go = steps[: self._steps_per_call] - self.step
        costs = steps_to_go + np.arange(1, len(steps_to_go) + 1)
        count = int(np.searchsorted(costs, self._steps_per_call))
        if count:
            self.stepper.trace(steps[:count], out)
        return count

    def positions(self) -> FloatArray:
        self.stepper.advance(0)  # finishes a move that Ctrl-C paused
        return self._x

    def _carried_variable(self) -> Variables:
        return {} if self.carried is None else {"carried": ("coordinate", self.carried)}

    def for_checkpoint(self) -> Variables:
        return super().for_checkpoint() | self._carried_variable()

    def as_final(self) -> Variables:
        # The carried noise can be drawn again from the seed, unless a wall has mirrored it.
        may_be_mirrored = self.settings.model.boundary == "reflecting"
        return super().as_final() | (self._carried_variable() if may_be_mirrored else {})
