"""The mean field and the theory of the variants, against values computed independently."""

import dataclasses
import functools

import numpy as np
import pytest
from oracles import KERNELS, kernel
from scipy import fft
from scipy.special import i0

import hkfast as hk

K, theory = hk.Kernel, hk.theory


def bump(x):
    return np.exp(-20 * (x - 0.5) ** 2)


# At R = 0.2 and sigma = 0.02: the critical sigma; the fastest mode and its rate; the rate of (2,
# 1); and the peak and Q at t = 10.
TABLE = [
    (K.steps([0.5, 1], [1, 0.1]), 0.0453953878, 3, 0.1015051993, -0.0156614125, 19.0038, 0.801153),
    (kernel("repulsive"), 0.0303101036, 4, 0.1638203935, -0.0477967949, 3.78356, 0.579190),
    (K.power(3), 0.0224506946, 1, 0.0020535427, -0.0341077932, 3.08753, 0.650907),
    (kernel("gaussian"), 0.0316221396, 2, 0.0326225362, -0.0282948185, 5.65198, 0.716873),
    (K.from_force(lambda s: 1 - s), 0.0701977260, 3, 0.3913048006, 0.0157648031, None, None),
]


@pytest.mark.parametrize("row", TABLE, ids=lambda row: str(row[0]))
@pytest.mark.parametrize("L", [1, 3])
def test_known_values(row, L):
    shape, critical, mode, rate, in_plane, peak, q = row
    model = hk.Model(0.2 * L, 0.02 * L, L=L, kernel=shape)
    assert theory.critical_sigma(model) == pytest.approx(critical * L, abs=1e-10 * L)
    assert theory.fastest_mode(model) == mode
    assert theory.growth_rate(model, mode) == pytest.approx(rate, abs=1e-10)
    plane = dataclasses.replace(model, dim=2)
    assert theory.growth_rate(plane, (2, 1)) == pytest.approx(in_plane, abs=1e-10)
    if peak and L == 3:
        end = hk.solve(model, 10, lambda x: bump(x / L), grid=2048, every=10).isel(time=-1)
        assert L * end["density"].max() == pytest.approx(peak, rel=3e-6)
        assert end["Q"] == pytest.approx(q, abs=1e-6)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("name", ["repulsive", "broken"])
def test_thresholds_and_spacings_equal_a_search_of_every_mode(name, dim):
    model = hk.Model(0.1, 0.001, dim=dim, kernel=kernel(name))
    modes = np.indices([40] * dim).reshape(dim, -1).T[1:].squeeze()
    squares = 4 * np.pi**2 * (modes**2).reshape(len(modes), -1).sum(axis=1)
    rates = theory.growth_rate(model, modes)
    critical = np.sqrt(2 * (rates / squares).max() + model.sigma**2)
    assert theory.critical_sigma(model) == pytest.approx(critical, rel=1e-12)
    assert theory.growth_rate(model, theory.fastest_mode(model)) == pytest.approx(rates.max())
    lengths = np.linspace(1, 40, 3901)
    along = np.outer(lengths, np.eye(dim)[0]).squeeze()
    best = lengths[np.argmax(theory.growth_rate(model, along))]
    assert 1 / theory.cluster_spacing(model) == pytest.approx(best, abs=0.01)
    assert theory.small_radius_sigma(model) == pytest.approx(critical, rel=0.03)


def test_noisy_kuramoto():
    model = hk.Model(0.5, 0.12, kernel=kernel("sine"))
    lines = theory.phase_boundaries(0.5, kernel=model.kernel)
    for line in ("spinodal", "coexistence", "fold"):
        assert lines[line].item() == pytest.approx(1 / (2 * np.pi), rel=1e-10)
    state = theory.steady_state(model)
    von_mises = np.exp(2.79067737 * np.cos(2 * np.pi * (state["x"] - 0.5))) / i0(2.79067737)
    np.testing.assert_allclose(state["density"], von_mises, rtol=1e-7)
    assert hk.solve(model, 1e7, bump)["density"][-1].max() == pytest.approx(3.94800696, rel=1e-7)


