"""How well a sweep uses the cores, and what it costs beyond the stepping."""

import tempfile
from pathlib import Path

import numpy as np
from timing import Race

import hkfast as hk

RADII, SIGMAS = np.linspace(0.1, 0.35, 4), np.linspace(0, 0.05, 4)
RUN = {"n": 300, "dt": 0.25, "scheme": "leimkuhler-matthews", "seed": 0}


def races(quick):
    t = 200 if quick else 20_000

    def stepping():
        for R in RADII:
            for sigma in SIGMAS:
                hk.Agents(hk.Model(R, sigma), **RUN).advance(round(t / RUN["dt"]))

    def sweep(workers):
        with tempfile.TemporaryDirectory() as folder:
            hk.sweep(RADII, SIGMAS, t=t, workers=workers, out=Path(folder, "map.nc"), **RUN)

    entries = {
        "two workers": lambda: lambda: sweep(2),
        "one worker": lambda: lambda: sweep(1),
        "the stepping alone": lambda: stepping,
    }
    title = f"a stored sweep of 16 cells to t = {t:,} (limit: 5% over the stepping)"
    yield Race(title, entries, ours="two workers", peers=["one worker"], target=1.7, rounds=4)
