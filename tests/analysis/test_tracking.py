"""`track_clusters`, on records with known clusters and on runs with known laws."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose, assert_array_equal

import hkfast as hk

WIDTH = 0.008
SOURCES = ("positions", "density")
nan = np.nan


def scripted(centers, sizes, source, dim=1):
    """A run in which group k is at centers[time][k], or is spread out if that is NaN."""
    model, random, frames = hk.Model(0.1, 0.01, dim=dim), np.random.default_rng(0), []
    for time, row in enumerate(centers):
        at = np.repeat(row, sizes)[:, None] * np.ones(dim)
        x = np.where(np.isnan(at), random.random(at.shape), random.normal(np.nan_to_num(at), WIDTH))
        frame = hk.simulate(model, 0, x0=x.squeeze() % 1, record=source, seed=1)
        frames.append(frame[[source]].assign_coords(time=[10.0 * time]))
    return xr.concat(frames, "time").drop_attrs().assign_attrs(frame.attrs)


def fates(tracks):
    return np.transpose([tracks[name] for name in ("birth", "death", "merged_into")])


def gap(a, b, L=1):
    return (np.asarray(a) - b + L / 2) % L - L / 2


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_cluster_crosses_the_seam(dim, source):
    centers = np.column_stack([np.full(6, 0.5), np.linspace(0.9, 1.1, 6)])
    tracks = hk.track_clusters(scripted(centers, [600, 1400], source, dim))
    assert_array_equal(fates(tracks), [[0, nan, -1]] * 2)
    assert np.abs(gap(tracks["center"].values.reshape(6, 2, dim), centers[..., None])).max() < 0.002
    assert_allclose(tracks["share"], [[0.3, 0.7]] * 6, atol=0.002)
    assert_allclose(tracks["width"], WIDTH, rtol=0.1)
    assert tracks["center"].min() >= 0
    assert tracks["center"].max() < 1


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("smaller", [0.93, 0.8], ids=["close", "far"])
def test_the_larger_cluster_survives_a_merger(smaller, source):
    centers = [[0.05, 0.5, smaller]] * 2 + [[0.01, 0.5, 0.01]] * 3
    tracks = hk.track_clusters(scripted(centers, [500, 300, 200], source))
    assert_array_equal(fates(tracks), [[0, nan, -1], [0, nan, -1], [0, 20, 0]])
    assert_allclose(tracks["share"][-1], [0.7, 0.3, nan], atol=0.002)


@pytest.mark.parametrize("source", SOURCES)
def test_a_cluster_may_be_missing_from_one_record_but_not_two(source):
    small = [0.39, nan, 0.4, nan, nan, 0.4]
    tracks = hk.track_clusters(scripted([[0.2, at] for at in small], [800, 200], source))
    assert_array_equal(fates(tracks), [[0, nan, -1], [0, 30, -1], [50, nan, -1]])
    assert_array_equal(tracks["share"][:, 1].notnull(), [1, 0, 1, 0, 0, 0])


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("sizes", [[500, 500], [300, 700]])
def test_two_clusters_that_seem_one_for_a_record_keep_their_identities(sizes, source):
    centers = [[0.44, 0.56], [0.49, 0.53], [0.445, 0.56], [0.44, 0.56]]
    tracks = hk.track_clusters(scripted(centers, sizes, source))
    assert_array_equal(fates(tracks), [[0, nan, -1]] * 2)
    assert_allclose(tracks["center"][-1], [0.44, 0.56], atol=0.002)


@pytest.mark.parametrize("source", SOURCES)
def test_a_slow_merger_is_not_taken_for_dissolving(source):
    centers = [[0.3, at] for at in (0.43, 0.41, 0.39, 0.37, 0.35, 0.3)]
    tracks = hk.track_clusters(scripted(centers, [700, 300], source))
    assert_array_equal(fates(tracks), [[0, nan, -1], [0, 20, 0]])


def test_members_identify_clusters_that_move_far():
    tracks = hk.track_clusters(scripted([[0.2, 0.6], [0.6, 0.2]], [300, 700], "positions"))
    assert_allclose(tracks["center"], [[0.2, 0.6], [0.6, 0.2]], atol=0.002)


def test_places_identify_clusters_that_exchange_their_members():
    run = scripted([[0.2, 0.6]] * 4, [300, 700], "positions")
    run["positions"].values = np.random.default_rng(1).permuted(run["positions"], axis=1)
    assert_array_equal(fates(hk.track_clusters(run)), [[0, nan, -1]] * 2)


def test_min_share_renumbers_the_clusters():
    run = scripted([[0.1, 0.4, 0.6]] * 2 + [[0.1, 0.55, 0.55]], [50, 300, 650], "positions")
    tracks = hk.track_clusters(run, min_share=0.1)
    assert_array_equal(fates(tracks), [[0, 20, 1], [0, nan, -1]])
    assert hk.track_clusters(run, min_share=1).sizes["cluster"] == 0


@pytest.mark.parametrize("source", ["positions", pytest.param("density", marks=pytest.mark.slow)])
def test_a_centre_diffuses_with_variance_sigma_squared_t_over_m(source):
    model, sizes, every = hk.Model(0.3, 0.03, L=4), np.array([15, 45]), 0.25
    x0 = np.repeat([0.0, 2.0], sizes)
    run = hk.simulate(model, 150, x0=x0, every=every, record=source, bins=2048, seed=3)
    centers = hk.track_clusters(run)["center"].values
    rates = np.mean(gap(centers[1:], centers[:-1], 4) ** 2, axis=0) / every
    # 600 increments give a standard error of 5.8%.
    assert_allclose(rates, model.sigma**2 / sizes, rtol=0.18)


@pytest.mark.parametrize("method", ["solve", "lattice"])
def test_the_mean_field_cluster_has_the_width_of_theory(method):
    def rho0(x):
        return 3 * np.exp(-500 * gap(x, 0.02) ** 2) + np.exp(-500 * gap(x, 0.52) ** 2)

    model, how = hk.Model(0.15, 0.015), {"t": 40, "rho0": rho0, "every": 20}
    lattice = {"n": 10**12, "method": "lattice", "dt": 0.02, "seed": 1}
    run = hk.solve(model, **how) if method == "solve" else hk.simulate(model, **how, **lattice)
    last = hk.track_clusters(run).isel(time=-1)
    assert_allclose(last["center"], [0.02, 0.52], atol=1e-4)
    assert_allclose(last["share"], [0.75, 0.25], atol=1e-3)
    assert_allclose(last["width"], 0.015 / np.sqrt(2 * last["share"]), rtol=0.015)


def test_a_broad_symmetric_cluster_stays_in_place():
    solution = hk.solve(
        hk.Model(0.1, 0.045), 150, lambda x: np.exp(-1250 * (x - 0.5) ** 2), every=25
    )
    assert_allclose(hk.track_clusters(solution)["center"].dropna("time"), 0.5, atol=2e-4)


def test_clusters_narrower_than_a_cell_get_a_warning():
    with pytest.warns(hk.AccuracyWarning, match="half a cell"):
        hk.track_clusters(hk.simulate(hk.Model(0.1, 0.001), 9, n=50, x0=0.4, every=3, seed=1))


def test_a_run_of_an_ensemble_with_several_grids():
    over, how = {"boundary": ["periodic", "reflecting"]}, {"t": 2, "every": 2, "n": 50, "x0": 0.4}
    runs = hk.ensemble(hk.simulate, hk.Model(0.1, 0.02), over=over, keep="density", seed=1, **how)
    assert_allclose(hk.track_clusters(runs.isel(boundary=1, replica=0))["center"], 0.4, atol=0.01)


def test_each_record_has_the_clusters_that_the_run_counts(tmp_path):
    schedule = {"sigma": ([0, 300], [0.02, 0.002])}
    how = {"n": 150, "every": 10, "record": ["positions", "clusters", "largest"], "seed": 4}
    run = hk.simulate(hk.Model(0.05), 300, schedule=schedule, dt=0.1, **how)
    tracks = hk.track_clusters(run)
    assert_array_equal(tracks["share"].count("cluster"), run["clusters"])
    assert_array_equal(tracks["share"].fillna(0).max("cluster"), run["largest"])
    hk.save(tracks, tmp_path / "tracks.nc")
    assert hk.load(tmp_path / "tracks.nc").identical(tracks)


def test_one_run_of_an_ensemble_and_a_classic_run():
    model, how = hk.Model(0.1, 0.01), {"t": 60, "every": 10}
    runs = hk.ensemble(hk.simulate, model, over={"n": [80, 120]}, keep="positions", seed=1, **how)
    one = runs.isel(n=0, replica=0)
    alone = hk.simulate(model, n=80, seed=int(one["cell_seed"]), record="positions", **how)
    assert hk.track_clusters(one).equals(hk.track_clusters(alone))
    with pytest.raises(ValueError, match="one run"):
        hk.track_clusters(runs)
    classic = hk.classic(hk.Model(0.15, boundary="open"), n=200, seed=1, history=True)
    centers = hk.track_clusters(classic)["center"].isel(step=-1).dropna("cluster")
    assert_allclose(np.sort(centers), classic["center"])


def test_what_is_refused():
    run = hk.simulate(hk.Model(0.1, 0.01, dim=2), 1, n=50, every=1, seed=1)
    for part, message in [
        (run.drop_vars("density"), "neither positions nor a density"),
        (run.isel(time=0), "increasing times"),
        (run.isel(time=[1, 0]), "increasing times"),
        (run.isel(y=0), "only some axes"),
        (run.isel(x=slice(40)), "whole density"),
    ]:
        with pytest.raises(ValueError, match=message):
            hk.track_clusters(part)
    with pytest.raises(ValueError, match="min_share"):
        hk.track_clusters(run, min_share=5)
    with pytest.warns(hk.AccuracyWarning, match="more `bins`"):
        hk.track_clusters(hk.simulate(hk.Model(0.1), 1, n=50, every=1, bins=16, seed=1))


@pytest.mark.parametrize("dim", [1, 2])
def test_the_picture_draws_no_line_across_the_domain(dim):
    run = scripted([[0.96, 0.2], [0.04, 0.2], [0.1, 0.1]], [700, 300], "positions", dim)
    collections = hk.plot.tracks(run).findobj(LineCollection)
    segments = np.concatenate([each.get_segments() for each in collections])
    assert len(segments) == 2 * (3 + 1)  # three moves and a merger, each from both ends
    assert np.abs(np.diff(segments[..., 1])).max() < 0.11
    assert hk.plot.overview(hk.track_clusters(run, min_share=1)).axes
