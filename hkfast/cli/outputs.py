"""The result file and the picture that a command writes."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

from typer import Option

import hkfast as hk
from hkfast.cli import options
from hkfast.io.files import check_result_path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclasses.dataclass
class Outputs:
    """The result file and the picture. The file is reserved for the length of a `with` block."""

    out: Annotated[Path | None, Option(metavar="FILE.nc", help="Save the result here.")] = None
    plot: options.Plot = None

    def __enter__(self) -> Self:
        from hkfast.io.output import reserved

        self._reservation = contextlib.ExitStack()
        self._file = self._reservation.enter_context(reserved("--out", self.out))
        return self

    def __exit__(self, *_: object) -> None:
        self._reservation.close()

    def check(self, *others: Path | None) -> None:
        """Checks before the run that the outputs can be written, and would overwrite no input."""
        named = [os.path.realpath(path) for path in (self.out, self.plot, *others) if path]
        if len(set(named)) < len(named):
            raise ValueError(
                f"{max(named, key=named.count)} is named twice, and would be overwritten"
            )
        if self.out:
            check_result_path(self.out)
        if self.plot:
            import matplotlib

            from hkfast.plot.common import check_picture_path

            matplotlib.use("agg")
            check_picture_path(self.plot)

    def write(self, result: "xr.Dataset") -> None:
        if self.out and self._file:
            replaces = self._file.path.exists()
            self._file.save(result)
            print(f"Saved {self.out}" + ", replacing the file that was there" * replaces)
        if self.plot and self.plot.suffix.lower() == ".gif":
            hk.plot.animate(result, self.plot)
            print(f"Drew {self.plot}")
        elif self.plot:
            write_picture(hk.plot.overview(result), self.plot)


def write_picture(figure: "Figure", path: Path) -> None:
    from hkfast.plot.common import save_figure

    save_figure(figure, path)
    print(f"Drew {path}")
