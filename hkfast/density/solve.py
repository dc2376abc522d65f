"""Checks a request to solve the PDE, chooses its solver, and builds the result."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hkfast.analysis.histogram import AXES, grid_points
from hkfast.density import grids
from hkfast.density.amplification import warn_if_amplified
from hkfast.density.function import DensityFunction
from hkfast.density.run import Records, Request
from hkfast.density.start import check_array
from hkfast.density.state import SolverState
from hkfast.density.variants import warn_of_kinks
from hkfast.io.results import make_result
from hkfast.model import Model
from hkfast.model.validation import check_density_model
from hkfast.support.checks import FloatArray, check_choice, check_count, check_positive
from hkfast.support.ensemble_context import ensemble_context
from hkfast.support.machine import require_memory, usable_cores
from hkfast.support.progress import progress_bar
from hkfast.support.timeline import Timeline
from hkfast.support.warnings import AccuracyWarning, warn

if TYPE_CHECKING:
    import xarray as xr

SCHEMES = ("adaptive", "semi-implicit")

STATE = "solver_state"

DEFAULT_RTOL = 1e-6
_TIGHTEST_RTOL = 1e-12
SMALLEST_GRID = 4


def solve(
    model: Model,
    t: float,
    rho0: ArrayLike | DensityFunction,
    *,
    grid: int | None = None,
    scheme: str = "adaptive",
    rtol: float = DEFAULT_RTOL,
    dt: float | None = None,
    every: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Solves the mean-field equation up to time `t`.

    The domain is periodic in up to three dimensions, or has reflecting walls in one.

    Parameters
    ----------
    rho0
        The start, which is rescaled to mass 1: values on a grid, or a function with one argument
        an axis. The grid is x_j = j L / m when periodic, and the cell centres between walls. A
        function is resolved to `rtol` whatever the grid, with a warning if it is too rough. But it
        is only sampled, so a spike narrower than about 7e-5 L in 1-D, 2e-3 L in 2-D or 2e-2 L in
        3-D can be missed with no warning. Give such a spike as an array, or use a `grid` that is
        fine enough to hit it.
    grid
        Points a side in the result. The default resolves the clusters to come, and a sharp start
        if that is cheap; for an array it is the array's own grid, or a multiple if that proves too
        coarse.
    scheme
        "adaptive" chooses its own modes and steps, which may be of any length. "semi-implicit" is
        the paper's first-order scheme, periodic only, and needs `dt`.
    rtol
        The error to aim for, relative to the peak. Between walls it governs the time steps only,
        and the error in space falls as 1 / grid^2.
    every, threads, progress
        As for `simulate`.

    Returns
    -------
    A Dataset of `density(time, x[, y, z])`, `Q(time)`, `free_energy(time)` and
    `error_estimate(time)`. A local normalization has no free energy. `error_estimate` is the
    order of magnitude of the largest relative error so far from rounding and adaptive time steps,
    as amplified by the dynamics. There is a warning if it exceeds both 0.003 and the square root
    of `rtol`.
    """
    timeline, rtol, dt = plan_solve(model, t, scheme, rtol, dt, every)
    grid = None if grid is None else check_count("grid", grid, at_least=SMALLEST_GRID)
    start = rho0 if callable(rho0) else check_array(model, rho0)
    result = solve_at(model, timeline.times(), start, grid, rtol, dt, threads, progress)
    warn_if_amplified(result, rtol)
    if timeline.every is not None:
        result.attrs["every"] = timeline.every
    return result


def plan_solve(
    model: Model, t: float, scheme: str, rtol: float, dt: float | None, every: float | None
) -> tuple[Timeline, float, float | None]:
    rtol, dt = _check_numerics(check_solvable(model), scheme, rtol, dt)
    timeline = Timeline(t, every, dt)
    require_memory(40 * timeline.records, f"{timeline.records:.3g} records", "raise `every`")
    return timeline, rtol, dt


