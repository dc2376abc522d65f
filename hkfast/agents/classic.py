"""The classic, discrete-time model: all agents move at once to the mean of their neighbours."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.averaging import FloatCrowd
from hkfast.agents.rational import RationalCrowd, holds_fractions
from hkfast.io.results import make_result, with_axis
from hkfast.methods import choose_method
from hkfast.methods.exact import Exact
from hkfast.model import Model, check_covered
from hkfast.model.states import copy_positions, count_agents, warn_of_folding
from hkfast.support.checks import as_real_array, check_count
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr


def classic(
    model: Model,
    x0: ArrayLike,
    *,
    max_steps: int = 10_000,
    history: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Runs the classic Hegselmann-Krause model from `x0` until no agent moves.

    Opinions given as `fractions.Fraction` run in exact arithmetic, in one dimension. If
    `max_steps` comes first there is a warning, and `attrs["frozen"]` is 0.

    Returns
    -------
    A Dataset of `initial(agent)` and `final(agent)`; `center` and `members` over `cluster`, left
    to right; with `history`, `positions(step, agent)`; and for fractions, `exact_center` as text.
    `attrs["steps"]` counts the updates that moved someone.
    """
    check_covered(model, "classic", sigma=0)
    max_steps = check_count("max_steps", max_steps, at_least=0, at_most=2**62)
    values = as_real_array("x0", x0)
    n = count_agents(model, "x0", values)
    method = cast(Exact, choose_method("exact", model, n, threads=threads))
    size = method.require_memory(64 * values.size)
    if history:
        size += 16 * values.size * (max_steps + 1)
        require_memory(size, f"a history of up to {max_steps} steps", "lower max_steps")
    initial = copy_positions(model, "x0", values)
    warn_of_folding(model, "x0", values)
    crowd = RationalCrowd(model, x0) if holds_fractions(x0) else FloatCrowd(method, initial)

    steps, frames = 0, [initial]
    with progress_bar(progress, None, "step") as report:
        while (moving := crowd.step(apply=steps < max_steps)) and steps < max_steps:
            steps += 1
            report(steps)
            if history:
                frames.append(crowd.positions())
    if moving:
        warn(f"the crowd has not frozen after max_steps = {max_steps}; raise it to see the end")

    final = crowd.positions()
    groups = crowd.groups()
    members, firsts = np.bincount(groups), np.full(groups.max() + 1, n)
    np.minimum.at(firsts, groups, np.arange(n))
    firsts, members = firsts[members > 0], members[members > 0]
    variables: dict[str, Any] = {
        "initial": with_axis(("agent",), initial, model),
        "final": with_axis(("agent",), final, model),
        "center": with_axis(("cluster",), final[firsts], model),
        "members": ("cluster", members),
    }
    if isinstance(crowd, RationalCrowd):
        variables["exact_center"] = ("cluster", crowd.as_text())
    if history:
        variables["positions"] = with_axis(("step", "agent"), np.array(frames), model)
        variables["step"] = ("step", np.arange(steps + 1))
    attributes = {"n": n, "steps": steps, "frozen": int(not moving), "max_steps": max_steps}
    return make_result("classic", model, variables, attributes)
