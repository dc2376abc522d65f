"""`Network`, the graph that says who listens to whom."""

import dataclasses
import functools
import os
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.networks.adjacency import Adjacency, edges_of_array, from_edges, from_matrix
from hkfast.networks.files import read_network
from hkfast.networks.graph_libraries import edges_of_igraph, edges_of_networkx, is_instance
from hkfast.networks.labels import Labels
from hkfast.networks.stored import adjacency_in, digest_of
from hkfast.support.checks import FloatArray, check_count, check_path
from hkfast.support.docstrings import documented


@documented
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Network:
    """A social network, on which each agent listens only to its neighbours.

    Give it as the `network` of `simulate`, `Agents`, `classic` or `drift`. There is one agent on
    each node. The edge i -> j, or the matrix entry (i, j), means that i listens to j. A network
    cannot be modified, and keeps no reference to the graph that it was made from.

    Parameters
    ----------
    graph : graph, sparse matrix, array_like, path or xarray.Dataset
        A NetworkX or igraph graph; a SciPy sparse adjacency matrix; an array of shape (m, 2) with
        the two ends of each edge; a file that holds an edge list, or is in Matrix Market, GraphML
        or GML format; or a result that was run on a network.
    n : int, optional
        The number of nodes. An edge list needs it if some nodes have no edges. They must then be
        numbered from 0 to n - 1, or from 1 to n.
    weight : str, int or array_like, optional
        For a graph, the name of the edges' attribute that holds their weights. For an edge list in
        a file, the name of that column, or its number from 1. For an array of edges, an array of
        weights. Without it every edge has the weight 1, except in a matrix, whose values are always
        its weights.
    directed : bool, optional
        False makes every edge work both ways. By default a graph says which it is, a matrix is
        directed unless it is symmetric, and an edge list is undirected unless a comment at the top
        of its file says otherwise, as those of SNAP and KONECT do.

    Attributes
    ----------
    n : int
        The number of nodes.
    nodes : numpy.ndarray
        The nodes' labels, in the order of the agents. That is the graph's own order, or sorted
        order for an edge list. Labels are converted to text unless they are all integers.
    directed : bool
        Whether the edges have directions.

    See Also
    --------
    simulate : Runs the agents, on a network or without one.
    hkfast.plot.network : Draws the opinions on the network.

    Notes
    -----
    An agent always gives itself the weight 1, so self-loops are ignored. An isolated node feels
    only the noise and any radicals. A repeated edge counts once if there are no weights, and
    otherwise its weights are added. An undirected edge that is listed in both directions is one
    edge. A weight of 0 is no edge, and a negative weight is refused.

    Examples
    --------
    >>> network = hk.Network([("ann", "bob"), ("bob", "cy")])
    >>> network
    <Network: 3 nodes, 2 edges>
    >>> hk.drift(hk.Model(R=0.3), {"cy": 0.9, "bob": 0.3, "ann": 0.1}, network=network).round(3)
    array([ 0.1  , -0.067,  0.   ])
    """

    nodes: Labels
    # The adjacency matrix in compressed sparse rows, as `Adjacency` describes it. An undirected
    # edge has an entry in each direction.
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    weights: FloatArray | None
    directed: bool

    def __init__(
        self, graph: Any, *, n: int | None = None, weight: Any = None, directed: bool | None = None
    ) -> None:
        if not isinstance(directed, bool | np.bool_ | None):
            raise TypeError(f"directed must be True or False, got {reprlib.repr(directed)}")
        n = None if n is None else check_count("n", n)
        self.__setstate__(_adjacency_of(graph, n, weight, directed)._asdict())
        if n not in (None, self.n):
            raise ValueError(f"n = {n} disagrees with the graph's {self.n} nodes; leave n out")

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):  # the C core trusts them, and results share them
                value.flags.writeable = False
        vars(self).update(fields)

    @property
    def n(self) -> int:
        return len(self.nodes)

    @functools.cached_property
    def digest(self) -> str:
        """Text that identifies the labels, their order, the edges and the weights."""
        return digest_of(adjacency(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        edges = len(self.indices) // (1 if self.directed else 2)
        kind = "weighted " * (self.weights is not None) + "directed " * self.directed
        return f"{self.n:,} node{'s' * (self.n != 1)}, {edges:,} {kind}edge{'s' * (edges != 1)}"

    def __repr__(self) -> str:
        return f"<Network: {self}>"


def adjacency(network: Network) -> Adjacency:
    return Adjacency(*(getattr(network, name) for name in Adjacency._fields))


def as_network(graph: Any) -> Network:
    return graph if isinstance(graph, Network) else Network(graph)


def _is_sparse(graph: object) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(graph)


def _adjacency_of(graph: Any, n: int | None, weight: Any, directed: bool | None) -> Adjacency:
    if isinstance(graph, str | os.PathLike):
        return read_network(check_path("graph", graph), n, weight, directed)
    if is_instance(graph, "networkx", "Graph"):
        return from_edges(edges_of_networkx(graph, weight), directed)
    if is_instance(graph, "igraph", "Graph"):
        return from_edges(edges_of_igraph(graph, weight), directed)
    if _is_sparse(graph):
        if weight is not None:
            raise ValueError("a matrix's values are its weights, so leave `weight` out")
        return from_matrix(graph, directed)
    if isinstance(graph, Network | Adjacency) or is_instance(graph, "xarray", "Dataset"):
        graph = adjacency(graph) if isinstance(graph, Network) else graph
        finished = graph if isinstance(graph, Adjacency) else adjacency_in(graph)
        if weight is not None or directed not in (None, finished.directed):
            raise ValueError("cannot change the weights or directions of a finished Network")
        return finished
    is_list = isinstance(graph, Sized) and isinstance(graph, Iterable)
    if is_instance(graph, "networkx.classes.reportviews", "OutEdgeView") or (
        is_list and not isinstance(graph, Mapping | bytes)
    ):
        return from_edges(edges_of_array(graph, weight, n), directed)
    raise TypeError(
        "a network must be a NetworkX or igraph graph, a SciPy sparse matrix, an array of edges or "
        f"the name of a file; got {reprlib.repr(graph)}"
    )
