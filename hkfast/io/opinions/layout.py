"""Finds a text table's title, header and first data row, from a sample of its first rows."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from hkfast.io.opinions.codebook import Codebook, is_missing, is_number, normalize, to_number
from hkfast.io.opinions.columns import Column, find_indices, list_names, named_in, position
from hkfast.io.opinions.rows import Row, RowReader
from hkfast.support.warnings import InputWarning, warn

_YEARS = range(1800, 2200)
_LONGEST_SCALE = 100
# More than the missing markers that may be dropped, as none of these should be taken for a name.
_NO_ANSWER = re.compile(
    r"[-+]?(?:n/?a|n\.a\.|nan|<na>|null|none|nil|missing|inf|infinity)|#\S*[!?]|#n/a|\W*",
    re.IGNORECASE,
)
_MISTYPED_NUMBER = re.compile(r"\W*\d\S*|[oOl][.,]\d+|\w+ \d*[.,]\d+")
_QUALTRICS_LAST_HEADER = re.compile(r"""\{["']ImportId["']""")


class DataRange(NamedTuple):
    """Where the data rows start, and which of their cells to read."""

    first_row: int
    width: int
    indices: list[int]  # of the requested columns


class TableLayout:
    """Separates title, header and data rows, since a text file does not mark them.

    `head` is the rows that follow those skipped; `skipped` is None if the caller set no `skip`.
    """

    def __init__(
        self, head: list[Row], skipped: list[Row] | None, codebook: Codebook, reader: RowReader
    ) -> None:
        self._codebook, self._skipped, self._delimiter = codebook, skipped or [], reader.delimiter
        # R puts a row's name in quotes that it does not need, and leaves its numbers bare.
        last = head[-1]
        line = reader.data[last.offset : reader.data.index(b"\n", last.offset)]
        needless = line.startswith(b'"') and not (self._delimiter == "," and "," in last.cell(0))
        self._quotes_row_names = needless and line.count(b'"') < 2 * len(last.cells)
        answered = [row for row in head if any(map(codebook.is_answer, row.cells))]
        body = (answered or head)[len(answered) // 2 :]
        self._width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
        counts = collections.Counter(
            i for row in body for i, cell in enumerate(row.cells) if codebook.is_answer(cell)
        )
        # The first column that is not empty, as a table need not start in column 1.
        self._left = min((i for row in answered for i, c in enumerate(row.cells) if c), default=0)
        self._with_answers = sorted(counts)
        most = max(counts.values(), default=0)
        self._numeric = [i for i in self._with_answers if 2 * counts[i] > most]

        # A blank cell between title and header is no missing value.
        leading = head[: head.index(answered[0])] if answered else []
        last_text = max((row.number for row in leading if row.cells), default=0)
        self._head = [row for row in head if row.cells or row.number > last_text]
        self._above = list(itertools.takewhile(lambda row: not self._is_data(row), self._head))
        self._below = self._head[len(self._above) :]

        # The row that is either the header or the first agent, if it holds numbers.
        self._top = (self._headers()[-1:] or self._below or self._head)[0]
        rest = [row for row in self._head if row.number > self._top.number]
        self._top_is_header = _is_numeric_header(self._top, rest, self._left)
        if self._top_is_header == "maybe" and skipped is not None:
            self._top_is_header = "no"
        if self._top_is_header == "yes" and self._top not in self._above:
            self._above, self._below = [*self._above, self._top], rest

    def single_row(self) -> Row | None:
        """The table's only row, if it is several answers side by side with no header."""
        alone = len(self._below) == 1 and len(self._numeric) > 1 and not self._headers()
        if not alone or self._quotes_row_names or any(map(self._is_word, self._below[0].cells)):
            return None
        return self._below[0]

    def find_data(self, columns: Sequence[Column]) -> DataRange:
        header = self._find_named(columns)
        if header is None and not self._numeric:
            last = self._head[-1]
            raise ValueError(
                f"it holds no column of numbers; row {last.number} reads "
                f"{' '.join(last.cells)[:40]!r}. If the answers are labels, give --levels"
            )
        names = self._names(header) if header else []
        if header and self._lacks_index_name(header):
            names = ["", *names]
            if not self._quotes_row_names:
                warn(
                    f"row {header.number} is a name short, so column 1 was taken as row names",
                    InputWarning,
                )
        widest = max(len(names), *(len(row.cells) for row in self._head))
        hint = self._describe()
        indices = find_indices(columns, names, widest, self._candidates(), hint)
        if self._has_row_numbers() and self._left in indices:
            raise ValueError(f"its column {self._left + 1} holds the rows' names; {hint}")
        is_first_of_several = indices == [self._left] and widest > self._left + 1
        if columns == [None] and is_first_of_several and _has_row_counter(self._below, self._left):
            warn(
                f"column {self._left + 1} only counts the rows, but no other holds numbers; "
                "check --column and --levels",
                InputWarning,
            )

        if header:
            return DataRange(self._last_header(header).number + 1, len(names), indices)
        if header := self._guess_header(indices):
            return DataRange(header.number + 1, len(self._names(header)), indices)
        if self._top_is_header == "maybe":
            warn(
                f"row {self._top.number} ({list_names(self._top.cells)}) may be a header, but was "
                f"taken as an agent. Say --skip {self._top.number} if it is a header, "
                f"or --skip {self._top.number - 1} if not",
                InputWarning,
            )
        first = (self._headers() or self._below or self._head)[0]
        return DataRange(first.number, max(self._width, max(indices) + 1), indices)

    def _is_no_answer(self, cell: str) -> bool:
        return bool(_NO_ANSWER.fullmatch(cell)) or self._codebook.is_code(cell)

    def _is_word(self, cell: str) -> bool:
        return not (self._codebook.is_answer(cell) or self._is_no_answer(cell))

    def _is_data(self, row: Row) -> bool:
        """Whether it has nothing but answers or missing values where the body has answers."""
        cells = [row.cell(index) for index in self._numeric]
        answered = any(map(self._codebook.is_answer, cells))
        return bool(cells) and not any(map(self._is_word, cells)) and (self._width == 1 or answered)

    def _names(self, header: Row) -> list[str]:
        """Without the comment mark that numpy.savetxt puts first."""
        commented = header.cells[:1] == ["#"] and len(header.cells) > self._width
        return header.cells[commented:]

    def _headers(self) -> list[Row]:
        """The rows above the data that have the shape of a header, or of a malformed row."""
        return [row for row in self._above if len(self._names(row)) >= self._width]

    def _lacks_index_name(self, header: Row) -> bool:
        """Whether the header omits a name for the column of row names, as R does."""
        # Between commas, a cell too many is more likely half of a decimal.
        plausible = self._quotes_row_names or self._delimiter != ","
        return plausible and len(header.cells) == self._width - 1 and _has_row_names(self._below, 0)

    def _names_above(self) -> tuple[Row, list[str]] | None:
        if headers := self._headers():
            return headers[-1], self._names(headers[-1])
        if self._above and self._lacks_index_name(self._above[-1]):
            return self._above[-1], ["", *self._above[-1].cells]
        return None

    def _has_row_numbers(self) -> bool:
        above = self._names_above()
        unnamed = above is not None and above[1][self._left : self._left + 1] == [""]
        return unnamed and (self._quotes_row_names or _has_row_counter(self._below, self._left))

    def _candidates(self) -> list[int]:
        """The columns that could be meant when none is given."""
        cells = (pair for row in self._below for pair in enumerate(row.cells))
        labelled = {index for index, cell in cells if self._codebook.is_label(cell)}
        row_numbers = {self._left} if self._has_row_numbers() else set()
        return sorted(labelled or set(self._with_answers) - row_numbers)

    def _describe(self) -> str:
        if above := self._names_above():
            return f"row {above[0].number} names {list_names(above[1])}"
        if rows := [self._top] * (self._top_is_header == "maybe") or self._headers_below_title():
            return f"row {rows[0].number} may name them {list_names(rows[0].cells)}"
        return f"its rows have {self._width} cells and no header, so count the columns from 1"

    def _find_named(self, columns: Sequence[Column]) -> Row | None:
        """The header, if a row contains the requested names."""
        texts = [column for column in columns if isinstance(column, str)]
        words = [text for text in texts if position(text, self._width) is None]
        best, most = None, 0
        for row, may_match in self._header_candidates(texts, words):
            named = named_in(self._names(row), texts, self._width)
            if len(named) > most and not named.isdisjoint(may_match):
                best, most = row, len(named)
        return best

    def _header_candidates(
        self, texts: list[str], words: list[str]
    ) -> Iterator[tuple[Row, list[str]]]:
        """Rows, the likeliest first, each with the names that would show it to be the header.

        The name "2" proves little, as it is also an answer and a column's number.
        """
        for row in reversed(self._above):
            yield row, texts
        for row in reversed(self._skipped):
            is_numeric = _is_numeric_header(row, self._head, self._left) != "no"
            is_header = is_numeric or not self._is_data(row)
            yield row, texts if is_header and len(row.cells) >= self._width else words
        if self._below and not self._headers():
            row = self._below[0]
            elsewhere = [
                text
                for text in texts
                if (index := position(text, self._width)) is None
                or normalize(row.cell(index)) != normalize(text)
            ]
            stands_out = not all("".join(other.cells).isdecimal() for other in self._below)
            yield row, elsewhere if self._top_is_header == "maybe" and stands_out else words
        for row in self._headers_below_title():
            yield row, words

    def _headers_below_title(self) -> list[Row]:
        """A title may hold a small table of its own, as NetLogo's does."""
        return [row for row in self._below if self._above and all(map(self._is_word, row.cells))]

    def _last_header(self, named: Row) -> Row:
        """The last of the header rows that start with the one named."""
        further = [row for row in self._above if row.number > named.number]
        for row in further:
            if _QUALTRICS_LAST_HEADER.match(row.cell(0)):
                return row
        last = named
        for row in [] if named in self._skipped else further:
            # One word where a number should be is a bad answer; several are likely a header.
            cells = [row.cell(index) for index in self._numeric]
            if len(cells) < 2 or not all(map(self._is_word, cells)):
                break
            last = row
        if last is not named:
            warn(
                f"the header was taken to run on to row {last.number} ({list_names(last.cells)}). "
                f"Say --skip {last.number} to confirm",
                InputWarning,
            )
        return last

    def _guess_header(self, indices: list[int]) -> Row | None:
        """The header, when no column was named. A malformed first row must not be taken for it."""
        if self._top_is_header == "yes":
            return self._top
        headers = self._headers()
        while headers and any(self._looks_malformed(headers[-1], index) for index in indices):
            headers.pop()
        if not headers:
            return None
        header = headers[-1]
        if _QUALTRICS_LAST_HEADER.match(header.cell(0)):
            return header
        cell = header.cell(indices[0])
        doubt = f"row {header.number} ({cell!r}) may be the header or a bad row"
        if len(headers) > 1 and self._width == 1:
            title = headers[-2]
            if title.number + 1 == header.number and title.cell(0).isidentifier():
                raise ValueError(f"{doubt}; name the column with --column, or correct the row")
        if len(headers) > 1 or is_number(cell):
            warn(
                f"{doubt}; it was taken as the header. Name the column with --column to confirm",
                InputWarning,
            )
        return header

    def _looks_malformed(self, row: Row, index: int) -> bool:
        is_answer, cell = self._codebook.is_answer, row.cell(index)
        others = [is_answer(row.cell(other)) for other in self._numeric if other != index]
        if is_answer(cell):
            return any(others) or not is_number(cell)
        mistyped = _MISTYPED_NUMBER.fullmatch(cell) or (cell and self._is_no_answer(cell))
        return bool(mistyped or (others and all(others)))


def _integers(cells: Sequence[str]) -> list[int]:
    """Empty unless they are all plain whole numbers."""
    return list(map(int, cells)) if all(re.fullmatch("[0-9]{1,18}", c) for c in cells) else []


def _is_consecutive(numbers: list[int]) -> bool:
    return bool(numbers) and all(b == a + 1 for a, b in itertools.pairwise(numbers))


def _has_row_counter(rows: Sequence[Row], index: int) -> bool:
    """Whether that column counts the rows."""
    numbers = _integers([row.cell(index) for row in rows])
    return len(rows) > 1 and _is_consecutive(numbers) and numbers[0] <= 1


def _has_row_names(rows: Sequence[Row], index: int) -> bool:
    """Whether that column tells the rows apart."""
    return len({row.cell(index) for row in rows} - {""}) == len(rows)


def _is_numeric_header(row: Row, below: Sequence[Row], left: int) -> Literal["yes", "maybe", "no"]:
    """Whether the numbers in a table's first row name columns: 0, 1, 2; items; or years."""
    columns = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    if not columns or not below or (len(below) > 1 and _has_row_counter([row, *below], left)):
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
    is_corner = not corner or (is_word and is_number(first_name))
    above_names = is_corner and _has_row_names(below, left)
    if above_names and (is_series or (_has_row_counter(below, left) and first_name == "0")):
        return "yes"
    return "maybe" if is_series or (above_names and (labels or not corner)) else "no"
