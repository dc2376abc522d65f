"""Reads a text table: decodes it, infers its layout from the first rows, then reads the rest."""

import codecs
import contextlib
import io
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.data_rows import read_data_rows
from hkfast.io.opinions.layout import TableLayout
from hkfast.io.opinions.rows import DELIMITERS, Row, RowReader, detect_delimiter
from hkfast.support.warnings import InputWarning, warn

_TAB, _LF, _CR, _SPACE = b"\t\n\r "
_NOT_CONTROLS = bytes([*range(_TAB, _CR + 1), *range(_SPACE, 256)])
_COLOUR_CODE = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")
_NOT_TEXT = "it is neither .npy nor text, nor an Excel, Stata, SPSS or Parquet file"
_SAMPLE_ROWS = 400
_FILLED_LINE = re.compile(rb"\s*.*\n")  # with any blank lines above it
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)


def read_text_table(
    data: bytes, parsers: Sequence[ColumnParser], delimiter: str | None, skip: int | None
) -> None:
    data, codebook = to_utf8(data), parsers[0].codebook
    offset, number = 0, 1
    if hint := _EXCEL_HINT.match(data):
        delimiter, offset, number = delimiter or DELIMITERS.get(hint[1].decode()), hint.end(), 2
    kept_from = max(min(skip or 0, len(data)) + 1, number)
    if delimiter is None:
        lines = _FILLED_LINE.finditer(data, _line_offset(data, kept_from))
        top = b"".join(line[0] for line in itertools.islice(lines, _SAMPLE_ROWS))
        delimiter = detect_delimiter(top.decode(), kept_from, parsers[0].decimal, codebook)
    reader = RowReader(data, delimiter, offset, number)
    skipped = _skip(reader, kept_from)
    head = list(itertools.islice(reader.rows(), _SAMPLE_ROWS))
    if not any(row.cells for row in head):
        where = f" below row {skip}; reduce --skip" if skip else "; check that it is the right file"
        raise ValueError(f"it holds no column of numbers{where}")
    layout = TableLayout(head, None if skip is None else skipped, codebook, reader)

    columns = [parser.column for parser in parsers]
    lone = layout.single_row()
    if lone and columns == [None]:
        parsers[0].add(pd.Series(lone.cells, dtype=object), [lone.number] * len(lone.cells))
        return
    body = layout.find_data(columns)
    if lone and len(set(body.indices)) < len(lone.cells):
        warn(
            "the file's one row was read as one agent; leave out --column if each cell is one",
            InputWarning,
        )
    if first := next((row for row in head if row.number >= body.first_row), None):
        read_data_rows(RowReader(data, delimiter, first.offset, first.number), body, parsers)


def _line_offset(data: bytes, number: int) -> int:
    return sum(map(len, itertools.islice(io.BytesIO(data), number - 1)))


def _skip(reader: RowReader, kept_from: int) -> list[Row]:
    """Advances to the line `kept_from`. Returns the first rows skipped, which may be a header."""
    skipped: list[Row] = []
    # Rows may be skipped just because they cannot be split.
    with contextlib.suppress(ValueError):
        for row in itertools.islice(reader.rows(), _SAMPLE_ROWS):
            if row.number >= kept_from:
                return skipped
            skipped.append(row)
    reader.offset, reader.number = _line_offset(reader.data, kept_from), kept_from
    return skipped


def to_utf8(data: bytes) -> bytes:
    """Converts text to UTF-8 with LF or CRLF line ends, and refuses control characters."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError:
            raise ValueError(
                f"{_NOT_TEXT}, or it is truncated {encoding}; save it as CSV"
            ) from None
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError:
            # Every legacy code page has ASCII's digits, so a wrong guess garbles only words.
            data = data.decode("cp1252", "replace").encode()
    data = data.rstrip(b"\x1a")
    text = np.frombuffer(data, np.uint8)  # NumPy scans this far faster than `re` can
    if b"\r" in data and (text[np.flatnonzero(text[:-1] == _CR) + 1] != _LF).any():
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for piece in np.array_split(text, len(text) // 2**17 + 1) if data else []:  # fits the cache
        # The subtraction wraps round, which leaves only the bytes between CR and space small.
        if piece.min() < _TAB or (piece - (_CR + 1)).min() < _SPACE - (_CR + 1):
            raise ValueError(_describe_controls(data))
    return data if data.endswith(b"\n") else data.removesuffix(b"\r") + b"\n"


def _wide_encoding(data: bytes) -> str | None:
    for encoding in ("utf-32", "utf-16"):
        if data.startswith(tuple("\ufeff".encode(f"{encoding}-{end}") for end in ("le", "be"))):
            return encoding
    # Unmarked UTF-16 has a zero on the same side of each ASCII character.
    top = data[:200]
    excess = top[::2].count(0) - top[1::2].count(0)
    if abs(excess) > len(top) / 8 and top.count(0) > (len(top) > 2):
        return "utf-16-be" if excess > 0 else "utf-16-le"
    return None


def _describe_controls(data: bytes) -> str:
    controls = data.translate(None, _NOT_CONTROLS)
    if len(set(controls[:1000])) > 2:
        return f"{_NOT_TEXT}; save it as CSV"
    where = data.index(controls[0])
    row = data.count(b"\n", 0, where) + 1
    if _COLOUR_CODE.match(data, where):
        return f"row {row} holds terminal colour codes; write the file without colour"
    if controls[0] == 0:
        return f"row {row} holds a NUL byte; the file may be damaged, so save it again"
    return f"row {row} holds the control character {chr(controls[0])!r}; remove it"
