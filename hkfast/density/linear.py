"""The equation made linear about a state: its implicit solves, and its fastest growth.

A small Jacobian is held as a matrix. A large one is only applied, within GMRES.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Unknowns
from hkfast.density.drifting import GRIDS_TO_FACTORISE, Drifting
from hkfast.density.run import System
from hkfast.support.checks import FloatArray

Vector = NDArray[Any]

_MOST_HELD_WHOLE = 512

# Of GMRES, by dimension: each needs an array, and each cluster needs a few.
_MOST_ITERATIONS = {1: 500, 2: 150, 3: 100}
_REDUCTION = 1e-4

# What is held serves until the state has changed by this share: as a preconditioner, or alone.
_STALE, _ROUNDING = 0.1, 1e-11

_FEWEST_PROBES, _MOST_PROBES = 8, 40


class NotConverged(ArithmeticError):
    pass


def norm(x: Vector) -> float:
    return math.sqrt(np.vdot(x, x).real)


def as_doubles(states: NDArray[Any]) -> FloatArray:
    """A view, with a row for each."""
    return states.reshape(len(states), -1).view(np.float64)


def _parts(v: Vector) -> FloatArray:
    return np.array([v.real, v.imag]) if np.iscomplexobj(v) else np.ascontiguousarray(v[None])


def _joined(parts: FloatArray) -> Vector:
    return np.asarray(parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0])


def _arnoldi(
    apply: Callable[[Vector], Vector], start: Vector, most: int
) -> Iterator[tuple[Vector, Vector]]:
    """Yields a growing orthonormal basis, by row, and the operator's Hessenberg matrix on it."""
    basis, matrix = (
        np.empty((most + 1, len(start)), start.dtype),
        np.zeros((most + 1, most), start.dtype),
    )
    basis[0] = start / norm(start)
    for count in range(1, most + 1):
        new, known = apply(basis[count - 1]), basis[:count]
        for _ in range(2):
            overlaps = (known @ new.conj()).conj()
            new -= overlaps @ known
            matrix[:count, count - 1] += overlaps
        matrix[count, count - 1] = length = norm(new)
        if not math.isfinite(length):
            raise NotConverged
        yield known, matrix[: count + 1, :count]
        basis[count] = new / (length or 1)


def _factorised(shift: complex, jacobian: FloatArray) -> Callable[[Vector], Vector]:
    """Solves with shift - J. For one vector, BLAS's substitutions are much quicker than
    LAPACK's."""
    from scipy.linalg import blas, lapack

    factorise = lapack.zgetrf if shift.imag else lapack.dgetrf
    substitute = blas.ztrsv if shift.imag else blas.dtrsv
    matrix = np.negative(jacobian, dtype=type(shift), order="F")
    matrix.T.flat[:: len(matrix) + 1] += shift
    factors, swaps, _ = factorise(matrix, overwrite_a=True)
    order = lapack.dlaswp(np.arange(len(matrix), dtype=float)[:, None], swaps)[:, 0].astype(int)
    return lambda b: substitute(factors, substitute(factors, b[order], lower=1, diag=1))


def _count_unknowns(system: System) -> int:
    return int(system.is_free.sum()) * (1 + system.equation.modes_are_complex)


def cost_of_a_long_step(system: System) -> float:
    """In explicit steps, as measured."""
    count = _count_unknowns(system)
    return 150 + count**2 / 150 if count <= _MOST_HELD_WHOLE else 200 * system.rates.ndim


def bytes_of_a_long_step(system: System) -> int:
    count, dim = _count_unknowns(system), system.rates.ndim
    held = 2 * _MOST_ITERATIONS[dim] + GRIDS_TO_FACTORISE.get(dim, 0)
    return 8 * count * (100 + (8 * count if count <= _MOST_HELD_WHOLE else held))


