"""The exact step in one dimension."""

import contextlib
import functools
import os
from unittest import mock

import baselines
import numpy as np
from baselines import DT, SIGMA, R
from timing import Benchmark

import hkfast as hk
from hkfast._native import core

# (agents, threads): times faster than the fastest baseline
FLOORS = {(300, 1): 5, (10**4, 1): 7, (10**6, 1): 6.5, (10**6, 2): 10, (10**7, 2): 11}


def steps_for(n):
    return max(1, 300_000 // n)


def uniform(n):
    return np.random.default_rng(0).random(n)


def per_agent_step(n, steps=None):
    return {"unit": "ns", "units_per_second": 1e9 / (n * (steps or steps_for(n)))}


def ours(x, *, model=None, steps=None, variant=None, interacting=True, **keywords):
    """The first step is not timed, as it also maps the work space into memory."""

    steps = steps or steps_for(len(x))

    def prepare():
        forced = mock.patch.dict(os.environ, HKFAST_SIMD=variant) if variant else None
        with forced or contextlib.nullcontext():
            settings = {"dt": DT, "seed": 0, "threads": 1} | keywords
            agents = hk.Agents(model or hk.Model(R, SIGMA), x0=x, **settings)
        agents.advance(1)
        if interacting:
            return functools.partial(agents.advance, steps)
        return lambda: agents._state.stepper.advance(steps, False)

    return prepare


def baseline(simulator, x):
    def prepare():
        rng = np.random.default_rng(0)
        simulator(x[:100], 1, rng)
        return lambda: simulator(x, steps_for(len(x)), rng)

    return prepare


def baseline_entries(x):
    simulators = [baselines.numpy_sorted, baselines.numba_sorted]
    if len(x) <= 1000:
        simulators.append(baselines.numba_dense)
    return {simulator.__name__: baseline(simulator, x) for simulator in simulators}


def against_baselines(n, threads):
    x = uniform(n)
    peers = baseline_entries(x)
    entries = {
        "hkfast": ours(x, threads=threads),
        "floor": ours(x, threads=threads, interacting=False),
    }
    return Benchmark(
        f"exact 1-D, n = {n:,}, {threads} thread{'s' * (threads > 1)}",
        entries | peers,
        peers=list(peers),
        floor=FLOORS[n, threads],
        rounds=5 if n > 10**6 else None,
        brief=n < 10**6,
        **per_agent_step(n),
    )


def against_the_usual_loop(n):
    x = uniform(n)
    entries = {"hkfast": ours(x), "numpy_dense": baseline(baselines.numpy_dense, x)}
    return Benchmark(
        f"the dense loop, n = {n}", entries, peers=["numpy_dense"], **per_agent_step(n)
    )


def population_shapes(n):
    rng = np.random.default_rng(0)
    centres = rng.choice([0.2, 0.5, 0.8], n)
    with_background = np.where(rng.random(n) < 0.1, rng.random(n), rng.normal(centres, 0.025))
    with_outliers = np.where(rng.random(n) < 0.01, rng.random(n), rng.normal(centres, 1e-9))
    knots = rng.normal(rng.choice(rng.random(n // 30), n), 1e-11)
    still = hk.Model(R)
    entries = {
        "uniform": ours(uniform(n)),
        "R = 0.001": ours(uniform(n), model=hk.Model(0.001, 0.0005)),
        "R = 0.5": ours(uniform(n), model=hk.Model(0.5, SIGMA)),
        "clusters in a background": ours(with_background),
        "collapsed": ours(np.full(n, 0.5), model=still),
        "collapsed, outliers": ours(with_outliers, model=still),
        "many tight knots": ours(knots, model=hk.Model(1e-13)),
        "open, far outlier": ours(
            np.r_[1e9, uniform(n - 1)], model=hk.Model(R, SIGMA, boundary="open")
        ),
    }
    return Benchmark(
        f"populations and radii, n = {n:,}",
        entries,
        ours="uniform",
        brief=n < 10**6,
        **per_agent_step(n),
    )


def clustered(n):
    """Four clusters, each as wide as the model makes it. The README's run is like the second."""

    def clusters(sigma):
        rng = np.random.default_rng(0)
        x = rng.normal(rng.choice([0.1, 0.35, 0.58, 0.85], n), sigma * 2**0.5) % 1
        return ours(x, model=hk.Model(R, sigma), steps=steps)

    # Too few steps for the uniform population to cluster.
    steps = min(steps_for(n), 200)
    limits = {"sigma = R/20": 0.65, "sigma = R/8": 1.25, "sigma = R/5": 1.35}
    entries = {"uniform": ours(uniform(n), steps=steps)}
    entries |= {name: clusters(R / int(name.partition("/")[2])) for name in limits}
    units = per_agent_step(n, steps)
    title = f"four clusters, n = {n:,}"
    return Benchmark(title, entries, ours="uniform", limits=limits, brief=n < 10**6, **units)


def two_threads(n):
    entries = {"hkfast": ours(uniform(n), threads=2), "one thread": ours(uniform(n))}
    title = f"two threads, n = {n:,}"
    return Benchmark(
        title, entries, peers=["one thread"], floor=1.2, brief=True, **per_agent_step(n)
    )


def largest_population():
    """Ten steps of the smaller population are the same work as one of the larger."""
    entries = {
        "10^7 agents": ours(uniform(10**7), threads=2, steps=10),
        "10^8 agents": lambda: ours(uniform(10**8), threads=2)(),
    }
    title, limits = "the largest populations, 2 threads", {"10^8 agents": 1.5}
    return Benchmark(
        title, entries, "10^7 agents", limits=limits, rounds=3, **per_agent_step(10**8)
    )


def instruction_sets(n):
    entries = {name: ours(uniform(n), variant=name) for name in core.instruction_sets()}
    return Benchmark(
        f"instruction sets, n = {n:,}",
        entries,
        ours=core.instruction_set(),
        limits={"sse4.2": 1.8} if core.instruction_set() == "avx2" else {},
        brief=n < 10**6,
        **per_agent_step(n),
    )


def benchmarks(quick):
    largest = 10**4 if quick else 10**7
    for n, threads in FLOORS:
        if n <= largest:
            yield against_baselines(n, threads)
    yield against_the_usual_loop(300)
    for n in [10**4] if quick else [300, 10**4, 10**6]:
        yield population_shapes(n)
        yield clustered(n)
        yield instruction_sets(n)
    if not quick:
        yield from map(two_threads, [10**5, 10**6])
        yield largest_population()
