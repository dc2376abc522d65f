"""The fields of a model that choose a discrete-time rule, and their checks."""

from typing import Any

from hkfast.support.checks import check_choice, check_positive

RULES = ("sde", "synchronous", "asynchronous", "deffuant")

# The fields, with the values that give the stochastic differential equation.
RULE_FIELDS: dict[str, Any] = {"rule": "sde", "mu": None, "jump_probability": 0, "jump_size": None}

_MOST_DIMENSIONS = 3

# In units of L. A longer jump would lose its last digits when it is wrapped or reflected.
_LONGEST_JUMP = 1000


class _DefaultMu(float):
    """A mu that was not given, so `dataclasses.replace` may change the rule without objection."""


def checked_rule_fields(model: Any) -> dict[str, Any]:
    """The fields' values, after checking them against each other and the rest of the model."""
    rule = check_choice("rule", model.rule, RULES)
    mu = None if isinstance(model.mu, _DefaultMu) else model.mu
    if rule == "deffuant":
        mu = _DefaultMu(0.5) if mu is None else check_positive("mu", mu, at_most=1)
    elif mu is not None:
        raise ValueError(f"mu is for rule='deffuant', and has no meaning for rule={rule!r}")
    chance = check_positive("jump_probability", model.jump_probability, or_zero=True, at_most=1)
    size = (
        None
        if model.jump_size is None
        else check_positive("jump_size", model.jump_size, at_most=_LONGEST_JUMP * model.L)
    )
    if rule == "sde" and (chance or size):
        raise ValueError(
            f"{'jump_probability' if chance else 'jump_size'} needs a discrete-time rule; give "
            "rule='synchronous', 'asynchronous' or 'deffuant'"
        )
    if rule != "sde" and model.dim > _MOST_DIMENSIONS:
        raise ValueError(f"rule={rule!r} needs dim up to {_MOST_DIMENSIONS}, got {model.dim}")
    if rule in ("asynchronous", "deffuant") and model.kernel is not None:
        raise ValueError(f"rule={rule!r} does not support a kernel; only 'synchronous' does")
    if rule == "deffuant" and model.normalization != "global":
        raise ValueError("normalization has no meaning for rule='deffuant'; leave it out")
    return {"rule": rule, "mu": mu, "jump_probability": chance, "jump_size": size}
