"""The classic model, against exact fractions and dense updates."""

import warnings
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, DISTRIBUTIONS, dense_means, sample_opinions

import hkfast as hk
from hkfast._native import core
from hkfast.support.ensemble_context import inside_ensemble


@pytest.mark.parametrize(
    ("n", "R", "steps", "count", "leftmost"),
    [
        (6, Fraction(1, 5), 6, 2, 0.333912037),
        (11, Fraction(1, 10), 11, 3, 0.168524949),
        (51, Fraction(1, 5), 24, 1, 0.5),
        (101, Fraction(1, 100), 86, 33, 0.016852495),
    ],
)
def test_even_starts_give_the_known_answers(n, R, steps, count, leftmost):
    for x0 in [np.linspace(0, 1, n), [Fraction(i, n - 1) for i in range(n)]]:
        run = hk.classic(hk.Model(R, boundary="open"), x0)
        assert (run.attrs["steps"], run.sizes["cluster"], run.attrs["frozen"]) == (steps, count, 1)
        assert run["center"][0] == pytest.approx(leftmost, abs=1e-9)
        assert run["members"].sum() == n
    assert Fraction(run["exact_center"][0].item()) + Fraction(run["exact_center"][-1].item()) == 1


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("n", "reach", "L"), [(31, 3, 1), (64, 5, 7), (90, 1, 0.3), (20, 10, 1)])
def test_floats_agree_with_fractions(variant, boundary, n, reach, L):
    spacing = Fraction(str(L)) / n
    model = hk.Model(reach * spacing, L=L, boundary=boundary)
    for x0 in ([i * spacing for i in range(n)], [i * spacing for i in range(n) if i % 11 != 7]):
        exact, rounded = hk.classic(model, x0), hk.classic(model, np.array(x0, float))
        assert rounded.attrs["steps"] == exact.attrs["steps"]
        assert_allclose(rounded["final"], exact["final"], atol=1e-12)
        assert_array_equal(rounded["members"], exact["members"])


def test_fractions_see_what_floats_cannot():
    model = hk.Model(Fraction(1, 10) - Fraction(1, 10**30), boundary="open")
    assert hk.classic(model, [0, Fraction(1, 10)]).sizes["cluster"] == 2


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("n", [200, 40_000])
def test_every_step_matches_the_dense_mean(boundary, n):
    model, x0 = hk.Model(0.07, boundary=boundary), sample_opinions("uniform", n)
    run = hk.classic(model, x0, history=True, max_steps=1500)
    history, sample = run["positions"].to_numpy(), np.r_[x0.argmin(), x0.argmax(), 0:3]
    assert_array_equal(history[[0, -1]], [x0, run["final"]])
    for before, after in pairwise(history[:13]):
        assert_allclose(after[sample], dense_means(model, before, sample), rtol=0, atol=1e-14)
    assert np.diff(run["center"]).min() > 0.07
    assert_array_equal(run["members"], hk.clusters(model, run["final"])["members"])


def test_a_far_outlier_changes_nothing():
    model, x0 = hk.Model(0.1, boundary="open"), sample_opinions("uniform", 100)
    alone, beside = hk.classic(model, x0), hk.classic(model, np.r_[x0, 1e15])
    assert_allclose(beside["final"], np.r_[alone["final"], 1e15], rtol=0, atol=1e-13)


def test_running_out_of_steps_is_reported():
    model, x0 = hk.Model(0.2, boundary="open"), np.linspace(0, 1, 6)
    assert hk.classic(model, x0, max_steps=6).attrs["frozen"] == 1
    with pytest.warns(UserWarning, match="not frozen after max_steps = 5"):
        run = hk.classic(model, x0, max_steps=5)
    assert (run.attrs["frozen"], run.attrs["steps"]) == (0, 5)


