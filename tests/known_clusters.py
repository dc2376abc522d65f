"""Populations whose clusters are known, for the tests and for bench/cluster_error.py."""

import numpy as np

import hkfast as hk


def shaped(x):
    return x[:, 0] if x.shape[1] == 1 else x


def structureless(rng, shape, n, dim, boundary):
    """A model, and a population that has no clusters in it."""
    L = 10 ** rng.uniform(-1, 2)
    largest = {"uniform": 0.5, "plateau": 0.15, "bell": 0.04}[shape]
    R = largest * 10 ** -rng.uniform(0, 2 / dim + 0.5)
    x = {
        "uniform": lambda: rng.random((n, dim)),
        "plateau": lambda: rng.uniform(0.2, 0.8, (n, dim)),
        "bell": lambda: np.abs(rng.normal(0.5, 0.1, (n, dim))) % 1,
    }[shape]()
    sigma = R * rng.choice([0, 0.01, 0.3])
    return hk.Model(R * L, sigma * L, dim=dim, L=L, boundary=boundary), shaped(x * L)


def clustered(rng, n, dim, boundary, width, background=0.0):
    """A model, a population and its number of clusters.

    They are at least 2R apart, with 4 or more members and sizes within a factor of 3. Each has the
    width that the model gives it; the smallest's is `width` times R.
    """
    inside = n - round(background * n)
    count = rng.integers(1, min(inside // 10, 40) + 1, endpoint=False) if inside >= 20 else 1
    shares = rng.uniform(1, 3, count)
    members = np.diff(np.rint(inside * np.r_[0, shares.cumsum()] / shares.sum())).astype(int)
    side = int(np.ceil(count ** (1 / dim))) + rng.integers(0, 3)
    sites = np.column_stack(np.unravel_index(rng.permutation(side**dim)[:count], [side] * dim))
    R = 10 ** rng.uniform(-2, 1)
    L = 2.5 * R * side
    centers = 2.5 * R * (sites + 0.5) + R * rng.uniform(-0.25, 0.25, (count, dim))
    sigma = width * R * np.sqrt(2 * members.min() / n)
    truth = np.repeat(np.arange(count), members)
    x = centers[truth] + sigma * np.sqrt(n / 2 / members[truth, None]) * rng.normal(
        size=(inside, dim)
    )
    x = np.r_[x, L * rng.random((n - inside, dim))]
    if boundary == "periodic":
        x = (x + L * rng.random(dim)) % L
    elif boundary == "reflecting":
        x = L - np.abs(L - np.abs(x))
    model = hk.Model(R, sigma, dim=dim, L=1 if boundary == "open" else L, boundary=boundary)
    return model, shaped(x), count
