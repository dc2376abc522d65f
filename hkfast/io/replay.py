"""Notices a run that starts where another left off, with the same seed and so the same noise."""

import collections
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.support.feedback import warn

if TYPE_CHECKING:
    import xarray as xr

# A variable carries its seed in this attribute, into any file. A bare array has no attributes, so
# the latest crowds handed out are also known by their first few opinions.
_ATTRIBUTE = "noise_seed"
_handed_out: collections.deque[tuple[int, bytes]] = collections.deque(maxlen=1000)


def _fingerprint(x: ArrayLike, seed: int) -> tuple[int, bytes]:
    return seed, np.asarray(x).flat[:8].astype(np.float64).tobytes()


def remember_noise(x: ArrayLike, seed: int) -> None:
    """That these positions have been shaken by this seed's noise."""
    _handed_out.append(_fingerprint(x, seed))


def mark_noise(result: "xr.Dataset") -> "xr.Dataset":
    run = result.attrs
    is_noisy = run.get("sigma") or "schedule_time" in result
    if run.get("kind") == "simulation" and "final" in result and is_noisy and run.get("t"):
        remember_noise(result["final"], run["seed"])
        for name in result.keys() & {"final", "positions"}:
            result.variables[name].attrs[_ATTRIBUTE] = str(run["seed"])
    return result


def warn_of_replay(x0: Any, seed: int) -> None:
    marked = getattr(x0, "attrs", {}).get(_ATTRIBUTE) == str(seed)
    at_the_start = marked and np.array_equal(getattr(x0, "time", 1), 0)
    if (marked and not at_the_start) or _fingerprint(x0, seed) in _handed_out:
        warn(
            f"x0 comes from a run with the same seed ({seed}), so this one will replay its noise "
            "and the two will not add up to one longer run; use hkfast.extend(result, t), or give "
            "another seed"
        )
