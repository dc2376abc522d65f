"""The shape of one cluster."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hkfast.io.results import make_result
from hkfast.measure.histogram import grid_points
from hkfast.model import Model, check_covered, check_model
from hkfast.support.checks import FloatArray, check_count
from hkfast.support.fourier import fast_size
from hkfast.support.machine import require_memory
from hkfast.theory.branch import Branch, safe_sigma, settled

if TYPE_CHECKING:
    import xarray as xr

_POINTS_PER_SIGMA = 8
_FEWEST_POINTS = 256


def _check_sizes(n: int, members: int | None) -> tuple[int, int]:
    n = check_count("n", n, at_most=2**63)
    return n, n if members is None else check_count("members", members, at_most=n)


def cluster_covariance(model: Model, n: int, members: int | None = None) -> FloatArray:
    """The covariance, along one axis, of a cluster's members about their own mean.

    The cluster has `members` of the `n` agents, by default all, and is narrow beside R. Its mean
    wanders freely, with variance sigma^2 t / members.
    """
    check_model(model)
    n, members = _check_sizes(n, members)
    require_memory(16 * members**2, f"a matrix of {members} rows", "use `cluster_width`")
    return n * model.sigma**2 / (2 * members) * (np.eye(members) - 1 / members)


def cluster_width(model: Model, n: int | None = None, members: int | None = None) -> float:
    """The root of that covariance's diagonal. With no `n`, the mean field's sigma / sqrt 2."""
    check_model(model)
    if n is None and members is None:
        return model.sigma / math.sqrt(2)
    if n is None:
        raise ValueError("members needs n, the size of the whole crowd")
    n, members = _check_sizes(n, members)
    return model.sigma * math.sqrt(n * (members - 1) / 2) / members


def _profile_grid(model: Model, function: str, grid: int | None) -> int:
    check_covered(model, function, boundary="periodic", dim=1)
    if model.sigma < 1e-9 * model.L:
        raise ValueError(f"with sigma = {model.sigma:g} a cluster is a point, and has no profile")
    if grid is None:
        grid = fast_size(max(_POINTS_PER_SIGMA * model.L / model.sigma, _FEWEST_POINTS))
    grid = check_count("grid", grid, at_least=2)
    require_memory(48 * grid, f"a grid of {grid} points", "give a smaller `grid`")
    return grid


def asymptotic_profile(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """The paper's C exp(-min(x^2, R^2) / sigma^2), about L/2, which holds for sigma << R."""
    x = grid_points(model, _profile_grid(model, "asymptotic_profile", grid))
    R, sigma, L = model.R, model.sigma, model.L
    mass = math.sqrt(math.pi) * sigma * math.erf(R / sigma)
    mass += (L - 2 * R) * math.exp(-((R / sigma) ** 2))
    density = np.exp(-((np.minimum(np.abs(x - L / 2), R) / sigma) ** 2)) / mass
    return make_result("profile", model, {"density": ("x", density), "x": ("x", x)}, {})


def steady_state(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """The stable single cluster of the mean field, at L/2: `density(x)`, `Q` and `free_energy`.

    Raises ValueError above the fold, where there is none.
    """
    grid = _profile_grid(model, "steady_state", grid)
    L = model.L
    R, sigma = model.R / L, model.sigma / L
    if sigma <= safe_sigma(R):
        state = settled(R, sigma)
    # No cluster withstands noise as strong as its reach.
    elif sigma >= R or not (found := Branch(R).stable_state(sigma)):
        raise ValueError(
            f"no clustered state exists at R = {model.R:g}, sigma = {model.sigma:g}: the noise is "
            "above the fold that `phase_boundaries` gives"
        )
    else:
        state = found
    q, free_energy, _ = state.measure(L)
    variables = {
        "density": ("x", state.density(grid) / L),
        "Q": q,
        "free_energy": free_energy,
        "x": ("x", grid_points(model, grid)),
    }
    return make_result("profile", model, variables, {})
