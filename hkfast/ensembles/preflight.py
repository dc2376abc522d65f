"""Checks an ensemble's arguments, and estimates its size, before any run starts."""

import inspect
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hkfast.ensembles.design import Design
from hkfast.ensembles.outcome import check_name
from hkfast.ensembles.table import Index
from hkfast.networks.network import Network
from hkfast.networks.runs import is_random, network_for
from hkfast.support.checks import FloatArray

# Beyond this many points, each axis is checked only at the others' first and last values.
_MOST_CHECKED = 2000


class Preflight(NamedTuple):
    """What the checks found out."""

    work_bytes: int  # of the largest run
    n: int | None  # the number of agents, if it is known and the same in every run
    times: FloatArray  # every time at which some run will record


def preflight(design: Design) -> Preflight:
    for name in design.keep or ():
        check_name(name, design.dims, is_stored=design.is_stored)
    signature = inspect.signature(design.adapter.function)
    seed = {"seed": 0} if design.adapter.takes_seed else {}
    work_bytes, sizes, times = 0, set(), np.empty(0)
    # Each function of the seed is checked on one graph, however many points use it.
    samples: dict[int, Network | None] = {}
    for point in _points_to_check(design.shape[:-1]):
        model, keywords = design.arguments_at(point)
        try:
            bound = signature.bind(model, **keywords, **seed)
        except TypeError as error:
            raise TypeError(f"run(model, seed=..., **keywords) cannot be called: {error}") from None
        bound.apply_defaults()
        arguments = dict(list(bound.arguments.items())[1:])
        if is_drawn := design.adapter.is_builtin and is_random(arguments.get("network")):
            if (key := id(arguments["network"])) not in samples:
                samples[key] = network_for(arguments["network"], 0)
            arguments["network"] = samples[key]
        estimate = design.adapter.estimate(model, arguments, design.keep)
        design.require_memory(max(estimate.values_kept, len(times)))
        if estimate.timeline:
            times = np.union1d(times, estimate.timeline.times())
        work_bytes = max(work_bytes, estimate.work_bytes)
        # Another seed may give a graph of another size.
        sizes.add(None if is_drawn and arguments["n"] is None else estimate.n)
    design.require_memory(len(times))
    return Preflight(work_bytes, sizes.pop() if len(sizes) == 1 else None, times)


def _points_to_check(shape: tuple[int, ...]) -> Iterator[Index]:
    if math.prod(shape) <= _MOST_CHECKED:
        yield from itertools.product(*map(range, shape))
        return
    for axis, length in enumerate(shape):
        ends = [sorted({0, other - 1}) for other in shape]
        ends[axis] = np.unique(np.linspace(0, length - 1, _MOST_CHECKED // 10).astype(int)).tolist()
        yield from itertools.product(*ends)
