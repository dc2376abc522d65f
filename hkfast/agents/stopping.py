"""The condition on which a run stops early."""

import dataclasses
import operator
import re
import reprlib
from collections.abc import Callable, Collection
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

# What a result says in place of a function.
A_FUNCTION = "a function"


@dataclasses.dataclass(frozen=True)
class Threshold:
    name: str
    sign: str
    value: float

    @classmethod
    def parsed(cls, text: object, names: Collection[str]) -> Self:
        if not isinstance(text, str):
            raise TypeError(f"until must be text or a function, got {reprlib.repr(text)}")
        if not (match := _FORM.fullmatch(text)) or match[1] not in names:
            raise ValueError(
                f"until must compare one of {', '.join(names)} with a number, as in 'Q >= 0.9'; "
                f"got {reprlib.repr(text)}"
            )
        return cls(match[1], match[2], float(match[3]))

    def holds(self, measured: Any) -> Any:
        compare = _COMPARISONS[self.sign]
        # A crowd that has not yet gathered has no clusters, and has not merged into few.
        if self.name == "clusters" and self.sign in ("<", "<=") and compare(1, self.value):
            return compare(measured, self.value) & (measured > 0)
        return compare(measured, self.value)

    def __str__(self) -> str:
        return f"{self.name} {self.sign} {self.value:.15g}"


def check_verdict(verdict: object) -> bool:
    if not isinstance(verdict, bool | np.bool_):
        raise TypeError(f"until must return True or False, got {reprlib.repr(verdict)}")
    return bool(verdict)
