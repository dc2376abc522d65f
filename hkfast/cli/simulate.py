"""`hkfast simulate`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import hkfast as hk
from hkfast.cli import options, variants
from hkfast.cli.network import NetworkFile
from hkfast.cli.opinions import OpinionFile
from hkfast.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    *,
    R: options.R,
    t: options.T,
    sigma: options.Sigma = 0.0,
    n: options.N = None,
    x0: options.X0 = None,
    rho0: Annotated[
        Path | None,
        Option(metavar="FILE.nc", help="Draw the n opinions from this result's last density."),
    ] = None,
    radii: options.Radii = None,
    source: OpinionFile,
    graph: NetworkFile,
    domain: options.ModelOptions,
    stepping: options.SteppingOptions,
    threads: options.Threads = None,
    every: options.Every = None,
    record: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="Of Q, density, positions, mean, variance, largest, clusters, components and "
            "active_links, joined by commas.  "
            "[default: Q,density; positions if n<=1000]",
        ),
    ] = None,
    bins: Annotated[int | None, options.count("--bins", "Cells across L in the density.")] = None,
    until: options.Until = None,
    schedule: options.Schedule = None,
    progress: options.Progress = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE.nc", help="Store the run here as it goes, and resume.")
    ] = None,
    store: options.Store = None,
    outputs: Outputs,
) -> None:
    """Run the agents, from random opinions or from a file."""
    model = domain.model(R, sigma)
    if source.path is None and n is None and graph.network is None:
        raise ValueError(
            "give --n, the number of agents, or --from, a file of opinions, or --network"
        )
    if source.path is not None and x0 is not None:
        raise ValueError("give --from or --x0, not both")
    outputs.check(source.path, checkpoint, store, rho0, graph.network)
    opinions = source.read(model, boundary_given=domain.boundary is not None)
    network = graph.read(n)
    opinions, n = graph.labelled(opinions, source, network), network.n if network else n

    names = options.names(record)
    if not names:
        few = (n or 0 if opinions is None else len(opinions)) <= options.MOST_AGENTS_WITH_PATHS
        names = ["Q", "density"] + ["positions"] * (few and stepping.method != "lattice")
        names += ["active_links"] * (network is not None)

    started = time.perf_counter()
    result = hk.simulate(
        model,
        t,
        n=n,
        x0=x0 if opinions is None else opinions,
        rho0=None if rho0 is None else _last_density(model, rho0),
        threads=threads,
        radii=graph.radii(radii, opinions),
        network=network,
        every=every,
        record=names,
        bins=bins,
        until=until,
        schedule=options.schedule(schedule, model.dim),
        progress=progress,
        checkpoint=checkpoint,
        store=store,
        **vars(stepping),
    )
    try:
        print(_summary(model, result, time.perf_counter() - started))
    finally:
        outputs.write(result)


def _last_density(model: "hk.Model", path: Path) -> "xr.DataArray":
    stored = hk.load(path)
    if "density" not in stored or stored.attrs.get("boundary") == "open":
        raise ValueError(f"--rho0 needs a density on a closed domain, and {path} holds none")
    for name in ("L", "dim", "boundary"):
        if (found := stored.attrs.get(name)) != getattr(model, name):
            raise ValueError(f"{path} has {name} = {found}, not {getattr(model, name)}")
    return stored["density"].isel(time=-1, missing_dims="ignore")


def _summary(model: "hk.Model", result: "xr.Dataset", seconds: float) -> str:
    from hkfast.analysis.uniform import uniform_reference

    run = result.attrs
    sigma = "as scheduled" if "schedule_time" in result else f"{model.sigma:g}"
    steps = ""
    if "scheme" in run:
        steps = f" in {round(run['t'] / run['dt']):,} {run['scheme']} steps of {run['dt']:g}"
    reached = (
        f"{run['n']:,} agents, R = {model.R:g}, sigma = {sigma}, "
        f"{model.boundary}, L = {model.L:g}, seed {run['seed']}{variants.summary(result)}\n"
        f"Reached t = {run['t']:g}{steps} ({seconds:.1f} s)"
    )
    if "resolution" in run:
        reached += f"\nUsed the mesh, with {run['resolution']} cells across R"
    if "until" in run:
        met = float(result["stop_time"]) >= 0
        reached += f"\n{run['until']} " + ("held, so it stopped there" if met else "never held")
    if "active_links" in result:
        reached += f"\nThe share of links within R is {float(result['active_links'][-1]):.4f}."
    if "Q" in result:
        q = float(result["Q"][-1])
    elif "final" not in result:
        return reached
    else:
        q = hk.order_parameter(
            model, result["final"], method=run["method"], resolution=run.get("resolution")
        )
    uniform = uniform_reference(result)
    scale = "For scale," if uniform is None else f"Uniform opinions give {uniform:.4f},"
    return (
        f"{reached}\nQ = {q:.4f}, the share of pairs within R. {scale} k equal clusters give "
        "1/k, and consensus 1."
    )
