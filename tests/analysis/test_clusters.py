"""Both definitions of a cluster, on opinions whose clusters are known."""

import itertools

import numpy as np
import pytest
from known_clusters import clustered, shaped, structureless
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, gaps
from scipy.sparse.csgraph import connected_components

import hkfast as hk


def count(model, x, **keywords):
    return hk.clusters(model, x, **keywords).sizes["cluster"]


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_uniform_population_has_none(boundary, dim):
    rng = np.random.default_rng(0)
    for n, R in [(100, 0.001), (100, 0.1), (100, 0.5), (3000, 0.01), (3000, 0.2)] * 5 + [
        (10**5, 0.1)
    ]:
        found = hk.clusters(
            hk.Model(R, 0.02, dim=dim, boundary=boundary), shaped(rng.random((n, dim)))
        )
        assert found.sizes["cluster"] == 0
        assert (found["label"] == -1).all()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("width", [0.003, 0.02])
def test_blobs_in_a_background_and_across_the_seam(dim, n, width):
    rng = np.random.default_rng(1)
    centers, shares = np.array([0.25, 0.45, 0.7, 0.99]), np.array([0.1, 0.4, 0.15, 0.25])
    truth = np.repeat(np.arange(4), np.rint(shares * n).astype(int))
    blobs = centers[truth, None] + width * rng.standard_normal((len(truth), dim))
    x = 5 * np.r_[blobs, rng.random((n // 10, dim))]
    found = hk.clusters(hk.Model(0.5, 0.1, dim=dim, L=5), shaped(x))
    assert_allclose(
        found["center"].to_numpy().reshape(4, -1).T / 5, [centers] * dim, atol=width / 2
    )
    assert_allclose(found["members"] / n, shares, atol=0.03)
    own_widths = [np.sqrt(blobs[truth == k].var(axis=0).mean()) for k in range(4)]
    sampling_error = 1 / np.sqrt(2 * shares * n)
    assert (np.abs(found["width"] / 5 / own_widths - 1) < 3 * sampling_error).all()
    assert (found["label"][: len(truth)] == truth).mean() > 0.99
    assert_array_equal(np.bincount(found["label"] + 1)[1:], found["members"])


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_point_clusters_are_exact_down_to_a_lone_agent(boundary):
    x = [0.7, 0.0, 0.7, 0.31, 0.0, 0.7, 0.2]
    found = hk.clusters(hk.Model(0.1, boundary=boundary), x)
    assert_array_equal(found["center"], [0, 0.2, 0.31, 0.7])
    assert_array_equal(found["members"], [2, 1, 1, 3])
    assert_array_equal(found["width"], 0)
    assert_array_equal(found["label"], [3, 0, 3, 2, 0, 3, 1])


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (np.linspace(0.2, 0.7, 5000), 0),  # a plateau
        (np.arange(10**5) / 10**5 + 0.001 * np.sin(np.arange(10**5) / 10**5 * 8 * np.pi), 0),
        (np.repeat([0.3, 0.38], 500), 1),  # about to merge
        (np.repeat([0.3, 0.42], 500) + np.tile(np.linspace(0, 0.004, 500), 2), 2),
        ([0.5], 1),
        ([0.49, 0.5, 0.52], 1),
        (np.random.default_rng(0).integers(0, 100, 5000) / 100, 0),  # rounded
    ],
)
def test_what_counts_as_a_cluster(x, expected):
    assert count(hk.Model(0.1, 0.02), x) == expected


def test_a_broad_cluster_near_the_fold():
    model = hk.Model(0.1, 0.04)
    end = hk.simulate(model, 300, n=2000, x0=0.0, seed=0, record="clusters")
    assert (end["clusters"] == 1).all()
    assert hk.clusters(model, end["final"])["width"].item() == pytest.approx(0.033, rel=0.15)


def test_the_count_shows_merging():
    counts = hk.simulate(hk.Model(0.1, 0.015), 6e4, n=100, dt=0.5, seed=0, record="clusters")
    counts = counts["clusters"].to_numpy()
    assert (counts[0], counts[-1]) == (0, 1)
    assert counts.max() >= 2
    assert (np.diff(counts[1:]) <= 0).all()


@pytest.mark.parametrize(
    ("model", "run", "clusters", "loners"),
    [
        (hk.Model(0.05), {"n": 100, "t": 200, "dt": 0.25, "seed": 7}, 10, 0),
        (hk.Model(0.1, 0.001), {"n": 30, "t": 200, "seed": 1}, 4, 0),
        (hk.Model(0.005, 1e-5), {"n": 1000, "t": 5000, "dt": 1, "seed": 1}, 80, 5),
        (hk.Model(0.05, 1e-4, dim=2), {"n": 500, "t": 4000, "dt": 1, "seed": 2}, 72, 12),
    ],
)
def test_many_narrow_clusters(model, run, clusters, loners):
    end = hk.simulate(model, every=run["t"], record=["clusters", "components"], **run).isel(time=-1)
    assert (end["clusters"], end["components"]) == (clusters, clusters + loners)
    peaks = hk.clusters(model, end["final"])
    chains = hk.clusters(model, end["final"], method="connected", min_members=2)
    assert_array_equal(peaks["label"], chains["label"])
    assert_allclose(peaks["width"], chains["width"], rtol=0.05)


def test_the_count_holds_while_a_population_freezes():
    run = hk.simulate(hk.Model(0.05), 400, n=50, seed=1, every=10, record="clusters")
    assert (run["clusters"].sel(time=slice(40, None)) == 8).all()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_without_noise_the_count_is_the_frozen_one_long_before_the_freeze(boundary, dim):
    model = hk.Model(0.06 * dim, dim=dim, boundary=boundary)
    record = ["clusters", "components"]
    run = hk.simulate(model, 3000, n=60, dt=1, seed=dim, every=300, record=record)
    assert_array_equal(run["clusters"][1:], run["components"][1:])


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (hk.Model(0.5, 0.05, boundary="reflecting"), 20),
        (hk.Model(2, 0.3, boundary="open"), 50),
        (hk.Model(2, 0.05, boundary="reflecting"), 4),
    ],
)
def test_a_consensus_is_always_one(model, n):
    run = hk.simulate(model, 200, n=n, x0=0.5, seed=1, every=4, record="clusters")
    assert (run["clusters"] == 1).all()


