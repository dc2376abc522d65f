"""The classic model's update rule in exact rational arithmetic, in one dimension."""

import bisect
import itertools
import numbers
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.model import Model, exact_lengths, kernel_of, require_fields
from hkfast.support.checks import FloatArray, as_fraction


def holds_fractions(x0: ArrayLike) -> bool:
    opinions = np.asarray(x0)
    return opinions.dtype == object and any(isinstance(x, Fraction) for x in opinions.flat)


class RationalHK:
    """Applies the classic rule to fractions.

    Agents with the same position and radius stay together, so they are handled as one group. A
    kernel of steps is a sum of plain kernels, here called layers.
    """

    def __init__(self, model: Model, x0: ArrayLike, radii: FloatArray | None) -> None:
        require_fields(model, "exact arithmetic", dim=1)
        if not (kernel := kernel_of(model)).is_steps or not kernel.influence:
            raise ValueError(f"exact arithmetic needs a kernel of steps, got kernel = {kernel}")
        opinions = list(np.asarray(x0))
        if others := [x for x in opinions if not isinstance(x, numbers.Rational)]:
            raise TypeError(f"x0 mixes fractions with {others[0]!r}; give all of it as fractions")
        R, L = exact_lengths(model)
        self._period = L if model.boundary == "periodic" else None
        heights = [*_as_fractions(kernel.influence(kernel.influence.edges)), Fraction(0)]
        drops = [above - below for above, below in itertools.pairwise(heights)]
        self._layers = list(zip(_as_fractions(kernel.influence.edges), drops, strict=True))
        self._radicals: list[tuple[Fraction, Any]] = []
        if model.radicals:
            agents = [mass * len(opinions) for mass in _as_fractions(model.radicals.mass)]
            self._radicals = list(
                zip(self._wrapped(_as_fractions(model.radicals.at)), agents, strict=True)
            )
        self._group_of, self._is_frozen = np.arange(len(opinions)), False
        self._regroup(
            map(Fraction, opinions), [R] * len(opinions) if radii is None else _as_fractions(radii)
        )

    def _wrapped(self, points: Iterable[Fraction]) -> list[Fraction]:
        return [x % self._period for x in points] if self._period else list(points)

    def _regroup(self, moved: Iterable[Fraction], radii: Iterable[Fraction]) -> None:
        agents = list(zip(self._wrapped(moved), radii, strict=True))
        self._groups = sorted(set(agents))
        index = {group: i for i, group in enumerate(self._groups)}
        self._group_of = np.array([index[agent] for agent in agents])[self._group_of]

    def advance(self, most: int) -> int:
        """Takes one step if it would move an agent, and returns the number of steps taken."""
        self._is_frozen = not self._step(apply=True)
        return int(not self._is_frozen)

    def is_moving(self) -> bool:
        return not self._is_frozen and self._step(apply=False)

    def _step(self, *, apply: bool) -> bool:
        """Returns whether an update would move any agent, and makes that update if `apply`."""
        points, period = [x for x, _ in self._groups], self._period
        sources = sorted(
            [*zip(points, np.bincount(self._group_of).tolist(), strict=True), *self._radicals]
        )
        line, weights = map(list, zip(*sources, strict=True))
        if period:
            line = [x + turn * period for turn in (-1, 0, 1) for x in line]
            weights *= 3
        counts = [0, *itertools.accumulate(weights)]
        sums = [0, *itertools.accumulate(x * w for x, w in zip(line, weights, strict=True))]

        means = []
        for x, radius in self._groups:
            total = weight = Fraction(0)
            for edge, drop in self._layers:
                reach = edge * radius
                low, high = (
                    bisect.bisect_left(line, x - reach),
                    bisect.bisect_right(line, x + reach),
                )
                # When R = L/2, the window holds two images of an agent at the opposite point. Only
                # the one that is not across the periodic boundary counts.
                if (twice := high - low - len(sources)) > 0:
                    low, high = (low + twice, high) if line[low] < 0 else (low, high - twice)
                total += drop * (sums[high] - sums[low])
                weight += drop * (counts[high] - counts[low])
            means.append(total / weight)
        if apply and means != points:
            self._regroup(means, [radius for _, radius in self._groups])
        return means != points

    def positions(self) -> FloatArray:
        return np.array([x for x, _ in self._groups], float)[self._group_of]

    def clusters(self) -> tuple[FloatArray, NDArray[np.intp]]:
        """The position and the size of each cluster, from left to right."""
        is_new = [a[0] != b[0] for a, b in itertools.pairwise(self._groups)]
        centers = np.array([x for x, _ in self._groups], float)[[True, *is_new]]
        return centers, np.bincount(np.cumsum([0, *is_new])[self._group_of])

    def as_text(self) -> list[str]:
        # Decimal is used because str refuses integers with thousands of digits.
        points = dict.fromkeys(x for x, _ in self._groups)
        return [f"{Decimal(x.numerator)}/{Decimal(x.denominator)}" for x in points]


def _as_fractions(values: FloatArray) -> list[Fraction]:
    return list(map(as_fraction, values.tolist()))
