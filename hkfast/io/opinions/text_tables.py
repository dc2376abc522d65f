"""Reads a delimited text table: infers its layout from the first rows, then reads the rest."""

import contextlib
import io
import itertools
import re
from collections.abc import Sequence

import pandas as pd

from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.data_rows import read_data_rows
from hkfast.io.opinions.encoding import to_utf8
from hkfast.io.opinions.layout import TableLayout
from hkfast.io.opinions.rows import DELIMITERS, Row, RowReader, detect_delimiter
from hkfast.support.feedback import warn

_SAMPLE_ROWS = 400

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
        delimiter = detect_delimiter(_top(data, kept_from), kept_from, parsers[0].decimal, codebook)
    reader = RowReader(data, delimiter, offset, number)
    skipped = _skip(reader, kept_from)
    head = list(itertools.islice(reader.rows(), _SAMPLE_ROWS))
    if not any(row.cells for row in head):
        raise ValueError("it holds no column of numbers" + f" below row {skip}" * bool(skip))
    quoted = _quotes_row_name(data, delimiter, head[-1])
    layout = TableLayout(head, None if skip is None else skipped, codebook, delimiter, quoted)

    columns = [parser.column for parser in parsers]
    lone = layout.single_row()
    if lone and columns == [None]:
        parsers[0].add(pd.Series(lone.cells, dtype=object), [lone.number] * len(lone.cells))
        return
    body = layout.find_data(columns)
    if lone and len(set(body.indices)) < len(lone.cells):
        warn("the file's one row was read as one agent; leave out --column if each cell is one")
    if first := next((row for row in head if row.number >= body.first_row), None):
        read_data_rows(RowReader(data, delimiter, first.offset, first.number), body, parsers)


def _top(data: bytes, first_row: int) -> str:
    """The text of a sample of lines."""
    sample, filled = [], 0
    for line in itertools.islice(io.BytesIO(data), first_row - 1, None):
        sample.append(line)
        filled += not line.isspace()
        if filled == _SAMPLE_ROWS:
            break
    return b"".join(sample).decode().replace("\r", "")


def _skip(reader: RowReader, kept_from: int) -> list[Row]:
    """Advances to the line `kept_from`. Returns the first rows skipped, which may be a header."""
    skipped: list[Row] = []
    # Rows may be skipped just because they cannot be split.
    with contextlib.suppress(ValueError):
        for row in itertools.islice(reader.rows(), _SAMPLE_ROWS):
            if row.number >= kept_from:
                return skipped
            skipped.append(row)
    reader.offset = sum(map(len, itertools.islice(io.BytesIO(reader.data), kept_from - 1)))
    reader.number = kept_from
    return skipped


def _quotes_row_name(data: bytes, delimiter: str, row: Row) -> bool:
    """Whether the row's first cell is in quotes that it does not need, and another is not."""
    line = data[row.offset : data.index(b"\n", row.offset)]
    needless = line.startswith(b'"') and not (delimiter == "," and "," in row.cell(0))
    return needless and line.count(b'"') < 2 * len(row.cells)
