"""Draws the cost of a step against the number of agents, and prints how time and memory grow."""

import argparse
import dataclasses
import functools
import importlib.util
import warnings

import baselines
import matplotlib.pyplot as plt
import memory
from bench_2d_and_mesh import DT, PLANE, lammps_entry
from bench_exact_1d import baseline, ours, per_agent_step, uniform
from bench_lattice import stepping
from timing import Benchmark, best_times

import hkfast as hk

NAMES = [
    "hkfast",
    "hkfast, 2 threads",
    "hkfast mesh",
    "sorted NumPy",
    "sorted Numba",
    "dense NumPy",
]
COLOURS = {name: f"C{index}" for index, name in enumerate([*NAMES, "LAMMPS", "hkfast lattice"])}


def lattice_entries(model, steps, n):
    return {"hkfast lattice": stepping(model, n, steps, dt=DT)}, per_agent_step(n, steps)


def line_entries(n):
    x = uniform(n)
    entries = {"hkfast": ours(x)}
    if n >= 10**5:
        entries["hkfast, 2 threads"] = ours(x, threads=2)
    if n >= 10**4:
        entries["hkfast mesh"] = ours(x, method="mesh")
    if n <= 10**6:
        entries["sorted NumPy"] = baseline(baselines.numpy_sorted, x)
        entries["sorted Numba"] = baseline(baselines.numba_sorted, x)
    if n <= 300:
        entries["dense NumPy"] = baseline(baselines.numpy_dense, x)
    return entries, per_agent_step(n)


def plane_entries(n):
    x, steps = uniform((n, 2)), max(1, 30_000 // n)
    entries = {"hkfast": ours(x, model=PLANE, steps=steps)}
    if n >= 10**4:
        entries["hkfast mesh"] = ours(x, model=PLANE, steps=steps, method="mesh")
    if n <= 10**5 and importlib.util.find_spec("lammps"):
        entries["LAMMPS"] = lammps_entry(PLANE, x, steps)
    return entries, per_agent_step(n, steps)


def draw(ax, title, entries_for, sizes, rounds, lattice_for):
    times = {}
    benchmarks = [(entries_for, n) for n in sizes] + [(lattice_for, 10**k) for k in range(2, 11)]
    for make, n in benchmarks:
        entries, units = make(n)
        for name, time in best_times(Benchmark(title, entries, **units), rounds).items():
            times.setdefault(name, {})[n] = time
    for name, by_size in times.items():
        style = "o-" if "hkfast" in name else "s--"
        seconds = [1e-9 * n * time for n, time in by_size.items()]
        ax.loglog(by_size.keys(), seconds, style, markersize=4, color=COLOURS[name], label=name)
        print(f"{title}, {name}:", *(f"{n:.0e} {time:.3g} ns;" for n, time in by_size.items()))
    ax.set(title=title, xlabel="agents", ylabel="seconds a step")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", help="where to draw it")
    picture = parser.parse_args().picture
    warnings.filterwarnings("ignore", "sigma|method=")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    # The lattice has this noise in both panels. PLANE's would leave under two nodes across R.
    line = functools.partial(lattice_entries, hk.Model(baselines.R, baselines.SIGMA), 200)
    plane = functools.partial(lattice_entries, dataclasses.replace(PLANE, sigma=baselines.SIGMA), 3)
    draw(left, "1-D, R = 0.1", line_entries, [100, 300, *(10**k for k in range(3, 8))], 8, line)
    draw(right, "2-D, R = 0.05", plane_entries, [10**k for k in range(3, 7)], 3, plane)
    figure.savefig(picture, dpi=110)
    for dim, sizes in {1: (10**6, 10**7), 2: (10**5, 10**6)}.items():
        statement = f"hk.Agents(hk.Model(0.01, dim={dim}), n=n).advance(1)"
        print(
            f"{dim}-D bytes an agent:",
            *(f"{n:.0e} {memory.peak_bytes(statement, n) / n:.0f};" for n in sizes),
        )