def test_a_shorter_and_stronger_plain_kernel_has_the_plain_boundaries():
    lines = theory.phase_boundaries(0.2, kernel=K.steps([0.5, 1], [4, 0]))
    found = [lines[name].item() / 2 for name in ("spinodal", "coexistence", "fold")]
    np.testing.assert_allclose(found, [0.03579710, 0.04151369, 0.04256951], atol=1e-8)


@pytest.mark.slow
def test_one_cluster_outlasts_the_pattern_that_forms_first():
    shape = kernel("repulsive")
    lines = theory.phase_boundaries(0.1, kernel=shape).isel(R=0)
    assert lines["mode"] > 1
    assert lines["spinodal"] < lines["coexistence"] < lines["fold"]
    start = theory.steady_state(hk.Model(0.1, 0.99 * lines["fold"].item(), kernel=shape))
    for factor, lasts in ((0.995, True), (1.005, False)):
        model = hk.Model(0.1, factor * lines["fold"].item(), kernel=shape)
        assert (hk.solve(model, 1e6, start["density"])["Q"][-1] > 0.3) == lasts


def test_local_normalization():
    model = hk.Model(0.1, 0.05, normalization="local")
    assert theory.critical_sigma(model) == pytest.approx(0.0800447439, abs=1e-10)
    assert theory.growth_rate(model, 3) == pytest.approx(0.3694359488, abs=1e-10)
    result = hk.solve(hk.Model(0.2, 0.1, normalization="local"), 2, bump)
    assert result["density"][-1].max() == pytest.approx(3.95334, abs=1e-5)
    assert result["Q"][-1] == pytest.approx(0.811017, abs=1e-6)
    assert "free_energy" not in result


@pytest.mark.parametrize("dim", [1, 2])
def test_a_local_ripple_grows_at_its_rate(dim):
    """A start of finite size, so that the nonlinear part must agree with the linear one."""
    model = hk.Model(0.25, 0.05, dim=dim, kernel=kernel("gaussian"), normalization="local")
    wave = np.cos(4 * np.pi * np.indices([32] * dim)[0] / 32)
    result = hk.solve(model, 1, 1 + 1e-4 * wave, every=1)
    grown = 2e4 * float(
        (result["density"][-1] * np.resize(wave, result["density"][-1].shape)).mean()
    )
    assert np.log(grown) == pytest.approx(
        theory.growth_rate(model, 2 * np.eye(dim)[0].squeeze()), abs=1e-6
    )


@pytest.mark.parametrize(
    ("sigma", "peak", "q"),
    [(0.05, 2.02975, 0.216922), pytest.param(0.04, 13.9120, 0.940613, marks=pytest.mark.slow)],
)
def test_one_radical(sigma, peak, q):
    model = hk.Model(0.2, 2 * sigma, L=2, radicals=hk.Radicals(0.5, 0.1))
    state, run = theory.steady_state(model), hk.solve(model, 1e5, np.ones(256))
    for found in (state, run.isel(time=-1)):
        assert 2 * found["density"].sel(x=0.5) == pytest.approx(peak, rel=1e-4)
        assert found["Q"] == pytest.approx(q, abs=1e-6)
    assert run["free_energy"][-1] == pytest.approx(state["free_energy"].item(), abs=1e-8)
    assert np.diff(run["free_energy"]).max() < 1e-12


@pytest.mark.slow
def test_a_kink_that_smoothing_rounds_off_is_flagged_with_its_size():
    """The population is too faint to matter, so it settles to the radical's Boltzmann density."""
    model = hk.Model(0.2, 0.015, kernel=K.steps([1], [-1e-6]), radicals=hk.Radicals(0.5, 5e5))
    with pytest.warns(UserWarning, match="rounded off here by about 4% of the peak"):
        found = hk.solve(model, 1e5, np.ones(8000), every=1e5, rtol=1e-4)["density"][-1]
    exact = np.exp(-0.5 * np.maximum(0.04 - (found["x"] - 0.5) ** 2, 0) / 0.015**2)
    error = abs(found * exact.mean() - exact)
    assert 0.02 < error.max() < 0.06
    assert error.where(abs(abs(found["x"] - 0.5) - 0.2) > 0.01).max() < 1e-3


