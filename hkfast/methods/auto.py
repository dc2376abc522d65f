"""`method="auto"`: the mesh where it is faster and its error is negligible, or else exact sums.

The choice depends only on the arguments, and never on the machine, so a run can be repeated.
"""

import dataclasses
import math

from hkfast.methods.base import Method
from hkfast.methods.exact import Exact
from hkfast.methods.mesh import Mesh
from hkfast.model import kernel_of, scales

AUTO = "auto"

# In the cases of bench/work_precision.py, the mesh's error is about 0.075 / resolution^2, Euler's
# is 0.1 dt, and Heun's is 0.005 dt^2. These numbers keep the first near a tenth of the others.
_CELLS_AT_UNIT_STEP_FIRST_ORDER, _CELLS_AT_UNIT_STEP_HEUN = 2.5, 14

# Leimkuhler-Matthews has almost no error in long-run averages, whatever its step.
_FEWEST_CELLS = {"euler": 8, "heun": 8, "leimkuhler-matthews": 12}

# Under local normalization the stencil is not sharpened, so its error is three times as large.
_FACTOR_FOR_LOCAL = 1.7

# When two clusters merge depends on their tails. With this many cells across a cluster's standard
# deviation, that time is off by about 2%.
_CELLS_ACROSS_WIDTH = 1.5

# The force jumps at a radical's rim, which the mesh moves by a fraction of a cell. Agents cross the
# rim at the right rate only if this many cells span the boundary layer of the density there.
_CELLS_ACROSS_LAYER = 7

# An approximation must save at least this much to be worth having.
_LEAST_SPEEDUP = 1.3


def accurate_resolution(method: Method, sigma: float) -> float:
    """The cells across R at which the mesh's error is well below that of the time step."""
    model, dt = method.model, method.dt * scales.fastest_rate(method.model)
    if method.scheme == "heun":
        cells = _CELLS_AT_UNIT_STEP_HEUN / dt
    else:
        cells = _CELLS_AT_UNIT_STEP_FIRST_ORDER / math.sqrt(dt)
    cells = max(cells, _FEWEST_CELLS[method.scheme]) / scales.relative_feature_length(model)
    cells *= _FACTOR_FOR_LOCAL if model.normalization == "local" else 1
    if model.radicals and sigma > 0:
        mass = 1 if model.normalization == "local" else float(model.radicals.mass.sum())
        layer = sigma**2 / (2 * model.R * kernel_of(model).force.largest * mass)
        cells = max(cells, _CELLS_ACROSS_LAYER * model.R / layer)
    width = sigma * scales.width_per_sigma(dataclasses.replace(model, sigma=sigma))
    return max(cells, _CELLS_ACROSS_WIDTH * model.R / width) if width > 0 else math.inf


def fastest_accurate(exact: Method, sigma: float) -> Method:
    """Returns `exact`, or a mesh with the same settings. `sigma` is the least noise of the run."""
    if type(exact) is not Exact or exact.radii is not None or exact.moving_radicals is not None:
        return exact
    try:
        resolution = math.ceil(accurate_resolution(exact, sigma))
        mesh = Mesh(exact.model, exact.n, resolution, exact.threads, exact.dt, exact.scheme)
        mesh = mesh.checked()
    except (ValueError, OverflowError):  # the mesh does not support the model, or is far too fine
        return exact
    is_faster = _LEAST_SPEEDUP * mesh.seconds_per_step() < exact.seconds_per_step()
    return mesh if is_faster and not mesh.accuracy_warning() else exact
