"""Interprets the text of a table cell as a number, a label or a missing answer."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from hkfast.support.checks import check_real

# Stands in for a formula that was never calculated, followed by its address and "!".
NO_STORED_VALUE = "#formula-without-value:"

_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MISSING_MARKERS = {"", ".", "na", "n/a", "<na>", "nan"}

CellKey = str | float


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING_MARKERS or is_error(cell)


def is_error(cell: str) -> bool:
    """Whether it is a spreadsheet's error value, such as #DIV/0!."""
    return re.fullmatch(r"#(?:n/a|[\w/]+[!?])", cell, re.IGNORECASE) is not None


def normalize(text: str) -> str:
    """Removes differences of case, spacing and typography, so that names can be compared."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return " ".join(folded.lstrip("# ").split())


def cell_key(cell: str) -> CellKey:
    return to_number(cell) if is_number(cell) else normalize(cell)


@dataclass(frozen=True)
class Codebook:
    """The caller's `levels` and `missing`, as keys that match any spelling of a cell."""

    ranks: Mapping[CellKey, int] = field(default_factory=dict)  # empty if the answers are numbers
    codes: Set[CellKey] = frozenset()  # these stand for no answer
    drops_missing: bool = False

    @classmethod
    def checked(cls, levels: object, missing: object) -> "Codebook":
        labels = [] if levels is None else _check_keys("levels", levels, "a list of labels")
        if levels is not None and not 2 <= len(labels) == len(set(labels)):
            raise ValueError(f"levels must be two or more different labels, got {labels}")
        unlisted = missing is None or (isinstance(missing, str) and missing == "drop")
        codes = [] if unlisted else _check_keys("missing", missing, "'drop' or a list of codes")
        if both := [code for code in codes if code in labels]:
            raise ValueError(f"{both[0]!r} is in both levels and missing")
        ranks = {label: rank for rank, label in enumerate(labels)}
        return cls(ranks, frozenset(codes), missing is not None)

    def is_label(self, cell: str) -> bool:
        return bool(self.ranks) and cell_key(cell) in self.ranks

    def is_code(self, cell: str) -> bool:
        return bool(self.codes) and cell_key(cell) in self.codes

    def is_answer(self, cell: str) -> bool:
        return is_number(cell) or self.is_label(cell)


def _check_keys(name: str, values: object, form: str) -> list[CellKey]:
    unordered = name == "levels" and isinstance(values, Set | Mapping)
    if isinstance(values, str | bytes) or unordered or not isinstance(values, Iterable):
        error = ValueError if isinstance(values, str) else TypeError
        raise error(f"{name} must be {form}, got {reprlib.repr(values)}")
    return [
        cell_key(value.strip()) if isinstance(value, str) else check_real(f"each of {name}", value)
        for value in values
    ]
