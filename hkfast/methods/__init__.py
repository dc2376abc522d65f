"""The ways of finding the drift, and the choice among them."""

import contextlib

from hkfast._native import core
from hkfast.methods.exact import Exact
from hkfast.methods.mesh import Mesh
from hkfast.methods.method import Method
from hkfast.model import Model
from hkfast.support.checks import check_choice, check_count
from hkfast.support.machine import require_memory

METHODS: dict[str, type[Method]] = {method.name: method for method in (Exact, Mesh)}

_MOST_DIMENSIONS = 10**4

# Another method is worth a mention if it is this many times faster, and saves this many seconds.
_WORTHWHILE_GAIN = 3
_WORTHWHILE_SECONDS_IN_1D, _WORTHWHILE_SECONDS = 120, 5


def choose_method(
    name: str, model: Model, n: int, *, resolution: int | None = None, threads: int | None = None
) -> Method:
    check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)
    if n > core.MAX_AGENTS:
        require_memory(8 * n, f"n = {n} agents", "use fewer")
        raise ValueError(f"n must be at most {core.MAX_AGENTS}, got {n}")
    threads = None if threads is None else check_count("threads", threads)
    return METHODS[check_choice("method", name, METHODS)](model, n, resolution, threads).checked()


def advice_on_speed(chosen: Method, steps: int) -> str | None:
    """If an approximation would make an exact run far shorter."""
    cost = chosen.seconds_per_step()
    worthwhile = _WORTHWHILE_SECONDS_IN_1D if chosen.model.dim == 1 else _WORTHWHILE_SECONDS
    for name in METHODS if cost * steps > worthwhile and not chosen.approximate else ():
        with contextlib.suppress(ValueError):
            other = choose_method(name, chosen.model, chosen.n).seconds_per_step()
            if (cost - other) * steps > worthwhile and cost > _WORTHWHILE_GAIN * other:
                return f"method={name!r} would make this run about {cost / other:.0f} times shorter"
    return None
