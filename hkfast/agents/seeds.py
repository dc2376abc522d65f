"""The independent random streams that one seed gives."""

from typing import Literal, get_args

import numpy as np

# Published runs depend on this order.
Purpose = Literal["noise", "start", "cells"]


def stream(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(get_args(Purpose).index(purpose),))


def generator(seed: int, purpose: Purpose) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(stream(seed, purpose)))


def key(seed: int, purpose: Purpose) -> int:
    """For the core's generator."""
    return int(stream(seed, purpose).generate_state(1, np.uint64)[0])
