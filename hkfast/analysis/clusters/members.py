"""Assigns agents to the clusters that `DensityPeaks` found, and estimates centres and widths."""

import dataclasses
import math

import numpy as np

from hkfast.analysis.clusters.peaks import DensityPeaks
from hkfast.analysis.geometry import IndexArray, displacement, group_sums, lengths, tree_of, wrapped
from hkfast.model import Model
from hkfast.model.formulas import ball_volume
from hkfast.model.scales import equivalent_plain_model
from hkfast.support.checks import FloatArray

_MOST_ROUNDS = 30
_NARROWEST, _SLACK = 1e-12, 1e-6
_FARTHEST = 1e100  # the square of a distance must stay finite


@dataclasses.dataclass(frozen=True)
class ClusterAssignment:
    """The clusters' centres, widths and shares of the agents, and the cluster of each point."""

    centers: FloatArray  # (cluster, axis)
    widths: FloatArray
    shares: FloatArray
    labels: IndexArray  # -1 for a point in no cluster


def describe_peaks(
    model: Model, x: FloatArray, counts: IndexArray | None = None, cell_width: float = 0
) -> ClusterAssignment:
    """Finds the clusters of agents at `x`, or of a grid with `counts` agents at each point."""
    n = len(x) if counts is None else int(counts.sum())
    peaks = DensityPeaks(equivalent_plain_model(model, n), x, counts=counts, cell_width=cell_width)
    fitted = _fit_gaussians(peaks, counts, cell_width)
    if not (model.jump_probability and len(fitted.centers)):
        return fitted
    # Under jumps a cluster is a sharp spike with long tails, and a Gaussian fits only the spike.
    distances, nearest = tree_of(model, fitted.centers).query(x)
    inside = (distances <= peaks.region.reach / 2) | (fitted.labels == nearest)
    groups = nearest[inside]
    offsets = displacement(model, fitted.centers[groups], x[inside])
    weights = None if counts is None else counts[inside]
    shifts, widths = group_moments(groups, offsets, len(fitted.centers), weights)
    labels = np.where(inside, nearest, -1)
    return ClusterAssignment(
        wrapped(model, fitted.centers + shifts),
        widths,
        shares_of(labels, len(widths), counts),
        labels,
    )


def shares_of(labels: IndexArray, clusters: int, counts: IndexArray | None = None) -> FloatArray:
    members = np.bincount(labels + 1, counts, clusters + 1)
    return np.asarray(members[1:] / members.sum())


def group_moments(
    groups: IndexArray, x: FloatArray, count: int, weights: IndexArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The mean of each group, and its standard deviation along one axis."""
    members = np.maximum(np.bincount(groups, weights, count), 1)
    means = group_sums(groups, x, count, weights) / members[:, None]
    squares = lengths(x - means[groups]) ** 2 * (1 if weights is None else weights)
    return means, np.sqrt(np.bincount(groups, squares, count) / members / x.shape[1])


def _fit_gaussians(
    peaks: DensityPeaks, counts: IndexArray | None, cell_width: float
) -> ClusterAssignment:
    """Fits a Gaussian on a uniform background to each cluster, by expectation-maximization.

    A member is within R of the centre, and is either within about four widths of it or more likely
    to belong to the cluster than to the background. Lengths here are in units of R.
    """
    model, region, dim = peaks.model, peaks.region, peaks.model.dim
    centers = peaks.centers[peaks.are_clusters]
    count, labels = len(centers), np.full(len(peaks.x), -1)
    if count == 0:
        return ClusterAssignment(centers, np.zeros(0), np.zeros(0), labels)
    agents = np.broadcast_to(1, len(labels)) if counts is None else counts
    cell = cell_width / region.reach
    narrowest = max(_NARROWEST, cell / 2)
    nearest = tree_of(model, centers).query(peaks.cubes.means)[1][peaks.cubes.of_agent]
    offsets = displacement(model, centers[nearest], peaks.x) / region.reach
    # The fit starts from the agents that made each peak a cluster.
    from_ball = lengths(displacement(model, peaks.balls[peaks.owner], peaks.x)) / region.reach
    in_ball = peaks.are_clusters[peaks.owner] & (from_ball <= peaks.radii[peaks.owner] + _SLACK)
    weights: FloatArray = agents * in_ball

    widths, shifts = np.full(count, np.inf), np.zeros_like(centers)
    for _ in range(_MOST_ROUNDS):
        mass = np.maximum(np.bincount(nearest, weights, count), 1e-300)
        shifts = group_sums(nearest, offsets * weights[:, None], count) / mass[:, None]
        distances = np.minimum(lengths(offsets - shifts[nearest]), _FARTHEST)
        before = widths
        widths = np.sqrt(np.bincount(nearest, weights * distances**2, count) / mass / dim)

        scales = np.maximum(widths, narrowest)
        radii = np.minimum((3 + math.sqrt(dim)) * scales, 1)
        inside = distances <= radii[nearest]
        free = max(region.volume - ball_volume(dim) * np.sum(radii**dim), region.volume / 10)
        background = agents[~inside].sum() / free
        odds = background / mass * (math.sqrt(2 * math.pi) * scales) ** dim
        rarity = np.exp(np.minimum(distances / scales[nearest], 30) ** 2 / 2)
        # A grid cell at the distance R counts in part, or the centre would slip to one side.
        in_reach = np.clip(0.5 + (1 - distances) / cell, 0, 1) if cell else distances <= 1
        # Without these weights, background agents among the members would inflate the width.
        weights = in_reach / (1 + odds[nearest] * rarity)
        inside |= weights > 0.5
        weights *= agents
        if np.allclose(widths, before, rtol=1e-3, atol=0):
            break

    labels[inside] = nearest[inside]
    centers = wrapped(model, centers + region.reach * shifts)
    return ClusterAssignment(
        centers, region.reach * widths, shares_of(labels, count, counts), labels
    )
