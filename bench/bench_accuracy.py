"""Reaching the same accuracy sooner: Heun's scheme, and method="auto"."""

import functools

import numpy as np
import work_precision
from bench_exact_1d import ours, per_agent_step, uniform
from timing import Benchmark

import hkfast as hk


def time_to_error(name, error, n, floor):
    def entry(scheme):
        def prepare():
            steps = work_precision.steps_needed(name, scheme, error)
            return work_precision.run(name, scheme, steps, n)

        return prepare

    entries = {scheme: entry(scheme) for scheme in ("heun", "euler")}
    title = f"{name} to an error of {error:g}, n = {n:,}"
    return Benchmark(title, entries, ours="heun", peers=["euler"], floor=floor, rounds=5)


def auto_over_exact(n, floor, target):
    # Too few steps for clusters to form, as the exact method's cost would then change.
    x, steps = uniform(n), min(200, max(3, 300_000 // n))
    entries = {method: ours(x, method=method, steps=steps) for method in ("auto", "exact")}
    how = {"ours": "auto", "peers": ["exact"], "floor": floor, "target": target, "brief": n < 10**6}
    return Benchmark(f"auto, n = {n:,}", entries, **how, **per_agent_step(n, steps))


def phase_diagram(points, t):
    """That of `hkfast reproduce`, whose cost is proportional to t."""
    grid = np.linspace(0.01, 0.35, points), np.linspace(0, 0.17, points)
    how = {"n": 300, "t": t, "start": "consensus", "dt": 0.25, "scheme": "leimkuhler-matthews"}

    def entry(method):
        return lambda: functools.partial(hk.sweep, *grid, method=method, workers=1, seed=1, **how)

    entries = {method: entry(method) for method in ("auto", "exact")}
    title = f"the phase diagram, {points} x {points} to t = {t:,}"
    return Benchmark(title, entries, ours="auto", peers=["exact"], floor=1.2, target=2, rounds=2)


def benchmarks(quick):
    for name, floor in [("Ripple", 20), ("Bump", 5)]:
        yield time_to_error(name, *((0.02, 1000, None) if quick else (1e-3, 10**4, floor)))
    cases = [(300, 1.4, 2), (1000, 1.9, 2.5), (10**4, 2.5, 3), (10**6, 4, None)]
    for n, floor, target in cases[: 2 if quick else 4]:
        yield auto_over_exact(n, floor, target)
    yield phase_diagram(*((4, 50) if quick else (30, 3000)))
