"""Reading a column of opinions, beside a plain `pandas.read_csv` of the same file."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Benchmark

import hkfast as hk


def measured(random, n):
    return {"opinion": random.random(n)}


def surveyed(random, n):
    return {
        "id": np.arange(n),
        "age": random.integers(18, 90, n),
        "opinion": random.integers(1, 8, n),
    }


def benchmark(title, columns, n, **keywords):
    @functools.cache
    def folder():
        made = tempfile.TemporaryDirectory()  # removed with the benchmark
        table = pd.DataFrame(columns(np.random.default_rng(0), n))
        table.to_csv(Path(made.name, "opinions.csv"), index=False)
        return made

    def entry(read, *arguments, **options):
        return lambda: functools.partial(
            read, Path(folder().name, "opinions.csv"), *arguments, **options
        )

    entries = {
        "hkfast": entry(hk.read_opinions, "opinion", **keywords),
        "pandas.read_csv": entry(pd.read_csv),
    }
    return Benchmark(
        f"reading {n:,} {title}", entries, peers=["pandas.read_csv"], floor=0.5, rounds=5
    )


def benchmarks(quick):
    n = 20_000 if quick else 10**7
    yield benchmark("opinions of 17 digits", measured, n)
    yield benchmark("survey rows of three integers", surveyed, n, scale=(1, 7))
