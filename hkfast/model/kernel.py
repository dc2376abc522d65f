"""Interaction kernels: how strongly one agent attracts another, as a function of their distance."""

import dataclasses
import functools
import hashlib
import json
import reprlib
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model.piecewise import HIGHEST_DEGREE, Piece, Piecewise, fit
from hkfast.support.checks import (
    FloatArray,
    abbreviate,
    as_real_array,
    check_positive,
    finite_array,
    masked_as_nan,
)
from hkfast.support.docstrings import documented

_MOST_PIECES = 2000
_PROBE_POINTS = 2**13
_SIZES = (1e-30, 1e30)

# A force counts as vanishing at 0 if it is this small there, and is one polynomial this far out.
_VANISHING, _SMOOTH_START = 1e-11, 2.0**-20


@dataclasses.dataclass(frozen=True, repr=False)
class Kernel:
    """How strongly a neighbour attracts, as a function of its distance.

    A neighbour at distance s R is weighted by the *influence* phi(s), for s from 0 to 1. Its pull
    has the size R g(s), where g(s) = s phi(s) is the *force*. The plain model has phi = 1, and a
    negative value repels.

    Create a kernel with `steps`, `power`, `gaussian`, `from_influence` or `from_force`. It is
    stored as a piecewise polynomial, so it can be saved with a result and sent to a cluster.

    See Also
    --------
    Model : Takes this as its `kernel`.

    Examples
    --------
    >>> model = hk.Model(R=0.2, kernel=hk.Kernel.power(1))
    >>> hk.drift(model, [0.4, 0.5]).round(6)
    array([ 0.025, -0.025])
    """

    _shape: Piecewise
    # If this is true, the influence has a pole at 0, and `_shape` holds the force instead.
    _is_singular: bool
    _label: str = dataclasses.field(compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self._shape, Piecewise):
            raise TypeError("make a Kernel with one of its constructors, such as Kernel.power(2)")
        if len(self._shape.pieces) > _MOST_PIECES:
            raise ValueError(f"a kernel can have at most {_MOST_PIECES} pieces")
        if not (self._shape.largest == 0 or _SIZES[0] <= self._shape.largest <= _SIZES[1]):
            raise ValueError(
                f"a kernel's size must be from {_SIZES[0]:g} to {_SIZES[1]:g}, got "
                f"{self._shape.largest:g}"
            )

    @classmethod
    @documented
    def steps(cls, edges: ArrayLike, heights: ArrayLike) -> Self:
        """Create a kernel whose influence is constant between given distances.

        Parameters
        ----------
        edges : array_like
            The outer end of each step, in units of R. They must increase, and end with 1.
        heights : array_like
            The influence on each step, including at its outer end.

        Returns
        -------
        Kernel
            The kernel, which is the fastest kind to simulate.

        Examples
        --------
        Attract within R/2, and repel weakly from there to R:

        >>> hk.Kernel.steps([0.5, 1], [1, -0.2])
        Kernel.steps([0.5, 1], [1, -0.2])
        """
        ends, levels = (
            np.atleast_1d(finite_array(*pair)) for pair in (("edges", edges), ("heights", heights))
        )
        if ends.ndim != 1 or ends.shape != levels.shape:
            raise ValueError("edges and heights must be lists of one length")
        if ends[-1] != 1 or np.any(np.diff(ends, prepend=0) <= 0):
            raise ValueError(f"edges must rise from above 0 to 1, got {abbreviate(ends)}")
        rows = zip([0.0, *ends.tolist()], ends.tolist(), levels.tolist(), strict=False)
        shape = Piecewise(tuple(Piece(low, high, (level,)) for low, high, level in rows))
        return cls(shape, False, f"steps({abbreviate(ends)}, {abbreviate(levels)})")

    @classmethod
    @documented
    def power(cls, p: float) -> Self:
        """Create a kernel with the influence (1 - s)^p.

        Parameters
        ----------
        p : float
            The exponent. The larger it is, the faster the influence falls with distance.

        Returns
        -------
        Kernel
            The kernel.

        Examples
        --------
        >>> hk.Kernel.power(2)
        Kernel.power(2)
        """
        p = check_positive("p", p, or_zero=True, at_most=1e6)
        shape = _in_decimals(lambda s: (1 - s) ** Decimal(p) if p else Decimal(1))
        return cls(shape, False, f"power({p:g})")

    @classmethod
    @documented
    def gaussian(cls, width: float) -> Self:
        """Create a kernel with the influence exp(-s^2 / (2 width^2)), cut off at s = 1.

        Parameters
        ----------
        width : float
            The standard deviation, in units of R.

        Returns
        -------
        Kernel
            The kernel.

        Examples
        --------
        >>> hk.Kernel.gaussian(0.3)
        Kernel.gaussian(0.3)
        """
        if (width := check_positive("width", width)) < 1e-6:
            raise ValueError(f"width must be at least 1e-06, got {width:g}; lower R instead")
        shape = _in_decimals(lambda s: (-((s / Decimal(width)) ** 2) / 2).exp())
        return cls(shape, False, f"gaussian({width:g})")

    @classmethod
    @documented
    def from_influence(cls, phi: Callable[[Any], ArrayLike], breaks: ArrayLike = ()) -> Self:
        """Create a kernel from any bounded influence function.

        Parameters
        ----------
        phi : callable
            The influence as a function of s, from 0 to 1. It is fitted to about 13 digits.
        breaks : array_like, optional
            The values of s at which `phi` jumps. Listing its kinks too makes the fit faster.

        Returns
        -------
        Kernel
            The kernel, which does not keep the function.

        Examples
        --------
        >>> def cauchy(s):
        ...     return 1 / (1 + 9 * s**2)
        >>> hk.Kernel.from_influence(cauchy)
        Kernel.from_influence(cauchy)
        """
        shape = fit(_sampler("phi", phi), "phi", _check_breaks(breaks), probes=_PROBE_POINTS)
        return cls(shape, False, f"from_influence({_name_of(phi, shape)})")

    @classmethod
    @documented
    def from_force(cls, g: Callable[[Any], ArrayLike], breaks: ArrayLike = ()) -> Self:
        """Create a kernel from a force function, which need not vanish at distance 0.

        Parameters
        ----------
        g : callable
            The force as a function of s, from 0 to 1. Agents at the same point exert none.
        breaks : array_like, optional
            The values of s at which `g` jumps. Listing its kinks too makes the fit faster.

        Returns
        -------
        Kernel
            The kernel, which does not keep the function.

        Examples
        --------
        The noisy Kuramoto model:

        >>> kuramoto = hk.Kernel.from_force(lambda s: np.sin(np.pi * s) / np.pi)
        >>> round(hk.theory.critical_sigma(hk.Model(R=0.5, kernel=kuramoto)), 4)
        0.1592
        """
        force = fit(_sampler("g", g), "g", _check_breaks(breaks), probes=_PROBE_POINTS)
        label, first = f"from_force({_name_of(g, force)})", force.pieces[0]
        if abs(first.at(0)) > _VANISHING * force.largest or first.high < _SMOOTH_START:
            return cls(force, True, label)

        def influence(s: FloatArray) -> FloatArray:
            near = first.over_s().at(np.minimum(s, first.high))
            return np.where(s <= first.high, near, force(s) / s)

        return cls(
            fit(influence, "g / s", force.edges.tolist(), probes=_PROBE_POINTS), False, label
        )

    def __repr__(self) -> str:
        return f"Kernel.{self._label}"

    def __str__(self) -> str:
        return self._label

    # The remaining members are internal to hkfast.

    @property
    def influence(self) -> Piecewise | None:
        return None if self._is_singular else self._shape

    @functools.cached_property
    def force(self) -> Piecewise:
        return self._shape if self._is_singular else self._shape.mapped(Piece.times_s)

    @property
    def is_steps(self) -> bool:
        return not self._is_singular and self._shape.is_steps

    @property
    def repels(self) -> bool:
        return bool(self.force.samples[1].min() < -1e-11 * self.force.largest)

    @property
    def drops(self) -> dict[float, float]:
        """Maps each s at which the influence jumps, including 1, to the size of its fall."""
        drops = self._shape.drops
        return {edge: fall / edge for edge, fall in drops.items()} if self._is_singular else drops

    @functools.cached_property
    def stiffness(self) -> float:
        """An estimate of the largest relative rate at which the force can change a gap."""
        s, g = self.force.samples
        if not self._is_singular:
            return self._shape.largest
        return max(self.force.largest, float((np.abs(g - g[0, 0]) / np.maximum(s, 1e-3)).max()))

    @functools.cached_property
    def as_plain(self) -> tuple[float, float]:
        """The range, in units of R, and the height of the most similar flat kernel."""
        s, g = self.force.samples
        depth, first, second = (np.trapezoid(np.maximum(g, 0) * s**n, s).sum() for n in range(3))
        if not first > 0:
            return 1.0, 0.0
        reach = min(1.0, float(f"{4 / 3 * second / first:.3g}"))
        return reach, float(f"{2 * depth / reach**2:.4g}")

    def to_text(self) -> str:
        pieces = [[piece.high, *piece.coefficients] for piece in self._shape.pieces]
        return json.dumps({"force" if self._is_singular else "influence": pieces})

    @classmethod
    def from_text(cls, text: str, label: str) -> Self:
        ((form, rows),) = json.loads(text).items()
        ends = [0.0, *(row[0] for row in rows)]
        terms = [tuple(finite_array("a kernel's piece", row[1:]).tolist()) for row in rows]
        if (
            ends[-1] != 1
            or not np.all(np.diff(ends) > 0)
            or max(map(len, terms)) > HIGHEST_DEGREE + 1
        ):
            raise ValueError("its pieces do not tile [0, 1], or are of too high a degree")
        return cls(Piecewise(tuple(map(Piece, ends, ends[1:], terms))), form == "force", label)


