"""Every pair within R, summed in integers."""

import math
from typing import Self

from hkfast._native import core
from hkfast.methods.method import AGENTS_PER_THREAD, AgentMethod
from hkfast.model import formulas
from hkfast.support.machine import require_memory

_AGENTS_PER_THREAD_ABOVE_1D = 1000


class Exact(AgentMethod):
    name, worthwhile_gain = "exact", 1

    def checked(self) -> Self:
        if self.resolution is not None:
            raise ValueError("resolution is for method='mesh'; the exact method has none")
        return super().checked()

    def _threads(self) -> int:
        each = _AGENTS_PER_THREAD_ABOVE_1D if self.model.dim > 1 else AGENTS_PER_THREAD
        return self.threads_for(self.n // each)

    def require_memory(self, besides: int) -> int:
        size = core.Exact.size(self.model, self.n, self._threads()) + besides
        require_memory(size, f"n = {self.n} agents", "use fewer")
        return size

    def seconds_per_step(self) -> float:
        model, n, dim = self.model, self.n, self.model.dim
        if dim == 1:
            return 1e-9 * (1000 + 22 * n)
        if dim > 3:
            return 1e-9 * (1000 + dim * n**2)
        # The pairs tested lie near the surface of the neighbourhood.
        neighbours = n * min(1, formulas.ball_volume(dim) * min(model.R / model.L, 1) ** dim)
        return 1e-9 * (1000 + n * (150 + 6 * dim * math.pow(neighbours, 1 - 1 / dim)))

    def interaction(self) -> core.Exact:
        return core.Exact(self.model, self.n, self._threads())
