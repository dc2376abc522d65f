"""From rows of cells to one column of numbers, telling the title and header from the data."""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkfast.feedback import warn
from hkfast.io.text import SAMPLE_ROWS, Row, decode, detect_delimiter, split_rows
from hkfast.model import FloatArray

_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = re.compile(
    r"[-+]?(?:n/?a|n\.a\.|nan|<na>|null|none|nil|missing|inf|infinity)|#\S*[!?]|#n/a|\W*",
    re.IGNORECASE,
)
_BOTCHED_NUMBER = re.compile(r"\W*\d\S*|[oOl][.,]\d+|\w+ \d*[.,]\d+")
_SUMMARY_LABEL = re.compile(r"(?:(?:grand )?totals?|sum|mean|average|median):?", re.IGNORECASE)


class Column(NamedTuple):
    values: FloatArray
    rows: Sequence[int]


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("# ").split())


class _Layout:
    """What the top of a table says about its shape."""

    def __init__(self, head: list[Row]) -> None:
        with_numbers = [row for row in head if any(map(_is_number, row.cells))]
        if not with_numbers:
            found = (
                f"; row {head[-1].number} reads {' '.join(head[-1].cells)[:40]!r}" if head else ""
            )
            raise ValueError(f"it holds no column of numbers{found}")
        body = with_numbers[len(with_numbers) // 2 :]
        self.width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
        counts = collections.Counter(
            i for r in body for i, c in enumerate(r.cells) if _is_number(c)
        )
        self.with_any_number = sorted(counts)
        self.numeric = [i for i in self.with_any_number if 2 * counts[i] > max(counts.values())]
        # A blank cell between title and header is no missing value.
        leading = head[: head.index(with_numbers[0])]
        last_text = max((row.number for row in leading if row.cells), default=0)
        self.head = [row for row in head if row.cells or row.number > last_text]
        self.above = list(itertools.takewhile(lambda row: not self._is_data(row), self.head))

    def names(self, header: Row) -> list[str]:
        """Without the comment mark that numpy.savetxt puts first."""
        commented = header.cells[:1] == ["#"] and len(header.cells) > self.width
        return header.cells[commented:]

    def _is_data(self, row: Row) -> bool:
        """Whether it has nothing but numbers and gaps where the body has numbers."""
        cells = [_cell(row, index) for index in self.numeric]
        is_value = [_is_number(cell) or bool(_MISSING.fullmatch(cell)) for cell in cells]
        return all(is_value) and (self.width == 1 or any(map(_is_number, cells)))

    def find_named(self, name: str) -> tuple[Row, int] | None:
        # A name may look like a number, such as a year; a small one is a column's position.
        is_position = name.strip().isdecimal() and 0 < float(name) <= self.width
        could_name = (
            self.above if self.headers() or is_position else self.head[: len(self.above) + 1]
        )
        for row in reversed(could_name):
            names = [_plain(cell) for cell in self.names(row)]
            if names.count(_plain(name)) > 1:
                raise ValueError(
                    f"row {row.number} names two columns {name!r}; give --column its number"
                )
            if _plain(name) in names:
                return row, names.index(_plain(name))
        return None

    def headers(self) -> list[Row]:
        """The rows above the data that have the shape of a header, or of a spoilt row."""
        return [row for row in self.above if len(self.names(row)) >= self.width]

    def describe(self) -> str:
        if headers := self.headers():
            names = ", ".join(map(repr, self.names(headers[-1])[:20]))
            return f"row {headers[-1].number} names {names}"
        return f"its rows have {self.width} cells and no header, so count the columns from 1"

    def find_header(self, index: int) -> Row | None:
        """The header when no name points it out. A spoilt first row must not pass for one."""
        headers = self.headers()
        while headers and self._looks_spoilt(headers[-1], index):
            headers.pop()
        if not headers:
            return None
        header = headers[-1]
        cell = _cell(header, index)
        doubt = f"row {header.number} ({cell!r}) may be the header or a bad row"
        if len(headers) > 1 and self.width == 1:
            title = headers[-2]
            if title.number + 1 == header.number and title.cells[0].isidentifier():
                raise ValueError(f"{doubt}; name the column with --column, or mend the row")
        if len(headers) > 1 or _is_number(cell):
            warn(f"{doubt}; it was taken as the header. Name the column with --column to confirm")
        return header

    def _looks_spoilt(self, row: Row, index: int) -> bool:
        cell = _cell(row, index)
        others = [_is_number(_cell(row, other)) for other in self.numeric if other != index]
        if _is_number(cell):
            return any(others)
        botched = _BOTCHED_NUMBER.fullmatch(cell) or (cell and _MISSING.fullmatch(cell))
        return bool(botched or (others and all(others)))


def _locate(layout: _Layout, column: str | int | None) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the wanted column."""
    if isinstance(column, str):
        if found := layout.find_named(column):
            return found
        if not (column.strip().isdecimal() and len(column) < 10):
            raise ValueError(f"it has no column {column!r}; {layout.describe()}")
    if column is None and len(layout.with_any_number) > 1:
        raise ValueError(
            f"it has several columns of numbers, and needs one agent a row; choose a column with "
            f"--column ({layout.describe()})"
        )
    index = layout.numeric[0] if column is None else int(column) - 1
    if not 0 <= index < max(len(row.cells) for row in layout.head):
        raise ValueError(f"it has no column {column}; {layout.describe()}")
    return layout.find_header(index), index


def _data_rows(layout: _Layout, header: Row | None, rest: Iterator[Row]) -> Iterator[Row]:
    if header is None:
        first = (layout.headers() or layout.head[len(layout.above) :] or layout.head)[0].number
    else:
        first = header.number + 1
    return (row for row in itertools.chain(layout.head, rest) if row.number >= first)


def _to_numbers(
    cells: list[str], rows: list[int], decimal: str | None, largest: float
) -> FloatArray:
    """Holds the column to one decimal mark, and doubts one that might group thousands."""
    marked = [i for i, cell in enumerate(cells) if "." in cell or "," in cell]
    if marked:
        first = cells[marked[0]]
        mark = decimal or ("," if "," in first else ".")
        for i in marked:
            if mark not in cells[i]:
                raise ValueError(
                    f"row {rows[i]}: {cells[i]!r} does not use the decimal mark {mark!r}; "
                    "write every number one way, with no thousands separator"
                )
        if decimal is None and all(_MAYBE_THOUSANDS.fullmatch(cells[i]) for i in marked):
            grouped = first.replace(mark, "")
            if abs(int(grouped.replace("−", "-"))) <= largest:
                raise ValueError(
                    f"row {rows[marked[0]]}: {first!r} may be a decimal or {grouped}; "
                    f"say --decimal {mark!r}, or remove the thousands separators"
                )
    return np.array([float(cell.replace(",", ".").replace("−", "-")) for cell in cells])


def read_column(
    data: bytes,
    column: str | int | None,
    delimiter: str | None,
    decimal: str | None,
    largest: float,
) -> Column:
    """`largest` bounds the size of a valid value, which can settle what a mark means."""
    text = decode(data)
    delimiter = delimiter or detect_delimiter(text, decimal)
    rest = split_rows(text, delimiter)
    layout = _Layout(list(itertools.islice(rest, SAMPLE_ROWS)))
    header, index = _locate(layout, column)
    width = len(layout.names(header)) if header else None

    cells, rows = [], []
    for row in _data_rows(layout, header, rest):
        _check_width(row, width, layout, delimiter)
        cell = _cell(row, index)
        if not _is_number(cell):
            fault = f"{cell[:40]!r} is not a number" if cell else "the opinion is missing"
            raise ValueError(f"row {row.number}: {fault}; mend the cell or delete the row")
        if _SUMMARY_LABEL.fullmatch(row.cells[0]):
            raise ValueError(f"row {row.number} is a {row.cells[0]!r}, not an agent; delete it")
        cells.append(cell)
        rows.append(row.number)
    if not cells:
        raise ValueError("it has no rows below its header")
    return Column(_to_numbers(cells, rows, decimal, largest), rows)


def _check_width(row: Row, named: int | None, layout: _Layout, delimiter: str) -> None:
    """A cell too many, or between spaces one too few, shifts the columns after it."""
    expected = named or layout.width
    if len(row.cells) > expected or (delimiter == " " and len(row.cells) < expected):
        raise ValueError(
            f"row {row.number} has {len(row.cells)} cells where the table has {expected}; "
            "mend the row, or set --delimiter and --decimal"
        )
