"""Where the uniform and the clustered state exist, and which of them prevails."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from hkfast.io.results import make_result
from hkfast.model import Model, formulas
from hkfast.support.checks import check_count, check_positive, finite_array
from hkfast.theory.branch import Branch, State, safe_sigma, settled
from hkfast.theory.stability import critical_sigma

if TYPE_CHECKING:
    import xarray as xr

_LINES = ("spinodal", "coexistence", "fold")


def tricritical_point() -> tuple[float, float]:
    """(R, sigma) on the unit circle. The transition is discontinuous below this R, not above."""

    def excess_of_second_mode(R: float) -> float:
        first, second = formulas.attraction(Model(R), [2 * math.pi, 4 * math.pi])
        return float(second / first - 1 / 2)

    R = float(brentq(excess_of_second_mode, 0.01, 0.5, xtol=1e-15))
    return R, critical_sigma(Model(R))


def _boundaries(R: float, tricritical: float) -> tuple[float, float, float]:
    spinodal = critical_sigma(Model(R))
    if tricritical <= R or (fold := (branch := Branch(R)).fold()) is None:
        return spinodal, spinodal, spinodal
    return spinodal, branch.state(branch.coexistence(fold)).sigma, branch.state(fold).sigma


def phase_boundaries(R: ArrayLike, *, L: float = 1.0) -> "xr.Dataset":
    """Three values of sigma for each R, on the circle.

    Below `spinodal` the uniform state is unstable. At `coexistence` it and the single cluster
    have equal free energy. Above `fold` no clustered state exists.
    """
    radii, L = finite_array("R", R), check_positive("L", L)
    if radii.ndim > 1:
        raise ValueError(f"R must be a number or a list of numbers, got shape {radii.shape}")
    radii = radii.ravel()
    models = [Model(radius, L=L) for radius in radii]
    tricritical = tricritical_point()[0]
    lines = L * np.array([_boundaries(model.R / L, tricritical) for model in models]).T
    variables = {name: ("R", line) for name, line in zip(_LINES, lines, strict=True)}
    return make_result("phase boundaries", None, variables | {"R": ("R", radii)}, {"L": L})


def steady_branch(R: float, *, L: float = 1.0, points: int = 100) -> "xr.Dataset":
    """The single cluster on the circle, from the spinodal, through any fold, to weak noise.

    Gives `sigma`, `Q`, `free_energy`, `peak` and `stable` along `point`, for a bifurcation diagram.
    """
    model = Model(R, L=L)
    points = check_count("points", points, at_least=10, at_most=10**4)
    R, L = model.R / model.L, model.L
    branch = Branch(R)
    fold = branch.fold()

    quiet = points // 5
    # Closest near the uniform state, which the branch leaves slowly when R is small.
    positions = branch.start * np.linspace(0, 1, points - quiet)[1:] ** 2
    if fold is not None:
        positions[np.argmin(np.abs(positions - fold))] = fold
    uniform = State(R, 2 / branch.spinodal**2, np.array([1.0, 0.0]))
    states = [uniform, *[branch.state(position) for position in positions[::-1]][::-1]]
    states += [settled(R, sigma) for sigma in safe_sigma(R) * np.linspace(1, 0.1, quiet + 1)[1:]]

    q, free_energy, peak = np.array([state.measure(L) for state in states]).T
    sigma = L * np.array([state.sigma for state in states])
    columns = {
        "sigma": sigma,
        "Q": q,
        "free_energy": free_energy,
        "peak": peak,
        "stable": np.r_[0, positions, [np.inf] * quiet] >= (fold or 0),
    }
    variables = {name: ("point", column) for name, column in columns.items()}
    return make_result("steady branch", None, variables, {"R": model.R, "L": L})
