"""Defines a question's valid answers: numbers on a scale, labels, and codes for no answer."""

import itertools
import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.support.checks import LARGEST, FloatArray, check_real
from hkfast.support.warnings import InputWarning, warn

# As surveys write "don't know" or "refused": 8, 9, 77, 98, 999, -1, -99.
_CODE = re.compile(r"-[1-9]|[7-9]|-?(?:9+[0-9]|([5-8])\1+)")
_NO_ANSWER_LABEL = re.compile(
    r"(?:n'?t|not) (?:know|sure|say|choose|answer|ask|applic|ascertain|stated)"
    r"|no (?:answer|response)|refus|declin|missing|inapplic|skipped|unknown|\b(?:dk|n/?a)\b"
)

# Among fewer different answers than this, one digit that stands apart is no surprise.
_FEWEST_ANSWERS_BESIDE_A_DIGIT = 4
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
            raise ValueError(f"{both[0]!r} is in both levels and missing; remove it from one")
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


class Scale(NamedTuple):
    """The lowest and highest valid answers to a question."""

    low: float
    high: float

    def excludes(self, values: FloatArray) -> NDArray[np.bool_]:
        return (values < self.low) | (values > self.high)


NO_RANGE = Scale(-LARGEST, LARGEST)


def check_scales(scale: Any, levels: int, L: float | None, count: int) -> list[Scale]:
    """The range of each column's numbers, from one pair or a pair each. A level's is its rank."""
    if scale is None and not levels:
        return [NO_RANGE if L is None else Scale(0, L)] * count
    if scale is not None and levels:
        raise ValueError("give scale or levels, not both: levels are spread evenly over [0, L]")
    if L is None:
        raise ValueError("scale and levels map onto [0, L], so L must not be None")
    scale = (0, levels - 1) if levels else scale
    shape = np.array(scale, object).shape
    if shape not in ((2,), (1, 2), (count, 2)):
        raise ValueError(
            f"scale must be a pair (low, high), or one for each column, got {reprlib.repr(scale)}"
        )
    pairs = np.broadcast_to(np.array(scale, object), (count, 2))
    scales = [Scale(*(check_real("scale", end) for end in pair)) for pair in pairs]
    for low, high in scales:
        if low >= high:
            raise ValueError(f"scale must go from low to high, got ({low:g}, {high:g})")
    return scales


def check_range(
    values: FloatArray, scale: Scale, row_of: Callable[[int], int], *, given: bool
) -> None:
    """NaN, a missing answer, passes. `given` says whether the caller set the scale."""
    low, high = scale
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    if not (least < low or most > high):
        if scale == NO_RANGE and (codes := _likely_codes(values, least, most)):
            warn(
                f"{codes} may stand for no answer, being far from the other values, but was read "
                f"as an opinion. If so, say --missing={codes}",
                InputWarning,
            )
        fractions = np.abs(values[values % 1 > 0]) if high == 100 else values[:0]
        if high == 100 and (most == 1 or 2 * np.count_nonzero(fractions < 1) > len(fractions)):
            warn(
                "the scale runs to 100, but the column holds fractions of 1. A spreadsheet stores "
                f"20% as 0.2; if these are such percentages, say --scale {low / 100:g} 1",
                InputWarning,
            )
        return
    first = int(scale.excludes(values).argmax())
    value, row = float(values[first]), row_of(first)
    if not math.isfinite(value):
        raise ValueError(f"row {row}: {value} is not a finite number; correct or delete the row")
    codes = _likely_codes(values, least, most)
    remedy = "list any codes for no answer in --missing" + f" (perhaps {codes})" * bool(codes)
    ends = "check that --scale has" if given else "give --scale LO HI"
    raise ValueError(
        f"row {row}: {value} is outside [{low:g}, {high:g}] (the column runs from {least:g} to "
        f"{most:g}); {remedy}, and {ends} the ends of the question's own scale"
    )


def warn_of_labelled_codes(values: FloatArray, scale: Scale, labels: dict[Any, str]) -> None:
    """Real answers have value labels too, so only a telling label or code gives a warning."""
    for code, label in labels.items():
        if not isinstance(code, str) and code in values and not is_number(label):
            is_unusual = abs(code) >= 10 and _is_code(float(code)) and code not in scale
            if is_unusual or _NO_ANSWER_LABEL.search(normalize(label)):
                warn(
                    f"{code:g} is labelled {label!r}, but was read as an opinion. "
                    f"If it stands for no answer, say --missing={code:g}",
                    InputWarning,
                )


def _is_code(value: float) -> bool:
    return value.is_integer() and bool(_CODE.fullmatch(str(int(value))))


def _likely_codes(values: FloatArray, least: float, most: float) -> str:
    """Lists extreme values that look like codes and lie twice the widest gap from the rest."""
    if not (_is_code(least) or _is_code(most)):
        return ""
    distinct = np.unique(values[np.isfinite(values)])
    below = list(itertools.takewhile(_is_code, distinct))
    above = list(itertools.takewhile(_is_code, distinct[::-1]))
    answers = distinct[len(below) : len(distinct) - len(above)]
    if len(answers) == 0:  # even the answers look like codes, so trust only those of one digit
        answers = distinct[np.abs(distinct) < 10]
        below, above = distinct[distinct <= -10].tolist(), distinct[distinct >= 10][::-1].tolist()
    if len(answers) == 0:
        return ""
    widest = np.diff(answers).max() if len(answers) > 1 else 1
    codes = []
    for edge, outward in [(answers[0], below[::-1]), (answers[-1], above[::-1])]:
        for index, (inner, value) in enumerate(itertools.pairwise([edge, *outward])):
            telling = abs(value) >= 10 or len(answers) >= _FEWEST_ANSWERS_BESIDE_A_DIGIT
            if telling and abs(value - inner) >= 2 * widest:
                codes += outward[index:]
                break
    return ",".join(str(int(code)) for code in sorted(codes))
