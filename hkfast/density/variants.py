"""What a local mean and radicals add to the equation, on the unit box."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.analysis.density import radical_spectrum
from hkfast.density.run import Request, narrowest_width
from hkfast.model import Model, formulas, kernel_of, scales
from hkfast.support import fourier
from hkfast.support.checks import FloatArray

# By dimension: a radical's modes are kept to at least this many across the force's features, and
# otherwise to at most this many across the box.
_FEWEST_MODES, _MOST_MODES = {1: 40, 2: 8, 3: 4}, {1: 1100, 2: 70, 3: 18}

# They fade out about this share of the last, over this much of it.
FADE = (0.7, 0.07)


class Variant(NamedTuple):
    """As the compiled equations take it."""

    influence: NDArray[Any] | None = None
    fixed: FloatArray | None = None
    fixed_weights: FloatArray | None = None
    vacuum: float = 0
    limit: float = 0


def layers(model: Model) -> float:
    """How many e-folds of the density fit in the box, under a unit mass's unit force."""
    return 2 * model.R / formulas.uniform_divisor(model) * model.L / model.sigma**2


def radical_wavenumber(model: Model) -> float:
    """The last that a radical's field has on the torus, in units of 1 / L.

    Where a kernel jumps, a point's field gives the density a kink, which no series can hold. So the
    point is smoothed, on a scale well below that of the layer in which the density changes there.
    """
    if not model.radicals:
        return 0
    steepest = layers(model) * kernel_of(model).force.largest * float(model.radicals.mass.max())
    wanted = 100 * steepest if model.dim == 1 else 6 * steepest ** (2 / 3)
    needed = max(
        _FEWEST_MODES[model.dim] * model.L / scales.feature_length(model),
        0.9 / narrowest_width(model),
    )
    return 2 * math.pi * max(needed, min(wanted, _MOST_MODES[model.dim])) / FADE[0]


def kept_wavenumber(request: Request, size: float = math.inf) -> float:
    """The same within the request's limit, and a working grid's. Only the semi-implicit scheme has
    a grid coarse enough to matter."""
    return min(radical_wavenumber(request.unit), request.radical_limit, math.pi * size)


def _vacuum(request: Request) -> float:
    """Over the uniform density's weight. The series' own error is about this large."""
    return max(request.rtol_in_space / 100, 1e-12)


def on_torus(request: Request, size: int) -> Variant:
    unit, dim = request.unit, request.model.dim
    variant, divisor = Variant(), formulas.uniform_divisor(unit)
    if unit.normalization == "local":
        influence = fourier.tabulated(formulas.influence_transform, unit, size, dim) / divisor
        variant = Variant(influence, vacuum=_vacuum(request), limit=unit.R)
    if not unit.radicals:
        return variant

    last = kept_wavenumber(request, size)
    masses = radical_spectrum(unit, size) * _smoothing(
        unit, fourier.radial(np.abs, size, dim) / last
    )
    attraction = masses * fourier.tabulated(formulas.response, unit, size, dim)
    slopes = [2j * np.pi * k * attraction for k in fourier.mode_numbers(size, dim)]
    variant = variant._replace(fixed=fourier.values_of(np.array(slopes), size, dim))
    if variant.influence is None:
        return variant
    return variant._replace(fixed_weights=fourier.values_of(masses * variant.influence, size, dim))


def _smoothing(model: Model, share: FloatArray) -> FloatArray:
    from scipy.special import erfc

    # A sharp fade rings, and a mean cannot have negative weights. See HK_BLURS.
    if model.normalization == "local":
        return np.exp(-np.minimum(np.multiply.outer([16, 32, 64], share**2), 100))
    return np.asarray(erfc((share - FADE[0]) / FADE[1]) / 2)


def by_offset(by_distance: FloatArray) -> FloatArray:
    """Round a circle of twice the length, so that nobody is seen round the back."""
    return np.concatenate([by_distance, by_distance[-2:0:-1]])


def between_walls(request: Request, size: int) -> Variant:
    """At the faces between cells. The climb of the potential across one is in units of sigma^2 /
    2."""
    unit, centres = request.unit, (np.arange(size) + 0.5) / size
    diffusivity, variant = unit.sigma**2 / 2, Variant()
    if unit.radicals:
        variant = Variant(fixed=np.diff(formulas.radical_potential(unit, centres)) / diffusivity)
    influence = kernel_of(unit).influence
    if unit.normalization == "global" or influence is None:
        return variant

    weights = by_offset(formulas.cell_pair_influence(unit, 1 / size, size + 1))
    variant = variant._replace(
        influence=np.fft.rfft((np.roll(weights, -1) + weights) / (2 * size)) / (2 * size),
        vacuum=_vacuum(request) * float(weights.sum()) / size,
        limit=unit.R / (size * diffusivity),
    )
    if not unit.radicals:
        return variant
    running = np.zeros(size)
    for at, mass in zip(unit.radicals.at, unit.radicals.mass, strict=True):
        s = (centres - at) / unit.R
        running += (
            mass * np.sign(s) * (influence.integral_from(0) - influence.integral_from(np.abs(s)))
        )
    return variant._replace(fixed_weights=np.diff(running) * unit.R * size)
