"""Slow, plain versions of the kernels, which share no code with the package."""

import functools

import numpy as np

TIE_ALLOWANCE = 1e-13


def gaps(model, x, agents=slice(None)):
    """By agent, other agent and, above one dimension, axis."""
    x = np.asarray(x, np.longdouble)
    gap = x[None, :] - x[agents, None]
    if model.boundary == "periodic":
        gap -= model.L * np.rint(gap / model.L)
    distance = np.abs(gap) if x.ndim == 1 else np.sqrt((gap**2).sum(axis=2, keepdims=True))
    return gap, distance <= model.R + TIE_ALLOWANCE * model.L


def dense_drift(model, x, agents=slice(None)):
    gap, near = gaps(model, x, agents)
    return np.asarray((gap * near).sum(axis=1) / len(x), float)


def dense_order_parameter(model, x):
    return gaps(model, x)[1].sum() / len(x) ** 2


def sample_opinions(shape, n, seed=0):
    """Opinions in [0, 1), laid out to strain the sort and the search."""
    rng = np.random.default_rng(seed)
    centres = rng.choice([0.001, 0.3, 0.38, 0.93], n)
    x = {
        "uniform": lambda: rng.random(n),
        "sorted": lambda: np.sort(rng.random(n), axis=0),
        "clusters": lambda: centres + 0.014 * rng.standard_normal(n),
        "needles": lambda: centres + 10.0 ** rng.uniform(-16, -6, n),
        "points": lambda: centres,
        "survey": lambda: rng.integers(0, 70, n) / 70.5,
        "outliers": lambda: np.where(rng.random(n) < 0.002, rng.random(n), 0.5),
        "consensus": lambda: np.full(n, 0.25),
    }[shape]()
    return x % 1


DISTRIBUTIONS = [
    "uniform",
    "sorted",
    "clusters",
    "needles",
    "points",
    "survey",
    "outliers",
    "consensus",
]
BOUNDARIES = ["periodic", "reflecting", "open"]
SCHEMES = ["euler", "leimkuhler-matthews"]


def spectral_slope(model, size):
    """The periodic PDE in 1-D on L = 1, with the velocity's transform from the paper's appendix."""
    k, R = 2 * np.pi * np.arange(1, size // 2 + 1), model.R
    velocity = np.r_[0, 2j * (np.sin(k * R) / k**2 - R * np.cos(k * R) / k)]
    k = np.r_[0, k]

    def slope(_, density):
        spectrum = np.fft.rfft(density)
        flux = np.fft.rfft(density * np.fft.irfft(velocity * spectrum, size))
        return np.fft.irfft(-1j * k * flux - (model.sigma * k) ** 2 / 2 * spectrum, size)

    return slope


def dense_means(model, x, agents=slice(None)):
    gap, near = gaps(model, x, agents)
    means = np.asarray(x[agents] + (gap * near).sum(axis=1) / near.sum(axis=1), float)
    return means % model.L if model.boundary == "periodic" else means


# R, sigma, peak and Q of the single cluster on the unit circle, computed independently.
STEADY_STATES = [
    (0.1, 0.02, 28.209447276, 0.999999416),
    (0.1, 0.04, 12.293180975, 0.874949662),
    (0.2, 0.09, 4.762032758, 0.798603759),
    (0.4, 0.18, 2.659596949, 0.923809297),
]


# name: (how to make it, its influence in closed form)
KERNELS = {
    "steps": (
        lambda K: K.steps([0.25, 0.5, 1], [1, 3, 0.1]),
        lambda s: np.select([s <= 0.25 + 1e-12, s <= 0.5 + 1e-12], [1, 3], 0.1),
    ),
    "repulsive": (
        lambda K: K.steps([0.5, 1], [1, -0.2]),
        lambda s: np.where(s <= 0.5 + 1e-12, 1, -0.2),
    ),
    "power": (lambda K: K.power(2), lambda s: (1 - s) ** 2),
    "fractional": (lambda K: K.power(2.5), lambda s: np.abs(1 - s) ** 2.5),
    "gaussian": (lambda K: K.gaussian(0.3), lambda s: np.exp(-(s**2) / 0.18)),
    "singular": (lambda K: K.from_force(lambda s: 1.5 - s), lambda s: 1.5 / np.where(s, s, 1) - 1),
    "sine": (lambda K: K.from_force(lambda s: np.sin(np.pi * s) / np.pi), np.sinc),
    "broken": (
        lambda K: K.from_influence(lambda s: np.where(s < 0.3, 2, np.exp(-s)), breaks=[0.3]),
        lambda s: np.where(s <= 0.3 + 1e-12, 2, np.exp(-s)),
    ),
    "plain": (lambda K: None, np.ones_like),
}


@functools.cache
def kernel(name):
    import hkfast

    return KERNELS[name][0](hkfast.Kernel)


def varied_drift(model, phi, x, radii=None, agents=slice(None)):
    """Radicals are more agents, of other masses."""
    points = np.reshape(x, (len(x), -1))
    others, masses = points, np.full(len(x), 1 / len(x))
    if model.radicals:
        others = np.vstack([points, np.reshape(model.radicals.at, (-1, model.dim))])
        masses = np.r_[masses, model.radicals.mass]
    gap = others[None] - points[agents, None]
    if model.boundary == "periodic":
        gap -= model.L * np.rint(gap / model.L)
    distance = np.sqrt((gap**2).sum(axis=2))
    radius = model.R if radii is None else np.maximum(radii[agents, None], 1e-300)
    near = distance <= radius + TIE_ALLOWANCE * model.L
    weights = masses * near * phi(np.minimum(distance, radius) / radius)
    divisor = weights.sum(axis=1, keepdims=True) if model.normalization == "local" else 1
    return ((weights[..., None] * gap).sum(axis=1) / divisor).reshape(x[agents].shape)
