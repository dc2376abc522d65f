"""The classic, discrete-time model: all agents move at once to the mean of their neighbours."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast._native import core
from hkfast.agents.rational import RationalCrowd, holds_fractions
from hkfast.io.results import make_result, with_axis
from hkfast.measure.geometry import displacement, tree_of, wrapped
from hkfast.methods import choose_method
from hkfast.methods.exact import Exact
from hkfast.model import Model, check_covered
from hkfast.model.states import copy_positions, count_agents, warn_of_folding
from hkfast.support.checks import FloatArray, as_real_array, check_count
from hkfast.support.feedback import progress_bar, warn
from hkfast.support.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr


class _FloatCrowd:
    """In one dimension agents never overtake, so they are sorted once and the sweep skips it."""

    def __init__(self, method: Exact, x: FloatArray) -> None:
        self._model = model = method.model
        self._order = np.argsort(x) if model.dim == 1 else np.arange(len(x))
        self._x, self._means = x[self._order], np.empty_like(x)
        self._interaction = method.interaction()

    def _rounding(self) -> float:
        """A move within the allowance for ties is rounding, and does not count."""
        model = self._model
        if model.boundary != "open":
            return core.TIE_ALLOWANCE * model.L
        least, greatest = float(self._x.min()), float(self._x.max())
        span = min(greatest - least, core.WIDEST_FRAME * max(model.L, model.R))
        return core.TIE_ALLOWANCE * max(span, min(model.L, max(-least, greatest)))

    def _moves_anyone(self) -> bool:
        model, x, means, still = self._model, self._x, self._means, self._rounding()
        # Nearly always, a few agents settle it.
        for some in (slice(None, None, 101), slice(None)):
            moves = np.abs(displacement(model, x[some], means[some]))
            if np.any(moves > np.maximum(still, core.TIE_ALLOWANCE / 100 * np.abs(x[some]))):
                return True
        return False

    def step(self, *, apply: bool) -> bool:
        """Whether an update would move anyone; makes it if asked."""
        self._interaction.average(self._x, self._means)
        if not self._moves_anyone():
            return False
        if apply:
            self._x, self._means = self._means, self._x
            self._return_to_domain()
        return True

    def _return_to_domain(self) -> None:
        model, x = self._model, self._x
        if model.boundary == "open" or 0 <= x.min() <= x.max() < model.L:
            return
        if model.boundary == "reflecting":
            np.clip(x, 0, model.L, out=x)
            return
        turn = np.count_nonzero(x >= model.L) - np.count_nonzero(x < 0) if model.dim == 1 else 0
        self._x = np.roll(wrapped(model, x), turn, axis=0)
        self._order = np.roll(self._order, turn)

    def positions(self) -> FloatArray:
        x = np.empty_like(self._x)
        x[self._order] = self._x
        return x

    def groups(self) -> NDArray[np.intp]:
        """A number for each agent, shared by those at one point."""
        model, x = self._model, self.positions()
        points, point_of = np.unique(x, axis=0 if model.dim > 1 else None, return_inverse=True)
        # The last update may leave the members of a cluster a rounding error apart.
        points = points.reshape(len(points), -1)
        pairs = tree_of(model, points).query_pairs(self._rounding(), output_type="ndarray")
        leader = np.arange(len(points))
        np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
        return np.asarray(leader[point_of.ravel()])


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
    crowd = RationalCrowd(model, x0) if holds_fractions(x0) else _FloatCrowd(method, initial)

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
    _, firsts, members = np.unique(crowd.groups(), return_index=True, return_counts=True)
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
