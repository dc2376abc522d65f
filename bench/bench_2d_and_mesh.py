"""Two and three dimensions, against LAMMPS where that is installed, and the mesh."""

import dataclasses
import functools
import importlib.util

import numpy as np
from bench_exact_1d import baseline_entries, ours, per_agent_step, uniform
from timing import Benchmark

import hkfast as hk

PLANE, DT = hk.Model(0.05, 0.05, dim=2), 0.1


@functools.cache
def lammps(model):
    """The peer, once it has been seen to take the same step."""
    import peer_lammps

    x = uniform((2000, 2))
    moves = []
    for sigma in (0, PLANE.sigma):
        advance, positions = peer_lammps.simulation(dataclasses.replace(model, sigma=sigma), x, DT)
        advance(1)
        moves.append((positions() - x + 0.5) % 1 - 0.5)
    np.testing.assert_allclose(
        moves[0], DT * hk.drift(model, x), atol=1e-9 if model.kernel else 1e-12
    )
    np.testing.assert_allclose(moves[1].std(), PLANE.sigma * DT**0.5, rtol=0.05)
    return peer_lammps


def lammps_entry(model, x, steps):
    return lambda: functools.partial(lammps(model).simulation(model, x, DT)[0], steps)


def plane(n, method, floor, kernel=None):
    model = dataclasses.replace(PLANE, kernel=kernel)
    x, steps = uniform((n, 2)), max(2, 10**5 // n)
    entries = {"hkfast": ours(x, model=model, steps=steps, method=method)}
    if importlib.util.find_spec("lammps"):
        entries["LAMMPS"] = lammps_entry(model, x, steps)
    title, peers = f"{method} 2-D, n = {n:,}" + f", {kernel}" * bool(kernel), list(entries)[1:]
    rounds = 3 if n > 10**4 else None
    return Benchmark(
        title, entries, peers=peers, floor=floor, rounds=rounds, **per_agent_step(n, steps)
    )


def shapes(n, dim):
    rng, model = np.random.default_rng(0), hk.Model(0.05, dim=dim)
    centres = rng.random((20, dim))[rng.integers(20, size=n)]
    entries = {
        "uniform": ours(uniform((n, dim)), model=model, steps=1),
        "clusters": ours(rng.normal(centres, 0.02) % 1, model=model, steps=1),
        "collapsed": ours(rng.normal(centres, 1e-6), model=model, steps=1),
    }
    title, limits = f"exact {dim}-D, n = {n:,}", {"clusters": 6} if dim == 3 else {}
    return Benchmark(
        title, entries, ours="uniform", limits=limits, rounds=3, **per_agent_step(n, 1)
    )


def exact_benchmarks(quick):
    yield plane(10**4, "exact", 7)
    if not quick:
        yield plane(10**5, "exact", 26)
    for n, dim in [(10**4, 3)] if quick else [(10**5, 2), (10**6, 2), (10**5, 3)]:
        yield shapes(n, dim)


def line(n):
    x = uniform(n)
    peers = baseline_entries(x)
    entries = {"hkfast": ours(x, method="mesh", threads=2)} | peers
    title = f"mesh 1-D, n = {n:,}, 2 threads"
    floor = 70 if n == 10**7 else None
    return Benchmark(title, entries, peers=list(peers), floor=floor, rounds=5, **per_agent_step(n))


def mesh_benchmarks(quick):
    yield line(10**5 if quick else 10**7)
    if not quick:
        yield dataclasses.replace(plane(10**5, "mesh", 200), target=600)
