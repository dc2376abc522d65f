"""Reads the rows below a text table's header, a block at a time.

pandas splits a block many times faster than the csv module, but accepts malformed rows and cannot
give line numbers. So its result is used only for blocks that have one complete row on each line.
"""

import array
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd

from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.layout import DataRange
from hkfast.io.opinions.pandas_blocks import split_regular_block
from hkfast.io.opinions.rows import Row, RowReader
from hkfast.io.opinions.summary_rows import SummaryRowCheck
from hkfast.support.machine import usable_cores

# The first block goes the slow way, which usually settles the decimal mark.
_FIRST_BLOCK_BYTES = 2**12
_BLOCK_ROWS, _BLOCK_BYTES = 2**18, 2**24  # whichever is less
_BATCH = 16  # blocks that are split in parallel


def read_data_rows(reader: RowReader, body: DataRange, parsers: Sequence[ColumnParser]) -> None:
    columns = list(zip(body.indices, parsers, strict=True))
    summaries = SummaryRowCheck(body.indices, parsers[0].codebook)

    def read_with_csv(end: int) -> None:
        numbers = array.array("q")
        texts: dict[int, list[str]] = {index: [] for index in body.indices}
        for row in reader.rows(end):
            _check_width(row, reader.delimiter, body.width)
            summaries.add(row)
            numbers.append(row.number)
            for index, cells in texts.items():
                cells.append(row.cell(index))
        for index, parser in columns:
            parser.add(pd.Series(texts[index], dtype=object), numbers)

    read_with_csv(reader.offset + _FIRST_BLOCK_BYTES)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while blocks := list(itertools.islice(_blocks(reader.data, reader.offset), _BATCH)):
            hints = {index: parser.hint() for index, parser in columns}
            split = partial(split_regular_block, reader.data, reader.delimiter, body.width, hints)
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


def _check_width(row: Row, delimiter: str, width: int) -> None:
    # A cell too many, or between spaces one too few, shifts the columns after it.
    if len(row.cells) > width or (delimiter == " " and len(row.cells) < width):
        raise ValueError(
            f"row {row.number} has {len(row.cells)} cells where the table has {width}; "
            "correct the row, or set --delimiter and --decimal"
        )
