"""The Deffuant rule and the asynchronous rule, beside plain loops in Numba."""

import importlib.util
import tempfile

import numba
import numpy as np
from bench_network import network_of
from timing import Benchmark

import hkfast as hk

R, MU = 0.1, 0.5


@numba.njit(inline="always")
def meet(x, i, j):
    gap = x[j] - x[i]
    move = MU * gap * (abs(gap) <= R)  # a branch here would be much slower
    x[i] += move
    x[j] -= move


@numba.njit
def numba_deffuant(x, updates, rng):
    for _ in range(updates):
        i, j = int(rng.random() * len(x)), int(rng.random() * (len(x) - 1))
        meet(x, i, j + (j >= i))


@numba.njit
def numba_deffuant_on_edges(x, updates, rng, edges):
    for _ in range(updates):
        edge = int(rng.random() * len(edges))
        meet(x, edges[edge, 0], edges[edge, 1])


@numba.njit(fastmath=True)
def numba_asynchronous(x, updates, rng):
    for _ in range(updates):
        i = int(rng.random() * len(x))
        own, total, count = x[i], 0.0, 0.0
        for j in range(len(x)):
            is_near = abs(x[j] - own) <= R
            total += x[j] * is_near
            count += is_near
        x[i] = total / count


def ours(rule, steps, *, after=1, **how):
    def prepare():
        agents = hk.Agents(hk.Model(R, boundary="reflecting", rule=rule), seed=0, threads=1, **how)
        agents.advance(after)
        return lambda: agents.advance(steps)

    return prepare


def with_numba(loop, n, steps, *more):
    def prepare():
        rng = np.random.default_rng(0)
        x = rng.random(n)
        loop(x, n, rng, *more)
        return lambda: loop(x, n * steps, rng, *more)

    return prepare


def per_update(updates):
    return {"unit": "ns an update", "units_per_second": 1e9 / updates}


def deffuant(n, steps=20):
    entries = {
        "hkfast": ours("deffuant", steps, n=n),
        "Numba": with_numba(numba_deffuant, n, steps),
    }
    how = {"peers": ["Numba"], "floor": 1.5, "target": 2.5, "brief": True, **per_update(n * steps)}
    return Benchmark(f"Deffuant, n = {n:,}", entries, **how)


def deffuant_on_a_graph(n, steps=2):
    network = network_of("Erdős-Rényi", n)
    edges = np.c_[np.repeat(np.arange(n, dtype=np.int32), np.diff(network.indptr)), network.indices]
    entries = {
        "hkfast": ours("deffuant", steps, network=network),
        "Numba": with_numba(numba_deffuant_on_edges, n, steps, edges[edges[:, 0] < edges[:, 1]]),
    }
    how = {"peers": ["Numba"], "floor": 3, "target": 6, **per_update(n * steps)}
    return Benchmark(f"Deffuant on a random graph, n = {n:,}", entries, **how)


def deffuant_on_a_lattice(side, steps=100):
    import pyseldonlib

    def seldon():
        settings = {"homophily_threshold": R, "mu": MU, "use_network": True, "rng_seed": 0}
        other = pyseldonlib.Other_Settings(number_of_agents=side**2, output_initial=False)
        model = pyseldonlib.Deffuant_Model(max_iterations=steps, other_settings=other, **settings)
        folder = tempfile.TemporaryDirectory()
        return lambda: model.run(f"{folder.name}/output")

    nodes = np.arange(side**2).reshape(side, side)
    edges = np.vstack([np.c_[nodes.ravel(), np.roll(nodes, 1, axis).ravel()] for axis in (0, 1)])
    entries = {"hkfast": ours("deffuant", steps, network=hk.Network(edges)), "Seldon": seldon}
    how = {"peers": ["Seldon"], "floor": 12, "target": 15, **per_update(side**2 * steps)}
    return Benchmark(f"Deffuant on a {side} x {side} lattice", entries, **how)


def asynchronous(n, steps=2):
    entries = {
        "hkfast": ours("asynchronous", steps, n=n),
        "Numba": with_numba(numba_asynchronous, n, steps),
    }
    how = {"peers": ["Numba"], "floor": 13, "target": 20, **per_update(n * steps)}
    return Benchmark(f"asynchronous, n = {n:,}", entries, **how)


def asynchronous_growth(n, after):
    """Each entry makes n updates, beginning after that many steps."""

    def small():
        runs = [ours("asynchronous", 1, after=after, n=1000)() for _ in range(n // 1000)]
        return lambda: [run() for run in runs]

    entries = {"1,000 agents": small, f"{n:,} agents": ours("asynchronous", 1, after=after, n=n)}
    how = {"ours": f"{n:,} agents", "peers": ["1,000 agents"], "rounds": 2, **per_update(n)}
    how |= {"floor": 1 / 5} if after > 1 else {"floor": 1 / 8, "target": 1 / 5}
    return Benchmark(f"asynchronous, after {after} steps", entries, **how)


def benchmarks(quick):
    yield deffuant(10**4)
    yield deffuant_on_a_graph(10**4 if quick else 10**6)
    yield asynchronous(10**3 if quick else 10**4)
    yield asynchronous_growth(10**4 if quick else 10**6, 1)
    if not quick:
        yield asynchronous_growth(10**6, 25)
        if importlib.util.find_spec("pyseldonlib"):
            yield deffuant_on_a_lattice(100)
