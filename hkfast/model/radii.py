"""Heterogeneous confidence radii: one radius for each agent."""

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
    reject_first_bad_entry,
)
from hkfast.support.docstrings import documented
from hkfast.support.warnings import AccuracyWarning, warn

# In units of max(L, R).
_WIDEST_ACCURATE_SPAN = 1e4


@documented
@dataclasses.dataclass(frozen=True)
class Uniform:
    """Confidence radii that are drawn uniformly at random, using the run's seed.

    Parameters
    ----------
    lo, hi : float
        The smallest and the largest radius.

    See Also
    --------
    simulate : Takes this as its `radii`, as do `Agents` and `classic`.

    Examples
    --------
    >>> run = hk.simulate(hk.Model(0.2), t=1, n=3, radii=hk.Uniform(0.1, 0.3), seed=1)
    >>> run["radii"].values.round(2)
    array([0.12, 0.27, 0.21])
    """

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
    """Checks the radii against the domain. An array is copied."""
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
        reject_first_bad_entry("radii", checked, checked < 0, "not be negative")
    if checked.max() > longest:
        reject_first_bad_entry("radii", checked, checked > longest, rule)
    return checked


def warn_of_coarse_rounding(model: Model, x: NDArray[Any], longest: float) -> None:
    """Warns if very large radii will make the exact method round the opinions coarsely.

    On an open domain, agents are split into groups that cannot see each other, and each group is
    rounded relative to its own span.
    """
    wide = _WIDEST_ACCURATE_SPAN * max(model.L, model.R)
    if (
        model.boundary == "open"
        and 64 * longest > wide
        and (span := float(np.ptp(x, axis=0).max()) if x.ndim else 0) > wide
    ):
        warn(
            f"radii of up to {longest:g} connect opinions that span {span:g}, so they may "
            f"be rounded to {min(span, 64 * longest) * 2**-47:.1g}",
            AccuracyWarning,
        )
