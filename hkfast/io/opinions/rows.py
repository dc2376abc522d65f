"""Detects a text table's delimiter, and splits its text into numbered rows of cells."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hkfast.io.opinions.codebook import Codebook, is_number
from hkfast.support.warnings import InputWarning, warn

DELIMITERS = {",": ",", ";": ";", "|": "|", "\t": "\t", " ": " ", "tab": "\t", "space": " "}

# The file has one column. No text holds this character, as control characters are refused.
NO_DELIMITER = "\x1f"

_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"')
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+−]?\d*,\d+(?:[eE][-+]?\d+)?(?!\S)")
_CLEARLY_DECIMAL = re.compile(r"[-+−]?(?:0?,\d+|\d+,0\d+|1,0|\d+,\d+[eE][-+]?\d+)")
_TIGHT_COMMA = re.compile(r",(?! )")  # in a title, a space follows a comma


def detect_delimiter(top: str, first_row: int, decimal: str | None, codebook: Codebook) -> str:
    """Infers the delimiter from `top`, a sample of lines that starts at row `first_row`."""
    # Quoted text stands for one cell. The later lines are past any title.
    numbered = enumerate(_QUOTED.sub('"0"', top).replace("\r", "").split("\n"), first_row)
    sample = {row: line.strip(" ") for row, line in numbered if line.strip()}
    lines = list(sample.values())
    filled = [line for line in lines if codebook.ranks or re.search(r"\d", line)] or lines
    body = filled[len(filled) // 2 :]
    if _most([codebook.is_label(line) or codebook.is_code(line) for line in body]):
        return NO_DELIMITER
    for mark in "\t;|":
        if _in_most(body, mark) and not _is_inside_answers(mark, lines, body, codebook):
            return mark
    if decimal != "," and _in_most(body, ",") and not _commas_are_decimal(sample, body, decimal):
        return ","
    return " " if _in_most(body, " ") else NO_DELIMITER


def _most(facts: list[bool]) -> bool:
    return 2 * sum(facts) > len(facts)


def _in_most(lines: list[str], mark: str) -> bool:
    return _most([mark in line for line in lines])


def _is_inside_answers(mark: str, lines: list[str], body: list[str], codebook: Codebook) -> bool:
    """Whether another mark fits the header and every row, or this one sets no answer apart."""
    first = next(index for index, line in enumerate(lines) if mark in line)
    header = lines[first - 1] if first and not is_number(lines[first - 1]) else ""
    counts = {other: header.count(other) for other in ";|"}
    counts[","] = len(_TIGHT_COMMA.findall(header))
    for other, count in counts.items():
        if count and all(line.count(other) == count for line in body):
            return True
    cells = (cell.strip().strip('"') for line in lines for cell in line.split(mark))
    return bool(re.search(r"\d", "".join(body))) and not any(map(codebook.is_answer, cells))


def _commas_are_decimal(sample: dict[int, str], body: list[str], decimal: str | None) -> bool:
    if decimal == "." or _in_most([_DECIMAL_COMMA.sub("", line) for line in body], ","):
        return False
    data = {row: line for row, line in sample.items() if _DECIMAL_COMMA.search(line)}
    first = min(data)
    above = [line for row, line in sample.items() if row < first]
    if all(" " in line or _CLEARLY_DECIMAL.fullmatch(line) for line in data.values()):
        return not (above and _TIGHT_COMMA.search(above[-1]))
    if above:
        are_decimal = above[-1].count(",") != data[first].count(",")
        if not (are_decimal or _TIGHT_COMMA.search(above[-1]) or " " in data[first]):
            warn(
                f"row {first}: {data[first][:60]!r} was taken as two columns, but may be one "
                "number below a title; say which with --delimiter ',' or --decimal ','",
                InputWarning,
            )
        return are_decimal
    if any("," not in line for line in sample.values()):
        return True
    row = next(row for row, line in data.items() if not _CLEARLY_DECIMAL.fullmatch(line))
    raise ValueError(
        f"row {row}: {data[row][:60]!r} may be one number or two columns; "
        "say which with --decimal ',' or --delimiter ','"
    )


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
