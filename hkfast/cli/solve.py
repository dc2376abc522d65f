"""`hkfast solve`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hkfast as hk
from hkfast.cli import options, variants
from hkfast.cli.opinions import OpinionFile
from hkfast.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr

    from hkfast.support.checks import FloatArray

# `--start random` is a ripple of this relative size, on this many cells across R.
_RIPPLE = 0.01
_CELLS_PER_RADIUS = 4


def solve(
    *,
    R: options.R,
    sigma: options.Sigma,
    t: options.T,
    start: Annotated[
        str | None,
        Option(metavar="NAME", help="bump, or random: uniform with a 1% ripple.  [default: bump]"),
    ] = None,
    sharpness: Annotated[
        float, Option(metavar="A", help="The bump is exp(-A |x/L - 1/2|^2).")
    ] = 20.0,
    seed: options.Seed = None,
    source: OpinionFile,
    domain: options.ModelOptions,
    grid: Annotated[
        int | None, options.count("--grid", "Points along each axis.  [default: automatic]")
    ] = None,
    scheme: Annotated[str, Option(metavar="NAME", help="adaptive or semi-implicit.")] = "adaptive",
    rtol: Annotated[float, Option(metavar="NUMBER", help="Error, relative to the peak.")] = 1e-6,
    dt: Annotated[
        float | None, Option(metavar="NUMBER", help="The time step of the semi-implicit scheme.")
    ] = None,
    every: options.Every = None,
    threads: options.Threads = None,
    progress: options.Progress = None,
    outputs: Outputs,
) -> None:
    """Solve the mean-field PDE, from a bump, a ripple, or the histogram of a file's opinions."""
    from hkfast.pde.solve import check_solvable
    from hkfast.support.checks import check_choice, check_real, check_seed

    model = check_solvable(domain.model(R, sigma))
    if source.path is not None and start is not None:
        raise ValueError("give --from or --start, not both")
    start = check_choice("start", start or "bump", ("bump", "random"))
    outputs.check(source.path)
    opinions = source.read(model, boundary_given=domain.boundary is not None)

    rho0: Any
    provenance: dict[str, Any] = {"start": start}
    if opinions is not None:
        rho0, provenance["start"] = _histogram(model, opinions, grid), "opinions"
    elif start == "random":
        drawn = check_seed(seed)
        rho0, provenance["seed"] = _ripple(model, drawn), drawn
        grid = _default_grid(model, grid)
    else:
        provenance["sharpness"] = check_real("sharpness", sharpness)
        rho0 = bump(model, sharpness)

    result = hk.solve(
        model,
        t,
        rho0,
        grid=grid,
        scheme=scheme,
        rtol=rtol,
        dt=dt,
        every=every,
        threads=threads,
        progress=progress,
    ).assign_attrs(provenance)
    try:
        print(_summary(model, result))
    finally:
        outputs.write(result)


def bump(model: "hk.Model", sharpness: float) -> Any:
    import numpy as np

    return lambda *x: np.exp(-sharpness * sum((axis / model.L - 0.5) ** 2 for axis in x))


def _default_grid(model: "hk.Model", grid: int | None) -> int:
    """Returns `grid` if it is given, or else one that resolves the clusters to come."""
    from hkfast.pde.problem import WORKING_GRIDS, require_grid
    from hkfast.pde.solve import DEFAULT_RTOL, SMALLEST_GRID
    from hkfast.pde.spatial import finite_volume
    from hkfast.pde.spatial.resolution import cluster_size
    from hkfast.support.checks import check_count

    if grid is not None:
        size = check_count("grid", grid, at_least=SMALLEST_GRID)
    elif model.boundary == "periodic":
        size = cluster_size(model, DEFAULT_RTOL)
    else:
        size = finite_volume.default_size(model)
    require_grid(model, size, WORKING_GRIDS, "give a smaller `grid`")
    return size


def _histogram(model: "hk.Model", opinions: "FloatArray", grid: int | None) -> "FloatArray":
    from hkfast.analysis.histogram import Histogram
    from hkfast.model.validation import count_agents
    from hkfast.support.checks import as_real_array

    n = count_agents(model, "the file's opinions", as_real_array("opinions", opinions))
    histogram = Histogram(model, _default_grid(model, grid), 1)
    histogram.record(0, opinions)
    return histogram.finish(n)[1][0]  # type: ignore[no-any-return]


def _ripple(model: "hk.Model", seed: int) -> "FloatArray":
    import numpy as np

    from hkfast.pde.problem import require_grid
    from hkfast.support.fourier import fast_size

    size = fast_size(_CELLS_PER_RADIUS * model.L / model.R)
    require_grid(model, size, 8, "raise R")
    return np.random.default_rng(seed).normal(1, _RIPPLE, [size] * model.dim)


def _summary(model: "hk.Model", result: "xr.Dataset") -> str:
    from hkfast.analysis.uniform import uniform_order_parameter

    run, end = result.attrs, result.isel(time=-1)
    seed = f", seed {run['seed']}" if "seed" in run else ""
    energy = f", free energy {float(end['free_energy']):.6g}" if "free_energy" in end else ""
    return (
        f"Mean field, R = {model.R:g}, sigma = {model.sigma:g}, {model.boundary}, "
        f"L = {model.L:g}, {run['grid']} points a side{seed}{variants.summary(result)}\n"
        f"Reached t = {run['t']:g} in {run['steps']:,} {run['scheme']} steps: peak density "
        f"{float(end['density'].max()):.6g}{energy}\n"
        f"Q = {float(end['Q']):.4f}; the uniform density gives "
        f"{uniform_order_parameter(model, float('inf')):.4f}, and consensus 1."
    )
