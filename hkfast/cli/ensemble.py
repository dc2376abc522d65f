"""`hkfast ensemble`."""

import dataclasses
import inspect
import time
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import hkfast as hk
from hkfast.cli import options, variants
from hkfast.cli.ensemble_options import EnsembleOptions, parse_axis
from hkfast.cli.network import NetworkFile
from hkfast.cli.opinions import OpinionFile
from hkfast.cli.outputs import Outputs
from hkfast.cli.solve import bump

if TYPE_CHECKING:
    import xarray as xr

_COUNTS = ("n", "dim", "resolution", "bins", "grid", "max_steps")


def _flag(name: str, text: str, metavar: str = "NUMBER") -> Any:
    return Option(f"--{name}", help=text, metavar=metavar)


@dataclasses.dataclass(frozen=True)
class RunKeywords:
    """The keywords for each run. One that is not given takes the function's own default."""

    t: Annotated[float | None, _flag("t", "Time to run for.")] = None
    n: options.N = None
    x0: options.X0 = None
    radii: options.Radii = None
    dt: Annotated[float | None, _flag("dt", "Time step.")] = None
    scheme: Annotated[str | None, _flag("scheme", "As for the run's command.", "NAME")] = None
    method: Annotated[str | None, _flag("method", "exact, auto, mesh or lattice.", "NAME")] = None
    resolution: Annotated[int | None, options.count("--resolution", "Mesh cells across R.")] = None
    every: options.Every = None
    record: Annotated[
        list[str] | None,
        _flag("record", "Of Q,mean,variance,largest,clusters,components,active_links.", "NAMES"),
    ] = None
    bins: Annotated[int | None, options.count("--bins", "Cells across L in a density.")] = None
    until: options.Until = None
    schedule: options.Schedule = None
    max_steps: Annotated[int | None, options.count("--max-steps", "For classic: the limit.")] = None
    grid: Annotated[int | None, options.count("--grid", "For solve: points a side.")] = None
    rtol: Annotated[float | None, _flag("rtol", "For solve: the relative tolerance.")] = None

    def given(self, dim: int) -> dict[str, Any]:
        parsed = {
            "record": options.names(self.record) or None,
            "radii": variants.radii(self.radii),
            "schedule": options.schedule(self.schedule, dim),
        }
        return {name: value for name, value in (vars(self) | parsed).items() if value is not None}


def ensemble(
    run: Annotated[str, Argument(metavar="RUN", help="simulate, classic or solve.")],
    *,
    R: Annotated[float | None, _flag("R", "Confidence radius.")] = None,
    sigma: options.Sigma = 0.0,
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=AXIS", help="Vary this: FIRST:LAST:COUNT or A,B. May be repeated."),
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="NAMES", help="[default: scalars and series over time]")
    ] = None,
    seed: options.Seed = None,
    domain: options.ModelOptions,
    keywords: RunKeywords,
    source: OpinionFile,
    graph: NetworkFile,
    runs: EnsembleOptions,
) -> None:
    """Repeat a run over replicas and any parameters. `solve` starts from the paper's bump."""
    from hkfast.model import MODEL_FIELDS
    from hkfast.support.checks import check_choice

    function = getattr(hk, check_choice("RUN", run, ("simulate", "classic", "solve")))
    axes, given = dict(_over(text, domain.dim) for text in over or []), keywords.given(domain.dim)
    if len(axes) < len(over or []):
        raise ValueError("--over names one parameter twice")
    if R is None and "R" not in axes:
        raise ValueError("give --R, or --over R=...")
    fields: dict[str, Any] = domain.keywords() | {"R": R, "sigma": sigma}
    swept = {name: axes[name][0] for name in axes.keys() & MODEL_FIELDS}
    model = hk.Model(**fields | swept)
    Outputs(runs.out, runs.plot).check(source.path, graph.network)
    if source.path is not None:
        if "x0" in given or "L" in axes:
            raise ValueError("--from cannot go with --x0, or with --over L")
        given["x0"] = source.read(model, boundary_given="boundary" in fields | axes)
    if "network" in axes:
        if graph.network or source.path:
            raise ValueError("--over network cannot go with --network or --from")
        files = [dataclasses.replace(graph, network=path) for path in axes["network"]]
        axes["network"] = [each.read(keywords.n) for each in files]
    elif network := graph.read(keywords.n):
        given["network"] = network
    if (x0 := graph.labelled(given.get("x0"), source, given.get("network"))) is not None:
        given["x0"] = x0
    if graph.node_column is not None and keywords.radii is not None:
        given["radii"] = graph.radii(keywords.radii, x0)
    if run == "solve":
        if "L" in axes:
            raise ValueError("--over L is not available for solve; vary R and sigma instead")
        given["rho0"] = bump(model, 20)
    accepted = {*inspect.signature(function).parameters, *MODEL_FIELDS}
    if unknown := (given | axes).keys() - accepted:
        raise ValueError(f"{run} takes no {unknown.pop()}")
    if run != "classic" and "t" not in given | axes:
        raise ValueError("give --t, the time to run for")

    started = time.perf_counter()
    with runs.keywords() as shared:
        how: dict[str, Any] = {"over": axes, "keep": options.names(keep) or None, "seed": seed}
        result = hk.ensemble(function, model, **how, **shared, **given)
    print(
        _summary(result, time.perf_counter() - started)
        + (f"\nSaved {runs.out}" if runs.out else "")
    )
    Outputs(plot=runs.plot).write(result)
    if not result.attrs["complete"]:
        raise Exit(1)


def _over(text: str, dim: int) -> tuple[str, list[Any]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise ValueError(f"--over must be NAME=AXIS, as in sigma=0.03:0.05:9; got {text!r}")
    name = name.strip().replace("-", "_")
    if name in ("boundary", "scheme", "method", "until", "normalization", "network", "rule"):
        return name, values.split(",")
    if name in ("kernel", "radicals", "radii"):
        return name, variants.parse_list(name, values, dim)
    numbers = list(map(float, parse_axis(f"over {name}", values)))
    return name, [int(v) if name in _COUNTS and v.is_integer() else v for v in numbers]


def _summary(result: "xr.Dataset", seconds: float) -> str:
    from hkfast.io.results import BOOKKEEPING

    done = result["done"]
    sizes = " x ".join(f"{size} {dim}" for dim, size in done.sizes.items())
    kept = ", ".join(map(str, result.drop_vars(BOOKKEEPING, errors="ignore").data_vars))
    return (
        f"{int(done.sum()):,} of {done.size:,} runs done ({sizes}), seed {result.attrs['seed']} "
        f"({seconds:.1f} s)\nKept {kept}"
    )
