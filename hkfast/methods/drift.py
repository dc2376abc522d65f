"""`drift` and `order_parameter`, which evaluate the interaction of given opinions."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from hkfast._native import core
from hkfast.methods import choose_method, require_agents
from hkfast.methods.base import AgentMethod
from hkfast.model import VARIANTS, Model, check_model, require_fields, without_rule
from hkfast.model.radii import Uniform, warn_of_coarse_rounding
from hkfast.model.validation import copy_positions, count_agents
from hkfast.networks.runs import NetworkLike, in_node_order, network_for
from hkfast.support.checks import FloatArray, as_real_array
from hkfast.support.docstrings import documented
from hkfast.support.warnings import AccuracyWarning, warn


def _prepare(
    model: Model, x: ArrayLike, method: str, **how: Any
) -> tuple[core.Interaction, FloatArray]:
    values = as_real_array("x", x)
    n = count_agents(check_model(model), "x", values)
    require_agents(method, "the drift, or Q, of given opinions")
    chosen = choose_method(method, model, n, **how)
    chosen.require_memory(16 * values.size)
    positions = copy_positions(model, "x", values)
    warn_of_coarse_rounding(model, positions, chosen.radius_range[1])
    if problem := chosen.accuracy_warning():
        warn(problem, AccuracyWarning)
    return cast(AgentMethod, chosen).interaction(), positions


@documented
def drift(
    model: Model,
    x: ArrayLike,
    *,
    method: str = "exact",
    threads: int | None = None,
    resolution: int | None = None,
    radii: ArrayLike | None = None,
    network: NetworkLike = None,
) -> FloatArray:
    """Compute the deterministic part of each agent's velocity.

    For the plain model it is the sum of x[j] - x[i] over the neighbours j of agent i, divided by n.
    The model's kernel, normalization and radicals are all taken into account.

    Parameters
    ----------
    <shared: model, x>
    method : {"exact", "mesh"}, default "exact"
        Whether to sum over every pair, or to use the particle-mesh approximation.
    <shared: threads, resolution>
    radii : array_like, optional
        A confidence radius for each agent, in place of the model's R.
    network : Network or graph, optional
        Who listens to whom: a `Network`, or anything that it accepts. `x` and `radii` may then be
        dicts or pandas Series, which are matched to the nodes by label.

    Returns
    -------
    numpy.ndarray
        The velocities, with the shape and order of `x`. On a network they are in the order of its
        `nodes`.

    See Also
    --------
    Agents : Integrates this drift, together with the noise.

    Examples
    --------
    >>> hk.drift(hk.Model(R=0.2), [0.1, 0.2, 0.5, 0.8]).round(6)
    array([ 0.025, -0.025,  0.   ,  0.   ])
    """
    if isinstance(radii, Uniform):
        raise ValueError(
            "drift has no seed to draw radii from; give an array, such as a run's `radii`"
        )
    network = network_for(network, None)
    x, radii = in_node_order(network, "x", x), in_node_order(network, "radii", radii)
    how = {"resolution": resolution, "threads": threads, "radii": radii, "network": network}
    interaction, positions = _prepare(require_fields(model, "drift"), x, method, **how)
    velocity = np.empty_like(positions)
    interaction.drift(positions, velocity)
    return velocity


@documented
def order_parameter(
    model: Model, x: ArrayLike, *, method: str = "exact", resolution: int | None = None
) -> float:
    """Compute Q, the share of pairs of agents that are within R of each other.

    All n^2 ordered pairs count, including each agent with itself. Q is 1 at consensus, 1/k for k
    equal clusters, and about 2R/L for uniform opinions on the circle.

    Parameters
    ----------
    <shared: model, x>
    method : {"exact", "mesh"}, default "exact"
        Whether to count the pairs exactly, or to estimate their number on a grid.
    <shared: resolution>

    Returns
    -------
    float
        The order parameter. It does not depend on the kernel, normalization, radicals or rule.

    See Also
    --------
    density_order_parameter : The same for a density.
    clusters : Finds the clusters themselves.

    Examples
    --------
    >>> hk.order_parameter(hk.Model(R=0.1), [0.2, 0.25, 0.7, 0.75])
    0.5
    """
    plain = without_rule(check_model(model), **VARIANTS)
    interaction, positions = _prepare(plain, x, method, resolution=resolution)
    return interaction.order_parameter(positions)
