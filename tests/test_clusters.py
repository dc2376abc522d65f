import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES

import hkfast as hk


def shaped(x):
    return x[:, 0] if x.shape[1] == 1 else x


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_uniform_crowd_has_none(boundary, dim):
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
def test_blobs_in_a_gas_and_across_the_seam(dim, n, width):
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
def test_point_clusters_are_exact_down_to_a_loner(boundary):
    x = [0.7, 0.0, 0.7, 0.31, 0.0, 0.7, 0.2]
    found = hk.clusters(hk.Model(0.1, boundary=boundary), x)
    assert_array_equal(found["center"], [0, 0.2, 0.31, 0.7])
    assert_array_equal(found["members"], [2, 1, 1, 3])
    assert_array_equal(found["width"], 0)
    assert_array_equal(found["label"], [3, 0, 3, 2, 0, 3, 1])


@pytest.mark.parametrize(
    ("x", "count"),
    [
        (np.linspace(0.2, 0.7, 5000), 0),  # a plateau
        (np.arange(10**5) / 10**5 + 0.001 * np.sin(np.arange(10**5) / 10**5 * 8 * np.pi), 0),
        (np.repeat([0.3, 0.38], 500), 1),  # about to merge
        (np.repeat([0.3, 0.42], 500) + np.tile(np.linspace(0, 0.004, 500), 2), 2),
        ([0.5], 1),
    ],
)
def test_what_counts_as_a_cluster(x, count):
    assert hk.clusters(hk.Model(0.1, 0.02), x).sizes["cluster"] == count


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
