"""The shape of one cluster."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hkfast.analysis.histogram import grid_points
from hkfast.io.results import make_result
from hkfast.model import VARIANTS, Model, kernel_of, require_fields, scales
from hkfast.support.checks import FloatArray, check_count
from hkfast.support.fourier import fast_size
from hkfast.support.machine import require_memory
from hkfast.theory.branch import Circle, clustered_state
from hkfast.theory.descent import beside_radicals

if TYPE_CHECKING:
    import xarray as xr

_POINTS_PER_SIGMA = 8
_FEWEST_POINTS = 256


def _check_sizes(n: int, members: int | None) -> tuple[int, int]:
    n = check_count("n", n, at_most=2**63)
    return n, n if members is None else check_count("members", members, at_most=n)


def _contraction(model: Model, function: str, share: float) -> float:
    """The rate at which a narrow cluster with this share of the crowd pulls a member back."""
    influence = kernel_of(require_fields(model, function, radicals=None)).influence
    if influence is None or not influence(0) > 1e-9 * influence.largest:
        raise ValueError(
            f"{function} needs a kernel whose influence at 0 is finite and positive, got kernel = "
            f"{model.kernel}"
        )
    return 1 if model.normalization == "local" else share * float(influence(0))


def cluster_covariance(model: Model, n: int, members: int | None = None) -> FloatArray:
    """The covariance, along one axis, of a cluster's members about their own mean.

    The cluster has `members` of the `n` agents, by default all, and is narrow beside R, or beside
    the distance over which its kernel changes. Its mean wanders freely, with variance sigma^2 t /
    members.
    """
    n, members = _check_sizes(n, members)
    rate = _contraction(model, "cluster_covariance", members / n)
    require_memory(16 * members**2, f"a matrix of {members} rows", "use `cluster_width`")
    return model.sigma**2 / (2 * rate) * (np.eye(members) - 1 / members)


def cluster_width(model: Model, n: int | None = None, members: int | None = None) -> float:
    """The root of that covariance's diagonal. With no `n`, the mean field's sigma / sqrt 2."""
    if n is None and members is None:
        return model.sigma / math.sqrt(2 * _contraction(model, "cluster_width", 1))
    if n is None:
        raise ValueError("members needs n, the size of the whole crowd")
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


def asymptotic_profile(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """The paper's C exp(-min(x^2, R^2) / sigma^2), about L/2, which holds for sigma << R."""
    require_fields(model, "asymptotic_profile", **VARIANTS)
    x = grid_points(model, _profile_grid(model, "asymptotic_profile", grid))
    R, sigma, L = model.R, model.sigma, model.L
    mass = math.sqrt(math.pi) * sigma * math.erf(R / sigma)
    mass += (L - 2 * R) * math.exp(-((R / sigma) ** 2))
    density = np.exp(-((np.minimum(np.abs(x - L / 2), R) / sigma) ** 2)) / mass
    return make_result("profile", model, {"density": ("x", density), "x": ("x", x)}, {})


def steady_state(model: Model, *, grid: int | None = None) -> "xr.Dataset":
    """The stable single cluster of the mean field, at L/2: `density(x)`, `Q` and `free_energy`.

    Raises ValueError above the fold, where there is none. If a kernel repels so that one cluster
    cannot last, it has as many equal ones as the first unstable mode. With radicals, it is the
    state that the free energy leads to from the uniform one, wherever that lies.
    """
    grid = _profile_grid(
        require_fields(model, "steady_state", normalization="global"), "steady_state", grid
    )
    L = model.L
    if model.radicals and model.radicals.mass.any():
        density, q, free_energy = beside_radicals(model, grid)
    elif state := clustered_state(Circle(model.R / L, model.kernel), model.sigma / L):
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
