"""Reads the rows below a text table's header, a block at a time.

pandas splits a block many times faster than the csv module, but accepts malformed rows and cannot
give line numbers. So its result is used only for blocks that have one complete row on each line.
"""

import array
import functools
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from hkfast.io.opinions.codebook import Codebook, is_summary
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.layout import DataRange
from hkfast.io.opinions.pandas_blocks import split_regular_block
from hkfast.io.opinions.rows import LineStart, Row, split_rows
from hkfast.support.machine import usable_cores

# The first block goes the slow way, which usually settles the decimal mark.
_FIRST_BLOCK_BYTES = 2**12
_BLOCK_ROWS, _BLOCK_BYTES = 2**18, 2**24  # whichever is less
_BLOCKS_AT_ONCE = 16


def read_data_rows(
    data: bytes, delimiter: str, start: LineStart, body: DataRange, parsers: Sequence[ColumnParser]
) -> None:
    start = _read_with_csv(data, delimiter, start, start.offset + _FIRST_BLOCK_BYTES, body, parsers)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while blocks := list(itertools.islice(_blocks(data, start.offset), _BLOCKS_AT_ONCE)):
            hints = {i: parser.hint() for i, parser in zip(body.indices, parsers, strict=True)}
            split = functools.partial(split_regular_block, data, delimiter, body.width, hints)
            try:
                frames = pool.map(split, blocks)
            except RuntimeError:  # no thread can start, as when the interpreter is shutting down
                frames = map(split, blocks)
            for block, frame in zip(blocks, frames, strict=True):
                # A quoted cell may have run on from the block before.
                if frame is None or block.start != start.offset:
                    start = _read_with_csv(data, delimiter, start, block.stop, body, parsers)
                    continue
                rows = range(start.number, start.number + len(frame))
                for parser, index in zip(parsers, body.indices, strict=True):
                    parser.add(frame[index], rows)
                start = LineStart(block.stop, rows.stop)


def _blocks(data: bytes, start: int) -> Iterator[slice]:
    while start < len(data):
        line = data.index(b"\n", start) + 1 - start
        stop = data.find(b"\n", start + min(_BLOCK_ROWS * line, _BLOCK_BYTES)) + 1 or len(data)
        yield slice(start, stop)
        start = stop


def _read_with_csv(
    data: bytes,
    delimiter: str,
    start: LineStart,
    end: int,
    body: DataRange,
    parsers: Sequence[ColumnParser],
) -> LineStart:
    """Reads the rows that start before `end`, and gives the place of the next."""
    numbers = array.array("q")
    columns: dict[int, list[str]] = {index: [] for index in body.indices}
    following = LineStart(len(data), 0)
    for row in split_rows(data, delimiter, start):
        if row.offset >= end:
            following = row.place
            break
        _check_row(row, delimiter, body, parsers[0].codebook)
        numbers.append(row.number)
        for index, cells in columns.items():
            cells.append(row.cell(index))
    for parser, index in zip(parsers, body.indices, strict=True):
        parser.add(pd.Series(columns[index], dtype=object), numbers)
    return following


def _check_row(row: Row, delimiter: str, body: DataRange, codebook: Codebook) -> None:
    # A cell too many, or between spaces one too few, shifts the columns after it.
    if len(row.cells) > body.width or (delimiter == " " and len(row.cells) < body.width):
        raise ValueError(
            f"row {row.number} has {len(row.cells)} cells where the table has {body.width}; "
            "correct the row, or set --delimiter and --decimal"
        )
    if 0 not in body.indices and is_summary(row.cell(0)) and not codebook.is_label(row.cell(0)):
        raise ValueError(f"row {row.number} is a {row.cells[0]!r}, not an agent; delete it")
