"""The files that a subcommand reads and leaves."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import hkfast as hk
from hkfast.io.files import check_writable

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from hkfast.model import FloatArray


def read_start(
    model: "hk.Model",
    source: Path | None,
    column: list[str] | None,
    scale: tuple[float, float] | None,
    delimiter: str | None,
    decimal: str | None,
) -> "FloatArray | None":
    if source is None:
        if any(flag is not None for flag in (column, scale, delimiter, decimal)):
            raise ValueError("--column, --scale, --delimiter and --decimal need --from FILE")
        return None
    if not column and model.dim > 1 and source.suffix == ".npy":
        column = _columns_of_array(source)
    if len(column or [None]) != model.dim:
        raise ValueError(f"give one --column for each axis, and --dim to match; dim = {model.dim}")
    L = None if model.boundary == "open" and scale is None else model.L
    return hk.read_opinions(source, column, scale=scale, L=L, delimiter=delimiter, decimal=decimal)


def _columns_of_array(source: Path) -> list[str]:
    from hkfast.io.opinions import open_npy

    return [str(number + 1) for number in range(open_npy(source).shape[1])]


def check_outputs(out: Path | None, plot: Path | None, *others: Path | None) -> None:
    """Finds out before the run what would go wrong after it."""
    named = [os.path.realpath(path) for path in (out, plot, *others) if path]
    if len(set(named)) < len(named):
        raise ValueError(f"{max(named, key=named.count)} is named twice, and would be overwritten")
    if out:
        check_writable(out)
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
