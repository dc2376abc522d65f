"""What `method="exact"` means for a discrete-time rule."""

import dataclasses
from typing import Self

from hkfast._native import core
from hkfast.methods.base import AgentMethod
from hkfast.methods.exact import Exact
from hkfast.methods.network import OnNetwork
from hkfast.model import VARIANTS, without_rule
from hkfast.support.machine import require_memory

# Edges are drawn as 32-bit integers.
_MOST_EDGES = 2**32 - 1

_TREE_BYTES_PER_AGENT = 40


class DiscreteRule(AgentMethod):
    """Gives the cost and the memory of the rules in csrc/agents/rules/."""

    name, min_speedup_to_suggest = Exact.name, float("inf")  # no other method could replace it
    takes_radii = True

    @property
    def _sums(self) -> AgentMethod:
        """The method that measures Q, and that gives the synchronous rule its neighbours' means."""
        if self.model.rule != "synchronous":
            return Exact(
                without_rule(self.model, **VARIANTS), self.n, self.resolution, self.threads
            )
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["model"] = without_rule(self.model, normalization="local")
        return (Exact if self.network is None else OnNetwork)(**fields)

    @property
    def _edges(self) -> int:
        return 0 if self.network is None else len(self.network.indices)

    def checked(self) -> Self:
        self._sums.checked()
        if self.model.rule == "deffuant" and self._edges > _MOST_EDGES:
            raise ValueError(f"rule='deffuant' needs at most {_MOST_EDGES:,} directed edges")
        return self

    def require_memory(self, besides: int) -> int:
        if self.model.rule == "deffuant":
            is_weighted = self.network is not None and self.network.weights is not None
            size = (16 if is_weighted else 8) * self._edges
        else:
            size = self.state_bytes + _TREE_BYTES_PER_AGENT * self.n * self._has_tree
        require_memory(size + besides, f"n = {self.n} agents", "use fewer")
        return self._sums.require_memory(size + besides + 8 * self.n * (self.radii is not None))

    @property
    def _has_tree(self) -> bool:
        return self.model.rule == "asynchronous" and self.model.dim == 1 and self.network is None

    def seconds_per_step(self) -> float:
        model, n = self.model, self.n
        if model.rule == "synchronous":
            return self._sums.seconds_per_step()
        visits = len(model.radicals.at) * n if model.radicals else 0
        if model.rule == "asynchronous":
            visits += 100 * n if self._has_tree else n**2 if self.network is None else self._edges
        return 1e-9 * (300 + model.dim * (10 * n + 2 * visits))

    def interaction(self) -> core.Interaction:
        return self._sums.interaction()
