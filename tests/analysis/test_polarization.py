"""The records "mean", "variance" and "largest", and `model_of`."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES

import hkfast as hk

MEASURES = ["mean", "variance", "largest"]


def frechet(x, L, weights=None):
    """On a circle, the minimum is at the ordinary mean of one of the n ways to cut it."""
    cuts = x[:, None] + (x - x[:, None]) % L
    means = np.average(cuts, 1, weights)
    gaps = (x - means[:, None] + L / 2) % L - L / 2
    variances = np.average(gaps**2, 1, weights)
    return means[variances.argmin()] % L, variances.min()


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("dim", "n"), [(1, 1), (1, 2), (1, 61), (2, 30), (5, 7)])
def test_moments_match_a_search_over_all_cuts(dim, n, boundary):
    model = hk.Model(0.9, 0.3, dim=dim, L=3, boundary=boundary)
    run = hk.simulate(model, 8, n=n, every=1, record=["positions", "mean", "variance"], seed=2)
    assert run["mean"].dims == ("time", "axis")[: min(dim, 2)]
    for row, x in enumerate(run["positions"].values.reshape(-1, n, dim)):
        axes = [frechet(c, 3) if boundary == "periodic" else (c.mean(), c.var()) for c in x.T]
        means, variances = np.transpose(axes)
        assert_allclose(np.ravel(run["mean"][row]), means, atol=1e-13)
        assert_allclose(run["variance"][row], variances.sum(), atol=1e-13)


@pytest.mark.parametrize(
    ("center", "boundary"), [(0, "periodic"), (0.3, "periodic"), (1e4, "open")]
)
def test_a_narrow_cluster_keeps_its_digits(center, boundary):
    x0 = center + 2.0**-30 * np.array([-1, -1, 1, 1])
    x0 = x0 % 1 if boundary == "periodic" else x0
    run = hk.simulate(hk.Model(0.1, boundary=boundary), 0, x0=x0, record=MEASURES)
    assert run["variance"].item() == pytest.approx(2.0**-60, rel=1e-6, abs=0)
    assert (run["mean"].item(), run["largest"].item()) == (pytest.approx(center, abs=1e-15), 1)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_lattice(dim, boundary):
    def two_clusters(*x):
        gaps = [[np.minimum(abs(c - at), 2 - abs(c - at)) for c in x] for at in places]
        first, second = (np.exp(-sum(g**2 for g in each) / 0.002) for each in gaps)
        return 3 * first + second

    places = (0.0, 1.3) if boundary == "periodic" else (0.3, 1.3)
    model = hk.Model(0.25, 0.04, dim=dim, L=2, boundary=boundary)
    run = hk.simulate(
        model, 1, n=10**14, rho0=two_clusters, method="lattice", record=MEASURES, every=1
    )
    nodes, counts = run["node"].values, run["counts"].values.reshape(run.sizes["node"], -1)
    axes = []
    for weights in (counts.sum(axis=1), counts.sum(axis=0))[:dim]:
        mean = np.average(nodes, weights=weights)
        plain = mean, np.average((nodes - mean) ** 2, weights=weights)
        axes.append(frechet(nodes, 2, weights) if boundary == "periodic" else plain)
    assert_allclose(np.ravel(run["mean"][-1]), np.array(axes)[:, 0], atol=1e-12)
    assert_allclose(run["variance"][-1], np.array(axes)[:, 1].sum(), atol=1e-12)
    assert_allclose(run["largest"], 0.75, atol=1e-3)


def test_largest_is_the_share_of_the_largest_cluster():
    model = hk.Model(0.1, 0.02)
    run = hk.simulate(model, 90, n=300, every=30, record=["largest", "positions"], seed=1)
    members = [hk.clusters(model, x)["members"].values.max(initial=0) for x in run["positions"]]
    assert_array_equal(run["largest"], np.divide(members, 300))
    assert run["largest"][0] == 0 < run["largest"][-1]


def test_they_can_stop_a_run_and_be_extended(tmp_path):
    model, how = hk.Model(0.5, 0.01, dim=2), {"n": 30, "every": 1, "record": MEASURES, "seed": 1}
    whole = hk.simulate(model, 99, until="variance < 0.01", **how)
    assert whole["variance"][-1] < 0.01 <= whole["variance"][-2]
    hk.save(hk.simulate(model, 2, until="variance < 0.01", **how), tmp_path / "run.nc")
    assert hk.extend(tmp_path / "run.nc", 99).identical(whole)
    runs = hk.ensemble(hk.simulate, model, replicas=2, t=2, **how)
    assert runs["mean"].dims == ("replica", "time", "axis")


def test_programs_may_still_use_these_names():
    model, how = hk.Model(0.2, 0.02), {"n": 20, "every": 1, "seed": 1}
    observe = {"mean": np.max, "variance": np.var}
    run = hk.simulate(model, 2, observe=observe, until="mean > 2", **how)
    longer = hk.extend(run.assign(largest=run["Q"]), 4, observe=observe)
    assert longer["mean"][-1] == longer["final"].max()
    assert "largest" not in longer
    with pytest.raises(ValueError, match="cannot use the name 'mean'"):
        hk.simulate(model, 2, observe=observe, record="mean", **how)


def test_averaging_means_across_the_seam_warns():
    runs = hk.ensemble(
        hk.simulate, hk.Model(0.2, 0.02), replicas=4, t=5, n=9, x0=0.0, record="mean", seed=1
    )
    with pytest.warns(hk.InputWarning, match="circle"):
        hk.statistics(runs, "mean")
    with pytest.warns(hk.InputWarning, match="circle"):
        hk.plot.overview(runs)


def test_the_overview_draws_each_axis_of_the_mean_without_crossing_the_circle():
    run = hk.simulate(hk.Model(0.2, 0.02, dim=2), 5, n=9, x0=0.0, record="mean", seed=1)
    assert np.ptp(run["mean"].values) > 0.9
    lines = hk.plot.overview(run).axes[0].lines
    assert [np.nanmax(np.abs(np.diff(line.get_ydata()))) < 0.1 for line in lines] == [True, True]


@pytest.mark.parametrize(
    "model",
    [
        hk.Model(0.3, 0.01, dim=2, L=2, boundary="reflecting"),
        hk.Model(0.2, kernel=hk.Kernel.gaussian(0.3), radicals=hk.Radicals(0.3, 0.1)),
        hk.Model(0.2, rule="deffuant", mu=0.3, jump_probability=0.1),
    ],
)
def test_model_of_a_loaded_result(model, tmp_path):
    hk.save(hk.simulate(model, 1, n=5), tmp_path / "run.nc")
    assert hk.model_of(hk.load(tmp_path / "run.nc")) == model


def test_model_of_several_runs():
    runs = hk.ensemble(hk.simulate, hk.Model(0.1), over={"R": [0.2, 0.3]}, t=1, n=5)
    assert hk.model_of(runs.sel(R=0.3)) == hk.Model(0.3)
    with pytest.raises(ValueError, match="no single R"):
        hk.model_of(runs)
    both = xr.concat([hk.simulate(hk.Model(R), 1, n=5) for R in (0.2, 0.3)], "run")
    with pytest.warns(hk.InputWarning, match="another run"):
        hk.model_of(both.isel(run=1))
    with pytest.raises(TypeError, match="Dataset"):
        hk.model_of("run.nc")
