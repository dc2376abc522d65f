"""What local normalization and radicals add to the equation, on the unit box."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.analysis.density import radical_spectrum
from hkfast.model import Model, formulas, kernel_of, scales
from hkfast.pde.problem import Problem, SolutionRecords, narrowest_width
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# By dimension: a radical's modes are kept to at least this many across the force's features, and
# otherwise to at most this many across the box.
_FEWEST_MODES, _MOST_MODES = {1: 40, 2: 8, 3: 4}, {1: 1100, 2: 70, 3: 18}

# The centre and the width of the filter, as fractions of the highest mode kept.
FILTER = (0.7, 0.07)

# Smoothing a kink changes the density there by the first number, times `layers`, divided by the
# number of modes kept. There is a warning if that exceeds the second number.
_KINK_ERROR, _TOLERATED_KINK = 0.05, 0.02

# The grid cells that radicals' rims cut are sampled at about this many points in all.
_RIM_SAMPLES = 2**19


class VariantFields(NamedTuple):
    """The extra fields that the compiled equations take; see csrc/pde/flux.h."""

    influence: NDArray[Any] | None = None
    fixed: FloatArray | None = None
    fixed_weights: FloatArray | None = None
    vacuum: float = 0
    limit: float = 0


def layers(model: Model) -> float:
    """How many e-folds of the density fit in the box, under a unit mass's unit force."""
    return 2 * model.R / formulas.uniform_divisor(model) * model.L / model.sigma**2


def radical_wavenumber(model: Model) -> float:
    """The highest wavenumber that is kept in the radicals' field, in units of 1 / L.

    Where a kernel jumps, a radical gives the density a kink, which no Fourier series can represent.
    So the radical is smoothed, on a scale well below the one on which the density changes there.
    """
    if not model.radicals:
        return 0
    steepest = layers(model) * kernel_of(model).force.largest * float(model.radicals.mass.max())
    wanted = 100 * steepest if model.dim == 1 else 6 * steepest ** (2 / 3)
    needed = max(
        _FEWEST_MODES[model.dim] * model.L / scales.feature_length(model),
        0.9 / narrowest_width(model),
    )
    return 2 * math.pi * max(needed, min(wanted, _MOST_MODES[model.dim])) / FILTER[0]


def _kept_wavenumber(unit: Model, size: int) -> float:
    """The highest wavenumber that the radicals' filter passes on this grid."""
    if unit.normalization == "local":
        return 0.8 * math.pi * size  # the flux is filtered, and a sharp density needs it whole
    return min(radical_wavenumber(unit), math.pi * size)


def _low_pass(unit: Model, size: int) -> FloatArray:
    from scipy.special import erfc

    share = fourier.radial(np.abs, size, unit.dim) / _kept_wavenumber(unit, size)
    return np.asarray(erfc((share - FILTER[0]) / FILTER[1]) / 2)


def flux_filter(unit: Model, size: int) -> FloatArray | None:
    """The filter for the flux when there are radicals under local normalization, or else None.

    The velocity is then not linear in the radicals, so smoothing them would change it everywhere
    near them. They are kept sharp, and the flux is filtered instead.
    """
    return _low_pass(unit, size) if unit.radicals and unit.normalization == "local" else None


def vacuum_weight(problem: Problem) -> float:
    """The neighbours' weight below which local normalization treats a region as empty."""
    return max(problem.rtol_in_space / 100, 1e-12)


def on_torus(problem: Problem, size: int) -> VariantFields:
    unit, dim = problem.unit, problem.model.dim
    if unit.normalization == "local":
        divisor = formulas.uniform_divisor(unit)
        influence = fourier.tabulated(formulas.influence_transform, unit, size, dim) / divisor
        pulls, weights = _sharp_radicals(unit, size, divisor) if unit.radicals else (None, None)
        return VariantFields(influence, pulls, weights, vacuum_weight(problem), unit.R)
    if not unit.radicals:
        return VariantFields()
    masses = radical_spectrum(unit, size) * _low_pass(unit, size)
    attraction = masses * fourier.tabulated(formulas.response, unit, size, dim)
    slopes = [2j * np.pi * k * attraction for k in fourier.mode_numbers(size, dim)]
    return VariantFields(fixed=fourier.values_of(np.array(slopes), size, dim))


