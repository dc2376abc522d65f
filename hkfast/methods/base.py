"""The interface that every method implements."""

import abc
import dataclasses
from typing import ClassVar, Self

from hkfast._native import core
from hkfast.methods.radical_table import RadicalTable, radical_table
from hkfast.model import Model
from hkfast.model.radii import Uniform
from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory, usable_cores

# With fewer agents than this for each thread, sharing the work costs more than it saves.
AGENTS_PER_THREAD = 40_000


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC):
    """One way to compute the interaction of n agents: what it supports, and what it costs.

    It holds only settings, so it is cheap to create and to send to a worker.
    """

    name: ClassVar[str]
    # The method is suggested for a run that it would make this many times shorter.
    min_speedup_to_suggest: ClassVar[float]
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
    network: Network | None = None
    # If the radicals move, their present positions by radical and axis. The C core reads this array
    # in every step, so each run needs its own.
    moving_radicals: FloatArray | None = None

    @property
    def radius_range(self) -> tuple[float, float]:
        """The mean and the largest of the agents' radii."""
        if isinstance(self.radii, Uniform):
            return (self.radii.lo + self.radii.hi) / 2, self.radii.hi
        if self.radii is None:
            return self.model.R, self.model.R
        return float(self.radii.mean()), float(self.radii.max())

    @abc.abstractmethod
    def checked(self) -> Self:
        """Returns a copy with defaults filled in. Raises ValueError for an unsupported setting."""

    def accuracy_warning(self) -> str | None:
        """Says why the results may be inaccurate, and what to do; or returns None."""
        return None

    @abc.abstractmethod
    def require_memory(self, besides: int) -> int:
        """Checks that the work space and `besides` more bytes fit in memory. Returns their sum."""

    @property
    @abc.abstractmethod
    def state_bytes(self) -> int:
        """The size of one copy of the state."""

    @abc.abstractmethod
    def seconds_per_step(self) -> float:
        """An estimate for one core, which is good to a factor of a few."""

    def threads_for(self, useful: int) -> int:
        """The number of threads to use, if the work could keep `useful` of them busy."""
        return min(useful, core.MAX_THREADS, self.threads or usable_cores()) if useful > 1 else 1


class AgentMethod(Method):
    """A method that keeps each agent's position, and computes the drift there."""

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

    def radical_table(self) -> RadicalTable | None:
        if not (radicals := self.model.radicals):
            return None
        if self.moving_radicals is not None:
            return RadicalTable(self.moving_radicals, radicals.mass)
        return radical_table(self.model, radicals, has_radii=self.radii is not None)

    @abc.abstractmethod
    def interaction(self) -> core.Interaction:
        """Allocates the C object that computes the drift. `radii` must not be a `Uniform`."""
