"""Takes the edges from the graphs of NetworkX and igraph, without importing either."""

import itertools
import reprlib
import sys
from typing import Any

import numpy as np

from hkfast.networks.adjacency import Edges
from hkfast.networks.labels import as_labels, check_distinct


def is_instance(value: object, module: str, name: str) -> bool:
    """Tests for a library's class. If the library has not been imported, it has no instances."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _check_name(weight: object) -> None:
    if not isinstance(weight, str | None):
        raise TypeError(f"weight must name an attribute of the edges, got {reprlib.repr(weight)}")


def _check_present(weights: list[Any], weight: str) -> list[Any]:
    if lacking := sum(value is None for value in weights):
        raise ValueError(
            f"{lacking} of the {len(weights)} edges have no attribute {weight!r}; give each a "
            "weight, or leave `weight` out"
        )
    return weights


def edges_of_networkx(graph: Any, weight: Any) -> Edges:
    _check_name(weight)
    index = {node: k for k, node in enumerate(graph)}
    ends = np.fromiter(map(index.get, itertools.chain.from_iterable(graph.edges())), np.intp)
    weights = None
    if weight is not None:
        weights = _check_present([value for *_, value in graph.edges(data=weight)], weight)
    nodes = check_distinct(as_labels(index), "a graph, with its labels written as text,")
    return Edges(nodes, ends.reshape(-1, 2), weights, graph.is_directed(), not graph.is_directed())


def edges_of_igraph(graph: Any, weight: Any) -> Edges:
    _check_name(weight)
    ends = np.array(graph.get_edgelist(), np.intp).reshape(-1, 2)
    weights = None
    if weight is not None:
        has_attribute = weight in graph.es.attributes()
        weights = _check_present(graph.es[weight] if has_attribute else [None] * len(ends), weight)
    nodes = np.arange(graph.vcount(), dtype=np.int64)
    # Graph.from_networkx keeps the labels under the second name.
    if names := [name for name in ("name", "_nx_name") if name in graph.vs.attributes()]:
        nodes = check_distinct(as_labels(graph.vs[names[0]]), f"the attribute {names[0]!r}")
    return Edges(nodes, ends, weights, graph.is_directed(), not graph.is_directed())
