"""Making kernels, radicals and radii, and what is refused."""

import copy
import math
import pickle

import numpy as np
import pytest
from oracles import KERNELS, kernel
from scipy.integrate import quad
from scipy.special import jv

import hkfast as hk
from hkfast.model import formulas

K = hk.Kernel
S = np.random.default_rng(0).random(5000)


@pytest.mark.parametrize("name", sorted(KERNELS.keys() - {"plain"}))
def test_the_polynomials_follow_the_function(name):
    made = kernel(name)
    np.testing.assert_allclose(made.force(S), S * KERNELS[name][1](S), atol=2e-12, rtol=0)
    assert made == pickle.loads(pickle.dumps(made)) == K.from_text(made.to_text(), "")
    assert hash(made) == hash(copy.deepcopy(made))


@pytest.mark.parametrize(
    "phi",
    [
        lambda s: np.abs(s - 0.3),
        lambda s: np.sqrt(1 - s),
        lambda s: 1 - s ** (1 / 3),
        lambda s: np.sin(np.pi * s) / s,
        lambda s: np.exp(-(((s - 0.4) / 1e-3) ** 2)),
        lambda s: np.cos(40 * s),
        lambda s: math.exp(-s),
        lambda s: 2,
    ],
)
def test_kinks_roots_and_scalar_functions_are_fitted(phi):
    expected = [phi(s) for s in S]
    np.testing.assert_allclose(K.from_influence(phi).influence(S), expected, atol=5e-12, rtol=0)


def test_a_force_that_vanishes_at_zero_has_an_influence():
    made = K.from_force(lambda s: np.minimum(s, 0.3), breaks=[0.3])
    np.testing.assert_allclose(made.influence(S), np.minimum(1, 0.3 / S), atol=1e-11)
    assert kernel("singular").influence is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: K.from_influence(lambda s: 1.0 * (s < 0.3)), "jumps at s = 0.3,"),
        (lambda: K.from_force(lambda s: s * (s < 0.5)), "jumps at s = 0.5,"),
        (lambda: K.from_influence(lambda s: np.sqrt(0.7 - s)), "nan at s = 0.70"),
        (lambda: K.from_influence(lambda s: math.sqrt(0.7 - s)), "failed at s = 0.70"),
        (lambda: K.from_influence(lambda s: 1 / s), "bounded.*s = 0"),
        (lambda: K.from_influence(lambda s: np.random.default_rng().random(s.shape)), "smooth"),
        (lambda: K.from_influence(np.exp, breaks=[2]), "breaks"),
        (lambda: K.from_influence(1), "function"),
        (lambda: K.from_influence(lambda s: 1j * s), "real"),
        (lambda: K.steps([0.5, 0.9], [1, 1]), "edges"),
        (lambda: K.steps([0.5, 1], [1]), "one length"),
        (lambda: K.steps([1], [1e50]), "size"),
        (lambda: K.power(-1), "p must"),
        (lambda: K.gaussian(0), "width"),
        (lambda: hk.Model(0.1, kernel=np.exp), "hkfast.Kernel"),
        (lambda: hk.Model(0.1, normalization="mean"), "normalization"),
        (lambda: hk.Model(0.1, kernel=kernel("repulsive"), normalization="local"), "negative"),
        (lambda: hk.Model(0.1, kernel=kernel("singular"), normalization="local"), "finite"),
        (lambda: hk.Model(0.1, kernel=K.steps([0.5, 1], [0, 1]), normalization="local"), "at 0"),
        (lambda: hk.Radicals([0.1, 0.2], [1, 2, 3]), "mass"),
        (lambda: hk.Radicals(0.1, -1), "mass"),
        (lambda: hk.Radicals(np.nan, 1), "at"),
        (lambda: hk.Model(0.1, radicals=hk.Radicals(2, 1)), "from 0 to L"),
        (lambda: hk.Model(0.1, dim=2, radicals=hk.Radicals(0.5, 1)), "2 opinions"),
        (lambda: hk.Uniform(0.2, 0.1), "lo"),
        (lambda: hk.drift(hk.Model(0.1), [0, 0.1], radii=[0.1]), "each of the 2"),
        (lambda: hk.drift(hk.Model(0.1), [0, 0.1], radii=[0.1, -1]), r"radii\[1\]"),
        (lambda: hk.drift(hk.Model(0.1), [0, 0.1], radii=[0.1, 0.6]), "L/2"),
        (lambda: hk.drift(hk.Model(0.1), [0], radii=hk.Uniform(0, 0.1)), "no seed"),
        (
            lambda: hk.drift(hk.Model(0.1), [0], radii=[0.1], method="mesh"),
            "does not support `radii`",
        ),
        (lambda: hk.drift(hk.Model(0.1, dim=4, kernel=kernel("power")), [[0] * 4]), "kernel"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_total_mass_is_shared():
    assert hk.Radicals([0.2, 0.4], 0.1) == hk.Radicals([0.2, 0.4], [0.05, 0.05])
    alone = hk.Model(0.1, dim=2, radicals=hk.Radicals([0.2, 0.4], 0.1)).radicals
    assert (alone.at.tolist(), alone.mass.tolist()) == ([[0.2, 0.4]], [0.1])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("name", ["steps", "gaussian", "singular", "broken"])
def test_transforms_equal_their_integrals(name, dim):
    R, phi = 0.2, KERNELS[name][1]
    model = hk.Model(R, dim=dim, kernel=kernel(name))
    few, many = np.array([1e-3, 7.0, 90.0, 310.0]), np.linspace(0, 310, 3101)

    def expected(k):
        def integrand(s):
            return s * phi(np.array(s)) * jv(dim / 2, k * R * s) * s ** (dim / 2)

        integral = quad(integrand, 0, 1, points=[0.25, 0.3, 0.5], epsabs=1e-16, limit=200)[0]
        return (2 * np.pi / k) ** (dim / 2) * R ** (dim / 2 + 2) * integral

    wanted, scale = list(map(expected, few)), R ** (dim + 2)
    np.testing.assert_allclose(formulas.attraction(model, few), wanted, atol=1e-11 * scale)
    tabulated = formulas.attraction(model, many)[[70, 900, 3100]]
    np.testing.assert_allclose(tabulated, wanted[1:], atol=1e-11 * scale)
