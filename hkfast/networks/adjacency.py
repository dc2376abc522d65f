"""Builds the adjacency matrix, in compressed sparse rows, from edges or from a SciPy matrix.

This is where self-loops, repeated edges, weights and directions get their meaning. The result is
canonical: it does not depend on the order of the edges.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.networks.labels import Labels, as_labels, listed, numbered
from hkfast.networks.text_table import named_ends
from hkfast.support.checks import LARGEST, FloatArray, as_real_array
from hkfast.support.machine import require_memory


class Adjacency(NamedTuple):
    """The contents of a `Network`. Each row's indices rise, and leave out the row itself."""

    nodes: Labels
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    weights: FloatArray | None  # positive, and not all 1
    directed: bool


class Edges(NamedTuple):
    """A graph as its source lists it. `ends` has two indices into `nodes` for each edge."""

    nodes: Labels
    ends: NDArray[Any]
    weights: Any
    directed: bool  # unless the caller says otherwise
    are_mutual: bool = False  # whether each works both ways even then, as in an undirected graph


def check_size(nodes: int, edges: int = 0) -> int:
    """Refuses a graph that cannot be held, before anything is allocated for it."""
    if nodes == 0:
        raise ValueError("the network has no nodes; for agents with no edges, give n")
    if nodes > core.MAX_AGENTS:
        raise ValueError(f"a network can have at most {core.MAX_AGENTS} nodes, got {nodes}")
    what = f"a network of {nodes} nodes and {edges} edges"
    require_memory(40 * nodes + 12 * edges, what, "use a smaller one")
    return nodes


def edges_between(ends: Labels, weights: Any, n: int | None, *, directed: bool) -> Edges:
    """Finds the nodes of an edge list: the labels that appear, or else n consecutive integers."""
    nodes, indices = numbered(ends)
    if n is None or n == len(nodes):
        return Edges(nodes, indices, weights, directed)
    if ends.dtype.kind == "i":
        for first in (0, 1):
            if not ends.size or first <= nodes[0] <= nodes[-1] < first + n:
                nodes = np.arange(first, first + check_size(n), dtype=np.int64)
                return Edges(nodes, ends - first, weights, directed)
    raise ValueError(
        f"with n = {n} the nodes must be numbered from 0 to {n - 1}, or from 1 to {n}, but the "
        f"edges name {len(nodes)} nodes from {listed(nodes[:1])} to {listed(nodes[-1:])}; "
        "leave n out"
    )


def edges_of_array(graph: Any, weight: Any, n: int | None) -> Edges:
    """Reads an (m, 2) array, list or DataFrame of labels."""
    if isinstance(weight, str) and weight in getattr(graph, "columns", ()):
        graph, weight = graph.drop(columns=weight), graph[weight]
    if (ends := named_ends(list(map(str, getattr(graph, "columns", ()))))) is not None:
        graph = np.column_stack([np.asarray(graph[graph.columns[end]], object) for end in ends])
    if isinstance(weight, str | int):
        raise TypeError(f"for an array of edges, weight must be an array too, got {weight!r}")
    if np.ma.is_masked(graph):
        raise ValueError("the array of edges has masked entries; drop those rows")
    if hasattr(graph, "__array__"):
        array = np.asarray(graph)
    elif all(isinstance(edge, tuple) and len(edge) == 2 for edge in graph):
        # NumPy would take labels that are themselves tuples for a third dimension.
        array = np.fromiter(itertools.chain.from_iterable(graph), object).reshape(-1, 2)
    else:
        array = np.array(list(graph), object)
    if array.size == 0:
        array = np.empty((0, 2), np.int64)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iufOUT":
        raise ValueError(
            f"an array of edges must hold labels in the shape (m, 2), got {array.dtype} in the "
            f"shape {array.shape}. Give weights as `weight`, and an adjacency matrix as "
            "scipy.sparse.csr_array(matrix)"
        )
    if array.dtype.kind in "fO":
        array = _without_fractions(array)
    elif array.dtype.kind == "u" and array.max(initial=0) < 2**63:
        array = array.astype(np.int64)
    return edges_between(as_labels(array.ravel()).reshape(-1, 2), weight, n, directed=False)


def _without_fractions(array: NDArray[Any]) -> NDArray[Any]:
    """Refuses labels that are missing, or that are floats which do not stand for one integer."""
    import pandas as pd

    if array.dtype == object:
        bad = pd.isna(array)
        if pd.api.types.infer_dtype(array.ravel()) not in ("string", "integer"):
            is_fraction = np.frompyfunc(lambda v: isinstance(v, float) and v % 1 != 0, 1, 1)
            bad |= is_fraction(array).astype(bool)
    else:
        exact = 2.0 ** min(np.finfo(array.dtype).nmant + 1, 53)
        bad = ~(np.abs(array) < exact) | (array != np.rint(array))
    if bad.any():
        row = int(np.argmax(bad.any(axis=1)))
        raise ValueError(
            f"nodes must be labelled by whole numbers or text, but edge {row} is "
            f"{array[row].tolist()}"
        )
    return array if array.dtype == object else array.astype(np.int64)


