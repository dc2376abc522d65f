"""Piecewise polynomials on [0, 1], and adaptive Chebyshev fitting of one to a function.

Only +, -, * and / are used, in a fixed order, so equal samples give equal bits on any CPU. Pickled
kernels refer to `Piece` and `Piecewise` by this module.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal, localcontext

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from hkfast.support.checks import FloatArray

# The C core has room for one more, which turns an influence into a force.
HIGHEST_DEGREE = 24

_NODES = 32
_TOLERANCE = 1e-13

# The C core evaluates a piece out to 1.5 times its half-width. Its terms must not cancel there by
# more than a factor of 1000.
_REACH, _MOST_CANCELLATION = 1.5, 1000

_NARROWEST = 2.0**-46
_MOST_SPLITS = 3000

# A function too steep to fit at 1 takes its value there over this much, so that a pair R apart has
# that value however the gap was rounded.
_LAST_PIECE = 2.0**-36

# Over the narrowest piece, a continuous function may change by this share of its size.
_STEEPEST = 1e-6

# A grid with this many nodes across the feature length misses at most this fraction of the area.
NODES_PER_FEATURE, _MOST_MISSED = 6, 0.12


@dataclasses.dataclass(frozen=True)
class Piece:
    """A polynomial on (low, high], in powers of a variable that runs from -1 to 1 there."""

    low: float
    high: float
    coefficients: tuple[float, ...]

    def at(self, s: ArrayLike) -> FloatArray:
        u = (np.subtract(s, self.low) - np.subtract(self.high, s)) / (self.high - self.low)
        value = np.full(np.shape(u), self.coefficients[-1])
        for coefficient in self.coefficients[-2::-1]:
            value = value * u + coefficient
        return value

    def times_s(self) -> "Piece":
        middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        pairs = itertools.pairwise([0, *self.coefficients, 0])
        return Piece(self.low, self.high, tuple(half * a + middle * b for a, b in pairs))

    def over_s(self) -> "Piece":
        """Divides by s. The piece must start at 0, and vanish there."""
        rest = self.coefficients[:0:-1] or (0.0,)
        quotient = list(itertools.accumulate(rest, lambda carried, a: a - carried))
        return Piece(0, self.high, tuple(2 / self.high * a for a in reversed(quotient)))

    def slope(self) -> "Piece":
        terms = [2 * n * a / (self.high - self.low) for n, a in enumerate(self.coefficients)]
        return Piece(self.low, self.high, tuple(terms[1:] or [0.0]))


@dataclasses.dataclass(frozen=True)
class Piecewise:
    """A function made of polynomial pieces that tile [0, 1]. It is zero beyond 1."""

    pieces: tuple[Piece, ...]

    def __call__(self, s: ArrayLike) -> FloatArray:
        s = np.asarray(s, np.float64)
        which, values = np.searchsorted(self.edges, s), np.zeros(s.shape)
        for index, piece in enumerate(self.pieces):
            if (chosen := which == index).any():
                values[chosen] = piece.at(s[chosen])
        return values

    @functools.cached_property
    def edges(self) -> FloatArray:
        """Where each piece ends."""
        return np.array([piece.high for piece in self.pieces])

    @functools.cached_property
    def drops(self) -> dict[float, float]:
        """Maps each edge at which the function jumps to the size of its fall."""
        before = [float(piece.at(piece.high)) for piece in self.pieces]
        after = [float(piece.at(piece.low)) for piece in self.pieces[1:]] + [0]
        floor = 0 if self.is_steps else 100 * _TOLERANCE * self.largest
        falls = zip(self.edges.tolist(), np.subtract(before, after).tolist(), strict=True)
        return {edge: fall for edge, fall in falls if abs(fall) > floor}

    @functools.cached_property
    def is_steps(self) -> bool:
        return all(len(piece.coefficients) == 1 for piece in self.pieces)

    @functools.cached_property
    def samples(self) -> tuple[FloatArray, FloatArray]:
        """Arguments and values on an even grid, with one row for each piece."""
        share = np.arange(129) / 128
        s = np.array([piece.low + (piece.high - piece.low) * share for piece in self.pieces])
        return s, np.array([piece.at(row) for piece, row in zip(self.pieces, s, strict=True)])

    @functools.cached_property
    def largest(self) -> float:
        return float(np.abs(self.samples[1]).max())

    @functools.cached_property
    def feature_length(self) -> float:
        """The length of the finest features, relative to the plain force's, and at most 1."""
        s, values = self.samples
        area = np.trapezoid(np.abs(values), s).sum()
        variation = np.abs(np.diff(values.ravel(), prepend=0, append=0)).sum()
        length = min(1, 4 * area / variation) if variation else 1
        # That estimate is an average, which overlooks a narrow peak on a broad base, so it is
        # refined. Jumps are removed first, since grids handle them exactly.
        unbroken = values - np.cumsum(np.r_[0, values[1:, 0] - values[:-1, -1]])[:, None]
        while (
            _sampling_error(s.ravel(), unbroken.ravel(), length / NODES_PER_FEATURE)
            > _MOST_MISSED * area
        ):
            length *= 0.8
        return float(f"{length:.3g}")

    @functools.cached_property
    def in_squares(self) -> tuple[Piece | None, ...]:
        """Each piece as a polynomial in s^2, which saves a square root; None if that fit fails."""
        return tuple(_in_squares(piece, self.largest) for piece in self.pieces)

    def mapped(self, change: Callable[[Piece], Piece]) -> "Piecewise":
        return Piecewise(tuple(map(change, self.pieces)))

    def integral_from(self, s: ArrayLike) -> FloatArray:
        """The integral from s to 1."""
        pieces, beyond = [], 0.0
        for piece in reversed(self.pieces):
            half = (piece.high - piece.low) / 2
            terms = [-half * a / (n + 1) for n, a in enumerate(piece.coefficients)]
            pieces.append(Piece(piece.low, piece.high, (beyond - math.fsum(terms), *terms)))
            beyond = float(pieces[-1].at(piece.low))
        return Piecewise(tuple(reversed(pieces)))(s)


