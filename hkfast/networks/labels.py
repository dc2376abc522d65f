"""The labels of nodes. They are all integers or all text, since a NetCDF file must hold them."""

import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[Any]  # of int64, or of str objects


def _is_integer(label: object) -> bool:
    if isinstance(label, float | np.floating):
        return float(label).is_integer() and abs(float(label)) <= 2**53
    return isinstance(label, numbers.Integral) and -(2**63) <= int(label) < 2**63


def _plain(label: object) -> object:
    """The label without NumPy's scalar types, which print differently inside a tuple."""
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if isinstance(label, np.generic):
        label = label.item()
    return int(label) if isinstance(label, float) and _is_integer(label) else label


def as_text(labels: Iterable[object]) -> Labels:
    return np.array([str(_plain(label)) for label in labels], object)


def as_labels(given: Any) -> Labels:
    """A new array of integers if every label is a whole number, and otherwise of text."""
    if isinstance(given, np.ndarray) and given.dtype.kind == "i":
        return given.astype(np.int64)
    labels = given.tolist() if isinstance(given, np.ndarray) else list(given)
    if set(map(type, labels)) == {str}:
        return np.array(labels, object)
    return np.array(labels, np.int64) if all(map(_is_integer, labels)) else as_text(labels)


def check_distinct(labels: Labels, what: str) -> Labels:
    import pandas as pd

    if (repeated := pd.Index(labels).duplicated()).any():
        raise ValueError(
            f"{what} must have a different label for each node, but {listed(labels[repeated][:1])} "
            "appears twice"
        )
    return labels


def numbered(ends: Labels) -> tuple[Labels, NDArray[np.intp]]:
    """The distinct labels in sorted order, and the index among them of each of the `ends`."""
    if ends.dtype.kind == "i" and ends.size and 0 <= ends.min() <= ends.max() < 2 * ends.size:
        is_used = np.zeros(ends.max() + 1, bool)  # a table is much quicker than a sort
        is_used[ends] = True
        return np.flatnonzero(is_used).astype(np.int64), (np.cumsum(is_used) - 1)[ends]
    import pandas as pd

    indices, labels = pd.factorize(ends.ravel(), sort=True)
    return np.asarray(labels, ends.dtype), indices.reshape(ends.shape)


def listed(labels: Labels) -> str:
    """The first few labels, for a message."""
    return ", ".join(map(reprlib.repr, labels[:4].tolist())) + ", ..." * (len(labels) > 4)
