"""The pseudo-spectral solvers, for a periodic domain."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkfast._native import integrators
from hkfast._native.equations import Circle, Equation, Torus
from hkfast.analysis.density import DensityFunctionals
from hkfast.model import formulas
from hkfast.pde.problem import (
    OUTPUT_MASS_TOLERANCE,
    WORKING_GRIDS,
    GridTooCoarseError,
    NegativeDensityError,
    Problem,
    SolutionRecords,
    System,
    negative_share,
    require_grid,
)
from hkfast.pde.spatial import variants
from hkfast.pde.spatial.fft_plans import CirclePlans, TorusPlans, borrowed, transform_threads
from hkfast.pde.spatial.resolution import TAIL_STARTS, SpectralResolution
from hkfast.pde.stepping.time_loop import SpectralTail, TimeLoop
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.fourier import Spectrum

_REFINEMENT = 1.3

# Over long times, truncation error would move mass between clusters. If the tail that must stay
# empty starts here, a cluster's spectrum falls to rounding error by the last mode.
_TAIL_OF_IMPLICIT_STEPS = 0.36

# With fewer, waking a thread takes as long as a transform.
_FEWEST_POINTS_FOR_THREADS = 2**14

# Initial modes that the output grid lacks can spoil its sums by this many times their size.
_INHERITED_ERROR = 100

# A typical rho0 has a mild kink at the periodic boundary. That changes its sum on a grid by up to
# this, divided by size^2.
_SEAM_ERROR = 0.5

_KINK_SLACK = 2.5e-4

# The semi-implicit scheme stops when a negative value, or the spectral tail, reaches this share.
_SEMI_IMPLICIT_SLACK = 1e-3


class InstabilityError(ValueError):
    """The semi-implicit scheme has blown up, or gone negative."""


@contextlib.contextmanager
def _system(problem: Problem, size: int) -> Iterator[System]:
    """Builds the equation on a grid of this size.

    The linear part of the attraction is included in the rates, which are integrated exactly. A
    small perturbation of the uniform state therefore grows at exactly the right rate.
    """
    unit, dim = problem.unit, problem.model.dim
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
    threads = min(problem.threads, dim + 1) if size**dim >= _FEWEST_POINTS_FOR_THREADS else 1
    variant = variants.on_torus(problem, size)
    with contextlib.ExitStack() as held:
        plans = held.enter_context(borrowed(TorusPlans, size, dim))
        run_all = held.enter_context(transform_threads(threads))
        explicit_equation: Equation
        explicit_equation = torus = Torus(
            plans, run_all, wavenumbers, response, weight, twins, variant
        )
        if dim == 1 and not unit.radicals and unit.normalization == "global":
            circle = held.enter_context(borrowed(CirclePlans, size, dim))
            explicit_equation = Circle(circle, wavenumbers, response, weight)
        yield System(torus, explicit_equation, rates, diffusion, is_free, size, unit)


def _zones(size: int, coarser: int, dim: int) -> NDArray[np.uint8]:
    highest = fourier.highest_mode_number(size, dim)
    zones = np.zeros(highest.shape, np.uint8)
    zones[highest > TAIL_STARTS * coarser] = integrators.MARGIN
    zones[highest > TAIL_STARTS * size] = integrators.SHELL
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


def solve_adaptive(
    problem: Problem, resolution: SpectralResolution, records: SolutionRecords
) -> None:
    """Advances the records' state to the end, and changes its grid as the density needs."""
    state = records.state
    beyond = 2 * fourier.highest_mode_number(state.size, state.u.ndim) >= records.size
    roughness = float(np.abs(state.u[beyond]).max(initial=0))
    del beyond
    loop = TimeLoop(problem, records, resolution.settling_time(state.size))
    while not records.finished:
        records.working_grid = max(records.working_grid, state.size)
        size = _advance_on_grid(problem, resolution, records, loop, roughness)
        if not records.finished:
            remedy = f"stop before t = {problem.elapsed + loop.time:.3g}"
            require_grid(problem.model, size, WORKING_GRIDS, remedy)
            state.resize(size)


