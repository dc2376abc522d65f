"""An ensemble's arguments in forms that a file can hold: coordinates, attributes and a record."""

import hashlib
import json
import numbers
import reprlib
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.io.results import BOOKKEEPING
from hkfast.io.resume import refuse_differences
from hkfast.model.kernel import Kernel
from hkfast.model.radicals import Radicals
from hkfast.model.radii import Uniform
from hkfast.networks.network import Network
from hkfast.support.checks import check_names, unwrap_scalar


def check_axes(over: object) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping):
        raise TypeError(f"over must be a dict of lists, got {reprlib.repr(over)}")
    check_names("over", over, ["replica", "seed", *BOOKKEEPING])
    axes = {}
    for name, values in over.items():
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise TypeError(f"over[{name!r}] must be a list of values, got {reprlib.repr(values)}")
        axes[name] = list(map(unwrap_scalar, values))
        if not 0 < len(axes[name]) == len(set(coordinate(axes[name]).tolist())):
            raise ValueError(f"over[{name!r}] must hold one value or more, all different")
    return axes


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def coordinate(values: list[Any]) -> NDArray[Any]:
    """The labels for swept values: numbers, text, or failing those their indices in the list."""
    if all(map(_is_number, values)):
        labels = np.array(values)
        return labels.astype(float) if labels.dtype == object else labels
    if all(isinstance(value, str | numbers.Real | None) for value in values):
        return np.array([str(value) for value in values])
    if all(isinstance(value, Kernel | Radicals | Uniform | None) for value in values):
        return np.array(_labels(values))
    return np.arange(len(values))


def _labels(values: list[Any]) -> list[str]:
    """Labels for kernels or radicals. Different values that print alike are numbered."""
    namesakes: dict[str, dict[Any, int]] = {}
    for value in values:
        known = namesakes.setdefault(str(value), {})
        known.setdefault(value, len(known) + 1)
    return [
        f"{v} #{namesakes[str(v)][v]}" if len(namesakes[str(v)]) > 1 else str(v) for v in values
    ]


def variant_coordinates(axes: dict[str, list[Any]]) -> dict[str, Any]:
    """Extra coordinates that hold swept kernels and radicals in full, beside their labels."""
    return {
        f"{name}_data": (name, np.array([value.to_text() if value else "" for value in axes[name]]))
        for name in axes.keys() & {"kernel", "radicals"}
    }


def as_attributes(keywords: dict[str, Any]) -> dict[str, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in keywords.items()}
    return {
        k: v
        for k, v in plain.items()
        if type(v) in (str, float) or (type(v) is int and abs(v) < 2**63)
    }


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _described(value: Any) -> Any:
    """Describes a value in a form that JSON can hold. A function is described by its name only."""
    if isinstance(value, str | bool | None):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return repr(float(value)) if abs(float(value)) < 2**53 else str(value)
    if isinstance(value, Kernel | Radicals):
        return f"{value}, {_digest(value.to_text().encode())}"
    if isinstance(value, Network):
        return f"{value}, {value.digest}"
    if isinstance(value, Mapping):
        return {str(key): _described(value[key]) for key in sorted(value, key=str)}
    if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
        return _described([value.func, value.args, value.keywords])
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, list | tuple | range) or hasattr(value, "__array__"):
        array = np.asarray(value) if hasattr(value, "__array__") else None
        if array is not None and array.dtype.kind in "biuf" and array.size > 9:
            return f"{array.shape} numbers, {_digest(array.astype(float).tobytes())}"
        items = value if array is None else array.tolist()
        if not isinstance(items, list | tuple | range):
            return _described(items)
        if len(items) > 9 and all(map(_is_number, items)):
            return _described(np.array(items, float))
        return [_described(item) for item in items]
    return type(value).__name__ if " at 0x" in (text := repr(value)) else text


def holds_code(value: Any) -> bool:
    """Whether a value includes a function, or an object that its description does not fix."""
    if callable(value) or isinstance(value, Fraction):
        return True
    if isinstance(
        value, str | numbers.Number | range | Kernel | Radicals | Uniform | Network | None
    ):
        return False
    if isinstance(value, Mapping | list | tuple):
        return any(map(holds_code, value.values() if isinstance(value, Mapping) else value))
    return not hasattr(value, "__array__") or np.asarray(value).dtype == object


def describe_arguments(arguments: dict[str, Any]) -> str:
    return json.dumps(_described(arguments))


def check_same_arguments(path: Path, stored: str, wanted: str) -> None:
    """Compares two descriptions. The numbers of replicas may differ."""
    was, now = json.loads(stored), json.loads(wanted)
    differences = [
        f"{name} was {reprlib.repr(was.get(name))}, not {reprlib.repr(now.get(name))}"
        for name in was | now
        if was.get(name) != now.get(name) and name != "replicas"
    ]
    refuse_differences(path, differences)
