"""`hkfast plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hkfast as hk
from hkfast.cli.files import check_outputs, write_outputs


def plot(
    result: Annotated[Path, Argument(metavar="FILE.nc", help="A saved result.")],
    picture: Annotated[
        Path | None,
        Option("--plot", "--out", metavar="FILE.png", help="Draw here.  [default: beside it]"),
    ] = None,
) -> None:
    """Draw a saved result."""
    loaded = hk.load(result)
    picture = picture or result.with_suffix(".png")
    check_outputs(None, picture, result)
    write_outputs(loaded, None, picture)
