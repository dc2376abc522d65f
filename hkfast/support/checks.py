"""Argument checks. Each returns the value as a plain type, or raises an error that names it."""

import functools
import math
import numbers
import os
import reprlib
import secrets
from collections.abc import Collection, Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
PathLike = str | os.PathLike[str]

# Within these, no sum or product that the C core forms can overflow or vanish.
LARGEST = 1e100
SMALLEST = 1e-100


@functools.lru_cache
def as_fraction(number: float) -> Fraction:
    """The simple fraction that a float most likely stands for, such as 1/10 for 0.1."""
    simple = Fraction(number).limit_denominator(10**9)
    return simple if float(simple) == number else Fraction(number)


def unwrap_scalar(value: Any) -> Any:
    """The number inside a zero-dimensional array, such as one element of a result."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def check_real(name: str, value: object) -> float:
    value = unwrap_scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | np.floating):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not abs(number) <= LARGEST:
        raise ValueError(f"{name} must be finite and at most {LARGEST:g} in size, got {number}")
    return number


def check_positive(
    name: str, value: object, *, or_zero: bool = False, at_most: float = LARGEST
) -> float:
    number = check_real(name, value)
    if or_zero and number == 0:
        return 0.0
    if not 0 < number <= at_most:
        rule = "zero or positive" if or_zero else "positive"
        rule += f" and at most {at_most:g}" if at_most < LARGEST else ""
        raise ValueError(f"{name} must be {rule}, got {number}")
    if number < SMALLEST and not or_zero:
        raise ValueError(f"{name} must be at least {SMALLEST:g}, got {number}")
    return number


def check_count(name: str, value: object, *, at_least: int = 1, at_most: float = math.inf) -> int:
    """An integer, or a float such as 1e6 that plainly stands for one."""
    value = unwrap_scalar(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        error = ValueError if isinstance(value, float) else TypeError
        raise error(f"{name} must be a whole number, got {reprlib.repr(value)}")
    if not at_least <= value <= at_most:
        rule = f"at least {at_least}" if value < at_least else f"at most {at_most}"
        raise ValueError(f"{name} must be {rule}, got {reprlib.repr(value)}")
    return value


def check_seed(seed: object) -> int:
    """The seed given, or a new one that NetCDF can hold as an integer."""
    seed = unwrap_scalar(seed)
    if isinstance(seed, str) and seed.isdecimal():  # files store a seed of 2^63 or more as text
        seed = int(seed)
    if isinstance(seed, float) and 2**53 < seed < math.inf:
        raise ValueError(f"seed = {seed} has lost digits by being a float; give it as an integer")
    return secrets.randbits(63) if seed is None else check_count("seed", seed, at_least=0)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        error = ValueError if isinstance(value, str) else TypeError
        listed = ", ".join(map(repr, choices))
        raise error(f"{name} must be one of {listed}, got {reprlib.repr(value)}")
    return str(value)


def as_list(names: object) -> list[Any]:
    """One name, or several."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def check_names(name: str, keys: Iterable[object], taken: Collection[str]) -> None:
    """Checks the names that a user gives to new variables or dimensions of a result."""
    for key in keys:
        if not isinstance(key, str) or not key.isidentifier():
            raise ValueError(f"each key of {name} must be a plain name, got {reprlib.repr(key)}")
        if key in taken:
            raise ValueError(f"{name} cannot use the name {key!r}, which a result needs")


def check_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, got {reprlib.repr(value)}")
    return Path(os.path.expanduser(value))


def is_distribution(value: object) -> bool:
    """Whether it is one of the probability distributions of `scipy.stats`."""
    is_from_scipy = any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)
    return is_from_scipy and (hasattr(value, "rvs") or hasattr(value, "sample"))


def _is_on_a_grid(values: object) -> bool:
    """Whether it is a result's density or lattice counts, which could pass for opinions."""
    dims, name = getattr(values, "dims", ()), getattr(values, "name", None)
    return (bool(dims) and name == "density") or ("node" in dims and name == "counts")


def as_real_array(name: str, values: ArrayLike) -> NDArray[Any]:
    """Converts to a numeric array, without a copy if possible, so that its size can be checked."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; drop them with {name}.compressed()")
    if name in ("x", "x0") and _is_on_a_grid(values):
        raise ValueError(
            f"{name} must be opinions, not a density or a lattice's counts. To draw opinions from "
            "those, pass them to `simulate` as `rho0`"
        )
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype == object:
        converted = [check_real(f"each entry of {name}", value) for value in array.flat]
        return np.array(converted).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {array.dtype} values")
    return array


def masked_as_nan(values: Any) -> NDArray[Any]:
    """A copy in which masked entries are NaN. Plain NumPy would expose the data under a mask."""
    return np.array(
        np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values
    )


def reject_first_bad_entry(name: str, array: FloatArray, bad: NDArray[np.bool_], rule: str) -> None:
    index = np.unravel_index(np.argmax(bad), array.shape)
    entry = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise ValueError(f"{name} must {rule}, but {entry} is {array[index]}")


def copy_finite(name: str, values: NDArray[Any]) -> FloatArray:
    """A private, contiguous float64 copy of a non-empty array."""
    with np.errstate(over="ignore", invalid="ignore"):
        array = np.array(values, dtype=np.float64, order="C")
    if not -LARGEST <= array.min() <= array.max() <= LARGEST:
        rule = f"be finite and at most {LARGEST:g} in size"
        reject_first_bad_entry(name, array, ~(np.abs(array) <= LARGEST), rule)
    return array


def finite_array(name: str, values: ArrayLike) -> FloatArray:
    array = as_real_array(name, values)
    if array.size == 0:
        raise ValueError(f"{name} must not be empty")
    return copy_finite(name, array)


def abbreviate(values: FloatArray) -> str:
    """Formats the first few numbers of an array, for a label or a message."""
    if values.ndim == 0:
        return f"{float(values):g}"
    shown = [abbreviate(value) for value in values[:4]]
    return f"[{', '.join(shown)}{f', ... {len(values)} in all' * (len(values) > 4)}]"
