"""How a result holds its network.

The graph is a few coordinates along dimensions of their own, so statistics and `xarray.concat`
leave it alone. The attribute ``network_digest`` identifies it, and is checked when it is read.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.io.identity import mismatch
from hkfast.io.results import check_result, settings_of
from hkfast.networks.adjacency import Adjacency
from hkfast.networks.labels import as_labels

if TYPE_CHECKING:
    import xarray as xr

# What an ensemble has in place of a digest if its runs are not all on one graph.
RANDOM, SWEPT = "random", "swept"

_LOST = "this result no longer holds its network; use the original result"


def digest_of(graph: Adjacency) -> str:
    """It starts with the one fact that the stored arrays do not hold."""
    is_text = graph.nodes.dtype == object
    digest = hashlib.sha256(json.dumps(graph.nodes.tolist()).encode() if is_text else b"")
    for array in (None if is_text else graph.nodes, graph.indptr, graph.indices, graph.weights):
        if array is not None:
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return f"{'directed' if graph.directed else 'undirected'} {digest.hexdigest()[:16]}"


def graph_variables(graph: Adjacency, prefix: str = "network") -> dict[str, Any]:
    """Each node's label and degree, and then each node's neighbours in turn, as indices."""
    by_node, by_edge = f"{prefix}_node", f"{prefix}_edge"
    variables = {
        f"{prefix}_labels": (by_node, graph.nodes),
        f"{prefix}_degrees": (by_node, np.diff(graph.indptr).astype(np.int32)),
        f"{prefix}_neighbours": (by_edge, graph.indices),
        f"{prefix}_weights": (by_edge, graph.weights),
    }
    return {name: variable for name, variable in variables.items() if variable[1] is not None}


def adjacency_from(arrays: Mapping[Any, Any], digest: str, prefix: str = "network") -> Adjacency:
    """Reads what `graph_variables` wrote, and checks it."""
    names = [f"{prefix}_{name}" for name in ("labels", "degrees", "neighbours", "weights")]
    if any(name not in arrays for name in names[:3]):
        raise ValueError(_LOST)
    labels, degrees, indices, weights = (
        np.asarray(arrays[name]) if name in arrays else None for name in names
    )
    assert labels is not None
    assert degrees is not None
    assert indices is not None
    is_sound = (
        labels.ndim == indices.ndim == 1
        and labels.shape == degrees.shape != (0,)
        and degrees.dtype.kind == indices.dtype.kind == "i"
        and 0 <= degrees.min() <= degrees.max() < len(labels)
        and degrees.sum(dtype=np.int64) == len(indices)
        and 0 <= indices.min(initial=0) <= indices.max(initial=0) < len(labels)
        and (weights is None or weights.shape == indices.shape)
    )
    if is_sound:
        graph = Adjacency(
            as_labels(labels),
            np.concatenate([[0], np.cumsum(degrees, dtype=np.int64)]),
            indices.astype(np.int32),
            None if weights is None else weights.astype(np.float64),
            digest.startswith("directed"),
        )
        if digest_of(graph) == digest:
            return graph
    raise mismatch("its network is not the one that they name")


def adjacency_in(result: "xr.Dataset") -> Adjacency:
    """The graph of a result, or of the part of an ensemble that was selected."""
    known = settings_of(check_result(result))
    digest = known.get("network_digest")
    if digest == RANDOM:
        raise ValueError(
            "each run of this ensemble had its own network, which is not stored; call your "
            "function with that run's cell_seed"
        )
    if digest == SWEPT:
        raise ValueError("this ensemble has several networks; choose one, as with isel(network=0)")
    if not digest:
        raise ValueError("this result was not run on a network")
    is_swept = result.attrs.get("network_digest") == SWEPT
    prefix = f"network{known.get('network')}" if is_swept else "network"
    return adjacency_from(result.variables, digest, prefix)
