"""The pseudo-spectral solvers on the torus."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkfast._native import integrators
from hkfast._native.equations import Circle, Equation, Torus
from hkfast.density.opening import Opening
from hkfast.density.plans import CirclePlans, TorusPlans, borrowed
from hkfast.density.resolution import SHELL_STARTS
from hkfast.density.run import (
    SHOWN_SLACK,
    WORKING_GRIDS,
    GridTooCoarse,
    Records,
    Request,
    WentNegative,
    drive,
    negative_share,
    require_grid,
)
from hkfast.measure.density import DensityMeter
from hkfast.model import Model, formulas
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum

_REFINEMENT = 1.3

# The start's modes beyond a grid can spoil its sums by up to this many times the largest of them.
_INHERITED_FAULT = 100

# An ordinary start has a mild kink at the seam, which costs its sums up to this over size^2.
_SEAM_ERROR = 0.5

# The semi-implicit scheme stops when a dip below zero, or the shell, reaches this share.
_SEMI_IMPLICIT_SLACK = 1e-3


class Unstable(ValueError):
    """The semi-implicit scheme has blown up, or gone negative."""


@contextlib.contextmanager
def _equation(unit: Model, size: int) -> Iterator[tuple[Equation, FloatArray, FloatArray]]:
    """N, the whole linear rates about the uniform state, and diffusion's part of them.

    With the linear attraction among the rates, a small perturbation grows exactly as it should.
    """
    dim = unit.dim
    attraction = fourier.radial(lambda wavenumber: formulas.attraction(unit, wavenumber), size, dim)
    squares = fourier.radial(np.square, size, dim)
    diffusion = -(unit.sigma**2) / 2 * squares
    # A Nyquist mode has no derivative, so it is kept empty.
    weight = (2 * fourier.highest_mode_number(size, dim) < size) / -(size**dim)
    wavenumbers = 2 * np.pi * fourier.mode_numbers(size, 2)[0].ravel().astype(np.float64)
    rates = squares * attraction + diffusion
    if dim == 1:
        with borrowed(CirclePlans, size, dim) as circle:
            yield Circle(circle, wavenumbers, attraction, weight), rates, diffusion
    else:
        with borrowed(TorusPlans, size, dim) as torus:
            yield Torus(torus, wavenumbers, attraction, weight), rates, diffusion


def _zones(size: int, coarser: int, dim: int) -> NDArray[np.uint8]:
    highest = fourier.highest_mode_number(size, dim)
    zones = np.zeros(highest.shape, np.uint8)
    zones[highest > SHELL_STARTS * coarser] = integrators.MARGIN
    zones[highest > SHELL_STARTS * size] = integrators.SHELL
    return zones


def _sampled(states: Spectrum, size: int, grid: int, dim: int) -> tuple[FloatArray, FloatArray]:
    """Densities on a grid fine enough to hold the series, and their values on the user's grid."""
    states.reshape(len(states), -1)[:, 0] = 1
    factor = math.ceil(size / grid)
    if factor * grid != size:
        states = fourier.resized(states, size, factor * grid, dim)
    fine = fourier.values_of(states, factor * grid, dim)
    return fine, fine[(slice(None),) + (slice(None, None, factor),) * dim]


def _cell_means(states: Spectrum, size: int, grid: int, dim: int) -> FloatArray:
    averaging = math.prod(np.sinc(k / grid) for k in fourier.mode_numbers(size, dim))
    return _sampled(states * averaging, size, grid, dim)[1]


def solve_adaptive(request: Request, opening: Opening, records: Records) -> None:
    dim, size = request.model.dim, opening.size
    require_grid(request.model, size, WORKING_GRIDS, "raise rtol, sigma or `every`")
    u = opening.state()
    u.flat[0] = 0
    time, step, settled_at = 0.0, 0.01, opening.resolution.settling_time(size)
    while not records.finished:
        records.working_grid = max(records.working_grid, size)
        time, step, new_size = _advance_on_grid(
            request, opening, records, size, u, time, step, settled_at
        )
        if records.finished:
            return
        require_grid(request.model, new_size, WORKING_GRIDS, f"stop before t = {time:.3g}")
        u, size = fourier.resized(u, size, new_size, dim), new_size


