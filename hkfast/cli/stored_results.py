"""`hkfast extend`, `hkfast rerun` and `hkfast export`, which start from a stored result."""

import contextlib
import io
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import hkfast as hk
from hkfast.cli import options
from hkfast.cli.outputs import Outputs
from hkfast.io.files import replacing, unused_name

if TYPE_CHECKING:
    import xarray as xr

_Stored = Annotated[Path, Argument(metavar="FILE.nc", help="A saved result.")]

_FORMULA = re.compile(r"\s*[-+=@]")
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+|/\d+)?")


def extend(
    result: _Stored,
    *,
    t: Annotated[float, Option("--t", metavar="NUMBER", help="The new end.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE.nc",
            help="Save it here. By default it replaces the first file, unless that would lose "
            "records. It then gets a new name, such as run-t500.nc.",
        ),
    ] = None,
    plot: options.Plot = None,
    progress: options.Progress = None,
) -> None:
    """Continue a simulation or a solution to a later time."""
    with contextlib.ExitStack() as reservations:
        outputs = reservations.enter_context(Outputs(out or result, plot))
        outputs.check()
        stored = hk.load(result)
        longer = hk.extend(stored, t, progress=progress)
        # The user did not ask for that file to lose anything.
        if lost := out is None and _left_out(stored, longer):
            outputs = reservations.enter_context(Outputs(unused_name(result, f"t{t:g}"), plot))
        outputs.write(longer)
    if lost:
        print(f"{result} is left as it was, since the longer run has no {lost}")
    print(f"Reached t = {longer.attrs['t']:g}")


def _left_out(stored: "xr.Dataset", longer: "xr.Dataset") -> str:
    import numpy as np

    if names := stored.variables.keys() - longer.variables.keys():
        return str(names.pop())
    dropped = np.setdiff1d(stored["time"][:-1], longer["time"])
    return f"record at t = {dropped[0]:g}" if len(dropped) else ""


def rerun(result: _Stored, *, progress: options.Progress = None, outputs: Outputs) -> None:
    """Repeat a stored run."""
    outputs.check(result)
    stored = hk.load(result)
    again = hk.rerun(stored, progress=progress)
    outputs.write(again)
    print("The values are", "the same" if again.equals(stored) else "not all the same")
    if "Q" in stored and "Q" in again and not again["Q"].equals(stored["Q"]):
        print(f"Q differs by up to {float(abs(again['Q'] - stored['Q']).max(skipna=True)):.1g}")


def export(
    result: _Stored,
    *,
    variable: Annotated[str, Option(metavar="NAME", help="The one to write.")] = "Q",
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write here.  [default: standard output]")
    ] = None,
) -> None:
    """Write one variable as tidy CSV: a row for each value, and a column for each dimension."""
    from hkfast.support.checks import check_choice
    from hkfast.support.machine import require_memory

    if out is not None and (out.suffix == ".nc" or out.resolve() == result.resolve()):
        raise ValueError(f"--out is for a table, and {out} names a result")
    stored = hk.load(result)
    values = stored[check_choice("--variable", variable, list(map(str, stored.data_vars)))]
    require_memory(32 * values.size * (values.ndim + 1), "the table", "select part of it in Python")
    # A kernel's polynomials would fill every row.
    values = values.drop_vars([name for name in values.coords if str(name).endswith("_data")])
    values = values.assign_coords({k: _as_text(labels) for k, labels in values.coords.items()})
    values = values.copy(data=_as_text(values))
    table: Any = (values if values.ndim else values.expand_dims("row")).to_dataframe()
    table = table.rename(columns=_not_a_formula)
    how = {"index": values.ndim > 0, "na_rep": "NaN", "lineterminator": "\n"}
    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would use cp1252, which has no σ
            sys.stdout.reconfigure(encoding="utf-8")
        table.to_csv(sys.stdout, **how)
        return
    with replacing(out) as file:
        table.to_csv(file, **how)
    print(f"Wrote {len(table):,} rows to {out}")


def _not_a_formula(text: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(text, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def _as_text(array: "xr.DataArray") -> "xr.Variable":
    import numpy as np

    if array.dtype.kind not in "OUT":
        return array.variable
    escaped = np.frompyfunc(_not_a_formula, 1, 1)(array.to_numpy())
    return array.variable.to_base_variable().copy(data=np.asarray(escaped, object))
