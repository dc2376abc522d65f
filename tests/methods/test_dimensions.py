"""The exact method above one dimension."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import (
    BOUNDARIES,
    DISTRIBUTIONS,
    dense_drift,
    dense_means,
    dense_order_parameter,
    sample_opinions,
)

import hkfast as hk
from hkfast._native import core
from hkfast.analysis.uniform import uniform_order_parameter


@pytest.mark.parametrize("dim", [2, 3, 5])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_small_populations_match_the_dense_sum(variant, boundary, dim):
    rng = np.random.default_rng(dim)
    for shape, n in itertools.product(DISTRIBUTIONS, [1, 9, 150]):
        L = 10 ** rng.uniform(-3, 3)
        model = hk.Model(L * rng.choice([1e-7, 0.1, 0.37, 0.5]), dim=dim, L=L, boundary=boundary)
        x = L * sample_opinions(shape, (n, dim), seed=n)
        assert_allclose(hk.drift(model, x), dense_drift(model, x), rtol=0, atol=1e-14 * L)
        assert hk.order_parameter(model, x) == dense_order_parameter(model, x)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shape", ["uniform", "clusters", "needles", "outliers"])
@pytest.mark.parametrize(("boundary", "R"), [("periodic", 0.02), ("periodic", 0.5), ("open", 0.9)])
def test_large_populations_match_the_dense_sum(boundary, R, shape, dim):
    model, x = (
        hk.Model(R, dim=dim, boundary=boundary),
        sample_opinions(shape, (70_000 // (dim - 1), dim)),
    )
    sample = np.r_[x.argmin(axis=0), x.argmax(axis=0), 0:4]
    drift = hk.drift(model, x)
    assert_allclose(drift[sample], dense_drift(model, x, sample), rtol=0, atol=1e-14)
    assert_allclose(drift.T.copy().mean(axis=1), 0, atol=1e-16)


@pytest.mark.parametrize(("dim", "side"), [(2, 20), (3, 10), (4, 4)])
@pytest.mark.parametrize("R", [0.25, 0.5])
def test_ties_on_a_lattice(dim, side, R):
    sites = np.array(list(itertools.product(range(side), repeat=dim)))
    near = (np.minimum(sites, side - sites) ** 2).sum(axis=1) <= (R * side) ** 2
    assert hk.order_parameter(hk.Model(R, dim=dim), sites / side) == pytest.approx(
        near.mean(), rel=1e-14
    )


@pytest.mark.parametrize("dim", [2, 4])
def test_far_outliers_cost_no_precision(dim):
    model, x = hk.Model(0.3, dim=dim, boundary="open"), sample_opinions("uniform", (200, dim))
    x[:20, 1] += 1e5
    x[20, 0], x[21, -1] = 1e80, -1e12
    assert_allclose(hk.drift(model, x), dense_drift(model, x), rtol=0, atol=1e-14)


@pytest.mark.parametrize(("dim", "boundary"), [(2, "periodic"), (3, "reflecting"), (4, "open")])
def test_one_seed_gives_the_same_bits(monkeypatch, dim, boundary):
    model = hk.Model(0.2, 0.05, dim=dim, boundary=boundary)
    run = {"n": 2100, "seed": 3, "scheme": "leimkuhler-matthews"}
    expected = hk.simulate(model, 0.15, threads=1, bins=4, **run)["final"]
    for name in core.instruction_sets():
        monkeypatch.setenv("HKFAST_SIMD", name)
        agents = hk.Agents(model, threads=2, **run)
        agents.advance(1)
        agents = pickle.loads(pickle.dumps(agents))
        agents.advance(2)
        assert_array_equal(agents.x, expected)


def test_each_axis_has_noise_of_its_own():
    agents = hk.Agents(hk.Model(9, 1, dim=3, boundary="open"), n=3000, x0=0, dt=1, seed=0)
    agents.advance(1)
    assert_allclose(np.cov(agents.x.T), np.eye(3), atol=0.1)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dim", [2, 3])
def test_records_and_pictures(dim, boundary):
    model = hk.Model(0.4, 0.3, dim=dim, boundary=boundary)
    record = ["Q", "density", "positions", "clusters"]
    run = hk.simulate(model, 20, n=50, seed=0, every=10, bins=6, record=record)
    axes = ("x", "y", "z")[:dim]
    assert run["positions"].dims == ("time", "agent", "axis")
    assert run["density"].dims == ("time", *axes)
    widths = np.array([float(run[a][1] - run[a][0]) for a in axes])
    edges = [np.append(run[a], run[a][-1] + w) - w / 2 for a, w in zip(axes, widths, strict=True)]
    x = run["final"].to_numpy()
    counts = np.histogramdd(x - (x >= edges[0][-1]) * (boundary == "periodic"), edges)[0]
    assert_allclose(run["density"][-1] * 50 * widths.prod(), counts)
    assert len(hk.plot.overview(run).axes) >= 5


@pytest.mark.parametrize(("dim", "R"), [(2, 0.4), (3, 0.9), (2, 1.2)])
def test_the_uniform_value_of_Q_in_a_box(dim, R):
    model = hk.Model(R, dim=dim, boundary="reflecting")
    measured = hk.order_parameter(model, sample_opinions("uniform", (20_000, dim)))
    assert uniform_order_parameter(model, 20_000) == pytest.approx(measured, abs=0.006)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_classic(boundary, dim):
    model = hk.Model(0.1 * dim, dim=dim, boundary=boundary)
    run = hk.classic(model, sample_opinions("uniform", (120, dim)), history=True)
    for before, after in itertools.pairwise(run["positions"].to_numpy()):
        assert_allclose(after, dense_means(model, before), rtol=0, atol=1e-14)
    assert hk.order_parameter(model, run["center"]) == 1 / run.sizes["cluster"]
    assert run["members"].sum() == 120


def test_one_column_an_axis(cli):
    Path("two.csv").write_text("id,left,up\n1,1,7\n2,4,4\n")
    np.save("two.npy", [[7, 1], [4, 4]])
    run = "simulate --R 0.1 --t 1 --dim 2 --boundary reflecting --scale 1 7 --out run.nc"
    for source in ["two.csv --column up --column left", "two.npy"]:
        assert cli(f"{run} --from {source}")[0] == 0
        assert_array_equal(hk.load("run.nc")["initial"], [[1, 0], [0.5, 0.5]])
    assert "one --column for each axis" in cli(f"{run} --from two.csv --column up")[2]


@pytest.mark.slow
def test_uniformity_is_lost_at_the_fourth_power_of_R():
    """R^4 puts the threshold at sigma = 0.028; the paper's R^3 would put it at 0.073."""
    below, above = (
        hk.simulate(hk.Model(0.15, sigma, dim=2), 1500, n=1500, dt=0.5, seed=0, record="Q")["Q"][-1]
        for sigma in (0.022, 0.035)
    )
    assert below > 0.2
    assert above == pytest.approx(np.pi * 0.15**2, rel=0.05)
