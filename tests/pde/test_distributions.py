"""Distributions from `scipy.stats` as `rho0`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES
from scipy import stats

import hkfast as hk

COVARIANCE = [[0.01, 0.004], [0.004, 0.005]]
JOINT = stats.multivariate_normal([0.5, 0.4], COVARIANCE)


def drawn(model, rho0, **keywords):
    return hk.simulate(model, 0, n=10_000, rho0=rho0, seed=0, record=[], **keywords)["final"].values


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "law",
    [
        stats.beta(2, 5, scale=3),
        stats.beta(0.5, 0.5, scale=3),
        stats.Normal(mu=1.0, sigma=0.1),
        stats.rv_histogram(([1, 3], [0, 1.5, 3])),
    ],
    ids=["beta", "poles", "new interface", "histogram"],
)
def test_agents_follow_the_distribution(law, boundary):
    assert stats.kstest(drawn(hk.Model(0.5, L=3, boundary=boundary), law), law.cdf).pvalue > 1e-3


def test_an_open_domain_takes_the_whole_distribution():
    x = drawn(hk.Model(0.5, dim=2, boundary="open"), law := stats.norm(-3, 2))
    assert stats.kstest(x.ravel(), law.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(x.T)[0, 1]) < 0.04


def test_a_joint_pdf_is_read_as_its_distribution():
    rho0 = stats.multivariate_normal([0, 5], 1).pdf
    x = drawn(hk.Model(0.5, dim=2, boundary="open"), rho0)
    assert_allclose(x.mean(axis=0), [0, 5], atol=0.04)


@pytest.mark.parametrize("rho0", [stats.multivariate_normal(0.4, 0.004), stats.uniform.pdf])
def test_one_variable_applies_to_each_axis_independently(rho0):
    assert abs(np.corrcoef(drawn(hk.Model(0.1, dim=2), rho0).T)[0, 1]) < 0.04


def test_a_closed_domain_warns_of_what_it_cuts_off():
    with pytest.warns(hk.InputWarning, match="only 68.3%"):
        x = drawn(hk.Model(0.1), stats.norm(0.5, 0.5))
    assert stats.kstest(x, stats.truncnorm(-1, 1, 0.5, 0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("rho0", [JOINT, JOINT.pdf], ids=["distribution", "pdf"])
def test_a_joint_distribution(rho0):
    model = hk.Model(0.2, 0.05, dim=2)
    x = drawn(model, rho0)
    assert_allclose(x.mean(axis=0), [0.5, 0.4], atol=0.004)
    assert_allclose(np.cov(x.T), COVARIANCE, atol=5e-4)
    first = hk.solve(model, 0, rho0, grid=64)["density"][0]
    points = np.stack(np.meshgrid(first["x"], first["y"], indexing="ij"), axis=-1)
    assert_allclose(first, JOINT.pdf(points), atol=1e-3)


def test_arrays_of_parameters_give_each_axis_its_own_law():
    x = drawn(hk.Model(0.1, dim=2), stats.beta([2, 5], [5, 3]))
    for values, law in zip(x.T, [stats.beta(2, 5), stats.beta(5, 3)], strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3


def test_the_solver_and_the_lattice_read_it_as_its_density():
    model, law = hk.Model(0.2, 0.05), stats.beta(3, 5)
    assert hk.solve(model, 1, law).identical(hk.solve(model, 1, law.pdf))
    runs = [
        hk.simulate(model, 0, n=10**9, rho0=r, method="lattice", seed=1) for r in (law, law.pdf)
    ]
    assert_array_equal(*(run["counts"] for run in runs))


def test_an_ensemble_notices_another_distribution(tmp_path):
    how = {"t": 1, "keep": "density", "out": tmp_path / "runs.nc", "seed": 1}
    hk.ensemble(hk.solve, hk.Model(0.2, 0.05), rho0=stats.beta(3, 3), **how)
    with pytest.raises(ValueError, match="different"):
        hk.ensemble(hk.solve, hk.Model(0.2, 0.05), rho0=stats.beta(4, 4), **how)


@pytest.mark.parametrize(
    ("dim", "rho0", "message"),
    [
        (1, stats.binom(5, 0.5), "discrete"),
        (1, stats.beta, "valid parameters"),
        (1, stats.beta(-1, 2), "valid parameters"),
        (1, JOINT, "2 variables"),
        (1, JOINT.pdf, "2 variables"),
        (2, stats.dirichlet([2, 3]), "cannot be evaluated"),
        (2, lambda points: points[..., 0], "one argument for each dimension"),
    ],
)
def test_what_is_refused(dim, rho0, message):
    for call in (drawn, lambda model, rho0: hk.solve(model, 1, rho0)):
        with pytest.raises((ValueError, TypeError), match=message):
            call(hk.Model(0.2, 0.05, dim=dim), rho0)
