"""Finds rows labelled "Total", "Average" and so on, which must not be read as agents."""

import collections

import numpy as np
import pandas as pd

from hkfast.io.opinions.codebook import Codebook
from hkfast.io.opinions.rows import Row
from hkfast.support.feedback import warn

_WORDS = ("total", "totals", "grand total", "grand totals", "sum", "mean", "average", "median")
_LABELS = {word + ending for word in _WORDS for ending in ("", ":")}


def may_have_summary_label(block: bytes) -> bool:
    has_letters = any(letter in block for letter in b"mMtTvV")  # much quicker than the next test
    text = block.lower() if has_letters else b""
    return any(word.encode() in text for word in _WORDS)


class SummaryRowCheck:
    """Tells a summary's label from an answer to another question, which may be "Average" too.

    A label usually starts its row, and occurs only once in its column. Both signs together give
    an error, as does any such word in column 1. One sign alone gives a warning.
    """

    def __init__(self, columns_read: list[int], codebook: Codebook) -> None:
        self._columns_read, self._codebook = columns_read, codebook
        # For each column and word: its rows' numbers, and whether it starts each of them.
        self._found: dict[tuple[int, str], dict[int, bool]] = collections.defaultdict(dict)

    def add(self, row: Row) -> None:
        for index, cell in enumerate(row.cells):
            is_summary = cell.lower() in _LABELS and not self._codebook.is_label(cell)
            if is_summary and index not in self._columns_read:
                self._found[index, cell][row.number] = not any(row.cells[:index])

    def needs_rows(self, block: pd.DataFrame) -> bool:
        """Whether a block from pandas has such a word, other than one known to be an answer."""
        for index in set(block.columns.tolist()).difference(self._columns_read):
            cells = np.asarray(block[index].to_numpy(), "S16")
            for text in set(cells[(cells < b"0") | (cells > b":")].tolist()):
                word = text.decode(errors="ignore").strip()
                if word.lower() in _LABELS:
                    rows = self._found.get((int(index), word), {})
                    if len(rows) < 2 or all(rows.values()):
                        return True
        return False

    def report(self) -> None:
        for (index, word), rows in self._found.items():
            starts_rows, is_unique = all(rows.values()), len(rows) == 1
            if index == 0 or (starts_rows and is_unique):
                raise ValueError(f"row {min(rows)} is a {word!r}, not an agent; delete it")
            if starts_rows or is_unique:
                warn(
                    f"row {min(rows)} has {word!r} in column {index + 1}, but was read as an "
                    "agent; delete the row if it is a summary of the others"
                )
