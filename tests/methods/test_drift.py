"""The exact drift in one dimension, against the sum over all pairs."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, DISTRIBUTIONS, dense_drift, dense_order_parameter, sample_opinions

import hkfast as hk

pytestmark = pytest.mark.portable


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", DISTRIBUTIONS)
def test_small_populations_match_the_dense_sum(variant, boundary, shape):
    rng = np.random.default_rng(1)
    for n in [1, 2, 7, 8, 9, 63, 64, 65, 300, 513]:
        L = 10 ** rng.uniform(-3, 3)
        model = hk.Model(L * rng.choice([1e-4, 0.03, 0.1, 0.37, 0.5]), L=L, boundary=boundary)
        x = sample_opinions(shape, n, seed=n) * L
        assert_allclose(hk.drift(model, x), dense_drift(model, x), rtol=0, atol=1e-14 * L)
        assert hk.order_parameter(model, x) == dense_order_parameter(model, x)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", DISTRIBUTIONS)
@pytest.mark.parametrize(("n", "R"), [(16384, 0.1), (16385, 0.5), (150_001, 0.44)])
def test_large_populations_match_the_dense_sum(monkeypatch, boundary, shape, n, R):
    model, x = hk.Model(R, boundary=boundary), sample_opinions(shape, n)
    sample = np.r_[x.argmin(), x.argmax(), 0:6]
    drift = hk.drift(model, x, threads=3)
    assert_allclose(drift[sample], dense_drift(model, x, sample), rtol=0, atol=1e-14)
    assert abs(drift.mean()) < 1e-16
    monkeypatch.setenv("HKFAST_SIMD", "portable")
    assert_array_equal(hk.drift(model, x, threads=1), drift)


@pytest.mark.parametrize("shape", DISTRIBUTIONS)
def test_every_agent_of_a_large_population(variant, shape):
    """On a lattice, integer arithmetic gives the whole answer exactly."""
    cells, n = 2**30, 200_000
    sites = (sample_opinions(shape, n) * cells).astype(np.int64)
    reach = int(0.31 * cells)
    line = np.sort(np.r_[sites - cells, sites, sites + cells])
    sums = np.r_[0, np.cumsum(line)]
    low, high = np.searchsorted(line, sites - reach), np.searchsorted(line, sites + reach, "right")
    expected = (sums[high] - sums[low] - (high - low) * sites) / cells / n

    model = hk.Model(reach / cells)
    assert_allclose(hk.drift(model, sites / cells), expected, rtol=1e-15, atol=0)
    assert hk.order_parameter(model, sites / cells) == (high - low).sum() / n**2


@pytest.mark.slow
def test_ten_million_agents_lose_no_digits():
    model, x = hk.Model(0.4), sample_opinions("uniform", 10**7) ** 3
    drift = hk.drift(model, x)
    for agent in [x.argmax(), 0]:
        assert drift[agent] == pytest.approx(dense_drift(model, x, [agent])[0], abs=1e-14)


def test_an_order_that_fools_the_sample_is_still_sorted():
    """The sort cuts blocks at the quantiles of a sample; here the sample is all unlike the rest."""
    n, state = 60_000, 0
    x = 0.5 + 0.1 * sample_opinions("uniform", n)
    for run in range(n // 256):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        x[256 * run + (state >> 56)] = run / 1000
    model, sample = hk.Model(0.05), np.arange(0, n, 2999)
    assert_allclose(hk.drift(model, x)[sample], dense_drift(model, x, sample), rtol=0, atol=1e-14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("sites", "reach", "L"), [(10, 1, 1), (100, 7, 1), (70, 3, 7), (30, 9, 0.3)]
)
def test_pairs_typed_as_R_apart_are_neighbours(boundary, sites, reach, L):
    spacing = Fraction(str(L)) / sites
    model = hk.Model(float(reach * spacing), L=L, boundary=boundary)
    x = [float(i * spacing) for i in range(sites)]
    missing_at_the_ends = 0 if boundary == "periodic" else reach * (reach + 1)
    pairs = sites * (2 * reach + 1) - missing_at_the_ends
    assert hk.order_parameter(model, x) == pairs / sites**2
    assert_allclose(hk.drift(model, x)[reach:-reach], 0, atol=1e-14 * L)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_allowance_is_tiny(boundary):
    assert hk.order_parameter(hk.Model(0.1, boundary=boundary), [0.7, 0.8 + 3e-13]) == 0.5


def test_opposite_agents_count_once_and_meet_without_crossing_the_seam():
    model = hk.Model(0.5)
    assert hk.order_parameter(model, np.arange(10) / 10) == 1
    assert_allclose(hk.drift(model, [0.1, 0.6]), [0.25, -0.25])


def test_a_radius_beyond_the_domain_pulls_everyone_to_the_mean():
    x = np.r_[0, sample_opinions("uniform", 50), 1]
    for boundary in ["reflecting", "open"]:
        assert_allclose(hk.drift(hk.Model(1e9, boundary=boundary), x), x.mean() - x, atol=1e-14)


def test_periodic_positions_wrap():
    model, x = hk.Model(0.1), np.r_[sample_opinions("uniform", 99), -1e-20]
    turns = np.arange(100) % 7 - 99 % 7
    assert_allclose(hk.drift(model, x + turns), dense_drift(model, x), atol=1e-14)


@pytest.mark.parametrize("n", [200, 30_000])
def test_far_outliers_on_the_open_line_cost_no_precision(n):
    model = hk.Model(0.1, boundary="open")
    x = np.r_[
        -1e90,
        1e15,
        1e15,
        1e6 + sample_opinions("uniform", 20),
        sample_opinions("uniform", n),
        -4000.0,
    ]
    sample = np.r_[0:60, -1]
    assert_allclose(hk.drift(model, x)[sample], dense_drift(model, x, sample), rtol=0, atol=1e-14)
    if n < 1000:
        assert hk.order_parameter(model, x) == dense_order_parameter(model, x)


def test_the_open_line_follows_the_scale_of_its_population():
    x = sample_opinions("uniform", 100)
    expected = dense_drift(hk.Model(0.1, boundary="open"), x)
    for scale in [1e-30, 1e30]:
        drift = hk.drift(hk.Model(0.1 * scale, boundary="open"), x * scale)
        assert_allclose(drift / scale, expected, atol=1e-14)


def test_a_long_unbroken_chain_on_the_open_line():
    model, x = (
        hk.Model(1, boundary="open"),
        0.6 * np.arange(500) + 0.3 * sample_opinions("uniform", 500),
    )
    assert_allclose(hk.drift(model, x), dense_drift(model, x), rtol=0, atol=1e-13)


def test_lone_agents_and_point_clusters_stay_exactly_still():
    x = np.r_[np.full(100_000, 0.123), np.full(70_000, 0.7), 0.4]
    assert not hk.drift(hk.Model(0.2), x).any()


def test_any_kind_of_array_works_and_is_left_alone():
    model = hk.Model(0.1)
    x = sample_opinions("uniform", 50).astype(np.float32).astype(float) + 1
    frozen = x.copy()
    frozen.flags.writeable = False
    for given in [x.copy(), frozen, list(x), np.repeat(x, 2)[::2], x.astype(">f8")]:
        assert_array_equal(hk.drift(model, given), hk.drift(model, x - 1))
        assert_array_equal(hk.Agents(model, x0=given).x, x - 1)
        assert_array_equal(given, x)
    assert_array_equal(hk.drift(model, (x - 1).astype(np.float32)), hk.drift(model, x))
