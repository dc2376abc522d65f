"""`Agents`, for stepping a simulation by hand. Pickles refer to this module, so it cannot move."""

from typing import Any

from numpy.typing import ArrayLike

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings
from hkfast.agents.state import state_class
from hkfast.agents.state.base import SimulationState
from hkfast.agents.state.sde import SDEState
from hkfast.io.noise_reuse import remember_noise
from hkfast.methods import require_agents, speed_advice
from hkfast.model import Model, variants_of
from hkfast.model.attributes import FORMAT_OF_VARIANTS, attributes_of, model_from
from hkfast.model.radii import Radii
from hkfast.model.validation import copy_positions
from hkfast.support.checks import FloatArray, check_count
from hkfast.support.progress import progress_bar
from hkfast.support.timeline import MAX_STEPS, time_after
from hkfast.support.warnings import PerformanceWarning, warn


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
    radii
        Each agent's own confidence radius: an array, or a `Uniform` to draw them from the seed.
        For the exact method. Q still uses the model's R.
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
        radii: Radii | None = None,
    ) -> None:
        require_agents(method, "Agents")
        how: dict[str, Any] = {
            "method": method,
            "resolution": resolution,
            "threads": threads,
            "radii": radii,
        }
        settings = Settings.checked(model, x0, n=n, dt=dt, seed=seed, scheme=scheme, **how)
        self._adopt(state_class(settings).initial(settings, InitialCondition(x0)))
        settings.warn_of_pitfalls(x0)

    def _adopt(self, state: SimulationState) -> None:
        self._state, self._settings = state, state.settings
        self._has_advised = False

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
        with self._state.lock:
            x = self._state.positions()
            if self._state.step > 0 and self.model.sigma > 0:
                remember_noise(x, self.seed)
            return x.copy()

    @property
    def radii(self) -> FloatArray | None:
        """A copy of each agent's confidence radius, or None if all have the model's R."""
        return None if self._settings.radii is None else self._settings.radii.copy()

    @property
    def t(self) -> float:
        return float(time_after(self._state.step, self._settings.dt))

    def advance(self, steps: int) -> None:
        """Takes this many steps of dt. After Ctrl-C, the agents are left at the whole step `t`."""
        steps = check_count("steps", steps, at_least=0, at_most=MAX_STEPS)
        method = self._settings.method
        if not self._has_advised and (advice := speed_advice(method, steps, needs_agents=True)):
            self._has_advised = True
            warn(advice, PerformanceWarning)
        with progress_bar(False, steps, "step") as poll:
            self._state.advance(steps, poll)

    def __getstate__(self) -> dict[str, Any]:
        method, radii = self._settings.method, self.radii
        settings: dict[str, Any] = {"model": attributes_of(self.model), "threads": method.threads}
        settings |= {"resolution": None} | ({} if radii is None else {"radii": radii})
        is_varied = radii is not None or variants_of(self.model)
        with self._state.lock:
            x = self._state.positions()
            _, carried = self._state.for_checkpoint().get("carried", (None, None))
            return {
                "format": FORMAT_OF_VARIANTS if is_varied else 1,
                "settings": settings | self._settings.attributes(),
                "step": self._state.step,
                "x": x.copy(),
                "carried": None if carried is None else carried.copy(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT_OF_VARIANTS:
            raise ValueError("these agents were stored by a newer hkfast; upgrade to load them")
        stored = {**state["settings"], "model": model_from(state["settings"]["model"])}
        settings = Settings.checked(x0=state["x"], **stored)
        x = copy_positions(settings.model, "x", state["x"])
        self._adopt(SDEState(settings, state["step"], x, state["carried"]))

    def __repr__(self) -> str:
        return f"<Agents: n={self._settings.n}, t={self.t}, seed={self.seed}, {self.model}>"
