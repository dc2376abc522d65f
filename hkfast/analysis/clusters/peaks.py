"""Finds clusters as statistically significant peaks of the density.

Under noise, background agents bridge every gap, so connected components would not do.

1. A peak is a local maximum of the density, smoothed over R/2, with no higher one within R.
2. It is a cluster if a ball around it is significantly denser than its surroundings.
3. If most agents are in such peaks, a weaker peak also counts, provided that it is isolated or
   nearly significant, heavy enough to hold together, and too tight to have formed by chance.

docs/reference/accuracy.md gives the error rates. csrc/analysis/peaks.c repeats these steps to count
the clusters on a line quickly, so a change to them must be made there too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.core import PeakCounter
from hkfast.analysis.geometry import (
    BALL_POINTS_ACROSS,
    CubeGrid,
    IndexArray,
    Region,
    displacement,
    group_sums,
    lengths,
    with_tie_allowance,
    wrapped,
)
from hkfast.model import Model
from hkfast.model.formulas import ball_volume
from hkfast.support.checks import FloatArray

# The first level sets the rate of false clusters among uniform agents. The other two apply once
# most agents are known to be in clusters.
_SIGNIFICANCE = 1e-4
_WEAK_SIGNIFICANCE, _BACKGROUND_SIGNIFICANCE = 0.005, 0.05
_LEAST_P_VALUE = 1e-300  # keeps the logarithm finite

# How much denser than its surroundings a ball must be. The edge of a plateau reaches 2.
_CONTRAST = 2.5

# A ball must hold this share of the agents within R. Otherwise, ties among rounded opinions would
# be clusters.
_LEAST_SHARE = 0.25

# A peak's core is the agents within R/2. The peak is isolated if its core is this share of all the
# agents that the core can reach.
_APART = 0.75

# With very many agents, even a faint patch of background is significant. So a peak with less than
# this share of the agents counts only if it is heavy enough to hold together.
_NEGLIGIBLE_SHARE = 1e-3

# Radii are in units of R.
_BROAD_BALLS = (1, 0.5**0.5, 0.5)
_WIDEST_NARROW_BALL = 0.4  # a ball as wide as R/2 is one of the broad ones
_SHRINKAGE, _SMALLEST_BALL = 0.7, 1e-12
_CONSENSUS = 1 / 3  # if all the agents are this close, they are one cluster, however few

_CUBES_ACROSS_R = (16, 6, 3)

Flags = NDArray[np.bool_]

_LINE_COUNTER = PeakCounter(
    {
        "significance": _SIGNIFICANCE,
        "weak_significance": _WEAK_SIGNIFICANCE,
        "background_significance": _BACKGROUND_SIGNIFICANCE,
        "least_p_value": _LEAST_P_VALUE,
        "contrast": _CONTRAST,
        "least_share": _LEAST_SHARE,
        "apart": _APART,
        "negligible_share": _NEGLIGIBLE_SHARE,
        "consensus": _CONSENSUS,
        "broad_balls": _BROAD_BALLS,
        "widest_narrow_ball": _WIDEST_NARROW_BALL,
        "shrinkage": _SHRINKAGE,
        "smallest_ball": _SMALLEST_BALL,
        "cells_across_radius": _CUBES_ACROSS_R[0],
        "ball_volume": ball_volume(1),
        "ball_points": BALL_POINTS_ACROSS[0],
    }
)


def count_on_a_line(model: Model, x: FloatArray) -> int | None:
    """The number of clusters that `DensityPeaks` would find, or None if rounding decides it."""
    return _LINE_COUNTER.count(model, x, *_binding_and_noise(model, len(x)))


def _binding_and_noise(model: Model, n: int) -> tuple[float, float]:
    """A cluster of m agents holds together if (m - 1) binding >= noise.

    Its width, sigma * sqrt(n / (2 (m - 1))), is then at most R/2.
    """
    return (model.R / 2) ** 2, model.sigma**2 * n / 2


def _binomial_tail(
    least: IndexArray, trials: IndexArray, chance: FloatArray | float, wanted: Flags
) -> FloatArray:
    """The probability of at least that many successes where it is `wanted`, and 1 elsewhere."""
    from scipy.special import betainc  # bdtrc takes only 32-bit counts

    tail, chances = np.ones(len(least)), np.broadcast_to(chance, len(least))
    tail[wanted] = betainc(least[wanted], (trials - least + 1)[wanted], chances[wanted])
    return tail


class DensityPeaks:
    """Finds the peaks of a set of positions, and decides which of them `are_clusters`.

    `owner` is each point's nearest peak. `balls` and `radii` describe the widest ball around each
    peak that was denser than its surroundings.

    On a closed domain, `x` may hold several frames of equal size, one after another, which is much
    faster for small runs. `frame` then says which frame each peak is in. For a grid, `x` holds the
    centres of the occupied cells, and `counts` the agents in each.
    """

    def __init__(
        self,
        model: Model,
        x: FloatArray,
        frames: int = 1,
        *,
        counts: IndexArray | None = None,
        cell_width: float = 0,
    ) -> None:
        self.model, self.x, self.region = model, x, Region(model, x)
        self._R = self.region.reach
        self._counts, self._cell_volume = counts, (cell_width / self._R) ** model.dim
        self.cubes = cubes = CubeGrid(
            model, x, self._R / _CUBES_ACROSS_R[model.dim - 1], frames, counts
        )
        self._frames, (self.centers, self.frame) = frames, self._find()
        count, tree = len(self.centers), cubes.tree(self.centers, self.frame)
        self.owner = tree.query(cubes.stacked(cubes.means, cubes.frame))[1][cubes.of_agent]
        self._offsets = displacement(model, self.centers[self.owner], x) / self._R

        self.balls, self.radii = self.centers.copy(), np.full(count, 0.5)
        self._p_values = np.ones(count)
        self._stood_out = np.zeros(count, bool)
        distances = lengths(self._offsets)
        in_core = distances <= 0.5
        self._core = self._tally(in_core)[0]
        self._core_radii = np.zeros(count)
        np.maximum.at(self._core_radii, self.owner[in_core], distances[in_core])
        self._in_reach = np.maximum(cubes.around(self.centers, self.frame, self._R)[0], self._core)
        for radius in _BROAD_BALLS:
            self._try_broad_balls(radius)
        self._try_narrow_balls(in_core)
        self.are_clusters = self._classify()

    def _tally(self, chosen: Flags | IndexArray) -> tuple[IndexArray, FloatArray]:
        """For each peak, its agents among the chosen points, and the volume of their grid cells."""
        owner, peaks = self.owner[chosen], len(self.centers)
        agents = points = np.bincount(owner, minlength=peaks)
        if self._counts is not None:
            agents = np.bincount(owner, self._counts[chosen], peaks).astype(np.intp)
        return agents, np.asarray(points * self._cell_volume, np.float64)

    def _find(self) -> tuple[FloatArray, IndexArray]:
        """The local maxima of the smoothed density, and their frames."""
        cubes, radius = self.cubes, self._R / 2
        cube, other, distance = cubes.near(cubes.means, cubes.frame, radius)
        heights = np.bincount(cube, cubes.weights[other] * (1 - (distance / radius) ** 2))
        rank = np.argsort(np.argsort(heights, kind="stable"))
        is_top = np.bincount(cube, rank[other] > rank[cube]) == 0
        frame, rank = cubes.frame[is_top], rank[is_top]
        centers = cubes.around(cubes.means[is_top], frame, radius)[1]

        reach = with_tie_allowance(self.model, self.x, self._R)
        first, second = cubes.tree(centers, frame).query_pairs(reach, output_type="ndarray").T
        lower = np.where(rank[first] > rank[second], second, first)
        return np.delete(centers, lower, axis=0), np.delete(frame, lower)

    def _try_broad_balls(self, radius: float) -> None:
        """Compares a ball of this radius with the shell out to twice the radius.

        The ball is centred on the mean of the agents in both. That keeps it off the edge of a
        plateau, and around both of two clusters that are about to merge.
        """
        peaks = np.flatnonzero((self._in_reach > 1) & ~self._is_significant())
        if len(peaks) == 0:
            return
        balls, frame, outer = self.centers.copy(), self.frame[peaks], 2 * radius
        balls[peaks] = self.cubes.around(balls[peaks], frame, outer * self._R)[1]
        shifts = displacement(self.model, self.centers, balls) / self._R
        inside = lengths(self._offsets - shifts[self.owner]) <= radius
        held, filled = self._tally(inside)
        balls, held, filled = balls[peaks], held[peaks], filled[peaks]
        volume, outer_volume = (self.region.volume_within(balls, r) for r in (radius, outer))
        share = np.maximum(volume, filled) / outer_volume
        total = np.maximum(self.cubes.around(balls, frame, outer * self._R)[0], held)
        self._test_balls(peaks, balls, np.full(len(peaks), radius), held, total, share)

    def _try_narrow_balls(self, inside: Flags) -> None:
        """Compares ever smaller balls with the rest of the peak's neighbourhood.

        Each ball just holds the agents within 0.7 of the previous radius, and is centred on their
        mean.
        """
        count, owner, offsets = len(self.centers), self.owner, self._offsets
        points = np.arange(len(owner))
        undecided = self._core > 1
        region = np.ones(count)
        region[undecided] = self.region.volume_within(self.centers[undecided], 1)
        radii = np.full(count, 0.5)
        while np.any(undecided := undecided & ~self._is_significant()):
            inside = inside & undecided[owner]
            points, owner, offsets = points[inside], owner[inside], offsets[inside]
            held, filled = self._tally(points)
            weights = None if self._counts is None else self._counts[points]
            shifts = group_sums(owner, offsets, count, weights) / np.maximum(held, 1)[:, None]
            distances = lengths(offsets - shifts[owner])
            widest, radii = radii, np.full(count, _SMALLEST_BALL)
            np.maximum.at(radii, owner, distances)

            undecided &= held >= np.maximum(2, _LEAST_SHARE * self._in_reach)
            peaks = np.flatnonzero(undecided & (radii < _WIDEST_NARROW_BALL))
            balls = wrapped(self.model, self.centers[peaks] + self._R * shifts[peaks])
            volume = ball_volume(self.model.dim) * radii[peaks] ** self.model.dim
            share = np.maximum(volume, filled[peaks]) / region[peaks]
            self._test_balls(peaks, balls, radii[peaks], held[peaks], self._in_reach[peaks], share)
            undecided &= radii > _SMALLEST_BALL
            inside = distances <= np.minimum(radii, widest)[owner] * _SHRINKAGE

    def _test_balls(
        self,
        peaks: IndexArray,
        balls: FloatArray,
        radii: FloatArray,
        held: IndexArray,
        total: IndexArray,
        share: FloatArray,
    ) -> None:
        """Tests whether `held` of `total` agents are too many for that `share` of the volume."""
        share = np.minimum(share, 1)
        stands_out = (held > 1) & (held * (1 - share) > _CONTRAST * share * (total - held))
        # One agent is left out of the test, as it only fixes where the ball is. The ball was also
        # placed to hold as many as possible, which k agents allow in about k^dim ways.
        p_values = _binomial_tail(held - 1, total - 1, share, stands_out)
        p_values *= held ** float(self.model.dim)
        self._p_values[peaks] = np.minimum(self._p_values[peaks], np.where(stands_out, p_values, 1))
        first = stands_out & ~self._stood_out[peaks]
        self.balls[peaks[first]], self.radii[peaks[first]] = balls[first], radii[first]
        self._stood_out[peaks] |= stands_out

    def _frame_total(self, by_peak: NDArray[Any]) -> FloatArray:
        """For each peak, the sum of the values over all the peaks of its frame."""
        return np.asarray(np.bincount(self.frame, by_peak)[self.frame], np.float64)

    def _is_significant(self) -> Flags:
        """Applies Bonferroni's correction for the number of peaks tested."""
        tested = self._frame_total(self._in_reach > 1)
        return np.asarray(self._p_values * np.maximum(1, tested) < _SIGNIFICANCE)

    def _classify(self) -> Flags:
        """Applies steps 2 and 3 of the definition."""
        from scipy.special import gammaincc

        model, core, weights = self.model, self._core, self.cubes.weights
        n = int(weights.sum()) // self._frames
        significant: Flags = self._is_significant() | (
            (core == n) & (self._core_radii <= _CONSENSUS)
        )
        peak, cube, distance = self.cubes.near(self.centers, self.frame, 1.5 * self._R)
        reached = distance <= self._R * (1 + self._core_radii[peak])
        apart = core > _APART * np.bincount(peak, weights[cube] * reached, len(core))

        def out_of_reach_of(peaks: Flags) -> IndexArray:
            cubes = np.unique(cube[reached & peaks[peak]])
            within = np.bincount(self.cubes.frame[cubes], weights[cubes], self._frames)
            return n - within.astype(np.intp)[self.frame]

        tested = self._in_reach > 1
        surprise = self._frame_total(-np.log(np.maximum(self._p_values, _LEAST_P_VALUE)) * tested)
        by_chance = gammaincc(self._frame_total(tested), surprise)  # Fisher's combined test
        gathered = (by_chance < _SIGNIFICANCE) & (out_of_reach_of(apart | significant) < n / 2)

        binding, noise = _binding_and_noise(model, n)
        holds_together = (core - 1) * binding >= noise
        likely = significant | (holds_together & (apart | (self._p_values < _WEAK_SIGNIFICANCE)))
        background, others = out_of_reach_of(likely), np.maximum(core - 1, 1)
        share = min(ball_volume(model.dim) / self.region.volume, 1)
        meetings = (
            background / (others + 1) * _binomial_tail(others, others + background, share, likely)
        )
        no_accident = (core == 1) | (self._p_values * meetings < _BACKGROUND_SIGNIFICANCE)
        is_negligible = (core < _NEGLIGIBLE_SHARE * n) & ~holds_together
        return np.asarray((significant | (gathered & likely & no_accident)) & ~is_negligible)
