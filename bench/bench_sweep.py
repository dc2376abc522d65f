"""How well a sweep uses the cores, and what it costs beyond the stepping."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from timing import Benchmark

import hkfast as hk
from hkfast._native import core

RADII, SIGMAS = np.linspace(0.1, 0.35, 4), np.linspace(0, 0.05, 4)
RUN = {"n": 300, "dt": 0.25, "scheme": "leimkuhler-matthews", "seed": 0}


def sweep(t, workers):
    with tempfile.TemporaryDirectory() as folder:
        hk.sweep(RADII, SIGMAS, t=t, workers=workers, out=Path(folder, "map.nc"), **RUN)


def overhead(quick):
    """The percentage by which a stored sweep outlasts its own calls into the C stepper."""
    stepping = 0.0

    def timed(method):
        def call(*arguments, **keywords):
            nonlocal stepping
            start = time.perf_counter()
            method(*arguments, **keywords)
            stepping += time.perf_counter() - start

        return call

    class TimedStepper(core.Stepper):
        advance, trace = timed(core.Stepper.advance), timed(core.Stepper.trace)

    sweep(1, workers=1)
    with mock.patch.object(core, "Stepper", TimedStepper):
        start = time.perf_counter()
        sweep(2000 if quick else 40_000, workers=1)
        return 100 * ((time.perf_counter() - start) / stepping - 1)


def benchmarks(quick):
    t = 200 if quick else 20_000
    entries = {
        "two workers": lambda: lambda: sweep(t, 2),
        "one worker": lambda: lambda: sweep(t, 1),
    }
    title = f"a stored sweep of 16 runs to t = {t:,}"
    yield Benchmark(title, entries, ours="two workers", peers=["one worker"], floor=1.7, rounds=4)
