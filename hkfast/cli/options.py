"""Flags that several subcommands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

# Up to this many agents, paths are cheap to keep and worth drawing.
MOST_AGENTS_WITH_PATHS = 1000


def _number(flag: str, text: str, metavar: str = "NUMBER") -> object:
    return Option(flag, help=text, metavar=metavar)


R = Annotated[float, _number("--R", "Confidence radius.")]
Sigma = Annotated[float, _number("--sigma", "Noise strength.")]
Dim = Annotated[int, _number("--dim", "Dimensions of opinion.", "COUNT")]
L = Annotated[float, _number("--L", "Side of the domain [0, L].")]
Boundary = Annotated[str, Option(metavar="NAME", help="periodic, reflecting or open.")]
BoundaryIfGiven = Annotated[
    str | None, Option(metavar="NAME", help="periodic, reflecting or open.  [default: periodic]")
]

T = Annotated[float, _number("--t", "Time to run for.")]
Every = Annotated[float | None, _number("--every", "Time between records.  [default: t/100]")]
N = Annotated[float | None, _number("--n", "Number of agents, such as 500 or 1e6.", "COUNT")]
Seed = Annotated[int | None, _number("--seed", "Fixes the start and the noise.  [default: drawn]")]
Threads = Annotated[int | None, _number("--threads", "Most threads.  [default: cores]", "COUNT")]
Dt = Annotated[float, _number("--dt", "Time step, in (0, 1].")]
Scheme = Annotated[str, Option(metavar="NAME", help="euler or leimkuhler-matthews.")]
Method = Annotated[str, Option(metavar="NAME", help="exact or mesh.")]
Resolution = Annotated[int | None, _number("--resolution", "Cells of the mesh across R.", "COUNT")]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="Show a bar.  [default: long runs in a terminal]"),
]

Out = Annotated[Path | None, Option(metavar="FILE.nc", help="Save the result here.")]
Plot = Annotated[Path | None, Option(metavar="FILE.png", help="Draw it here (.png, .pdf, .svg).")]