def _sampling_error(s: FloatArray, values: FloatArray, spacing: float) -> float:
    """A bound on the area that is gained or lost by sampling the function at this spacing."""
    cells, shares = np.divmod(s / spacing, 1)
    before, after = (np.interp((cells + end) * spacing, s, values) for end in (0, 1))
    errors = np.abs(before + shares * (after - before) - values)
    return spacing * math.fsum(np.maximum.reduceat(errors, np.unique(cells, return_index=True)[1]))


@functools.cache
def _tables() -> tuple[FloatArray, FloatArray]:
    """T_n at the Chebyshev nodes, by n and node; and the powers in each T_n, by power and n."""
    with localcontext(Context(prec=40)):
        cosine = Decimal(0)
        for _ in range(_NODES.bit_length() - 1):
            cosine = ((1 + cosine) / 2).sqrt()
        multiples = [Decimal(1), cosine]
        while len(multiples) < 4 * _NODES:
            multiples.append(2 * cosine * multiples[-1] - multiples[-2])
    angles = np.outer(np.arange(_NODES), 2 * np.arange(_NODES) + 1) % (4 * _NODES)
    powers = np.zeros((_NODES, _NODES))
    for n in range(_NODES):
        powers[: n + 1, n] = chebyshev.cheb2poly([0] * n + [1])
    return np.array(multiples, float)[angles], powers


