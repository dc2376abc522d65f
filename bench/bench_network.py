"""A whole step on a network of mean degree 10, beside a Numba loop over the same edges."""

import functools
import importlib.util

import numba
import numpy as np
from baselines import DT, KICK, SIGMA, R
from timing import Benchmark

import hkfast as hk

MODEL, MEAN_DEGREE = hk.Model(R, SIGMA), 10


@numba.njit(fastmath=True)
def numba_csr(x, steps, rng, indptr, indices):
    """The inner loop has no branch."""
    x, moved = x.copy(), np.empty_like(x)
    for _ in range(steps):
        for i in range(len(x)):
            own, force = x[i], 0.0
            for k in range(indptr[i], indptr[i + 1]):
                gap = x[indices[k]] - own
                gap -= np.rint(gap)
                force += gap * (abs(gap) <= R)
            own += DT * force / (1 + indptr[i + 1] - indptr[i]) + KICK * rng.standard_normal()
            moved[i] = own - np.floor(own)
        x, moved = moved, x
    return x


def erdos_renyi(n, rng):
    return rng.integers(0, n, (n * MEAN_DEGREE // 2, 2))


@numba.njit
def barabasi_albert(n, rng):
    """Each new edge attaches to an end of an earlier one, and so in proportion to degree."""
    ends = np.zeros(n * MEAN_DEGREE, np.int64)
    for k in range(MEAN_DEGREE, len(ends), 2):
        ends[k], ends[k + 1] = k // MEAN_DEGREE, ends[rng.integers(0, k - k % MEAN_DEGREE)]
    return ends.reshape(-1, 2)


GRAPHS = {"Erdős-Rényi": erdos_renyi, "Barabási-Albert": barabasi_albert}


@functools.lru_cache(1)
def network_of(kind, n):
    return hk.Network(GRAPHS[kind](n, np.random.default_rng(0)), n=n)


def ours(kind, n, steps, threads=1):
    def prepare():
        agents = hk.Agents(MODEL, network=network_of(kind, n), dt=DT, seed=0, threads=threads)
        agents.advance(1)
        return lambda: agents.advance(steps)

    return prepare


def with_numba(kind, n, steps):
    def prepare():
        network, rng = network_of(kind, n), np.random.default_rng(0)
        # Unsigned indices spare Numba its test for negative ones.
        graph = network.indptr.view(np.uint64), network.indices.view(np.uint32)
        x = numba_csr(rng.random(n), 1, rng, *graph)
        return lambda: numba_csr(x, steps, rng, *graph)

    return prepare


def with_ndlib(kind, n, steps):
    """An iteration of its HKModel visits the edges of n random nodes, but updates only the last."""

    def prepare():
        import networkx as nx
        from ndlib.models.ModelConfig import Configuration
        from ndlib.models.opinions import HKModel

        network = network_of(kind, n)
        graph = nx.empty_graph(n)
        listeners = np.repeat(np.arange(n), np.diff(network.indptr))
        graph.add_edges_from(zip(listeners.tolist(), network.indices.tolist(), strict=True))
        model, configuration = HKModel(graph), Configuration()
        configuration.add_model_parameter("epsilon", 2 * R)  # its opinions span [-1, 1]
        model.set_initial_status(configuration)
        model.iteration()  # the first only reports the initial state
        return lambda: [model.iteration(node_status=False) for _ in range(steps)]

    return prepare


def per_edge(n, steps):
    return {"unit": "ns an edge", "units_per_second": 1e9 / (n * MEAN_DEGREE * steps)}


def benchmarks(quick):
    for kind in GRAPHS:
        for n in [10**3, 10**4] if quick else [10**3, 10**4, 10**5, 10**6]:
            steps = max(5, 10**6 // n)
            entries = {"hkfast": ours(kind, n, steps), "Numba": with_numba(kind, n, steps)}
            bounds = {"floor": 2.1, "target": 3} if n > 10**4 else {"floor": 3}
            how = {"peers": ["Numba"], **bounds, **per_edge(n, steps)}
            yield Benchmark(f"network, {kind}, n = {n:,}", entries, **how)
        n = 2 * 10**5 if quick else 10**6
        entries = {"hkfast": ours(kind, n, 10, threads=2), "one thread": ours(kind, n, 10)}
        how = {"peers": ["one thread"], "floor": 1.6, **per_edge(n, 10)}
        yield Benchmark(f"network, {kind}, n = {n:,}, two threads", entries, **how)
        if importlib.util.find_spec("ndlib"):
            n = 10**3  # on larger graphs it takes longer for each edge
            entries = {"hkfast": ours(kind, n, 20), "ndlib": with_ndlib(kind, n, 20)}
            how = {"peers": ["ndlib"], "floor": 1000, **per_edge(n, 20)}
            yield Benchmark(f"network, {kind}, n = {n:,}, beside ndlib", entries, **how)
