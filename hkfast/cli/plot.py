"""`hkfast plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hkfast as hk
from hkfast.cli.outputs import Outputs, write_picture


def plot(
    result: Annotated[Path, Argument(metavar="RESULT", help="A saved result, or a store.")],
    picture: Annotated[
        Path | None,
        Option("--plot", "--out", metavar="FILE.png", help="Draw here.  [default: beside it]"),
    ] = None,
    against: Annotated[
        Path | None,
        Option(metavar="FILE.nc", help="Draw this solution's curve over the agents' histogram."),
    ] = None,
) -> None:
    """Draw a saved result."""
    loaded = hk.load(result)
    picture = picture or result.with_suffix(".png")
    Outputs(plot=picture).check(result, against)
    if against is None:
        Outputs(plot=picture).write(loaded)
        return

    if picture.suffix.lower() == ".gif":
        raise ValueError("--against draws a still picture, not a .gif")

    from hkfast.plot.common import new_figure
    from hkfast.plot.overview_figure import title_of

    figure = new_figure(8, 4)
    hk.plot.comparison(loaded, hk.load(against), ax=figure.add_subplot())
    figure.suptitle(title_of(loaded), fontsize="medium")
    write_picture(figure, picture)
