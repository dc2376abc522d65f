"""Opinions from a user's file."""

import math
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.io.files import open_input
from hkfast.io.table import Column, read_column
from hkfast.io.text import DELIMITERS
from hkfast.machine import require_memory
from hkfast.model import (
    LARGEST,
    FloatArray,
    PathLike,
    check_choice,
    check_count,
    check_path,
    check_positive,
    check_real,
)

_NPY_SIGNATURE = b"\x93NUMPY"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# Text is held as bytes, as characters and as a list of cells.
_MEMORY_PER_BYTE_OF_TEXT = 16


def read_opinions(
    path: PathLike,
    column: str | int | Sequence[str | int] | None = None,
    *,
    scale: tuple[float, float] | None = None,
    L: float | None = 1.0,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> FloatArray:
    """Reads one opinion a row from a .npy file or a text table.

    The encoding, delimiter, decimal mark, title and header are detected. A file that could be
    read in two ways, or a cell that is not a valid opinion, raises a ValueError naming the row.

    Parameters
    ----------
    column
        Its name, in any case, or its number counting from 1. Needed if several hold numbers.
        A list, of one an axis, gives an array of shape (n, dim).
    scale
        The ends of the file's own scale, such as (1, 7), which are mapped onto 0 and L.
    L
        Opinions must lie in [0, L]. None accepts any, for an open domain.
    delimiter, decimal
        To settle an ambiguous file: ",", ";", "tab" or "space"; and "." or ",".
    """
    path = check_path("path", path)
    listed = column if isinstance(column, Sequence) and not isinstance(column, str) else [column]
    columns = [
        c if isinstance(c, str | None) else check_count("column", c) for c in listed or [None]
    ]
    if delimiter is not None:
        delimiter = DELIMITERS[check_choice("delimiter", delimiter, DELIMITERS)]
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    L = None if L is None else check_positive("L", L)
    low, high = _valid_range(scale, L)

    try:
        largest = 0 if L is None else max(-low, high)
        found = [_read(path, one, delimiter, decimal, largest) for one in columns]
        for one in found:
            _check_range(one, low, high, scaled=scale is not None)
        if len({one.rows[0] for one in found}) > 1:
            raise ValueError("the columns start on different rows; give them all by name")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    values = found[0].values if len(found) == 1 else np.column_stack([one.values for one in found])
    return values if scale is None or L is None else (values - low) / (high - low) * L


def _valid_range(scale: tuple[float, float] | None, L: float | None) -> tuple[float, float]:
    if scale is None:
        return (-LARGEST, LARGEST) if L is None else (0.0, L)
    if np.shape(scale) != (2,):
        raise ValueError(f"scale must be a pair (low, high), got {reprlib.repr(scale)}")
    low, high = (check_real("scale", end) for end in scale)
    if low >= high:
        raise ValueError(f"scale must go from low to high, got ({low:g}, {high:g})")
    if L is None:
        raise ValueError("scale maps onto [0, L], so L must not be None")
    return low, high


def _read(
    path: Path, column: str | int | None, delimiter: str | None, decimal: str | None, largest: float
) -> Column:
    with open_input(path) as file:
        signature = file.read(len(_NPY_SIGNATURE))
        if signature == _NPY_SIGNATURE:
            return _read_npy(path, column)
        if signature.startswith(_WORKBOOK_SIGNATURES):
            raise ValueError("it is a workbook or an archive; save the opinions as CSV or .npy")
        size = _MEMORY_PER_BYTE_OF_TEXT * path.stat().st_size
        require_memory(size, "reading it as text", "save the opinions as .npy")
        return read_column(signature + file.read(), column, delimiter, decimal, largest)


def open_npy(path: Path) -> NDArray[Any]:
    """The file as a table, one agent a row."""
    open_input(path).close()
    try:
        # Mapping checks the header's claims against the file before anything is allocated.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise ValueError(f"it is not a whole .npy file of numbers ({error})") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"it holds {array.dtype} values of shape {array.shape}; save real numbers, a row each"
        )
    return np.asarray(array).reshape(len(array), -1)


def _read_npy(path: Path, column: str | int | None) -> Column:
    table = open_npy(path)
    width = table.shape[1]
    number = "1" if column is None and width == 1 else str(column)
    if not (number.isdecimal() and 1 <= int(number) <= width):
        raise ValueError(f"it has shape {table.shape}; give --column a number from 1 to {width}")
    require_memory(10 * len(table), f"its {len(table)} opinions", "use fewer")
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(table[:, int(number) - 1], np.float64)
    return Column(values, range(1, len(values) + 1))


def _check_range(found: Column, low: float, high: float, *, scaled: bool) -> None:
    values = found.values
    if low <= values.min() <= values.max() <= high:
        return
    first = int(np.argmin((values >= low) & (values <= high)))
    value, row = float(values[first]), found.rows[first]
    if not math.isfinite(value):
        raise ValueError(f"row {row}: {value} is not a finite number; mend or delete the row")
    way_out = (
        "mend the row or widen --scale"
        if scaled
        else "map the file's own scale onto [0, L] with --scale LO HI"
    )
    raise ValueError(
        f"row {row}: {value} is outside [{low:g}, {high:g}] (the column runs from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}); {way_out}"
    )
