"""The active links of a network, which are the edges whose two ends are within R."""

import math

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.model import Model
from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray


def active_share(model: Model, network: Network, x: FloatArray) -> float:
    """The share of the edges that are active, whatever their weights; NaN if there are none."""
    edges = len(network.indices)
    return core.active_links(model, network, x, model.R) / edges if edges else math.nan


def active_flags(model: Model, network: Network, x: FloatArray) -> NDArray[np.bool_]:
    """Whether each entry of the network's `indices` is active."""
    flags = np.empty(len(network.indices), np.uint8)
    core.active_links(model, network, x, model.R, flags=flags)
    return flags.view(bool)


def component_leaders(
    model: Model, network: Network, x: FloatArray, link: float
) -> NDArray[np.uint32]:
    """For each node, the first one that edges no longer than `link` join it to, either way."""
    leaders = np.empty(network.n, np.uint32)
    core.active_links(model, network, x, link, leaders=leaders)
    return leaders


def count_active_components(model: Model, network: Network, x: FloatArray) -> int:
    leaders = component_leaders(model, network, x, model.R)
    return int(np.count_nonzero(leaders == np.arange(network.n)))
