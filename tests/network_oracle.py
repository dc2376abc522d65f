"""The model on a network as dense sums, which share no code with the package."""

import numpy as np
from oracles import TIE_ALLOWANCE


def random_matrix(n, degree, *, directed=False, weighted=False, seed=0):
    """A dense adjacency matrix. Node 0 is a hub, node 1 almost one, and the last is isolated."""
    rng = np.random.default_rng(seed)
    A = (rng.random((n, n)) < degree / n).astype(float)
    A[0], A[1:2, :65] = rng.random(n) < 0.9, 1
    A *= rng.uniform(0.1, 3, (n, n)) if weighted else 1
    A = A if directed else np.triu(A) + np.triu(A).T
    A[-1], A[:, -1] = 0, 0
    np.fill_diagonal(A, 0)
    return A


def pair_gaps(model, x, others):
    gap = others.reshape(1, len(others), -1) - x.reshape(len(x), 1, -1)
    if model.boundary == "periodic":
        gap -= model.L * np.rint(gap / model.L)
    return gap, np.linalg.norm(gap, axis=2)


def network_drift(model, A, x, influence=np.ones_like, radii=None):
    """`influence` is the kernel, as a function of distance over radius."""
    others, listens = x, A + np.eye(len(x))
    total = listens.sum(axis=1, keepdims=True)
    if model.radicals:
        others = np.concatenate([x, model.radicals.points.reshape(-1, *x.shape[1:])])
        listens = np.hstack([listens, total * model.radicals.mass])
    gap, distance = pair_gaps(model, x, others)
    R = model.R if radii is None else radii[:, None]
    is_near = distance <= R + TIE_ALLOWANCE * model.L
    weights = listens * is_near * influence(np.minimum(distance / R, 1))
    divisor = weights.sum(axis=1, keepdims=True) if model.normalization == "local" else total
    return ((weights[..., None] * gap).sum(axis=1) / divisor).reshape(x.shape)


def active_matrix(model, A, x):
    return (A > 0) & (pair_gaps(model, x, x)[1] <= model.R + TIE_ALLOWANCE * model.L)
