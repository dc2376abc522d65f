"""The whole `solve` call, against SciPy, and against exponax where that is installed."""

import functools
import importlib.util

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits
from timing import Benchmark

import hkfast as hk
from hkfast.model import formulas

ACCURACY = 1e-6

# dim: (points a side, floor, exponax's steps per 10 time units: the fewest that are accurate)
CASES = {1: (512, 4, 43), 2: (256, 6.5, 80)}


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
    size, floor, steps = CASES[dim]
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
    length = {"brief": True} if dim == 1 else {"rounds": 3}
    return Benchmark(title, entries, peers=list(entries)[1:], floor=floor, **length)


def by_bdf(model, start, times):
    """With the exact, dense Jacobian."""
    size = len(start)
    k = 2 * np.pi * np.arange(size // 2 + 1)
    k[-1] = 0

    def matrix(symbol):
        return np.fft.irfft(symbol[:, None] * np.fft.rfft(np.eye(size), axis=0), axis=0)

    derivative, velocity = matrix(1j * k), matrix(1j * k * formulas.attraction(model, k))
    diffusion = matrix(-((model.sigma * 2 * np.pi * np.arange(len(k))) ** 2) / 2)

    def slope(_, rho):
        return diffusion @ rho - derivative @ (rho * (velocity @ rho))

    def jacobian(_, rho):
        return diffusion - derivative @ (np.diag(velocity @ rho) + rho[:, None] * velocity)

    how = {"jac": jacobian, "rtol": 1e-8, "atol": 1e-10}
    return solve_ivp(slope, (0, times[-1]), start, "BDF", times, **how).y.T


def two_clusters():
    model, x, times = hk.Model(0.1, 0.02), np.arange(256) / 256, np.linspace(0, 1e5, 11)
    start = np.exp(-((x[:, None] - [0.25, 0.7]) ** 2) / (2 * 0.015**2)) @ [0.6, 0.4]
    start /= start.mean()

    def ours(rtol=ACCURACY):
        return hk.solve(model, 1e5, start, every=1e4, rtol=rtol)["density"].to_numpy()

    def theirs():
        with threadpool_limits(1):  # its best, at this size
            return by_bdf(model, start, times)

    @functools.cache
    def prepare():
        errors = [np.abs(solver() - ours(1e-9)).max() for solver in (ours, theirs)]
        assert errors[0] <= errors[1] < 1e-2, f"errors {errors}"
        return ours

    entries = {"hkfast": prepare, "SciPy's BDF": lambda: theirs}
    return Benchmark(
        "PDE, two clusters to t = 1e5", entries, peers=["SciPy's BDF"], floor=8, rounds=2
    )


def one_cluster(dim, long, limit):
    """From the bump in 1-D, and already settled in 2-D."""
    model, x = hk.Model(0.2, 0.05, dim=dim), np.arange(128) / 128 - 0.5
    start = np.exp(-20 * x**2) if dim == 1 else np.exp(-(x[:, None] ** 2 + x**2) / 0.0025)
    runs = {f"t = {t:g}": functools.partial(hk.solve, model, t, start) for t in (100, long)}
    entries = {name: lambda run=run: run for name, run in runs.items()}
    limits, rounds = {f"t = {long:g}": limit}, 2 if dim > 1 else None
    return Benchmark(
        f"PDE, one cluster in {dim}-D", entries, "t = 100", limits=limits, rounds=rounds
    )


def benchmarks(quick):
    for dim in [1] if quick else CASES:
        yield bump(dim)
    yield one_cluster(1, 1e8, 5)
    if not quick:
        yield two_clusters()
        yield one_cluster(2, 1e6, 10)
