"""A crowd that moves by the SDE. It knows nothing of recording."""

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast._native import core
from hkfast.agents.cost import mesh_gain, seconds_per_step
from hkfast.agents.seeds import random_start, stream
from hkfast.feedback import warn
from hkfast.io.replay import remember_noise, warn_of_replay
from hkfast.measure.neighbours import InteractionSettings
from hkfast.model import (
    FloatArray,
    Model,
    as_real_array,
    check_choice,
    check_count,
    check_model,
    check_positive,
    check_seed,
    copy_finite,
    copy_positions,
    count_agents,
    shape_of_positions,
    warn_of_folding,
)
from hkfast.timeline import MAX_STEPS, time_after

SCHEMES = ("euler", "leimkuhler-matthews")

_STATE_FORMAT = 1

_SECONDS_PER_CALL = 0.02

# Moving this many coordinates takes a good part of a second.
_LONG_MOVE = 2**25

# At R/4, Euler's long-run Q is already several percent too low near the transition.
_LARGEST_QUIET_KICK = 0.25


@dataclasses.dataclass(frozen=True)
class Settings(InteractionSettings):
    """Everything but the positions that fixes a run, checked."""

    dt: float
    seed: int
    scheme: str

    def require_memory(self, besides: int = 0) -> int:
        carried = 4 if self.scheme == "leimkuhler-matthews" else 0
        return super().require_memory(self.n * self.model.dim * (8 + carried) + besides)

    def attributes(self) -> dict[str, Any]:
        """Those that decide the result, beside the model."""
        names = ("n", "dt", "scheme", "method", "resolution", "seed")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def noise_key(self) -> int:
        return int(stream(self.seed, "noise").generate_state(1, np.uint64)[0])


def check_settings(
    model: Model,
    n: int | None,
    x0: NDArray[Any] | None,
    dt: float,
    seed: int | None,
    scheme: str,
    method: str,
    resolution: int | None,
    threads: int | None,
) -> Settings:
    check_model(model)
    if x0 is not None and x0.ndim > 0:
        count = count_agents(model, "x0", x0)
        if n is not None and check_count("n", n) != count:
            raise ValueError(f"n = {n} disagrees with x0, which holds {count} agents; leave n out")
    elif n is None:
        raise ValueError("give n, the number of agents, or x0, an array of their opinions")
    else:
        count = check_count("n", n)
    return Settings(
        **vars(InteractionSettings.checked(model, count, method, resolution, threads)),
        dt=check_positive("dt", dt, at_most=1),
        seed=check_seed(seed),
        scheme=check_choice("scheme", scheme, SCHEMES),
    )


def _starting_positions(settings: Settings, x0: NDArray[Any] | None) -> FloatArray:
    model, n = settings.model, settings.n
    if x0 is None:
        return random_start(model, n, settings.seed)
    x = copy_positions(model, "x0", x0)
    return x if x.ndim else np.full(shape_of_positions(model, n), x)


def step_is_long(R: Any, sigma: Any, dt: float) -> Any:
    return sigma * math.sqrt(dt) > _LARGEST_QUIET_KICK * R


def warn_of_doubts(settings: Settings, x0: ArrayLike | None) -> None:
    """About a run that is valid, but is unlikely to be what was meant."""
    model, dt = settings.model, settings.dt
    if x0 is not None:
        warn_of_folding(model, "x0", as_real_array("x0", x0))
        if model.sigma > 0:
            warn_of_replay(x0, settings.seed)
    if step_is_long(model.R, model.sigma, dt):
        kick, limit = model.sigma * math.sqrt(dt), _LARGEST_QUIET_KICK * model.R
        warn(
            f"sigma * sqrt(dt) = {kick:.3g} is not small beside R = {model.R:g}, so results will "
            f"depend on the time step; use dt below {(limit / model.sigma) ** 2:.3g}"
        )


