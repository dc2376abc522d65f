"""A confidence radius for each agent."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.model import Model
from hkfast.support.checks import (
    FloatArray,
    as_real_array,
    check_positive,
    copy_finite,
    refuse_first,
)
from hkfast.support.feedback import warn

# Over max(L, R).
_WIDEST_QUIET = 1e4


@dataclasses.dataclass(frozen=True)
class Uniform:
    """Radii to be drawn evenly from [lo, hi], by the run's seed."""

    lo: float
    hi: float

    def __post_init__(self) -> None:
        for name in ("lo", "hi"):
            object.__setattr__(self, name, check_positive(name, getattr(self, name), or_zero=True))
        if self.lo > self.hi:
            raise ValueError(f"lo must be at most hi, got {self}")

    def __str__(self) -> str:
        return f"Uniform({self.lo:g}, {self.hi:g})"


Radii = ArrayLike | Uniform


def check_radii(model: Model, radii: Radii, n: int) -> FloatArray | Uniform:
    """An array is copied."""
    longest = model.L / 2 if model.boundary == "periodic" else float("inf")
    rule = f"be at most L/2 = {longest:g} on a periodic domain"
    if isinstance(radii, Uniform):
        if radii.hi > longest:
            raise ValueError(f"radii must {rule}, got {radii}")
        return radii
    values = as_real_array("radii", radii)
    if values.shape != (n,):
        raise ValueError(
            f"radii must be a hkfast.Uniform, or hold one radius for each of the {n} agents; got "
            f"shape {values.shape}"
        )
    checked = copy_finite("radii", values)
    if checked.min() < 0:
        refuse_first("radii", checked, checked < 0, "not be negative")
    if checked.max() > longest:
        refuse_first("radii", checked, checked > longest, rule)
    return checked


def warn_of_far_sight(model: Model, x: NDArray[Any], longest: float) -> None:
    """An open crowd is split at gaps that nobody sees across, and each part is rounded on its own
    scale."""
    wide = _WIDEST_QUIET * max(model.L, model.R)
    if (
        model.boundary == "open"
        and 64 * longest > wide
        and (span := float(np.ptp(x, axis=0).max()) if x.ndim else 0) > wide
    ):
        warn(
            f"radii of up to {longest:g} join a crowd that spans {span:g}, so its opinions may "
            f"be rounded to {min(span, 64 * longest) * 2**-47:.1g}"
        )
