"""The pseudo-spectral solvers on the torus."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkfast._native import integrators
from hkfast._native.equations import Circle, Equation, Torus
from hkfast.analysis.density import DensityFunctionals
from hkfast.density import variants
from hkfast.density.march import March, Shell
from hkfast.density.plans import CirclePlans, TorusPlans, borrowed, shared_out
from hkfast.density.resolution import SHELL_STARTS, Resolution
from hkfast.density.run import (
    SHOWN_SLACK,
    WORKING_GRIDS,
    GridTooCoarse,
    Records,
    Request,
    System,
    WentNegative,
    negative_share,
    require_grid,
)
from hkfast.model import formulas
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum

_REFINEMENT = 1.3

# Over long times, modes that the grid cuts off would pass mass between clusters. With the shell
# starting here, a cluster's spectrum has fallen to rounding error by the grid's end.
_SHELL_OF_LONG_STEPS = 0.36

# With fewer, waking a thread takes as long as a transform.
_FEWEST_POINTS_FOR_THREADS = 2**14

# The start's modes beyond a grid can spoil its sums by up to this many times the largest of them.
_INHERITED_FAULT = 100

# An ordinary start has a mild kink at the seam, which costs its sums up to this over size^2.
_SEAM_ERROR = 0.5

_KINK_SLACK = 2.5e-4

# The semi-implicit scheme stops when a dip below zero, or the shell, reaches this share.
_SEMI_IMPLICIT_SLACK = 1e-3


class Unstable(ValueError):
    """The semi-implicit scheme has blown up, or gone negative."""


@contextlib.contextmanager
def _system(request: Request, size: int) -> Iterator[System]:
    """With the linear attraction among the rates, a small perturbation grows exactly as it
    should."""
    unit, dim = request.unit, request.model.dim
    response = fourier.tabulated(formulas.response, unit, size, dim)
    squares = fourier.radial(np.square, size, dim)
    diffusion = -(unit.sigma**2) / 2 * squares
    rates = squares * response + diffusion
    del squares
    # A Nyquist mode has no derivative, so it is kept empty.
    is_free = 2 * fourier.highest_mode_number(size, dim) < size
    weight = is_free / -(size**dim)
    if (kept := variants.flux_filter(unit, size)) is not None:
        weight *= kept
        rates = diffusion + (rates - diffusion) * kept
    wavenumbers = 2 * np.pi * fourier.mode_numbers(size, 2)[0].ravel().astype(np.float64)
    twins = fourier.conjugate_twins(size, dim)
    is_free.flat[0] = is_free.flat[twins[:, 1]] = False
    threads = min(request.threads, dim + 1) if size**dim >= _FEWEST_POINTS_FOR_THREADS else 1
    variant = variants.on_torus(request, size)
    with contextlib.ExitStack() as held:
        plans = held.enter_context(borrowed(TorusPlans, size, dim))
        run_all = held.enter_context(shared_out(threads))
        quickest: Equation
        quickest = torus = Torus(plans, run_all, wavenumbers, response, weight, twins, variant)
        if dim == 1 and not unit.radicals and unit.normalization == "global":
            circle = held.enter_context(borrowed(CirclePlans, size, dim))
            quickest = Circle(circle, wavenumbers, response, weight)
        yield System(torus, quickest, rates, diffusion, is_free, size, unit)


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


def solve_adaptive(request: Request, resolution: Resolution, records: Records) -> None:
    """Advances the records' state to the end, and changes its grid as the density needs."""
    state = records.state
    beyond = 2 * fourier.highest_mode_number(state.size, state.u.ndim) >= records.size
    roughness = float(np.abs(state.u[beyond]).max(initial=0))
    del beyond
    march = March(request, records, resolution.settling_time(state.size))
    while not records.finished:
        records.working_grid = max(records.working_grid, state.size)
        size = _advance_on_grid(request, resolution, records, march, roughness)
        if not records.finished:
            remedy = f"stop before t = {request.elapsed + march.time:.3g}"
            require_grid(request.model, size, WORKING_GRIDS, remedy)
            state.resize(size)


