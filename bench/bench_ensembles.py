"""What many small runs cost beyond their stepping."""

import functools
import importlib.util
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from timing import Benchmark

import hkfast as hk
from hkfast.methods.exact import Exact

MODEL, CLASSIC = hk.Model(0.1, 0.02), hk.Model(0.2, boundary="open")


def call(function, *arguments, **keywords):
    return lambda: functools.partial(function, *arguments, **keywords)


def small_runs(runs):
    def bare():
        steppers = [hk.Agents(MODEL, n=100, seed=k)._state.stepper for k in range(runs)]

        def step_all():
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(lambda stepper: stepper.advance(2000), steppers))

        return step_all

    many = call(hk.ensemble, hk.simulate, MODEL, t=100, n=100, replicas=runs, workers=2)
    title = f"{runs} runs of 100 agents and 2000 steps, on two threads"
    entries = {"bare stepping": bare, "ensemble": many}
    return Benchmark(title, entries, ours="bare stepping", limits={"ensemble": 1.3}, rounds=5)


def recording():
    names = ["Q", "components", "clusters", "variance", "largest"]
    entries = {name: call(hk.simulate, MODEL, 100, n=100, seed=0, record=name) for name in names}
    # With this seed there is never just one cluster, so the condition is tested at all 100 records.
    entries["until"] = call(
        hk.simulate, MODEL, 100, n=100, seed=2, record="clusters", until="clusters <= 1"
    )
    assert entries["until"]()()["stop_time"].isnull()
    limits = {"clusters": 3, "until": 4}
    return Benchmark("100 records of 100 agents", entries, ours="Q", limits=limits, brief=True)


def classic_runs(runs):
    def bare():
        """Every agent, through as many steps as the runs take, and one to see that it is over."""
        ends = [hk.classic(CLASSIC, n=1000, seed=k, history=True) for k in range(10)]
        states = [x for end in ends for x in end["positions"].to_numpy()] * (runs // 10)
        interaction, means = Exact(CLASSIC, 1000).interaction(), np.empty(1000)
        return lambda: [interaction.average(x, means) for x in states]

    many = call(hk.ensemble, hk.classic, CLASSIC, n=1000, replicas=runs, workers=1)
    entries = {"bare stepping": bare, "ensemble": many}
    units = {"unit": "us", "units_per_second": 1e6 / runs}
    title = "a classic run of 1000 agents"
    return Benchmark(title, entries, ours="bare stepping", limits={"ensemble": 2}, **units)


def on_dask(runs):
    from distributed import Client

    @functools.cache
    def client():
        return Client(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0")

    many = functools.partial(hk.ensemble, hk.classic, CLASSIC, n=1000, replicas=runs)
    entries = {
        "one thread": call(many, workers=1),
        "one Dask worker": lambda: functools.partial(many, client=client()),
    }
    units = {"unit": "us", "units_per_second": 1e6 / runs}
    return Benchmark(f"each of {runs:,} quick runs", entries, ours="one thread", rounds=3, **units)


def filling(sizes):
    """The same number of runs in all, in stored ensembles of each size."""

    def stored(size):
        for _ in range(max(sizes) // size):
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "many.nc")
                hk.ensemble(lambda model, seed: 0, MODEL, replicas=size, workers=1, out=out)

    entries = {f"{size:,} runs": call(stored, size) for size in sizes}
    units = {"unit": "us", "units_per_second": 1e6 / max(sizes)}
    return Benchmark(
        "a stored run that does nothing", entries, next(iter(entries)), rounds=1, **units
    )


def benchmarks(quick):
    yield small_runs(20 if quick else 400)
    yield recording()
    yield classic_runs(20 if quick else 500)
    yield filling([1000] if quick else [10**5, 10**6])
    if not quick and importlib.util.find_spec("distributed"):
        yield on_dask(10_000)
