"""Reads an edge list: a text file with the two ends of one edge on each line.

The first rows decide the delimiter, the header and the columns. NumPy then reads the file if all
its labels are plain integers. Any other file, and any with a bad line, is read line by line.
"""

import ast
import contextlib
import io
import itertools
import re
import reprlib
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hkfast.networks.adjacency import Edges, edges_between
from hkfast.networks.labels import Labels, numbered
from hkfast.networks.text_table import cells_of, data_lines, delimiter_of, is_number, named_ends
from hkfast.support.checks import LARGEST, FloatArray
from hkfast.support.warnings import InputWarning, warn

_ROWS_EXAMINED = 1000

# How SNAP and KONECT begin a file.
_DIRECTED = re.compile(r"^(?:#\s*directed\b|%\s*asym\b)", re.MULTILINE | re.IGNORECASE)
_KONECT = re.compile(r"%\s*(a?sym|bip)\b")
_LEADING_ZERO = re.compile(r"[\s,;|]0\d")


class _Layout(NamedTuple):
    """Where the edges are in the file."""

    first_line: int  # the number of the first edge's line
    has_header: bool
    delimiter: str | None
    width: int
    ends: tuple[int, int]
    weight: int | None  # its column
    attribute: str | None  # its name, if that column holds NetworkX's dicts


def read_edge_list(path: Path, text: str, n: int | None, weight: Any) -> Edges:
    if not isinstance(weight, str | int | None) or isinstance(weight, bool):
        raise TypeError(f"weight must be a column's name or number, got {reprlib.repr(weight)}")
    konect = _KONECT.match(text)
    if konect and konect[1] == "bip":
        raise ValueError(
            "it is bipartite, so the same number means different nodes in its two columns; "
            "renumber one column, and remove the first line"
        )
    sample = list(itertools.islice(data_lines(text), _ROWS_EXAMINED))
    if not sample:
        raise ValueError("it holds no edges")
    *preamble, _ = text.split("\n", sample[0][0] - 1)
    layout = _layout_of([*_header_in_comments(preamble, sample[0][1]), *sample], weight)
    body = text.split("\n", layout.first_line - 1)[-1]
    ends, weights = _read_integers(body, layout) or _read_lines(path, text, layout)
    if not (
        konect or layout.has_header or layout.width == 2 + _has_attributes(sample[0][1]) or weight
    ):
        warn(
            f"{path} has {layout.width} columns and no header, so the first two were taken as the "
            "ends of each edge, and the rest were ignored; name a column as `weight`, or add a "
            "header with the names source and target",
            InputWarning,
        )
    directed = _DIRECTED.search("\n".join(preamble)) is not None or _is_directed_in_gephi(sample)
    edges = edges_between(ends, weights, n, directed=directed)
    if ends.dtype.kind == "i" and edges.nodes[0] == 0 < ends.min():
        if konect:
            return edges._replace(nodes=edges.nodes + 1, ends=edges.ends - 1)
        warn(
            f"neither node 0 nor node {n} has an edge in {path}, so it could be numbered from 0 or "
            "from 1; it was taken to start at 0. To settle it, add a self-loop such as '1 1' on "
            "the first node and on the last",
            InputWarning,
        )
    return edges


def _has_attributes(line: str) -> bool:
    return line.endswith("}")


def _header_in_comments(preamble: list[str], first_row: str) -> list[tuple[int, str]]:
    """The last comment with its line's number, if it names the columns as SNAP's comments do."""
    if not preamble or (header := preamble[-1].lstrip("#% ")).count('"') % 2:
        return []
    cells = cells_of(len(preamble), header, delimiter := delimiter_of(first_row))
    row = cells_of(len(preamble) + 1, first_row, delimiter)
    is_header = named_ends(cells) and len(cells) == len(row) and not named_ends(row)
    return [(len(preamble), (delimiter or " ").join(cells))] if is_header else []


def _is_directed_in_gephi(sample: list[tuple[int, str]]) -> bool:
    """Whether the first rows all say so in a column named Type."""
    delimiter = delimiter_of(sample[0][1])
    columns = zip(
        *(cells_of(number, line.lower(), delimiter) for number, line in sample), strict=False
    )
    return any(top == "type" and set(cells) == {"directed"} for top, *cells in columns)


