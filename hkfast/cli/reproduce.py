"""`hkfast reproduce`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_NAMES = (
    "merging, dissolving, evolutions, noise-levels, phase-diagram, f-gamma, unstable-zones (or 1 "
    "to 7); spacing, bifurcation, threshold-2d, onset, lifetime.  [default: all]"
)


def reproduce(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help=_NAMES)] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the figures and data.")] = Path("figures"),
    full: Annotated[
        bool, Option("--full", help="Use the paper's sizes; takes much longer.")
    ] = False,
) -> None:
    """Compute and draw the paper's figures, and five more."""
    import matplotlib

    from hkfast import paper

    matplotlib.use("agg")
    chosen = paper.choose(names or [])
    out.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        started = time.perf_counter()
        picture = paper.reproduce(name, out, size="full" if full else "default")
        print(f"Drew {picture}, with a PDF and its data ({time.perf_counter() - started:.0f} s)")
