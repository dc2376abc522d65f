"""Groups of agents chained by short gaps: the plain definition of a cluster."""

import math

import numpy as np

from hkfast.measure.geometry import (
    IndexArray,
    Pool,
    group_sums,
    lengths,
    tree_of,
    with_ties,
    wrapped,
)
from hkfast.measure.members import Groups
from hkfast.model import Model
from hkfast.support.checks import FloatArray

_CUBES_AT_A_TIME = 2**13


def component_labels(model: Model, x: FloatArray, link: float) -> IndexArray:
    """Numbers the groups from 0, and gives each agent's."""
    link = with_ties(model, x, link)
    return _along_a_line(model, x[:, 0], link) if model.dim == 1 else _in_space(model, x, link)


def _along_a_line(model: Model, x: FloatArray, link: float) -> IndexArray:
    ordered = np.sort(x)
    firsts = ordered[1:][np.diff(ordered) > link]
    labels = np.searchsorted(firsts, x, "right")
    if model.boundary == "periodic" and model.L - ordered[-1] + ordered[0] <= link:
        labels[labels == len(firsts)] = 0
    return labels


def _joined(labels: IndexArray, first: IndexArray, second: IndexArray) -> IndexArray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = int(labels.max()) + 1
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)[labels]


def _in_space(model: Model, x: FloatArray, link: float) -> IndexArray:
    """Listing every linked pair would cost n^2 in a dense crowd.

    So agents are pooled in cubes whose members are all linked, and cubes are joined by one delegate
    each. Only where that leaves two groups close together are the other members looked at.
    """
    pool = Pool(model, x, link / math.sqrt(model.dim) * (1 - 1e-9))
    delegates = x[pool.delegates]
    tree = tree_of(model, delegates)
    labels = _joined(np.arange(len(delegates)), *tree.query_pairs(link, output_type="ndarray").T)

    spreads = np.zeros(len(delegates))
    np.maximum.at(spreads, pool.of_agent, lengths(pool.offsets))
    if spreads.max() == 0 or labels.max() == 0:
        return labels[pool.of_agent]
    # The largest group need not look for others, as they will find it.
    seekers = np.flatnonzero(labels != np.bincount(labels).argmax())
    doubts = []
    for some in np.array_split(seekers, math.ceil(len(seekers) / _CUBES_AT_A_TIME)):
        pairs = tree_of(model, delegates[some]).sparse_distance_matrix(
            tree, link + spreads[some].max() + spreads.max(), output_type="ndarray"
        )
        cube, other = some[pairs["i"]], pairs["j"]
        close = (labels[cube] != labels[other]) & (
            pairs["v"] <= link + spreads[cube] + spreads[other]
        )
        doubts.append(np.unique(cube[close] * len(labels) + labels[other[close]]))
    cubes, groups = np.divmod(np.concatenate(doubts), len(labels))
    return _settled(model, x, link, pool, labels[pool.of_agent], cubes, groups)


def _settled(
    model: Model,
    x: FloatArray,
    link: float,
    pool: Pool,
    labels: IndexArray,
    cubes: IndexArray,
    groups: IndexArray,
) -> IndexArray:
    """Asks every member of each of these cubes whether it is linked to that group."""
    if len(cubes) == 0:
        return labels
    sizes = pool.weights[cubes]
    places = np.arange(sizes.sum()) + np.repeat(
        np.cumsum(pool.weights)[cubes] - sizes.cumsum(), sizes
    )
    askers, asked = np.argsort(pool.of_agent)[places], np.repeat(groups, sizes)

    # One tree serves all the groups, with each on a floor of its own.
    wanted = np.isin(labels, groups)
    points = np.unique(np.column_stack([x[wanted], 2 * link * labels[wanted]]), axis=0)
    questions = np.column_stack([x[askers], 2 * link * asked])
    gaps = tree_of(model, points).query(questions, distance_upper_bound=1.001 * link)[0]
    return _joined(labels, labels[askers[gaps <= link]], asked[gaps <= link])


def describe_components(model: Model, x: FloatArray, labels: IndexArray) -> Groups:
    members = np.bincount(labels)
    if model.boundary == "periodic":
        x = np.column_stack([_unwrapped(column, labels, model.L) for column in x.T])
    anchors = np.empty((len(members), model.dim))
    anchors[labels] = x
    offsets = x - anchors[labels]
    shifts = group_sums(labels, offsets, len(members)) / members[:, None]
    squares = np.bincount(labels, lengths(offsets - shifts[labels]) ** 2)
    return Groups(wrapped(model, anchors + shifts), np.sqrt(squares / members / model.dim), labels)


def _unwrapped(x: FloatArray, labels: IndexArray, L: float) -> FloatArray:
    """With the circle cut, for each group, at that group's widest gap."""
    order = np.lexsort((x, labels))
    ordered, ends = x[order], np.cumsum(np.bincount(labels))
    starts = np.r_[0, ends[:-1]]
    gap_before = np.diff(ordered, prepend=0)
    gap_before[starts] = ordered[starts] + L - ordered[ends - 1]
    is_widest = gap_before == np.maximum.reduceat(gap_before, starts)[labels[order]]
    cuts = np.minimum.reduceat(np.where(is_widest, ordered, L), starts)
    return np.asarray(x + L * (x < cuts[labels]))