def _advance_on_grid(
    problem: Problem,
    resolution: SpectralResolution,
    records: SolutionRecords,
    loop: TimeLoop,
    roughness: float,
) -> int:
    """Advances until the end, or until another grid is needed. Returns that grid's size."""
    dim, size = problem.model.dim, records.state.size
    coarser = fourier.fast_size(size / 1.7)
    highest = fourier.highest_mode_number(size, dim)
    too_fine_to_show = 2 * highest > records.size
    tail = SpectralTail(
        _zones(size, coarser, dim),
        highest > _TAIL_OF_IMPLICIT_STEPS * size,
        resolution.tolerance,
        may_coarsen=coarser >= resolution.smallest_size,
    )
    del highest
    functionals = None
    with _system(problem, size) as system:
        for states in loop.on_grid(system, tail):
            functionals = functionals or DensityFunctionals(problem.model, size)
            fine, output = _sampled(states, size, records.size, dim)
            unshown = np.abs(states[:, too_fine_to_show]).max(axis=1, initial=0)
            last = records.count + len(states) - 1
            if negative_share(fine) > 10 * problem.rtol_in_space:
                raise NegativeDensityError(problem.times[last])
            measures = functionals.measure(fine, states)
            blurred = _too_sharp_to_show(problem, resolution, records, output, unshown, roughness)
            if blurred.any():
                output[blurred] = _cell_means(states[blurred], size, records.size, dim)
                records.blurred_until = problem.times[last - np.argmax(blurred[::-1])]
            records.add(output, *measures)
    # The cost of an implicit step grows as the cube of the size, so the grid grows more slowly
    # then.
    finer = fourier.fast_size(size + 1 if loop.is_implicit else _REFINEMENT * size)
    return finer if loop.outcome == "too coarse" else coarser


def _too_sharp_to_show(
    problem: Problem,
    resolution: SpectralResolution,
    records: SolutionRecords,
    output: FloatArray,
    unshown: FloatArray,
    roughness: float,
) -> NDArray[np.bool_]:
    """Marks the records that the output grid cannot resolve.

    That is tolerated while the initial density is the cause. If clusters are, it raises an error.
    `roughness` is the largest initial mode that the grid cannot hold.
    """
    size = records.size
    times = problem.elapsed + problem.times[records.count :][: len(output)]
    # The values are right on any grid, but on too coarse a one their sums are not. A mode that the
    # grid cannot show enters Q squared.
    mass_errors = np.abs(output.reshape(len(output), -1).mean(axis=1) - 1)
    errors = np.maximum(4 * mass_errors, unshown**2)
    # A radical's kinks are sharper than any grid.
    allowed = max(problem.rtol, 4 * _KINK_SLACK * bool(problem.model.radicals))
    if errors.max() > allowed:
        inherited = resolution.may_be_rough(size, times)
        if 2 * size < resolution.cluster_size:
            inherited &= errors < _INHERITED_ERROR * roughness
        if len(late := times[(errors > allowed) & ~inherited]):
            reason = f"by t = {late[0]:g} the density is too narrow for {size} points"
            raise GridTooCoarseError(reason, max(resolution.cluster_size, 2 * size))
    return np.asarray(mass_errors > max(OUTPUT_MASS_TOLERANCE, allowed, _SEAM_ERROR / size**2))


def solve_semi_implicit(problem: Problem, dt: float, enough: int, records: SolutionRecords) -> None:
    """The paper's scheme, on the user's own grid. The zero mode, which is the mass, stays 1.

    `enough` is the grid to suggest if this one fails.
    """
    dim, size, u = problem.model.dim, records.size, records.state.u
    functionals = DensityFunctionals(problem.model, size)
    in_tail = _zones(size, size, dim) == integrators.SHELL
    inherited = float(np.linalg.norm(u[in_tail]))
    records.working_grid = size

    with _system(problem, size) as system:
        perturbation = integrators.Perturbation(
            system, records.state, problem.elapsed, problem.times[-1]
        )
        for time in problem.times[1:]:
            steps = round(time / dt) - records.steps
            integrators.semi_implicit(perturbation, records.steps * dt, dt, steps)
            records.error_estimate[records.count] = records.state.estimate
            records.state.lag = perturbation.lag
            records.steps += steps
            problem.report(time)

            state = u[None].copy()
            with np.errstate(all="ignore"):
                density = _sampled(state, size, size, dim)[0]
                tail = (np.linalg.norm(u[in_tail]) - inherited) / np.linalg.norm(state)
                error = np.maximum(tail, negative_share(density))
            if not error <= _SEMI_IMPLICIT_SLACK:
                remedy = f"use a dt below {dt:g}"
                if size < enough:
                    remedy = f"use grid={enough}, and if need be a smaller dt"
                raise InstabilityError(
                    f"by t = {time:g} the semi-implicit scheme has gone unstable or negative on "
                    f"a grid of {size}; {remedy}, or use the adaptive scheme"
                )
            records.add(density, *functionals.measure(density, state))