def test_refusals():
    with pytest.raises(ValueError, match="classic needs sigma = 0"):
        hk.classic(hk.Model(0.1, 0.1), [0.5])
    with pytest.raises(TypeError, match="mixes fractions"):
        hk.classic(hk.Model(0.1), [Fraction(1, 2), 0.1])
    with pytest.raises(ValueError, match="lower max_steps"):
        hk.classic(hk.Model(0.1), [0.5], history=True, max_steps=10**14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", DISTRIBUTIONS)
def test_merging_changes_no_bit(variant, boundary, shape):
    for R, n in [(0.5, 50), (0.1, 3000), (1 / 70.5, 700), (0.003, 20_000)]:
        model, x = hk.Model(3 * R, L=3, boundary=boundary), 3 * sample_opinions(shape, n)
        x[:2] = (np.nextafter(3, 0), 0) if n != 700 else (1e9 * (boundary == "open"), 1)
        with warnings.catch_warnings(action="ignore"):
            frames = hk.classic(model, x, max_steps=6, history=True)["positions"].to_numpy()
        everyone, means = core.Exact(model, n, 1), np.empty(n)
        for before, after in pairwise(frames):
            everyone.average(before, means)
            inside = {"periodic": means % 3 % 3, "reflecting": means.clip(0, 3), "open": means}
            np.testing.assert_array_equal(after, inside[boundary])


@pytest.mark.parametrize("dim", [1, 2])
def test_normalization_changes_no_bit(dim):
    runs = [
        hk.classic(hk.Model(0.15, dim=dim, normalization=name), n=50, seed=0)["final"]
        for name in ("global", "local")
    ]
    assert_array_equal(*runs)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_history_ends_where_an_unbroken_run_does(boundary):
    model = hk.Model(0.01, boundary=boundary)
    whole, by_step = (hk.classic(model, n=500, seed=3, history=keep) for keep in (False, True))
    assert whole.attrs["steps"] == by_step.sizes["step"] - 1 > 10
    assert_array_equal(whole["final"], by_step["positions"][-1])


def test_a_long_run_can_be_cancelled():
    """An even chain unravels from its ends, which takes about as many steps as it has agents."""

    def cancel():
        raise InterruptedError

    with inside_ensemble(cancel), pytest.raises(InterruptedError):
        hk.classic(hk.Model(1, boundary="open"), np.arange(2e5), max_steps=10**7)


def limit_count(x, weights_of):
    """Dense updates, far beyond the freezing tolerance."""
    for _ in range(3000):
        weights = weights_of(np.abs(x - x[:, None]))
        x = weights @ x / weights.sum(axis=1)
    return 1 + np.count_nonzero(np.diff(np.sort(x)) > 1e-9)


def test_agents_that_approach_a_cluster_for_ever_belong_to_it():
    line = hk.Model(0.2, boundary="open")
    result = hk.classic(line, [0.2, 0.5, 0.8, 0.45, 0.6, 0.3], radii=[0.01] * 3 + [0.5] * 3)
    np.testing.assert_allclose(result["center"], [0.2, 0.5, 0.8])
    assert result["members"].values.tolist() == [1, 4, 1]
    radii = np.resize([0.1, 0.4], 50)
    for seed in range(25):
        result = hk.classic(line, n=50, seed=seed, radii=radii)
        expected = limit_count(result["initial"].values, lambda d: d <= radii[:, None])
        assert result["clusters"] == expected


@pytest.mark.parametrize("dim", [1, 2])
def test_clusters_under_a_smooth_kernel_are_well_separated(dim):
    """Two clusters within R of each other would still attract, so the limit has none."""
    model = hk.Model(0.25, dim=dim, boundary="open", kernel=hk.Kernel.power(2))
    for seed in range(60):
        result = hk.classic(model, n=20, seed=seed)
        centers = result["center"].values.reshape(-1, dim)
        gaps = np.linalg.norm(centers - centers[:, None], axis=-1)
        assert (gaps + np.eye(len(centers)) > 0.24).all()
        assert (np.diff(centers[:, 0]) >= 0).all()
