"""The linear stability of uniform opinions on the circle, under a discrete-time rule."""

import functools
import math
from collections.abc import Callable

import numpy as np

from hkfast.model import Model, check_model, formulas, require_fields
from hkfast.support.checks import FloatArray
from hkfast.support.docstrings import documented

_Score = Callable[[FloatArray], FloatArray]

# Every mode up to this one is tried. The higher ones matter only if R is tiny, and the best of
# them is then beside the best wavenumber.
_MODES_TRIED = 2**16

_POINTS_SEARCHED = 4096


def check_rule(model: Model, function: str) -> Model:
    """Refuses a model to which the growth rates do not apply."""
    plain = {"boundary": "periodic", "dim": 1, "kernel": None, "radicals": None}
    return require_fields(model, f"{function} with rule={model.rule!r}", rule=model.rule, **plain)


def _best_wavenumber(model: Model, score: _Score) -> float:
    """Searches the wavelengths longer than R, on ever finer grids."""
    low, high = 0.0, 2 * math.pi / model.R
    for _ in range(3):
        grid = np.linspace(low, high, _POINTS_SEARCHED + 1)
        best = 1 + int(np.argmax(score(grid[1:])))
        low, high = grid[best - 1], grid[min(best + 1, _POINTS_SEARCHED)]
    return float(grid[best])


def _best_mode(model: Model, score: _Score) -> tuple[int, float]:
    """The mode with the highest score, and that score. Of several that tie, it is the longest."""
    near = max(_best_wavenumber(model, score) * model.L / (2 * math.pi), 1)
    modes = np.union1d(np.arange(1, _MODES_TRIED), [np.floor(near), np.ceil(near)])
    scores = score(2 * math.pi * modes / model.L)
    best = int(np.argmax(scores >= scores.max() - 1e-12 * abs(scores.max())))
    return int(modes[best]), float(scores[best])


def fastest_rule_mode(model: Model) -> int:
    mode, rate = _best_mode(model, functools.partial(formulas.growth_rate, model))
    if not rate > 0:
        raise ValueError(
            f"no mode grows: the uniform state is stable at sigma = {model.sigma:g} and "
            f"jump_probability = {model.jump_probability:g}"
        )
    return mode


def rule_spacing(model: Model) -> float:
    fastest_rule_mode(model)
    return 2 * math.pi / _best_wavenumber(model, functools.partial(formulas.growth_rate, model))


@documented
def critical_jump_probability(model: Model) -> float:
    """Compute the jump probability below which uniform opinions form clusters.

    It is the threshold of linear stability for infinitely many agents, and is exact for the circle
    of length L. A cluster that already exists may survive somewhat above it.

    Parameters
    ----------
    model : Model
        A model with a discrete-time rule on the circle, and no kernel or radicals. Its sigma and
        `jump_size` count, and its own `jump_probability` is ignored.

    Returns
    -------
    float
        The critical probability, or 0 if the uniform state is stable even without jumps.

    See Also
    --------
    growth_rate : The rate at which each mode grows.
    critical_sigma : The corresponding threshold of the SDE.

    Examples
    --------
    >>> round(hk.theory.critical_jump_probability(hk.Model(R=0.1, rule="deffuant")), 4)
    0.1006
    """
    if check_model(model).rule == "sde":
        raise ValueError(
            "critical_jump_probability needs a discrete-time rule, got rule='sde'; for the SDE, "
            "use critical_sigma"
        )
    check_rule(model, "critical_jump_probability")

    def threshold(wavenumber: FloatArray) -> FloatArray:
        growth, jumps, kicks = formulas.rule_rates(model, wavenumber)
        if model.rule == "synchronous":  # a whole step multiplies the wave by exp(-kicks)
            kicks = np.expm1(np.minimum(kicks, 100))
        grows = growth > kicks
        return np.where(grows, growth - kicks, 0) / np.where(grows, growth + jumps, 1)

    return _best_mode(model, threshold)[1]
