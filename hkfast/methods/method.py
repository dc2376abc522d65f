"""What every way of finding the drift must say of itself."""

import abc
import dataclasses
from typing import ClassVar, Self

from hkfast._native import core
from hkfast.model import Model
from hkfast.support.machine import usable_cores

# With fewer, handing out the work takes longer than it saves.
AGENTS_PER_THREAD = 40_000


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC):
    """For a crowd of n. It holds only settings, so it is cheap to make and to send to a worker."""

    name: ClassVar[str]
    approximate: ClassVar[bool]

    model: Model
    n: int
    resolution: int | None = None
    threads: int | None = None  # the most to use

    @abc.abstractmethod
    def checked(self) -> Self:
        """With its defaults filled in. Raises ValueError for what it does not support."""

    @abc.abstractmethod
    def require_memory(self, besides: int) -> int:
        """Checks that there is room for the work space and that many bytes more; gives the sum."""

    @abc.abstractmethod
    def seconds_per_step(self) -> float:
        """On one core, good to a factor of a few."""

    @abc.abstractmethod
    def interaction(self) -> core.Interaction:
        """The work space, which holds the C table that the time loop calls."""

    def threads_for(self, agents_per_thread: int = AGENTS_PER_THREAD) -> int:
        useful = self.n // agents_per_thread
        return min(useful, core.MAX_THREADS, self.threads or usable_cores()) if useful > 1 else 1