def _products(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    return np.array([math.fsum(row) for row in (matrix * vector).tolist()])


class _Fitter:
    """Fits pieces to a function, by bisecting intervals until a Chebyshev series converges.

    The function is also sampled at evenly spaced probes, to catch features between the nodes.
    """

    def __init__(
        self, function: Callable[[FloatArray], FloatArray], name: str, probes: int, size: float
    ) -> None:
        self._function, self._name, self._splits = function, name, 0
        self._probes = (np.arange(probes) + 0.4) / probes
        self._probed = self._sample(self._probes)
        self._scale = float(np.abs(self._probed).max(initial=size))

    def _sample(self, s: FloatArray) -> FloatArray:
        values = self._function(s)
        if (bad := ~np.isfinite(values)).any():
            first = np.argmax(bad)
            raise ValueError(
                f"{self._name} must be finite, but is {values[first]} at {_place(s[first])}"
            )
        return values

    def _nodes(self, low: float, high: float) -> FloatArray:
        """The Chebyshev nodes in rising order, with one more point just inside each end."""
        first, last = max(low * (1 + 2.0**-50), 2.0**-200), high * (1 - 2.0**-50)
        inner = (low + high) / 2 + (high - low) / 2 * _tables()[0][1, ::-1]
        return np.asarray(np.clip(np.r_[first, inner, last], min(first, last), last))

    def try_piece(self, low: float, high: float, *parts: Piece) -> Piece | None:
        """Fits one polynomial, or returns None. It must match the probes and any `parts`."""
        nodes, (cosines, powers) = self._nodes(low, high), _tables()
        sampled = self._sample(nodes)
        values = sampled[-2:0:-1]
        size = float(np.abs(values).max())
        # Rounding a node moves a steep function's value too.
        tolerance = _TOLERANCE * max(self._scale, size) + 2e-16 * high * np.ptp(values) / (
            high - low
        )
        series = _products(cosines, values) / (_NODES / 2)
        series[0] /= 2
        count = 1 + int(np.flatnonzero(np.abs(series) > tolerance).max(initial=0))
        if count > HIGHEST_DEGREE + 1:
            return None
        terms = _products(powers[:count, :count], series[:count]).tolist()
        piece = Piece(low, high, tuple(terms))
        spread = functools.reduce(lambda total, a: total * _REACH + abs(a), reversed(terms), 0.0)
        within = slice(*np.searchsorted(self._probes, nodes[[0, -1]]))
        known = [(nodes, sampled), (self._probes[within], self._probed[within])]
        known += [
            (s := self._nodes(max(part.low, low), min(part.high, high)), part.at(s))
            for part in parts
        ]
        s, expected = map(np.concatenate, zip(*known, strict=True))
        error = np.abs(piece.at(s) - expected).max()
        fits = error <= 8 * tolerance and spread <= _MOST_CANCELLATION * max(self._scale, size)
        return piece if fits else None

    def _constant_piece(self, low: float, high: float, ends: tuple[float, float]) -> Piece:
        """A constant for an interval too narrow to split, beside a break or an end."""
        first, *_, last = self._sample(self._nodes(low, high)).tolist()
        outer, inner = (last, first) if high == ends[1] else (first, last)
        if abs(outer) > 1.01 * max(self._scale, abs(inner)) and (low == ends[0] or high == ends[1]):
            raise ValueError(f"{self._name} must be bounded, but grows steeply at {_place(high)}")
        if min(low - ends[0], ends[1] - high) > _LAST_PIECE:
            self._refuse_jump(high, outer, inner)
        at_one = float(self._function(np.ones(1))[0]) if high == 1 else math.nan
        return Piece(low, high, (at_one if math.isfinite(at_one) else outer,))

    def _refuse_jump(self, s: float, before: float, after: float) -> None:
        if abs(before - after) > _STEEPEST * self._scale:
            raise ValueError(
                f"{self._name} jumps at s = {s:.12g}, or is no smooth function of s there; give "
                "each jump in `breaks`"
            )

    def _split(self, low: float, high: float, ends: tuple[float, float]) -> list[Piece]:
        if high - low <= _NARROWEST:
            return [self._constant_piece(low, high, ends)]
        if piece := self.try_piece(low, high):
            return [piece]
        if high == 1 and high - low <= _LAST_PIECE:
            return [self._constant_piece(low, high, ends)]
        self._splits += 1
        if self._splits > _MOST_SPLITS:
            raise ValueError(
                f"{self._name} is too rough to fit near {_place(low)}; give its kinks in `breaks`, "
                "and compute it in double precision"
            )
        middle = (low + high) / 2
        return self._split(low, middle, ends) + self._split(middle, high, ends)

    def fit_between(self, low: float, high: float) -> list[Piece]:
        """Fits an interval. Bisection leaves many small pieces at a kink, which are then joined."""
        pieces = self._split(low, high, (low, high))
        joined = pieces[:1]
        for piece in pieces[1:]:
            if min(piece.low - low, high - piece.low) > _LAST_PIECE:
                s = piece.low
                self._refuse_jump(s, float(joined[-1].at(s)), float(piece.at(s)))
            union = self.try_piece(joined[-1].low, piece.high, joined[-1], piece)
            joined[-1:] = [union] if union else [joined[-1], piece]
        return functools.reduce(self._absorb_last, joined[2:], joined[:2])

    def _absorb_last(self, before: list[Piece], after: Piece) -> list[Piece]:
        """Divides the last piece between its neighbours if it can, since each piece costs time."""
        first, middle = before[-2:]
        cut = (middle.low + middle.high) / 2
        left = self.try_piece(first.low, cut, first, middle)
        right = left and self.try_piece(cut, after.high, middle, after)
        return [*before[:-2], left, right] if left and right else [*before, after]


def _in_squares(piece: Piece, size: float) -> Piece | None:
    low, high = piece.low * piece.low, piece.high * piece.high
    if len(piece.coefficients) == 1:
        return Piece(low, high, piece.coefficients)
    # There are no probes, since a piece is meaningless outside its ends.
    fitter = _Fitter(lambda square: piece.at(np.sqrt(square)), "the kernel", 0, size)
    return fitter.try_piece(low, high)


def _place(s: float) -> str:
    return f"s = {round(s, 12):.6g}"


def fit(
    function: Callable[[FloatArray], FloatArray],
    name: str,
    breaks: Sequence[float],
    *,
    probes: int = 0,
    size: float = 0,
) -> Piecewise:
    """Fits a function to about 1e-13 of its size.

    The size is `size`, or the largest value at `probes` evenly spaced points. A feature that falls
    between those points may be missed.
    """
    fitter = _Fitter(function, name, probes, size)
    spans = itertools.pairwise(sorted({0.0, *breaks, 1.0}))
    return Piecewise(tuple(piece for low, high in spans for piece in fitter.fit_between(low, high)))