def _checked_weights(given: Any, count: int, edge: Callable[[int], str]) -> FloatArray:
    weights = as_real_array("weight", given)
    if weights.shape != (count,):
        raise ValueError(
            f"weight must hold one number for each of the {count} edges, got shape {weights.shape}"
        )
    with np.errstate(over="ignore"):
        weights = weights.astype(np.float64, copy=False)
    if count and not 0 <= weights.min() <= weights.max() <= LARGEST:
        bad = int(np.argmax(~((weights >= 0) & (weights <= LARGEST))))
        raise ValueError(
            f"weights must be from 0 to {LARGEST:g}, but the edge {edge(bad)} has {weights[bad]}; "
            "drop such edges, or use no weights"
        )
    return weights


def _name_of_entry(nodes: Labels, matrix: Any, entry: int) -> str:
    row = np.searchsorted(matrix.indptr, entry, "right") - 1
    return f"({listed(nodes[[row, matrix.indices[entry]]])})"


def from_edges(edges: Edges, directed: bool | None) -> Adjacency:
    from scipy.sparse import coo_array

    nodes, (rows, columns) = edges.nodes, edges.ends.T
    n = check_size(len(nodes), 3 * len(rows))
    values: NDArray[Any] = np.ones(len(rows), bool)  # which add up to True
    if edges.weights is not None:
        values = _checked_weights(
            edges.weights, len(rows), lambda k: f"({listed(nodes[edges.ends[k]])})"
        )
    ends = rows.astype(np.int32), columns.astype(np.int32)
    matrix = coo_array((values, ends), shape=(n, n)).tocsr()
    directed = edges.directed if directed is None else directed
    if directed and not edges.are_mutual:
        return _canonical(nodes, matrix, directed=True)
    return _canonical(nodes, matrix, directed=False)._replace(directed=bool(directed))


def from_matrix(matrix: Any, directed: bool | None, first_label: int = 0) -> Adjacency:
    """Reads a SciPy sparse matrix, without modifying it."""
    from scipy.sparse import csr_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"an adjacency matrix must be square, got shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"an adjacency matrix must hold real numbers, got {matrix.dtype} values")
    n = check_size(matrix.shape[0], matrix.nnz)
    nodes = np.arange(first_label, first_label + n, dtype=np.int64)
    if matrix.format in ("csr", "csc", "bsr"):  # SciPy trusts their indices, and could crash
        matrix = type(matrix)(matrix)
        matrix.check_format(full_check=True)
    if matrix.dtype.kind in "iu" and not getattr(matrix, "has_canonical_format", True):
        matrix = matrix.astype(np.float64)  # or repeated entries could overflow
    matrix = csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    values = matrix.data
    if values.dtype == bool or not len(values) or values.min() == values.max() == 1:
        values = values.astype(bool, copy=False)
    else:
        values = _checked_weights(values, len(values), lambda k: _name_of_entry(nodes, matrix, k))
    matrix = csr_array((values, matrix.indices, matrix.indptr), shape=(n, n))
    return _canonical(nodes, matrix, directed=directed)


def _is_symmetric(matrix: Any) -> bool:
    other = matrix.tocsc()
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(matrix, part), getattr(other, part)) for part in parts)


def _symmetrized(nodes: Labels, matrix: Any) -> Any:
    """Gives each edge both directions. One that already has both must have one weight."""
    transposed = matrix.T.tocsr()
    if matrix.dtype != bool:
        gaps = abs(matrix - transposed) - 1e-12 * matrix
        conflicts = (gaps > 0).multiply(matrix > 0).multiply(transposed > 0).tocoo()
        if conflicts.data.any():
            i, j = (int(ends[np.argmax(conflicts.data)]) for ends in conflicts.coords)
            raise ValueError(
                f"the edge ({listed(nodes[[i, j]])}) has the weight {matrix[i, j]:g} one way and "
                f"{matrix[j, i]:g} the other; use directed=True (--directed), or make them equal"
            )
    both = matrix.maximum(transposed)
    both.sort_indices()
    return both


def _canonical(nodes: Labels, matrix: Any, *, directed: bool | None) -> Adjacency:
    """Finishes a CSR matrix of booleans or weights, which may share its arrays with the user's."""
    if not matrix.data.all() or matrix.diagonal().any():
        matrix = matrix.copy()
        rows = np.repeat(np.arange(len(nodes), dtype=np.int32), np.diff(matrix.indptr))
        matrix.data[matrix.indices == rows] = 0
        matrix.eliminate_zeros()
    if not directed and not _is_symmetric(matrix):
        if directed is None:
            directed = True
        else:
            matrix = _symmetrized(nodes, matrix)
    weights = None if matrix.dtype == bool or (matrix.data == 1).all() else matrix.data.copy()
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
    return Adjacency(nodes, indptr, indices, weights, bool(directed))
