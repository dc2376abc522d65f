"""The ways of moving a crowd, and the choice among them."""

import contextlib
from typing import Any

from hkfast.methods.exact import Exact
from hkfast.methods.lattice import Lattice
from hkfast.methods.mesh import Mesh
from hkfast.methods.method import AgentMethod, Method
from hkfast.model import Model
from hkfast.model.radii import Radii, check_radii
from hkfast.support.checks import check_choice, check_count

METHODS: dict[str, type[Method]] = {method.name: method for method in (Exact, Mesh, Lattice)}

_MOST_DIMENSIONS = 10**4

# Another method is worth a mention for a run of this many seconds.
_WORTHWHILE_SECONDS_IN_1D, _WORTHWHILE_SECONDS = 30, 5


def choose_method(
    name: str,
    model: Model,
    n: int,
    *,
    threads: int | None = None,
    radii: Radii | None = None,
    **settings: Any,
) -> Method:
    check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)
    threads = None if threads is None else check_count("threads", threads)
    chosen = METHODS[check_choice("method", name, METHODS)]
    if radii is not None and not chosen.takes_radii:
        raise ValueError(f"method={name!r} cannot give agents their own radii; use method='exact'")
    own = None if radii is None else check_radii(model, radii, n)
    return chosen(model, n, threads=threads, radii=own, **settings).checked()


def require_agents(name: str, what: str) -> None:
    """Refuses a method that keeps no positions."""
    if not issubclass(METHODS[check_choice("method", name, METHODS)], AgentMethod):
        raise ValueError(
            f"{what} needs each agent's position, which method={name!r} does not keep; use "
            "method='exact' or 'mesh', or `simulate` without positions"
        )


def advice_on_speed(chosen: Method, steps: int, *, needs_agents: bool) -> str | None:
    """If a coarser method would make a run far shorter."""
    cost = chosen.seconds_per_step()
    worthwhile = _WORTHWHILE_SECONDS_IN_1D if chosen.model.dim == 1 else _WORTHWHILE_SECONDS
    if cost * steps <= worthwhile:
        return None
    gains = {}
    for name, method in METHODS.items():
        keeps_enough = issubclass(method, AgentMethod) or not needs_agents
        if method.worthwhile_gain > chosen.worthwhile_gain and keeps_enough:
            with contextlib.suppress(ValueError):
                other = choose_method(
                    name,
                    chosen.model,
                    chosen.n,
                    dt=chosen.dt,
                    scheme=chosen.scheme,
                    radii=chosen.radii,
                )
                gain = cost / other.seconds_per_step()
                if gain > method.worthwhile_gain and not other.doubt():
                    gains[name] = gain
    if not gains:
        return None
    name = max(gains, key=gains.__getitem__)
    return f"method={name!r} would make this run about {gains[name]:.0f} times shorter"
