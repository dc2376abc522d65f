"""Pictures of results, one function for each kind.

Each draws on `ax`, or on a new figure, and returns the Matplotlib axes. `overview` draws all that
a result holds and returns the figure. Those of one number over time take an ensemble too.
"""

from hkfast.plot.animation import animate
from hkfast.plot.cluster_tracks import tracks
from hkfast.plot.graph import network
from hkfast.plot.overview_figure import overview
from hkfast.plot.snapshots import comparison, profiles, snapshot
from hkfast.plot.sweep import phase_diagram
from hkfast.plot.theory import bifurcation, growth_rates, phase_boundaries
from hkfast.plot.time_series import cluster_count, density, free_energy, order_parameter, paths

__all__ = [
    "animate",
    "bifurcation",
    "cluster_count",
    "comparison",
    "density",
    "free_energy",
    "growth_rates",
    "network",
    "order_parameter",
    "overview",
    "paths",
    "phase_boundaries",
    "phase_diagram",
    "profiles",
    "snapshot",
    "tracks",
]
