"""The equation linearized about a state: linear solves for implicit steps, and growth rates.

A small Jacobian is formed as a dense matrix and factorized. A large one is only applied to vectors,
within preconditioned GMRES.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.equations import Unknowns
from hkfast.pde.problem import System
from hkfast.pde.stepping.preconditioner import GRIDS_TO_FACTORISE, DriftDiffusionPreconditioner
from hkfast.support.checks import FloatArray

Vector = NDArray[Any]

_MOST_DENSE_UNKNOWNS = 512

# The limit on GMRES iterations, by dimension. Each needs an array, and each cluster needs a few.
_MOST_ITERATIONS = {1: 500, 2: 150, 3: 100}
_REDUCTION = 1e-4

# A preconditioner is reused until the state has changed by the first fraction, and a dense Jacobian
# until it has changed by the second.
_STALE, _ROUNDING = 0.1, 1e-11

_FEWEST_PROBES, _MOST_PROBES = 8, 40


class ConvergenceError(ArithmeticError):
    """An iteration failed to converge, so the step must be shortened."""

    pass


def norm(x: Vector) -> float:
    return math.sqrt(np.vdot(x, x).real)


def as_doubles(states: NDArray[Any]) -> FloatArray:
    """A view of the states as real numbers, with one row for each state."""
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
            raise ConvergenceError
        yield known, matrix[: count + 1, :count]
        basis[count] = new / (length or 1)


def _factorised(shift: complex, jacobian: FloatArray) -> Callable[[Vector], Vector]:
    """Returns a function that solves (shift - J) x = b, by LU factorization."""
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


def implicit_step_cost(system: System) -> float:
    """The measured cost of an implicit step, in explicit steps."""
    count = _count_unknowns(system)
    return 150 + count**2 / 150 if count <= _MOST_DENSE_UNKNOWNS else 200 * system.rates.ndim


def implicit_step_bytes(system: System) -> int:
    count, dim = _count_unknowns(system), system.rates.ndim
    held = 2 * _MOST_ITERATIONS[dim] + GRIDS_TO_FACTORISE.get(dim, 0)
    return 8 * count * (100 + (8 * count if count <= _MOST_DENSE_UNKNOWNS else held))


class Linearization:
    """The Jacobian J for the independent real numbers of a state, whose indices are `places`."""

    def __init__(self, system: System) -> None:
        self._system, width = system, 1 + system.equation.modes_are_complex
        modes = np.flatnonzero(system.is_free)
        self.places = (width * modes[:, None] + np.arange(width)).ravel()
        rates, self._diffusion = (
            part.ravel()[modes].repeat(width) for part in (system.rates, system.diffusion)
        )
        self.unknowns = Unknowns(system.equation, self.places, rates)
        self._is_dense = len(self.places) <= _MOST_DENSE_UNKNOWNS
        self._held_at: FloatArray | None = None
        self._factors: dict[complex, Callable[[Vector], Vector]] = {}

    def move_to(self, x: FloatArray) -> None:
        self.unknowns.linearise(x)
        lag = math.inf if self._held_at is None else norm(x - self._held_at)
        if lag <= (_ROUNDING if self._is_dense else _STALE) * norm(x):
            return
        self._held_at = x
        if self._is_dense:
            self._matrix, self._factors = self.unknowns.slopes(np.eye(len(x)), linear=True).T, {}
        elif self._system.rates.ndim in GRIDS_TO_FACTORISE:
            self._preconditioner = DriftDiffusionPreconditioner(self._system)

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
        return _joined(as_doubles(self._preconditioner.solve(abs(shift), states))[:, self.places])

    def solve(self, shift: complex, b: Vector, enough: float = 0) -> tuple[Vector, float]:
        """Solves (shift - J) x = b, to an error of `enough`. Returns x and an error estimate."""
        if self._is_dense:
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
        raise ConvergenceError

    def fastest_growth(self, shift: float) -> float:
        """The largest growth rate between about shift / 300 and 20 shift, or else 0.

        It uses Arnoldi iteration on shift / (shift - J), whose eigenvalues are below 1 for decaying
        modes. The iteration starts from a random vector, so it finds a mode that the state does not
        contain.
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
            uncertainties = np.abs(matrix[-1, -1] * vectors[-1])
            seen = np.abs(values) > 0.05
            values, uncertainties = values[seen], uncertainties[seen]
            rates = (1 - 1 / values).real
            is_sure = uncertainties < 0.03 * np.minimum(
                np.abs(values), np.maximum(np.abs(values - 1), 0.1)
            )
            rate = shift * float(
                rates[is_sure & (rates > 0.003 + 3 * uncertainties)].max(initial=0)
            )
            # The slowest mode has been found, and none that might grow is still in doubt.
            if len(values) == 0 or (
                is_sure[np.argmax(np.abs(values))] and is_sure[rates > 0.003].all()
            ):
                break
        return rate
