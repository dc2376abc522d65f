"""Prints the mesh's rms drift error, over R, against resolution: R = 0.1."""

import numpy as np

import hkfast as hk

SIZES = {1: 10**6, 2: 10**6, 3: 10**5}
RESOLUTIONS = {1: [16, 64, 256, 1024], 2: [10, 20, 40, 80], 3: [6, 8, 16]}


def populations(dim):
    n = SIZES[dim]
    rng = np.random.default_rng(0)
    centres = rng.random((4**dim, dim))[rng.integers(4**dim, size=n)]
    yield "uniform", rng.random((n, dim))
    yield "one cluster", rng.normal(0.5, 0.02, (n, dim))
    yield "many clusters", rng.normal(centres, 0.02)


if __name__ == "__main__":
    for dim, resolutions in RESOLUTIONS.items():
        model = hk.Model(0.1, dim=dim)
        print(f"{dim}-D, {SIZES[dim]:,} agents, resolution", *resolutions)
        for name, points in populations(dim):
            x = points.squeeze()
            exact = hk.drift(model, x)
            errors = [hk.drift(model, x, method="mesh", resolution=r) - exact for r in resolutions]
            rms = [np.sqrt((error**2).sum() / len(x)) / model.R for error in errors]
            print(f"  {name:<14}", *(f"{value:.1e}" for value in rms), flush=True)
