"""Adaptive quadrature, which approximates a function by patches and bisects the worst of them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.pde.initial.patches import NODES, ORDER, TO_LEGENDRE, Patches, patch_means
from hkfast.pde.initial.sampler import Sampler
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn


class _Effort(NamedTuple):
    """Limits on the number of patches."""

    usual: int  # patches along each axis in the first attempt
    closer: int  # and in a second attempt, if the first finds narrow peaks
    added: int  # the most patches that halving may add


# By dimension. A function of one point at a time is some 30 times slower, so it gets less.
_EFFORTS = {1: _Effort(2**11, 2**17, 2**16), 2: _Effort(64, 256, 2**16), 3: _Effort(8, 16, 5000)}
_SLOW_EFFORTS = {1: _Effort(2**11, 2**15, 2**15), 2: _Effort(32, 64, 2**13), 3: _Effort(4, 8, 800)}

_POINTS_PER_CALL = 2**15

# End nodes stand this far inside their patch, clear of a jump or a pole on its very edge.
_INSET = 2.0**-50
_NARROWEST_SIDE = 16 * _INSET

# The last two coefficients, as root mean squares. They measure what a patch leaves out.
_TO_TAIL = (TO_LEGENDRE / np.sqrt(2 * np.arange(ORDER) + 1))[:, -2:]
_ROUNDING = 2e-15

# A peak that needs patches this much narrower than the initial ones was found partly by chance. If
# such patches hold more than this share of the mass, other peaks may have been missed.
_NARROW_PEAK_RATIO, _NARROW_PEAK_SHARE = 32, 0.05


def resolve(sampler: Sampler, rtol: float, grid: int) -> tuple[Patches, float, float]:
    """Returns the function divided by its mean, that mean, and the quadrature's relative error.

    It samples at least about `grid` points along each axis, and warns if the result is doubtful.
    """
    effort = (_SLOW_EFFORTS if sampler.one_at_a_time else _EFFORTS)[sampler.model.dim]
    fewest = 2 ** round(math.log2(grid / ORDER))
    for count in sorted({max(effort.usual, fewest), max(effort.closer, fewest)}):
        quadrature = _AdaptiveQuadrature(sampler, count, effort.added)
        error = quadrature.refine(rtol / 100)
        if quadrature.mass > 0 and not quadrature.has_barely_found_peaks():
            break
    else:
        gap = sampler.model.L / count * np.diff(NODES).max()
        remedy = f"make its peaks at least {gap:.1g} wide, or give an array"
        if quadrature.mass == 0:
            raise ValueError(
                f"rho0 must have some mass in [0, {sampler.model.L:g}], but it is zero wherever "
                f"tried; {remedy}. If it lies outside that range, move it inside"
            )
        warn(
            f"rho0 has peaks so narrow that others like them could have been missed; {remedy}",
            AccuracyWarning,
        )
    if error > rtol:
        warn(
            f"rho0 is too rough to resolve to rtol = {rtol:g}, and up to {error:.1g} of its mass "
            "may be misplaced; soften its jumps, give an array, or accept an rtol above that",
            AccuracyWarning,
        )
    return quadrature.patches(), quadrature.mass, error


class _AdaptiveQuadrature:
    """Starts from `count` equal patches along each axis, and may add `added` more."""

    def __init__(self, sampler: Sampler, count: int, added: int) -> None:
        self._sampler = sampler
        self._dim = dim = sampler.model.dim
        self._side = 1 / count
        self._used = count**dim
        room = self._used + added
        self._low, self._width = np.empty((2, room, dim))
        self._values = np.empty((room, *[ORDER] * dim))
        self._masses = np.empty(room)
        self._errors = np.empty((room, dim))  # as masses, along each axis
        self._low[: self._used] = np.indices([count] * dim).reshape(dim, -1).T / count
        self._width[: self._used] = self._side
        self._sample(np.arange(self._used))

    @property
    def mass(self) -> float:
        return float(self._masses[: self._used].sum())

    def patches(self) -> Patches:
        used = slice(self._used)
        return Patches(self._low[used], self._width[used], self._values[used] / self.mass)

    def has_barely_found_peaks(self) -> bool:
        narrow = self._width[: self._used] * _NARROW_PEAK_RATIO <= self._side
        return bool((self._masses[: self._used] @ narrow).max() > _NARROW_PEAK_SHARE * self.mass)

    def refine(self, rtol: float) -> float:
        """Bisects patches until the error is small or there is no room. Returns the error."""
        while mass := self.mass:
            used = slice(self._used)
            width, errors = self._width[used], self._errors[used]
            # However small the departure from uniform, it may grow to be the whole answer.
            departure = np.abs(self._masses[used] - mass * width.prod(axis=1)).sum()
            allowed = max(rtol * min(departure, mass), _ROUNDING * mass)
            curable = errors * (width > _NARROWEST_SIDE)
            worst = curable.max(axis=1)
            rough = np.flatnonzero(worst > worst.max() / 8)
            rough = rough[np.argsort(-worst[rough])[: len(self._masses) - self._used]]
            if worst.sum() <= allowed or not len(rough):
                return float(errors.max(axis=1).sum() / mass)
            self._halve(rough, curable[rough].argmax(axis=1))
        return 0.0

    def _halve(self, rows: NDArray[np.intp], axes: NDArray[np.intp]) -> None:
        added = self._used + np.arange(len(rows))
        self._used += len(rows)
        self._width[rows, axes] /= 2
        self._low[added], self._width[added] = self._low[rows], self._width[rows]
        self._low[added, axes] += self._width[rows, axes]
        self._sample(np.r_[rows, added])

    def _sample(self, rows: NDArray[np.intp]) -> None:
        dim = self._dim
        for batch in np.array_split(rows, math.ceil(len(rows) * ORDER**dim / _POINTS_PER_CALL)):
            values = self._sampler.at(self._coordinates(batch)).reshape(-1, *[ORDER] * dim)
            volumes = self._width[batch].prod(axis=1)
            self._values[batch] = values
            self._masses[batch] = volumes * patch_means(values)
            for axis in range(dim):
                tails = np.abs(np.tensordot(values, _TO_TAIL, (axis + 1, 0)))
                self._errors[batch, axis] = volumes * tails.reshape(len(batch), -1).mean(axis=1)

    def _coordinates(self, rows: NDArray[np.intp]) -> list[FloatArray]:
        """The patches' nodes, stacked along the first axis so that they look like a mesh."""
        dim = self._dim
        nodes = self._low[rows, :, None] + self._width[rows, :, None] * NODES
        nodes[..., [0, -1]] += [_INSET, -_INSET]
        nodes *= self._sampler.model.L
        mesh = np.empty((dim, len(rows), *[ORDER] * dim))
        for axis in range(dim):
            others = [1 + other for other in range(dim) if other != axis]
            mesh[axis] = np.expand_dims(nodes[:, axis], others)
        return list(mesh.reshape(dim, -1, *[ORDER] * (dim - 1)))
