"""Pictures of results, one function for each kind.

Each draws on `ax`, or on a new figure, and returns the Matplotlib axes. `overview` draws all that
a result holds and returns the figure.
"""

from hkfast.plot._overview import overview
from hkfast.plot._profiles import comparison, profiles, snapshot
from hkfast.plot._time_series import density, free_energy, order_parameter, paths

__all__ = [
    "comparison",
    "density",
    "free_energy",
    "order_parameter",
    "overview",
    "paths",
    "profiles",
    "snapshot",
]
