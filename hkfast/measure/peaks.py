"""Clusters as peaks of the density, since under noise a thin gas closes every gap.

1. A peak is a local maximum of the density, smoothed over R/2, with no higher one within R.
2. It is a cluster if a ball about it is far denser than its surroundings, beyond chance.
3. If most of the crowd has gathered, beyond chance, so is any peak that stands apart or nearly
   passed, is heavy enough to hold together, and is too tight to be a meeting of strays.

docs/clusters.md gives the error rates.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.measure.geometry import (
    IndexArray,
    Pool,
    Room,
    displacement,
    group_sums,
    lengths,
    with_ties,
    wrapped,
)
from hkfast.model import Model
from hkfast.model.formulas import ball_volume
from hkfast.support.checks import FloatArray

# The level of the tests of chance, which sets false alarms in a uniform crowd; and the laxer
# levels once a crowd is known to have gathered.
_CHANCE = 1e-4
_NEARLY_CERTAIN, _STRAY_CHANCE = 0.005, 0.05

# The very edge of a plateau is twice as dense as its surroundings, and is no cluster.
_CONTRAST = 2.5

# A ball holds this share of the agents within R, or ties among rounded opinions would be clusters.
_LEAST_SHARE = 0.25

# A peak's core is the agents within R/2. It stands apart if it is this share of all it reaches.
_APART = 0.75

# Radii are in units of R.
_BROAD_BALLS = (1, 0.5**0.5, 0.5)
_SMALLEST_BALL = 1e-12
_CONSENSUS = 1 / 3  # a whole crowd within this is one cluster, however few it is

_CUBES_ACROSS_R = (16, 6, 3)

Flags = NDArray[np.bool_]


def _binomial_tail(
    least: IndexArray, trials: IndexArray, chance: FloatArray | float, wanted: Flags
) -> FloatArray:
    """The probability of at least that many successes where it is `wanted`, and 1 elsewhere."""
    from scipy.special import betainc  # bdtrc takes only 32-bit counts

    tail, chances = np.ones(len(least)), np.broadcast_to(chance, len(least))
    tail[wanted] = betainc(least[wanted], (trials - least + 1)[wanted], chances[wanted])
    return tail


class Peaks:
    """Finds a crowd's peaks, and says which `are_clusters`.

    Each agent's `owner` is its nearest peak. `balls` and `radii` are the widest ball about each
    peak that stood out, and may reach the agents of another. Small crowds of one size on a closed
    domain are far quicker to judge together; `crowd` says whose each peak is.

    For a grid, `x` holds the centres of its occupied cells, and `counts` the agents in each.
    """

    def __init__(
        self,
        model: Model,
        x: FloatArray,
        crowds: int = 1,
        *,
        counts: IndexArray | None = None,
        cell_width: float = 0,
    ) -> None:
        self.model, self.x, self.room = model, x, Room(model, x)
        self._R = self.room.reach
        self._counts, self._cell_volume = counts, (cell_width / self._R) ** model.dim
        self.pool = pool = Pool(model, x, self._R / _CUBES_ACROSS_R[model.dim - 1], crowds, counts)
        self._crowds, (self.centers, self.crowd) = crowds, self._find()
        count, tree = len(self.centers), pool.tree(self.centers, self.crowd)
        self.owner = tree.query(pool.stacked(pool.means, pool.crowd))[1][pool.of_agent]
        self._offsets = displacement(model, self.centers[self.owner], x) / self._R

        self.balls, self.radii = self.centers.copy(), np.full(count, 0.5)
        self._chance = np.ones(count)
        self._stood_out = np.zeros(count, bool)
        distances = lengths(self._offsets)
        in_core = distances <= 0.5
        self._core = self._tally(in_core)[0]
        self._core_radii = np.zeros(count)
        np.maximum.at(self._core_radii, self.owner[in_core], distances[in_core])
        self._in_reach = np.maximum(pool.around(self.centers, self.crowd, self._R)[0], self._core)
        for radius in _BROAD_BALLS:
            self._try_broad_balls(radius)
        self._try_narrow_balls(in_core)
        self.are_clusters = self._verdicts()

    def _tally(self, chosen: Flags | IndexArray) -> tuple[IndexArray, FloatArray]:
        """For each peak, its agents among the chosen points, and the volume of their grid cells."""
        owner, peaks = self.owner[chosen], len(self.centers)
        agents = points = np.bincount(owner, minlength=peaks)
        if self._counts is not None:
            agents = np.bincount(owner, self._counts[chosen], peaks).astype(np.intp)
        return agents, np.asarray(points * self._cell_volume, np.float64)

    def _find(self) -> tuple[FloatArray, IndexArray]:
        pool, radius = self.pool, self._R / 2
        cube, other, distance = pool.near(pool.means, pool.crowd, radius)
        heights = np.bincount(cube, pool.weights[other] * (1 - (distance / radius) ** 2))
        rank = np.argsort(np.argsort(heights, kind="stable"))
        is_top = np.bincount(cube, rank[other] > rank[cube]) == 0
        crowd, rank = pool.crowd[is_top], rank[is_top]
        centers = pool.around(pool.means[is_top], crowd, radius)[1]

        reach = with_ties(self.model, self.x, self._R)
        first, second = pool.tree(centers, crowd).query_pairs(reach, output_type="ndarray").T
        lower = np.where(rank[first] > rank[second], second, first)
        return np.delete(centers, lower, axis=0), np.delete(crowd, lower)

    def _try_broad_balls(self, radius: float) -> None:
        """Against the shell out to twice the radius. Centring on the mean of both keeps a ball
        off a plateau's edge, and round both of two clusters that are about to merge."""
        peaks = np.flatnonzero((self._in_reach > 1) & ~self._is_certain())
        if len(peaks) == 0:
            return
        balls, crowd, outer = self.centers.copy(), self.crowd[peaks], 2 * radius
        balls[peaks] = self.pool.around(balls[peaks], crowd, outer * self._R)[1]
        shifts = displacement(self.model, self.centers, balls) / self._R
        inside = lengths(self._offsets - shifts[self.owner]) <= radius
        held, filled = self._tally(inside)
        balls, held, filled = balls[peaks], held[peaks], filled[peaks]
        volume, outer_volume = (self.room.volume_within(balls, r) for r in (radius, outer))
        share = np.maximum(volume, filled) / outer_volume
        total = np.maximum(self.pool.around(balls, crowd, outer * self._R)[0], held)
        self._judge(peaks, balls, np.full(len(peaks), radius), held, total, share)

    def _try_narrow_balls(self, inside: Flags) -> None:
        """Against the rest of the neighbourhood. Each just holds the agents within half the last
        one's radius, and is centred on their mean."""
        count, owner, offsets = len(self.centers), self.owner, self._offsets
        points = np.arange(len(owner))
        open_cases = self._core > 1
        room = np.ones(count)
        room[open_cases] = self.room.volume_within(self.centers[open_cases], 1)
        radii = np.full(count, 0.5)
        while np.any(open_cases := open_cases & ~self._is_certain()):
            inside = inside & open_cases[owner]
            points, owner, offsets = points[inside], owner[inside], offsets[inside]
            held, filled = self._tally(points)
            weights = None if self._counts is None else self._counts[points]
            shifts = group_sums(owner, offsets, count, weights) / np.maximum(held, 1)[:, None]
            distances = lengths(offsets - shifts[owner])
            widest, radii = radii, np.full(count, _SMALLEST_BALL)
            np.maximum.at(radii, owner, distances)

            open_cases &= held >= np.maximum(2, _LEAST_SHARE * self._in_reach)
            # A ball as wide as R/2 is one of the broad ones.
            peaks = np.flatnonzero(open_cases & (radii < 0.4))
            balls = wrapped(self.model, self.centers[peaks] + self._R * shifts[peaks])
            volume = ball_volume(self.model.dim) * radii[peaks] ** self.model.dim
            share = np.maximum(volume, filled[peaks]) / room[peaks]
            self._judge(peaks, balls, radii[peaks], held[peaks], self._in_reach[peaks], share)
            open_cases &= radii > _SMALLEST_BALL
            inside = distances <= np.minimum(radii, widest)[owner] * 0.7

    def _judge(
        self,
        peaks: IndexArray,
        balls: FloatArray,
        radii: FloatArray,
        held: IndexArray,
        total: IndexArray,
        share: FloatArray,
    ) -> None:
        """Each ball holds so many of a total, in that share of the volume."""
        share = np.minimum(share, 1)
        stands_out = (held > 1) & (held * (1 - share) > _CONTRAST * share * (total - held))
        # One agent marks the spot. The ball was put where it holds most, which k agents allow in
        # about k^dim ways.
        chance = _binomial_tail(held - 1, total - 1, share, stands_out)
        chance *= held ** float(self.model.dim)
        self._chance[peaks] = np.minimum(self._chance[peaks], np.where(stands_out, chance, 1))
        first = stands_out & ~self._stood_out[peaks]
        self.balls[peaks[first]], self.radii[peaks[first]] = balls[first], radii[first]
        self._stood_out[peaks] |= stands_out

    def _crowd_total(self, by_peak: NDArray[Any]) -> FloatArray:
        """For each peak, over the peaks of its crowd."""
        return np.asarray(np.bincount(self.crowd, by_peak)[self.crowd], np.float64)

    def _is_certain(self) -> Flags:
        tested = self._crowd_total(self._in_reach > 1)
        return np.asarray(self._chance * np.maximum(1, tested) < _CHANCE)

    def _verdicts(self) -> Flags:
        from scipy.special import gammaincc

        model, core, weights = self.model, self._core, self.pool.weights
        n = int(weights.sum()) // self._crowds
        certain: Flags = self._is_certain() | ((core == n) & (self._core_radii <= _CONSENSUS))
        peak, cube, distance = self.pool.near(self.centers, self.crowd, 1.5 * self._R)
        reached = distance <= self._R * (1 + self._core_radii[peak])
        apart = core > _APART * np.bincount(peak, weights[cube] * reached, len(core))

        def out_of_reach_of(peaks: Flags) -> IndexArray:
            cubes = np.unique(cube[reached & peaks[peak]])
            within = np.bincount(self.pool.crowd[cubes], weights[cubes], self._crowds)
            return n - within.astype(np.intp)[self.crowd]

        tested = self._in_reach > 1
        surprise = self._crowd_total(-np.log(np.maximum(self._chance, 1e-300)) * tested)
        by_chance = gammaincc(self._crowd_total(tested), surprise)  # Fisher's combined test
        gathered = (by_chance < _CHANCE) & (out_of_reach_of(apart | certain) < n / 2)

        # Pulled by the others, a member keeps to a width of sigma sqrt(n / 2 others).
        holds_together = (core - 1) * (model.R / 2) ** 2 >= model.sigma**2 * n / 2
        likely = certain | (holds_together & (apart | (self._chance < _NEARLY_CERTAIN)))
        strays, others = out_of_reach_of(likely), np.maximum(core - 1, 1)
        share = min(ball_volume(model.dim) / self.room.volume, 1)
        meetings = strays / (others + 1) * _binomial_tail(others, others + strays, share, likely)
        no_accident = (core == 1) | (self._chance * meetings < _STRAY_CHANCE)
        return np.asarray(certain | (gathered & likely & no_accident))
