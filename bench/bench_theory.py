"""The classic model, the cluster finder and the phase boundaries."""

import numpy as np
from bench_exact_1d import uniform
from timing import Benchmark

import hkfast as hk
from hkfast.methods.exact import Exact

CLASSIC_R = 0.01


def numpy_classic(x):
    """On the line, to the same end; it too merges the agents that meet."""
    x, weights = np.sort(x), np.ones(len(x))
    while True:
        sums, counts = (np.concatenate([[0], np.cumsum(a)]) for a in (x * weights, weights))
        lo, hi = np.searchsorted(x, x - CLASSIC_R), np.searchsorted(x, x + CLASSIC_R, "right")
        means = (sums[hi] - sums[lo]) / (counts[hi] - counts[lo])
        if np.all(hi - lo == 1):
            return x
        x, point = np.unique(means, return_inverse=True)
        weights = np.bincount(point, weights)


def classic(n):
    """The whole call, beside one sweep over the whole sorted population."""
    model, start = hk.Model(CLASSIC_R, boundary="open"), uniform(n)

    def one_step():
        interaction, x = Exact(model, n, threads=1).interaction(), np.sort(start)
        interaction.average(x, means := np.empty(n))
        return lambda: interaction.average(x, means)

    entries = {
        "hkfast": lambda: lambda: hk.classic(model, start, threads=1),
        "one step of everyone": one_step,
        "numpy, merging too": lambda: lambda: numpy_classic(start),
    }
    title = f"classic to its end, n = {n:,}"
    return Benchmark(title, entries, ours="one step of everyone", limits={"hkfast": 20}, rounds=5)


def clusters(sizes):
    def finder(n):
        rng = np.random.default_rng(0)
        x = np.where(uniform(n) < 0.1, rng.random(n), rng.normal(rng.choice([0.2, 0.6], n), 0.02))
        return lambda: lambda: hk.clusters(hk.Model(0.1), x)

    entries = {f"n = {n:,}": finder(n) for n in sizes}
    return Benchmark("finding clusters", entries, ours=next(iter(entries)))


def tracking(sizes):
    def tracker(n):
        def prepare():
            x0 = np.resize([0.2, 0.6], n)
            run = hk.simulate(hk.Model(0.1, 0.02), 1, x0=x0, every=0.05, record="positions", seed=0)
            return lambda: hk.track_clusters(run.isel(time=slice(1, None)))

        return prepare

    entries = {f"n = {n:,}": tracker(n) for n in sizes}
    title = "tracking clusters, for each record"
    return Benchmark(title, entries, ours=next(iter(entries)), rounds=3, units_per_second=1e3 / 20)


def phase_boundaries(count):
    radii = np.linspace(0.01, 0.5, count)
    entries = {"hkfast": lambda: lambda: hk.theory.phase_boundaries(radii)}
    return Benchmark(
        f"phase boundaries at {count} values of R (limit: 10 s for 50)", entries, rounds=2
    )


def benchmarks(quick):
    yield classic(10**5 if quick else 10**6)
    yield clusters([10**4] if quick else [10**4, 10**5, 10**6])
    yield tracking([100] if quick else [100, 10**6])
    yield phase_boundaries(5 if quick else 50)
