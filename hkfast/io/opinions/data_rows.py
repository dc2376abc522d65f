"""Reads the rows below a text table's header, a block at a time.

pandas splits a block many times faster than the csv module, but accepts malformed rows and cannot
give line numbers. So its result is used only for blocks that have one complete row on each line.
"""

import array
import collections
import io
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkfast.io.opinions.codebook import Codebook
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.layout import DataRange
from hkfast.io.opinions.rows import Row, RowReader
from hkfast.support.machine import usable_cores
from hkfast.support.warnings import InputWarning, warn

_SUMMARY_WORDS = ("total", "sum", "mean", "average", "median")
_SUMMARY_PHRASES = (*_SUMMARY_WORDS, "totals", "grand total", "grand totals")
_SUMMARY_LABELS = {phrase + ending for phrase in _SUMMARY_PHRASES for ending in ("", ":")}
# Before 3.1, pandas rounds correctly only if asked; from then on, asking is deprecated.
_ROUNDS_CORRECTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_ROUNDING: dict[str, Any] = {} if _ROUNDS_CORRECTLY else {"float_precision": "round_trip"}
# The csv module reads the first block, which usually settles the decimal mark.
_FIRST_BLOCK_BYTES = 2**12
_BLOCK_ROWS, _BLOCK_BYTES = 2**18, 2**24  # whichever is less
_BATCH = 16  # blocks that are split in parallel


def read_data_rows(reader: RowReader, body: DataRange, parsers: Sequence[ColumnParser]) -> None:
    columns, spaced = list(zip(body.indices, parsers, strict=True)), reader.delimiter == " "
    summaries = SummaryRowCheck(body.indices, parsers[0].codebook)

    def read_with_csv(end: int) -> None:
        numbers = array.array("q")
        texts: dict[int, list[str]] = {index: [] for index in body.indices}
        for row in reader.rows(end):
            # A cell too many, or between spaces one too few, shifts the columns after it.
            if len(row.cells) > body.width or (spaced and len(row.cells) < body.width):
                raise ValueError(
                    f"row {row.number} has {len(row.cells)} cells where the table has "
                    f"{body.width}; correct the row, or set --delimiter and --decimal"
                )
            summaries.add(row)
            numbers.append(row.number)
            for index, cells in texts.items():
                cells.append(row.cell(index))
        for index, parser in columns:
            parser.add(pd.Series(texts[index], dtype=object), numbers)

    read_with_csv(reader.offset + _FIRST_BLOCK_BYTES)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while blocks := list(itertools.islice(_blocks(reader.data, reader.offset), _BATCH)):
            hints = {i: (p.known_decimal_mark(), list(p.missing_markers)) for i, p in columns}
            split = partial(_split_regular_block, reader.data, reader.delimiter, body.width, hints)
            try:
                frames = pool.map(split, blocks)
            except RuntimeError:  # no thread can start, as when the interpreter is shutting down
                frames = map(split, blocks)
            for block, frame in zip(blocks, frames, strict=True):
                # A quoted cell may have run on from the block before.
                if frame is None or block.start != reader.offset or summaries.needs_rows(frame):
                    read_with_csv(block.stop)
                    continue
                rows = range(reader.number, reader.number + len(frame))
                for index, parser in columns:
                    parser.add(frame[index], rows)
                reader.offset, reader.number = block.stop, rows.stop
    summaries.report()


def _blocks(data: bytes, start: int) -> Iterator[slice]:
    while start < len(data):
        line = data.index(b"\n", start) + 1 - start
        stop = data.find(b"\n", start + min(_BLOCK_ROWS * line, _BLOCK_BYTES)) + 1 or len(data)
        yield slice(start, stop)
        start = stop


