"""The typical rates, speeds and lengths of a model, from which step and grid sizes are judged."""

import math

from hkfast.model import Model, kernel_of

# A weaker kernel is treated as if it were this strong.
_SLOWEST_RATE = 1e-12


def _total_mass(model: Model) -> float:
    """The mass of the agents, which is 1, plus that of the radicals."""
    return 1 + (float(model.radicals.mass.sum()) if model.radicals else 0)


def fastest_rate(model: Model) -> float:
    """The fastest rate at which a cluster can contract or expand. It is 1 for the plain model."""
    if model.normalization == "local":
        return 1.0
    return max(kernel_of(model).stiffness * _total_mass(model), _SLOWEST_RATE)


def top_speed(model: Model, radius: float) -> float:
    """The largest drift that an agent with this radius can have."""
    if model.normalization == "local":
        return radius
    return radius * kernel_of(model).force.largest * _total_mass(model)


def contact_speed(model: Model) -> float:
    """The drift of an agent just beside all the others. It is 0 if the force vanishes at 0."""
    kernel = kernel_of(model)
    return 0.0 if kernel.influence else model.R * float(kernel.force(0)) * _total_mass(model)


def width_per_sigma(model: Model) -> float:
    """The smallest standard deviation that a cluster can have, divided by sigma."""
    gaussian = 1 / math.sqrt(2 * fastest_rate(model))
    speed = contact_speed(model)
    # With a contact force the cluster has exponential tails. The second value is the width of a
    # Gaussian that needs as many Fourier modes.
    return min(gaussian, model.sigma / (2 * speed)) if speed > 0 else gaussian


def relative_feature_length(model: Model) -> float:
    """The length of the kernel's finest features, in units of R. It is 1 for the plain kernel."""
    kernel = kernel_of(model)
    weights = kernel.influence if model.normalization == "local" else None
    return min(kernel.force.feature_length, weights.feature_length if weights else 1)


def feature_length(model: Model) -> float:
    return model.R * relative_feature_length(model)


def equivalent_plain_model(model: Model, n: int) -> Model:
    """The plain model whose clusters are about as far apart, and as hard to hold together."""
    is_local = model.normalization == "local" or model.rule in ("synchronous", "asynchronous")
    if model.kernel is None and not is_local and not model.jump_probability:
        return model
    reach, strength = kernel_of(model).as_plain
    # Under local normalization, a pair holds together as strongly as all n agents would.
    strength = n / 2 if is_local else max(strength, 1e-12)
    sigma = min(model.sigma / math.sqrt(strength), 1e100)
    # Under jumps, as under any noise, an agent that is alone will not stay so.
    sigma = max(sigma, 1e-12 * model.R * bool(model.jump_probability))
    return Model(
        max(model.R * reach, 1e-100), sigma, dim=model.dim, L=model.L, boundary=model.boundary
    )
