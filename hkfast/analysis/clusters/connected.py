"""Clusters as connected components: groups of agents that are chained together by short gaps."""

import math

import numpy as np

from hkfast.analysis.clusters.members import ClusterAssignment, group_moments, shares_of
from hkfast.analysis.geometry import (
    CubeGrid,
    IndexArray,
    lengths,
    tree_of,
    with_tie_allowance,
    wrapped,
)
from hkfast.model import Model
from hkfast.support.checks import FloatArray

_CUBES_AT_A_TIME = 2**13


def component_labels(model: Model, x: FloatArray, link: float) -> IndexArray:
    """Labels each agent with its component, numbered from 0."""
    link = with_tie_allowance(model, x, link)
    return _along_a_line(model, x[:, 0], link) if model.dim == 1 else _in_space(model, x, link)


def _along_a_line(model: Model, x: FloatArray, link: float) -> IndexArray:
    ordered = np.sort(x)
    firsts = ordered[1:][np.diff(ordered) > link]
    labels = np.searchsorted(firsts, x, "right")
    if model.boundary == "periodic" and model.L - ordered[-1] + ordered[0] <= link:
        labels[labels == len(firsts)] = 0
    return labels


def joined(labels: IndexArray, first: IndexArray, second: IndexArray) -> IndexArray:
    """Merges the labels that each pair (first, second) connects."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = int(labels.max()) + 1
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)[labels]


def _in_space(model: Model, x: FloatArray, link: float) -> IndexArray:
    """Finds the components in two or three dimensions, without listing all n^2 linked pairs.

    The agents are binned into cubes so small that all the members of a cube are linked. Cubes are
    then joined through one representative each. The other members are examined only where that
    leaves two components close together.
    """
    grid = CubeGrid(model, x, link / math.sqrt(model.dim) * (1 - 1e-9))
    representatives = x[grid.representatives]
    tree = tree_of(model, representatives)
    labels = joined(
        np.arange(len(representatives)), *tree.query_pairs(link, output_type="ndarray").T
    )

    spreads = np.zeros(len(representatives))
    np.maximum.at(spreads, grid.of_agent, lengths(grid.offsets))
    if spreads.max() == 0 or labels.max() == 0:
        return labels[grid.of_agent]
    # Links are mutual, so the largest component need not search for the others.
    minor = np.flatnonzero(labels != np.bincount(labels).argmax())
    candidates = []
    for some in np.array_split(minor, math.ceil(len(minor) / _CUBES_AT_A_TIME)):
        pairs = tree_of(model, representatives[some]).sparse_distance_matrix(
            tree, link + spreads[some].max() + spreads.max(), output_type="ndarray"
        )
        cube, other = some[pairs["i"]], pairs["j"]
        close = (labels[cube] != labels[other]) & (
            pairs["v"] <= link + spreads[cube] + spreads[other]
        )
        candidates.append(np.unique(cube[close] * len(labels) + labels[other[close]]))
    cubes, groups = np.divmod(np.concatenate(candidates), len(labels))
    return _joined_by_members(model, x, link, grid, labels[grid.of_agent], cubes, groups)


def _joined_by_members(
    model: Model,
    x: FloatArray,
    link: float,
    grid: CubeGrid,
    labels: IndexArray,
    cubes: IndexArray,
    groups: IndexArray,
) -> IndexArray:
    """Joins each of the `cubes` to its entry of `groups`, if any member is linked to that group."""
    if len(cubes) == 0:
        return labels
    sizes = grid.weights[cubes]
    places = np.arange(sizes.sum()) + np.repeat(
        np.cumsum(grid.weights)[cubes] - sizes.cumsum(), sizes
    )
    members, targets = np.argsort(grid.of_agent)[places], np.repeat(groups, sizes)

    # One tree serves all the groups, since an extra coordinate keeps them out of each other's
    # range.
    wanted = np.isin(labels, groups)
    points = np.unique(np.column_stack([x[wanted], 2 * link * labels[wanted]]), axis=0)
    queries = np.column_stack([x[members], 2 * link * targets])
    gaps = tree_of(model, points).query(queries, distance_upper_bound=1.001 * link)[0]
    return joined(labels, labels[members[gaps <= link]], targets[gaps <= link])


def describe_components(model: Model, x: FloatArray, labels: IndexArray) -> ClusterAssignment:
    """The centre and the width of each component."""
    count = int(labels.max()) + 1
    if model.boundary == "periodic":
        x = np.column_stack([_unwrapped(column, labels, model.L) for column in x.T])
    anchors = np.empty((count, model.dim))
    anchors[labels] = x
    shifts, widths = group_moments(labels, x - anchors[labels], count)
    centers = wrapped(model, anchors + shifts)
    return ClusterAssignment(centers, widths, shares_of(labels, count), labels)


def _unwrapped(x: FloatArray, labels: IndexArray, L: float) -> FloatArray:
    """Unwraps each group's periodic coordinate, by cutting the circle at the group's widest gap."""
    order = np.lexsort((x, labels))
    ordered, ends = x[order], np.cumsum(np.bincount(labels))
    starts = np.r_[0, ends[:-1]]
    gap_before = np.diff(ordered, prepend=0)
    gap_before[starts] = ordered[starts] + L - ordered[ends - 1]
    is_widest = gap_before == np.maximum.reduceat(gap_before, starts)[labels[order]]
    cuts = np.minimum.reduceat(np.where(is_widest, ordered, L), starts)
    return np.asarray(x + L * (x < cuts[labels]))
