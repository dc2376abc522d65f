"""Flags that several subcommands share, alone or in groups."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

import hkfast as hk
from hkfast.cli import variants

# Up to this many agents, paths are cheap to keep and worth drawing.
MOST_AGENTS_WITH_PATHS = 1000


def _number(flag: str, text: str) -> object:
    return Option(flag, help=text, metavar="NUMBER")


def _parse_count(text: str | int) -> int:
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise BadParameter(f"must be a whole number, such as 500 or 1e6; got {text!r}")


def count(flag: str, text: str) -> Any:
    """An option for a whole number, which may be written as 1e6."""
    return Option(flag, help=text, metavar="COUNT", parser=_parse_count)


R = Annotated[float, _number("--R", "Confidence radius.")]
Sigma = Annotated[float, _number("--sigma", "Noise strength.")]
T = Annotated[float, _number("--t", "Time to run for.")]
Every = Annotated[float | None, _number("--every", "Time between records.  [default: t/100]")]
N = Annotated[int | None, count("--n", "Number of agents, such as 500 or 1e6.")]
Seed = Annotated[int | None, _number("--seed", "Fixes all random numbers.  [default: random]")]
Threads = Annotated[int | None, count("--threads", "Most threads to use.  [default: cores]")]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="Show a bar.  [default: long runs in a terminal]"),
]

X0 = Annotated[float | None, _number("--x0", "Start all n agents at this opinion.")]
Until = Annotated[
    str | None,
    Option(metavar="CONDITION", help='Stop early, as on "Q >= 0.9", "clusters <= 1" or converged.'),
]
Schedule = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=T:V,T:V",
        help="Take sigma or radicals through these times and values. "
        "Several coordinates are written T:V:V. May be repeated.",
    ),
]

Radii = Annotated[
    str | None,
    Option(
        metavar="LO:HI",
        help="Heterogeneous radii: drawn from LO to HI, or read from a file of one column.",
    ),
]

Store = Annotated[
    Path | None,
    Option(metavar="FOLDER.zarr", help="Write the records here as they are made, and resume."),
]
Plot = Annotated[
    Path | None, Option(metavar="FILE.png", help="Draw it here (.png, .pdf, .svg, .gif).")
]


def names(flags: list[str] | None) -> list[str]:
    return [name.strip() for listed in flags or [] for name in listed.split(",")]


def schedule(texts: list[str] | None, dim: int) -> dict[str, Any] | None:
    import numpy as np

    found = {}
    for text in texts or []:
        name, _, points = (part.strip() for part in text.partition("="))
        try:
            rows = np.array([list(map(float, point.split(":"))) for point in points.split(",")])
            shape = (len(rows), -1, dim) if name == "radicals" else (len(rows),)
            found[name] = rows[:, 0], rows[:, 1:].reshape(shape)
        except ValueError:
            raise ValueError(
                f"--schedule must be like sigma=0:0.03,100:0.05 or radicals=0:0.2,100:0.8; "
                f"got {text!r}"
            ) from None
    return found or None


@dataclasses.dataclass(frozen=True)
class ModelOptions:
    """The fields of the model after R and sigma."""

    L: Annotated[float, _number("--L", "Side of the domain [0, L].")] = 1.0
    dim: Annotated[int, count("--dim", "Dimensions of opinion.")] = 1
    boundary: Annotated[
        str | None,
        Option(metavar="NAME", help="periodic, reflecting or open.  [default: periodic]"),
    ] = None
    kernel: Annotated[
        str | None,
        Option(
            metavar="NAME:VALUES",
            help="power:P, gaussian:WIDTH or steps:EDGES:HEIGHTS, as in steps:0.5,1:1,0.1.",
        ),
    ] = None
    normalization: Annotated[
        str | None, Option(metavar="NAME", help="global or local.  [default: global]")
    ] = None
    radicals: Annotated[
        list[str] | None,
        Option(
            metavar="AT:MASS",
            help="Fixed opinions, as in 0.8:0.1; above 1-D, X,Y:MASS. May be repeated.",
        ),
    ] = None
    rule: Annotated[
        str | None,
        Option(metavar="NAME", help="sde, synchronous, asynchronous or deffuant.  [default: sde]"),
    ] = None
    mu: Annotated[float | None, _number("--mu", "Deffuant's share of the gap.  [default: 0.5]")] = (
        None
    )
    jump_probability: Annotated[
        float | None,
        _number("--jump-probability", "Chance that an update is a jump.  [default: 0]"),
    ] = None
    jump_size: Annotated[
        float | None, _number("--jump-size", "Longest jump along an axis.  [default: anywhere]")
    ] = None

    def keywords(self) -> dict[str, Any]:
        parsed = {
            "kernel": variants.kernel(self.kernel),
            "radicals": variants.radicals(self.radicals, self.dim),
        }
        return {name: value for name, value in (vars(self) | parsed).items() if value is not None}

    def model(self, R: float, sigma: float = 0.0) -> "hk.Model":
        return hk.Model(R, sigma, **self.keywords())


@dataclasses.dataclass(frozen=True)
class SteppingOptions:
    """How the agents are advanced in time."""

    dt: Annotated[float | None, _number("--dt", "Time step, in (0, 1].  [default: 0.05]")] = None
    seed: Seed = None
    scheme: Annotated[
        str | None,
        Option(metavar="NAME", help="euler, heun or leimkuhler-matthews.  [default: euler]"),
    ] = None
    method: Annotated[str, Option(metavar="NAME", help="exact, auto, mesh or lattice.")] = "exact"
    resolution: Annotated[int | None, count("--resolution", "Cells of the mesh across R.")] = None
