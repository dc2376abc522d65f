"""An ensemble over R and sigma that keeps one number from each run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.forms import form_of
from hkfast.agents.settings import Settings, doubt_of_step, kick_is_long
from hkfast.agents.starts import Start
from hkfast.ensembles.cells import Cells, Design, Workers
from hkfast.io.results import make_result
from hkfast.io.resume import check_same_work, find_stored
from hkfast.model import Model
from hkfast.model.kernel import Kernel
from hkfast.model.radicals import Radicals
from hkfast.model.stored import attributes_of, fixing_attributes
from hkfast.support.checks import (
    FloatArray,
    PathLike,
    check_choice,
    check_count,
    check_path,
    finite_array,
)
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

STARTS = ("uniform", "consensus")


def sweep(
    R: ArrayLike,
    sigma: ArrayLike,
    *,
    n: int,
    t: float,
    replicas: int = 1,
    start: str = "uniform",
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    dim: int = 1,
    L: float = 1.0,
    boundary: str = "periodic",
    kernel: Kernel | None = None,
    normalization: str = "global",
    radicals: Radicals | None = None,
    dt: float = 0.05,
    scheme: str = "euler",
    method: str = "exact",
    resolution: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Runs `n` agents to time `t` at every R and sigma, and averages Q over each run's last half.

    Parameters
    ----------
    start
        "uniform", or "consensus" with everyone at L/2. The two together show any hysteresis.
    workers
        Cells to run at once on this machine; the default is the usable cores.
    client
        A `dask.distributed.Client`, to run the cells on its cluster instead.
    out
        A file in which cells are stored as they finish. The same call resumes from it, and with
        no `seed` takes the stored one.
    dim, L, boundary, kernel, normalization, radicals
        As for `Model`.
    dt, scheme, method, resolution, threads, progress
        As for `simulate`. Each cell has one thread unless `threads` says otherwise.

    Returns
    -------
    A Dataset of `Q` and `cell_seed` over (R, sigma, replica). If any cell failed there is a
    warning, its Q is NaN, and `attrs["complete"]` is 0.
    """
    radii, sigmas = _check_axis("R", R), _check_axis("sigma", sigma)
    team, replicas = Workers(workers, client, progress), check_count("replicas", replicas)
    path = None if out is None else check_path("out", out)
    stored = None if path is None else find_stored(path, "sweep")
    if stored is not None and seed is None:
        seed = stored.attrs["seed"]

    # The corners of the grid are the hardest to satisfy, and cost the most.
    domain: dict[str, Any] = {"dim": dim, "L": L, "boundary": boundary}
    domain |= {"kernel": kernel, "normalization": normalization, "radicals": radicals}
    opposite = Model(radii.max(), sigmas.min(), **domain)
    model = Model(radii.min(), sigmas.max(), **domain)
    threads = 1 if threads is None else threads
    how: dict[str, Any] = {"method": method, "resolution": resolution, "threads": threads}
    settings = Settings.checked(model, None, n=n, dt=dt, seed=seed, scheme=scheme, **how)
    corners = [settings, settings.varied(opposite, settings.seed)]
    corners[1].method.checked()
    times = Timeline(t, None, settings.dt).times()
    run = {"t": float(times[-1]), "start": check_choice("start", start, STARTS)}
    axes = {"R": radii.tolist(), "sigma": sigmas.tolist()}
    design = Design(_mean_q, model, run | {"settings": settings}, axes, replicas)
    design.require_memory(1)

    cells = Cells(design, settings.seed)
    coordinates = {"R": radii, "sigma": sigmas, "replica": np.arange(replicas)}
    attributes = {k: v for k, v in attributes_of(model).items() if k not in axes}
    attributes |= settings.attributes()
    attributes |= run | {"replicas": replicas}
    if path is not None and stored is not None:
        others = {k: v for k, v in attributes.items() if k not in attributes_of(model)}
        check_same_work(path, stored, fixing_attributes(model, stored.attrs) | coordinates | others)
        cells.table.restore(stored[["Q"]], stored["Q"].notnull().transpose(*design.dims).to_numpy())

    def result() -> "xr.Dataset":
        variables = {"Q": (design.dims, np.full(design.shape, np.nan))} | cells.table.variables()
        variables["cell_seed"] = design.dims, cells.seeds
        return make_result("sweep", None, variables | coordinates, attributes | cells.status())

    _warn_of_long_steps(settings, opposite, radii, sigmas)
    bytes_each = 0 if client else max(corner.require_memory() for corner in corners)
    cells.run(team, bytes_each, path, result)
    cells.warn_of_trouble()
    return result()


def _mean_q(
    model: Model, *, seed: int, settings: Settings, t: float, start: str
) -> dict[str, float]:
    """Over the last half of the times that `simulate` would record."""
    settings = settings.varied(model, seed)
    crowd = form_of(settings).starting(
        settings, Start(model.L / 2 if start == "consensus" else None)
    )
    steps = Timeline(t, None, settings.dt).steps()
    steps = steps[2 * steps >= steps[-1]]
    values, made = np.empty(len(steps)), 0
    with progress_bar(False, None, "step") as check_in:
        while made < len(steps):
            crowd.advance(int(steps[made]) - crowd.stepper.step, check_in)
            values[made] = crowd.order_parameter()
            made += 1 + crowd.trace(steps[made + 1 :], values[made + 1 :])
    return {"Q": float(values.mean())}


def _check_axis(name: str, values: ArrayLike) -> FloatArray:
    axis = finite_array(name, values)
    if axis.ndim > 1 or len(np.unique(axis)) < axis.size:
        raise ValueError(f"{name} must be a number or a list of different numbers")
    return axis.ravel()


def _warn_of_long_steps(
    worst: Settings, opposite: Model, radii: FloatArray, sigmas: FloatArray
) -> None:
    if doubt := worst.method.doubt():
        warn(f"in the worst cell, {doubt}")
    elif np.any(long := kick_is_long(worst.model, worst.dt, radii[:, None], sigmas)):
        warn(
            f"sigma * sqrt(dt) is not small beside R in {np.mean(long):.0%} of the cells, so "
            "their Q may depend on the time step"
        )
    elif doubt := doubt_of_step(opposite, worst.dt, opposite.R):
        warn(f"in the worst cell, {doubt}")
