"""Finds the columns that the caller asked for, by name or by number."""

from collections.abc import Sequence

from hkfast.io.opinions.codebook import normalize
from hkfast.support.warnings import InputWarning, warn

Column = str | int | None


class NameOrNumber(str):
    """A column from the command line, where nothing tells the name "2" from the number 2."""


def position(column: Column, width: int) -> int | None:
    """The index of the column, if it can be read as a number counting from 1."""
    text = str(column).strip()
    return int(text) - 1 if text.isdecimal() and len(text) < 10 and 0 < int(text) <= width else None


def named_in(names: Sequence[str], columns: Sequence[Column], width: int) -> set[str]:
    """The columns that these names account for. Digits are either all names or all numbers."""
    known = set(map(normalize, names))
    texts = {column for column in columns if isinstance(column, str)}
    words = {text for text in texts if not text.strip().isdecimal()}
    found = {text for text in texts if normalize(text) in known}
    if found == texts:
        return found
    return {text for text in found if text in words or position(text, width) is None}


def find_indices(
    columns: Sequence[Column], names: Sequence[str], width: int, numeric: Sequence[int], hint: str
) -> list[int]:
    """The index of each column. None stands for the only one of `numeric` not requested."""
    named = named_in(names, columns, width)
    found: dict[Column, int] = {}
    for column in columns:
        if isinstance(column, str) and column in named:
            found[column] = _index_of_name(column, names, width)
        elif (index := position(column, width)) is not None:
            found[column] = index
        elif column is not None:
            raise ValueError(f"it has no column {column!r}; {hint}")
    if None in columns:
        left = [index for index in numeric if index not in found.values()]
        if len(left) != 1:
            count = "several columns" if left else "no column"
            raise ValueError(
                f"it has {count} of numbers; if each row is an agent, choose a column with "
                f"--column ({hint})"
            )
        found[None] = left[0]
    return [found[column] for column in columns]


def list_names(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + ", ..." * (len(names) > 20)


def _index_of_name(name: str, names: Sequence[str], width: int) -> int:
    index, *others = (i for i, other in enumerate(names) if normalize(other) == normalize(name))
    if others:
        raise ValueError(f"it names two columns {name!r}; give --column its number")
    if isinstance(name, NameOrNumber) and position(name, width) not in (None, index):
        warn(
            f"{name} was taken as the name of column {index + 1}, not as a column's number; "
            f"write name:{name} to confirm, or number:{name}",
            InputWarning,
        )
    return index
