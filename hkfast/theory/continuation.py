"""Steady states on the unit circle, found by numerical continuation.

They solve rho = exp(-beta W * rho) / Z, with beta = 2 / sigma^2. A state is even about 0, so it is
represented by its cosine coefficients. The first coefficient rises steadily along the branch, even
through the fold, so the states are labelled by its inverse tanh, called `position`.
"""

import contextlib
import dataclasses
import functools
import itertools
import math

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import hankel, lu_factor, lu_solve, toeplitz
from scipy.optimize import brentq

from hkfast.analysis.density import DensityFunctionals
from hkfast.model import Model, formulas, kernel_of, scales
from hkfast.model.kernel import Kernel
from hkfast.support.checks import FloatArray
from hkfast.support.machine import one_blas_thread, require_memory
from hkfast.theory.descent import is_stable
from hkfast.theory.stability import first_unstable

# Below this R, the Jacobian is too large to follow the branch in good time.
SMALLEST_RADIUS = 0.004
_MOST_MODES = 2500

_TOLERANCE = 1e-12
_CONTINUATION_STEP = 0.25

# A fold nearer than this to the uniform state is within 1e-8 of the spinodal.
_NEAREST_FOLD = 0.01


class StateNotFoundError(ValueError):
    """No steady state was found. Unless `is_inconclusive`, that is because none exists."""

    def __init__(self, circle: "Pattern", what: str, *, is_inconclusive: bool = True) -> None:
        """`what` says which search failed."""
        self.is_inconclusive = is_inconclusive
        super().__init__(
            f"{what} at R = {circle.R:g} L with kernel = {circle.kernel}; use `solve`, which "
            "reaches any steady state"
        )


@dataclasses.dataclass(frozen=True)
class Pattern:
    """A family of steady states on the unit circle, with `clusters` equal clusters."""

    R: float
    kernel: Kernel | None
    clusters: int = 1

    def model(self, sigma: float = 0, L: float = 1) -> Model:
        return Model(self.R * L, sigma * L, L=L, kernel=self.kernel)

    @functools.cached_property
    def _first_unstable(self) -> tuple[tuple[int, ...], float]:
        return first_unstable(self.model())

    @property
    def spinodal(self) -> float:
        return self._first_unstable[1]

    @property
    def leaves_uniform(self) -> bool:
        """Whether its branch is the one that leaves the uniform state at the spinodal."""
        return self.clusters == self._first_unstable[0][0]

    def as_first_unstable(self) -> "Pattern":
        return dataclasses.replace(self, clusters=self._first_unstable[0][0])

    def patterns(self) -> list["Pattern"]:
        """The patterns to search: one cluster, and that of the first mode to become unstable."""
        return [self] if self.leaves_uniform else [self, self.as_first_unstable()]

    def modes_for(self, sigma: float) -> int:
        """The number of modes that resolves the narrowest cluster and its background."""
        model = self.model(sigma)
        width = sigma * scales.width_per_sigma(model)
        rough = 24 if self.kernel is None else 24 + 8 / scales.feature_length(model) / self.clusters
        return int(next_fast_len(int(min(1.556 / width / self.clusters + rough, 1e12)), real=True))

    def attraction(self, modes: int) -> FloatArray:
        return formulas.attraction(self.model(), 2 * np.pi * self.clusters * np.arange(modes + 1))

    @property
    def safe_sigma(self) -> float:
        """A noise well below the fold, at which the background is still negligible."""
        reach, strength = kernel_of(self.model()).as_plain
        sigma = self.R * reach * math.sqrt(strength / (6 - math.log(self.R * reach)))
        if self.kernel is None:
            return sigma
        # That estimate does not apply to a pattern that repulsion holds together.
        return max(min(sigma, 2.5 * self.spinodal), 0.7 * self.spinodal * (self.clusters > 1))


@dataclasses.dataclass(frozen=True)
class SteadyState:
    """One steady state of a pattern, at the inverse temperature `beta`."""

    circle: Pattern
    beta: float
    cosines: FloatArray  # from mode 0, which is 1

    @property
    def sigma(self) -> float:
        return math.sqrt(2 / self.beta)

    def density(self, size: int) -> FloatArray:
        """At j / size, with a cluster at 1/2."""
        clusters, own = self.circle.clusters, len(self.cosines) - 1
        factor, exponent = math.ceil(4 * clusters * own / size), np.zeros(clusters * own + 1)
        exponent[::clusters] = self.beta * self.circle.attraction(own) * self.cosines
        exponent[1::2] *= -1
        return _boltzmann(exponent, factor * size)[::factor]

    @property
    def points(self) -> int:
        """The number of grid points that resolves the state."""
        return 4 * self.circle.clusters * (len(self.cosines) - 1)

    def measure(self, L: float = 1.0) -> tuple[float, float, float]:
        """Q, the free energy and the peak, on a circle of length L."""
        density = self.density(self.points)
        q, energy = DensityFunctionals(self.circle.model(self.sigma, L), len(density)).measure(
            density
        )
        return float(q), float(energy), float(density.max()) / L

    def is_stable(self) -> bool:
        """Whether it is stable to every perturbation, including those that break its symmetry."""
        return is_stable(self.circle.model(self.sigma), self.density(self.points))

    def excess_free_energy(self) -> float:
        """The free energy minus that of the uniform state."""
        return self.measure()[1] + float(self.circle.attraction(0)[0]) / 2


