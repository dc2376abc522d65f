"""Estimates how much a run amplifies its own numerical errors.

A perturbation is carried along with the solution by the linearized equation. Each step adds a
sample of its own error, so the perturbation grows or decays as the true error does. The compiled
`Perturbation` follows explicit steps, and this module follows implicit ones.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast._native.integrators import Perturbation
from hkfast.pde.problem import Problem, System
from hkfast.pde.spatial.variants import vacuum_weight
from hkfast.pde.stepping.linearization import ConvergenceError, as_doubles, norm
from hkfast.pde.stepping.radau import Radau
from hkfast.support import fourier
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# There is a warning if the estimate exceeds this, unless rtol itself is loose.
_TOLERATED_ERROR = 3e-3

# Both are in units of a cluster's relaxation time. Over a step longer than the first, the linear
# solves would be singular to rounding error. By the end of a run as long as the second, any error
# that accumulates has already shown itself.
_LONGEST_STEP, _LONGEST_RUN = 1e11, 1e14


def follow_implicit_step(
    problem: Problem, system: System, steps: Radau, perturbation: Perturbation
) -> None:
    """Carries the perturbation through the step just taken."""
    began, h = steps.last
    h = min(h, _LONGEST_RUN / system.fastest_rate - began)
    if h <= 0 or perturbation.state.estimate == 1:
        return
    u, error = perturbation.state.u, as_doubles(perturbation.state.perturbation[None])[0]
    u_t, source = steps.unpacked(steps.slope()), np.zeros_like(error)
    perturbation.add_noise(source, steps.noise + _vacuum_error(problem, system, u))
    if steps.was_held:
        source += u_t  # the solver held the state fixed, so its true motion is error

    # During explicit steps the perturbation is not advanced while the solution is nearly steady. It
    # now catches up on that time.
    error *= math.exp(min(steps.growth * perturbation.lag, 100))
    perturbation.lag = 0
    taken = min(h, _LONGEST_STEP / system.fastest_rate)
    before, forcing = error[steps.places], source[steps.places] * (h / taken)
    try:
        error[:] = steps.unpacked(steps.linear_step(before, forcing, taken))
    except ConvergenceError:
        error += h * source  # as if no error grew or decayed
    if system.equation.modes_are_complex and not problem.model.radicals:
        _remove_translations(system, u, error)
    perturbation.measure(steps.time, u_t)


def _vacuum_error(problem: Problem, system: System, u: NDArray[Any]) -> float:
    """Local normalization ignores the drift of a density so thin that it counts as a vacuum."""
    if problem.model.normalization != "local":
        return 0
    vacuum = vacuum_weight(problem)
    return vacuum**3 / (max(1 + float(system.values(u).min()), 0) + vacuum) ** 2


def _remove_translations(system: System, u: NDArray[Any], error: FloatArray) -> None:
    """Removes the part of the error that is only a shift of the whole density.

    On a periodic domain a shifted solution is also a solution, so such an error never grows.
    """
    numbers = fourier.mode_numbers(system.size, u.ndim)
    shifts = as_doubles(np.array([1j * k * u for k in numbers])) / (norm(u) or 1)
    error -= np.linalg.lstsq(shifts.T, error, rcond=1e-8)[0] @ shifts


def warn_if_amplified(solution: "xr.Dataset", rtol: float) -> None:
    """Warns if the error estimate has grown enough to change what the solution shows."""
    estimates = solution.variables["error_estimate"].to_numpy()
    limit = max(_TOLERATED_ERROR, math.sqrt(rtol))
    if estimates[-1] > limit:
        trusted = solution["time"].to_numpy()[max(int(np.argmax(estimates > limit)) - 1, 0)]
        warn(
            f"this run amplifies its numerical errors to about {estimates[-1]:.1g} of the density, "
            f"so after t = {trusted:g} the pattern, or the time at which it changes, may be an "
            "artefact (see `error_estimate`). If rho0 is symmetric, add a small perturbation of "
            "your own; otherwise stop sooner, or check the result with a smaller rtol",
            AccuracyWarning,
        )
