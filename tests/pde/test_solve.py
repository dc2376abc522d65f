import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import STEADY_STATES, spectral_slope
from scipy.integrate import solve_ivp

import hkfast as hk
from hkfast.pde.spatial.fft_plans import FieldPlans

MODEL = hk.Model(0.2, 0.05)


def grid(size, dim=1, L=1):
    return np.meshgrid(*[np.arange(size) * L / size] * dim, indexing="ij")


def bump(*x):
    return np.exp(-20 * sum((axis - 0.5) ** 2 for axis in x))


def waves(x):
    return np.exp(np.cos(2 * np.pi * x) + 0.6 * np.sin(6 * np.pi * x + 1))


def error_of(got, expected):
    got, expected = (np.reshape(np.asarray(a), (len(a), -1)) for a in (got, expected))
    return (np.abs(got - expected).max(axis=1) / expected.max(axis=1)).max()


def reference(model, start, times):
    slope = spectral_slope(model, len(start))
    found = solve_ivp(
        slope, (0, times[-1]), start / start.mean(), "LSODA", times, rtol=1e-11, atol=1e-12
    )
    return found.y.T


def test_the_benchmark_case():
    run = hk.solve(MODEL, 100, bump(*grid(512)), every=10)
    assert run.sizes == {"time": 11, "x": 512}
    assert_allclose(run["density"].max("x")[[1, 10]], [10.58561729, 11.26357118], rtol=1e-7)
    assert run["Q"].sel(time=10) == pytest.approx(0.92830710, abs=1e-7)


@pytest.mark.parametrize(("R", "sigma", "peak", "q"), STEADY_STATES)
def test_long_runs_reach_the_known_steady_states(R, sigma, peak, q):
    start = np.exp(-(((grid(256)[0] - 0.5) / sigma) ** 2))
    end = hk.solve(hk.Model(R, sigma), 4000, start).isel(time=-1)
    assert end["density"].max() == pytest.approx(peak, rel=1e-6)
    assert end["Q"] == pytest.approx(q, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("R", "sigma", "t", "start"),
    [
        (0.13, 0.04, 40, waves),
        (0.3, 0.11, 8, waves),
        (0.1, 0.03, 150, lambda x: 1 + 1e-3 * waves(x)),
        (0.15, 0.05, 10, lambda x: (np.abs(x - 0.4) < 0.17) + 0.2),
    ],
)
def test_the_error_follows_rtol(R, sigma, t, start):
    model, samples = hk.Model(R, sigma), start(grid(255)[0])
    expected = reference(model, samples, np.linspace(0, t, 5))
    runs = [hk.solve(model, t, samples, every=t / 4, rtol=rtol) for rtol in (1e-3, 1e-6)]
    for run in runs:
        assert error_of(run["density"], expected) < run.attrs["rtol"]
    assert runs[0].attrs["steps"] < runs[1].attrs["steps"]


