"""The condition on which a run stops early."""

import dataclasses
import math
import operator
import re
import reprlib
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any, Self

import numpy as np

from hkfast.support.checks import FloatArray

Until = str | Callable[[FloatArray], Any]

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORM = re.compile(rf"\s*(\w+)\s*({'|'.join(_COMPARISONS)})\s*({_NUMBER})\s*")

# A result stores this text when `until` was a function.
A_FUNCTION = "a function"

CONVERGED = "converged"


@dataclasses.dataclass(frozen=True)
class Threshold:
    """A condition such as "Q >= 0.9", which compares a recorded number with a constant."""

    name: str
    sign: str
    value: float

    @classmethod
    def parsed(cls, text: object, names: Collection[str]) -> Self:
        if not isinstance(text, str):
            raise TypeError(f"until must be text or a function, got {reprlib.repr(text)}")
        if not (match := _FORM.fullmatch(text)) or match[1] not in names:
            raise ValueError(
                f"until must compare one of {', '.join(names)} with a number, as in 'Q >= 0.9', "
                f"or be {CONVERGED!r}; got {reprlib.repr(text)}"
            )
        return cls(match[1], match[2], float(match[3]))

    def holds(self, measured: Any) -> Any:
        compare = _COMPARISONS[self.sign]
        # Agents that have not yet formed any cluster must not count as having merged into few.
        if self.name == "clusters" and self.sign in ("<", "<=") and compare(1, self.value):
            return compare(measured, self.value) & (measured > 0)
        return compare(measured, self.value)

    def __str__(self) -> str:
        """With as many digits as it takes to read the same threshold back."""
        return f"{self.name} {self.sign} {repr(self.value).removesuffix('.0')}"

    def as_in_old_files(self) -> str:
        """Releases before 0.3 stored only 15 digits."""
        return f"{self.name} {self.sign} {self.value:.15g}"


def restore_digits(condition: str) -> str:
    """Undoes the rounding of a threshold such as 2/3 in a file from before 0.3.

    The lost digits matter only if a record can equal the threshold, as a simple fraction can.
    """
    comparison, _, number = condition.rpartition(" ")
    if not math.isfinite(float(number)):
        return condition
    simple = float(Fraction(number).limit_denominator(10**6))
    return f"{comparison} {simple!r}" if f"{simple:.15g}" == number else condition


def check_verdict(verdict: object) -> bool:
    if not isinstance(verdict, bool | np.bool_):
        raise TypeError(f"until must return True or False, got {reprlib.repr(verdict)}")
    return bool(verdict)
