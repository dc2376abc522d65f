"""The width and the density profile of a single cluster."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hkfast.analysis.histogram import grid_points
from hkfast.io.results import make_result
from hkfast.model import VARIANTS, Model, kernel_of, require_fields, scales
from hkfast.support.checks import FloatArray, check_count
from hkfast.support.docstrings import documented
from hkfast.support.fourier import fast_size
from hkfast.support.machine import require_memory
from hkfast.theory.continuation import Pattern, clustered_state
from hkfast.theory.descent import steady_state_with_radicals

if TYPE_CHECKING:
    import xarray as xr

_POINTS_PER_SIGMA = 8
_FEWEST_POINTS = 256


def _check_sizes(n: int, members: int | None) -> tuple[int, int]:
    n = check_count("n", n, at_most=2**63)
    return n, n if members is None else check_count("members", members, at_most=n)


def _contraction(model: Model, function: str, share: float) -> float:
    """The rate at which a narrow cluster with this share of the agents pulls a member back."""
    influence = kernel_of(require_fields(model, function, radicals=None)).influence
    if influence is None or not influence(0) > 1e-9 * influence.largest:
        raise ValueError(
            f"{function} needs a kernel whose influence at 0 is finite and positive, got kernel = "
            f"{model.kernel}"
        )
    return 1 if model.normalization == "local" else share * float(influence(0))


@documented
def cluster_covariance(model: Model, n: int, members: int | None = None) -> FloatArray:
    """Compute the covariance of a cluster's members about their own mean, along one axis.

    The cluster must be narrow compared with R, and with the distance over which the kernel changes.
    Its mean diffuses freely, with variance sigma^2 t / members.

    Parameters
    ----------
    model : Model
        A model with no radicals.
    n : int
        The total number of agents.
    members : int, optional
        The number of agents in the cluster. The default is all of them.

    Returns
    -------
    numpy.ndarray
        The stationary covariance matrix, with shape (members, members).

    See Also
    --------
    cluster_width : The standard deviation of one member.

    Examples
    --------
    >>> hk.theory.cluster_covariance(hk.Model(R=0.5, sigma=0.1), n=2).round(6)
    array([[ 0.0025, -0.0025],
           [-0.0025,  0.0025]])
    """
    n, members = _check_sizes(n, members)
    rate = _contraction(model, "cluster_covariance", members / n)
    require_memory(16 * members**2, f"a matrix of {members} rows", "use `cluster_width`")
    return model.sigma**2 / (2 * rate) * (np.eye(members) - 1 / members)


@documented
def cluster_width(model: Model, n: int | None = None, members: int | None = None) -> float:
    """Compute the standard deviation of the opinions within one cluster, along one axis.

    The cluster must be narrow compared with R. A cluster with fewer of the agents is wider, because
    its pull is weaker.

    Parameters
    ----------
    model : Model
        A model with no radicals.
    n : int, optional
        The total number of agents. The default is infinitely many.
    members : int, optional
        The number of agents in the cluster. The default is all of them.

    Returns
    -------
    float
        The width. For the plain model with infinitely many agents, it is sigma / sqrt(2).

    See Also
    --------
    steady_state : The exact profile, for a cluster of any width.

    Examples
    --------
    >>> round(hk.theory.cluster_width(hk.Model(R=0.1, sigma=0.01), n=400, members=100), 4)
    0.0141
    """
    if n is None and members is None:
        return model.sigma / math.sqrt(2 * _contraction(model, "cluster_width", 1))
    if n is None:
        raise ValueError("members needs n, the total number of agents")
    n, members = _check_sizes(n, members)
    rate = _contraction(model, "cluster_width", members / n)
    return model.sigma * math.sqrt((members - 1) / members / (2 * rate))


def _profile_grid(model: Model, function: str, grid: int | None) -> int:
    require_fields(model, function, boundary="periodic", dim=1)
    if model.sigma < 1e-9 * model.L:
        raise ValueError(f"with sigma = {model.sigma:g} a cluster is a point, and has no profile")
    if grid is None:
        width = model.sigma * min(1, math.sqrt(2) * scales.width_per_sigma(model))
        grid = fast_size(min(max(_POINTS_PER_SIGMA * model.L / width, _FEWEST_POINTS), 1e15))
    grid = check_count("grid", grid, at_least=2)
    require_memory(48 * grid, f"a grid of {grid} points", "give a smaller `grid`")
    return grid


@documented
def asymptotic_profile(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """Compute the paper's approximation to the density of a single cluster.

    It is proportional to exp(-min(d^2, R^2) / sigma^2), where d is the distance from L/2, and holds
    when sigma is much smaller than R.

    Parameters
    ----------
    model : Model
        The plain model, on a periodic domain in one dimension.
    grid : int, optional
        The number of points. The default resolves the cluster.

    Returns
    -------
    xarray.Dataset
        ``density(x)``, with mass 1.

    See Also
    --------
    steady_state : The exact profile.

    Examples
    --------
    >>> profile = hk.theory.asymptotic_profile(hk.Model(R=0.1, sigma=0.02))
    >>> round(profile["density"].max().item(), 2)
    28.21
    """
    require_fields(model, "asymptotic_profile", **VARIANTS)
    x = grid_points(model, _profile_grid(model, "asymptotic_profile", grid))
    R, sigma, L = model.R, model.sigma, model.L
    mass = math.sqrt(math.pi) * sigma * math.erf(R / sigma)
    mass += (L - 2 * R) * math.exp(-((R / sigma) ** 2))
    density = np.exp(-((np.minimum(np.abs(x - L / 2), R) / sigma) ** 2)) / mass
    return make_result("profile", model, {"density": ("x", density), "x": ("x", x)}, {})


@documented
def steady_state(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """Compute the stable single-cluster state of the mean-field equation.

    The cluster is centred on L/2. Above the fold no such state exists, and a ValueError is raised.
    If a kernel repels so that one cluster cannot last, the state has as many equal clusters as the
    first unstable mode. With radicals, it is the state reached by descending the free energy from
    the uniform density, wherever its cluster lies.

    Parameters
    ----------
    model : Model
        A model with global normalization, on a periodic domain in one dimension.
    grid : int, optional
        The number of points. The default resolves the cluster.

    Returns
    -------
    xarray.Dataset
        ``density(x)``, with mass 1, and its ``Q`` and ``free_energy``.

    See Also
    --------
    steady_branch : Follows this state as the noise changes.

    Examples
    --------
    >>> state = hk.theory.steady_state(hk.Model(R=0.1, sigma=0.04))
    >>> round(state["Q"].item(), 4)
    0.8749
    """
    grid = _profile_grid(
        require_fields(model, "steady_state", normalization="global"), "steady_state", grid
    )
    L = model.L
    if model.radicals and model.radicals.mass.any():
        density, q, free_energy = steady_state_with_radicals(model, grid)
    elif state := clustered_state(Pattern(model.R / L, model.kernel), model.sigma / L):
        density, (q, free_energy, _) = state.density(grid), state.measure(L)
    else:
        raise ValueError(
            f"no clustered state exists at R = {model.R:g}, sigma = {model.sigma:g}: the noise is "
            "above the fold that `phase_boundaries` gives"
        )
    variables = {
        "density": ("x", density / L),
        "Q": q,
        "free_energy": free_energy,
        "x": ("x", grid_points(model, grid)),
    }
    return make_result("profile", model, variables, {})
