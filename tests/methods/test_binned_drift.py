"""The shortcut for tight clusters, against a new work space, which always sorts."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracles import BOUNDARIES

import hkfast as hk
from hkfast._native import core


def settled(rng, n, R):
    """Clusters that may straddle the seam or stand exactly R apart, with a few scattered."""
    centres = rng.choice([0, R, 0.5, 0.5 + R, 0.5 + 2.2 * R, 1 - R / 7, 1], rng.integers(1, 5))
    x = rng.choice(centres, n) + R * rng.choice([0, 1e-13, 1e-4, 0.06, 0.2]) * rng.normal(size=n)
    scattered = rng.integers(0, n, rng.integers(0, 4))
    edges = rng.choice([-1, 1], len(scattered)) * (
        R + 1e-13 + 4e-15 * rng.normal(size=len(scattered))
    )
    x[scattered] = rng.choice(x, len(scattered)) + edges
    return x


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_drift_and_Q_keep_their_bits(variant, boundary):
    rng = np.random.default_rng(0)
    for n in [*rng.integers(32, 3000, 60), 20_000, 90_000]:
        R = rng.choice([0.004, 0.03, 0.1, 0.125, 0.3, 0.47, 0.5])
        model = hk.Model(3 * R, L=3, boundary=boundary)
        reused, drift = core.Exact(model, n, 1 + 2 * (n > 10**4)), np.empty(n)
        for again in range(4):
            if again in (0, 3):  # the last is not the population that the bins were chosen for
                x = 3 * settled(rng, n, R)
                x = {"periodic": x % 3 % 3, "reflecting": x.clip(0, 3), "open": x - 1}[boundary]
            reused.drift(x, drift)
            assert_array_equal(drift.view(np.int64), hk.drift(model, x).view(np.int64))
        assert reused.order_parameter(x) == hk.order_parameter(model, x)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("sigma", [0, 0.005, 0.02])
def test_a_run_keeps_its_bits_as_it_settles(boundary, sigma):
    unbroken = hk.Agents(hk.Model(0.1, sigma, boundary=boundary), n=2000, dt=0.5, seed=1)
    always_new = copy.copy(unbroken)
    unbroken.advance(300)
    for _ in range(300):
        always_new = copy.copy(always_new)
        always_new.advance(1)
    assert_array_equal(unbroken.x, always_new.x)
