"""The compiled count of clusters on a line, against the definition in `hk.clusters`."""

import dataclasses

import numpy as np
import pytest
from known_clusters import clustered, structureless
from oracles import BOUNDARIES

import hkfast as hk
from hkfast.analysis.clusters.find import count_clusters
from hkfast.analysis.clusters.peaks import count_on_a_line


def mixture(rng, n, boundary):
    """Groups of any size and width, anywhere, which makes many peaks borderline."""
    L = rng.choice([1, 10 ** rng.uniform(-3, 3)])
    R = L * rng.choice([0.1, 0.05, 0.5, 10 ** rng.uniform(-3.5, -0.31)])
    R *= 1 if boundary == "periodic" else rng.choice([1, 1, 1, 4])
    groups = int(rng.integers(1, min(n, L / R) + 2))
    group = rng.choice(groups, n, p=rng.dirichlet(np.full(groups, rng.choice([0.3, 3]))))
    widths = R * 10 ** rng.uniform(rng.choice([-14, -2, -1]), 0, groups) * (rng.random() < 0.9)
    x = L * rng.random(groups)[group] + widths[group] * rng.normal(size=n)
    x = np.where(rng.random(n) < rng.choice([0, 0.1, 0.5]), L * rng.random(n), x)
    if boundary == "open":
        x[0] += rng.choice([0, 0, 1e3, 1e17]) * L
        x += rng.choice([0, -1, 1e6, 1e14]) * L
    else:
        x = x % L % L if boundary == "periodic" else x.clip(0, L)
    sigma = R * rng.choice([0, 0.1, 10 ** rng.uniform(-3, 0)])
    return hk.Model(R, sigma, L=L, boundary=boundary), x


def varied_case(seed):
    rng = np.random.default_rng(seed)
    boundary, n = BOUNDARIES[seed % 3], int(10 ** rng.uniform(0, rng.choice([2, 2.5, 4])))
    kind = rng.random()
    if kind < 0.1:
        return structureless(rng, rng.choice(["uniform", "plateau", "bell"]), n, 1, boundary)
    if kind < 0.3:
        return clustered(rng, n + 4, 1, boundary, rng.uniform(0, 0.4), rng.uniform(0, 0.4))[:2]
    return mixture(rng, n, boundary)


def rounded_case(seed):
    """Opinions on a scale, so that many distances tie."""
    model, x = varied_case(seed)
    spacing = model.R / (1, 2, 3, 4, 16, 10)[seed // 3 % 6]
    x = np.floor(x / spacing) * spacing
    if model.boundary != "open":
        x = x % model.L if model.boundary == "periodic" else x.clip(0, model.L)
    return model, x


def by_definition(model, x):
    return hk.clusters(model, x).sizes["cluster"]


@pytest.mark.parametrize("cases", [90, pytest.param(10_000, marks=pytest.mark.slow)])
def test_the_compiled_count_follows_the_definition(cases):
    answered = 0
    for seed in range(cases):
        model, x = varied_case(seed)
        count = count_on_a_line(model, x)
        assert count in (None, by_definition(model, x)), seed
        answered += count is not None
    assert answered > 0.9 * cases


@pytest.mark.parametrize("cases", [36, pytest.param(5000, marks=pytest.mark.slow)])
def test_ties_are_decided_by_the_definition(cases):
    in_doubt = 0
    for seed in range(cases):
        model, x = rounded_case(seed)
        assert count_clusters(model, x) == by_definition(model, x), seed
        in_doubt += count_on_a_line(model, x) is None
    assert 0 < in_doubt < cases


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("fields", [{"kernel": hk.Kernel.power(2)}, {"normalization": "local"}])
def test_a_run_records_the_count_under_its_kernel_and_schedule(boundary, fields):
    model = hk.Model(0.08, boundary=boundary, **fields)
    schedule = {"sigma": ([0, 100, 200], [0.001, 0.001, 0.03])}
    record = ["clusters", "positions"]
    run = hk.simulate(model, 200, n=60, seed=1, every=20, record=record, schedule=schedule)
    expected = [
        by_definition(dataclasses.replace(model, sigma=sigma), x)
        for sigma, x in zip(run["sigma"].values, run["positions"].values, strict=True)
    ]
    assert run["clusters"].values.tolist() == expected
    assert len(set(expected)) > 1


def test_an_outlier_whose_squared_distance_overflows_hides_no_cluster():
    model, x = hk.Model(1e-90, 1e-92, boundary="open"), np.r_[np.zeros(30), -1e100]
    assert count_clusters(model, x) == by_definition(model, x) == 1
