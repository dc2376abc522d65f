"""The PDE over times that only implicit steps can reach."""

import numpy as np
import pytest
from oracles import STEADY_STATES, kernel, spectral_slope
from scipy.integrate import solve_ivp

import hkfast as hk
from hkfast.pde.problem import Problem
from hkfast.pde.spatial import finite_volume, spectral
from hkfast.pde.spatial.fft_plans import WallPlans
from hkfast.pde.stepping import linearization, time_loop

AMPLIFIED = "amplifies its numerical errors"


def pair(left, width=0.015, at=(0.25, 0.7)):
    return lambda x: sum(
        mass * np.exp(-((x - centre) ** 2) / (2 * width**2))
        for mass, centre in zip((left, 1 - left), at, strict=True)
    )


def left_mass(result):
    density = result["density"]
    return (density.where(density["x"] < 0.5).sum("x") / density.sizes["x"]).to_numpy()


def jacobian_of(slope):
    """Central differences are exact for a quadratic."""
    return lambda t, u: np.array([slope(t, u + e) - slope(t, u - e) for e in np.eye(len(u))]).T / 2


def assert_sound(result):
    np.testing.assert_allclose(result["density"].mean(result["density"].dims[1:]), 1, atol=1e-14)
    assert "free_energy" not in result or np.diff(result["free_energy"]).max() < 1e-15


def test_two_clusters_merge_when_they_should():
    result = hk.solve(hk.Model(0.1, 0.02), 1e5, pair(0.6), grid=256, every=1000)
    expected = [0.60888, 0.61992, 0.63442, 0.65548, 0.69420, 0.99978]
    np.testing.assert_allclose(left_mass(result)[10:70:10], expected, atol=6e-5)
    assert result.attrs["steps"] < 10_000
    assert_sound(result)


@pytest.mark.slow
def test_records_within_long_steps_equal_scipy_s():
    model, x = hk.Model(0.15, 0.035), np.arange(128) / 128
    start = pair(0.55, 0.03)(x) / pair(0.55, 0.03)(x).mean()
    result = hk.solve(model, 2e4, start)
    slope, times = spectral_slope(model, 128), result["time"].to_numpy()
    expected = solve_ivp(
        slope, (0, 2e4), start, "Radau", times, jac=jacobian_of(slope), rtol=1e-8, atol=1e-9
    ).y.T
    assert result["Q"][0] < 0.6 < 0.99 < result["Q"][-1]
    assert np.abs(result["density"] - expected).max() < 2e-5 * expected.max()


@pytest.mark.parametrize("t", [1e8, 1e100])
def test_one_cluster_lasts_for_ever_in_its_place(t):
    R, sigma, peak, q = STEADY_STATES[2]
    result = hk.solve(hk.Model(R, sigma), t, lambda x: np.exp(-200 * (x - 0.5) ** 2))
    assert result["density"][-1].sel(x=0.5) == pytest.approx(peak, rel=1e-7)
    assert result["Q"][-1] == pytest.approx(q, abs=1e-7)
    assert result.attrs["steps"] < 3000
    assert_sound(result)


def test_an_exactly_uniform_state_stays_so():
    result = hk.solve(hk.Model(0.1, 0.02), 1e30, np.ones(64))
    assert (result["density"] == 1).all()


@pytest.mark.parametrize("whole", [512, pytest.param(0, marks=pytest.mark.slow)])
def test_a_ripple_on_two_equal_clusters_grows_at_its_true_rate(whole, monkeypatch):
    """The rate is from a dense Jacobian of the oracle's slope."""
    monkeypatch.setattr(linearization, "_MOST_DENSE_UNKNOWNS", whole)
    model, x = hk.Model(0.12, 0.028), np.arange(128) / 128
    slope, half = spectral_slope(model, 128), np.exp(-((x[:64] - 0.25) ** 2) / 0.002)
    state = np.tile(hk.solve(hk.Model(0.24, 0.056 * 2**0.5), 1e4, half)["density"][-1], 2)
    assert np.abs(slope(0, state)).max() < 1e-6
    rate = np.linalg.eigvals(jacobian_of(slope)(0, state)).real.max()
    result = hk.solve(model, 12 / rate, state * (1 + 1e-10 * np.sin(2 * np.pi * x)), every=4 / rate)
    ripple = np.abs(np.fft.rfft(result["density"])[:, 1])
    np.testing.assert_allclose(np.diff(np.log(ripple[1:])), 4, rtol=2e-3)
    assert result.attrs["steps"] < 12 / rate / 5


