"""`hkfast classic`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import hkfast as hk
from hkfast.cli import options, variants
from hkfast.cli.network import NetworkFile
from hkfast.cli.opinions import OpinionFile
from hkfast.cli.outputs import Outputs

if TYPE_CHECKING:
    import xarray as xr

_CLUSTERS_LISTED = 12


def classic(
    *,
    R: options.R,
    n: options.N = None,
    even: Annotated[
        bool, Option("--even", help="Space the n agents evenly, not at random.")
    ] = False,
    seed: options.Seed = None,
    radii: options.Radii = None,
    source: OpinionFile,
    graph: NetworkFile,
    domain: options.ModelOptions,
    max_steps: Annotated[int, options.count("--max-steps", "Give up after this many.")] = 10_000,
    history: Annotated[
        bool | None,
        Option("--history/--no-history", help="Keep every step.  [default: up to 1000 agents]"),
    ] = None,
    threads: options.Threads = None,
    progress: options.Progress = None,
    outputs: Outputs,
) -> None:
    """Run the classic, discrete-time model until it freezes."""
    import numpy as np

    from hkfast.model import require_fields
    from hkfast.support.checks import check_count
    from hkfast.support.machine import require_memory

    model = domain.model(R)
    lacks_count = graph.network is None and (source.path is None) == (n is None)
    if lacks_count or (even and source.path):
        raise ValueError("give either --n, the number of agents, or --from, a file of opinions")
    outputs.check(source.path, graph.network)
    x0 = source.read(model, boundary_given=domain.boundary is not None)
    network = graph.read(n)
    x0, n = graph.labelled(x0, source, network), network.n if network else n
    count = check_count("n", n) if x0 is None else len(x0)
    if even:
        require_fields(model, "--even", dim=1)
        require_memory(8 * count, f"n = {count} agents", "use fewer")
        x0 = np.linspace(0, model.L, count, endpoint=model.boundary != "periodic")

    history = count <= options.MOST_AGENTS_WITH_PATHS if history is None else history
    result = hk.classic(
        model,
        x0,
        n=None if network else count,
        seed=seed,
        radii=graph.radii(radii, x0),
        network=network,
        max_steps=max_steps,
        history=history,
        threads=threads,
        progress=progress,
    )
    try:
        print(_summary(model, result))
    finally:
        outputs.write(result)


def _summary(model: "hk.Model", result: "xr.Dataset") -> str:
    import numpy as np

    run = result.attrs
    seed = f", seed {run['seed']}" if "seed" in run else ""
    lines = [f"{run['n']:,} agents, R = {model.R:g}, {model.boundary}, L = {model.L:g}{seed}"]
    lines[0] += variants.summary(result)
    if not run["frozen"]:
        return "\n".join([*lines, f"Not frozen after {run['steps']:,} steps; raise --max-steps"])
    count = result.sizes["cluster"]
    lines.append(f"Frozen after {run['steps']:,} steps, in {count:,} cluster{'s' * (count > 1)}:")
    listed = result.isel(cluster=slice(_CLUSTERS_LISTED))
    for center, members in zip(listed["center"].values, listed["members"].values, strict=True):
        lines.append(f"  {members:>9,} at {', '.join(f'{x:.6g}' for x in np.ravel(center))}")
    return "\n".join(lines + ["  ..."] * (count > _CLUSTERS_LISTED))
