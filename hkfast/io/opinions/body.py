"""The rows below the header, a block at a time.

pandas splits a block many times faster than the csv module, but forgives faults and cannot say
which line a row is on. So it keeps only the blocks that prove plain, with one whole row a line.
"""

import array
import functools
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from hkfast.io.opinions.answers import Answers
from hkfast.io.opinions.blocks import split_plain_block
from hkfast.io.opinions.cells import Codebook, is_summary
from hkfast.io.opinions.layout import Body
from hkfast.io.opinions.rows import Place, Row, split_rows
from hkfast.support.machine import usable_cores

# The first block goes the slow way, which usually settles the decimal mark.
_FIRST_BLOCK_BYTES = 2**12
_BLOCK_ROWS, _BLOCK_BYTES = 2**18, 2**24  # whichever is less
_BLOCKS_AT_ONCE = 16


def read_body(
    data: bytes, delimiter: str, start: Place, body: Body, wanted: Sequence[Answers]
) -> None:
    start = _read_with_csv(data, delimiter, start, start.offset + _FIRST_BLOCK_BYTES, body, wanted)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while blocks := list(itertools.islice(_blocks(data, start.offset), _BLOCKS_AT_ONCE)):
            hints = {i: answers.hint() for i, answers in zip(body.indices, wanted, strict=True)}
            split = functools.partial(split_plain_block, data, delimiter, body.width, hints)
            try:
                frames = pool.map(split, blocks)
            except RuntimeError:  # no thread can start, as when the interpreter is shutting down
                frames = map(split, blocks)
            for block, frame in zip(blocks, frames, strict=True):
                # A quoted cell may have run on from the block before.
                if frame is None or block.start != start.offset:
                    start = _read_with_csv(data, delimiter, start, block.stop, body, wanted)
                    continue
                rows = range(start.number, start.number + len(frame))
                for answers, index in zip(wanted, body.indices, strict=True):
                    answers.add(frame[index], rows)
                start = Place(block.stop, rows.stop)


def _blocks(data: bytes, start: int) -> Iterator[slice]:
    while start < len(data):
        line = data.index(b"\n", start) + 1 - start
        stop = data.find(b"\n", start + min(_BLOCK_ROWS * line, _BLOCK_BYTES)) + 1 or len(data)
        yield slice(start, stop)
        start = stop


def _read_with_csv(
    data: bytes, delimiter: str, start: Place, end: int, body: Body, wanted: Sequence[Answers]
) -> Place:
    """Reads the rows that start before `end`, and gives the place of the next."""
    numbers = array.array("q")
    columns: dict[int, list[str]] = {index: [] for index in body.indices}
    following = Place(len(data), 0)
    for row in split_rows(data, delimiter, start):
        if row.offset >= end:
            following = row.place
            break
        _check_row(row, delimiter, body, wanted[0].codebook)
        numbers.append(row.number)
        for index, cells in columns.items():
            cells.append(row.cell(index))
    for answers, index in zip(wanted, body.indices, strict=True):
        answers.add(pd.Series(columns[index], dtype=object), numbers)
    return following


def _check_row(row: Row, delimiter: str, body: Body, codebook: Codebook) -> None:
    # A cell too many, or between spaces one too few, shifts the columns after it.
    if len(row.cells) > body.width or (delimiter == " " and len(row.cells) < body.width):
        raise ValueError(
            f"row {row.number} has {len(row.cells)} cells where the table has {body.width}; "
            "mend the row, or set --delimiter and --decimal"
        )
    if 0 not in body.indices and is_summary(row.cell(0)) and not codebook.is_label(row.cell(0)):
        raise ValueError(f"row {row.number} is a {row.cells[0]!r}, not an agent; delete it")
