"""`solve`, which checks its arguments, chooses a solver, and builds the result."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hkfast.analysis.histogram import AXES, grid_points
from hkfast.io.results import make_result
from hkfast.model import Model, require_fields
from hkfast.model.validation import check_density_model
from hkfast.pde import grid_selection
from hkfast.pde.initial.conditions import check_array
from hkfast.pde.initial.distributions import with_distribution_as_function
from hkfast.pde.initial.sampler import DensityFunction
from hkfast.pde.problem import Problem, SolutionRecords
from hkfast.pde.spatial.variants import warn_of_kinks
from hkfast.pde.state import SolverState
from hkfast.pde.stepping.error_estimate import warn_if_amplified
from hkfast.support.checks import FloatArray, check_choice, check_count, check_positive
from hkfast.support.docstrings import documented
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


@documented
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
    """Solve the mean-field equation for the density of infinitely many agents.

    This is a nonlinear Fokker-Planck equation, also called a McKean-Vlasov equation. The domain
    must be periodic, in up to three dimensions, or have reflecting walls in one.

    Parameters
    ----------
    <shared: model>
    t : float
        The time to solve to. Very long times are cheap once the density changes slowly.
    rho0 : array_like, callable or distribution
        The initial density, which is rescaled to mass 1. Give its values on an even grid, a
        function with one argument for each dimension, or a continuous distribution such as
        ``scipy.stats.beta(2, 5)``. The grid's points are j L / m on a periodic domain, and the cell
        centres between walls. See the notes for a limit on functions and distributions.
    grid : int, optional
        The number of output points along each axis. The default resolves the clusters that will
        form. For an array it is the array's own size, or a multiple if that is too coarse.
    scheme : {"adaptive", "semi-implicit"}, default "adaptive"
        "adaptive" chooses its own resolution and time steps. "semi-implicit" is the paper's
        first-order scheme, which needs `dt` and a periodic domain.
    rtol : float, default 1e-6
        The error to aim for, relative to the peak density. Between walls it controls only the time
        steps, and the error in space falls as 1 / grid^2.
    dt : float, optional
        The time step of the semi-implicit scheme.
    every : float, optional
        The time between records. The default gives 100 intervals.
    <shared: threads, progress>

    Returns
    -------
    xarray.Dataset
        The solution:

        - ``density(time, x)``: with mass 1. More dimensions add ``y`` and ``z``.
        - ``Q(time)``: the order parameter.
        - ``free_energy(time)``: unless the normalization is local, which has none.
        - ``error_estimate(time)``: the order of magnitude of the largest relative error so far,
          from rounding and time steps as amplified by the dynamics. There is an `AccuracyWarning`
          if it exceeds both 0.003 and the square root of `rtol`.

    See Also
    --------
    simulate : Runs finitely many agents instead.
    extend : Continues a solution to a later time.

    Notes
    -----
    A function `rho0` is resolved to `rtol` whatever the grid, with a warning if it is too rough.
    But it is only sampled, so a spike narrower than about 7e-5 L in one dimension, 2e-3 L in two,
    or 2e-2 L in three can be missed with no warning. Give such a spike as an array, or use a `grid`
    fine enough to hit it.

    Examples
    --------
    >>> model = hk.Model(R=0.2, sigma=0.05)
    >>> solution = hk.solve(model, t=10, rho0=lambda x: np.exp(-20 * (x - 0.5) ** 2))
    >>> solution["Q"].sel(time=[0, 10]).values.round(3)
    array([0.631, 0.928])
    """
    timeline, rtol, dt = plan_solve(model, t, scheme, rtol, dt, every)
    grid = None if grid is None else check_count("grid", grid, at_least=SMALLEST_GRID)
    rho0 = with_distribution_as_function(model, rho0)
    condition = rho0 if callable(rho0) else check_array(model, rho0)
    result = solve_at(model, timeline.times(), condition, grid, rtol, dt, threads, progress)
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
    condition: grid_selection.UserDensity | SolverState,
    grid: int | None,
    rtol: float,
    dt: float | None,
    threads: int | None,
    progress: bool | None,
) -> "xr.Dataset":
    """Solves from times[0], with checked arguments. A dt asks for the semi-implicit scheme."""
    # The runs of an ensemble already share the cores among them.
    threads = (
        (1 if ensemble_context() else usable_cores())
        if threads is None
        else check_count("threads", threads)
    )
    with progress_bar(progress, times[-1] - times[0], " time") as report:
        problem = Problem(model, times - times[0], rtol, report, threads, times[0])
        records = _run_scheme(problem, condition, grid, dt)

    warn_of_kinks(problem, records)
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
    problem: Problem,
    condition: grid_selection.UserDensity | SolverState,
    grid: int | None,
    dt: float | None,
) -> SolutionRecords:
    if isinstance(condition, SolverState):
        return grid_selection.resume(problem, condition, grid or condition.size, dt)
    if problem.model.boundary == "reflecting":
        return grid_selection.between_walls(problem, condition, grid)
    if dt is None:
        return grid_selection.adaptive(problem, condition, grid)
    return grid_selection.semi_implicit(problem, condition, grid, dt)


def check_solvable(model: Model) -> Model:
    check_density_model(require_fields(model, "solve"))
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
