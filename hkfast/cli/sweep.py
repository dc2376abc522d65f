"""`hkfast sweep`."""

import time
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import hkfast as hk
from hkfast.cli import options, variants
from hkfast.cli.ensemble_options import EnsembleOptions, parse_axis
from hkfast.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    *,
    R: Annotated[str, Option("--R", metavar="AXIS", help="FIRST:LAST:COUNT, or a list like A,B.")],
    sigma: Annotated[str, Option(metavar="AXIS", help="In the same form as --R.")],
    n: Annotated[int, options.count("--n", "Number of agents, such as 500 or 1e6.")],
    t: options.T,
    start: Annotated[str, Option(metavar="NAME", help="uniform or consensus.")] = "uniform",
    domain: options.ModelOptions,
    stepping: options.SteppingOptions,
    runs: EnsembleOptions,
) -> None:
    """Map the order parameter over R and sigma."""
    radii, sigmas = parse_axis("R", R), parse_axis("sigma", sigma)
    Outputs(out := runs.out, runs.plot).check()
    started = time.perf_counter()
    with runs.keywords() as shared:
        result = hk.sweep(
            radii,
            sigmas,
            n=n,
            t=t,
            start=start,
            **shared,
            **domain.keywords(),
            **vars(stepping),
        )
    print(_summary(result, time.perf_counter() - started) + (f"\nSaved {out}" if out else ""))
    Outputs(plot=runs.plot).write(result)
    if not result.attrs["complete"]:
        raise Exit(1)


def _summary(result: "xr.Dataset", seconds: float) -> str:
    run, q = result.attrs, result["Q"]
    return (
        f"{' x '.join(map(str, q.shape))} runs of {run['n']:,} agents to t = {run['t']:g}, "
        f"{run['start']} start, seed {run['seed']} ({seconds:.1f} s){variants.summary(result)}\n"
        f"{int(q.count()):,} of {q.size:,} done; "
        f"Q runs from {float(q.min()):.4f} to {float(q.max()):.4f}"
    )
