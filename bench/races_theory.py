"""The classic model, the cluster finder and the phase boundaries."""

import numpy as np
from races_1d import per_agent_step, uniform
from timing import Race

import hkfast as hk
from hkfast.agents.classic import _FloatCrowd
from hkfast.methods.exact import Exact

CLASSIC_R, CLASSIC_STEPS = 0.01, 5


def numpy_classic_step(x):
    """For sorted opinions on the line."""
    sums = np.concatenate([[0], np.cumsum(x)])
    lo, hi = np.searchsorted(x, x - CLASSIC_R), np.searchsorted(x, x + CLASSIC_R, "right")
    return (sums[hi] - sums[lo]) / (hi - lo)


def classic(n):
    """Neither side is timed on its one sort."""
    start = np.sort(uniform(n))

    def ours():
        crowd = _FloatCrowd(Exact(hk.Model(CLASSIC_R, boundary="open"), n, threads=1), start)
        for _ in range(2):
            crowd.step(apply=True)
        return lambda: [crowd.step(apply=True) for _ in range(CLASSIC_STEPS)]

    def numpy():
        def run(x):
            for _ in range(CLASSIC_STEPS):
                x = numpy_classic_step(x)

        later = numpy_classic_step(numpy_classic_step(start))
        return lambda: run(later)

    entries, units = {"hkfast": ours, "numpy": numpy}, per_agent_step(n, CLASSIC_STEPS)
    return Race(f"classic step, n = {n:,}", entries, peers=["numpy"], target=3, **units)


def clusters(sizes):
    def finder(n):
        rng = np.random.default_rng(0)
        x = np.where(uniform(n) < 0.1, rng.random(n), rng.normal(rng.choice([0.2, 0.6], n), 0.02))
        return lambda: lambda: hk.clusters(hk.Model(0.1), x)

    entries = {f"n = {n:,}": finder(n) for n in sizes}
    return Race("finding clusters", entries, ours=next(iter(entries)))


def phase_boundaries(count):
    radii = np.linspace(0.01, 0.5, count)
    entries = {"hkfast": lambda: lambda: hk.theory.phase_boundaries(radii)}
    return Race(f"phase boundaries at {count} values of R (limit: 10 s for 50)", entries, rounds=2)


def races(quick):
    yield classic(10**5 if quick else 10**6)
    yield clusters([10**4] if quick else [10**4, 10**5, 10**6])
    yield phase_boundaries(5 if quick else 50)