def _advance_on_grid(
    request: Request, resolution: Resolution, records: Records, march: March, roughness: float
) -> int:
    """Advances until the end, or until another grid is needed. Returns that grid's size."""
    dim, size = request.model.dim, records.state.size
    coarser = fourier.fast_size(size / 1.7)
    highest = fourier.highest_mode_number(size, dim)
    too_fine_to_show = 2 * highest > records.size
    shell = Shell(
        _zones(size, coarser, dim),
        highest > _SHELL_OF_LONG_STEPS * size,
        resolution.tolerance,
        may_coarsen=coarser >= resolution.smallest_size,
    )
    del highest
    meter = None
    with _system(request, size) as system:
        for states in march.on_grid(system, shell):
            meter = meter or DensityFunctionals(request.model, size)
            fine, shown = _sampled(states, size, records.size, dim)
            unshown = np.abs(states[:, too_fine_to_show]).max(axis=1, initial=0)
            last = records.count + len(states) - 1
            if negative_share(fine) > 10 * request.rtol_in_space:
                raise WentNegative(request.times[last])
            measures = meter.measure(fine, states)
            blurred = _too_sharp_to_show(request, resolution, records, shown, unshown, roughness)
            if blurred.any():
                shown[blurred] = _cell_means(states[blurred], size, records.size, dim)
                records.blurred_until = request.times[last - np.argmax(blurred[::-1])]
            records.add(shown, *measures)
    # A long step costs the cube of the size.
    finer = fourier.fast_size(size + 1 if march.takes_long_steps else _REFINEMENT * size)
    return finer if march.outcome == "too coarse" else coarser


def _too_sharp_to_show(
    request: Request,
    resolution: Resolution,
    records: Records,
    shown: FloatArray,
    unshown: FloatArray,
    roughness: float,
) -> NDArray[np.bool_]:
    """The records that the grid cannot show. Raises if clusters, not the start, are the cause.

    `roughness` is the largest initial mode that the grid cannot hold.
    """
    size = records.size
    times = request.elapsed + request.times[records.count :][: len(shown)]
    # The values are right on any grid, but on too coarse a one their sums are not. A mode that the
    # grid cannot show enters Q squared.
    mass_errors = np.abs(shown.reshape(len(shown), -1).mean(axis=1) - 1)
    faults = np.maximum(4 * mass_errors, unshown**2)
    # A radical's kinks are sharper than any grid.
    allowed = max(request.rtol, 4 * _KINK_SLACK * bool(request.model.radicals))
    if faults.max() > allowed:
        inherited = resolution.may_be_rough(size, times)
        if 2 * size < resolution.cluster_size:
            inherited &= faults < _INHERITED_FAULT * roughness
        if len(late := times[(faults > allowed) & ~inherited]):
            reason = f"by t = {late[0]:g} the density is too narrow for {size} points"
            raise GridTooCoarse(reason, max(resolution.cluster_size, 2 * size))
    return np.asarray(mass_errors > max(SHOWN_SLACK, allowed, _SEAM_ERROR / size**2))


def solve_semi_implicit(request: Request, dt: float, enough: int, records: Records) -> None:
    """The paper's scheme, on the user's own grid. The zero mode, which is the mass, stays 1.

    `enough` is the grid to suggest if this one fails.
    """
    dim, size, u = request.model.dim, records.size, records.state.u
    meter = DensityFunctionals(request.model, size)
    in_shell = _zones(size, size, dim) == integrators.SHELL
    inherited = float(np.linalg.norm(u[in_shell]))
    records.working_grid = size

    with _system(request, size) as system:
        perturbation = integrators.Perturbation(
            system, records.state, request.elapsed, request.times[-1]
        )
        for time in request.times[1:]:
            steps = round(time / dt) - records.steps
            integrators.semi_implicit(perturbation, records.steps * dt, dt, steps)
            records.error_estimate[records.count] = records.state.estimate
            records.state.lag = perturbation.lag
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