def test_an_exchange_below_rounding_error_is_flagged():
    with pytest.warns(UserWarning, match=AMPLIFIED):
        result = hk.solve(hk.Model(0.2, 0.02), 1e15, pair(0.6, 0.02, (0, 0.5)))
    np.testing.assert_allclose(result["Q"][1:], result["Q"][1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:on 256 cells")
@pytest.mark.parametrize(
    "fields",
    [
        {"boundary": "reflecting"},
        {"boundary": "reflecting", "normalization": "local", "kernel": kernel("power")},
        {"radicals": hk.Radicals(0.6, 0.01), "kernel": kernel("sine")},
        {"dim": 2, "sigma": 0.085, "R": 0.35},
    ],
    ids=str,
)
def test_long_steps_equal_short_ones(fields, monkeypatch):
    model = hk.Model(**{"R": 0.2, "sigma": 0.045} | fields)

    def solve():
        start = pair(0.56, 0.03)
        grid = 256 if model.boundary == "reflecting" else None
        return hk.solve(
            model,
            1500 if model.dim > 1 else 6000,
            lambda x, y=0.5: start(x) * np.exp(-200 * (y - 0.5) ** 2),
            grid=grid,
            every=150,
            rtol=1e-7,
        )

    long = solve()
    monkeypatch.setattr(time_loop, "implicit_step_cost", lambda system: np.inf)
    short = solve()
    assert long.attrs["steps"] < 0.7 * short.attrs["steps"]
    assert abs(long["density"] - short["density"]).max() < 1e-5 * short["density"].max()
    assert_sound(long)


@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize("domain", [{}, {"boundary": "reflecting"}, {"dim": 2}], ids=str)
def test_the_jacobian_is_the_slope_s(normalization, domain):
    radicals = hk.Radicals(np.full((1, domain.get("dim", 1)), 0.3), 0.1)
    model = hk.Model(0.2, 0.05, normalization=normalization, radicals=radicals, **domain)
    request = Problem(model, np.array([0.0, 1]), 1e-6, print)

    def check(system):
        found = linearization.Linearization(system)
        x, v = np.random.default_rng(0).normal(0, 2e-3, (2, len(found.places)))
        found.unknowns.linearise(x)
        ahead, behind = found.unknowns.slopes(np.array([x + 1e-3 * v, x - 1e-3 * v]))
        exact = found.unknowns.slopes(v[None], linear=True)[0]
        np.testing.assert_allclose(exact, (ahead - behind) / 2e-3, atol=1e-8 * np.abs(exact).max())

    if "boundary" in domain:
        check(finite_volume._system(request, 32, WallPlans(32, 1)))
    else:
        with spectral._system(request, 32) as system:
            check(system)


def test_conjugate_modes_stay_conjugate():
    """A difference between them is unseen by the transforms, and once grew at the uniform state's
    rate until the solver stalled."""
    start = np.exp(-30 * ((np.indices((32, 32)).T / 32 - [0.43, 0.52]) ** 2).sum(axis=2))
    result = hk.solve(hk.Model(0.45, 0.11, dim=2), 400, start, every=200, rtol=1e-4)
    assert result["free_energy"][-1] == pytest.approx(result["free_energy"][-2].item(), abs=1e-7)


@pytest.mark.slow
def test_threads_change_no_bits_and_survive_a_fork(python):
    script = """
        import os, numpy as np, hkfast as hk
        x = np.arange(160) / 160 - 0.5
        start = np.exp(-2000 * (x[:, None] ** 2 + x**2))
        def solve(threads):
            return hk.solve(hk.Model(0.2, 0.02, dim=2), 0.2, start, every=1, threads=threads)
        first = solve(3)
        assert first.attrs["working_grid"] >= 128 and first.identical(solve(1))
        if os.fork() == 0:
            os._exit(not first.identical(solve(2)))
        print(os.wait()[1])
    """
    assert python(script) == "0\n"


def test_a_cluster_on_its_radical_draws_no_warning():
    model = hk.Model(0.5, 0.08, kernel=kernel("sine"), radicals=hk.Radicals(0.5, 0.01))
    result = hk.solve(model, 1e15, pair(1, 0.05, (0.4, 0)), rtol=1e-4)
    assert result["density"][-1].idxmax() == 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sigma", "left", "t"), [(0.01175, 0.6, 2e13), (0.0118, 0.6, 1e13), (0.0135, 0.5005, 1e13)]
)
def test_an_exchange_barely_above_rounding_error_is_not_followed(sigma, left, t):
    with pytest.warns(UserWarning, match=AMPLIFIED):
        result = hk.solve(hk.Model(0.1, sigma), t, pair(left, at=(0.25, 0.75)))
    assert np.diff(left_mass(result)).min() > -1e-4
    assert_sound(result)


@pytest.mark.slow
def test_a_merger_that_only_rounding_began_is_flagged():
    with pytest.warns(UserWarning, match=AMPLIFIED):
        hk.solve(hk.Model(0.1, 0.02), 1e7, pair(0.5, at=(0.25, 0.75)))


@pytest.mark.parametrize("height", [1e-6, 1e3])
def test_a_kernel_s_height_only_rescales_time(height):
    def solve(c):
        model = hk.Model(0.2, 0.06 * c**0.5, kernel=hk.Kernel.steps([1], [c]))
        return hk.solve(model, 50 / c, pair(0.6, 0.05), every=5 / c, grid=128)["density"].to_numpy()

    np.testing.assert_allclose(solve(height), solve(1), atol=2e-6)


def test_a_state_that_is_held_while_it_still_moves_is_flagged():
    model = hk.Model(0.3, 0.06, radicals=hk.Radicals(0.5, 1e-11))
    with pytest.warns(UserWarning, match=AMPLIFIED):
        hk.solve(model, 3e12, np.exp(-((np.arange(128) / 128 - 0.48) ** 2) / 0.0036))
