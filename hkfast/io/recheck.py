"""Tells whether a user's function still gives the values that were stored.

A function's behaviour depends on its defaults, closures, globals and whatever it calls, so nothing
short of calling it again can show that it has not changed.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.support.warnings import InputWarning, warn

Values = Mapping[str, NDArray[Any]]

# Relative. NumPy's functions round differently on different CPUs.
ROUNDING = 1e-9

# A random function with few possible values, such as a count, may repeat itself by chance.
_REPEATS_FOR_FEW_VALUES = 12
_SHORT_DECIMAL_PLACES = 3


def differing(first: Values, second: Values, rtol: float = ROUNDING) -> set[str]:
    """The names whose values differ by more than rounding error, or that only one side has."""
    shared = first.keys() & second.keys()
    unshared = {*first, *second} - shared
    return unshared | {name for name in shared if not _agree(first[name], second[name], rtol)}


def _agree(first: NDArray[Any], second: NDArray[Any], rtol: float) -> bool:
    if first.shape != second.shape:
        return False
    first, second = first.astype(float), second.astype(float)
    if _has_few_values(first) and _has_few_values(second):
        return np.array_equal(first, second, equal_nan=True)
    scale = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=0, atol=rtol * scale, equal_nan=True)


def _has_few_values(values: NDArray[Any]) -> bool:
    with np.errstate(all="ignore"):
        values = values.astype(float)
        return np.array_equal(values, values.round(_SHORT_DECIMAL_PLACES), equal_nan=True)


def truly_changed(changed: set[str], first: Values, repeats: Iterator[Values]) -> set[str]:
    """Of the values that differ from the stored ones, those that the function gives repeatably.

    `first` is what the function has just given, and `repeats` calls it again with the same input.
    """
    may_repeat_by_chance = all(_has_few_values(first[name]) for name in changed & first.keys())
    for repeat in itertools.islice(repeats, _REPEATS_FOR_FEW_VALUES if may_repeat_by_chance else 1):
        changed = changed - differing(first, repeat, rtol=0)
        if not changed:
            break
    return changed


def repeated(call: Callable[[], Values]) -> Iterator[Values]:
    while True:
        yield call()


def warn_of_unrepeatable(names: set[str], source: object) -> None:
    if names:
        warn(
            f"{', '.join(sorted(names))} came out differently in two calls with the same input, so "
            f"hkfast cannot check that {source} was made by the same function. The stored values "
            "are used; if you have changed the function, start again",
            InputWarning,
        )
