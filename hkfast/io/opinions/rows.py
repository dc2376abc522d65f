"""Rows of cells, split by the csv module and numbered as an editor numbers lines."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from hkfast.io.opinions.delimiter import NO_DELIMITER


class LineStart(NamedTuple):
    """The byte offset and the number of a line, from which reading can continue."""

    offset: int
    number: int


class Row(NamedTuple):
    """One row of a text table, with its position for use in error messages."""

    number: int  # of the line that it starts on, from 1
    offset: int
    cells: list[str]  # trimmed, and without empty ones at the end

    @property
    def place(self) -> LineStart:
        return LineStart(self.offset, self.number)

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def split_rows(data: bytes, delimiter: str, start: LineStart) -> Iterator[Row]:
    """Every row from `start` on, but the empty ones."""
    stream = io.BytesIO(data)
    stream.seek(start.offset)
    lines: Iterator[str] = map(bytes.decode, stream)
    if delimiter in (" ", NO_DELIMITER):
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    offset, number = start
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells == ["```"]:
                raise ValueError(f"row {number} is a Markdown fence; delete the table's fences")
            # A lone "" is how a one-column table writes a missing value.
            if cells or (raw == [""] and delimiter == NO_DELIMITER):
                yield Row(number, offset, cells)
            offset, number = stream.tell(), start.number + reader.line_num
    except csv.Error as error:
        raise ValueError(f"row {number} cannot be split ({error}); check its quotes") from None
