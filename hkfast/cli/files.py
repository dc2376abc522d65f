"""The files that a subcommand leaves."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import hkfast as hk
from hkfast.io.files import check_result_path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def check_outputs(out: Path | None, plot: Path | None, *others: Path | None) -> None:
    """Finds out before the run what would go wrong after it."""
    named = [os.path.realpath(path) for path in (out, plot, *others) if path]
    if len(set(named)) < len(named):
        raise ValueError(f"{max(named, key=named.count)} is named twice, and would be overwritten")
    if out:
        check_result_path(out)
    if plot:
        import matplotlib

        from hkfast.plot._canvas import check_picture_path

        matplotlib.use("agg")
        check_picture_path(plot)


def write_outputs(result: "xr.Dataset", out: Path | None, plot: Path | None) -> None:
    if out:
        try:
            hk.save(result, out)
        except OSError as error:
            raise OSError(f"{error}; {_rescue(result, out.name)}") from error
        print(f"Saved {out}")
    if plot:
        write_picture(hk.plot.overview(result), plot)


def write_picture(figure: "Figure", path: Path) -> None:
    from hkfast.plot._canvas import save_figure

    save_figure(figure, path)
    print(f"Drew {path}")


def _rescue(result: "xr.Dataset", name: str) -> str:
    try:
        refuge = Path(tempfile.mkdtemp(prefix="hkfast-"), name)
        hk.save(result, refuge)
    except OSError:
        return "the temporary folder could not take it either"
    return f"the result is in {refuge} instead"