def test_an_open_domain_has_no_use_for_L_or_an_origin():
    model, x, expected = clustered(np.random.default_rng(0), 300, 2, "open", 0.2, background=0.1)
    labels = hk.clusters(model, x)["label"]
    assert labels.max() + 1 == expected
    for L in (1e-3, 1e6):
        other = hk.Model(model.R, model.sigma, dim=2, L=L, boundary="open")
        assert_array_equal(hk.clusters(other, x)["label"], labels)
    far = hk.clusters(model, np.r_[x - 1e6, [[-1e30, 1e30]]])
    assert far.sizes["cluster"] == expected


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_bell_curve_far_wider_than_R_has_none(dim):
    x = np.random.default_rng(dim).standard_normal((10_000, dim))
    assert count(hk.Model(0.1, dim=dim, boundary="open"), shaped(x)) == 0


@pytest.mark.parametrize(("R", "sigma"), [(0.3, 0.15), (0.1, 0.042), (0.5, 0.2)])
@pytest.mark.parametrize("n", [1000, 20_000])
def test_a_broad_steady_state_is_one(R, sigma, n):
    model, rng = hk.Model(R, sigma), np.random.default_rng(0)
    state = hk.theory.steady_state(model, grid=2**14)
    x = rng.choice(state["x"], n, p=state["density"] / state["density"].sum())
    found = hk.clusters(model, x + 0.45)
    assert_allclose(found["center"], [0.95], atol=0.03)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "sizes", [[10, 30, 100, 1000], pytest.param([10**5], marks=pytest.mark.slow)]
)
def test_populations_whose_truth_is_known(boundary, dim, sizes):
    rng = np.random.default_rng(0)
    for n in sizes:
        for shape in ("uniform", "plateau", "bell"):
            assert count(*structureless(rng, shape, n, dim, boundary)) == 0, (n, shape)
        for width in (1e-9, 1e-3, 0.1, *[0.25] * (n >= 1000)):
            model, x, expected = clustered(rng, n, dim, boundary, width)
            assert count(model, x) == expected, (n, width)


