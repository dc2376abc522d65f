"""The files that a subcommand leaves."""

import os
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
        from hkfast.io.results import save_or_rescue

        save_or_rescue(result, out)
        print(f"Saved {out}")
    if plot:
        write_picture(hk.plot.overview(result), plot)


def write_picture(figure: "Figure", path: Path) -> None:
    from hkfast.plot._canvas import save_figure

    save_figure(figure, path)
    print(f"Drew {path}")
