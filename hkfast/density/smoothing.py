"""Warns where smoothing the radicals on the torus shows in a solution."""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from hkfast.density.run import Records, Request
from hkfast.density.variants import FADE, kept_wavenumber, layers
from hkfast.model import Model, kernel_of
from hkfast.support.checks import FloatArray
from hkfast.support.ensemble_context import inside_ensemble
from hkfast.support.warnings import AccuracyWarning, warn

# Smoothing rounds a kink off by this share of the density there, times its layers over the modes
# kept.
_KINK_ERROR = 0.05

# Errors up to these draw no warning: in the density, over its peak, and in Q.
_QUIET_DENSITY, _QUIET_Q = 0.02, 1e-4

# Doubling the blur should add seven times the error, but on coarse grids it adds about this much.
_GROWTH_OF_ERROR = 3

Solver = Callable[[Request], Records]


def warn_of_smoothing(request: Request, records: Records, solver: Solver) -> None:
    if len(request.times) == 1:
        return
    last = kept_wavenumber(request, records.working_grid)
    _warn_of_kinks(request.model, records.density[1:], last)
    if request.model.normalization == "local":
        _warn_of_blur(request, records, last, solver)


def _warn_of_kinks(model: Model, densities: FloatArray, last_wavenumber: float) -> None:
    assert model.radicals is not None
    force, size = kernel_of(model).force, densities.shape[1]
    modes = last_wavenumber * FADE[0] / (2 * math.pi)
    rays = np.array([ray for ray in itertools.product(range(-3, 4), repeat=model.dim) if any(ray)])
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    peaks, worst = densities.reshape(len(densities), -1).max(axis=1, keepdims=True), _QUIET_DENSITY
    for edge, jump in {0.0: 2 * float(force(0.0)), **force.drops}.items():
        shares = _KINK_ERROR * layers(model) * abs(jump) * model.radicals.mass / modes
        for radical in np.flatnonzero(shares > worst):
            rim = model.radicals.points[radical] + edge * model.R * rays
            cells = np.rint(rim / model.L * size).astype(np.intp) % size
            worst = max(worst, shares[radical] * (densities[:, *cells.T] / peaks).max())
    if worst > _QUIET_DENSITY:
        warn(
            "where a radical's pull jumps the density has a kink, which is rounded off here by "
            f"about {worst:.0%} of the peak; Q and the density elsewhere are much less affected",
            AccuracyWarning,
        )


def _warn_of_blur(
    request: Request, records: Records, last_wavenumber: float, solver: Solver
) -> None:
    """A local mean blurs each radical widely, with an effect that no formula bounds. So it is
    measured, by solving again with twice the blur."""

    def poll(_: float = 0) -> None:
        request.report(request.times[-1])

    blurrier = dataclasses.replace(request, radical_limit=last_wavenumber / 2, report=poll)
    cause = "under local means the radicals are blurred on the solver's grid"
    try:
        with inside_ensemble(poll):  # its warnings would repeat those of the first solve
            other = solver(blurrier)
    except ValueError as error:
        warn(
            f"{cause}, and the effect could not be measured ({error}); compare with `simulate`",
            AccuracyWarning,
        )
        return
    in_q = np.abs(other.q - records.q).max() / _GROWTH_OF_ERROR
    pairs = zip(records.density[1:], other.density[1:], strict=True)
    in_density = max(np.abs(a - b).max() / a.max() for a, b in pairs) / _GROWTH_OF_ERROR
    if in_q > max(_QUIET_Q, request.rtol) or in_density > max(_QUIET_DENSITY, request.rtol):
        warn(
            f"{cause}, so Q may be off by about {in_q:.1g} and the density by {in_density:.1%} of "
            "its peak; compare with `simulate`",
            AccuracyWarning,
        )
