"""The moving state of a run. It checks no arguments, warns of nothing and records nothing."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast._native import core
from hkfast.agents.seeds import random_start
from hkfast.agents.settings import Settings
from hkfast.model.states import copy_positions, shape_of_positions
from hkfast.support.checks import FloatArray, as_real_array, copy_finite

_SECONDS_PER_CALL = 0.02

# Moving this many coordinates takes a good part of a second.
_LONG_MOVE = 2**25


class State(NamedTuple):
    step: int
    x: FloatArray
    carried: NDArray[np.float32] | None  # Leimkuhler-Matthews: the normals of this step


class Crowd:
    def __init__(self, settings: Settings, state: State) -> None:
        """Takes the state's arrays as its own."""
        self.settings, self._state = settings, state
        # Re-entrant, so that a signal handler can read or pickle the crowd that it interrupts.
        self.lock = threading.RLock()
        self._interaction = settings.method.interaction()
        self._steps_per_call = max(1, int(_SECONDS_PER_CALL / settings.method.seconds_per_step()))
        self.stepper = core.Stepper(
            self._interaction, settings.model, settings.dt, settings.noise_key(), *state, _LONG_MOVE
        )

    @classmethod
    def starting(cls, settings: Settings, x0: ArrayLike | None) -> Self:
        model, n = settings.model, settings.n
        settings.require_memory()
        if x0 is None:
            x = random_start(model, n, settings.seed)
        else:
            x = copy_positions(model, "x0", as_real_array("x0", x0))
            x = x if x.ndim else np.full(shape_of_positions(model, n), x)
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

    def state(self) -> State:
        """At a whole step. The arrays are the live ones."""
        self.stepper.advance(0)
        return self._state._replace(step=self.stepper.step)

    def advance(self, steps: int, check_in: Callable[[int], object] = lambda step: None) -> None:
        """In short calls, between which Ctrl-C is heard and `check_in` is told the step."""
        for done in range(0, steps, self._steps_per_call):
            with self.lock:
                self.stepper.advance(min(self._steps_per_call, steps - done))
            check_in(self.stepper.step)

    def order_parameter(self) -> float:
        return self._interaction.order_parameter(self._state.x)
