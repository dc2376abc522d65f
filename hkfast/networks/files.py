"""Reads a network from a file, whose format is known by its contents and not by its name."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from hkfast.io.opinions.formats import read_text
from hkfast.networks.adjacency import Adjacency, Edges, check_size, from_edges, from_matrix
from hkfast.networks.edge_list import labels_of_text, read_edge_list
from hkfast.networks.graph_libraries import edges_of_networkx
from hkfast.networks.labels import Labels
from hkfast.networks.text_table import cells_of, data_lines, delimiter_of

_MATRIX_MARKET = re.compile(r"\s*%%?MatrixMarket", re.IGNORECASE)
_XML = re.compile(r"\s*<(?:\?xml|!--|graphml|gexf)")
_GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_OTHER_FORMATS = {
    "Pajek": re.compile(r"^\*vertices\b", re.MULTILINE | re.IGNORECASE),
    "JSON": re.compile(r"\A\s*[{\[]\s*[\"\[{]"),
    "DOT": re.compile(r"\A\s*(?:strict )?(?:di)?graph\b[^\n,;]*\s*\{"),
    "GEXF": re.compile(r"<gexf"),
}
_CHARACTERS_EXAMINED = 10**4


def read_network(path: Path, n: int | None, weight: Any, directed: bool | None) -> Adjacency:
    try:
        text = read_text(path)
        start = text[:_CHARACTERS_EXAMINED]
        for name, mark in _OTHER_FORMATS.items():
            if mark.search(start):
                raise ValueError(f"it is in {name} format; read it with NetworkX or igraph")
        if _MATRIX_MARKET.match(start):
            if weight is not None:
                raise ValueError("a matrix's values are its weights, so name no others")
            return from_matrix(_read_matrix_market(text), directed, first_label=1)
        if _XML.match(start) or _GML.search(start):
            edges = _read_with_networkx(text, "GraphML" if _XML.match(start) else "GML", weight)
        else:
            edges = read_edge_list(path, text, n, weight)
        return from_edges(edges, directed)
    except ValueError as error:
        raise ValueError(f"cannot read a network from {path}: {error}") from None


def read_labels(path: Path, column: str, count: int) -> Labels:
    """The nodes that the rows of a text table belong to, from the column of that name or number."""
    try:
        lines = list(data_lines(read_text(path)))
        delimiter = delimiter_of(lines[0][1]) if lines else None
        rows = [cells_of(*line, delimiter) for line in lines]
        if len(rows) - count not in (0, 1) or len(set(map(len, rows))) != 1:
            raise ValueError(f"it must be a plain table of {count} rows, under at most one header")
        header = rows.pop(0) if len(rows) > count else []
        places = {str(k + 1): k for k in range(len(rows[0]))} | {v: k for k, v in enumerate(header)}
        if column not in places:
            raise ValueError(f"it has no column {column!r}; choose from {', '.join(places)[:200]}")
    except ValueError as error:
        raise ValueError(f"cannot read the nodes' labels from {path}: {error}") from None
    names = np.array([row[places[column]] for row in rows], object)
    numbers = labels_of_text(names)
    return names if numbers is None else numbers


def _read_matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    # Some collections write the banner with one %. SciPy needs a line end after the last entry.
    data = (_MATRIX_MARKET.sub("%%MatrixMarket", text, count=1) + "\n").encode()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        check_size(max(rows, columns), entries)
        return coo_array(mmread(io.BytesIO(data), spmatrix=False))
    except (OverflowError, RuntimeError, IndexError) as error:
        raise ValueError(str(error)) from None


def _read_with_networkx(text: str, kind: str, weight: Any) -> Edges:
    try:
        import networkx
    except ImportError:
        raise ValueError(
            f"{kind} needs NetworkX: install hkfast with its `networks` extra"
        ) from None
    try:
        if kind == "GraphML":
            graph = networkx.parse_graphml(text)
        else:  # published files repeat edges without saying so
            graph = networkx.parse_gml(_GML.sub(r"\g<0> multigraph 1 ", text, count=1), label=None)
    except MemoryError:
        raise
    except Exception as error:  # the parsers' complaints come as many types
        raise ValueError(f"it is not valid {kind} ({error})") from None
    edges = edges_of_networkx(graph, weight)
    # igraph writes its labels as names. Its GraphML ids, n0, n1 and so on, are then meaningless.
    has_made_up_ids = all(node == f"n{k}" for k, node in enumerate(graph))
    for attribute in ["name", "label"] if kind == "GML" else ["name"] * has_made_up_ids:
        names = [str(name) for _, name in graph.nodes(data=attribute) if name is not None]
        if len(set(names)) == len(graph):
            edges = edges._replace(nodes=np.array(names, object))
    # These formats hold numbers as text.
    if edges.nodes.dtype == object and (numbers := labels_of_text(edges.nodes)) is not None:
        edges = edges._replace(nodes=numbers)
    return edges
