"""The fast path for text: splits a block of lines with pandas, if the block is regular."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkfast.io.opinions.column_parser import ParserHint
from hkfast.io.opinions.summary_rows import may_have_summary_label

# Before 3.1, pandas rounds correctly only if asked; from then on, asking is deprecated.
_ROUNDS_CORRECTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_ROUNDING: dict[str, Any] = {} if _ROUNDS_CORRECTLY else {"float_precision": "round_trip"}


def split_regular_block(
    data: bytes, delimiter: str, width: int, hints: Mapping[int, ParserHint], where: slice
) -> pd.DataFrame | None:
    """None unless the csv module would give the same cells, a row a line, and find no fault.

    The columns in `hints` come as numbers or as categories of text. The others are left out,
    unless they may hold the label of a summary row.
    """
    decimal = next((hint.decimal for hint in hints.values() if hint.decimal), ".")
    numeric = {index for index, hint in hints.items() if hint.decimal == decimal}
    # Some programs end every line with a delimiter.
    open_ends = f"{delimiter}\n".encode(), f"{delimiter}\r\n".encode()
    ends_open = data.endswith(open_ends, 0, where.stop)
    types: dict[Any, Any] = dict.fromkeys(range(width + ends_open), "S1")
    types |= {index: np.float64 if index in numeric else "category" for index in hints}
    markers: dict[Any, list[str]] = {index: hints[index].missing_markers for index in numeric}

    # pandas takes the width from a first row, and leaves categories as text if one is a word.
    dummy_row = delimiter.join("0" if index in numeric else "x" for index in types)
    block = b"\n".join([dummy_row.encode(), memoryview(data)[where]])
    lines = np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    is_sparse = lines * len(types) > 2 * len(block)  # pandas would pad every row
    if is_sparse or (b"`" in block and b"```" in block) or _has_text_after_quote(block, delimiter):
        return None
    kept = range(width) if may_have_summary_label(block) else hints
    types |= {index: "S16" for index in kept if index not in hints}
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(block),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=types,
            decimal=decimal,
            na_values=markers,
            na_filter=any(markers.values()),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_ROUNDING,
        )
    except ValueError:
        return None
    is_irregular = (
        len(frame) != lines
        or (ends_open and _first_bytes(frame[width])[1:].any())
        or any(np.isinf(frame[index].to_numpy()).any() for index in numeric)
        or (delimiter == " " and _may_be_blank(frame[width - 1]).any())
        or _may_have_blank_row(frame)
    )
    return None if is_irregular else frame[list(kept)].iloc[1:]


def _has_text_after_quote(block: bytes, delimiter: str) -> bool:
    """pandas would read "0.5"1 as 0.51."""
    if b'"' not in block:
        return False
    text = np.frombuffer(block, np.uint8)
    closing = np.flatnonzero(text == ord('"'))[1::2]
    return not np.isin(text[closing + 1], list(f'{delimiter}"\r\n'.encode()), kind="sort").all()


def _first_bytes(cells: "pd.Series[Any]") -> NDArray[np.int8]:
    """Zero for an empty cell, and negative beyond ASCII."""
    return np.asarray(cells.to_numpy(), "S1").view(np.int8)


def _may_be_blank(cells: "pd.Series[Any]") -> NDArray[np.bool_]:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        blank = np.array([not cell.strip() for cell in cells.cat.categories.tolist()] + [True])
        return blank.take(cells.cat.codes.to_numpy())
    if cells.dtype.kind == "f":
        return cells.isna().to_numpy()
    return _first_bytes(cells) <= ord(" ")


def _may_have_blank_row(frame: pd.DataFrame) -> bool:
    blank = np.ones(len(frame), bool)
    for _, cells in frame.items():
        blank &= _may_be_blank(cells)
        if not blank.any():
            return False
    return True
