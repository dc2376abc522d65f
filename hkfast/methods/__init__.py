"""The methods of computing the agents' interaction, and the choice among them."""

import contextlib
from typing import Any

from hkfast.methods.auto import AUTO, fastest_accurate
from hkfast.methods.base import AgentMethod, Method
from hkfast.methods.exact import Exact
from hkfast.methods.lattice import Lattice
from hkfast.methods.mesh import Mesh
from hkfast.methods.network import OnNetwork
from hkfast.methods.rules import DiscreteRule
from hkfast.model import Model
from hkfast.model.radii import Radii, check_radii
from hkfast.support.checks import check_choice, check_count

METHODS: dict[str, type[Method]] = {method.name: method for method in (Exact, Mesh, Lattice)}

_MOST_DIMENSIONS = 10**4

# Another method is suggested only for a run that would take this many seconds.
_WORTHWHILE_SECONDS_IN_1D, _WORTHWHILE_SECONDS = 30, 5


def method_class(name: str) -> type[Method]:
    """The class with that name. "auto" supports all that the exact method does."""
    return METHODS.get(check_choice("method", name, [*METHODS, AUTO]), Exact)


def choose_method(
    name: str,
    model: Model,
    n: int,
    *,
    threads: int | None = None,
    radii: Radii | None = None,
    least_sigma: float | None = None,
    **settings: Any,
) -> Method:
    """Creates the method of that name for n agents, and checks that it supports the model.

    `least_sigma` is for a run whose noise follows a schedule.
    """
    if name == AUTO:
        if settings.get("resolution") is not None:
            raise ValueError("method='auto' chooses the resolution; leave it out, or use 'mesh'")
        exact = choose_method("exact", model, n, threads=threads, radii=radii, **settings)
        return fastest_accurate(exact, model.sigma if least_sigma is None else least_sigma)
    check_count("dim", model.dim, at_most=_MOST_DIMENSIONS)
    threads = None if threads is None else check_count("threads", threads)
    chosen = method_class(name)
    needs_exact = {
        f"rule={model.rule!r}": model.rule != "sde",
        "a `network`": settings.get("network") is not None,
        "a schedule for the radicals": settings.get("moving_radicals") is not None,
    }
    for what, is_given in needs_exact.items():
        if is_given and chosen is not Exact:
            raise ValueError(f"method={name!r} does not support {what}; use method='exact'")
    if model.rule != "sde":
        chosen = DiscreteRule
    elif settings.get("network") is not None:
        chosen = OnNetwork
    if radii is not None and not chosen.takes_radii:
        raise ValueError(f"method={name!r} does not support `radii`; use method='exact'")
    own = None if radii is None else check_radii(model, radii, n)
    return chosen(model, n, threads=threads, radii=own, **settings).checked()


def require_agents(name: str, what: str) -> None:
    """Refuses a method that does not keep each agent's position. `what` names the need."""
    if not issubclass(method_class(name), AgentMethod):
        raise ValueError(
            f"{what} needs each agent's position, which method={name!r} does not keep; use "
            "method='exact' or 'mesh', or `simulate` without positions"
        )


def speed_advice(chosen: Method, steps: int, *, needs_agents: bool) -> str | None:
    """Suggests an approximate method, if one would make a long run much shorter."""
    cost = chosen.seconds_per_step()
    worthwhile = _WORTHWHILE_SECONDS_IN_1D if chosen.model.dim == 1 else _WORTHWHILE_SECONDS
    if cost * steps <= worthwhile:
        return None
    gains = {}
    for name, method in METHODS.items():
        keeps_enough = issubclass(method, AgentMethod) or not needs_agents
        if method.min_speedup_to_suggest > chosen.min_speedup_to_suggest and keeps_enough:
            with contextlib.suppress(ValueError):
                other = choose_method(
                    name,
                    chosen.model,
                    chosen.n,
                    dt=chosen.dt,
                    scheme=chosen.scheme,
                    radii=chosen.radii,
                    moving_radicals=chosen.moving_radicals,
                )
                gain = cost / other.seconds_per_step()
                if gain > method.min_speedup_to_suggest and not other.accuracy_warning():
                    gains[name] = gain
    if not gains:
        return None
    if (
        "mesh" in gains
        and (automatic := fastest_accurate(chosen, chosen.model.sigma)) is not chosen
    ):
        gains[AUTO] = cost / automatic.seconds_per_step()
        del gains["mesh"]
    name = max(gains, key=gains.__getitem__)
    return f"method={name!r} would make this run about {gains[name]:.0f} times shorter"
