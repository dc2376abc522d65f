"""Draws each scheme's error against its cost: `python bench/work_precision.py PICTURE.png`.

The error is that of infinitely many agents, in the mean of cos(6 pi x). It is found by pushing
their density through each step by quadrature, so it has no sampling noise. The cost is hkfast's.
"""

import functools
import math
import sys
import time
from typing import NamedTuple

import numpy as np

import hkfast as hk

ORDERS = {"euler": 1, "leimkuhler-matthews": 1, "heun": 2}
POINTS = 2000
GRID = np.arange(POINTS) / POINTS


class Case(NamedTuple):
    """A model, an initial density and an end time."""

    model: hk.Model
    rho0: object
    t: float


CASES = {
    "Ripple": Case(hk.Model(0.1, 0.02), lambda x: 1 + 0.2 * np.cos(6 * np.pi * x), 24),
    "Bump": Case(hk.Model(0.2, 0.05), lambda x: np.exp(-20 * (x - 0.5) ** 2), 8),
}


def observable(shares):
    return shares @ np.cos(6 * np.pi * GRID) / shares.sum()


def deposit(x, shares):
    cells, offsets = np.divmod(x.ravel() * POINTS, 1)
    cells, shares = cells.astype(int) % POINTS, shares.ravel()
    left, right = (np.bincount(cells, shares * w, POINTS) for w in (1 - offsets, offsets))
    return left + np.roll(right, 1)


@functools.cache
def error(name, scheme, steps):
    model, rho0, t = CASES[name]
    dt, gaps = t / steps, (GRID + 0.5) % 1 - 0.5
    force = np.fft.rfft(-gaps * np.clip((model.R - np.abs(gaps)) * POINTS + 0.5, 0, 1))
    normals = np.linspace(-5.5, 5.5, 101)
    weights = np.exp(-(normals**2) / 2)
    # Each deposit adds this much variance of its own.
    noise = normals * math.sqrt(model.sigma**2 * dt - 1 / (6 * POINTS**2))

    def drift(x, shares):
        velocity = np.fft.irfft(np.fft.rfft(deposit(x, shares)) * force, POINTS)
        return np.interp(x % 1, np.append(GRID, 1), np.append(velocity, velocity[0]))

    # For Leimkuhler-Matthews, this is the density of x less the noise that it carries.
    density = rho0(GRID) / rho0(GRID).sum()
    for step in range(steps):
        shares, shaken = np.outer(density, weights / weights.sum()), GRID[:, None] + noise
        if scheme == "leimkuhler-matthews" and step > 0:
            moved = shaken + dt * drift(shaken - noise / 2, shares)
        else:
            moved = shaken + dt * drift(GRID, density)[:, None]
        if scheme == "heun":
            moved = (moved + shaken + dt * drift(moved, shares)) / 2
        elif scheme == "leimkuhler-matthews" and step == 0:
            moved -= noise / 2
        density = deposit(moved, shares)
    if scheme == "leimkuhler-matthews":
        density = deposit(GRID[:, None] + noise / 2, np.outer(density, weights))
    exact = hk.solve(model, t, rho0, grid=POINTS, every=t)["density"][-1].to_numpy()
    return abs(observable(density) - observable(exact))


def steps_needed(name, scheme, target):
    steps = 4 * round(CASES[name].t)
    for _ in range(2):
        steps *= (error(name, scheme, steps) / target) ** (1 / ORDERS[scheme])
        steps = max(math.ceil(steps), math.ceil(CASES[name].t))
    return steps


def run(name, scheme, steps, n):
    """Prepares the agents, and returns the function that takes the steps."""
    model, rho0, t = CASES[name]
    x0 = hk.simulate(model, 0, n=n, rho0=rho0, seed=0, record=[])["final"].to_numpy()
    agents = hk.Agents(model, x0=x0, dt=t / steps, scheme=scheme, seed=1, threads=1)
    return functools.partial(agents.advance, steps)


def seconds(name, scheme, steps, n):
    take_steps, start = run(name, scheme, steps, n), time.process_time()
    take_steps()
    return time.process_time() - start


def draw(path, n=10**4):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, (name, case) in zip(axes, CASES.items(), strict=True):
        for scheme, order in ORDERS.items():
            counts = [round(case.t * 2**k) for k in range(7 if order == 1 else 4)]
            costs = [1e3 * min(seconds(name, scheme, s, n) for _ in range(7)) for s in counts]
            ax.loglog(costs, [error(name, scheme, s) for s in counts], "o-", label=scheme)
        ax.axhline(1e-3, color="grey", linewidth=0.8)
        title = f"{name}: R = {case.model.R}, σ = {case.model.sigma}, t = {case.t}"
        ax.set(xlabel=f"milliseconds for {n:,} agents", title=title)
    axes[0].set_ylabel("error in the mean of cos 6πx")
    axes[0].legend(frameon=False, title="dt = 1, 1/2, 1/4, ...")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(sys.argv[1])
