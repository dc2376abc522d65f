"""The exact step in one dimension."""

import contextlib
import functools
import os
from unittest import mock

import baselines
import numpy as np
from baselines import DT, SIGMA, R
from timing import Race

import hkfast as hk
from hkfast._native import core

# (agents, threads): times faster than the fastest baseline
TARGETS = {(300, 1): 6, (10**4, 1): 10, (10**6, 1): 6, (10**6, 2): 15, (10**7, 2): 15}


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
        return lambda: agents._crowd.stepper.advance(steps, False)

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
    return Race(
        f"exact 1-D, n = {n:,}, {threads} thread{'s' * (threads > 1)}",
        entries | peers,
        peers=list(peers),
        target=TARGETS[n, threads],
        rounds=5 if n > 10**6 else None,
        brief=n < 10**6,
        **per_agent_step(n),
    )


def against_the_usual_loop(n):
    x = uniform(n)
    entries = {"hkfast": ours(x), "numpy_dense": baseline(baselines.numpy_dense, x)}
    return Race(f"the dense loop, n = {n}", entries, peers=["numpy_dense"], **per_agent_step(n))


def crowd_shapes(n):
    rng = np.random.default_rng(0)
    centres = rng.choice([0.2, 0.5, 0.8], n)
    with_gas = np.where(rng.random(n) < 0.1, rng.random(n), rng.normal(centres, 0.025))
    with_outliers = np.where(rng.random(n) < 0.01, rng.random(n), rng.normal(centres, 1e-9))
    knots = rng.normal(rng.choice(rng.random(n // 30), n), 1e-11)
    still = hk.Model(R)
    entries = {
        "uniform": ours(uniform(n)),
        "R = 0.001": ours(uniform(n), model=hk.Model(0.001, 0.0005)),
        "R = 0.5": ours(uniform(n), model=hk.Model(0.5, SIGMA)),
        "clusters in a gas": ours(with_gas),
        "collapsed": ours(np.full(n, 0.5), model=still),
        "collapsed, outliers": ours(with_outliers, model=still),
        "many tight knots": ours(knots, model=hk.Model(1e-13)),
        "open, far outlier": ours(
            np.r_[1e9, uniform(n - 1)], model=hk.Model(R, SIGMA, boundary="open")
        ),
    }
    return Race(
        f"crowds and radii, n = {n:,}",
        entries,
        ours="uniform",
        brief=n < 10**6,
        **per_agent_step(n),
    )


def variants(n):
    entries = {name: ours(uniform(n), variant=name) for name in core.variants()}
    return Race(
        f"CPU variants, n = {n:,}",
        entries,
        ours=core.variant(),
        brief=n < 10**6,
        **per_agent_step(n),
    )


def races(quick):
    largest = 10**4 if quick else 10**7
    for n, threads in TARGETS:
        if n <= largest:
            yield against_baselines(n, threads)
    yield against_the_usual_loop(300)
    for n in [10**4] if quick else [300, 10**4, 10**6]:
        yield crowd_shapes(n)
        yield variants(n)
