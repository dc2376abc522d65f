"""Where the uniform and the clustered state exist, and which of them prevails."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from hkfast.io.results import make_result
from hkfast.model import Model, formulas
from hkfast.model.attributes import attributes_of
from hkfast.model.kernel import Kernel
from hkfast.support.checks import check_count, check_positive, finite_array
from hkfast.support.docstrings import documented
from hkfast.theory.continuation import (
    Branch,
    Pattern,
    StateNotFoundError,
    SteadyState,
    iterate_to_steady_state,
)
from hkfast.theory.stability import critical_sigma

if TYPE_CHECKING:
    import xarray as xr

_LINES = ("spinodal", "coexistence", "fold")


@documented
def tricritical_point() -> tuple[float, float]:
    """Compute the point at which the plain model's transition changes its type.

    On the circle with L = 1, the transition is discontinuous for smaller R, and continuous for
    larger R.

    Returns
    -------
    tuple of float
        The values of R and sigma at the tricritical point.

    See Also
    --------
    phase_boundaries : The three lines that meet there.

    Examples
    --------
    >>> np.round(hk.theory.tricritical_point(), 4)
    array([0.2221, 0.1093])
    """

    def excess_of_second_mode(R: float) -> float:
        first, second = formulas.attraction(Model(R), [2 * math.pi, 4 * math.pi])
        return float(second / first - 1 / 2)

    R = float(brentq(excess_of_second_mode, 0.01, 0.5, xtol=1e-15))
    return R, critical_sigma(Model(R))


def _boundaries(circle: Pattern, tricritical: float) -> tuple[float, float, float]:
    spinodal = coexistence = fold = circle.spinodal
    if not spinodal or (circle.kernel is None and tricritical <= circle.R):
        return spinodal, coexistence, fold
    for pattern in circle.patterns():
        try:
            if (position := (branch := Branch(pattern)).fold()) is not None:
                fold = max(fold, branch.state(position).sigma)
                coexistence = max(coexistence, branch.state(branch.coexistence(position)).sigma)
        except StateNotFoundError as error:
            if pattern.leaves_uniform or error.is_inconclusive:
                raise
    return spinodal, coexistence, fold


def _attributes(model: Model, *names: str) -> dict[str, Any]:
    return {k: v for k, v in attributes_of(model).items() if k in (*names, "kernel", "kernel_data")}


@documented
def phase_boundaries(R: ArrayLike, *, L: float = 1.0, kernel: Kernel | None = None) -> "xr.Dataset":
    """Compute the values of sigma at which the phases change, on the circle.

    If a kernel repels, the first mode to become unstable may not be mode 1. The coexistence and the
    fold are then the higher of those for one cluster, and for that many equal clusters. No other
    patterns are searched.

    Parameters
    ----------
    R : float or array_like
        The confidence radii.
    L : float, default 1
        The length of the circle.
    kernel : Kernel, optional
        The interaction kernel. The default is the plain one.

    Returns
    -------
    xarray.Dataset
        These values of sigma, each over ``R``:

        - ``spinodal``: below this, the uniform state is unstable.
        - ``coexistence``: here the uniform state and a single cluster have equal free energy.
        - ``fold``: above this, no clustered state exists.

        With a kernel, ``mode`` is the first mode to become unstable.

    See Also
    --------
    hkfast.plot.phase_boundaries : Draws them.

    Examples
    --------
    >>> lines = hk.theory.phase_boundaries(0.1)
    >>> [round(lines[name].item(), 4) for name in ("spinodal", "coexistence", "fold")]
    [0.0358, 0.0415, 0.0426]
    """
    radii, L = finite_array("R", R), check_positive("L", L)
    if radii.ndim > 1:
        raise ValueError(f"R must be a number or a list of numbers, got shape {radii.shape}")
    radii = radii.ravel()
    models = [Model(radius, L=L, kernel=kernel) for radius in radii]
    tricritical = tricritical_point()[0]
    circles = [Pattern(model.R / L, kernel) for model in models]
    lines = L * np.array([_boundaries(circle, tricritical) for circle in circles]).T
    variables: dict[str, Any] = {
        name: ("R", line) for name, line in zip(_LINES, lines, strict=True)
    }
    if kernel is not None:
        variables["mode"] = ("R", [circle.as_first_unstable().clusters for circle in circles])
    variables["R"] = ("R", radii)
    return make_result("phase boundaries", None, variables, _attributes(models[0], "L"))


@documented
def steady_branch(
    R: float, *, L: float = 1.0, points: int = 100, kernel: Kernel | None = None
) -> "xr.Dataset":
    """Follow the single-cluster steady state on the circle, for a bifurcation diagram.

    The branch runs from the spinodal, through any fold, to weak noise. If a kernel's first unstable
    mode is not 1, the states have that many equal clusters.

    Parameters
    ----------
    R : float
        The confidence radius.
    L : float, default 1
        The length of the circle.
    points : int, default 100
        The number of states.
    kernel : Kernel, optional
        The interaction kernel. The default is the plain one.

    Returns
    -------
    xarray.Dataset
        ``sigma``, ``Q``, ``free_energy``, ``peak`` (the highest density) and ``stable``, each over
        the dimension ``point``.

    See Also
    --------
    hkfast.plot.bifurcation : Draws it.

    Examples
    --------
    >>> branch = hk.theory.steady_branch(0.1)
    >>> round(branch["sigma"].max().item(), 4)
    0.0426
    """
    model = Model(R, L=L, kernel=kernel)
    points = check_count("points", points, at_least=10, at_most=10**4)
    circle, L = Pattern(model.R / model.L, kernel).as_first_unstable(), model.L
    branch = Branch(circle)
    fold = branch.fold()

    quiet = points // 5
    # Closest near the uniform state, which the branch leaves slowly when R is small.
    positions = branch.start * np.linspace(0, 1, points - quiet)[1:] ** 2
    if fold is not None:
        positions[np.argmin(np.abs(positions - fold))] = fold
    uniform = SteadyState(circle, 2 / branch.spinodal**2, np.array([1.0, 0.0]))
    states = [uniform, *[branch.state(position) for position in positions[::-1]][::-1]]
    for noise in branch.first.sigma * np.linspace(1, 0.1, quiet + 1)[1:]:
        if not (state := iterate_to_steady_state(circle, noise)):
            raise StateNotFoundError(circle, f"no steady cluster was found for sigma = {noise:g} L")
        states.append(state)
    stable = [
        fold is None,
        *(at == fold or branch.is_stable(at) for at in positions),
        *[True] * quiet,
    ]

    if kernel is not None and kernel.repels:
        stable = [flag and state.is_stable() for flag, state in zip(stable, states, strict=True)]
    q, free_energy, peak = np.array([state.measure(L) for state in states]).T
    sigma = L * np.array([state.sigma for state in states])
    columns = {
        "sigma": sigma,
        "Q": q,
        "free_energy": free_energy,
        "peak": peak,
        "stable": np.array(stable),
    }
    variables = {name: ("point", column) for name, column in columns.items()}
    return make_result("steady branch", None, variables, _attributes(model, "R", "L"))