PLAIN = Kernel.steps([1], [1])


def _in_decimals(function: Callable[[Decimal], Decimal]) -> Piecewise:
    """Fits a function in decimal arithmetic, since NumPy's exp and power differ between CPUs."""

    def sample(s: FloatArray) -> FloatArray:
        with localcontext(Context(prec=24)):
            return np.array([function(+Decimal(place)) for place in s.tolist()], float)

    return fit(sample, "the kernel", (), size=1)


def _check_breaks(breaks: ArrayLike) -> list[float]:
    places = as_real_array("breaks", breaks).astype(float).ravel()
    if not np.all((places >= 0) & (places <= 1)) or len(places) > _MOST_PIECES:
        raise ValueError(
            f"breaks must be up to {_MOST_PIECES} values of s = r / R, from 0 to 1; got "
            f"{abbreviate(places)}"
        )
    return list(places.tolist())


def _sampler(name: str, function: Callable[[Any], ArrayLike]) -> Callable[[FloatArray], FloatArray]:
    """Wraps a user's function, vectorized or not, so that it maps arrays to arrays of floats."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of s = r / R, got {reprlib.repr(function)}")

    def sample(s: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            try:
                values = masked_as_nan(function(s.copy()))
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.shape != s.shape:
                values = np.array([_at_one_point(name, function, place) for place in s.tolist()])
        if values.dtype.kind not in "biuf" or values.shape != s.shape:
            raise TypeError(
                f"{name} must give one real number for each s, got {reprlib.repr(values)}"
            )
        return values.astype(np.float64)

    return sample


def _at_one_point(name: str, function: Callable[[Any], ArrayLike], s: float) -> Any:
    try:
        return masked_as_nan(function(s))
    except (ArithmeticError, ValueError) as error:
        raise ValueError(f"{name} failed at s = {s:.6g}: {error}") from error


def _name_of(function: object, shape: Piecewise) -> str:
    name = str(getattr(function, "__name__", ""))
    return name if name.isidentifier() else hashlib.sha256(repr(shape).encode()).hexdigest()[:6]
