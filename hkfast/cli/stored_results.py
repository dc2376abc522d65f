"""`hkfast extend`, `hkfast rerun` and `hkfast export`, which start from a stored result."""

import contextlib
import io
import itertools
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import hkfast as hk
from hkfast.cli import options
from hkfast.cli.outputs import Outputs
from hkfast.io.files import is_store, replacing, unused_name

if TYPE_CHECKING:
    import xarray as xr

_Stored = Annotated[Path, Argument(metavar="RESULT", help="A saved result, or a store.")]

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
            "records. It then gets a new name, such as run-t500.nc. A store always grows in place.",
        ),
    ] = None,
    plot: options.Plot = None,
    progress: options.Progress = None,
) -> None:
    """Continue a simulation or a solution to a later time."""
    with contextlib.ExitStack() as reservations:
        # A store is extended in place.
        replaces = out is None and not is_store(result)
        outputs = reservations.enter_context(Outputs(result if replaces else out, plot))
        outputs.check()
        stored = hk.load(result)
        longer = hk.extend(stored, t, progress=progress)
        # The user did not ask for that file to lose anything.
        if lost := replaces and _left_out(stored, longer):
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


def rerun(
    result: _Stored,
    *,
    progress: options.Progress = None,
    store: options.Store = None,
    outputs: Outputs,
) -> None:
    """Repeat a stored run."""
    outputs.check(result, store)
    stored = hk.load(result)
    if store and stored.attrs["kind"] != "simulation":
        raise ValueError("--store is only for repeating a simulation")
    again = hk.rerun(stored, progress=progress, **({"store": store} if store else {}))
    outputs.write(again)
    print("The values are", "the same" if _are_equal(again, stored) else "not all the same")
    if "Q" in stored and "Q" in again and not again["Q"].equals(stored["Q"]):
        print(f"Q differs by up to {float(abs(again['Q'] - stored['Q']).max(skipna=True)):.1g}")


def _are_equal(first: "xr.Dataset", second: "xr.Dataset") -> bool:
    if first.sizes != second.sizes or first.variables.keys() != second.variables.keys():
        return False
    from hkfast.io.rows import in_blocks

    pairs = (zip(in_blocks(first[name]), in_blocks(second[name]), strict=True) for name in first)
    return all(one.equals(other) for one, other in itertools.chain.from_iterable(pairs))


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

    if out is not None and (out.suffix == ".nc" or out.resolve() == result.resolve()):
        raise ValueError(f"--out is for a table, and {out} names a result")
    stored = hk.load(result)
    values = stored[check_choice("--variable", variable, list(map(str, stored.data_vars)))]
    # A kernel's polynomials would fill every row.
    values = values.drop_vars([name for name in values.coords if str(name).endswith("_data")])
    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would use cp1252, which has no σ
            sys.stdout.reconfigure(encoding="utf-8")
        _write_table(values, sys.stdout)
        return
    with replacing(out) as file:
        _write_table(values, file)
    print(f"Wrote {values.size:,} rows to {out}")


def _write_table(values: "xr.DataArray", file: Any) -> None:
    from hkfast.io.rows import in_blocks
    from hkfast.support.machine import require_memory

    for index, part in enumerate(in_blocks(values)):
        require_memory(32 * part.size * (part.ndim + 1), "the table", "select part of it in Python")
        part = part.assign_coords({k: _as_text(labels) for k, labels in part.coords.items()})
        part = part.copy(data=_as_text(part))
        table: Any = (part if part.ndim else part.expand_dims("row")).to_dataframe()
        how = {
            "index": part.ndim > 0,
            "header": index == 0,
            "na_rep": "NaN",
            "lineterminator": "\n",
        }
        table.rename(columns=_not_a_formula).to_csv(file, **how)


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