@pytest.mark.slow
def test_a_million_agents():
    model, x, expected = clustered(
        np.random.default_rng(0), 10**6, 1, "periodic", 0.2, background=0.3
    )
    assert count(model, x) == expected


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_connected_groups_are_those_of_all_pairs(boundary, dim):
    rng = np.random.default_rng(dim)
    for knots, spread, link in np.ndindex(2, 3, 3):
        centers = 3 * rng.random(((300, 25)[knots], dim))
        x = rng.choice(centers, 300) + (0, 0.01, 0.1)[spread] * rng.standard_normal((300, dim))
        x, link = shaped(x % 3), 3 * (0.3, 0.8, 1.2)[link] / len(centers) ** (1 / dim)
        model = hk.Model(link, dim=dim, L=3, boundary=boundary)
        groups, expected = connected_components(gaps(model, x)[1].reshape(300, 300))
        found = hk.clusters(
            hk.Model(1, dim=dim, L=3, boundary=boundary), x, method="connected", link=link
        )
        assert (
            found.sizes["cluster"]
            == groups
            == len({*zip(expected, found["label"].data, strict=True)})
        )


def test_connected_groups_by_hand():
    x = [0.85, 0.75, 0.95, 0.05, 0.15, 0.25, 0.35, 0.55]  # one chain, over half way round
    found = hk.clusters(hk.Model(0.1), x, method="connected")
    assert_allclose(found["center"], [0.05, 0.55])
    assert_allclose(found["width"], [0.2, 0])
    large = hk.clusters(hk.Model(0.1, boundary="open"), x, method="connected", min_members=3)
    assert_allclose(large["center"], [0.2, 0.85])
    assert_array_equal(large["label"], [1, 1, 1, 0, 0, 0, 0, -1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"link": 0.1}, "link is for method='connected'"),
        ({"method": "connected", "link": 0}, "link must be positive"),
        ({"method": "dbscan"}, "method must be one of"),
        ({"min_members": 0}, "min_members must be at least 1"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.clusters(hk.Model(0.1), [0.5], **keywords)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("width", [0, 0.002])
def test_close_neighbours_keep_their_own_members(boundary, dim, width):
    rng = np.random.default_rng(0)
    for gap, first in itertools.product([0.112, 0.14, 0.17, 0.19], [50, 60, 95]):
        along = rng.standard_normal(dim)
        centers = 0.5 + np.outer([0, gap], along / np.linalg.norm(along))
        x = np.repeat(centers, [first, 100 - first], axis=0) + width * rng.normal(size=(100, dim))
        found = hk.clusters(hk.Model(0.1, width / 2, dim=dim, boundary=boundary), shaped(x))
        assert sorted(found["members"].data) == [100 - first, first], (gap, first)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("sigma", [0, 0.001, 0.01])
def test_the_recorded_count_is_that_of_the_call(dim, sigma):
    model = hk.Model(0.1 + 0.05 * (dim == 3), sigma, dim=dim)
    record = ["clusters", "positions"]
    run = hk.simulate(model, 1200, n=150, dt=1, seed=1, every=150, record=record)
    assert_array_equal([count(model, x) for x in run["positions"]], run["clusters"])


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize(("n", "sigma"), [(2, 0.05), (12, 0), (60, 0.02)])
def test_records_counted_together_are_counted_as_each_alone(n, sigma, boundary, dim):
    model = hk.Model(0.3 * dim, sigma, dim=dim, L=3, boundary=boundary)
    run = hk.simulate(model, 150, n=n, dt=1, every=10, seed=1, record=["clusters", "positions"])
    alone = [hk.clusters(model, x).sizes["cluster"] for x in run["positions"]]
    assert run["clusters"].values.tolist() == alone