class Agents:
    """A crowd that you advance yourself. It can be pickled or copied, and carries on exactly.

    Parameters
    ----------
    model
        The model to follow.
    n, x0
        The start: `n` agents at random in [0, L], the positions in the array `x0`, or `n` agents
        all at the number `x0`.
    dt
        The time step, in (0, 1].
    seed
        A non-negative integer that fixes the random start and the noise. Drawn if not given.
    scheme
        "euler" (Euler-Maruyama), or "leimkuhler-matthews", whose long-run averages stay accurate
        at much longer steps.
    method
        "exact", or "mesh", whose cost is linear in n and whose small error the docs state.
    resolution
        For the mesh, the cells across R. The default is 256 in 1-D, 16 to 40 in 2-D, 8 in 3-D.
    threads
        The most to use; the default is the usable cores. It never changes the result.
    """

    def __init__(
        self,
        model: Model,
        *,
        n: int | None = None,
        x0: ArrayLike | None = None,
        dt: float = 0.05,
        seed: int | None = None,
        scheme: str = "euler",
        method: str = "exact",
        threads: int | None = None,
        resolution: int | None = None,
    ) -> None:
        start = None if x0 is None else as_real_array("x0", x0)
        settings = check_settings(model, n, start, dt, seed, scheme, method, resolution, threads)
        self._start(settings, start)
        warn_of_doubts(settings, x0)

    @classmethod
    def _quietly(cls, settings: Settings, x0: NDArray[Any] | None) -> "Agents":
        agents = cls.__new__(cls)
        agents._start(settings, x0)
        return agents

    def _start(self, settings: Settings, x0: NDArray[Any] | None) -> None:
        settings.require_memory()
        x = _starting_positions(settings, x0)
        carried = None
        if settings.scheme == "leimkuhler-matthews":
            carried = core.normals(settings.noise_key(), 0, x.size)
        self._resume(settings, 0, x, carried)

    def _resume(
        self, settings: Settings, step: int, x: FloatArray, carried: NDArray[np.float32] | None
    ) -> None:
        self._settings = settings
        self._x = x
        self._carried = carried
        self._interaction = settings.interaction()
        self._stepper = core.Stepper(
            self._interaction,
            settings.model,
            settings.dt,
            settings.noise_key(),
            step,
            x,
            carried,
            _LONG_MOVE,
        )
        self._has_suggested_mesh = False
        # Re-entrant, so that a signal handler can read or pickle the crowd that it interrupts.
        self._lock = threading.RLock()

    @property
    def model(self) -> Model:
        return self._settings.model

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn."""
        return self._settings.seed

    @property
    def x(self) -> FloatArray:
        """A copy of the positions, in the order of the start."""
        with self._lock:
            step, x, _ = self._state()
            if step > 0 and self.model.sigma > 0:
                remember_noise(x, self.seed)
            return x.copy()

    @property
    def t(self) -> float:
        return float(time_after(self._stepper.step, self._settings.dt))

    def advance(self, steps: int) -> None:
        """Takes this many steps of dt. After Ctrl-C, the crowd stands at the whole step `t`."""
        steps = check_count("steps", steps, at_least=0, at_most=MAX_STEPS)
        self._suggest_mesh(steps)
        self._advance(steps, lambda step: None)

    def _advance(self, steps: int, report: Callable[[int], object]) -> None:
        per_call = max(1, int(_SECONDS_PER_CALL / seconds_per_step(self._settings)))
        for done in range(0, steps, per_call):
            chunk = min(per_call, steps - done)
            with self._lock:
                self._stepper.advance(chunk)
            report(self._stepper.step)

    def _suggest_mesh(self, steps: int) -> None:
        if not self._has_suggested_mesh and (gain := mesh_gain(self._settings, steps)):
            self._has_suggested_mesh = True
            warn(f"method='mesh' would make this run about {gain:.0f} times shorter")

    def _state(self) -> tuple[int, FloatArray, NDArray[np.float32] | None]:
        """What `_resume` takes. The arrays are the live ones."""
        self._stepper.advance(0)
        return self._stepper.step, self._x, self._carried

    def _order_parameter(self) -> float:
        return self._interaction.order_parameter(self._x)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            step, x, carried = self._state()
            return {
                "format": _STATE_FORMAT,
                "settings": dataclasses.asdict(self._settings),
                "step": step,
                "x": x.copy(),
                "carried": None if carried is None else carried.copy(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _STATE_FORMAT:
            raise ValueError("these agents were stored by a newer hkfast; upgrade to load them")
        stored = {**state["settings"], "model": Model(**state["settings"]["model"])}
        settings = check_settings(x0=state["x"], **stored)
        self._restore(settings, state["step"], state["x"], state["carried"])

    def _restore(
        self, settings: Settings, step: int, x: NDArray[Any], carried: NDArray[Any] | None
    ) -> None:
        """From a stored state, which is checked and copied."""
        if carried is not None:
            carried = copy_finite("the carried noise", carried).astype(np.float32)
        self._resume(settings, step, copy_positions(settings.model, "x", x), carried)

    def __repr__(self) -> str:
        return f"<Agents: n={self._settings.n}, t={self.t}, seed={self.seed}, {self.model}>"
