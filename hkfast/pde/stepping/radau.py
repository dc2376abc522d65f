"""Implicit steps by Radau IIA collocation, of order 9. Records come from its polynomial.

An implicit step damps every mode that is fast compared with the step, even one that should grow. So
the fastest growth rate is found first, and the step is kept short enough to follow it.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from hkfast.pde.problem import Problem, System
from hkfast.pde.stepping.linearization import ConvergenceError, Linearization, norm
from hkfast.support.checks import FloatArray

_STAGES = 5

# Rounding moves a state by at least this share of its size, in the time that a cluster takes to
# relax.
_SPEED_OF_ROUNDING = 1e-15

# A state that moves no faster than rounding error is held fixed. So is one that is less than 100
# times faster, once the rounding error of a step reaches the given fraction of the state.
_BARELY_MOVING, _MOST_ROUNDING = 100, 3e-5

# Relative to a cluster's relaxation rate. Slower growth cannot be told from a neutral mode.
_SLOWEST_GROWTH = 1e-10

# A step grows a mode by at most this many e-folds, which it does to 1e-7.
_MOST_GROWTH = 1.5

# Newton's method slows as steps lengthen, so a step that needed more than a few is followed by a
# shorter one. It starts from the last step's polynomial, for a step up to this much longer.
_FEW_NEWTON_STEPS, _MOST_NEWTON_STEPS, _FURTHEST_GUESS = 7, 14, 3

_SAFETY, _MOST_GAIN, _GAIN_AT_REST = 0.85, 10.0, 100

# Fractions of rtol: for the error within a step, and for Newton's method.
_ERROR, _NEWTON_ERROR = 0.3, 3e-3

# A step's end is far more accurate than its middle, so one with no record is allowed more.
_UNSEEN = 10

# Fractions of a step's change: for Newton's method, and for a record within the step. Without the
# second, the free energy could seem to rise as the state comes to rest.
_NEWTON_SHARE, _RECORD_SHARE = 1e-5, 1e-4


class _Tableau(NamedTuple):
    """The coefficients of the Radau IIA method, with its stage equations diagonalized."""

    nodes: FloatArray
    shifts: list[Any]  # the eigenvalues of the inverse of Butcher's matrix: the real one first
    inverse: FloatArray
    to_eigen: NDArray[np.complex128]
    from_eigen: NDArray[np.complex128]  # the real part of its product is wanted
    to_powers: FloatArray  # from the stages to the coefficients of theta, theta^2, ...


@functools.cache
def _tableau() -> _Tableau:
    nodes = (np.sort(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1], powers = 1, np.arange(1, _STAGES + 1)
    to_powers = np.linalg.inv(nodes[:, None] ** powers).astype(np.float64)
    inverse = powers * nodes[:, None] ** (powers - 1) @ to_powers
    values, vectors = np.linalg.eig(inverse)
    kept = np.argsort(values.imag)[_STAGES // 2 :]
    shifts = [float(values[kept[0]].real), *map(complex, values[kept[1:]])]
    doubled = np.where(values.imag[kept] > 0, 2, 1)
    return _Tableau(
        nodes, shifts, inverse, np.linalg.inv(vectors)[kept], vectors[:, kept] * doubled, to_powers
    )


def _polynomial(shares: FloatArray) -> FloatArray:
    """The weights of the stages at these shares of a step."""
    return shares[:, None] ** np.arange(1, _STAGES + 1) @ _tableau().to_powers


class Radau:
    """Takes adaptive implicit steps. `x` holds the independent real numbers of the state."""

    def __init__(
        self, problem: Problem, system: System, u: NDArray[Any], time: float, step: float
    ) -> None:
        self._rate = system.fastest_rate
        self._linear = Linearization(system)
        self.places, self._unknowns = self._linear.places, self._linear.unknowns
        self.x: FloatArray = u.reshape(-1).view(np.float64)[self.places]
        self._doubles = u.nbytes // 8
        self.time, self.step, self._rtol = time, step, problem.rtol
        # Before the first implicit step, x still carries the error of the explicit ones.
        self._has_stepped = False
        self._is_at_rest, self._right_step = False, 0.0
        # Of the last step: the rounding error of its slopes, the fastest growth rate, and whether
        # it kept x fixed.
        self.noise, self.growth, self.was_held = 0.0, 0.0, False
        self._last = (time, step, self.x, np.zeros((_STAGES, len(self.x))))
        self._checked = (self.x, math.inf, 0.0)

    def states_at(self, times: FloatArray, out: FloatArray) -> None:
        """Interpolates the state at times within the last step, into the rows of `out`."""
        begun, h, x, stages = self._last
        self._unknowns.unpack(x + _polynomial((times - begun) / h) @ stages, out)

    def undo(self) -> None:
        self.time, self.step, self.x, _ = self._last

    @property
    def last(self) -> tuple[float, float]:
        """The time at which the last step began, and its length."""
        return self._last[:2]

    def slope(self) -> FloatArray:
        return np.asarray(self._unknowns.slopes(self.x[None])[0])

    def unpacked(self, x: FloatArray) -> FloatArray:
        """All the doubles of a state, given its free ones."""
        whole = np.empty((1, self._doubles))
        self._unknowns.unpack(x[None], whole)
        return np.asarray(whole[0])

    def linear_step(self, v: FloatArray, forcing: FloatArray, h: float) -> FloatArray:
        """One step of v' = J v + forcing, with the Jacobian J of the last step."""
        table = _tableau()
        if not self.growth:
            # One backward Euler solve is then enough. It only understates how fast v decays.
            shift = table.shifts[0] / h
            return self._linear.solve(shift, shift * (v + h * forcing))[0]
        residues = table.from_eigen[-1] * table.to_eigen.sum(axis=1)
        solved = [self._linear.solve(s / h, s / h * v + forcing)[0] for s in table.shifts]
        return np.ascontiguousarray((residues @ solved).real)

    def _growth(self, h: float) -> float:
        """The fastest growth rate. It is reused while the step and the state change little."""
        x, checked_step, rate = self._checked
        if not checked_step / 10 <= h <= 3 * checked_step or norm(self.x - x) > 0.02 * norm(x):
            rate = self._linear.fastest_growth(_tableau().shifts[0] / h)
            self._checked = self.x, h, rate
        return rate if rate > _SLOWEST_GROWTH * self._rate else 0

    def _noise(self) -> float:
        """The rounding error of the slope, from its second difference over a tiny change."""
        nudges = 1e-11 * np.cos(np.arange(len(self.x)) ** 2) * self.x
        behind, here, ahead = self._unknowns.slopes(self.x + np.outer([-1, 0, 1], nudges))
        return max(norm(behind - 2 * here + ahead), _SPEED_OF_ROUNDING * self._rate * norm(self.x))

    def _guess(self, h: float) -> FloatArray:
        _, last_step, _, stages = self._last
        if h > _FURTHEST_GUESS * last_step:
            return np.zeros_like(stages)
        return np.asarray(_polynomial(1 + _tableau().nodes * h / last_step) @ stages - stages[-1])

    def _collocate(self, h: float, tolerance: float, rounding: float) -> tuple[FloatArray, int]:
        """Solves for the stage increments by simplified Newton iteration, and counts the steps."""
        table, stages, last = _tableau(), self._guess(h), math.inf
        for count in range(_MOST_NEWTON_STEPS):
            slopes = self._unknowns.slopes(self.x + stages[: _STAGES if stages.any() else 1])
            residuals = table.to_eigen @ (slopes - table.inverse @ stages / h)
            solved = [
                self._linear.solve(
                    shift / h,
                    b if shift.imag else b.real,
                    max(tolerance / 30 * bool(count), rounding / 30),
                )
                for shift, b in zip(table.shifts, residuals, strict=True)
            ]
            move = (table.from_eigen @ np.array([x for x, _ in solved])).real
            stages += move
            size = norm(move) / math.sqrt(_STAGES)
            # Near an unstable state the whole change is tiny, and must still be right.
            tolerance = min(tolerance, _NEWTON_SHARE * norm(stages) / math.sqrt(_STAGES))
            to_come = size * min(1, 2 * size / last if count else 1)
            to_come += max(error for _, error in solved)
            if to_come <= max(tolerance, rounding / 3) or last / 2 < size <= 3 * rounding:
                return stages, count + 1
            if not size < (0.6 if count > 1 else 1.5) * last:
                break
            last = size
        raise ConvergenceError

    def _error(self, h: float, stages: FloatArray, enough: float) -> float:
        """Estimates the error from the polynomial's defect between two nodes.

        Unlike the usual embedded estimate, this also sees the interpolation error in the fast
        modes.
        """
        table, powers = _tableau(), np.arange(1, _STAGES + 1)
        share, shift = table.nodes[1:3].mean(keepdims=True), table.shifts[0] / h
        own_slope = powers * share ** (powers - 1) @ table.to_powers @ stages / h
        defect = self._unknowns.slopes(self.x + _polynomial(share) @ stages)[0] - own_slope
        return norm(self._linear.solve(shift, defect, enough)[0])

    def _excess(self, h: float, stages: FloatArray, rounding: float, has_record: bool) -> float:
        """The ratio of the error to the error that is allowed."""
        size = norm(self.x)
        allowed = _ERROR * self._rtol * size * (1 if has_record else _UNSEEN)
        if has_record and self._has_stepped:
            allowed = min(allowed, _RECORD_SHARE * max(norm(stages[-1]), self._rtol * size))
        allowed = max(allowed, rounding)
        return self._error(h, stages, allowed / 10) / allowed

    def _gain(self, h: float, excess: float) -> float:
        """The factor by which to lengthen the step after one that was accepted."""
        gain: float = _SAFETY * max(excess, 1e-12) ** (-1 / (_STAGES + 1))
        # Where the right step has been shrinking, as before a merger, it will go on so.
        trend = min(1, gain * h / self._right_step) if self._right_step else 1
        self._right_step = gain * h if excess > 0.01 else 0
        return gain * max(trend, 0.5) * (2 if excess < 1e-3 else 1)

    def advance(self, end: float, shortest: float, next_record: float) -> bool:
        """Takes one step toward the end, unless it would have to be under `shortest`."""
        self._linear.move_to(self.x)
        size, noise, most_gain = norm(self.x), self._noise(), _MOST_GAIN
        self.noise = noise
        while self.step >= shortest:
            h = min(self.step, end - self.time)
            rounding = 1e-15 * size + noise * h
            try:
                with np.errstate(all="ignore"):
                    growth = self._growth(h) if h * self._rate * _SLOWEST_GROWTH < 100 else 0
                    if growth * h > _MOST_GROWTH:
                        self.step, most_gain = 0.99 * _MOST_GROWTH / growth, 1
                        continue
                    self.growth, self.was_held = growth, self._is_at_rest and not growth
                    if self.was_held:
                        self._accept(h, end, np.zeros((_STAGES, len(self.x))), _GAIN_AT_REST)
                        return True
                    stages, tries = self._collocate(h, _NEWTON_ERROR * self._rtol * size, rounding)
                    excess = self._excess(h, stages, rounding, next_record <= self.time + h)
            except (ConvergenceError, np.linalg.LinAlgError):
                excess = math.nan
            if excess <= 1:
                least = _BARELY_MOVING if rounding > _MOST_ROUNDING * size else 1
                self._is_at_rest = not growth and norm(stages[-1]) < least * noise * h
                most_gain = min(most_gain, (_FEW_NEWTON_STEPS / tries) ** 2)
                self._accept(h, end, stages, min(most_gain, self._gain(h, excess)))
                return True
            shrink = max(0.2, _SAFETY * excess ** (-1 / (_STAGES + 1))) if excess > 1 else 0.4
            self.step, most_gain = h * shrink, 1
        return False

    def _accept(self, h: float, end: float, stages: FloatArray, gain: float) -> None:
        self._last = self.time, h, self.x, stages
        self.x, self._has_stepped = self.x + stages[-1], True
        self.time, self.step = end if h == end - self.time else self.time + h, gain * h
