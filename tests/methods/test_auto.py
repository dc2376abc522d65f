"""`method="auto"`: what it chooses, and that its runs cannot be told from exact ones."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.stats import ks_2samp

import hkfast as hk

MODEL = hk.Model(0.1, 0.04)


def choice(model=MODEL, **keywords):
    run = hk.simulate(model, 0, method="auto", record=[], **{"n": 2000} | keywords).attrs
    return run["method"], run.get("resolution")


@pytest.mark.parametrize(
    "keywords",
    [
        {"model": hk.Model(0.1)},
        {"model": hk.Model(0.1, 1e-5)},
        {"model": hk.Model(0.1, 1e-320)},
        {"model": hk.Model(0.1, 0.04, boundary="open")},
        {"model": hk.Model(0.1, 0.04, dim=4), "n": 50},
        {"n": 20},
        {"radii": hk.Uniform(0.1, 0.2)},
        {"schedule": {"sigma": ([0, 1], [0.04, 0])}},
    ],
)
def test_it_is_exact_where_a_mesh_would_be_inaccurate_slower_or_impossible(keywords):
    assert choice(**keywords) == ("exact", None)


def test_the_mesh_gets_finer_as_the_time_step_gets_more_accurate():
    cases = [{"dt": 0.1}, {"dt": 0.01}, {"dt": 0.25, "scheme": "heun"}]
    methods, resolutions = zip(*(choice(**case) for case in cases), strict=True)
    assert set(methods) == {"mesh"}
    assert np.all(np.diff(resolutions) > 0)
    assert choice(hk.Model(0.1, 0.04, dim=2), n=10**5)[0] == "mesh"
    with pytest.raises(ValueError, match="chooses the resolution"):
        choice(resolution=16)


def test_a_run_is_that_of_the_method_which_it_records(tmp_path):
    how = {"n": 500, "seed": 1, "every": 1}
    hk.simulate(MODEL, 1, method="auto", checkpoint=tmp_path / "run.nc", **how)
    resumed = hk.simulate(MODEL, 2, method="auto", checkpoint=tmp_path / "run.nc", **how)
    named = hk.simulate(MODEL, 3, method="mesh", resolution=resumed.attrs["resolution"], **how)
    xr.testing.assert_identical(hk.extend(resumed, 3), named)
    agents = pickle.loads(pickle.dumps(hk.Agents(MODEL, n=500, seed=1, method="auto")))
    agents.advance(60)
    assert_array_equal(agents.x, named["final"])


def test_each_point_of_a_sweep_makes_its_own_choice(tmp_path):
    how = {"n": 500, "t": 1, "method": "auto"}
    swept = hk.sweep([0.1, 0.3], [0, 0.01, 0.04], out=tmp_path / "map.nc", **how)
    methods = set()
    for i, j in np.ndindex(2, 3):
        point = swept.isel(R=i, sigma=j, replica=0)
        alone = hk.simulate(hk.Model(point["R"], point["sigma"]), seed=point["cell_seed"], **how)
        assert alone["Q"].sel(time=slice(0.5, None)).mean() == point["Q"]
        methods.add(alone.attrs["method"])
    assert methods == {"exact", "mesh"}
    xr.testing.assert_identical(hk.rerun(tmp_path / "map.nc"), swept)


def test_the_advice_on_speed_names_it(monkeypatch):
    agents = hk.Agents(MODEL, n=10**5)
    monkeypatch.setattr(agents._state, "advance", lambda *_: None)
    with pytest.warns(hk.PerformanceWarning, match="method='auto' would make"):
        agents.advance(10**6)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "dt", "error"), [("euler", 0.25, 0.0259), ("heun", 1, 0.0047)])
def test_the_mesh_error_is_well_below_the_time_steps(scheme, dt, error):
    """The mean of cos(6 pi x) for a growing ripple, with each scheme's error from quadrature."""
    model, grid, n = hk.Model(0.1, 0.02), np.linspace(0, 1, 10**5), 400_000
    x0 = np.interp((np.arange(n) + 0.5) / n, grid + np.sin(6 * np.pi * grid) / (30 * np.pi), grid)
    how = {"x0": x0, "dt": dt, "scheme": scheme, "seed": 1, "record": []}
    runs = (hk.simulate(model, 24, method=method, **how) for method in ("exact", "auto"))
    exact, auto = (np.cos(6 * np.pi * run["final"].values).mean() for run in runs)
    assert 0 < abs(auto - exact) < 0.2 * error


NEAR_THE_FOLD = {"x0": 0.5, "t": 150, "dt": 0.25, "scheme": "leimkuhler-matthews"}
CONSENSUS = {"t": 10**5, "dt": 0.2, "every": 2, "until": "Q >= 0.9", "keep": "stop_time"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "how"),
    [
        (hk.Model(0.1, 0.02), {"t": 100, "dt": 0.2}),
        (hk.Model(0.1, 0.0425), NEAR_THE_FOLD),
        (hk.Model(0.1, 0.02, boundary="reflecting"), {"t": 100, "dt": 0.2}),
        (hk.Model(0.1, 0.04, radicals=hk.Radicals(0.5, 0.1)), {"t": 100, "dt": 0.2}),
        (hk.Model(0.2, 0.05), CONSENSUS),
        (hk.Model(0.2, 0.05, boundary="reflecting"), CONSENSUS),
    ],
)
def test_q_clusters_and_consensus_times_have_the_exact_distributions(model, how):
    how = {"n": 200, "replicas": 400, "every": how["t"], "keep": ["Q", "clusters"]} | how
    assert choice(model, n=200, dt=how["dt"], scheme=how.get("scheme", "euler"))[0] == "mesh"
    exact = hk.ensemble(hk.simulate, model, seed=1, **how)
    auto = hk.ensemble(hk.simulate, model, seed=2, method="auto", **how)
    for name in np.atleast_1d(how["keep"]):
        samples = (runs[name].isel(time=-1, missing_dims="ignore") for runs in (exact, auto))
        assert ks_2samp(*samples, method="asymp").pvalue > 0.002


@pytest.mark.slow
@pytest.mark.parametrize("normalization", ["global", "local"])
def test_agents_cross_the_rim_of_a_radical_at_the_exact_rate(normalization):
    model = hk.Model(0.1, 0.02, normalization=normalization, radicals=hk.Radicals(0.555, 1))
    how = {"t": 40, "n": 10**5, "x0": 0.4, "seed": 1, "record": "final"}
    auto, exact = (hk.simulate(model, method=method, **how) for method in ("auto", "exact"))
    assert auto.attrs["method"] == "mesh"
    escaped = [float((run["final"] > 0.5).mean()) for run in (auto, exact)]
    assert escaped[0] == pytest.approx(escaped[1], rel=0.08)


def test_a_network_is_always_exact():
    assert choice(n=3, network=[(0, 1), (1, 2)]) == ("exact", None)