def _is_header(first: list[str], rest: list[list[str]]) -> bool:
    """Whether a first row without the usual names has words above a column of numbers."""
    if first[0] == "" and len(first) > 2:  # above the row numbers that pandas and R write
        return True
    columns = zip(first, *rest, strict=False) if rest and not any(map(is_number, first[:2])) else ()
    return any(not is_number(top) and all(map(is_number, cells)) for top, *cells in columns)


def _layout_of(sample: list[tuple[int, str]], weight: str | int | None) -> _Layout:
    delimiter = delimiter_of(sample[0][1])
    if len(sample) > 1 and delimiter_of(sample[1][1]) is None and delimiter == "\t":
        delimiter = "\t" if "\t" in sample[1][1].strip() else None
    first, *rest = (cells_of(*line, delimiter) for line in sample)
    if len(first) < 2:
        raise _bad_line(*sample[0], "does not have two ends; put # before any title")
    ends = named_ends(first)
    header = first if ends or _is_header(first, rest) else []
    if header and not rest:
        raise ValueError("it holds no edges")
    ends = ends or ((1, 2) if header and header[0] == "" and len(header) > 2 else (0, 1))
    rows = rest if header else [first, *rest]
    is_square = len(first) > 2 and len(first) - len(rows) in (0, 1) and not named_ends(first)
    if is_square and (len(first) > 5 or all({*row[bool(header) :]} <= {"0", "1"} for row in rows)):
        raise ValueError(
            "it looks like an adjacency matrix, not a list of edges; save it in Matrix Market "
            "format, or pass scipy.sparse.csr_array(matrix). If it is a list, name its first "
            "columns source and target"
        )
    column, attribute = None, None
    if isinstance(weight, str) and not header and first[-1].startswith("{"):
        column, attribute = len(first) - 1, weight
    elif weight is not None:
        column = _weight_column(weight, header, len(first), ends)
    return _Layout(
        sample[bool(header)][0], bool(header), delimiter, len(first), ends, column, attribute
    )


def _weight_column(weight: str | int, header: list[str], width: int, ends: tuple[int, int]) -> int:
    others = [column for column in range(width) if column not in ends]
    for names in ([*header], [name.lower() for name in header], map(str, range(1, width + 1))):
        for column, name in enumerate(names):
            if column in others and name == str(weight):
                return column
    choices = [repr(header[column]) if header else str(column + 1) for column in others]
    raise ValueError(
        f"it has no column {weight!r} of weights; "
        + (f"choose from {', '.join(choices[:10])}" if choices else "it has only the two ends")
    )


def _read_integers(body: str, layout: _Layout) -> tuple[Labels, FloatArray | None] | None:
    """The quick way. It returns None unless every line is as expected."""
    if layout.attribute or '"' in body or _LEADING_ZERO.search(f" {body}"):
        return None
    types = dict.fromkeys(layout.ends, "i8") | {layout.weight: "f8"}
    row = [(str(column), types.get(column, "U1")) for column in range(layout.width)]
    try:
        table = np.loadtxt(io.StringIO(body), row, None, layout.delimiter, ndmin=1)
    except (ValueError, OverflowError):
        return None
    weights = None if layout.weight is None else table[str(layout.weight)]
    if weights is not None and not 0 <= weights.min() <= weights.max() <= LARGEST:
        return None
    return np.column_stack([table[str(column)] for column in layout.ends]), weights


def _bad_line(number: int, line: str, problem: str) -> ValueError:
    return ValueError(f"line {number}, {line[:60]!r}, {problem}")


