"""The classic model in exact fractions."""

import bisect
import itertools
import numbers
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.model import Model, check_covered, exact_lengths, kernel_of
from hkfast.support.checks import FloatArray, as_typed


def holds_fractions(x0: ArrayLike) -> bool:
    opinions = np.asarray(x0)
    return opinions.dtype == object and any(isinstance(x, Fraction) for x in opinions.flat)


class RationalCrowd:
    """Agents at one point with one radius are pooled, as they stay together."""

    def __init__(self, model: Model, x0: ArrayLike, radii: FloatArray | None) -> None:
        check_covered(model, "exact arithmetic", dim=1)
        if not (kernel := kernel_of(model)).is_steps or not kernel.influence:
            raise ValueError(f"exact arithmetic needs a kernel of steps, got kernel = {kernel}")
        opinions = list(np.asarray(x0))
        if stray := [x for x in opinions if not isinstance(x, numbers.Rational)]:
            raise TypeError(f"x0 mixes fractions with {stray[0]!r}; give all of it as fractions")
        R, L = exact_lengths(model)
        self._period = L if model.boundary == "periodic" else None
        heights = [*_as_typed(kernel.influence(kernel.influence.edges)), Fraction(0)]
        drops = [above - below for above, below in itertools.pairwise(heights)]
        self._layers = list(zip(_as_typed(kernel.influence.edges), drops, strict=True))
        self._radicals: list[tuple[Fraction, Any]] = []
        if model.radicals:
            agents = [mass * len(opinions) for mass in _as_typed(model.radicals.mass)]
            self._radicals = list(
                zip(self._wrapped(_as_typed(model.radicals.at)), agents, strict=True)
            )
        self._pool_of = np.arange(len(opinions))
        self._pool(
            map(Fraction, opinions), [R] * len(opinions) if radii is None else _as_typed(radii)
        )

    def _wrapped(self, points: Iterable[Fraction]) -> list[Fraction]:
        return [x % self._period for x in points] if self._period else list(points)

    def _pool(self, moved: Iterable[Fraction], radii: Iterable[Fraction]) -> None:
        agents = list(zip(self._wrapped(moved), radii, strict=True))
        self._pools = sorted(set(agents))
        index = {pool: i for i, pool in enumerate(self._pools)}
        self._pool_of = np.array([index[agent] for agent in agents])[self._pool_of]

    def step(self, *, apply: bool) -> bool:
        points, period = [x for x, _ in self._pools], self._period
        sources = sorted(
            [*zip(points, np.bincount(self._pool_of).tolist(), strict=True), *self._radicals]
        )
        line, weights = map(list, zip(*sources, strict=True))
        if period:
            line = [x + turn * period for turn in (-1, 0, 1) for x in line]
            weights *= 3
        counts = [0, *itertools.accumulate(weights)]
        sums = [0, *itertools.accumulate(x * w for x, w in zip(line, weights, strict=True))]

        means = []
        for x, radius in self._pools:
            total = weight = Fraction(0)
            for edge, drop in self._layers:
                reach = edge * radius
                low, high = (
                    bisect.bisect_left(line, x - reach),
                    bisect.bisect_right(line, x + reach),
                )
                # Opposite agents count once, and not across the seam.
                if (twice := high - low - len(sources)) > 0:
                    low, high = (low + twice, high) if line[low] < 0 else (low, high - twice)
                total += drop * (sums[high] - sums[low])
                weight += drop * (counts[high] - counts[low])
            means.append(total / weight)
        if apply and means != points:
            self._pool(means, [radius for _, radius in self._pools])
        return means != points

    def positions(self) -> FloatArray:
        return np.array([x for x, _ in self._pools], float)[self._pool_of]

    def groups(self) -> NDArray[np.intp]:
        is_new = [a[0] != b[0] for a, b in itertools.pairwise(self._pools)]
        return np.asarray(np.cumsum([0, *is_new])[self._pool_of])

    def as_text(self) -> list[str]:
        # Through Decimal, as str refuses integers of thousands of digits.
        points = dict.fromkeys(x for x, _ in self._pools)
        return [f"{Decimal(x.numerator)}/{Decimal(x.denominator)}" for x in points]


def _as_typed(values: FloatArray) -> list[Fraction]:
    return list(map(as_typed, values.tolist()))
