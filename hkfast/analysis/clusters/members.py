"""Assigns agents to the clusters that `DensityPeaks` found, and estimates centres and widths."""

import dataclasses
import math

import numpy as np

from hkfast.analysis.clusters.peaks import DensityPeaks
from hkfast.analysis.geometry import IndexArray, displacement, group_sums, lengths, tree_of, wrapped
from hkfast.model.formulas import ball_volume
from hkfast.support.checks import FloatArray

_MOST_ROUNDS = 30
_NARROWEST, _SLACK = 1e-12, 1e-6
_FARTHEST = 1e100  # the square of a distance must stay finite


@dataclasses.dataclass(frozen=True)
class ClusterAssignment:
    """The clusters' centres and widths, and the cluster to which each agent belongs."""

    centers: FloatArray  # (group, axis)
    widths: FloatArray
    labels: IndexArray  # for each agent; -1 for one in no group


def assign_members(peaks: DensityPeaks) -> ClusterAssignment:
    """Fits a Gaussian on a uniform background to each cluster, by expectation-maximization.

    A member is within R of the centre, and is either within about four widths of it or more likely
    to belong to the cluster than to the background. Lengths here are in units of R.
    """
    model, region, dim, n = peaks.model, peaks.region, peaks.model.dim, len(peaks.x)
    centers = peaks.centers[peaks.are_clusters]
    count, labels = len(centers), np.full(n, -1)
    if count == 0:
        return ClusterAssignment(centers, np.zeros(0), labels)
    nearest = tree_of(model, centers).query(peaks.cubes.means)[1][peaks.cubes.of_agent]
    offsets = displacement(model, centers[nearest], peaks.x) / region.reach
    # The fit starts from the agents that made each peak a cluster.
    from_ball = lengths(displacement(model, peaks.balls[peaks.owner], peaks.x)) / region.reach
    weights = peaks.are_clusters[peaks.owner] & (from_ball <= peaks.radii[peaks.owner] + _SLACK)

    widths, shifts = np.full(count, np.inf), np.zeros_like(centers)
    for _ in range(_MOST_ROUNDS):
        mass = np.maximum(np.bincount(nearest, weights, count), 1e-300)
        shifts = group_sums(nearest, offsets * weights[:, None], count) / mass[:, None]
        distances = np.minimum(lengths(offsets - shifts[nearest]), _FARTHEST)
        before = widths
        widths = np.sqrt(np.bincount(nearest, weights * distances**2, count) / mass / dim)

        scales = np.maximum(widths, _NARROWEST)
        radii = np.minimum((3 + math.sqrt(dim)) * scales, 1)
        inside = distances <= radii[nearest]
        free = max(region.volume - ball_volume(dim) * np.sum(radii**dim), region.volume / 10)
        background = (n - np.count_nonzero(inside)) / free
        odds = background / mass * (math.sqrt(2 * math.pi) * scales) ** dim
        rarity = np.exp(np.minimum(distances / scales[nearest], 30) ** 2 / 2)
        # Without these weights, background agents among the members would inflate the width.
        weights = (distances <= 1) / (1 + odds[nearest] * rarity)
        inside |= weights > 0.5
        if np.allclose(widths, before, rtol=1e-3, atol=0):
            break

    labels[inside] = nearest[inside]
    return ClusterAssignment(
        wrapped(model, centers + region.reach * shifts), region.reach * widths, labels
    )


def assign_by_distance(peaks: DensityPeaks) -> ClusterAssignment:
    """Takes the agents within R/2 of each cluster's peak as its members.

    Under jumps a cluster is a sharp spike with long tails, and a Gaussian would fit only the spike.
    """
    model, spikes = peaks.model, assign_members(peaks)
    if not (count := len(spikes.centers)):
        return spikes
    distances, nearest = tree_of(model, spikes.centers).query(peaks.x)
    inside = (distances <= peaks.region.reach / 2) | (spikes.labels == nearest)
    groups = nearest[inside]
    offsets = displacement(model, spikes.centers[groups], peaks.x[inside])
    members = np.maximum(np.bincount(groups, minlength=count), 1)
    shifts = group_sums(groups, offsets, count) / members[:, None]
    squares = np.bincount(groups, lengths(offsets - shifts[groups]) ** 2, count)
    return ClusterAssignment(
        wrapped(model, spikes.centers + shifts),
        np.sqrt(squares / members / model.dim),
        np.where(inside, nearest, -1),
    )
