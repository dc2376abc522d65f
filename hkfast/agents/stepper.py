"""`Agents`, for stepping a simulation by hand. Pickles refer to this module, so it cannot move."""

from typing import Any

from numpy.typing import ArrayLike

from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings, as_arguments
from hkfast.agents.state import state_class
from hkfast.agents.state.base import SimulationState
from hkfast.agents.state.rules import RuleState
from hkfast.agents.state.sde import SDEState
from hkfast.io.noise_reuse import remember_noise
from hkfast.methods import require_agents, speed_advice
from hkfast.model import Model, variants_of
from hkfast.model.attributes import (
    FORMAT_OF_NETWORKS,
    FORMAT_OF_RULES,
    FORMAT_OF_VARIANTS,
    attributes_of,
    model_from,
)
from hkfast.model.radii import Radii
from hkfast.model.validation import copy_positions
from hkfast.networks.network import Network, adjacency
from hkfast.networks.runs import NetworkLike, match_to_network
from hkfast.networks.stored import adjacency_from, graph_variables
from hkfast.support.checks import FloatArray, check_count, check_seed
from hkfast.support.docstrings import documented
from hkfast.support.progress import progress_bar
from hkfast.support.timeline import MAX_STEPS, time_after
from hkfast.support.warnings import PerformanceWarning, warn


@documented
class Agents:
    """A population of agents that you advance step by step.

    Use this when you need your own loop; otherwise `simulate` is simpler. The object can be copied
    or pickled, and then continues exactly as the original would.

    Parameters
    ----------
    <shared: model, n, x0, dt, seed, scheme>
    method : {"exact", "auto", "mesh"}, default "exact"
        "exact" sums over every pair within R. "auto" uses the mesh when that is faster and its
        error is well below the time step's. "mesh" is a particle-mesh approximation, which is much
        faster in two and three dimensions.
    <shared: threads, resolution, radii, network>

    See Also
    --------
    simulate : Runs to a given time, and records the run.

    Examples
    --------
    >>> agents = hk.Agents(hk.Model(R=0.2, sigma=0.02), n=30, seed=7)
    >>> while hk.order_parameter(agents.model, agents.x) < 0.9:
    ...     agents.advance(100)
    >>> agents.t
    755.0
    """

    def __init__(
        self,
        model: Model,
        *,
        n: int | None = None,
        x0: ArrayLike | None = None,
        dt: float | None = None,
        seed: int | None = None,
        scheme: str | None = None,
        method: str = "exact",
        threads: int | None = None,
        resolution: int | None = None,
        radii: Radii | None = None,
        network: NetworkLike = None,
    ) -> None:
        require_agents(method, "Agents")
        how: dict[str, Any] = {
            "method": method,
            "resolution": resolution,
            "threads": threads,
            **match_to_network(network, seed := check_seed(seed), n=n, x0=x0, radii=radii),
        }
        x0 = how.pop("x0")
        settings = Settings.checked(model, x0, dt=dt, seed=seed, scheme=scheme, **how)
        self._adopt(state_class(settings).initial(settings, InitialCondition(x0)))
        settings.warn_of_pitfalls(x0)

    def _adopt(self, state: SimulationState) -> None:
        self._state, self._settings = state, state.settings
        self._has_advised = False

    @property
    def model(self) -> Model:
        """The model that the agents follow."""
        return self._settings.model

    @property
    def seed(self) -> int:
        """The seed that was given, or drawn."""
        return self._settings.seed

    @property
    def x(self) -> FloatArray:
        """A copy of the current opinions, with the agents in their initial order."""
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
    def network(self) -> Network | None:
        """The network that the agents are on, if any. `x` is in the order of its `nodes`."""
        return self._settings.method.network

    @property
    def t(self) -> float:
        """The current time."""
        return float(time_after(self._state.step, self._settings.dt))

    @documented
    def advance(self, steps: int) -> None:
        """Take a number of time steps.

        After Ctrl-C, the agents are left at a whole step, from which they can continue.

        Parameters
        ----------
        steps : int
            The number of steps, each of length `dt`. Under a discrete-time rule, a step is one
            unit of time.

        Examples
        --------
        >>> agents = hk.Agents(hk.Model(R=0.2), n=10, dt=0.1)
        >>> agents.advance(30)
        >>> agents.t
        3.0
        """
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
        on_network = {}
        if (network := self.network) is not None:
            arrays = {k: values for k, (_, values) in graph_variables(adjacency(network)).items()}
            on_network = {"format": FORMAT_OF_NETWORKS, "network": (arrays, network.digest)}
        of_rule = {} if self.model.rule == "sde" else {"format": FORMAT_OF_RULES}
        with self._state.lock:
            x = self._state.positions()
            _, carried = self._state.for_checkpoint().get("carried", (None, None))
            return {
                "format": FORMAT_OF_VARIANTS if is_varied else 1,
                "settings": settings | self._settings.attributes(),
                "step": self._state.step,
                "x": x.copy(),
                "carried": None if carried is None else carried.copy(),
                **on_network,
                **of_rule,
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT_OF_RULES:
            raise ValueError("these agents were stored by a newer hkfast; upgrade to load them")
        stored = as_arguments(state["settings"], *state["settings"])
        stored["model"] = model_from(stored["model"])
        if "network" in state:
            stored["network"] = Network(adjacency_from(*state["network"]))
        settings = Settings.checked(x0=state["x"], **stored)
        x = copy_positions(settings.model, "x", state["x"])
        if settings.model.rule == "sde":
            self._adopt(SDEState(settings, state["step"], x, state["carried"]))
        else:
            self._adopt(RuleState(settings, state["step"], x))

    def __repr__(self) -> str:
        return f"<Agents: n={self._settings.n}, t={self.t}, seed={self.seed}, {self.model}>"
