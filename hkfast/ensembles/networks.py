"""The networks of an ensemble: one for all the runs, several to sweep, or one for each seed."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.ensembles.design import Design
from hkfast.networks.labels import as_text
from hkfast.networks.network import Network, adjacency, as_network
from hkfast.networks.runs import is_random, labels_in, network_attributes
from hkfast.networks.stored import RANDOM, SWEPT, graph_variables


def with_networks(
    keywords: dict[str, Any], axes: dict[str, list[Any]]
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Converts each fixed graph once, so that the runs share it and a file can be compared."""

    def converted(graph: Any) -> Any:
        return graph if graph is None or is_random(graph) else as_network(graph)

    if "network" in keywords:
        keywords = keywords | {"network": converted(keywords["network"])}
    if "network" in axes:
        axes = axes | {"network": list(map(converted, axes["network"]))}
    return keywords, axes


def _digest(network: Any) -> str:
    return network.digest if isinstance(network, Network) else RANDOM if callable(network) else ""


def _holds_networks(values: list[Any], *, is_builtin: bool) -> bool:
    """A user's function may have a keyword called `network` that means something else."""
    return any(isinstance(each, Network) or (is_builtin and callable(each)) for each in values)


def labels_of_values(design: Design) -> dict[str, Any]:
    """On a network the labels of `x0` and `radii` matter, so they are arguments too."""
    if not attributes_of_networks(design):
        return {}
    found = {}
    for name in ("x0", "radii"):
        for place, values in enumerate(design.axes.get(name, [design.keywords.get(name)])):
            if (labels := labels_in(values)) is not None:
                text = json.dumps(as_text(labels).tolist()).encode()
                found[f"the order of {name}[{place}]"] = hashlib.sha256(text).hexdigest()[:16]
    return found


def attributes_of_networks(design: Design) -> dict[str, str]:
    keywords, axes, is_builtin = design.keywords, design.axes, design.adapter.is_builtin
    if _holds_networks(axes.get("network", []), is_builtin=is_builtin):
        return {"network_digest": SWEPT}
    if not _holds_networks([network := keywords.get("network")], is_builtin=is_builtin):
        return {}
    if isinstance(network, Network):
        return network_attributes(network)
    return {"network": "drawn for each run", "network_digest": RANDOM}


def coordinates_of_networks(design: Design) -> dict[str, Any]:
    """Each fixed graph, once."""
    keywords, axes, is_builtin = design.keywords, design.axes, design.adapter.is_builtin
    if isinstance(network := keywords.get("network"), Network):
        return graph_variables(adjacency(network))
    if not _holds_networks(swept := axes.get("network", []), is_builtin=is_builtin):
        return {}
    found = {"network_digest": ("network", np.array(list(map(_digest, swept))))}
    for place, each in enumerate(swept):
        if isinstance(each, Network):
            found |= graph_variables(adjacency(each), f"network{place}")
    return found


def sizes_of_networks(design: Design) -> NDArray[np.int64] | None:
    """Each run's number of agents, if fixed networks are swept."""
    swept = design.axes.get("network", [None])
    if not all(isinstance(each, Network) for each in swept):
        return None
    shape = [-1 if dim == "network" else 1 for dim in design.dims]
    return np.broadcast_to(np.reshape([each.n for each in swept], shape), design.shape).copy()
