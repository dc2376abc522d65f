"""The lattice, beside the methods that keep every agent."""

import functools

from baselines import SIGMA, R
from timing import Benchmark

import hkfast as hk
from hkfast.agents.initial_condition import InitialCondition
from hkfast.agents.settings import Settings
from hkfast.agents.state import state_class


def stepping(model, n, steps, method="lattice", x0=None, dt=0.05):
    def prepare():
        how = {"dt": dt, "seed": 0, "scheme": "euler", "method": method, "threads": 1}
        settings = Settings.checked(model, x0, n=n, **how)
        state = state_class(settings).initial(settings, InitialCondition(x0))
        state.advance(1)
        return functools.partial(state.advance, steps)

    return prepare


def line(sizes):
    model, steps, exact = hk.Model(R, SIGMA), 100, "exact, n = 1,500"
    entries = {f"n = {n:.0e}": stepping(model, n, steps) for n in sizes}
    return Benchmark(
        "a step of the lattice in 1-D",
        {exact: stepping(model, 1500, steps, "exact")} | entries,
        ours=exact,
        limits=dict.fromkeys(entries, 1),
        brief=True,
        unit="us",
        units_per_second=1e6 / steps,
    )


def plane(sigma, n):
    model, mesh = hk.Model(R, sigma, dim=2), f"mesh, n = {n:.0e}"
    entries = {f"n = {size:.0e}": stepping(model, size, 2) for size in (n, 10**12)}
    entries["n = 1e+12, one cluster"] = stepping(model, 10**12, 2, x0=0.5)
    return Benchmark(
        f"a step of the lattice in 2-D, sigma = {sigma}",
        {mesh: stepping(model, n, 2, "mesh")} | entries,
        ours=mesh,
        limits=dict.fromkeys(entries, 1 if sigma >= 0.01 else 6),
        rounds=5,
        units_per_second=1e3 / 2,
    )


def benchmarks(quick):
    yield line([10**4, 10**15] if quick else [100, 1000, 3000, 7000, 10**4, 10**6, 10**15])
    for sigma in [SIGMA] if quick else [SIGMA, 0.01, 0.005]:
        yield plane(sigma, 10**6)
