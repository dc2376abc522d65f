import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import STEADY_STATES
from scipy.integrate import quad

import hkfast as hk
from hkfast import theory


@pytest.mark.parametrize(("R", "sigma", "peak", "q"), STEADY_STATES)
@pytest.mark.parametrize("L", [1, 7])
def test_known_steady_states(R, sigma, peak, q, L):
    model = hk.Model(R * L, sigma * L, L=L)
    state = theory.steady_state(model)
    assert state["density"].sel(x=L / 2) * L == pytest.approx(peak, abs=1e-9)
    assert state["Q"] == pytest.approx(q, abs=1e-9)
    assert state["free_energy"] == pytest.approx(hk.free_energy(model, state["density"]), rel=1e-10)


@pytest.mark.parametrize(("R", "sigma"), [(0.1, 0.0425695), (0.15, 0.03), (0.24, 0.1205)])
def test_the_papers_integral_equation(R, sigma):
    density = theory.steady_state(hk.Model(R, sigma), grid=512)["density"].to_numpy()
    cosines = np.fft.rfft(np.roll(density, 256)).real[1:] / 256

    def rho(y):
        return 1 + cosines @ np.cos(2 * np.pi * np.arange(1, 257) * y)

    def K(x, y):
        """The integral of y - xi over xi from 0 to x, within R of y."""
        low, high = np.clip([0, x], y - R, y + R)
        return ((y - low) ** 2 - (y - high) ** 2) / 2

    for x in [0.03, R, 0.25]:
        exponent = quad(lambda y: K(x, y) * rho(y), -R, x + R, points=[x - R, R], epsabs=1e-14)[0]  # noqa: B023
        assert rho(x) == pytest.approx(rho(0) * np.exp(2 * exponent / sigma**2), abs=1e-9)


def test_a_long_solve_ends_at_the_steady_state():
    model = hk.Model(0.27, 0.13)
    end = hk.solve(model, 500, lambda x: 1.1 - np.cos(2 * np.pi * x), grid=100)["density"][-1]
    assert_allclose(theory.steady_state(model, grid=100)["density"], end, atol=1e-7)


@pytest.mark.parametrize("sigma", [0.01, 1e-4])
def test_weak_noise_gives_the_asymptotic_profile(sigma):
    model = hk.Model(0.1, sigma)
    profile = theory.asymptotic_profile(model)["density"]
    assert_allclose(theory.steady_state(model)["density"], profile, atol=1e-8 / sigma)
    broad = theory.asymptotic_profile(hk.Model(0.2, 0.15, L=2), grid=10**5)["density"]
    assert 2 * broad.mean() == pytest.approx(1)


def test_known_phase_boundaries():
    lines = theory.phase_boundaries([0.1, 0.2, 0.3])
    assert_allclose(lines["spinodal"], [0.03579710, 0.09526029, 0.15725618], atol=6e-9, rtol=0)
    assert_allclose(lines["coexistence"], [0.04151369, 0.09568020, 0.15725618], atol=6e-9, rtol=0)
    assert_allclose(lines["fold"], [0.04256951, 0.09580093, 0.15725618], atol=6e-9, rtol=0)
    assert theory.phase_boundaries(1, L=10)["fold"].item() == pytest.approx(0.4256951)


def test_the_lines_close_quadratically_at_the_tricritical_point():
    R, sigma = theory.tricritical_point()
    assert_allclose([R, sigma], [0.2220774551, 0.1093196628], atol=1e-10, rtol=0)
    lines = theory.phase_boundaries(R - np.array([4e-4, 2e-4, 1e-5, 1e-9, -1e-9]))
    fold, coexistence = ((lines[k] - lines["spinodal"]).to_numpy() for k in ("fold", "coexistence"))
    assert fold[0] / fold[1] == pytest.approx(4, rel=0.01)
    assert coexistence[1] / fold[1] == pytest.approx(3 / 4, rel=0.01)  # as in Landau's theory
    assert_allclose(fold[2:], 0, atol=1e-9)


@pytest.mark.parametrize("R", [0.02, 0.17, 0.5])
def test_states_end_at_the_fold(R):
    lines = theory.phase_boundaries(R).squeeze()
    fold, coexistence = lines["fold"].item(), lines["coexistence"].item()
    assert theory.steady_state(hk.Model(R, fold * (1 - 1e-8)))["Q"] >= min(2 * R, 0.99)
    with pytest.raises(ValueError, match="no clustered state"):
        theory.steady_state(hk.Model(R, fold * (1 + 1e-8)))
    model = hk.Model(R, coexistence * (1 - 1e-10))
    uniform = hk.free_energy(model, np.ones(2))
    assert theory.steady_state(model)["free_energy"] == pytest.approx(uniform, rel=1e-7)


def test_the_pde_loses_its_cluster_at_the_fold():
    fold = theory.phase_boundaries(0.15)["fold"].item()
    start = theory.steady_state(hk.Model(0.15, 0.9 * fold))["density"]
    ends = [hk.solve(hk.Model(0.15, f * fold), 3000, start)["Q"][-1] for f in (0.995, 1.005)]
    assert ends[0] > 0.5
    assert ends[1] == pytest.approx(0.3)


@pytest.mark.parametrize(("R", "has_fold"), [(0.03, True), (0.1, True), (0.3, False)])
def test_the_branch_runs_through_the_fold(R, has_fold):
    branch, lines = theory.steady_branch(R, points=30), theory.phase_boundaries(R).squeeze()
    assert branch["sigma"][0] == pytest.approx(lines["spinodal"].item())
    assert branch["sigma"].max() == pytest.approx(lines["fold"].item())
    assert branch["Q"][0] == pytest.approx(2 * R)
    assert (np.diff(branch["Q"]) > -1e-12).all()
    assert (branch["stable"][:-1] == (np.diff(branch["sigma"]) < 0)).all()
    assert branch["stable"].all() != has_fold
    state = theory.steady_state(hk.Model(R, branch["sigma"][-9].item()))
    assert state["density"].max() == pytest.approx(branch["peak"][-9].item())


def test_a_finite_cluster_has_the_predicted_covariance():
    model = hk.Model(0.3, 0.01, boundary="open")
    x0, scheme = [0, 0, 0, 50, 50, 50, 50, 50], "leimkuhler-matthews"
    run = hk.simulate(
        model, 1e5, x0=x0, dt=0.5, every=10, seed=0, scheme=scheme, record="positions"
    )
    cluster = run["positions"].to_numpy()[:, :3]
    measured = np.cov((cluster - cluster.mean(axis=1, keepdims=True)).T)
    assert_allclose(measured, theory.cluster_covariance(model, 8, 3), rtol=0.08)
    assert np.sqrt(measured[0, 0]) == pytest.approx(theory.cluster_width(model, 8, 3), rel=0.03)
    assert theory.cluster_width(model) == pytest.approx(theory.cluster_width(model, 10**9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.steady_state(hk.Model(0.1, 0.05)), "no clustered state"),
        (lambda: theory.steady_state(hk.Model(0.1)), "is a point"),
        (lambda: theory.steady_state(hk.Model(0.1, 0.01, dim=2)), "needs dim = 1"),
        (lambda: theory.phase_boundaries([0.1, 0.6]), "at most L/2"),
        (lambda: theory.phase_boundaries(1e-4), "R must be at least"),
        (lambda: theory.cluster_width(hk.Model(0.1), 5, 6), "members must be at most 5"),
        (lambda: theory.cluster_covariance(hk.Model(0.1), 10**7), "GB of memory"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
