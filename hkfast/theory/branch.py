"""Steady states with one cluster on the unit circle: rho = exp(-beta W * rho) / Z.

beta is 2 / sigma^2. A state is even about 0, so it is its cosine coefficients. The first of them
grows all along the branch, through the fold, and labels its states as tanh(position).
"""

import dataclasses
import math

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import hankel, lu_factor, lu_solve, toeplitz
from scipy.optimize import brentq

from hkfast.measure.density import DensityMeter
from hkfast.model import Model, formulas
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

# Below this R, the Jacobian is too large to follow the branch in good time.
SMALLEST_RADIUS = 0.004

_TOLERANCE = 1e-12
_MARCHING_STEP = 0.25

# A fold nearer than this to the uniform state is within 1e-8 of the spinodal.
_NEAREST_FOLD = 0.01


def _modes_for(sigma: float) -> int:
    """Enough for a cluster of width sigma / sqrt 2, and the gas round it, to be exact."""
    return int(next_fast_len(int(2.2 / sigma) + 24, real=True))


def _attraction(R: float, modes: int) -> FloatArray:
    return formulas.attraction(Model(R), 2 * np.pi * np.arange(modes + 1))


@dataclasses.dataclass(frozen=True)
class State:
    R: float
    beta: float
    cosines: FloatArray  # from mode 0, which is 1

    @property
    def sigma(self) -> float:
        return math.sqrt(2 / self.beta)

    def density(self, size: int) -> FloatArray:
        """At j / size, with the cluster at 1/2."""
        modes = len(self.cosines) - 1
        factor = math.ceil(4 * modes / size)
        exponent = self.beta * _attraction(self.R, modes) * self.cosines
        exponent[1::2] *= -1
        return _boltzmann(exponent, factor * size)[::factor]

    def measure(self, L: float = 1.0) -> tuple[float, float, float]:
        """Q, the free energy and the peak, on a circle of length L."""
        density = self.density(4 * (len(self.cosines) - 1))
        model = Model(self.R * L, self.sigma * L, L=L)
        q, energy = DensityMeter(model, len(density)).measure(density)
        return float(q), float(energy), float(density.max()) / L


def _boltzmann(exponent_cosines: FloatArray, size: int) -> FloatArray:
    exponent = np.fft.irfft(np.r_[0, exponent_cosines[1:]], size, norm="forward")
    density = np.exp(exponent - exponent.max())
    return np.asarray(density / density.mean())


def _image(exponent_cosines: FloatArray) -> FloatArray:
    """The cosines of the Boltzmann density, twice as many as it was given."""
    size = 4 * (len(exponent_cosines) - 1)
    return np.fft.rfft(_boltzmann(exponent_cosines, size), norm="forward").real


def safe_sigma(R: float) -> float:
    """Well below the fold, where the gas of density exp(-R^2 / sigma^2) comes to matter."""
    return R / math.sqrt(6 - math.log(R))


def settled(R: float, sigma: float) -> State:
    """The stable state at or below `safe_sigma`, where plain iteration converges quickly."""
    require_memory(700 / sigma, f"a cluster as narrow as sigma / L = {sigma:g}", "raise sigma")
    modes, beta = _modes_for(sigma), 2 / sigma**2
    coupling = beta * _attraction(R, modes)
    cosines = np.exp(-((np.pi * sigma * np.arange(modes + 1)) ** 2))
    for _ in range(200):
        before, cosines = cosines, _image(coupling * cosines)[: modes + 1]
        # The exponent's rounding error grows with its range.
        if np.abs(cosines - before).max() < 1e-14 * max(1, (R / sigma) ** 2):
            return State(R, beta, cosines)
    raise ArithmeticError(f"the steady state at R = {R}, sigma = {sigma} did not converge")


@dataclasses.dataclass(frozen=True)
class _Point:
    position: float
    unknowns: FloatArray  # beta, then the cosines from mode 2 on
    tangent: FloatArray  # their derivatives by position


class Branch:
    """Follows the states by Newton's method, each from the nearest one already known."""

    def __init__(self, R: float) -> None:
        if R < SMALLEST_RADIUS:
            raise ValueError(
                f"R must be at least {SMALLEST_RADIUS} L to reach the fold, got {R:g} L"
            )
        self._R = R
        first = settled(R, safe_sigma(R))
        self._attraction = _attraction(R, len(first.cosines) - 1)
        self.spinodal = math.sqrt(2 * self._attraction[1])
        self.start = math.atanh(first.cosines[1])
        point = self._correct(self.start, np.r_[first.beta, first.cosines[2:]])
        assert point is not None, "a converged state is its own first guess"
        self._points = [point]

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
        step = _MARCHING_STEP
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
                step = min(2 * step, _MARCHING_STEP)
        raise ArithmeticError(f"the steady branch at R = {self._R} could not be followed")

    def state(self, position: float) -> State:
        unknowns = self._point(position).unknowns
        return State(self._R, unknowns[0], np.r_[1, math.tanh(position), unknowns[1:]])

    def fold(self) -> float | None:
        """The position where sigma is greatest, unless that is at the uniform state."""
        above = self.start
        while above > _NEAREST_FOLD:
            below = max(above - _MARCHING_STEP, above / 2)
            if self._point(below).tangent[0] < 0:
                return float(brentq(lambda at: self._point(at).tangent[0], below, above, xtol=1e-7))
            above = below
        return None

    def _excess_free_energy(self, position: float) -> float:
        """Over that of the uniform state."""
        state = self.state(position)
        return state.measure()[1] + float(self._attraction[0]) / 2

    def coexistence(self, fold: float) -> float:
        if self._excess_free_energy(fold) <= 0:  # rounding, next to the tricritical point
            return fold
        return float(brentq(self._excess_free_energy, fold, self.start, xtol=1e-10))

    def stable_state(self, sigma: float) -> State | None:
        """For a sigma above `safe_sigma`."""
        last = self.fold()
        if last is None:
            if sigma >= self.spinodal:
                return None
            last = _NEAREST_FOLD
            while self.state(last).sigma < sigma and last > 1e-6:
                last /= 2
        elif sigma > self.state(last).sigma:
            return None
        if self.state(last).sigma <= sigma:
            return self.state(last)
        # One step past the start, which is the root itself when sigma is `safe_sigma`.
        found = brentq(lambda at: self.state(at).sigma - sigma, last, self.start + 0.01, xtol=1e-14)
        return self.state(found)