@pytest.mark.parametrize(
    ("model", "mode", "rate"),
    [
        (hk.Model(0.1, 0.02), [3], 0.0916524776726),
        (hk.Model(1, 0.1, L=10), [4], 0.176995128981),
        (hk.Model(0.1, 0.005, dim=2), [3, 1], 0.0170497818399),
        (hk.Model(0.2, 0.005, dim=3), [1, 1, 0], 0.0158043844027),
    ],
)
def test_a_tiny_wave_grows_at_its_true_rate(model, mode, rate):
    phase = sum(k * x for k, x in zip(mode, grid(16, model.dim), strict=True))
    wave = np.cos(2 * np.pi * phase)
    end = hk.solve(model, 20, 1 + 1e-9 * wave, every=20)["density"][-1] * model.L**model.dim
    assert 2 * ((end - 1) * wave).mean() / 1e-9 == pytest.approx(np.exp(20 * rate), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (hk.Model(0.1, 0.02), waves),
        (hk.Model(0.6, 0.15, L=3), lambda x: x < 1),
        (hk.Model(0.2, 0.05, boundary="reflecting"), lambda x: 1 + x),
        (hk.Model(0.6, 0.25, dim=2, L=2), lambda x, y: waves(x / 2) * (2 + np.cos(np.pi * y))),
        (hk.Model(0.4, 0.3, dim=3), lambda x, y, z: 2 + np.sin(2 * np.pi * (x + y - z))),
    ],
)
def test_mass_stays_and_free_energy_falls(model, start):
    run = hk.solve(model, 200 / 20 ** (model.dim - 1), start)
    density = run["density"].to_numpy()
    assert density.min() >= 0
    assert_allclose(density.reshape(101, -1).mean(axis=1) * model.L**model.dim, 1, atol=1e-12)
    assert run["free_energy"].diff("time").max() < 1e-10
    assert run["free_energy"][-1] < run["free_energy"][0]
    assert run["Q"][-1] == pytest.approx(hk.density_order_parameter(model, density[-1]), abs=1e-8)
    assert run["free_energy"][-1] == pytest.approx(hk.free_energy(model, density[-1]), abs=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_axes_are_alike(dim):
    model = hk.Model(0.35, 0.16, dim=dim)
    x = grid(24, dim)
    start = np.exp(np.cos(2 * np.pi * x[0]) + np.sin(2 * np.pi * (x[0] + 2 * x[-1])) / 2)
    direct = hk.solve(model, 1, start, every=1)["density"][-1].to_numpy()
    assert_allclose(hk.solve(model, 1, start.T, every=1)["density"][-1], direct.T, atol=1e-7)


def test_the_papers_scheme_is_as_printed_and_first_order():
    start = waves(grid(127)[0])
    density, slope = start / start.mean(), spectral_slope(MODEL, 127)
    implicit = 1 + 0.05 * 2 * (np.pi * MODEL.sigma * np.arange(64)) ** 2
    for _ in range(40):
        density = density + 0.05 * np.fft.irfft(np.fft.rfft(slope(0, density)) / implicit, 127)
    ends = [
        hk.solve(MODEL, 2, start, scheme="semi-implicit", dt=dt)["density"][-1]
        for dt in (0.05, 0.025, 0.0125)
    ]
    assert_allclose(ends[0], density, atol=1e-11)
    exact = reference(MODEL, start, [2])
    errors = np.array([error_of([end], exact) for end in ends])
    assert_allclose(errors[:-1] / errors[1:], 2, rtol=0.03)


def test_a_function_gets_a_grid_that_resolves_its_clusters():
    run = hk.solve(hk.Model(0.1, 0.004), 20, lambda x: np.exp(-(((x - 0.5) / 0.02) ** 2)))
    assert run["density"][-1].max() == pytest.approx(1 / (0.004 * np.sqrt(np.pi)), rel=1e-6)


def test_a_function_of_one_point_at_a_time():
    one_by_one = hk.solve(MODEL, 1, lambda x: 2.0 if x < 0.3 else 1.0, grid=128)
    assert one_by_one.equals(hk.solve(MODEL, 1, lambda x: 1.0 + (x < 0.3), grid=128))


@pytest.mark.parametrize("heights", [[0, 0, 1, 3, 0, 0, 0, 0], np.arange(64) == 9, [0, 1, 1, 0, 0]])
def test_a_histogram_starts_as_its_steps(heights):
    model, heights = hk.Model(0.1, 0.02), np.array(heights, float)
    run = hk.solve(model, 2, heights, every=0.1)
    size = run.sizes["x"]
    assert size % len(heights) == 0
    factor = 81 * size // len(heights) | 1
    fine = np.roll(np.repeat(heights, factor), -(factor // 2))
    expected = hk.solve(model, 2, fine, grid=size, every=0.1)["density"]
    assert error_of(run["density"][1:], expected[1:]) < 1e-4


def test_a_coarse_array_is_refined_and_a_coarse_grid_refused():
    model, start = hk.Model(0.1, 0.01), 1 + 0.5 * np.cos(6 * np.pi * grid(16)[0])
    run = hk.solve(model, 60, start)
    assert run["density"][-1].max() == pytest.approx(3**-1.5 / (0.01 * np.sqrt(np.pi)), rel=0.02)
    with pytest.raises(ValueError, match=r"too narrow for 16 points; use grid=384"):
        hk.solve(model, 60, start, grid=16)
    assert hk.solve(model, 60, start, grid=384).sizes["x"] == 384


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_a_large_population_follows_the_density(boundary):
    model = hk.Model(0.3, 0.1, L=2, boundary=boundary)
    x0 = 2 * np.sqrt((np.arange(200_000) + 0.5) / 200_000)
    population = hk.simulate(model, 8, x0=x0, dt=0.04, seed=0, every=2, bins=64)
    field = hk.solve(model, 8, lambda x: x, every=2)
    assert_allclose(population["Q"][1:], field["Q"][1:], atol=0.002)
    expected = field["density"][-1].interp(x=population["x"])
    assert np.abs(population["density"][-1] - expected).mean() < 0.01
    assert np.abs(field["density"][0].interp(x=population["x"]) - expected).mean() > 0.1


def test_walls_are_second_order_in_space():
    model = hk.Model(0.23, 0.12, boundary="reflecting")
    ends = [hk.solve(model, 10, lambda x: 1 + x, grid=m)["density"][-1] for m in (81, 243, 729)]
    coarse, middle, fine = ends[0].to_numpy(), ends[1][1::3].to_numpy(), ends[2][4::9].to_numpy()
    assert np.abs(coarse - middle).max() / np.abs(middle - fine).max() == pytest.approx(9, rel=0.05)


def test_walls_let_nothing_through_and_hide_the_far_side():
    """With everyone in reach, the steady state is a Gaussian about its own mean, cut by walls."""
    run = hk.solve(
        hk.Model(2, 0.3, boundary="reflecting"), 400, lambda x: np.exp(-30 * x), grid=400
    )
    x, end = run["x"].to_numpy(), run["density"][-1].to_numpy()
    assert_allclose(x, (np.arange(400) + 0.5) / 400)
    gaussian = np.exp(-(((x - 0.5) / 0.3) ** 2))
    assert_allclose(end, gaussian / gaussian.mean(), atol=1e-4)


def test_coarse_cells_between_walls_are_refined_or_flagged():
    model = hk.Model(0.2, 0.05, boundary="reflecting")
    assert hk.solve(model, 1, [0, 1, 1, 0]).sizes["x"] == 1024
    with pytest.warns(UserWarning, match="use grid=1024"):
        hk.solve(model, 1, np.ones(64))
    with pytest.raises(ValueError, match="use grid=1024"):
        hk.solve(model, 1, bump, grid=16)


@pytest.mark.slow
def test_threads_and_forks_change_nothing(python):
    start = bump(*grid(128))
    kept = start.copy()
    models = [hk.Model(0.2, 0.09, boundary=b) for b in ["periodic", "reflecting"] * 4]
    with ThreadPoolExecutor(4) as pool:
        for model, run in zip(
            models, pool.map(lambda m: hk.solve(m, 9, start), models), strict=True
        ):
            assert run.identical(hk.solve(model, 9, start))
    assert_array_equal(start, kept)
    script = """
        import os, hkfast as hk
        peak = lambda: hk.solve(hk.Model(0.2, 0.05), 9, lambda x: x)["density"].max().item()
        print(peak(), flush=True)
        if os.fork():
            os.wait()
        print(peak())
    """
    first, in_child, in_parent = python(script).split()
    assert first == in_child == in_parent


@pytest.mark.parametrize("how", [{"scheme": "semi-implicit", "dt": 1e-4}, {"rtol": 1e-10}], ids=str)
def test_ctrl_c_is_heard(how):
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        hk.solve(hk.Model(0.2, 0.05, dim=2), 1e4, lambda x, y: bump(x) * bump(y), **how)


@pytest.mark.parametrize(
    ("t", "every", "times"), [(0, None, [0]), (0.3, 0.1, [0, 0.1, 0.2, 0.3]), (1, 0.7, [0, 0.7, 1])]
)
def test_recorded_times(t, every, times):
    assert_array_equal(hk.solve(MODEL, t, bump, every=every)["time"], times)


@pytest.mark.parametrize(
    ("model", "start", "keywords", "message"),
    [
        (hk.Model(0.1), bump, {}, "collapses to points.*simulate"),
        (hk.Model(0.1, 1e-30), bump, {}, "no grid can resolve"),
        (hk.Model(0.1, 0.1, boundary="open"), bump, {}, "got boundary='open'"),
        (hk.Model(0.1, 0.1, dim=2, boundary="reflecting"), bump, {}, "'reflecting' with dim = 2"),
        (hk.Model(0.1, 0.1, dim=4), bump, {}, "dim = 4"),
        (hk.Model(0.1, 1e-4, dim=3), bump, {}, "GB of memory"),
        (MODEL, bump, {"grid": 10**400}, "GB of memory"),
        (MODEL, bump, {"every": 1e-14}, "raise `every`"),
        (MODEL, [1, -1, 1, 1], {}, r"not be negative, but rho0\[1\]"),
        (MODEL, [1, np.nan], {}, "finite"),
        (MODEL, np.zeros(8), {}, "some mass"),
        (MODEL, lambda x: -x, {}, "not be negative"),
        (MODEL, lambda x: x[:3], {}, "one value a point"),
        (MODEL, np.ones((4, 4)), {}, r"shape \(m,\)"),
        (MODEL, bump, {"rtol": 1e-16}, "rtol must be at least"),
        (MODEL, bump, {"dt": 0.1}, "dt is for"),
        (MODEL, bump, {"scheme": "semi-implicit"}, "needs dt"),
        (MODEL, bump, {"scheme": "semi-implicit", "dt": 1}, "use a dt below 1"),
        (
            hk.Model(0.2, 0.01),
            bump,
            {"scheme": "semi-implicit", "dt": 0.01, "grid": 32},
            "grid=384",
        ),
    ],
)
def test_refusals(model, start, keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.solve(model, 10, start, **keywords)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("size", [4, 5, 12, 15])
def test_transforms_by_axis_are_numpys(size, dim):
    values = np.random.default_rng(0).random((size,) * dim)
    plans = FieldPlans(size, dim)
    plans.field[:] = values
    plans.to_spectrum()
    np.testing.assert_allclose(plans.spectrum, np.fft.rfftn(values), rtol=0, atol=1e-14 * size**dim)
    plans.to_field()
    np.testing.assert_allclose(plans.field / size**dim, values, rtol=0, atol=1e-14)
