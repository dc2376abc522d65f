"""`hkfast sweep`."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import hkfast as hk
from hkfast.cli import options
from hkfast.cli.files import Outputs

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 10**6


def sweep(
    *,
    R: Annotated[str, Option("--R", metavar="AXIS", help="FIRST:LAST:COUNT, or a list like A,B.")],
    sigma: Annotated[str, Option(metavar="AXIS", help="Likewise.")],
    n: options.N,
    t: options.T,
    replicas: Annotated[int, Option(metavar="COUNT", help="Runs in each cell.")] = 1,
    start: Annotated[str, Option(metavar="NAME", help="uniform or consensus.")] = "uniform",
    domain: options.Domain,
    stepping: options.Stepping,
    workers: Annotated[
        int | None, Option(metavar="COUNT", help="Cells at once.  [default: cores]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    progress: options.Progress = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.nc", help="Store cells here as they finish, and resume.")
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Map the order parameter over R and sigma."""
    radii, sigmas = _axis("R", R), _axis("sigma", sigma)
    Outputs(out, plot).check()
    started = time.perf_counter()
    with _connect(scheduler) as client:
        result = hk.sweep(
            radii,
            sigmas,
            n=n,  # type: ignore[arg-type]  # a float, to allow 1e6
            t=t,
            replicas=replicas,
            start=start,
            workers=workers,
            client=client,
            out=out,
            progress=progress,
            **domain.keywords(),
            **vars(stepping),
        )
    print(_summary(result, time.perf_counter() - started) + (f"\nSaved {out}" if out else ""))
    Outputs(plot=plot).write(result)
    if not result.attrs["complete"]:
        raise Exit(1)


def _axis(name: str, text: str) -> Any:
    import numpy as np

    with contextlib.suppress(ValueError):
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, count = text.split(":")
        if 1 <= int(count) <= _MOST_POINTS:
            with np.errstate(all="ignore"):
                return np.linspace(float(first), float(last), int(count))
    raise ValueError(
        f"--{name} must be FIRST:LAST:COUNT, a number or a list like A,B; got {text!r}"
    )


def _connect(scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    if scheduler is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install hkfast with its `dask` extra") from None
    client: Any = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    return client  # type: ignore[no-any-return]


def _summary(result: "xr.Dataset", seconds: float) -> str:
    run, q = result.attrs, result["Q"]
    return (
        f"{' x '.join(map(str, q.shape))} cells of {run['n']:,} agents to t = {run['t']:g}, "
        f"{run['start']} start, seed {run['seed']} ({seconds:.1f} s)\n"
        f"{int(q.count()):,} of {q.size:,} done; "
        f"Q runs from {float(q.min()):.4f} to {float(q.max()):.4f}"
    )