def _split_regular_block(
    data: bytes, delimiter: str, width: int, hints: dict[int, Any], where: slice
) -> pd.DataFrame | None:
    """None unless the csv module would give the same cells, one row per line, and find no fault.

    `hints` has the decimal mark and missing markers of each column to read, as numbers or as
    categories of text. The other columns are returned only if they may label a summary row.
    """
    decimal = next((mark for mark, _ in hints.values() if mark), ".")
    numeric: Any = {index: markers for index, (mark, markers) in hints.items() if mark == decimal}
    # Some programs end every line with a delimiter.
    open_ends = f"{delimiter}\n".encode(), f"{delimiter}\r\n".encode()
    ends_open = data.endswith(open_ends, 0, where.stop)
    types: dict[Any, Any] = dict.fromkeys(range(width + ends_open), "S1")
    types |= {index: np.float64 if index in numeric else "category" for index in hints}

    # pandas takes the width from a first row, and leaves categories as text if one is a word.
    dummy_row = delimiter.join("0" if index in numeric else "x" for index in types)
    block = b"\n".join([dummy_row.encode(), memoryview(data)[where]])
    lines = np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    is_sparse = lines * len(types) > 2 * len(block)  # pandas would pad every row
    if is_sparse or (b"`" in block and b"```" in block) or _has_text_after_quote(block, delimiter):
        return None
    text = block.lower() if any(letter in block for letter in b"mMtTvV") else b""  # for speed
    kept = range(width) if any(word.encode() in text for word in _SUMMARY_WORDS) else hints
    types |= {index: "S16" for index in kept if index not in hints}
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(block),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=types,
            decimal=decimal,
            na_values=numeric,
            na_filter=any(numeric.values()),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_ROUNDING,
        )
    except ValueError:
        return None
    blank_so_far = itertools.accumulate((_may_be_blank(frame[i]) for i in frame), np.logical_and)
    is_irregular = (
        len(frame) != lines
        or (ends_open and np.asarray(frame[width].to_numpy()[1:], "S1").view(np.int8).any())
        or any(np.isinf(frame[index].to_numpy()).any() for index in numeric)
        or (delimiter == " " and _may_be_blank(frame[width - 1]).any())
        or all(blank.any() for blank in blank_so_far)  # a row may be blank in every column
    )
    return None if is_irregular else frame[list(kept)].iloc[1:]


def _has_text_after_quote(block: bytes, delimiter: str) -> bool:
    """pandas would read "0.5"1 as 0.51."""
    if b'"' not in block:
        return False
    text = np.frombuffer(block, np.uint8)
    closing = np.flatnonzero(text == ord('"'))[1::2]
    return not np.isin(text[closing + 1], list(f'{delimiter}"\r\n'.encode()), kind="sort").all()


def _may_be_blank(cells: "pd.Series[Any]") -> NDArray[np.bool_]:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        blank = np.array([not cell.strip() for cell in cells.cat.categories.tolist()] + [True])
        return blank.take(cells.cat.codes.to_numpy())
    if cells.dtype.kind == "f":
        return cells.isna().to_numpy()
    return np.asarray(cells.to_numpy(), "S1").view(np.int8) <= ord(" ")  # negative beyond ASCII


class SummaryRowCheck:
    """Tells a summary's label from an answer to another question, which may be "Average" too.

    A label usually starts its row, and occurs only once in its column. Both signs together give
    an error, as does any such word in column 1. One sign alone gives a warning.
    """

    def __init__(self, columns_read: list[int], codebook: Codebook) -> None:
        self._columns_read, self._codebook = columns_read, codebook
        # For each column and word: its rows' numbers, and whether it starts each of them.
        self._found: dict[tuple[int, str], dict[int, bool]] = collections.defaultdict(dict)

    def add(self, row: Row) -> None:
        for index, cell in enumerate(row.cells):
            is_summary = cell.lower() in _SUMMARY_LABELS and not self._codebook.is_label(cell)
            if is_summary and index not in self._columns_read:
                self._found[index, cell][row.number] = not any(row.cells[:index])

    def needs_rows(self, block: pd.DataFrame) -> bool:
        """Whether a block from pandas has such a word, other than one known to be an answer."""
        for index in set(block.columns.tolist()).difference(self._columns_read):
            cells = np.asarray(block[index].to_numpy(), "S16")
            for text in set(cells[(cells < b"0") | (cells > b":")].tolist()):
                word = text.decode(errors="ignore").strip()
                rows = self._found.get((int(index), word), {})
                if word.lower() in _SUMMARY_LABELS and (len(rows) < 2 or all(rows.values())):
                    return True
        return False

    def report(self) -> None:
        for (index, word), rows in self._found.items():
            starts_rows, is_unique = all(rows.values()), len(rows) == 1
            if index == 0 or (starts_rows and is_unique):
                raise ValueError(f"row {min(rows)} is a {word!r}, not an agent; delete it")
            if starts_rows or is_unique:
                warn(
                    f"row {min(rows)} has {word!r} in column {index + 1}, but was read as an "
                    "agent; delete the row if it is a summary of the others",
                    InputWarning,
                )
