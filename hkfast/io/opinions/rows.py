"""Splits text into rows of cells with the csv module, numbered as an editor numbers lines."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hkfast.io.opinions.delimiter import NO_DELIMITER


class Row(NamedTuple):
    """One row of a text table, with its position for use in error messages."""

    number: int  # of the line that it starts on, from 1
    offset: int
    cells: list[str]  # trimmed, and without empty ones at the end

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass
class RowReader:
    """UTF-8 text and the line reached in it, so that the csv module and pandas can take turns."""

    data: bytes
    delimiter: str
    offset: int
    number: int

    def rows(self, end: float = math.inf) -> Iterator[Row]:
        """Advances through the rows that start before `end`, leaving out the empty ones."""
        stream, first = io.BytesIO(self.data), self.number
        stream.seek(self.offset)
        lines: Iterator[str] = map(bytes.decode, stream)
        if self.delimiter in (" ", NO_DELIMITER):
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            while self.offset < end and (raw := next(reader, None)) is not None:
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells == ["```"]:
                    raise ValueError(f"row {self.number} is a Markdown fence; delete the fences")
                # A lone "" is how a one-column table writes a missing value.
                if cells or (raw == [""] and self.delimiter == NO_DELIMITER):
                    yield Row(self.number, self.offset, cells)
                self.offset, self.number = stream.tell(), first + reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"row {self.number} is malformed ({error}); check its quotes"
            ) from None
