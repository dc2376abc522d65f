"""Runs of the PDE that amplify small errors, and the estimate that reveals them."""

import numpy as np
import pytest
from oracles import kernel
from scipy.integrate import solve_ivp

import hkfast as hk

AMPLIFIED = "amplifies its numerical errors"
TWO_CLUSTERS, UNSTABLE = hk.Model(0.2, 0.05), hk.Model(0.1, 0.02)


def peak(x, centre):
    return np.exp(-200 * ((x - centre + 0.5) % 1 - 0.5) ** 2)


def twins(asymmetry):
    return lambda x: (1 + asymmetry) * peak(x, 0.25) + peak(x, 0.75)


def ripple(x):
    """Mode 10 decays, and no harmonic of it is unstable."""
    return 1 + 0.1 * np.cos(20 * np.pi * x)


def imbalance(result):
    return (result["density"] * np.sin(2 * np.pi * result["x"])).mean("x").to_numpy()


def imbalance_per_asymmetry(model, t, size=128):
    """Solves the symmetric problem and its linearization with SciPy.

    Both are held in one array, as its even and odd Fourier modes. The odd part is linearized by a
    complex step, so it can start far above rounding error.
    """
    x, k, R = np.arange(size) / size, 2 * np.pi * np.fft.fftfreq(size, 1 / size), model.R
    k[0] = 1e-30

    def matrix(symbol):
        return np.fft.ifft(symbol[:, None] * np.fft.fft(np.eye(size), axis=0), axis=0).real

    pull = matrix(2j * (np.sin(k * R) - k * R * np.cos(k * R)) / k**2)
    weight, derivative = matrix(2 * np.sin(k * R) / k), matrix(1j * k)
    diffusion = matrix(-((model.sigma * k) ** 2) / 2)

    def slope(_, both):
        shifted = np.roll(both, size // 2, axis=0)
        density = (both + shifted) / 2 + 1e-30j * (both - shifted) / 2
        velocity = pull @ density / (weight @ density if model.normalization == "local" else 1)
        change = diffusion @ density - derivative @ (density * velocity)
        even, odd = change.real, change.imag / 1e-30
        return (even + np.roll(even, size // 2, 0) + odd - np.roll(odd, size // 2, 0)) / 2

    start = (twins(0)(x) + 1e-3 * (peak(x, 0.25) - peak(x, 0.75)) / 2) / twins(0)(x).mean()
    run = solve_ivp(slope, (0, t), start, "Radau", vectorized=True, rtol=1e-8, atol=1e-9)
    return 1e3 * (run.y[:, -1] * np.sin(2 * np.pi * x)).mean()


@pytest.mark.parametrize(
    ("model", "t"),
    [
        pytest.param(TWO_CLUSTERS, 3000, marks=pytest.mark.slow),
        pytest.param(hk.Model(0.2, 0.09, normalization="local"), 300, marks=pytest.mark.slow),
    ],
)
def test_a_faint_asymmetry_grows_at_its_true_rate(model, t):
    expected = imbalance_per_asymmetry(model, t)
    for asymmetry in (1e-6, 1e-8, 1e-10):
        found = imbalance(hk.solve(model, t, twins(asymmetry)))[-1]
        assert found / asymmetry == pytest.approx(expected, rel=5e-4)


def test_a_fainter_asymmetry_delays_the_merger_by_its_logarithm():
    runs = [hk.solve(TWO_CLUSTERS, 9000, twins(each), every=2) for each in (1e-6, 1e-8, 1e-10)]
    rate = np.diff(np.log(imbalance(runs[1])[[500, 1500]])).item() / 2000
    mergers = [np.interp(0.75, run["Q"], run["time"]) for run in runs]
    np.testing.assert_allclose(np.diff(mergers), np.log(100) / rate, atol=1)


@pytest.mark.parametrize(
    ("model", "t", "rho0", "how"),
    [
        (TWO_CLUSTERS, 20000, twins(0), {}),
        (hk.Model(0.2, 0.05, boundary="reflecting"), 1e15, lambda x: peak(x, 0.5), {"grid": 200}),
        (UNSTABLE, 1000, ripple, {}),
        (UNSTABLE, 1000, ripple, {"scheme": "semi-implicit", "dt": 0.1}),
        (hk.Model(0.15, 0.04), 3000, lambda x: 1 + 0.5 * np.cos(6 * np.pi * x), {}),
    ],
    ids=["twins", "walls", "ripple", "semi-implicit", "triplets"],
)
def test_a_symmetry_that_only_errors_can_break_is_flagged(model, t, rho0, how):
    with pytest.warns(UserWarning, match=AMPLIFIED) as caught:
        result = hk.solve(model, t, rho0, **how)
    assert len(caught) == 1
    assert result["error_estimate"][-1] > 0.1


def test_the_estimate_follows_the_true_error():
    """The exact solution is uniform from t = 100 on, to far below rounding error."""
    result = hk.solve(UNSTABLE, 320, ripple, every=20).sel(time=slice(200, None))
    estimate, error = np.log([result["error_estimate"], result["density"].std("x")])
    assert np.log(0.1) < (estimate - error).mean() < np.log(300)
    assert np.ptp(estimate) == pytest.approx(np.ptp(error), rel=0.15)


@pytest.mark.parametrize("how", [{}, {"scheme": "semi-implicit", "dt": 0.5}])
@pytest.mark.parametrize("size", [77, 100])
def test_a_uniform_density_stays_uniform_on_any_grid(size, how):
    result = hk.solve(UNSTABLE, 1000, np.ones(size), **how)
    np.testing.assert_allclose(result["density"], 1, atol=1e-14)
    assert not result["error_estimate"].any()


@pytest.mark.parametrize("normalization", ["global", "local"])
def test_a_density_that_decays_to_uniform_takes_ever_longer_steps(normalization):
    result = hk.solve(hk.Model(0.2, 0.25, normalization=normalization), 1e30, twins(1))
    assert result.attrs["steps"] < 1000


@pytest.mark.parametrize(
    ("model", "t"),
    [
        pytest.param(UNSTABLE, 1e5, marks=pytest.mark.slow),
        pytest.param(hk.Model(0.1, 0.008), 300, marks=pytest.mark.slow),
        (hk.Model(0.2, 0.1, normalization="local"), 100),
        (hk.Model(0.11, 0.006, kernel=kernel("gaussian")), 400),
        (hk.Model(0.33, 0.03, kernel=kernel("sine")), 150),
    ],
    ids=str,
)
def test_an_ordinary_run_has_a_small_estimate_of_about_its_error(model, t):
    def solve(rtol):
        return hk.solve(model, t, lambda x: peak(x, 0.3) + 0.7 * peak(x, 0.62), grid=512, rtol=rtol)

    result, exact = solve(1e-6), solve(1e-8)["density"]
    error = np.sqrt(((result["density"] - exact) ** 2).mean("x") / (exact**2).mean("x")).max()
    assert error / 100 < result["error_estimate"][-1] < 1e-5


def test_the_estimate_is_carried_through_extend():
    result = hk.solve(UNSTABLE, 100, ripple, every=20)
    for t in (200, 300):
        result = hk.extend(result, t)
    whole = hk.solve(UNSTABLE, 300, ripple, every=20)
    ratio = (result["error_estimate"] / whole["error_estimate"])[1:]
    assert abs(np.log10(ratio)).max() < 1
    with pytest.warns(UserWarning, match=AMPLIFIED):
        hk.extend(result, 420)


def test_ripples_in_a_vacuum_beside_a_radical_are_not_amplified():
    model = hk.Model(0.15, 0.0375, normalization="local", radicals=hk.Radicals(0.8, 0.01))
    solution = hk.solve(model, 100, lambda x: np.exp(-20 * (x - 0.5) ** 2))
    assert solution["error_estimate"][-1] < 1e-5
