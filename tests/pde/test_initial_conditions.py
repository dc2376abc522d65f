"""Sharp and awkward starts, against closed forms and a dense solver."""

import contextlib
import math
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from oracles import spectral_slope
from scipy import stats
from scipy.interpolate import interp1d
from scipy.special import erf, j1

import hkfast as hk

MODEL = hk.Model(0.2, 0.05)
WALLS = hk.Model(0.2, 0.05, boundary="reflecting")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def blurred(until="0"):
    return pytest.warns(UserWarning, match=f"up to t = {until} the density is too sharp")


def gaussians(centres, width, L=1):
    """Of equal mass, and of mass 1 in all."""

    def density(*x):
        squares = (
            sum(((axis - at + L / 2) % L - L / 2) ** 2 for axis, at in zip(x, centre, strict=True))
            for centre in np.reshape(centres, (len(centres), -1))
        )
        peak = (2 * np.pi * width**2) ** (-len(x) / 2) / len(centres)
        return peak * sum(np.exp(-square / (2 * width**2)) for square in squares)

    return density


def width_at(t, model, width, mass):
    """A cluster that is well within R, and beyond R from all others, is Ornstein-Uhlenbeck."""
    memory = math.exp(-2 * mass * t)
    return math.sqrt(width**2 * memory + model.sigma**2 / (2 * mass) * (1 - memory))


def free_energy_of_gaussians(model, width, count):
    entropy = model.dim / 2 * math.log(2 * math.pi * math.e * width**2) + math.log(count)
    return -(model.sigma**2) / 2 * entropy - (model.R**2 - 2 * model.dim * width**2) / (4 * count)


def top_hat_at(t, model, low, high, x):
    centre, shrink, blur = (low + high) / 2, math.exp(-t), width_at(t, model, 0, 1) * math.sqrt(2)
    half = (high - low) / 2 * shrink
    return (erf((x - centre + half) / blur) - erf((x - centre - half) / blur)) / (4 * half)


def error_of(got, expected):
    return np.abs(np.asarray(got) - expected).max() / expected.max()


def mesh_of(run):
    return np.meshgrid(*[run["x"].to_numpy()] * run.attrs["dim"], indexing="ij")


@pytest.mark.parametrize(
    ("dim", "L", "centres", "width", "grid"),
    [
        (1, 1, [0.25, 0.7375], 5e-5, 128),
        (1, 6, [5.9995, 3.1], 1e-3, 100),
        (2, 1, [[0.9999, 0.5], [0.47, 0.0003]], 2e-3, 64),
        pytest.param(2, 1, [[0.25] * 2, [0.7375] * 2], 7e-4, None, marks=pytest.mark.slow),
    ],
)
def test_two_narrow_peaks_keep_half_the_mass_each(dim, L, centres, width, grid):
    model, t = hk.Model(0.25 * L, 0.05 * L, dim=dim, L=L), 0.25
    with blurred():
        run = hk.solve(model, t, gaussians(centres, width, L), grid=grid, every=t)
    expected = gaussians(centres, width_at(t, model, width, 0.5), L)(*mesh_of(run))
    assert error_of(run["density"][-1], expected) < 1e-6
    assert_allclose(run["Q"], 0.5, atol=1e-6)
    assert run["free_energy"][0] == pytest.approx(
        free_energy_of_gaussians(model, width, 2), abs=1e-7 * L**2
    )
    first_half = run["density"][0].where(abs(run["x"] / L - 0.6) < 0.2).sum()
    assert first_half / run["density"][0].sum() == pytest.approx(0.5, abs=1e-6)


@pytest.mark.slow
def test_two_narrow_peaks_in_three_dimensions():
    model, centres, t = hk.Model(0.45, 0.1, dim=3), [[0.25] * 3, [0.7375] * 3], 0.25
    with blurred():
        run = hk.solve(model, t, gaussians(centres, 0.01), grid=32, every=t, rtol=1e-4)
    expected = gaussians(centres, width_at(t, model, 0.01, 0.5))(*mesh_of(run))
    assert error_of(run["density"][-1], expected) < 1e-4
    assert_allclose(run["Q"], 0.5, atol=1e-4)


