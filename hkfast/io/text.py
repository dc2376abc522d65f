"""From the bytes of a text table to rows of cells: its encoding, line ends and delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

DELIMITERS = {",": ",", ";": ";", "\t": "\t", " ": " ", "tab": "\t", "space": " "}

# The layout is judged from this many rows at the top; every row is then held to it.
SAMPLE_ROWS = 400

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+−]?\d*,\d+(?:[eE][-+]?\d+)?(?!\S)")
_FRACTION_OF_ONE = re.compile(r"[-+−]?(?:0?,\d+|\d+,0\d+|1,0|\d+,\d+[eE][-+]?\d+)")
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)

# The file has one column. No text holds this character, as `decode` refuses it.
_NO_DELIMITER = "\x1f"


class Row(NamedTuple):
    number: int  # the line that it starts on, from 1
    cells: list[str]  # trimmed, and without empty ones at the end


def decode(data: bytes) -> str:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and 8 * data[:200].count(0) > len(data[:200]):
        big_endian = data[:200:2].count(0) > data[1:200:2].count(0)
        encodings = ["utf-16-be" if big_endian else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not _CONTROL_CHARACTER.search(text):
            return text
    raise ValueError("it is neither .npy nor text in UTF-8, UTF-16 or Windows-1252; save it as CSV")


def _lines(text: str) -> Iterator[str]:
    return io.StringIO(text, newline=None)


def _most(lines: list[str], character: str) -> bool:
    return 2 * sum(character in line for line in lines) > len(lines)


def detect_delimiter(text: str, decimal: str | None) -> str:
    if (hint := _EXCEL_HINT.match(text)) and hint[1] in DELIMITERS:
        return hint[1]
    filled = ((i, line.strip(" \n")) for i, line in enumerate(_lines(text), 1) if line.strip())
    sample = list(itertools.islice(filled, SAMPLE_ROWS))
    # Quoted text stands for one cell. The later lines are past any title.
    sample = [(number, _QUOTED.sub("0", line)) for number, line in sample]
    with_digits = [line for _, line in sample if re.search(r"\d", line)]
    body = with_digits[len(with_digits) // 2 :]
    for delimiter in "\t;":
        if _most(body, delimiter):
            return delimiter
    if decimal != "," and _most(body, ",") and not _commas_are_decimal(sample, body, decimal):
        return ","
    return " " if _most(body, " ") else _NO_DELIMITER


def _commas_are_decimal(
    sample: list[tuple[int, str]], body: list[str], decimal: str | None
) -> bool:
    if decimal == "." or _most([_DECIMAL_COMMA.sub("", line) for line in body], ","):
        return False
    data = [(number, line) for number, line in sample if _DECIMAL_COMMA.search(line)]
    above = [line for number, line in sample if number < data[0][0]]
    if all(" " in line or _FRACTION_OF_ONE.fullmatch(line) for _, line in data):
        # A title may hold a comma too, but then a space follows it.
        return not (above and re.search(r",(?! )", above[-1]))
    if above:
        return above[-1].count(",") != data[0][1].count(",")
    if any("," not in line for _, line in sample):
        return True
    number, line = next(row for row in data if not _FRACTION_OF_ONE.fullmatch(row[1]))
    raise ValueError(
        f"row {number}: {line!r} may be one number or two columns; "
        "say which with --decimal ',' or --delimiter ','"
    )


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Every row but the empty ones."""
    lines = _lines(_EXCEL_HINT.sub("", text))
    if delimiter in (" ", _NO_DELIMITER):
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            # A lone "" is how a one-column table writes a missing value.
            if cells or (raw == [""] and delimiter == _NO_DELIMITER):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number} cannot be split ({error}); check its quotes") from None
