"""Splits a text file into rows and cells, for edge lists and for the labels beside opinions."""

import csv
import io
import re
from collections.abc import Iterator

# Excel reads a line such as "sep=;" as a hint.
_COMMENT_MARKS = ("#", "%", "sep=", '"sep=')

_TWO_INTEGERS = re.compile(r"[-+]?\d+\s+[-+]?\d+(?:\s+[^\s,;|]|$)")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_QUOTED = re.compile(r'"[^"]*"')
_ATTRIBUTES = re.compile(r"\s(\{.*\})$")  # as NetworkX writes them after an edge

# The usual names of the two ends, without case, spaces or punctuation.
_END_NAMES = """
    source:target from:to src:dst src:dest src:trg source:destination origin:destination u:v i:j
    node1:node2 nodea:nodeb id1:id2 v1:v2 fromnodeid:tonodeid fromnode:tonode sourceid:targetid
    fromid:toid user1:user2 sender:receiver sender:recipient ego:alter follower:followee
"""


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or a comment, with its number from 1."""
    for number, line in enumerate(io.StringIO(text), 1):
        if (start := line.lstrip(" \t\n,;|")) and not start.startswith(_COMMENT_MARKS):
            yield number, line.strip(" \n")


def delimiter_of(line: str) -> str | None:
    """The delimiter that the first line uses. None means any run of spaces or tabs."""
    if _TWO_INTEGERS.match(line.strip()):
        return None
    bare = _ATTRIBUTES.sub("", _QUOTED.sub("", line))
    return next((mark for mark in "\t;,|" if mark in bare), None)


def cells_of(number: int, line: str, delimiter: str | None) -> list[str]:
    attributes = []
    if line.endswith("}") and (found := _ATTRIBUTES.search(line)):
        line, attributes = line[: found.start()], [found[1]]
    if '"' not in line:
        cells = line.split(delimiter)
    else:
        line = line if delimiter else line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"line {number} cannot be split ({error})") from None
    return (cells if delimiter is None else [cell.strip() for cell in cells]) + attributes


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the two ends, if these cells are a header with their usual names."""
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    for source, target in (pair.split(":") for pair in _END_NAMES.split()):
        if source in names and target in names:
            return names.index(source), names.index(target)
    return None