def _read_lines(path: Path, text: str, layout: _Layout) -> tuple[Labels, FloatArray | None]:
    texts: list[str] = []
    numbers, weights = [], []
    source, target = layout.ends
    for number, line in data_lines(text):
        if number < layout.first_line:
            continue
        cells = cells_of(number, line, layout.delimiter)
        if len(cells) != layout.width:
            problem = f"has {len(cells)} column{'s' * (len(cells) != 1)}, but the first row has"
            raise _bad_line(number, line, f"{problem} {layout.width}; fix it, or put # before it")
        if not (cells[source] and cells[target]):
            raise _bad_line(number, line, "lacks one end of its edge")
        numbers.append(number)
        texts += cells[source], cells[target]
        if layout.weight is not None:
            weights.append(_weight_in(cells[layout.weight], layout))
            if not 0 <= weights[-1] <= LARGEST:
                raise _bad_line(number, line, f"does not have a weight from 0 to {LARGEST:g}")

    names, indices = numbered(np.array(texts, object))
    labels = labels_of_text(names)
    if labels is None:
        _check_names(names, indices, numbers)
        _warn_of_hidden_names(path, text, layout)
        _warn_of_similar_names(path, names)
        if (
            not layout.has_header
            and len(numbers) > 1
            and not np.isin(indices[2:], indices[:2]).any()
        ):
            warn(
                f"the first row of {path}, {reprlib.repr(texts[:2])}, was read as an edge, but "
                "may be a header; to settle it, begin the file with the header source and target",
                InputWarning,
            )
    ends = (names if labels is None else labels)[indices].reshape(-1, 2)
    return ends, None if layout.weight is None else np.array(weights)


def _weight_in(cell: str, layout: _Layout) -> float:
    """NaN if the cell holds no number."""
    if layout.attribute:
        with contextlib.suppress(ValueError, SyntaxError, LookupError, TypeError, RecursionError):
            cell = str(ast.literal_eval(cell)[layout.attribute])
    elif layout.delimiter == ";":  # which spreadsheets use where the decimal mark is a comma
        cell = cell.replace(",", ".")
    return float(cell) if is_number(cell) else np.nan


def _is_whole(name: str) -> bool:
    return name.isdecimal() or (is_number(name) and Decimal(name) == Decimal(name).to_integral())


def labels_of_text(names: Labels) -> Labels | None:
    """The integers that distinct names stand for. None if one does not, or if 07 would become 7."""
    if not all(is_number(name) and _is_whole(name) and len(name) < 100 for name in names):
        return None
    values = [int(Decimal(name)) for name in names]
    if not all(abs(value) < 2**63 for value in values):
        return None
    is_padded = any(name[0] == "0" and name[1:2].isdecimal() for name in names)
    return None if is_padded and len(set(values)) < len(values) else np.array(values, np.int64)


def _check_names(names: Labels, indices: Any, numbers: list[int]) -> None:
    """Refuses a few names among numbers, which are likelier to be mistakes than nodes."""
    if np.array(list(map(is_number, names)))[indices].mean() <= 0.5:
        return
    if (is_odd := ~np.array(list(map(_is_whole, names)))[indices]).any():
        first = int(np.argmax(is_odd))
        raise ValueError(
            f"line {numbers[first // 2]} has the node {reprlib.repr(names[indices[first]])}, but "
            "most nodes are numbers, and those must be whole; fix it, or put # before it"
        )


def _warn_of_similar_names(path: Path, names: Labels) -> None:
    """Two spellings of one name would become two nodes."""
    seen: dict[str, str] = {}
    for name in names:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(key, name) != name:
            warn(
                f"{path} names both {seen[key]!a:.60} and {name!a:.60}, which are taken to be "
                "different nodes; if they are one, spell them alike",
                InputWarning,
            )
            return


def _warn_of_hidden_names(path: Path, text: str, layout: _Layout) -> None:
    """A node may be called #hashtag, and its line then looks like a comment."""
    if "#" not in text and "%" not in text:
        return
    for number, line in enumerate(io.StringIO(text), 1):
        is_suspect = number >= layout.first_line - 1 and re.match(r"[#%]\w", line)
        cells = cells_of(number, line.strip(), layout.delimiter) if is_suspect else []
        if len(cells) == layout.width and not named_ends(cells):
            warn(
                f"line {number} of {path}, {line.strip()[:60]!r}, was skipped as a comment; if "
                "it is an edge, put its first name in double quotes",
                InputWarning,
            )
            return
