"""The form that a crowd takes under each kind of method."""

from hkfast.agents.census import Census
from hkfast.agents.crowd import Crowd
from hkfast.agents.individuals import Individuals
from hkfast.agents.settings import Settings
from hkfast.methods.method import AgentMethod


def form_of(settings: Settings) -> type[Crowd]:
    return Individuals if isinstance(settings.method, AgentMethod) else Census
