"""Times implementations side by side."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Benchmark:
    """Implementations that do the same work.

    Each is a function that prepares a run, untimed, and returns the function to time.
    """

    title: str
    entries: dict[str, Callable[[], Callable[[], object]]]
    ours: str = "hkfast"
    peers: list[str] = field(default_factory=list)
    pick: Callable = min  # chooses the peer to compare with, by its time
    floor: float | None = None  # ours must stay this many times faster than that peer
    limits: dict[str, float | None] = field(default_factory=dict)  # on a time, over ours
    target: float | None = None  # a speed-up above the floor that has not been reached yet
    rounds: int | None = None  # a cap, for slow benchmarks
    brief: bool = False  # so short that it can afford, and needs, more rounds
    unit: str = "ms"
    units_per_second: float = 1e3


def best_times(case: Benchmark, rounds: int) -> dict[str, float]:
    """Takes turns, so that a slow spell of the machine falls on every implementation alike."""
    best = dict.fromkeys(case.entries, float("inf"))
    for _ in range(min(rounds, case.rounds or rounds) * (8 if case.brief else 1)):
        for name, prepare in case.entries.items():
            run = prepare()
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return {name: seconds * case.units_per_second for name, seconds in best.items()}
