"""Checks answers against the question's scale, and finds missing-value codes among them."""

import itertools
import math
import re
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast.io.opinions.codebook import is_number, normalize
from hkfast.support.checks import LARGEST, FloatArray, check_real
from hkfast.support.feedback import warn

# As surveys write "don't know" or "refused": 8, 9, 77, 98, 999, -1, -99.
_CODE = re.compile(r"-[1-9]|[7-9]|-?(?:9+[0-9]|([5-8])\1+)")
_NO_ANSWER_LABEL = re.compile(
    r"(?:n'?t|not) (?:know|sure|say|choose|answer|ask|applic|ascertain|stated)"
    r"|no (?:answer|response)|refus|declin|missing|inapplic|skipped|unknown|\b(?:dk|n/?a)\b"
)

# Among fewer different answers than this, one digit that stands apart is no surprise.
_FEWEST_ANSWERS_BESIDE_A_DIGIT = 4


class Scale(NamedTuple):
    """The lowest and highest valid answers to a question."""

    low: float
    high: float

    def excludes(self, values: FloatArray) -> NDArray[np.bool_]:
        return (values < self.low) | (values > self.high)


NO_RANGE = Scale(-LARGEST, LARGEST)


def check_scales(scale: Any, count: int) -> list[Scale]:
    """One for each column, from one pair or a pair each."""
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
                f"as an opinion. If so, say --missing={codes}"
            )
        if high == 100 and (most == 1 or _look_like_fractions(values)):
            warn(
                "the scale runs to 100, but the column holds fractions of 1. A spreadsheet stores "
                f"20% as 0.2; if these are such percentages, say --scale {low / 100:g} 1"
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
                    f"If it stands for no answer, say --missing={code:g}"
                )


def _look_like_fractions(values: FloatArray) -> bool:
    """Whether most of the values that are not whole numbers are smaller than 1."""
    sizes = np.abs(values[values % 1 > 0])
    return bool(2 * np.count_nonzero(sizes < 1) > len(sizes))


def _is_code(value: float) -> bool:
    return value.is_integer() and bool(_CODE.fullmatch(str(int(value))))


def _likely_codes(values: FloatArray, least: float, most: float) -> str:
    """Those at either end that look like codes, and lie beyond a gap twice any of the others'."""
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
