"""The classic model's update rule on a network."""

from typing import Any, cast

import numpy as np

from hkfast.analysis.clusters.connected import component_labels, joined
from hkfast.analysis.geometry import IndexArray
from hkfast.discrete.floating_point import VariantHK
from hkfast.networks.links import component_leaders
from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray

# In units of the last move that counted: the gap within which unlinked agents share an opinion.
_SAME_OPINION = 10


class NetworkHK(VariantHK):
    """Each agent moves to the weighted mean of itself and those of its neighbours within R."""

    def __init__(self, method: Any, x: FloatArray) -> None:
        super().__init__(method, x)
        self._network = cast(Network, method.network)

    def groups(self) -> IndexArray:
        """Labels each agent with its cluster. The labels rise from left to right.

        Linked agents that have all but met are in one cluster. Agents with no link must be far
        closer, since a large network has many separate groups, and some are near by chance.
        """
        model, x = self._model, self.positions()
        points = x.reshape(len(x), -1)
        labels = component_labels(model, points, _SAME_OPINION * max(self._last_move(x), 1e-300))
        leaders = component_leaders(model, self._network, x, self._closing_gap(x))
        labels = joined(labels, labels, labels[leaders])
        first_from_left = np.unique(labels[np.lexsort(points.T[::-1])], return_index=True)[1]
        return np.asarray(first_from_left[labels], np.intp)
