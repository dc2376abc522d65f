"""The files that a subcommand leaves."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import hkfast as hk
from hkfast.cli import options
from hkfast.io.files import check_result_path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Outputs:
    out: Annotated[Path | None, Option(metavar="FILE.nc", help="Save the result here.")] = None
    plot: options.Plot = None

    def check(self, *others: Path | None) -> None:
        """Finds out before the run what would go wrong after it."""
        named = [os.path.realpath(path) for path in (self.out, self.plot, *others) if path]
        if len(set(named)) < len(named):
            raise ValueError(
                f"{max(named, key=named.count)} is named twice, and would be overwritten"
            )
        if self.out:
            check_result_path(self.out)
        if self.plot:
            import matplotlib

            from hkfast.plot.canvas import check_picture_path

            matplotlib.use("agg")
            check_picture_path(self.plot)

    def write(self, result: "xr.Dataset") -> None:
        if self.out:
            from hkfast.io.results import save_or_rescue

            save_or_rescue(result, self.out)
            print(f"Saved {self.out}")
        if self.plot and self.plot.suffix.lower() == ".gif":
            hk.plot.animate(result, self.plot)
            print(f"Drew {self.plot}")
        elif self.plot:
            write_picture(hk.plot.overview(result), self.plot)


def write_picture(figure: "Figure", path: Path) -> None:
    from hkfast.plot.canvas import save_figure

    save_figure(figure, path)
    print(f"Drew {path}")
