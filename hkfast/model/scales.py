"""The rates and lengths that a model's forces set. For the plain model they are 1 and sigma/sqrt
2."""

import math

from hkfast.model import Model, kernel_of

# A weaker kernel is treated as if it were this strong.
_SLOWEST_RATE = 1e-12


def _pulling_mass(model: Model) -> float:
    return 1 + (float(model.radicals.mass.sum()) if model.radicals else 0)


def fastest_rate(model: Model) -> float:
    """At which a cluster can contract, or burst."""
    if model.normalization == "local":
        return 1.0
    return max(kernel_of(model).stiffness * _pulling_mass(model), _SLOWEST_RATE)


def top_speed(model: Model, radius: float) -> float:
    """Of an agent with that radius."""
    if model.normalization == "local":
        return radius
    return radius * kernel_of(model).force.largest * _pulling_mass(model)


def contact_speed(model: Model) -> float:
    """Of an agent next to everyone else; zero unless the force does not vanish with distance."""
    kernel = kernel_of(model)
    return 0.0 if kernel.influence else model.R * float(kernel.force(0)) * _pulling_mass(model)


def width_per_sigma(model: Model) -> float:
    """The least standard deviation of a cluster, over sigma."""
    gaussian = 1 / math.sqrt(2 * fastest_rate(model))
    speed = contact_speed(model)
    # Then its tails are exponential, and this Gaussian would need as many modes.
    return min(gaussian, model.sigma / (2 * speed)) if speed > 0 else gaussian


def detail(model: Model) -> float:
    """The share of R over which the interaction varies as the plain one does over all of it."""
    kernel = kernel_of(model)
    weights = kernel.influence if model.normalization == "local" else None
    return min(kernel.force.detail, weights.detail if weights else 1)


def feature_length(model: Model) -> float:
    return model.R * detail(model)


def nearest_plain(model: Model, n: int) -> Model:
    """The plain model whose clusters are about as far apart, and as hard to hold together."""
    if model.kernel is None and model.normalization == "global":
        return model
    reach, strength = kernel_of(model).as_plain
    # Under local means, a pair holds together as well as a whole crowd does.
    strength = n / 2 if model.normalization == "local" else max(strength, 1e-12)
    sigma = min(model.sigma / math.sqrt(strength), 1e100)
    return Model(
        max(model.R * reach, 1e-100), sigma, dim=model.dim, L=model.L, boundary=model.boundary
    )
