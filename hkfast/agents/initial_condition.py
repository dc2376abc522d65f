"""The initial condition of a run: uniform, a single point, an array, or drawn from a density."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast._native import core
from hkfast.agents.seeds import generator, key
from hkfast.agents.settings import Settings
from hkfast.methods.lattice import Counts, Lattice
from hkfast.methods.stencils import cloud_in_cell_weights
from hkfast.model import Model
from hkfast.model.validation import copy_positions, shape_of_positions
from hkfast.support.checks import FloatArray, as_real_array

Density = ArrayLike | Callable[..., ArrayLike]


@dataclasses.dataclass(frozen=True)
class InitialCondition:
    """Produces the initial positions, or the initial counts on a lattice, from `x0` or `rho0`.

    With neither, the agents are uniformly random. The `stored_` fields are for repeating a stored
    run, whose initial condition is known only by its values.
    """

    x0: ArrayLike | None = None
    rho0: Density | None = None
    stored_counts: Counts | None = None
    stored_kind: str | None = None

    @classmethod
    def checked(cls, x0: ArrayLike | None, rho0: Density | None) -> Self:
        if x0 is not None and rho0 is not None:
            raise ValueError(
                "give x0, the opinions, or rho0, a density to draw them from; not both"
            )
        return cls(x0, rho0)

    @property
    def kind(self) -> str:
        if self.stored_kind:
            return self.stored_kind
        if self.x0 is None:
            return "uniform" if self.rho0 is None else "density"
        return "array" if self.is_array else "point"

    @property
    def is_array(self) -> bool:
        return self.x0 is not None and np.ndim(self.x0) > 0

    def given(self, settings: Settings) -> FloatArray:
        """A checked copy of `x0`."""
        x0: Any = self.x0
        return copy_positions(settings.model, "x0", as_real_array("x0", x0))

    def positions(self, settings: Settings) -> FloatArray:
        model, shape = settings.model, shape_of_positions(settings.model, settings.n)
        if self.x0 is not None:
            x = self.given(settings)
            return x if x.ndim else np.full(shape, x)
        if self.rho0 is not None:
            from hkfast.pde.initial.draw_agents import draw_positions

            return draw_positions(model, self.rho0, settings.n, generator(settings.seed, "start"))
        return random_positions(model, settings.n, settings.seed)

    def counts(self, settings: Settings, lattice: Lattice) -> Counts:
        if self.stored_counts is not None:
            return lattice.copy_counts(self.stored_counts)
        if self.kind == "array":
            return _rounded_at_random(lattice, self.given(settings), settings.seed)
        if self.rho0 is not None:
            from hkfast.pde.initial.draw_agents import node_weights

            weights = node_weights(settings.model, self.rho0, lattice.side)
        elif self.x0 is not None:
            weights = _shares_of_a_point(lattice, self.given(settings))
        else:
            weights = np.ones(lattice.shape)
        return multinomial(settings.n, weights, key(settings.seed, "start"))


def random_positions(model: Model, n: int, seed: int) -> FloatArray:
    x = generator(seed, "start").random(shape_of_positions(model, n))
    x *= model.L
    return x


def _tally(lattice: Lattice, places: FloatArray, weights: FloatArray | None = None) -> Any:
    """Counts points on each node. `places` holds node indices, which may lie one past the ends."""
    mode: Any = "wrap" if lattice.model.boundary == "periodic" else "clip"
    nodes = np.ravel_multi_index(tuple(places.astype(np.intp).T), lattice.shape, mode)
    return np.bincount(nodes, weights, lattice.state_bytes // 8).reshape(lattice.shape)


def _rounded_at_random(lattice: Lattice, x: FloatArray, seed: int) -> Counts:
    """Moves each agent to one of the nodes beside it, at random, so that the mean is kept.

    Rounding to the nearest node would shift a narrow cluster by up to half the spacing.
    """
    places = lattice.in_nodes(x.reshape(len(x), -1))
    places += generator(seed, "start").random(places.shape)
    return np.asarray(_tally(lattice, np.floor(places)), np.int64)


def _shares_of_a_point(lattice: Lattice, x: FloatArray) -> FloatArray:
    """The cloud-in-cell weights of a single opinion on the lattice."""
    corners = cloud_in_cell_weights(lattice.in_nodes(np.full(lattice.model.dim, x)))
    return np.asarray(_tally(lattice, *map(np.array, zip(*corners, strict=True))))


def multinomial(n: int, weights: FloatArray, key: int) -> Counts:
    """Draws multinomial counts by recursive halving, with binomials that are exact at any n."""
    levels = [np.pad(weights.ravel(), (0, (1 << (weights.size - 1).bit_length()) - weights.size))]
    while len(levels[-1]) > 1:
        levels.append(levels[-1][::2] + levels[-1][1::2])
    counts, wholes = np.array([n], np.int64), levels.pop()
    for depth, halves in enumerate(reversed(levels)):
        firsts = counts.copy()
        core.binomials(key, depth, firsts, halves[::2] / np.where(wholes > 0, wholes, 1))
        counts, wholes = np.column_stack([firsts, counts - firsts]).ravel(), halves
    return counts[: weights.size].reshape(weights.shape).copy()
