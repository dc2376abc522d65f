"""Pictures of results, one function for each kind.

Each draws on `ax`, or on a new figure, and returns the Matplotlib axes. `overview` draws all that
a result holds and returns the figure.
"""

from hkfast.plot._overview import overview
from hkfast.plot._phase_diagram import phase_diagram
from hkfast.plot._profiles import comparison, profiles, snapshot
from hkfast.plot._theory import bifurcation, growth_rates, phase_boundaries
from hkfast.plot._time_series import cluster_count, density, free_energy, order_parameter, paths

__all__ = [
    "bifurcation",
    "cluster_count",
    "comparison",
    "density",
    "free_energy",
    "growth_rates",
    "order_parameter",
    "overview",
    "paths",
    "phase_boundaries",
    "phase_diagram",
    "profiles",
    "snapshot",
]
