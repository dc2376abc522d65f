"""Tests whether a run without noise has come to its end."""

import numpy as np
from numpy.typing import NDArray

from hkfast.analysis.clusters.connected import component_labels, joined
from hkfast.analysis.geometry import IndexArray, displacement, lengths, tree_of, with_tie_allowance
from hkfast.model import Model
from hkfast.networks.network import Network
from hkfast.support.checks import FloatArray

# In units of R.
_NARROW = 1e-6


def has_converged(
    model: Model, x: FloatArray, radii: FloatArray | None, network: Network | None
) -> bool:
    """Whether the agents form narrow groups, and nobody hears anyone outside their own group."""
    x, narrow = x.reshape(len(x), -1), _NARROW * model.R
    own = np.full(len(x), model.R) if radii is None else radii
    reach = own + (with_tie_allowance(model, x, float(own.max())) - own.max())
    if model.radicals:
        listens = np.ones(len(x), bool)
        if model.rule == "deffuant" and network is not None and len(network.indices):
            listens = np.diff(network.indptr) > 0  # the other nodes are never drawn
        for at in model.radicals.points[model.radicals.mass > 0]:
            distance = lengths(displacement(model, x, at))
            if np.any(listens & (distance >= narrow) & (distance <= reach)):
                return False
    if network is not None:
        return _are_narrow(model, x, _linked_groups(model, x, reach, network), narrow)

    labels = component_labels(model, x, min(narrow, float(reach.max())) or narrow)
    if not _are_narrow(model, x, labels, narrow):
        return False
    members, group_reach = np.empty((labels.max() + 1, model.dim)), np.zeros(labels.max() + 1)
    members[labels] = x
    np.maximum.at(group_reach, labels, reach)
    # Another member may be nearer to the next group, by up to the width of each.
    nearest = tree_of(model, members).query(members, k=[2])[0][:, 0]
    in_doubt = nearest <= group_reach + 2 * narrow
    if np.any(nearest <= group_reach):
        return False
    return not any(
        _hears_outside(model, x, reach, labels == group) for group in np.flatnonzero(in_doubt)
    )


def _hears_outside(
    model: Model, x: FloatArray, reach: FloatArray, inside: NDArray[np.bool_]
) -> bool:
    others = tree_of(model, np.unique(x[~inside], axis=0))
    return bool(np.any(others.query(x[inside])[0] <= reach[inside]))


def _linked_groups(model: Model, x: FloatArray, reach: FloatArray, network: Network) -> IndexArray:
    listeners = np.repeat(np.arange(network.n), np.diff(network.indptr))
    speakers = network.indices.astype(np.intp)
    is_active = lengths(displacement(model, x[listeners], x[speakers])) <= reach[listeners]
    return joined(np.arange(network.n), listeners[is_active], speakers[is_active])


def _are_narrow(model: Model, x: FloatArray, labels: IndexArray, narrow: float) -> bool:
    """Whether the box around each group has a diagonal shorter than `narrow`."""
    members, least, greatest = np.zeros((3, labels.max() + 1, model.dim))
    members[labels] = x
    offsets = displacement(model, members[labels], x)
    if np.abs(offsets).max() >= narrow:
        return False
    np.minimum.at(least, labels, offsets)
    np.maximum.at(greatest, labels, offsets)
    return bool(lengths(greatest - least).max() < narrow)
