"""The exact method, which sums over every pair within R by sorting the agents."""

import math
from typing import Self, cast

import numpy as np

from hkfast._native import core
from hkfast.methods.base import AGENTS_PER_THREAD, AgentMethod
from hkfast.model import formulas, kernel_of, variants_of
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

_AGENTS_PER_THREAD_ABOVE_1D = 1000

# The cost of one polynomial piece of a kernel, relative to the plain kernel.
_COST_OF_A_PIECE = 4


class Exact(AgentMethod):
    """Chooses threads and memory for the sorted sweep in csrc/, and passes it the variants."""

    name, min_speedup_to_suggest = "exact", 1
    takes_radii = True

    def checked(self) -> Self:
        if self.resolution is not None:
            raise ValueError("resolution is for method='mesh'; the exact method has none")
        if self.model.dim > 3 and self._variants:
            raise ValueError(f"{self._variants[0]} needs dim up to 3, got {self.model.dim}")
        return super().checked()

    @property
    def _variants(self) -> list[str]:
        return [*variants_of(self.model), *["radii"] * (self.radii is not None)]

    def _variant(self, radii: FloatArray | None) -> core.Variant | None:
        model = self.model
        if not self._variants:
            return None
        kernel, is_local = kernel_of(model), model.normalization == "local"
        squares = kernel.influence.in_squares if kernel.influence and model.dim > 1 else None
        return core.Variant(
            kernel, squares, is_local, self.radius_range[1], radii, self.radical_table()
        )

    def _threads(self) -> int:
        each = _AGENTS_PER_THREAD_ABOVE_1D if self.model.dim > 1 else AGENTS_PER_THREAD
        each //= 1 if kernel_of(self.model).is_steps else _COST_OF_A_PIECE
        return self.threads_for(self.n // each)

    def require_memory(self, besides: int) -> int:
        variant = self._variant(None if self.radii is None else np.zeros(1))
        size = core.Exact.nbytes(self.model, self.n, self._threads(), variant) + besides
        size += 16 * self.n * (self.radii is not None)
        require_memory(size, f"n = {self.n} agents", "use fewer")
        return size

    def seconds_per_step(self) -> float:
        model, n, dim = self.model, self.n, self.model.dim
        if dim > 3:
            return 1e-9 * (1000 + dim * n**2)
        kernel, share = kernel_of(model), min(self.radius_range[0] / model.L, 1)
        pieces, is_layered = len(kernel.force.pieces), kernel.is_steps and self.radii is None
        neighbours = n * min(1, formulas.ball_volume(dim) * share**dim)
        if dim == 1 and kernel.is_steps:
            each = 22.0 * pieces
        elif dim == 1:
            each = pieces * (22 * _COST_OF_A_PIECE if self.radii is None else min(neighbours, 3000))
        elif is_layered:  # the pairs tested lie near the surface of the neighbourhood
            each = 150 + 6 * dim * pieces * math.pow(neighbours, 1 - 1 / dim)
        else:
            each = 150 + (2 + pieces) * neighbours
        if model.radicals and not (dim == 1 and is_layered):
            each += 3 * len(model.radicals.at)
        return 1e-9 * (1000 + n * each)

    def interaction(self) -> core.Exact:
        variant = self._variant(cast(FloatArray | None, self.radii))
        return core.Exact(self.model, self.n, self._threads(), variant)
