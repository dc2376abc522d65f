"""`classic`: the synchronous Hegselmann-Krause model, in discrete time and without noise."""

import dataclasses
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hkfast.agents.initial_condition import random_positions
from hkfast.agents.seeds import drawn_radii
from hkfast.agents.settings import radii_attribute
from hkfast.discrete.floating_point import FloatingPointHK, VariantHK
from hkfast.discrete.on_network import NetworkHK
from hkfast.discrete.rational import RationalHK, holds_fractions
from hkfast.io.results import ResultContents, positions_variable, returning_dataset
from hkfast.methods import choose_method
from hkfast.methods.exact import Exact
from hkfast.model import Model, check_model, require_fields, require_weights
from hkfast.model.radii import Radii, Uniform, warn_of_coarse_rounding
from hkfast.model.validation import copy_positions, count_initial_agents, warn_of_wrapping
from hkfast.networks.network import Network
from hkfast.networks.runs import (
    NetworkLike,
    is_random,
    match_to_network,
    network_attributes,
    network_variables,
)
from hkfast.support.checks import as_real_array, check_count, check_seed
from hkfast.support.machine import require_memory
from hkfast.support.progress import progress_bar
from hkfast.support.warnings import ResultWarning, warn


def classic_contents(
    model: Model,
    x0: ArrayLike | None = None,
    *,
    n: int | None = None,
    seed: int | None = None,
    radii: Radii | None = None,
    network: NetworkLike = None,
    max_steps: int = 10_000,
    history: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> ResultContents:
    """Run the classic Hegselmann-Krause model until no agent moves.

    In each step, all agents move at once to the mean of the opinions within R of their own. The
    model must have no noise. A kernel weights that mean, and a radical of mass m counts as m n
    agents. The model's `normalization` has no effect.

    Parameters
    ----------
    <shared: model>
    x0 : array_like, optional
        The initial opinions, with shape (n,) in one dimension and (n, dim) otherwise. In one
        dimension, `fractions.Fraction` values are run in exact arithmetic.
    <shared: n, seed, radii, network>
    max_steps : int, default 10000
        The number of steps after which to give up, with a warning.
    history : bool, default False
        Whether to keep the opinions after every step.
    <shared: threads, progress>

    Returns
    -------
    xarray.Dataset
        The attribute ``steps`` counts the updates that moved an agent, and ``frozen`` is 0 if
        `max_steps` was reached first. The variables are:

        - ``initial(agent)``, ``final(agent)``: the opinions at the beginning and at the end.
        - ``center(cluster)``, ``members(cluster)``: the clusters, from left to right.
        - ``clusters``, ``largest``: their number, and the share of agents in the largest.
        - ``positions(step, agent)``: with `history`.
        - ``exact_center(cluster)``: in exact arithmetic, the centres as text that `Fraction` reads.

    See Also
    --------
    simulate : Runs the noisy model in continuous time.

    Notes
    -----
    With heterogeneous radii, radicals, a kernel or a network, the opinions may approach their limit
    without ever reaching it. They count as frozen once no agent moves by more than 1e-13 L in a
    step.

    Examples
    --------
    >>> result = hk.classic(hk.Model(R=0.25, boundary="open"), [0.0, 0.2, 0.7, 0.9])
    >>> result["center"].values.round(6)
    array([0.1, 0.8])
    """
    is_seeded = x0 is None or isinstance(radii, Uniform) or is_random(network)
    provenance = {"seed": check_seed(seed)} if is_seeded else {}
    agents = match_to_network(network, provenance.get("seed"), n=n, x0=x0, radii=radii)
    n, size = classic_size(model, **agents)
    x0, radii, network = agents["x0"], agents["radii"], agents["network"]
    max_steps = check_count("max_steps", max_steps, at_least=0, at_most=2**62)
    start = {"start": "array"} if provenance and x0 is not None else {}
    method = cast(
        Exact, choose_method("exact", model, n, threads=threads, radii=radii, network=network)
    )
    agent_radii, labels = (
        drawn_radii(method.radii, n, provenance.get("seed", 0)),
        radii_attribute(method.radii),
    )
    if isinstance(radii, Uniform):
        method = dataclasses.replace(method, radii=agent_radii)
    if history:
        size += 16 * n * model.dim * (max_steps + 1)
        require_memory(size, f"a history of up to {max_steps} steps", "lower max_steps")
    if x0 is None:
        initial = random_positions(model, n, provenance["seed"])
    else:
        initial = copy_positions(model, "x0", values := as_real_array("x0", x0))
        warn_of_wrapping(model, "x0", values)
        warn_of_coarse_rounding(model, initial, method.radius_range[1])
    state: RationalHK | FloatingPointHK
    is_exact = x0 is not None and holds_fractions(x0)
    if network is not None:
        if is_exact:
            raise ValueError("exact fractions do not support a `network`; give x0 as floats")
        state = NetworkHK(method, initial)
    elif is_exact:
        state = RationalHK(model, x0, agent_radii)
    else:
        has_variant = model.kernel or model.radicals or radii is not None
        state = (VariantHK if has_variant else FloatingPointHK)(method, initial)

    steps, frames = 0, [initial]
    with progress_bar(progress, None, "step") as report:
        while steps < max_steps and (taken := state.advance(1 if history else max_steps - steps)):
            steps += taken
            report(steps)
            if history:
                frames.append(state.positions())
    if moving := state.is_moving():
        warn(
            f"the opinions have not frozen after max_steps = {max_steps}; raise it to see the end",
            ResultWarning,
        )

    final = state.positions()
    centers, members = state.clusters()
    variables: dict[str, Any] = {
        "initial": positions_variable(("agent",), initial, model),
        "final": positions_variable(("agent",), final, model),
        "center": positions_variable(("cluster",), centers, model),
        "members": ("cluster", members),
        "clusters": ((), len(members)),
        "largest": ((), members.max() / n),
    }
    if isinstance(state, RationalHK):
        variables["exact_center"] = ("cluster", state.as_text())
    if agent_radii is not None:
        variables["radii"] = ("agent", agent_radii)
    if history:
        variables["positions"] = positions_variable(("step", "agent"), np.array(frames), model)
        variables["step"] = ("step", np.arange(steps + 1))
    attributes: dict[str, Any] = {
        "n": n,
        "steps": steps,
        "frozen": int(not moving),
        "max_steps": max_steps,
    }
    variables |= network_variables(network)
    attributes |= network_attributes(network)
    return ResultContents("classic", model, variables, attributes | provenance | start | labels)


classic = returning_dataset(classic_contents, "classic")


def classic_size(
    model: Model,
    x0: ArrayLike | None,
    n: int | None,
    radii: Radii | None,
    network: Network | None = None,
) -> tuple[int, int]:
    """Returns the number of agents and the bytes that they need, after checking that they fit."""
    if check_model(model).rule != "sde":
        raise ValueError(
            f"classic has a rule of its own, so leave out rule={model.rule!r}, or use `simulate`"
        )
    require_fields(model, "classic", sigma=0)
    require_weights(model, "classic")
    count = count_initial_agents(model, None if x0 is None else as_real_array("x0", x0), n)
    method = choose_method("exact", model, count, radii=radii, network=network)
    return count, method.require_memory(count * (64 * model.dim + 24))
