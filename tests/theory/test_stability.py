import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import gamma

import hkfast as hk
from hkfast import theory


@pytest.mark.parametrize(
    ("model", "mode", "rate", "critical"),
    [
        (hk.Model(0.1, 0.02), 3, 0.0916524776726, 0.03579709773),
        (hk.Model(0.1, 0.005, dim=2), (3, 1), 0.0170497818399, 0.01232782447),
        (hk.Model(0.2, 0.005, dim=3), (1, 1, 0), 0.0158043844027, 0.02186957799),
        (hk.Model(1, 0.1, L=10), 4, 0.176995128981, 0.3579709773),
    ],
)
def test_known_rates_and_thresholds(model, mode, rate, critical):
    assert theory.growth_rate(model, mode) == pytest.approx(rate, rel=1e-11)
    assert theory.growth_rate(model, [mode, mode]).shape == (2,)
    assert theory.critical_sigma(model) == pytest.approx(critical, rel=1e-9)
    assert model.dim > 1 or theory.fastest_mode(model) == mode


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
@pytest.mark.parametrize(("R", "noise"), [(0.07, 0.3), (0.13, 0.8), (0.3, 0.02), (0.5, 0.999)])
def test_the_fastest_mode_beats_every_other(dim, R, noise):
    model = hk.Model(R, noise * theory.critical_sigma(hk.Model(R, dim=dim)), dim=dim)
    modes = np.array(list(itertools.combinations_with_replacement(range(60 // dim), dim)))
    best = theory.growth_rate(model, modes.squeeze()).max()
    assert theory.growth_rate(model, theory.fastest_mode(model)) == pytest.approx(best, rel=1e-13)


@pytest.mark.parametrize(
    ("dim", "spacing"), [(1, 2.2900348648), (2, 2.0572029790), (3, 1.8800147307)]
)
def test_the_noiseless_spacing(dim, spacing):
    model = hk.Model(0.03, dim=dim, L=2)
    assert theory.cluster_spacing(model) == pytest.approx(0.03 * spacing, rel=1e-10)
    assert theory.cluster_count(model) == pytest.approx((2 / 0.03 / spacing) ** dim)


def test_noise_widens_the_spacing():
    peak = minimize_scalar(lambda s: np.cos(s) - np.sin(s) / s + 0.1 * s**2, (1, 2, 4)).x
    assert theory.cluster_spacing(hk.Model(0.1, 0.02)) == pytest.approx(0.2 * np.pi / peak)


def test_f_gamma():
    s = np.linspace(0.1, 30, 50)
    assert_allclose(theory.f_gamma(s, 0.05), np.sin(s) / s - np.cos(s) - 0.05 * s**2, atol=1e-13)
    assert theory.f_gamma(1e-7, 0) == pytest.approx(1e-14 / 3, rel=1e-12, abs=0)
    assert theory.f_gamma(np.linspace(8, 10, 2001), 0.0118681268).max() == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_F_gamma_and_the_small_radius_curve(dim):
    section = np.pi ** ((dim - 1) / 2) / gamma((dim + 1) / 2)
    integral = quad(lambda z: z * np.sin(4 * z) * section * (1 - z * z) ** ((dim - 1) / 2), -1, 1)[
        0
    ]
    assert theory.F_gamma(4, 0.01, dim) == pytest.approx(2 * integral - 0.16)

    model = hk.Model(1e-4, dim=dim, L=3)
    c = 4 * np.pi ** (dim / 2) / (dim * (dim + 2) * gamma(dim / 2))
    expected = np.sqrt(c * 1e-4 ** (dim + 2) / 3**dim)
    assert_allclose([theory.small_radius_sigma(model), theory.critical_sigma(model)], expected)


def test_no_cluster_outlasts_the_global_bound():
    assert theory.global_stability_sigma(hk.Model(0.3)) ** 2 == pytest.approx(0.2240657)
    assert theory.global_stability_sigma(hk.Model(0.3)) > theory.phase_boundaries(0.3)["fold"]


@pytest.mark.slow
def test_agents_form_clusters_at_the_predicted_spacing():
    model = hk.Model(0.02)
    ends = [hk.simulate(model, 600, n=3000, dt=1, seed=s, record=[])["final"] for s in range(4)]
    counts = [(hk.clusters(model, end)["members"] > 10).sum() for end in ends]
    assert np.mean(counts) == pytest.approx(theory.cluster_count(model), rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.cluster_spacing(hk.Model(0.1, 0.036)), "no mode grows"),
        (lambda: theory.cluster_count(hk.Model(0.1, 1)), "no mode grows"),
        (lambda: theory.fastest_mode(hk.Model(0.1, 1, dim=2)), "no mode grows"),
        (lambda: theory.growth_rate(hk.Model(0.1, dim=2), 3), "vectors of 2"),
        (lambda: theory.growth_rate(hk.Model(0.1), np.nan), "k must be finite"),
        (lambda: theory.critical_sigma(hk.Model(0.1, boundary="open")), "boundary = 'periodic'"),
        (lambda: theory.global_stability_sigma(hk.Model(0.1, L=2)), "needs L = 1"),
        (lambda: theory.f_gamma(1, -1), "gamma must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def settled_width(R, sigma, clusters):
    """Of one of so many equal clusters, by iterating the steady state's own equation."""
    x = (np.arange(600) + 0.5) / 600 - 0.5
    distance = np.abs((x[:, None] - x + 0.5) % 1 - 0.5)
    well = np.maximum(R**2 - distance**2, 0) / sigma**2
    density = np.exp(5 * np.cos(2 * np.pi * clusters * x))
    for _ in range(1000):
        density = np.exp(well @ density / density.sum())
        density = np.tile(density.reshape(clusters, -1).mean(axis=0), clusters)
    own = np.abs(x) < 0.5 / clusters
    return np.sqrt(np.average(x[own] ** 2, weights=density[own]))


@pytest.mark.parametrize(("R", "sigma"), [(0.3, 0.15), (0.1, 0.04), (0.2, 0.02)])
def test_the_command_gives_the_true_width_of_one_cluster(cli, R, sigma):
    facts = json.loads(cli(f"stability --R {2 * R} --sigma {2 * sigma} --L 2 --json")[1])
    assert facts["single_width"] == pytest.approx(2 * settled_width(R, sigma, 1), rel=1e-3)


def test_the_command_gives_the_width_of_the_first_clusters_or_none(cli):
    facts = json.loads(cli("stability --R 0.1 --sigma 0.0236 --json")[1])
    assert facts["cluster_count"] == pytest.approx(3, abs=0.05)
    assert facts["cluster_width"] == pytest.approx(settled_width(0.1, 0.0236, 3), rel=0.03)
    facts = json.loads(cli("stability --R 0.4 --sigma 0.13 --dim 2 --json")[1])
    assert (facts["regime"], facts["single_width"]) == ("uniform unstable", None)
