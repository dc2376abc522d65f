"""What a careful researcher would write: 1-D, periodic, L = 1, Euler-Maruyama, one thread.

Each takes (x, steps, rng) and returns the new positions; the sorted ones forget who is who.
"""

import numba
import numpy as np

R, SIGMA, DT = 0.1, 0.02, 0.1
KICK = SIGMA * DT**0.5


def numpy_dense(x, steps, rng):
    """The loop in most papers."""
    for _ in range(steps):
        gap = x[None, :] - x[:, None]
        gap -= np.rint(gap)
        drift = np.where(np.abs(gap) <= R, gap, 0).mean(axis=1)
        x = (x + DT * drift + KICK * rng.standard_normal(len(x))) % 1
    return x


def numpy_sorted(x, steps, rng):
    n = len(x)
    for _ in range(steps):
        x = np.sort(x)
        below, above = x[np.searchsorted(x, 1 - R) :], x[: np.searchsorted(x, R, "right")]
        line = np.concatenate([below - 1, x, above + 1])
        sums = np.concatenate([[0], np.cumsum(line)])
        lo, hi = np.searchsorted(line, x - R), np.searchsorted(line, x + R, "right")
        x = x + DT * (sums[hi] - sums[lo] - (hi - lo) * x) / n + KICK * rng.standard_normal(n)
        x -= np.floor(x)
    return x


@numba.njit(fastmath=True)
def numba_dense(x, steps, rng):
    n = len(x)
    x, drift = x.copy(), np.empty(n)
    for _ in range(steps):
        for i in range(n):
            pull = 0.0
            for j in range(n):
                gap = x[j] - x[i]
                gap -= np.rint(gap)
                pull += gap if abs(gap) <= R else 0.0
            drift[i] = pull / n
        for i in range(n):
            moved = x[i] + DT * drift[i] + KICK * rng.standard_normal()
            x[i] = moved - np.floor(moved)
    return x


@numba.njit(fastmath=True)
def numba_sorted(x, steps, rng):
    n = len(x)
    x, line, sums = x.copy(), np.empty(3 * n), np.empty(3 * n + 1)
    for _ in range(steps):
        x.sort()
        for i in range(n):
            line[i], line[n + i], line[2 * n + i] = x[i] - 1, x[i], x[i] + 1
        lo = hi = np.searchsorted(line, -R)
        end = np.searchsorted(line, 1 + R)
        sums[lo] = 0
        for i in range(lo, end):
            sums[i + 1] = sums[i] + line[i]
        for i in range(n):
            here = line[n + i]
            while line[lo] < here - R:
                lo += 1
            while hi < end and line[hi] <= here + R:
                hi += 1
            drift = (sums[hi] - sums[lo] - (hi - lo) * here) / n
            moved = here + DT * drift + KICK * rng.standard_normal()
            x[i] = moved - np.floor(moved)
    return x