def _advance_on_grid(
    request: Request,
    opening: Opening,
    records: Records,
    size: int,
    u: Spectrum,
    time: float,
    step: float,
    settled_at: float,
) -> tuple[float, float, int]:
    """Advances u until the end, or until another grid is called for. Gives the time, the next
    step and that grid."""
    dim, resolution = request.model.dim, opening.resolution
    coarser = fourier.fast_size(size / 1.7)
    too_fine_to_show = 2 * fourier.highest_mode_number(size, dim) > records.size
    meter = None
    with _equation(request.unit, size) as (equation, rates, _):
        integrator = integrators.Adaptive(equation, rates, _zones(size, coarser, dim), u)
        integrator.time, integrator.step, integrator.settled_at = time, step, settled_at
        integrator.shell_tolerance = resolution.tolerance
        integrator.may_coarsen = coarser >= resolution.smallest_size
        for states, outcome in drive(request, integrator, u, records):
            if len(states):
                meter = meter or DensityMeter(request.model, size)
                fine, shown = _sampled(states, size, records.size, dim)
                unshown = np.abs(states[:, too_fine_to_show]).max(axis=1, initial=0)
                last = records.count + len(states) - 1
                if negative_share(fine) > 10 * request.rtol:
                    raise WentNegative(request.times[last])
                measures = meter.measure(fine, states)
                blurred = _too_sharp_to_show(request, opening, records, shown, unshown)
                if blurred.any():
                    shown[blurred] = _cell_means(states[blurred], size, records.size, dim)
                    records.blurred_until = request.times[last - np.argmax(blurred[::-1])]
                records.add(shown, *measures)
            if outcome != "paused":
                break
    finer = fourier.fast_size(_REFINEMENT * size)
    return integrator.time, integrator.step, finer if outcome == "too coarse" else coarser


def _too_sharp_to_show(
    request: Request, opening: Opening, records: Records, shown: FloatArray, unshown: FloatArray
) -> NDArray[np.bool_]:
    """The records that the grid cannot show. Raises if clusters, not the start, are the cause."""
    resolution, size = opening.resolution, records.size
    times = request.times[records.count :][: len(shown)]
    # The values are right on any grid, but on too coarse a one their sums are not. A mode that the
    # grid cannot show enters Q squared.
    mass_errors = np.abs(shown.reshape(len(shown), -1).mean(axis=1) - 1)
    faults = np.maximum(4 * mass_errors, unshown**2)
    if faults.max() > request.rtol:
        inherited = resolution.may_be_rough(size, times)
        if 2 * size < resolution.cluster_size:
            inherited &= faults < _INHERITED_FAULT * opening.amplitude_beyond(size)
        if len(late := times[(faults > request.rtol) & ~inherited]):
            reason = f"by t = {late[0]:g} the density is too narrow for {size} points"
            raise GridTooCoarse(reason, max(resolution.cluster_size, 2 * size))
    return np.asarray(mass_errors > max(SHOWN_SLACK, request.rtol, _SEAM_ERROR / size**2))


def solve_semi_implicit(
    request: Request, start: Spectrum, dt: float, enough: int, records: Records
) -> None:
    """The paper's scheme, on the user's own grid. The zero mode, which is the mass, stays 1.

    `enough` is the grid to suggest if this one fails.
    """
    dim, size = request.model.dim, records.size
    u = fourier.resized(start, size, size, dim)
    u.flat[0] = 0
    slope = np.empty_like(u)
    meter = DensityMeter(request.model, size)
    in_shell = _zones(size, size, dim) == integrators.SHELL
    inherited = float(np.linalg.norm(u[in_shell]))
    records.working_grid = size

    with _equation(request.unit, size) as (equation, rates, diffusion):
        for time in request.times[1:]:
            steps = round(time / dt) - records.steps
            integrators.semi_implicit(equation, rates, diffusion, u, slope, dt, steps)
            records.steps += steps
            request.report(time)

            state = u[None].copy()
            with np.errstate(all="ignore"):
                density = _sampled(state, size, size, dim)[0]
                shell = (np.linalg.norm(u[in_shell]) - inherited) / np.linalg.norm(state)
                fault = np.maximum(shell, negative_share(density))
            if not fault <= _SEMI_IMPLICIT_SLACK:
                remedy = f"use a dt below {dt:g}"
                if size < enough:
                    remedy = f"use grid={enough}, and if need be a smaller dt"
                raise Unstable(
                    f"by t = {time:g} the semi-implicit scheme has gone unstable or negative on "
                    f"a grid of {size}; {remedy}, or use the adaptive scheme"
                )
            records.add(density, *meter.measure(density, state))