def _sharp_radicals(unit: Model, size: int, divisor: float) -> tuple[FloatArray, FloatArray]:
    """The radicals' pull and weight at each grid point, laid out as `hk_fields` describes.

    Where the kernel jumps within a grid cell, the cell is split into the part where the radicals'
    weight is above its mean, and the rest. That places the rim to a small fraction of a cell.
    """
    dim, influence, radicals = unit.dim, kernel_of(unit).influence, unit.radicals
    assert influence is not None
    assert radicals is not None
    jumps = np.array(sorted(influence.drops))
    points = np.indices([size] * dim).reshape(dim, -1) / size
    pulls, weights = np.zeros((dim, 2, size**dim)), np.zeros((3, size**dim))

    def gaps(x: FloatArray) -> Iterator[tuple[float, FloatArray, FloatArray]]:
        for at, mass in zip(radicals.points, radicals.mass, strict=True):
            gap = (at[:, None] - x + 0.5) % 1 - 0.5
            yield mass / divisor, gap, np.linalg.norm(gap, axis=0) / unit.R

    is_cut = np.zeros(size**dim, bool)
    for mass, gap, s in gaps(points):
        weights[0] += (weight := mass * influence(s))
        pulls[:, 0] += weight * gap
        is_cut |= (np.abs(s - jumps[:, None]) < dim**0.5 / (2 * size * unit.R)).any(axis=0)
    if not is_cut.any():
        return pulls, weights

    side = max(2, int((_RIM_SAMPLES / is_cut.sum()) ** (1 / dim)))
    offsets = ((np.indices([side] * dim).reshape(dim, -1, 1) + 0.5) / side - 0.5) / size
    sampled = np.zeros((1 + dim, side**dim, is_cut.sum()))
    for mass, gap, s in gaps(points[:, is_cut]):
        inside = np.linalg.norm((gap[:, None] - offsets + 0.5) % 1 - 0.5, axis=0) / unit.R
        # Only the jump is averaged, because averaging the smooth part would blur it.
        crosses = np.searchsorted(jumps, inside) != np.searchsorted(jumps, s)
        weight = mass * np.where(crosses, influence(inside), influence(s))
        sampled += weight * np.vstack([np.ones_like(s), gap])[:, None]
    is_heavy = sampled[0] > sampled[0].mean(axis=0) * (1 + 1e-9)
    for part, chosen in enumerate((~is_heavy, is_heavy)):
        means = (sampled * chosen).sum(axis=1) / np.maximum(chosen.sum(axis=0), 1)
        weights[part, is_cut], pulls[:, part, is_cut] = means[0], means[1:]
    weights[2, is_cut] = is_heavy.mean(axis=0)
    return pulls, weights


def warn_of_kinks(problem: Problem, records: SolutionRecords) -> None:
    """Warns if a kink at a radical's rim, which the torus rounds off, shows in the records."""
    unit, size, densities = problem.unit, records.size, records.density[1:]
    if not unit.radicals or unit.boundary != "periodic" or not len(densities):
        return
    force, masses = kernel_of(unit).force, unit.radicals.mass
    if unit.normalization == "local":
        masses = masses / (1 + masses / formulas.uniform_divisor(unit))
    modes = _kept_wavenumber(unit, records.working_grid) * FILTER[0] / (2 * math.pi)
    rays = np.array([ray for ray in itertools.product(range(-3, 4), repeat=unit.dim) if any(ray)])
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    peaks, worst = densities.reshape(len(densities), -1).max(axis=1, keepdims=True), _TOLERATED_KINK
    for edge, jump in {0.0: 2 * float(force(0.0)), **force.drops}.items():
        shares = _KINK_ERROR * layers(unit) * abs(jump) * masses / modes
        for radical in np.flatnonzero(shares > worst):
            rim = unit.radicals.points[radical] + edge * unit.R * rays
            cells = np.rint(rim * size).astype(np.intp) % size
            worst = max(worst, shares[radical] * (densities[:, *cells.T] / peaks).max())
    if worst > _TOLERATED_KINK:
        warn(
            "where a radical's force jumps the density has a kink, which is rounded off here by "
            f"about {worst:.0%} of the peak; Q and the density elsewhere are much less affected",
            AccuracyWarning,
        )


def by_offset(by_distance: FloatArray) -> FloatArray:
    """Mirrors a function of distance onto a circle of twice the length, for zero padding."""
    return np.concatenate([by_distance, by_distance[-2:0:-1]])


def between_walls(problem: Problem, size: int) -> VariantFields:
    """The fields at the faces between cells. Potential differences are in units of sigma^2 / 2."""
    unit, centres = problem.unit, (np.arange(size) + 0.5) / size
    diffusivity, variant = unit.sigma**2 / 2, VariantFields()
    if unit.radicals:
        variant = VariantFields(
            fixed=np.diff(formulas.radical_potential(unit, centres)) / diffusivity
        )
    influence = kernel_of(unit).influence
    if unit.normalization == "global" or influence is None:
        return variant

    weights = by_offset(formulas.cell_pair_influence(unit, 1 / size, size + 1))
    variant = variant._replace(
        influence=np.fft.rfft((np.roll(weights, -1) + weights) / (2 * size)) / (2 * size),
        vacuum=vacuum_weight(problem) * float(weights.sum()) / size,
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
