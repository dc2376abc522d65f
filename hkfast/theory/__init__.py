"""Predictions that need no simulation: linear stability, steady states and phase boundaries."""

from hkfast.theory.cluster_shape import (
    asymptotic_profile,
    cluster_covariance,
    cluster_width,
    steady_state,
)
from hkfast.theory.discrete_rules import critical_jump_probability
from hkfast.theory.phases import phase_boundaries, steady_branch, tricritical_point
from hkfast.theory.stability import (
    F_gamma,
    cluster_count,
    cluster_spacing,
    critical_sigma,
    f_gamma,
    fastest_mode,
    global_stability_sigma,
    growth_rate,
    small_radius_sigma,
)

__all__ = [
    "F_gamma",
    "asymptotic_profile",
    "cluster_count",
    "cluster_covariance",
    "cluster_spacing",
    "cluster_width",
    "critical_jump_probability",
    "critical_sigma",
    "f_gamma",
    "fastest_mode",
    "global_stability_sigma",
    "growth_rate",
    "phase_boundaries",
    "small_radius_sigma",
    "steady_branch",
    "steady_state",
    "tricritical_point",
]
