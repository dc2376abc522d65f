"""Derives independent random streams from one seed: for the noise, the initial state and so on."""

from typing import Literal, get_args

import numpy as np

from hkfast.model.radii import Uniform
from hkfast.support.checks import FloatArray

# Published runs depend on this order. "cells" gives the seeds of an ensemble's runs.
Purpose = Literal["noise", "start", "cells", "radii", "updates"]
_PURPOSES = get_args(Purpose)


def stream(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose),))


def generator(seed: int, purpose: Purpose) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(stream(seed, purpose)))


def key(seed: int, purpose: Purpose) -> int:
    """A 64-bit key for the C core's counter-based generator."""
    return int(stream(seed, purpose).generate_state(1, np.uint64)[0])


def drawn_radii(radii: FloatArray | Uniform | None, n: int, seed: int) -> FloatArray | None:
    """Each agent's radius, drawn from the seed if a `Uniform` was given."""
    if not isinstance(radii, Uniform):
        return radii
    # `Generator.uniform` is avoided, since some CPUs would fuse its multiplication and addition.
    return np.minimum(
        generator(seed, "radii").random(n) * (radii.hi - radii.lo) + radii.lo, radii.hi
    )
