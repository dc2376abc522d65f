"""Detects a run that starts from another's final state with the same seed.

Both runs would then get the same noise, so together they would not be one longer run.
"""

import collections
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hkfast.model import has_random_updates
from hkfast.support.checks import is_distribution
from hkfast.support.warnings import InputWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# A variable carries its seed in this attribute, into any file. A bare array has no attributes, so
# the states that were most recently returned are also known by a fingerprint of their values.
_ATTRIBUTE = "noise_seed"
_returned: collections.deque[tuple[int, int]] = collections.deque(maxlen=2000)

_DENSITY_VALUES_SAMPLED = 2**16


def _fingerprint_of_positions(x: ArrayLike) -> int:
    return zlib.crc32(np.asarray(x).flat[:8].astype(np.float64).tobytes())


def _fingerprint_of_density(density: ArrayLike) -> int:
    """It ignores the scale, since counts are often divided by n before they are used."""
    values = np.asarray(density)
    sample = values.flat[:: values.size // _DENSITY_VALUES_SAMPLED + 1].astype(np.float64)
    with np.errstate(all="ignore"):
        return zlib.crc32((sample / values.max()).astype(np.float32).tobytes())


def remember_noise(x: ArrayLike, seed: int) -> None:
    """Notes that these positions have been moved by this seed's noise."""
    _returned.append((seed, _fingerprint_of_positions(x)))


def mark_noise(result: "xr.Dataset") -> "xr.Dataset":
    """Marks each variable of a noisy simulation from which another run could start."""
    run = result.attrs
    moves_everyone = run.get("sigma") or "schedule_time" in result
    is_noisy = moves_everyone or has_random_updates(run.get("rule"), run.get("jump_probability"))
    if not (run.get("kind") == "simulation" and is_noisy and run.get("t") and "seed" in run):
        return result
    for name in result.keys() & {"final", "positions", "counts", "density"}:
        variable = result.variables[name]
        variable.attrs[_ATTRIBUTE] = str(run["seed"])
        if not moves_everyone:  # the few values in a fingerprint may still be the initial ones
            continue
        if name == "final":
            remember_noise(variable, run["seed"])
        elif name != "positions" and variable.size:
            last = variable.isel(time=-1, missing_dims="ignore")
            _returned.append((run["seed"], _fingerprint_of_density(last)))
    return result


def warn_of_noise_reuse(keyword: str, value: Any, seed: int) -> None:
    """Checks the initial condition that was given as `x0` or `rho0`."""
    if callable(value) or is_distribution(value):
        return
    fingerprint = _fingerprint_of_positions if keyword == "x0" else _fingerprint_of_density
    marked = getattr(value, "attrs", {}).get(_ATTRIBUTE) == str(seed)
    at_time_zero = marked and np.array_equal(getattr(value, "time", 1), 0)
    if (marked and not at_time_zero) or (seed, fingerprint(value)) in _returned:
        warn(
            f"{keyword} comes from a run with the same seed ({seed}), so this one will replay its "
            "noise and the two will not add up to one longer run; use hkfast.extend(result, t), or "
            "give another seed",
            InputWarning,
        )
