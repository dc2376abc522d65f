"""The state of a simulation, and the update rule that advances it.

Each combination of an update rule and a representation is one subclass of `SimulationState`.
"""

from hkfast.agents.settings import Settings
from hkfast.agents.state.base import SimulationState
from hkfast.agents.state.lattice import LatticeState
from hkfast.agents.state.rules import RuleState
from hkfast.agents.state.sde import SDEState

# A run uses the first class that handles its settings.
STATE_CLASSES: list[type[SimulationState]] = [RuleState, LatticeState, SDEState]


def state_class(settings: Settings) -> type[SimulationState]:
    return next(each for each in STATE_CLASSES if each.handles(settings))
