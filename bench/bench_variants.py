"""The variants of the model, each beside the plain one."""

import bench_2d_and_mesh
import bench_lattice
import numpy as np
from baselines import SIGMA, R
from bench_exact_1d import ours, per_agent_step, uniform
from timing import Benchmark

import hkfast as hk

SMOOTH = hk.Kernel.gaussian(0.3)

# name: (fields of the model, keywords of the run, limit over the plain step)
VARIANTS = {
    "three steps": ({"kernel": hk.Kernel.steps([0.3, 0.6, 1], [1, 0.5, 0.1])}, {}, 3),
    "power(2)": ({"kernel": hk.Kernel.power(2)}, {}, 4),
    "gaussian(0.3)": ({"kernel": SMOOTH}, {}, 7.5),
    "gaussian(0.1)": ({"kernel": hk.Kernel.gaussian(0.1)}, {}, 15),
    "sine": ({"kernel": hk.Kernel.from_influence(np.sinc)}, {}, 6),
    "local": ({"normalization": "local"}, {}, 1.2),
    "100 radicals": ({"radicals": hk.Radicals(uniform(100), 0.1)}, {}, 1.3),
    "heterogeneous radii": ({}, {"radii": hk.Uniform(R / 2, 3 * R / 2)}, 9),
}


def line(n):
    x = uniform(n)
    entries = {"plain": ours(x)} | {
        name: ours(x, model=hk.Model(R, SIGMA, **fields), **keywords)
        for name, (fields, keywords, _) in VARIANTS.items()
    }
    limits = {name: limit for name, (*_, limit) in VARIANTS.items()}
    title, rounds = f"variants, exact 1-D, n = {n:,}", 3 if n > 10**6 else None
    return Benchmark(
        title, entries, ours="plain", limits=limits, rounds=rounds, **per_agent_step(n)
    )


def on_grids(dim):
    kernels, n = {"plain": None, "gaussian(0.3)": SMOOTH}, 10**6
    models = {name: hk.Model(R, SIGMA, dim=dim, kernel=kernel) for name, kernel in kernels.items()}
    how = {"ours": "plain", "limits": {"gaussian(0.3)": 1.1}}
    x = uniform(n if dim == 1 else (n, dim))
    entries = {name: ours(x, model=model, method="mesh") for name, model in models.items()}
    yield Benchmark(f"a kernel on the mesh, {dim}-D", entries, **how, **per_agent_step(n))
    steps = 1000 if dim == 1 else 5
    entries = {name: bench_lattice.stepping(model, n, steps) for name, model in models.items()}
    yield Benchmark(f"a kernel on the lattice, {dim}-D, {steps} steps", entries, **how)


def benchmarks(quick):
    for n in [10**5] if quick else [10**5, 10**6, 10**7]:
        yield line(n)
    for dim in [1] if quick else [1, 2]:
        yield from on_grids(dim)
    yield bench_2d_and_mesh.plane(10**4, "exact", 3.3, SMOOTH)
