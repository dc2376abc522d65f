"""The independent random streams that one seed gives."""

from typing import Literal, get_args

import numpy as np

from hkfast.model import Model
from hkfast.model.states import shape_of_positions
from hkfast.support.checks import FloatArray

# Published runs depend on this order.
Purpose = Literal["noise", "start", "cells"]


def stream(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(get_args(Purpose).index(purpose),))


def random_start(model: Model, n: int, seed: int) -> FloatArray:
    generator = np.random.Generator(np.random.PCG64(stream(seed, "start")))
    x = generator.random(shape_of_positions(model, n))
    x *= model.L
    return x
