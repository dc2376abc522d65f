"""The exact method on a network, which sums over each agent's edges."""

from typing import Self, cast

from hkfast._native import core
from hkfast.methods.base import AgentMethod
from hkfast.methods.exact import Exact
from hkfast.model import kernel_of
from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

_EDGES_PER_THREAD = 400_000

# The cost of a node, with its noise and its move, relative to that of an edge.
_COST_OF_A_NODE = 5

# For each node: its share of a slice, and a generous allowance for padding.
_BYTES_PER_NODE = 32


class OnNetwork(AgentMethod):
    """Chooses threads and memory for the sums over edges in csrc/agents/network/.

    It has no name of its own: it is what method="exact" means when there is a network.
    """

    name, min_speedup_to_suggest = Exact.name, float("inf")  # no other method could replace it
    takes_radii = True

    def checked(self) -> Self:
        if self.resolution is not None:
            raise ValueError("resolution is for method='mesh'; a run on a network has none")
        if self.model.dim > 3:
            raise ValueError(f"a network needs dim up to 3, got {self.model.dim}")
        return super().checked()

    @property
    def _network(self) -> Network:
        return cast(Network, self.network)

    def _work(self) -> int:
        """The work of one step, in units of the cost of an edge under the plain kernel in 1-D."""
        model, pieces = self.model, kernel_of(self.model).force.pieces
        each = model.dim
        if model.kernel:
            each += 2 + len(pieces) + max(len(piece.coefficients) for piece in pieces)
        radicals = 3 * len(model.radicals.at) if model.radicals else 0
        return each * len(self._network.indices) + (_COST_OF_A_NODE * model.dim + radicals) * self.n

    def require_memory(self, besides: int) -> int:
        each_edge = 4 if self._network.weights is None else 12
        size = each_edge * len(self._network.indices) + besides
        size += (_BYTES_PER_NODE + 8 * self.model.dim + 16 * (self.radii is not None)) * self.n
        size += core.Exact.nbytes(self.model, self.n, 1)  # for Q
        require_memory(size, f"a network of {self._network}", "use a smaller one")
        return size

    def seconds_per_step(self) -> float:
        return 1e-9 * (1000 + self._work())

    def interaction(self) -> core.NetworkSums:
        model, radii = self.model, cast(FloatArray | None, self.radii)
        table = self.radical_table()
        is_local = model.normalization == "local"
        variant = core.Variant(kernel_of(model), None, is_local, self.radius_range[1], radii, table)
        threads = self.threads_for(self._work() // _EDGES_PER_THREAD)
        return core.NetworkSums(model, self.n, threads, variant, self._network)