def _boltzmann(exponent_cosines: FloatArray, size: int) -> FloatArray:
    exponent = np.fft.irfft(np.r_[0, exponent_cosines[1:]], size, norm="forward")
    density = np.exp(exponent - exponent.max())
    return np.asarray(density / density.mean())


def _image(exponent_cosines: FloatArray) -> FloatArray:
    """The cosines of the Boltzmann density, twice as many as it was given."""
    size = 4 * (len(exponent_cosines) - 1)
    return np.fft.rfft(_boltzmann(exponent_cosines, size), norm="forward").real


def iterate_to_steady_state(circle: Pattern, sigma: float) -> SteadyState | None:
    """Fixed-point iteration from a narrow cluster, which is fast well below the fold.

    It returns None if the iteration does not converge, or the cluster dissolves.
    """
    modes, beta = circle.modes_for(sigma), 2 / sigma**2
    require_memory(320 * modes, f"a cluster as narrow as sigma / L = {sigma:g}", "raise sigma")
    coupling = beta * circle.attraction(modes)
    cosines = np.exp(-((7 * np.arange(modes + 1) / modes) ** 2))
    depth = beta * circle.R**2 * kernel_of(circle.model()).force.largest / 2
    share, change = 1.0, np.zeros(modes + 1)
    for _ in range(5000):
        last, change = change, _image(coupling * cosines)[: modes + 1] - cosines
        # Modes that repel swing back and forth under whole steps.
        share = share / 2 if change @ last < -0.5 * (last @ last) else min(1, 1.05 * share)
        cosines = cosines + share * change
        # The exponent's rounding error grows with its range.
        if np.abs(change).max() < 1e-14 * max(1, depth):
            return SteadyState(circle, beta, cosines) if cosines[1] > 1e-3 else None
    return None


@dataclasses.dataclass(frozen=True)
class _Point:
    """A point on a branch, with the tangent from which its neighbours are predicted."""

    position: float
    unknowns: FloatArray  # beta, then the cosines from mode 2 on
    tangent: FloatArray  # their derivatives by position