def test_early_records_of_a_narrow_peak_are_true():
    run = hk.solve(MODEL, 0.1, gaussians([0.5], 0.001))
    widths = [width_at(t, MODEL, 0.001, 1) for t in run["time"].to_numpy()]
    for record, width in zip(run["density"], widths, strict=True):
        assert error_of(record, gaussians([0.5], width)(*mesh_of(run))) < 1e-6
    expected = [free_energy_of_gaussians(MODEL, width, 1) for width in widths]
    assert_allclose(run["free_energy"], expected, atol=1e-8)


def test_a_grid_too_coarse_for_early_records_shows_cell_means_and_says_so():
    with blurred(until="0.02"):
        run = hk.solve(MODEL, 0.1, gaussians([0.503], 0.001), grid=80, every=0.01)
    edges = (np.arange(81) - 0.5) / 80
    for row in (0, 1):
        law = stats.norm(0.503, width_at(0.01 * row, MODEL, 0.001, 1))
        assert error_of(run["density"][row], 80 * np.diff(law.cdf(edges))) < 1e-6


def dense_solution(model, coefficients, t, size=2048):
    """Runge-Kutta with an integrating factor, from the start's exact Fourier coefficients."""
    k, slope = 2 * np.pi * np.arange(size // 2 + 1), spectral_slope(model, size)
    rates = -((model.sigma * k) ** 2) / 2

    def drift(u):
        return np.fft.rfft(slope(0, np.fft.irfft(u, size))) - rates * u

    u = size * coefficients(k)
    for h in np.diff(t * np.linspace(0, 1, 101) ** 3):
        half = np.exp(rates * h / 2)
        a = drift(u)
        b = drift(half * (u + h / 2 * a))
        c = drift(half * u + h / 2 * b)
        d = drift(half**2 * u + h * half * c)
        u = half**2 * u + h / 6 * (half**2 * a + 2 * half * (b + c) + d)
    return np.fft.irfft(u, size)


@pytest.mark.parametrize(
    ("centres", "width"), [([0.31831], 1e-5), ([0.4, 0.6], 1e-3)], ids=["hidden", "R apart"]
)
def test_narrow_peaks_on_a_smooth_background(centres, width):
    def coefficients(k):
        peaks = np.exp(-1j * np.outer(k, centres)).mean(axis=1) * np.exp(-((k * width) ** 2) / 2)
        return (peaks + (k == 0) + 0.25 * (k == 2 * np.pi)) / 2

    def start(x):
        return gaussians(centres, width)(x) + 1 + np.cos(2 * np.pi * x) / 2

    with blurred():
        run = hk.solve(MODEL, 0.5, start, grid=128, every=0.5)
    assert error_of(run["density"][-1], dense_solution(MODEL, coefficients, 0.5)[::16]) < 1e-6


@pytest.mark.parametrize("grid", [None, 1000])
@pytest.mark.parametrize(("boundary", "tolerance"), [("periodic", 1e-6), ("reflecting", 1e-4)])
def test_a_top_hat(boundary, tolerance, grid):
    model = hk.Model(0.3, 0.05, boundary=boundary)
    run = hk.solve(model, 5, lambda x: (x > 0.43) & (x < 0.47), grid=grid, every=0.5)
    for t in (0.5, 5):
        expected = top_hat_at(t, model, 0.43, 0.47, run["x"].to_numpy())
        assert error_of(run["density"].sel(time=t), expected) < tolerance
    assert run["density"][0].max() == pytest.approx(25)
    expected = model.sigma**2 / 2 * math.log(25) - (0.3**2 - 0.04**2 / 6) / 4
    assert run["free_energy"][0] == pytest.approx(expected, abs=tolerance / 100)


def test_a_square_in_the_plane():
    model = hk.Model(0.45, 0.06, dim=2)
    run = hk.solve(
        model, 0.5, lambda x, y: (abs(x - 0.41) < 0.06) & (abs(y - 0.55) < 0.03), every=0.5
    )
    x, y = mesh_of(run)
    expected = top_hat_at(0.5, model, 0.35, 0.47, x) * top_hat_at(0.5, model, 0.52, 0.58, y)
    assert error_of(run["density"][-1], expected) < 1e-6


@pytest.mark.slow
def test_a_curved_jump_is_within_the_error_that_its_warning_gives():
    model = hk.Model(0.45, 0.06, dim=2)
    with pytest.warns(UserWarning, match="too rough to resolve.*up to 1e-05"):
        run = hk.solve(model, 0.5, lambda x, y: np.hypot(x - 0.4, y - 0.5) < 0.07, every=0.5)
    k = 2 * np.pi * np.fft.fftfreq(run.grid, 1 / run.grid)
    wavenumber = np.maximum(np.hypot(k[:, None], k), 1e-9)
    s, blur = wavenumber * 0.07 * math.exp(-0.5), width_at(0.5, model, 0, 1)
    shift = np.exp(-1j * (0.4 * k[:, None] + 0.5 * k))
    spectrum = 2 * j1(s) / s * np.exp(-((wavenumber * blur) ** 2) / 2) * shift
    assert error_of(run["density"][-1], np.fft.ifft2(spectrum, norm="forward").real) < 1e-5


@pytest.mark.parametrize(
    ("width", "expectation"), [(5e-4, contextlib.nullcontext), (1e-5, blurred)]
)
def test_narrow_peaks_between_walls_keep_their_mass_and_place(width, expectation):
    model, centres = hk.Model(0.2, 0.04, L=1.1, boundary="reflecting"), [0.25, 0.7375]
    with expectation():
        run = hk.solve(model, 0.2, gaussians(centres, width, 1.1), every=0.1)
    edges = np.linspace(0, 1.1, run.grid + 1)
    spread = stats.norm(np.c_[centres], width_at(0.1, model, width, 0.5))
    expected = np.diff(spread.cdf(edges)).mean(axis=0) / edges[1]
    assert error_of(run["density"][1], expected) < 1e-4
    assert run["free_energy"][0] == pytest.approx(
        free_energy_of_gaussians(model, width, 2), abs=1e-6
    )


@pytest.mark.parametrize("model", [MODEL, WALLS], ids=["periodic", "walls"])
def test_the_free_energy_does_not_rise_from_a_start_almost_at_rest(model):
    run = hk.solve(model, 0.01, gaussians([0.5], 0.05 / math.sqrt(2)), every=0.001)
    assert run["free_energy"].diff("time").max() < 1e-13


def test_a_peak_against_a_wall_has_half_its_mass():
    def start(x):
        return stats.norm.pdf(x, 0, 1e-4) + stats.norm.pdf(x, 0.7123, 1e-4)

    with blurred():
        end = hk.solve(WALLS, 0.5, start, grid=512, every=0.5)["density"][-1]
    assert end[:200].sum() / end.sum() == pytest.approx(1 / 3, abs=1e-7)


def test_a_pole_at_a_wall_has_its_true_mass():
    law = stats.beta(0.7, 2)
    with blurred():
        run = hk.solve(WALLS, 0, law.pdf, grid=256)
    assert_allclose(run["density"][0], 256 * np.diff(law.cdf(np.arange(257) / 256)), rtol=1e-6)


def test_a_tiny_fine_ripple_is_neither_lost_nor_aliased():
    def start(x):
        return 1 + 1e-9 * np.cos(4 * np.pi * x) + 1e-3 * np.cos(2 * np.pi * 81 * x)

    run = hk.solve(hk.Model(0.2, 0.02), 10, start, grid=80, every=10)
    modes = np.fft.rfft(run["density"][-1], norm="forward")
    assert 2 * modes[2].real == pytest.approx(1e-9 * math.exp(3.855729920), rel=1e-5)
    assert abs(modes[1]) < 1e-14


@pytest.mark.slow
def test_peaks_found_by_luck_draw_a_warning_and_none_found_is_an_error():
    with pytest.warns(UserWarning, match="too sharp|could have been missed") as caught:
        hk.solve(MODEL, 0, gaussians([0.5], 1e-9), grid=64)
    assert "could have been missed" in str(caught[0].message)
    with pytest.raises(ValueError, match="zero wherever tried; make its peaks at least 1e-06 wide"):
        hk.solve(MODEL, 1, gaussians([0.31831], 1e-12))


def test_a_function_of_one_point_at_a_time_is_resolved_in_few_calls():
    calls = 0

    def start(x, y, z):
        nonlocal calls
        calls += 1
        return math.exp(math.cos(2 * math.pi * x))

    run = hk.solve(hk.Model(0.3, 0.3, dim=3), 0, start)
    assert calls < 300_000
    assert_allclose(
        run["density"][0, :, 0, 0], stats.vonmises(1).pdf(2 * np.pi * run["x"]) * 2 * np.pi
    )


POINTS = np.arange(128) / 128
HEIGHTS = 2 + np.sin(2 * np.pi * POINTS)


@pytest.mark.parametrize(
    ("start", "values"),
    [
        (interp1d(POINTS, HEIGHTS), HEIGHTS),
        (lambda x: HEIGHTS, HEIGHTS),
        (lambda x: (1 + x) / (1 + x).sum(), 1 + POINTS),
        (lambda x: 1 + 9 * (x == 0.25), 1 + 9 * (POINTS == 0.25)),
        (
            lambda x: np.random.default_rng(0).normal(1, 0.01, x.shape),
            np.random.default_rng(0).normal(1, 0.01, 128),
        ),
    ],
    ids=["bounded", "fixed", "normalised", "spike", "noise"],
)
def test_a_function_that_has_values_only_on_the_grid_is_taken_as_an_array(start, values):
    with pytest.warns(UserWarning, match="its values on 128 points a side stand for it"):
        run = hk.solve(MODEL, 1, start, grid=128, every=1)
    assert_allclose(run["density"], hk.solve(MODEL, 1, values, every=1)["density"], atol=1e-12)


@pytest.mark.parametrize("grid", [None, 100, 256])
def test_an_array_starts_with_the_q_and_free_energy_of_what_is_solved(grid):
    histogram = hk.solve(MODEL, 1, [0, 1, 1, 0], grid=grid, every=0.5)
    assert histogram["Q"][0] == pytest.approx(1 - 0.6**2, abs=1e-6)
    expected = MODEL.sigma**2 / 2 * math.log(2) - 4 / 3 * 0.2**3 + 0.2**4 / 2 + 2 / 3 * 0.2**3
    assert histogram["free_energy"][0] == pytest.approx(expected, abs=1e-7)
    curve = hk.solve(MODEL, 1, [3, 1, 3, 1], grid=grid, every=0.5)
    assert curve["Q"][0] == pytest.approx(0.4 + math.sin(0.8 * math.pi) / (16 * math.pi), abs=1e-6)


@pytest.mark.parametrize("model", [MODEL, WALLS], ids=["periodic", "walls"])
def test_a_fine_array_keeps_its_place_on_a_coarse_grid(model):
    x = (np.arange(16384) + 0.5 * (model is WALLS)) / 16384
    with blurred():
        run = hk.solve(model, 1, gaussians([0.4321], 2e-4)(x), grid=1000, every=0.5)
    expected = gaussians([0.4321], width_at(1, model, 2e-4, 1))(*mesh_of(run))
    assert error_of(run["density"][-1], expected) < 1e-4
    assert run["free_energy"][0] == pytest.approx(
        free_energy_of_gaussians(model, 2e-4, 1), abs=2e-5
    )


def test_the_semi_implicit_scheme_starts_from_the_true_modes():
    model, centres = hk.Model(0.25, 0.05), [0.25, 0.7375]
    keywords = {"scheme": "semi-implicit", "dt": 1e-4, "every": 0.25}
    with blurred():
        run = hk.solve(model, 0.25, gaussians(centres, 1e-4), grid=100, **keywords)
    expected = gaussians(centres, width_at(0.25, model, 1e-4, 0.5))(*mesh_of(run))
    assert error_of(run["density"][-1], expected) < 1e-3


def test_the_semi_implicit_scheme_warns_of_a_grid_too_coarse_for_its_start():
    keywords = {"scheme": "semi-implicit", "dt": 0.01}
    with pytest.warns(UserWarning, match="cannot resolve rho0.*use grid=512"):
        hk.solve(MODEL, 1, lambda x: 1 + (x < 0.3), grid=128, **keywords)
    assert hk.solve(MODEL, 1, lambda x: 1 + (x < 0.3), grid=512, **keywords).grid == 512


def test_the_grid_that_the_semi_implicit_scheme_suggests_for_a_narrow_peak_works():
    start, keywords = gaussians([0.7375], 0.001), {"scheme": "semi-implicit", "dt": 0.01}
    with pytest.raises(ValueError, match="use grid=1280"):
        hk.solve(MODEL, 1, start, grid=80, **keywords)
    peak = hk.solve(MODEL, 1, start, grid=1280, **keywords)["density"][0].max()
    assert peak == pytest.approx(start(0.7375))


def test_a_kink_at_the_seam_does_not_make_a_coarse_grid_an_error():
    def bump(x):
        return np.exp(-20 * (x - 0.5) ** 2)

    coarse, fine = (hk.solve(MODEL, 0.1, bump, grid=size, every=0.02) for size in (16, 256))
    assert error_of(coarse["density"], fine["density"][..., ::16].to_numpy()) < 1e-3
    with pytest.raises(ValueError, match="too narrow for 16 points"):
        hk.solve(MODEL, 10, bump, grid=16)


def test_pictures_draw_no_ripples_beside_a_sharp_peak():
    with blurred(until="0.03"):
        run = hk.solve(MODEL, 0.1, gaussians([0.5], 0.001), grid=80, every=0.01)
    state = hk.simulate(MODEL, 0.01, x0=[0.5] * 9, dt=0.01, seed=0)
    for line in [*hk.plot.profiles(run).lines, *hk.plot.comparison(state, run).lines]:
        x, y = line.get_data()
        assert np.abs(y[np.abs(x - 0.5) > 0.1]).max() < 1e-3 * y.max()


def test_a_snapshot_shows_a_faint_ripple_as_faint():
    model = hk.Model(0.3, 0.3, dim=2)
    run = hk.solve(model, 0, 1 + 1e-3 * np.random.default_rng(0).uniform(-1, 1, (16, 16)))
    (mesh,) = hk.plot.snapshot(run).collections
    assert mesh.norm.vmin == 0
    assert np.ptp(mesh.norm(mesh.get_array())) < 2e-3


@pytest.mark.parametrize(("width", "excess"), [(1e-3, 1e-3), (2e-4, 1e-4), (3e-4, -2e-4)])
def test_between_walls_q_starts_right_for_peaks_about_r_apart(width, excess):
    def peaks(x):
        return sum(np.exp(-(((x - c) / width) ** 2) / 2) for c in (0.3, 0.5 + excess))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "up to t = 0 ")
        solution = hk.solve(hk.Model(0.2, 0.05, boundary="reflecting"), 0, peaks)
    expected = 0.5 + math.erfc(excess / width / 2) / 4
    assert solution["Q"][0] == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize("every", [0.5, 0.01])
def test_an_array_with_jumps_is_a_histogram_whatever_is_recorded(every):
    top_hat = np.zeros(100)
    top_hat[20:40] = 1
    solution = hk.solve(hk.Model(0.2, 0.05), 0.5, top_hat, every=every)
    energy = -(0.2**2 - 0.2**2 / 6) / 4
    assert solution["free_energy"][0] == pytest.approx(0.05**2 / 2 * math.log(5) + energy, abs=1e-7)


def test_q_of_a_spike_on_the_torus_comes_with_a_warning_whose_advice_works():
    model, spike = hk.Model(0.2, 0.05), np.eye(200)[40]
    with pytest.warns(UserWarning, match="too sharp for its grid"):
        hk.density_order_parameter(model, spike)
    assert hk.solve(model, 0, spike)["Q"][0] == pytest.approx(1, abs=1e-5)
