"""The classic model in exact fractions."""

import bisect
import itertools
import numbers
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.model import Model, check_covered, exact_lengths
from hkfast.support.checks import FloatArray


def holds_fractions(x0: ArrayLike) -> bool:
    opinions = np.asarray(x0)
    return opinions.dtype == object and any(isinstance(x, Fraction) for x in opinions.flat)


class RationalCrowd:
    """Agents at one point are pooled, as they stay together."""

    def __init__(self, model: Model, x0: ArrayLike) -> None:
        check_covered(model, "exact arithmetic", dim=1)
        opinions = list(np.asarray(x0))
        if stray := [x for x in opinions if not isinstance(x, numbers.Rational)]:
            raise TypeError(f"x0 mixes fractions with {stray[0]!r}; give all of it as fractions")
        self._R, L = exact_lengths(model)
        self._period = L if model.boundary == "periodic" else None
        self._point_of = np.arange(len(opinions))
        self._pool([Fraction(x) for x in opinions])

    def _pool(self, moved: list[Fraction]) -> None:
        moved = [x % self._period for x in moved] if self._period else moved
        self._points = sorted(set(moved))
        index = {x: i for i, x in enumerate(self._points)}
        self._point_of = np.array([index[x] for x in moved])[self._point_of]

    def step(self, *, apply: bool) -> bool:
        points, period, R = self._points, self._period, self._R
        line, weights = points, np.bincount(self._point_of).tolist()
        if period:
            line = [x + turn * period for turn in (-1, 0, 1) for x in points]
            weights *= 3
        counts = [0, *itertools.accumulate(weights)]
        sums = [0, *itertools.accumulate(x * w for x, w in zip(line, weights, strict=True))]

        means = []
        for x in points:
            low, high = bisect.bisect_left(line, x - R), bisect.bisect_right(line, x + R)
            if high - low > len(points):  # an opposite agent counts once, and not across the seam
                low, high = (low + 1, high) if line[low] < 0 else (low, high - 1)
            means.append(Fraction(sums[high] - sums[low], counts[high] - counts[low]))
        if apply and means != points:
            self._pool(means)
        return means != points

    def positions(self) -> FloatArray:
        return np.array(self._points, float)[self._point_of]

    def groups(self) -> NDArray[np.intp]:
        return self._point_of

    def as_text(self) -> list[str]:
        # Through Decimal, as str refuses integers of thousands of digits.
        return [f"{Decimal(x.numerator)}/{Decimal(x.denominator)}" for x in self._points]