class Branch:
    """Follows a pattern's states by Newton's method, each from the nearest one already known."""

    def __init__(self, circle: Pattern) -> None:
        if circle.R < SMALLEST_RADIUS:
            raise ValueError(
                f"R must be at least {SMALLEST_RADIUS} L to reach the fold, got {circle.R:g} L"
            )
        self._circle, self.spinodal = circle, circle.spinodal
        self.first = first = self._well_formed()
        self._attraction = circle.attraction(len(first.cosines) - 1)
        self.start = math.atanh(first.cosines[1])
        if not (point := self._correct(self.start, np.r_[first.beta, first.cosines[2:]])):
            raise StateNotFoundError(circle, "the steady branch could not be begun")
        self._points = [point]

    def _well_formed(self) -> SteadyState:
        circle, sigma = self._circle, self._circle.safe_sigma
        while sigma > circle.spinodal / 4 and circle.modes_for(sigma) <= _MOST_MODES:
            state = iterate_to_steady_state(circle, sigma)
            if state and (
                circle.kernel is None
                or (
                    state.excess_free_energy() < 0
                    and (state.cosines[1] > 0.8 or sigma < circle.spinodal * 0.7)
                )
            ):
                return state
            sigma *= 0.8
        if sigma > circle.spinodal / 4:
            raise StateNotFoundError(circle, "the steady cluster is too narrow to follow")
        raise StateNotFoundError(circle, "no steady cluster was found", is_inconclusive=False)

    @one_blas_thread()
    def _correct(self, position: float, unknowns: FloatArray) -> _Point | None:
        attraction, modes = self._attraction, len(self._attraction) - 1
        first = math.tanh(position)
        last_move = 1.0
        for _ in range(12):
            beta, cosines = unknowns[0], np.r_[1, first, unknowns[1:]]
            image = _image(beta * attraction * cosines)
            own = image[1 : modes + 1]
            # The derivative of cosine j by cosine k of the exponent is a covariance.
            response = toeplitz(image[:modes]) + hankel(image[2 : modes + 2], image[modes + 1 :])
            response -= np.outer(2 * own, own)
            by_beta = response @ (attraction * cosines)[1:]
            jacobian = response * (beta * attraction[1:])
            jacobian.flat[:: modes + 1] -= 1
            by_first = jacobian[:, 0].copy()
            jacobian[:, 0] = by_beta
            factors = lu_factor(jacobian, overwrite_a=True, check_finite=False)
            move = lu_solve(factors, cosines[1:] - own, check_finite=False)
            size = max(abs(move[0]) / beta, np.abs(move[1:]).max())
            if not size < last_move:
                return None
            unknowns, last_move = unknowns + move, size
            # Convergence is quadratic, so the next move would be below the tolerance.
            if size**2 < _TOLERANCE * 1e-4:
                tangent = lu_solve(factors, -by_first * (1 - first**2), check_finite=False)
                return _Point(position, unknowns, tangent)
        return None

    def _point(self, position: float) -> _Point:
        step = _CONTINUATION_STEP
        while step > 1e-9:
            near = min(self._points, key=lambda point: abs(point.position - position))
            if near.position == position:
                return near
            gap = position - near.position
            target = position if abs(gap) <= step else near.position + math.copysign(step, gap)
            found = self._correct(target, near.unknowns + (target - near.position) * near.tangent)
            if found is None:
                step = min(step, abs(gap)) / 2
            else:
                self._points.append(found)
                step = min(2 * step, _CONTINUATION_STEP)
        raise StateNotFoundError(self._circle, "the steady branch could not be followed")

    def state(self, position: float) -> SteadyState:
        unknowns = self._point(position).unknowns
        return SteadyState(self._circle, unknowns[0], np.r_[1, math.tanh(position), unknowns[1:]])

    def is_stable(self, position: float) -> bool:
        """Whether the state is stable along the branch: its cluster sharpens as the noise falls."""
        return bool(self._point(position).tangent[0] > 0)

    @functools.cached_property
    def _folds(self) -> list[float]:
        """Where sigma has a maximum, sharpest cluster first. The plain kernel has at most one."""
        above, found = self.start, list[float]()
        may_have_more = self._circle.kernel is not None and self._circle.leaves_uniform
        while above > _NEAREST_FOLD and (may_have_more or not found):
            below = max(above - _CONTINUATION_STEP, above / 2)
            if self.is_stable(above) and not self.is_stable(below):
                found.append(brentq(lambda at: self._point(at).tangent[0], below, above, xtol=1e-7))
            above = below
        return found

    def fold(self) -> float | None:
        """The position where sigma is greatest, unless that is at the uniform state."""
        highest = max(self._folds, key=lambda at: self.state(at).sigma, default=None)
        is_highest = highest is not None and self.state(highest).sigma > self.spinodal * (1 - 1e-9)
        return highest if is_highest else None

    def _excess_free_energy(self, position: float) -> float:
        return self.state(position).excess_free_energy()

    def coexistence(self, fold: float) -> float:
        if self._excess_free_energy(fold) <= 0:  # rounding, next to the tricritical point
            return fold
        found = fold
        # Past several folds, each run of stable states may have its own crossing.
        for low, high in itertools.pairwise([*sorted(self._folds), self.start]):
            places = np.linspace(low, high, 2 if len(self._folds) == 1 else 12)
            for a, b in itertools.pairwise(places):
                if self._excess_free_energy(a) > 0 >= self._excess_free_energy(b):
                    crossing = float(brentq(self._excess_free_energy, a, b, xtol=1e-10))
                    if found == fold or self.state(crossing).sigma > self.state(found).sigma:
                        found = crossing
        if found == fold:
            raise StateNotFoundError(self._circle, "no cluster of lower free energy was found")
        return found

    def stable_state(self, sigma: float) -> SteadyState | None:
        """The sharpest state at this noise, which must be above that of `first`."""
        last = next((at for at in self._folds if self.state(at).sigma >= sigma), None)
        if last is None:
            if sigma >= self.spinodal or not self._circle.leaves_uniform:
                return None
            last = _NEAREST_FOLD
            while self.state(last).sigma < sigma and last > 1e-6:
                last /= 2
        if self.state(last).sigma <= sigma:
            return self.state(last)
        # One step past the start, which may be the root itself.
        found = brentq(lambda at: self.state(at).sigma - sigma, last, self.start + 0.01, xtol=1e-14)
        return self.state(found)


def clustered_state(circle: Pattern, sigma: float) -> SteadyState | None:
    """The stable clustered state, or None above the fold."""
    if not kernel_of(circle.model()).repels:
        return _state_of(circle, sigma)
    for pattern in circle.patterns():
        with contextlib.suppress(StateNotFoundError):
            if (state := _state_of(pattern, sigma)) and state.is_stable():
                return state
    if sigma < circle.spinodal:
        raise StateNotFoundError(
            circle, f"neither one cluster nor a regular pattern is stable for sigma = {sigma:g} L"
        )
    return None


def _state_of(circle: Pattern, sigma: float) -> SteadyState | None:
    if sigma <= circle.safe_sigma and (state := iterate_to_steady_state(circle, sigma)):
        return state
    # No cluster withstands noise as strong as its pull.
    if (
        sigma >= circle.R * math.sqrt(kernel_of(circle.model()).force.largest) * 2
        or not circle.spinodal
    ):
        return None
    if sigma < (branch := Branch(circle)).first.sigma:
        raise StateNotFoundError(circle, f"no steady cluster was found for sigma = {sigma:g} L")
    return branch.stable_state(sigma)