def solve_at(
    model: Model,
    times: FloatArray,
    start: grids.Given | SolverState,
    grid: int | None,
    rtol: float,
    dt: float | None,
    threads: int | None,
    progress: bool | None,
) -> "xr.Dataset":
    """Solves from times[0], with checked arguments. A dt asks for the semi-implicit scheme."""
    # The cells of an ensemble already share out the cores.
    threads = (
        (1 if ensemble_context() else usable_cores())
        if threads is None
        else check_count("threads", threads)
    )
    with progress_bar(progress, times[-1] - times[0], " time") as report:
        request = Request(model, times - times[0], rtol, report, threads, times[0])
        records = _run_scheme(request, start, grid, dt)

    warn_of_kinks(request, records)
    if records.blurred_until is not None:
        warn(
            f"up to t = {times[0] + records.blurred_until:g} the density is too sharp for "
            f"{records.size} points a side, so those records show each cell's mean; Q, the free "
            "energy and later records are not affected. To see the peaks, use a finer `grid`",
            AccuracyWarning,
        )

    axes = AXES[: model.dim]
    records.density /= model.L**model.dim
    # The state is an attribute because its shape varies, which would stop xarray from combining
    # solutions. At t = 0 it lacks the fine detail that a record soon afterwards might need.
    stored = {STATE: records.state.to_array(records.density[-1])} if times[-1] else {}
    variables: dict[str, Any] = {
        "density": (("time", *axes), records.density, stored),
        "Q": ("time", records.q),
        "free_energy": ("time", records.free_energy),
        "error_estimate": ("time", records.error_estimate),
        "time": ("time", times),
        **{axis: (axis, grid_points(model, records.size)) for axis in axes},
    }
    if model.normalization == "local":
        del variables["free_energy"]
    attributes = {
        "t": float(times[-1]),
        **({"scheme": SCHEMES[1], "dt": dt} if dt else {"scheme": SCHEMES[0], "rtol": rtol}),
        "grid": records.size,
        "working_grid": records.working_grid,
        "steps": records.steps,
    }
    return make_result("solution", model, variables, attributes)


def _run_scheme(
    request: Request, start: grids.Given | SolverState, grid: int | None, dt: float | None
) -> Records:
    if isinstance(start, SolverState):
        return grids.resume(request, start, grid or start.size, dt)
    if request.model.boundary == "reflecting":
        return grids.between_walls(request, start, grid)
    if dt is None:
        return grids.adaptive(request, start, grid)
    return grids.semi_implicit(request, start, grid, dt)


def check_solvable(model: Model) -> Model:
    check_density_model(model)
    if model.sigma == 0:
        raise ValueError(
            "with sigma = 0 the density collapses to points, which no grid can hold; use `simulate`"
        )
    if not 1e-7 <= model.sigma / model.L <= 1e7 or model.R / model.L < 1e-7:
        raise ValueError(
            f"no grid can resolve R = {model.R:g} and sigma = {model.sigma:g} beside "
            f"L = {model.L:g}; use `simulate`"
        )
    return model


def _check_numerics(
    model: Model, scheme: str, rtol: float, dt: float | None
) -> tuple[float, float | None]:
    rtol = check_positive("rtol", rtol, at_most=0.1)
    if rtol < _TIGHTEST_RTOL:
        raise ValueError(f"rtol must be at least {_TIGHTEST_RTOL:g}, got {rtol:g}")
    if check_choice("scheme", scheme, SCHEMES) == "adaptive":
        if dt is not None:
            raise ValueError("dt is for scheme='semi-implicit'; the adaptive scheme takes rtol")
        return rtol, None
    if model.boundary != "periodic":
        raise ValueError(f"scheme='semi-implicit' needs a periodic domain, got {model.boundary!r}")
    if dt is None:
        raise ValueError("scheme='semi-implicit' needs dt")
    return rtol, check_positive("dt", dt, at_most=1)
