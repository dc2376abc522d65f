"""What the text of one cell stands for."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from hkfast.support.checks import check_real

SUMMARIES = ("total", "totals", "grand total", "grand totals", "sum", "mean", "average", "median")

_NUMBER = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GAPS = {"", ".", "na", "n/a", "#n/a", "<na>", "nan"}

Meaning = str | float


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def is_summary(cell: str) -> bool:
    return cell.lower().removesuffix(":") in SUMMARIES


def plain(text: str) -> str:
    """Without the case, padding and typography in which two spellings of a name may differ."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return " ".join(folded.lstrip("# ").split())


def meaning(cell: str) -> Meaning:
    return to_number(cell) if is_number(cell) else plain(cell)


@dataclass(frozen=True)
class Codebook:
    """What the caller has said of the answers."""

    ranks: Mapping[Meaning, int] = field(default_factory=dict)  # empty if the answers are numbers
    codes: Set[Meaning] = frozenset()  # these stand for no answer
    drops_gaps: bool = False

    @classmethod
    def checked(cls, levels: object, missing: object) -> "Codebook":
        labels = [] if levels is None else _meanings("levels", levels, "a list of labels")
        if levels is not None and not 2 <= len(labels) == len(set(labels)):
            raise ValueError(f"levels must be two or more different labels, got {labels}")
        unlisted = missing is None or (isinstance(missing, str) and missing == "drop")
        codes = [] if unlisted else _meanings("missing", missing, "'drop' or a list of codes")
        if both := [code for code in codes if code in labels]:
            raise ValueError(f"{both[0]!r} is in both levels and missing")
        ranks = {label: rank for rank, label in enumerate(labels)}
        return cls(ranks, frozenset(codes), missing is not None)

    def is_label(self, cell: str) -> bool:
        return bool(self.ranks) and meaning(cell) in self.ranks

    def is_code(self, cell: str) -> bool:
        return bool(self.codes) and meaning(cell) in self.codes

    def is_answer(self, cell: str) -> bool:
        return is_number(cell) or self.is_label(cell)


def _meanings(name: str, values: object, form: str) -> list[Meaning]:
    unordered = name == "levels" and isinstance(values, Set | Mapping)
    if isinstance(values, str | bytes) or unordered or not isinstance(values, Iterable):
        error = ValueError if isinstance(values, str) else TypeError
        raise error(f"{name} must be {form}, got {reprlib.repr(values)}")
    return [
        meaning(value.strip()) if isinstance(value, str) else check_real(f"each of {name}", value)
        for value in values
    ]
