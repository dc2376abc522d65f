"""Recording positions to a store, beside the stepping alone and a plain file of the same bytes."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
from timing import Benchmark

import hkfast as hk

MODEL, DT = hk.Model(0.1, 0.02), 0.05


def benchmarks(quick):
    n, records = (10**5, 20) if quick else (10**6, 1000)
    folder = tempfile.TemporaryDirectory()  # removed with the benchmark

    def in_empty_folder(run):
        def prepare():
            shutil.rmtree(folder.name)
            os.mkdir(folder.name)
            os.sync()  # or the last entry's data would still be on its way to the disk
            return run

        return prepare

    def simulate(**how):
        return in_empty_folder(lambda: hk.simulate(MODEL, (records - 1) * DT, n=n, seed=1, **how))

    def write(*, wait):
        x = np.random.default_rng(0).random(n)
        with open(Path(folder.name, "plain"), "wb") as file:
            for _ in range(records):
                file.write(x)
            if wait:
                file.flush()
                os.fsync(file.fileno())

    entries = {
        "hkfast": simulate(every=DT, record="positions", store=Path(folder.name, "run.zarr")),
        "stepping alone": simulate(record="final"),
        "plain file": in_empty_folder(lambda: write(wait=False)),
        "plain file, synced": in_empty_folder(lambda: write(wait=True)),
    }
    yield Benchmark(
        f"storing {records:,} records of {n:,} agents, one at each step",
        entries,
        peers=["stepping alone", "plain file"],
        pick=max,
        floor=0.5,
        rounds=3,
        unit="s",
        units_per_second=1,
    )
