"""Searches the wavenumbers for the peaks of a function, and the torus for the modes beside them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from hkfast.model import Model, kernel_of, scales
from hkfast.model.transforms import force_transform

# Peaks are sought up to this wavenumber times R, or further for a kernel with fine features. The
# plain kernel's later lobes never grow faster by more than 0.01%, and then only with no noise.
_LARGEST_S, _PER_FEATURE = 32 * math.pi, 16

# A transform has no frequency above 1, and one of a kernel that is negligible far out has less.
_SPACING, _MOST_SAMPLES = 0.25, 4000

_SMALLEST_RADIUS = 1e-6

Mode = tuple[int, ...]


def transform_and_slope(model: Model, s: Any) -> tuple[Any, Any]:
    """The attraction at s = wavenumber * R, up to a factor, and its derivative divided by s."""
    kernel, dim = kernel_of(model), model.dim
    return force_transform(kernel, dim, s), -force_transform(kernel, dim + 2, s) / (dim + 2)


def peaks(model: Model, slope: Callable[[Any], Any]) -> list[float]:
    """The values of s = wavenumber * R at which a function with this slope has a maximum."""
    top = max(_LARGEST_S, _PER_FEATURE / scales.relative_feature_length(model))
    s = np.linspace(0, top, min(int(top / _SPACING), _MOST_SAMPLES))
    rising = np.concatenate([slope(part) for part in np.array_split(s, 1 + len(s) // 200)]) > 0
    turns = np.flatnonzero(rising[:-1] > rising[1:])
    # Where the slope is only rounding error, its sign may not repeat.
    return [
        brentq(slope, s[i], s[i + 1], xtol=1e-15)
        for i in turns
        if slope(s[i]) > 0 >= slope(s[i + 1])
    ]


def best_mode(
    model: Model, peaks: list[float], merit: Callable[[Model, Any], Any]
) -> tuple[Mode, float]:
    """The mode with the highest merit, and that merit. It tries mode 1 and those by the peaks."""
    lengths = [s * model.L / (2 * math.pi * model.R) for s in peaks]
    if model.dim > 1 and lengths and model.R < _SMALLEST_RADIUS * model.L:
        raise ValueError(f"finding a mode needs R >= {_SMALLEST_RADIUS:g} L when dim > 1")
    modes = [mode for length in [1.0, *lengths] for mode in _modes_beside(length, model.dim)]
    merits = merit(model, [2 * math.pi * math.hypot(*k) / model.L for k in modes])
    return modes[int(np.argmax(merits))], float(np.max(merits))


def _as_squares(total: int, count: int) -> Mode | None:
    """Integers, largest first, whose `count` squares add up to `total`."""
    if total == 0:
        return (0,) * count
    if count == 2:
        first = np.arange(math.isqrt(total), math.isqrt(total // 2) - 1, -1)
        second = np.rint(np.sqrt(total - first**2)).astype(np.int64)
        found = np.flatnonzero(first**2 + second**2 == total)
        return (int(first[found[0]]), int(second[found[0]])) if len(found) else None
    odd_part = total // 4 ** (((total & -total).bit_length() - 1) // 2)
    if count == 3 and odd_part % 8 == 7:  # Legendre's three-square theorem
        return None
    for largest in range(math.isqrt(total), 0, -1):
        if rest := _as_squares(total - largest**2, count - 1):
            return tuple(sorted((largest, *rest), reverse=True))
    return None


def _modes_beside(length: float, dim: int) -> list[Mode]:
    """The nearest lattice vectors that are shorter and longer."""
    if dim == 1:
        return [(max(1, math.floor(length)),), (math.ceil(length),)]
    modes = []
    for total, step in ((max(1, math.floor(length**2)), -1), (math.ceil(length**2), 1)):
        while not (mode := _as_squares(total, dim)):
            total += step
        modes.append(mode)
    return modes
