"""The model's parameters, and the one place that checks arguments and arrays."""

import math
import numbers
import os
import reprlib
import secrets
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.feedback import warn

FloatArray = NDArray[np.float64]
PathLike = str | os.PathLike[str]

BOUNDARIES = ("periodic", "reflecting", "open")

# Within these, no sum or product that the kernels form can overflow or vanish.
LARGEST = 1e100
SMALLEST = 1e-100


@dataclass(frozen=True)
class Model:
    """The noisy Hegselmann-Krause model.

    Parameters
    ----------
    R
        The confidence radius: an agent drifts toward those within this distance. At most L/2 on
        a periodic domain.
    sigma
        The strength of the noise.
    dim
        The number of opinions that each agent holds.
    L
        The side of the domain [0, L]. On an open domain, where a random start is spread.
    boundary
        "periodic", "reflecting" or "open".
    """

    R: float
    sigma: float = 0.0
    _: KW_ONLY
    dim: int = 1
    L: float = 1.0
    boundary: str = "periodic"

    def __post_init__(self) -> None:
        checked = {
            "R": check_positive("R", self.R),
            "sigma": check_positive("sigma", self.sigma, or_zero=True),
            "dim": check_count("dim", self.dim),
            "L": check_positive("L", self.L),
            "boundary": check_choice("boundary", self.boundary, BOUNDARIES),
        }
        # Exact arithmetic needs lengths that were given as fractions, not their nearest floats.
        fractions = {
            name: value for name in "RL" if isinstance(value := getattr(self, name), Fraction)
        }
        object.__setattr__(self, "_fractions", fractions)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.boundary == "periodic" and self.R > self.L / 2:
            raise ValueError(
                f"R must be at most L/2 = {self.L / 2} on a periodic domain, got {self.R}"
            )


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hkfast.Model, got {reprlib.repr(model)}")
    return model


def check_covered(model: object, what: str, **required: object) -> Model:
    """Refuses a model that a formula or method is not for."""
    model = check_model(model)
    for name, value in required.items():
        if getattr(model, name) != value:
            raise ValueError(f"{what} needs {name} = {value!r}, got {getattr(model, name)!r}")
    return model


def as_typed(number: float) -> Fraction:
    """The simple fraction that a float was most likely typed as."""
    simple = Fraction(number).limit_denominator(10**9)
    return simple if float(simple) == number else Fraction(number)


def exact_lengths(model: Model) -> tuple[Fraction, Fraction]:
    given = vars(model)["_fractions"]
    return given.get("R", as_typed(model.R)), given.get("L", as_typed(model.L))


def _unboxed(value: Any) -> Any:
    """The number inside a zero-dimensional array, such as one element of a result."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def check_real(name: str, value: object) -> float:
    value = _unboxed(value)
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
    value = _unboxed(value)
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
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
    seed = _unboxed(seed)
    if isinstance(seed, str) and seed.isdecimal():  # as a file holds one that is larger
        seed = int(seed)
    return secrets.randbits(63) if seed is None else check_count("seed", seed, at_least=0)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        error = ValueError if isinstance(value, str) else TypeError
        listed = ", ".join(map(repr, choices))
        raise error(f"{name} must be one of {listed}, got {reprlib.repr(value)}")
    return str(value)


def check_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, got {reprlib.repr(value)}")
    return Path(os.path.expanduser(value))


def as_real_array(name: str, values: ArrayLike) -> NDArray[Any]:
    """The caller's numbers, without a copy where possible, so that a size can be checked first."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; drop them with {name}.compressed()")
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


def _refuse_first(name: str, array: FloatArray, bad: NDArray[np.bool_], rule: str) -> None:
    index = np.unravel_index(np.argmax(bad), array.shape)
    entry = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise ValueError(f"{name} must {rule}, but {entry} is {array[index]}")


def copy_finite(name: str, values: NDArray[Any]) -> FloatArray:
    """A private, contiguous float64 copy of a non-empty array."""
    with np.errstate(over="ignore", invalid="ignore"):
        array = np.array(values, dtype=np.float64, order="C")
    if not -LARGEST <= array.min() <= array.max() <= LARGEST:
        rule = f"be finite and at most {LARGEST:g} in size"
        _refuse_first(name, array, ~(np.abs(array) <= LARGEST), rule)
    return array


def finite_array(name: str, values: ArrayLike) -> FloatArray:
    array = as_real_array(name, values)
    if array.size == 0:
        raise ValueError(f"{name} must not be empty")
    return copy_finite(name, array)


def shape_of_positions(model: Model, n: int) -> tuple[int, ...]:
    return (n,) if model.dim == 1 else (n, model.dim)


def count_agents(model: Model, name: str, x: NDArray[Any]) -> int:
    if x.ndim == 0 or x.shape != shape_of_positions(model, len(x)) or len(x) == 0:
        shape = "(n,)" if model.dim == 1 else f"(n, {model.dim})"
        raise ValueError(
            f"{name} must have shape {shape} with n >= 1 when dim = {model.dim}, got {x.shape}"
        )
    return len(x)


def copy_positions(model: Model, name: str, values: NDArray[Any]) -> FloatArray:
    """A private copy of positions that the kernels can trust: finite, and inside the domain."""
    x = copy_finite(name, values)
    if model.boundary == "periodic" and not 0 <= x.min() <= x.max() < model.L:
        np.mod(x, model.L, out=x)
        x[x == model.L] = 0  # a tiny negative number rounds up to L
    elif model.boundary == "reflecting" and not 0 <= x.min() <= x.max() <= model.L:
        _refuse_first(name, x, (x < 0) | (x > model.L), f"lie between the walls at 0 and {model.L}")
    return x


def warn_of_folding(model: Model, name: str, values: NDArray[Any]) -> None:
    """Positions that only straddle the seam keep their distances; these would not."""
    if model.boundary != "periodic" or values.ndim == 0:
        return
    if float(values.max()) - float(values.min()) <= model.L:  # far quicker than by axis
        return
    span = float(np.max(values.max(axis=0).astype(float) - values.min(axis=0).astype(float)))
    if span > model.L * (1 + 1e-12):
        warn(
            f"{name} spans {span:g}, more than L = {model.L:g}, so the periodic domain folds "
            f"distant opinions onto each other; rescale {name} into [0, L], raise L, or use "
            "boundary='open'"
        )


def check_density_model(model: object) -> Model:
    model = check_model(model)
    periodic = model.boundary == "periodic" and model.dim <= 3
    if not (periodic or (model.boundary, model.dim) == ("reflecting", 1)):
        raise ValueError(
            "densities need boundary='periodic' with dim up to 3, or 'reflecting' with dim = 1; "
            f"got boundary={model.boundary!r} with dim = {model.dim}"
        )
    return model


def copy_density(model: Model, name: str, values: NDArray[Any]) -> FloatArray:
    """A private copy, scaled to mean 1. Negative rounding noise becomes zero."""
    if values.ndim != model.dim or len(set(values.shape)) != 1 or len(values) < 2:
        shape = f"({', '.join('m' * model.dim)}{',' * (model.dim == 1)})"
        raise ValueError(
            f"{name} must have shape {shape} with m >= 2 when dim = {model.dim}, got {values.shape}"
        )
    density = copy_finite(name, values)
    peak = density.max()
    if density.min() < -1e-9 * peak:
        _refuse_first(name, density, density < min(-1e-9 * peak, 0), "not be negative")
    if peak <= 0:
        raise ValueError(f"{name} must have some mass, but it is zero at every point of the grid")
    np.maximum(density, 0, out=density)
    density /= peak
    density /= density.mean()
    return density
