"""Checks a request to solve the PDE, chooses its grid and solver, and builds the result."""

import contextlib
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast import fourier
from hkfast.density import periodic, walls
from hkfast.density.resolution import Resolution, Series, cluster_size
from hkfast.density.run import (
    WORKING_GRIDS,
    GridTooCoarse,
    Records,
    Request,
    WentNegative,
    negative_share,
    require_grid,
)
from hkfast.density.start import DensityFunction, rebinned, sample
from hkfast.feedback import progress_bar, warn
from hkfast.io.results import make_result
from hkfast.machine import require_memory
from hkfast.measure.histogram import AXES, grid_points
from hkfast.model import (
    FloatArray,
    Model,
    as_real_array,
    check_choice,
    check_count,
    check_density_model,
    check_positive,
    copy_density,
)
from hkfast.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

SCHEMES = ("adaptive", "semi-implicit")

_DEFAULT_RTOL = 1e-6
_TIGHTEST_RTOL = 1e-12
_SMALLEST_GRID = 4

# Between walls, a grid whose error is likely to exceed this draws a warning.
_QUIET_WALL_ERROR = 3e-3

Start = FloatArray | DensityFunction


def solve(
    model: Model,
    t: float,
    rho0: ArrayLike | DensityFunction,
    *,
    grid: int | None = None,
    scheme: str = "adaptive",
    rtol: float = _DEFAULT_RTOL,
    dt: float | None = None,
    every: float | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Solves the mean-field equation up to time `t`.

    The domain is periodic in up to three dimensions, or has reflecting walls in one.

    Parameters
    ----------
    rho0
        The start, which is rescaled to mass 1: values on a grid, or a function with one argument
        an axis. The grid is x_j = j L / m when periodic, and the cell centres between walls.
    grid
        Points a side in the result. The default resolves the clusters to come; for an array it is
        the array's own grid, or a multiple if that proves too coarse.
    scheme
        "adaptive" chooses its own steps and modes. "semi-implicit" is the paper's first-order
        scheme, periodic only, and needs `dt`.
    rtol
        The error to aim for, relative to the peak. Between walls it governs the time steps only,
        and the error in space falls as 1 / grid^2.
    every, progress
        As for `simulate`.

    Returns
    -------
    A Dataset of `density(time, x[, y, z])`, `Q(time)` and `free_energy(time)`.
    """
    check_solvable(model)
    rtol, dt = _check_numerics(model, scheme, rtol, dt)
    timeline = Timeline(t, every, dt)
    require_memory(40 * timeline.records, f"{timeline.records:.3g} records", "raise `every`")
    grid = None if grid is None else check_count("grid", grid, at_least=_SMALLEST_GRID)
    start = rho0 if callable(rho0) else _check_array(model, rho0)

    times = timeline.times()
    with progress_bar(progress, times[-1], " time") as report:
        request = Request(model, times, rtol, report)
        if model.boundary == "reflecting":
            records = _between_walls(request, start, grid)
        elif dt is None:
            records = _adaptive(request, start, grid)
        else:
            records = _semi_implicit(request, start, grid, dt)

    axes = AXES[: model.dim]
    records.density /= model.L**model.dim
    variables: dict[str, Any] = {
        "density": (("time", *axes), records.density),
        "Q": ("time", records.q),
        "free_energy": ("time", records.free_energy),
        "time": ("time", times),
        **{axis: (axis, grid_points(model, records.size)) for axis in axes},
    }
    attributes = {
        "t": float(times[-1]),
        "scheme": scheme,
        **({"rtol": rtol} if dt is None else {"dt": dt}),
        **({} if timeline.every is None else {"every": timeline.every}),
        "grid": records.size,
        "working_grid": records.working_grid,
        "steps": records.steps,
    }
    return make_result("solution", model, variables, attributes)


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


def default_grid(model: Model, grid: int | None) -> int:
    """`grid` if it is given, or else one that resolves the clusters to come."""
    if grid is not None:
        size = check_count("grid", grid, at_least=_SMALLEST_GRID)
    elif model.boundary == "periodic":
        size = cluster_size(model, _DEFAULT_RTOL)
    else:
        size = walls.default_size(model)
    require_grid(model, size, WORKING_GRIDS, "give a smaller `grid`")
    return size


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


def _check_array(model: Model, rho0: ArrayLike) -> FloatArray:
    values = as_real_array("rho0", rho0)
    require_memory(8 * 6 * values.size, f"rho0 of shape {values.shape}", "use a coarser grid")
    return copy_density(model, "rho0", values)


def _require_room(request: Request, size: int, working_grids: float) -> None:
    remedy = "give a smaller `grid`, or raise `every`"
    require_grid(request.model, size, working_grids + len(request.times), remedy)


def _multiple_of(size: int, at_least: int) -> int:
    return size * math.ceil(at_least / size)


def _start_on_torus(request: Request, start: Start, size: int) -> FloatArray:
    if callable(start):
        return sample(request.model, start, size)
    if size == len(start):
        return start
    if size > len(start):
        smooth = fourier.interpolated(start, size)
        if negative_share(smooth[None]) <= request.rtol:
            return np.maximum(smooth, 0)
    return rebinned(request.model, start, size)


def _adaptive(request: Request, start: Start, grid: int | None) -> Records:
    resolution = Resolution(request)
    size = grid or (resolution.cluster_size if callable(start) else len(start))
    _require_room(request, size, 8)
    if not callable(start):
        samples = start
    elif grid:
        samples = start = sample(request.model, start, grid)
    else:
        samples = resolution.samples_of_function(start, size)

    # Samples stand for the smooth curve through them, unless it dips below zero.
    series = Series.through(samples)
    if resolution.stays_positive(series):
        with contextlib.suppress(WentNegative):
            return _on_a_fine_enough_grid(request, resolution, start, series, size, grid)
    histogram = resolution.histogram(series)
    return _on_a_fine_enough_grid(request, resolution, start, histogram, size, grid)


def _on_a_fine_enough_grid(
    request: Request,
    resolution: Resolution,
    start: Start,
    series: Series,
    size: int,
    grid: int | None,
) -> Records:
    while True:
        _require_room(request, size, 8)
        records = Records(request, _start_on_torus(request, start, size))
        try:
            periodic.solve_adaptive(request, resolution, series, records)
        except GridTooCoarse as error:
            if grid:
                raise
            size = _multiple_of(size, error.enough)
        else:
            return records


def _semi_implicit(request: Request, start: Start, grid: int | None, dt: float) -> Records:
    resolution = Resolution(request)
    size = grid or (resolution.cluster_size if callable(start) else len(start))
    _require_room(request, size, WORKING_GRIDS)
    records = Records(request, _start_on_torus(request, start, size))
    periodic.solve_semi_implicit(request, resolution, dt, records)
    return records


def _between_walls(request: Request, start: Start, grid: int | None) -> Records:
    model = request.model
    enough = walls.default_size(model)
    size = grid or (enough if callable(start) else len(start))
    cells = size * walls.finest_feature(model)
    error = walls.ERROR_AT_ONE_CELL / cells**2
    if cells < walls.FEWEST_CELLS:
        if grid:
            raise GridTooCoarse(f"{grid} cells cannot resolve the clusters to come", enough)
        size = _multiple_of(size, enough)
    elif error > _QUIET_WALL_ERROR:
        warn(f"on {size} cells the error may reach {error:.1%} of the peak; use grid={enough}")

    _require_room(request, size, 2 * WORKING_GRIDS)
    first = sample(model, start, size) if callable(start) else rebinned(model, start, size)
    records = Records(request, first)
    walls.solve_between_walls(request, records)
    return records
