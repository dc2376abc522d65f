"""Places a network's nodes in the plane, so that distances there follow those along the edges."""

import numpy as np

from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray

_PIVOTS = 50

# Refining the layout takes time and memory in proportion to the square of the number of nodes.
_MOST_NODES_REFINED, _ROUNDS = 600, 100


def layout_of(network: Network) -> FloatArray:
    """Multidimensional scaling from a few pivot nodes, refined by stress majorization if small."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    n, rng = network.n, np.random.default_rng(0)
    if n < 3:
        return np.column_stack([np.arange(float(n)), np.zeros(n)])
    graph = csr_array((np.ones(len(network.indices)), network.indices, network.indptr), (n, n))
    is_small = n <= _MOST_NODES_REFINED
    pivots = np.arange(n) if is_small else rng.choice(n, _PIVOTS, replace=False)
    hops = dijkstra(graph, directed=False, indices=pivots, unweighted=True).T
    # Parts with no path between them are set a little further apart than any that have one.
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = squares @ np.linalg.eigh(squares.T @ squares)[1][:, :-3:-1]
    # The jitter parts nodes that have the same neighbours.
    points = points / (points.std() or 1) + 0.02 * rng.standard_normal((n, 2))
    return _refined(points, hops) if is_small else np.asarray(points)


def _refined(points: FloatArray, hops: FloatArray) -> FloatArray:
    """Moves each node toward where the others would put it, trusting the nearest ones most."""
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights, z = inverse**2, points[:, 0] + 1j * points[:, 1]
    for _ in range(_ROUNDS):
        pushes = inverse / np.maximum(np.abs(z[:, None] - z), 1e-9)
        wanted = (weights - pushes) @ z + pushes.sum(axis=1) * z
        z += 0.9 * (wanted / weights.sum(axis=1) - z)
    return np.column_stack([z.real, z.imag])