class Linearised:
    """Of the doubles of a state that are free, which are at `places` in it."""

    def __init__(self, system: System) -> None:
        self._system, width = system, 1 + system.equation.modes_are_complex
        modes = np.flatnonzero(system.is_free)
        self.places = (width * modes[:, None] + np.arange(width)).ravel()
        rates, self._diffusion = (
            part.ravel()[modes].repeat(width) for part in (system.rates, system.diffusion)
        )
        self.unknowns = Unknowns(system.equation, self.places, rates)
        self._is_whole = len(self.places) <= _MOST_HELD_WHOLE
        self._held_at: FloatArray | None = None
        self._factors: dict[complex, Callable[[Vector], Vector]] = {}

    def move_to(self, x: FloatArray) -> None:
        self.unknowns.linearise(x)
        lag = math.inf if self._held_at is None else norm(x - self._held_at)
        if lag <= (_ROUNDING if self._is_whole else _STALE) * norm(x):
            return
        self._held_at = x
        if self._is_whole:
            self._matrix, self._factors = self.unknowns.slopes(np.eye(len(x)), linear=True).T, {}
        elif self._system.rates.ndim in GRIDS_TO_FACTORISE:
            self._drifting = Drifting(self._system)

    def _by_matrix(self, shift: complex, b: Vector) -> Vector:
        if shift not in self._factors:
            self._factors = dict(list(self._factors.items())[-2:])
            self._factors[shift] = _factorised(shift, self._matrix)
        return self._factors[shift](b)

    def _times(self, v: Vector) -> Vector:
        return _joined(self.unknowns.slopes(_parts(v), linear=True))

    def _approximate(self, shift: complex, b: Vector) -> Vector:
        system = self._system
        if system.rates.ndim not in GRIDS_TO_FACTORISE:
            return np.asarray(b / (shift - self._diffusion))
        parts = _parts(b)
        states = np.empty(
            (len(parts), *system.rates.shape),
            complex if system.equation.modes_are_complex else float,
        )
        self.unknowns.unpack(parts, as_doubles(states))
        return _joined(as_doubles(self._drifting.solve(abs(shift), states))[:, self.places])

    def solve(self, shift: complex, b: Vector, enough: float = 0) -> tuple[Vector, float]:
        """Of (shift - J) x = b. Gives x, and about the most by which it is wrong, which need not be
        less than `enough`."""
        if self._is_whole:
            return self._by_matrix(shift, b), 0
        if (size := norm(b)) <= enough * abs(shift):
            return np.zeros_like(b), size / abs(shift)

        def apply(v: Vector) -> Vector:
            x = self._approximate(shift, v)
            return shift * x - self._times(x)

        # Preconditioned on the right, so that the residual is the true one: a slow mode that the
        # approximation has wrong cannot hide in it. `normal` is orthogonal to the Hessenberg's
        # columns.
        normal = np.ones(1, b.dtype)
        for basis, matrix in _arnoldi(apply, b, _MOST_ITERATIONS[self._system.rates.ndim]):
            normal = np.append(normal, -(normal @ matrix[:-1, -1]) / (matrix[-1, -1] or 1e-300))
            residual = size / norm(normal)
            if residual <= max(_REDUCTION * size, enough * abs(shift)):
                weights = np.linalg.lstsq(matrix, size * np.eye(len(matrix))[0], rcond=0)[0]
                return self._approximate(shift, weights @ basis), residual / abs(shift)
        raise NotConverged

    def fastest_growth(self, shift: float) -> float:
        """The greatest rate from about shift / 300 to 20 shift, or else 0.

        It is sought among the eigenvalues of shift / (shift - J), of which a mode that decays has
        one in (0, 1), and a neutral one 1. The search starts at random, so a mode is found however
        little of it the state holds.
        """
        start = np.random.default_rng(0).standard_normal(len(self._diffusion)) / (
            1 - self._diffusion
        )
        start, rate = self.solve(shift, start)[0], 0.0
        most = min(_MOST_PROBES, len(start))
        for basis, matrix in _arnoldi(lambda v: shift * self.solve(shift, v)[0], start, most):
            if len(basis) < min(_FEWEST_PROBES, most) or len(basis) % 2:
                continue
            values, vectors = np.linalg.eig(matrix[:-1])
            doubts = np.abs(matrix[-1, -1] * vectors[-1])
            seen = np.abs(values) > 0.05
            values, doubts = values[seen], doubts[seen]
            rates = (1 - 1 / values).real
            is_sure = doubts < 0.03 * np.minimum(
                np.abs(values), np.maximum(np.abs(values - 1), 0.1)
            )
            rate = shift * float(rates[is_sure & (rates > 0.003 + 3 * doubts)].max(initial=0))
            # The slowest mode has been found, and none that might grow is still in doubt.
            if len(values) == 0 or (
                is_sure[np.argmax(np.abs(values))] and is_sure[rates > 0.003].all()
            ):
                break
        return rate
