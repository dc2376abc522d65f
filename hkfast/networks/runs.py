"""Puts a run on its network: matches the opinions to the nodes, and describes it in the result."""

import os
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.networks.edge_list import labels_of_text
from hkfast.networks.graph_libraries import is_instance
from hkfast.networks.labels import as_labels, as_text, check_distinct, listed
from hkfast.networks.network import Network, adjacency, as_network
from hkfast.networks.stored import graph_variables
from hkfast.support.checks import check_count
from hkfast.support.warnings import InputWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# A Network, anything that it accepts, a function of the seed that returns one of those, or None.
NetworkLike = Any


def network_for(network: NetworkLike, seed: int | None) -> Network | None:
    """The network of the run with this seed, which is None only if the caller has no seed."""
    if network is None:
        return None
    if not is_random(network):
        return as_network(network)
    if seed is None:
        raise ValueError("drift has no seed to make a network from; give the network itself")
    drawn = network(seed)
    try:
        return as_network(drawn)
    except TypeError as error:
        raise TypeError(f"the function for `network` must return a graph: {error}") from None


def is_random(network: NetworkLike) -> bool:
    """Whether it is a function of the seed. NetworkX's views of edges are callable too."""
    return callable(network) and not isinstance(network, Mapping | os.PathLike)


def match_to_network(network: NetworkLike, seed: int | None, **arguments: Any) -> dict[str, Any]:
    """The keywords of a run: its `Network`, and its `n`, `x0` and `radii` made to agree."""
    network = network_for(network, seed)
    by_node = {name: in_node_order(network, name, arguments[name]) for name in ("x0", "radii")}
    return {"network": network, "n": _count_nodes(network, arguments["n"]), **by_node}


def _count_nodes(network: Network | None, n: int | None) -> int | None:
    """The number of agents, which a network supplies."""
    if network is None:
        return n
    if n is not None and check_count("n", n) != network.n:
        raise ValueError(
            f"n = {n} disagrees with the network, which has {network.n} nodes; leave n out. An "
            "edge list names no isolated nodes, so add any with hkfast.Network(edges, n=...)"
        )
    return network.n


def labels_in(values: Any) -> Any:
    """The agents' labels in a pandas or xarray object, or else None."""
    if is_instance(values, "pandas", "Series") or is_instance(values, "pandas", "DataFrame"):
        return values.index.to_numpy()
    if is_instance(values, "xarray", "DataArray") and values.ndim:
        dim = "agent" if "agent" in values.dims else values.dims[0]
        return values[dim].to_numpy() if dim in values.coords else None
    return None


def in_node_order(network: Network | None, name: str, values: Any) -> Any:
    """Arranges a value for each agent in the order of the nodes, by label if there are labels."""
    if network is None or values is None:
        return values
    if isinstance(values, Mapping):
        items = list(values.values())
        return [items[k] for k in _places(network, name, values.keys())]
    if "agent" in getattr(values, "dims", ()):
        values = values.transpose("agent", ...)
    if (labels := labels_in(values)) is not None:
        # A DataArray is kept as one, since its attributes say which noise it has had.
        return getattr(values, "iloc", values)[_places(network, name, labels)]
    if isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0:
        _check_unlabelled(network, name, len(values))
    return values


def _check_unlabelled(network: Network, name: str, count: int) -> None:
    nodes = network.nodes
    if count != len(nodes):
        raise ValueError(
            f"{name} holds {count} agents, but the network has {len(nodes)} nodes. An edge list "
            "names no isolated nodes, so add any with hkfast.Network(edges, n=...)"
        )
    numbers = nodes if nodes.dtype.kind == "i" else labels_of_text(nodes)
    if numbers is not None and (numbers[1:] < numbers[:-1]).any():
        warn(
            f"{name} is taken in the order of the graph's nodes, which is {listed(nodes)} and not "
            f"their numerical order; to say which node has which value, give {name} as a dict or a "
            "pandas Series",
            InputWarning,
        )


def _places(network: Network, name: str, keys: Any) -> Any:
    """The index among the keys of each node's label."""
    import pandas as pd

    nodes, labels = network.nodes, as_labels(keys)
    if nodes.dtype != labels.dtype:
        nodes, labels = as_text(nodes), as_text(labels)
    places = pd.Index(check_distinct(labels, name)).get_indexer(pd.Index(nodes))
    problems = []
    if len(missing := network.nodes[places < 0]):
        problems.append(f"it lacks {len(missing)} of the nodes ({listed(missing)})")
    if len(extra := np.delete(labels, places[places >= 0])):
        problems.append(f"{len(extra)} of its labels are not nodes ({listed(extra)})")
    if problems:
        raise ValueError(
            f"{name} is matched to the nodes by label, but {', and '.join(problems)}. Give one "
            f"value for each node, or a plain array in the nodes' order: {listed(network.nodes)}"
        )
    return places


def network_attributes(network: Network | None) -> dict[str, str]:
    return {} if network is None else {"network": str(network), "network_digest": network.digest}


def network_variables(network: Network | None) -> dict[str, Any]:
    if network is None:
        return {}
    return {"agent": ("agent", network.nodes)} | graph_variables(adjacency(network))


def stored_network(stored: "xr.Dataset") -> Network | None:
    """The network on which to continue or repeat a run, if it had one."""
    if "network_digest" not in stored.attrs:
        if "network_neighbours" in stored.coords:
            raise ValueError("this result has lost its network's attributes; use the original one")
        return None
    check_agents(network := Network(stored), stored)
    return network


def check_agents(network: Network | None, stored: "xr.Dataset") -> None:
    """Refuses a result whose agents have been selected or rearranged."""
    if network is None or "agent" not in stored.dims:
        return
    if not np.array_equal(agents := stored["agent"].to_numpy(), network.nodes):
        raise ValueError(
            f"this result's agents, {reprlib.repr(agents[:7].tolist())}, are no longer its "
            "network's nodes in order; use the original result"
        )
