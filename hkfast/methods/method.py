"""What every way of moving a crowd must say of itself."""

import abc
import dataclasses
from typing import ClassVar, Self

from hkfast._native import core
from hkfast.model import Model
from hkfast.model.radii import Uniform
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory, usable_cores

# With fewer, handing out the work takes longer than it saves.
AGENTS_PER_THREAD = 40_000


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC):
    """For a crowd of n. It holds only settings, so it is cheap to make and to send to a worker."""

    name: ClassVar[str]
    # It is recommended for a run that it would make this many times shorter.
    worthwhile_gain: ClassVar[float]
    follows_schedule: ClassVar[bool] = False
    takes_radii: ClassVar[bool] = False
    same_bits_on_any_machine: ClassVar[bool] = True

    model: Model
    n: int
    resolution: int | None = None
    threads: int | None = None  # the most to use
    dt: float = 0.05
    scheme: str = "euler"
    radii: FloatArray | Uniform | None = None

    @property
    def radius_range(self) -> tuple[float, float]:
        """The agents' mean radius, and their longest."""
        if isinstance(self.radii, Uniform):
            return (self.radii.lo + self.radii.hi) / 2, self.radii.hi
        if self.radii is None:
            return self.model.R, self.model.R
        return float(self.radii.mean()), float(self.radii.max())

    @abc.abstractmethod
    def checked(self) -> Self:
        """With its defaults filled in. Raises ValueError for what it does not support."""

    def doubt(self) -> str | None:
        """Why its results may be poor, and the remedy."""
        return None

    @abc.abstractmethod
    def require_memory(self, besides: int) -> int:
        """Checks that there is room for the work space and that many bytes more; gives the sum."""

    @property
    @abc.abstractmethod
    def state_bytes(self) -> int:
        """Of one copy of the crowd."""

    @abc.abstractmethod
    def seconds_per_step(self) -> float:
        """On one core, good to a factor of a few."""

    def threads_for(self, useful: int) -> int:
        return min(useful, core.MAX_THREADS, self.threads or usable_cores()) if useful > 1 else 1


class AgentMethod(Method):
    """One that keeps each agent's position, and finds the drift there."""

    follows_schedule = True

    def checked(self) -> Self:
        if self.n > core.MAX_AGENTS:
            remedy = "use fewer, or simulate with method='lattice'"
            require_memory(8 * self.n, f"n = {self.n} agents", remedy)
            raise ValueError(f"n must be at most {core.MAX_AGENTS}, got {self.n}; {remedy}")
        return self

    @property
    def state_bytes(self) -> int:
        return self.n * self.model.dim * (8 + 4 * (self.scheme == "leimkuhler-matthews"))

    @abc.abstractmethod
    def interaction(self) -> core.Interaction:
        """The work space, which holds the C table that the time loop calls. Any radii are drawn."""
