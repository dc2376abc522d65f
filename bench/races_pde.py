"""The whole `solve` call, against exponax where that is installed."""

import functools
import importlib.util

import numpy as np
from timing import Race

import hkfast as hk

ACCURACY = 1e-6

# dim: (points a side, target, exponax's steps per 10 time units: the fewest that are accurate)
CASES = {1: (512, 4, 43), 2: (256, 2, 80)}


def checked(solver, reference):
    """Times a solver only once it has been seen to be accurate at t = 10 and t = 100."""

    @functools.cache
    def prepare():
        got, expected = solver()[[0, -1]].reshape(2, -1), reference()[[0, -1]].reshape(2, -1)
        error = (np.abs(got - expected).max(axis=1) / expected.max(axis=1)).max()
        assert error <= ACCURACY, f"error {error:.2g}"
        return solver

    return prepare


def bump(dim):
    size, target, steps = CASES[dim]
    model = hk.Model(0.2, 0.05, dim=dim)
    axes = np.meshgrid(*[np.arange(size) / size] * dim, indexing="ij")
    start = np.exp(-20 * sum((x - 0.5) ** 2 for x in axes))

    def ours(rtol=ACCURACY):
        return hk.solve(model, 100, start, every=10, rtol=rtol)["density"].to_numpy()[1:]

    reference = functools.cache(lambda: ours(1e-8))
    entries = {"hkfast": checked(ours, reference)}
    if importlib.util.find_spec("exponax"):
        import peer_exponax

        solver = peer_exponax.compile_solver(model, start, 10, 10, steps)
        entries["exponax"] = checked(solver, reference)
    title = f"PDE to t = 100, {' x '.join([str(size)] * dim)} points"
    return Race(
        title, entries, peers=list(entries)[1:], target=target, rounds=3 if dim > 1 else None
    )


def races(quick):
    for dim in [1] if quick else CASES:
        yield bump(dim)