def solve_beside_a_radical(model, power, size, t, steps):
    """Local normalization with the influence (1 - s)^power, and one radical summed in real space.

    Starts from the uniform density, and takes second-order exponential Runge-Kutta steps.
    """
    dim, h = model.dim, t / steps
    x = np.indices([size] * dim) / size
    transform = functools.partial(fft.rfftn, axes=range(-dim, 0))
    inverse = functools.partial(fft.irfftn, axes=range(-dim, 0))

    def weight_and_pull(gap):
        gap = gap - np.rint(gap)
        s = np.linalg.norm(gap, axis=0) / model.R
        weight = np.maximum(1 - s, 0) ** power if power else (1 + np.sign(1 - s)) / 2
        return np.array([weight, *(-gap * weight)])

    kernels = transform(weight_and_pull(x)) / size**dim
    radical = model.radicals.mass[0] * weight_and_pull(x - model.radicals.at.flat[0])
    k = 2 * np.pi * size * (x - np.rint(x))[..., : size // 2 + 1]
    z = -h * model.sigma**2 / 2 * np.maximum((k**2).sum(axis=0), 1)  # the mass has no inflow
    decay, phi1 = np.where(k.any(axis=0), np.exp(z), 1), np.expm1(z) / z

    def inflow(u):
        weight, *pulls = inverse(kernels * u) + radical
        return -(1j * k * transform(inverse(u) * pulls / weight)).sum(axis=0)

    u = transform(np.ones([size] * dim))
    for _ in range(steps):
        guess = decay * u + h * phi1 * (first := inflow(u))
        u = guess + h * (phi1 - 1) / z * (inflow(guess) - first)
    return inverse(u)


@pytest.mark.parametrize(
    ("dim", "R", "sigma", "power", "grid", "finer", "error"),
    [
        (1, 0.2, 0.05, 2, 512, 4096, 3e-5),
        (1, 0.1, 0.05, 0, 512, 8192, 5e-4),
        pytest.param(2, 0.25, 0.08, 2, 128, 256, 1e-4, marks=pytest.mark.slow),
        pytest.param(3, 0.35, 0.108, 2, 48, 48, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_a_radical_under_local_normalization(dim, R, sigma, power, grid, finer, error):
    radical, kernel = hk.Radicals([[0.5] * dim], 0.15), K.power(power) if power else None
    model = hk.Model(R, sigma, dim=dim, kernel=kernel, normalization="local", radicals=radical)
    found = hk.solve(model, 2, np.ones([grid] * dim), every=2, rtol=1e-4).isel(time=-1)
    exact = solve_beside_a_radical(model, power, finer, 2, 200 // dim)
    shown = exact[(slice(None, None, finer // grid),) * dim]
    assert abs(found["density"] - shown).max() < error * exact.max()
    assert found["Q"] == pytest.approx(hk.density_order_parameter(model, exact), abs=error / 10)


def test_a_radical_under_local_normalization_in_the_semi_implicit_scheme():
    radical = hk.Radicals(0.5, 0.2)
    model = hk.Model(0.2, 0.05, kernel=K.power(2), normalization="local", radicals=radical)
    exact = solve_beside_a_radical(model, 2, 1024, 3, 200)
    for size, error in [(64, 2e-3), (1024, 1e-3)]:
        found = hk.solve(model, 3, np.ones(size), scheme="semi-implicit", dt=0.002, every=3)
        assert abs(found["density"][-1] - exact[:: 1024 // size]).max() < error * exact.max()


@pytest.mark.parametrize(
    ("at", "sigma"),
    [
        (np.linspace(0.3, 0.7, 41), 0.02),
        (np.linspace(0.3, 0.7, 21), 0.03),
        pytest.param(np.arange(40) / 40, 0.02, marks=pytest.mark.slow),
        (np.array([0.5]), 0.008),
    ],
    ids=["41 in a row", "21 in a row", "a ring", "weak noise"],
)
def test_a_steady_state_beside_radicals_is_its_own_boltzmann_density(at, sigma):
    """Evenly spread radicals make a well that is flat almost to rounding error."""
    model = hk.Model(0.1, sigma, radicals=hk.Radicals(at, 0.1))
    state = theory.steady_state(model, grid=20000)
    x, density = state["x"].to_numpy(), state["density"].to_numpy()

    def depth(gap):
        return np.maximum(0.1**2 - (gap - np.rint(gap)) ** 2, 0) / sigma**2

    own = fft.irfft(fft.rfft(depth(x)) * fft.rfft(density)) / len(x)
    expected = np.exp(own + depth(x[:, None] - at) @ model.radicals.mass)
    assert abs(density - expected / expected.mean()).max() < 1e-6 * density.max()
    assert state["Q"] > 0.998


@pytest.mark.parametrize("normalization", ["global", "local"])
def test_radicals_need_no_time_to_pass(normalization):
    model = hk.Model(0.2, 0.05, normalization=normalization, radicals=hk.Radicals(0.5, 0.2))
    assert hk.solve(model, 0, np.ones(64))["Q"].item() == pytest.approx(0.4)


def test_two_equal_radicals_do_not_hold_the_descent_on_a_saddle():
    state = theory.steady_state(hk.Model(0.1, 0.02, radicals=hk.Radicals([0.25, 0.75], 0.1)))
    assert state["Q"] > 0.999


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize("name", ["broken", "singular"])
def test_the_free_energy_equals_its_double_sum(name, boundary):
    radicals = hk.Radicals([0.1, 1.3], [0.2, 0.3])
    model = hk.Model(0.4, 0.1, L=2, boundary=boundary, kernel=kernel(name), radicals=radicals)
    x = (np.arange(1000) + 0.5 * (boundary == "reflecting")) / 500
    share = (1.5 + np.sin(np.pi * x)) / 1500
    s = np.linspace(0, 1, 200_001)[1:] - 2.5e-6
    depth = np.cumsum((s * KERNELS[name][1](s))[::-1])[::-1] * 5e-6

    def potential(gap):
        gap = gap - 2 * np.rint(gap / 2) if boundary == "periodic" else gap
        return -0.16 * np.interp(np.abs(gap) / 0.4, s - 2.5e-6, depth, right=0)

    expected = 0.005 * share @ np.log(500 * share) + share @ potential(x - x[:, None]) @ share / 2
    expected += radicals.mass @ potential(x - radicals.at[:, None]) @ share
    assert hk.free_energy(model, share) == pytest.approx(expected, rel=3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("normalization", ["global", "local"])
def test_walls_and_the_circle_agree_far_from_the_ends(normalization):
    """They treat a radical's rim in different ways."""
    model = hk.Model(0.1, 0.03, normalization=normalization, radicals=hk.Radicals(0.58, 0.2))
    ends = [
        hk.solve(each, 3, lambda x: np.exp(-200 * (x - 0.5) ** 2), every=3)["Q"][-1]
        for each in (model, dataclasses.replace(model, boundary="reflecting"))
    ]
    assert ends[0] == pytest.approx(ends[1].item(), abs=2e-5)


@pytest.mark.slow
def test_a_radical_in_the_plane_against_the_lattice():
    model = hk.Model(0.25, 0.08, dim=2, radicals=hk.Radicals([0.6, 0.4], 0.3))
    solved = hk.solve(model, 3, np.ones((128, 128)), every=3, rtol=1e-4)
    counted = hk.simulate(model, 3, n=10**14, method="lattice", dt=0.004, seed=1, every=3)
    assert solved["Q"][-1] == pytest.approx(counted["Q"][-1].item(), abs=1e-4)
    where = solved["density"][-1].argmax(...)
    assert [solved[axis][i].item() for axis, i in where.items()] == pytest.approx(
        [0.6, 0.4], abs=0.01
    )


def test_pure_repulsion_makes_a_regular_pattern():
    model = hk.Model(0.2, 0.02, kernel=K.steps([1], [-1]))
    state = theory.steady_state(model)
    assert state["density"].max() == pytest.approx(8.24, abs=0.005)
    assert theory.phase_boundaries(0.2, kernel=model.kernel)["mode"] == 5
    assert hk.solve(model, 5, state["density"])["Q"][-1] == pytest.approx(state["Q"].item())
