"""Recognises numbers that label a table's rows or columns, so they are not read as opinions."""

import itertools
from collections.abc import Sequence
from typing import Literal

from hkfast.io.opinions.codebook import is_missing, is_number, to_number
from hkfast.io.opinions.rows import Row

_YEARS = range(1800, 2200)
_LONGEST_SCALE = 100


def _integers(cells: Sequence[str]) -> list[int]:
    """Empty unless they are all plain whole numbers."""
    whole = all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells)
    return list(map(int, cells)) if whole else []


def _is_consecutive(numbers: list[int]) -> bool:
    return bool(numbers) and all(b == a + 1 for a, b in itertools.pairwise(numbers))


def first_column(rows: Sequence[Row]) -> int:
    """The index of the first column that is not empty, as a table need not start in column 1."""
    return min((index for row in rows for index, cell in enumerate(row.cells) if cell), default=0)


def has_row_counter(rows: Sequence[Row], index: int) -> bool:
    """Whether that column counts the rows."""
    numbers = _integers([row.cell(index) for row in rows])
    return len(rows) > 1 and _is_consecutive(numbers) and numbers[0] <= 1


def has_row_names(rows: Sequence[Row], index: int) -> bool:
    """Whether that column tells the rows apart."""
    return len({row.cell(index) for row in rows} - {""}) == len(rows)


def is_numeric_header(row: Row, below: Sequence[Row]) -> Literal["yes", "maybe", "no"]:
    """Whether the numbers in a table's first row name columns: 0, 1, 2; items; or years."""
    columns = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    left = first_column([row, *below])
    if not columns or not below or (len(below) > 1 and has_row_counter([row, *below], left)):
        return "no"
    texts = [row.cells[index] for index in columns]
    # A spreadsheet may write several as 1.0, 2.0, but a lone 0.0 is an opinion.
    if len(texts) > 1 and not any(map(str.isdigit, texts)):
        texts = [f"{to_number(text):.17g}" for text in texts]
    labels = _integers(texts)
    if labels and all(label in _YEARS for label in labels):
        cells = (other.cell(index) for other in below for index in columns)
        sizes = sorted(abs(to_number(cell)) for cell in cells if is_number(cell))
        if sizes and sizes[len(sizes) // 2] <= _LONGEST_SCALE:
            return "yes"
    # A run of other small numbers is as likely to be one person's answers.
    is_series = _is_consecutive(labels) and (
        labels[0] == 0 or (len(labels) > 1 and not 1 < labels[0] <= _LONGEST_SCALE)
    )
    corner, first_name = row.cell(left), below[0].cell(left)
    is_word = not (is_number(corner) or is_missing(corner))
    above_names = has_row_names(below, left) and (not corner or (is_word and is_number(first_name)))
    if above_names and (is_series or (has_row_counter(below, left) and first_name == "0")):
        return "yes"
    return "maybe" if is_series or (above_names and (labels or not corner)) else "no"
