"""Who belongs to each peak that is a cluster, and its centre and width."""

import dataclasses
import math

import numpy as np

from hkfast.measure.geometry import IndexArray, displacement, group_sums, lengths, tree_of, wrapped
from hkfast.measure.peaks import Peaks
from hkfast.model.formulas import ball_volume
from hkfast.support.checks import FloatArray

_MOST_ROUNDS = 30
_NARROWEST, _SLACK = 1e-12, 1e-6


@dataclasses.dataclass(frozen=True)
class Groups:
    centers: FloatArray  # (group, axis)
    widths: FloatArray
    labels: IndexArray  # for each agent; -1 for one in no group


def gather_members(peaks: Peaks) -> Groups:
    """Fits a Gaussian in a uniform gas to each cluster. Lengths are in units of R.

    Members are within R, and either within about four widths or too far for the gas to explain.
    """
    model, room, dim, n = peaks.model, peaks.room, peaks.model.dim, len(peaks.x)
    centers = peaks.centers[peaks.are_clusters]
    count, labels = len(centers), np.full(n, -1)
    if count == 0:
        return Groups(centers, np.zeros(0), labels)
    nearest = tree_of(model, centers).query(peaks.pool.means)[1][peaks.pool.of_agent]
    offsets = displacement(model, centers[nearest], peaks.x) / room.reach
    # The fit starts from the agents that made each peak a cluster.
    from_ball = lengths(displacement(model, peaks.balls[peaks.owner], peaks.x)) / room.reach
    weights = peaks.are_clusters[peaks.owner] & (from_ball <= peaks.radii[peaks.owner] + _SLACK)

    widths, shifts = np.full(count, np.inf), np.zeros_like(centers)
    for _ in range(_MOST_ROUNDS):
        mass = np.maximum(np.bincount(nearest, weights, count), 1e-300)
        shifts = group_sums(nearest, offsets * weights[:, None], count) / mass[:, None]
        distances = lengths(offsets - shifts[nearest])
        before = widths
        widths = np.sqrt(np.bincount(nearest, weights * distances**2, count) / mass / dim)

        scales = np.maximum(widths, _NARROWEST)
        radii = np.minimum((3 + math.sqrt(dim)) * scales, 1)
        inside = distances <= radii[nearest]
        free = max(room.volume - ball_volume(dim) * np.sum(radii**dim), room.volume / 10)
        gas = (n - np.count_nonzero(inside)) / free
        odds = gas / mass * (math.sqrt(2 * math.pi) * scales) ** dim
        rarity = np.exp(np.minimum(distances / scales[nearest], 30) ** 2 / 2)
        # Weighted, or the gas among the members would widen them.
        weights = (distances <= 1) / (1 + odds[nearest] * rarity)
        inside |= weights > 0.5
        if np.allclose(widths, before, rtol=1e-3, atol=0):
            break

    labels[inside] = nearest[inside]
    return Groups(wrapped(model, centers + room.reach * shifts), room.reach * widths, labels)
