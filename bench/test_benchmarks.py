"""The benchmarks under pytest-benchmark, which can store and compare runs. No time is asserted."""

import baselines
import memory
import numpy as np
import pytest

import hkfast as hk

pytestmark = pytest.mark.filterwarnings("ignore:sigma", "ignore:method=")


def test_time(benchmark, request, case, name):
    benchmark.group = case.title
    benchmark.pedantic(
        lambda run: run(),
        setup=lambda: ((case.entries[name](),), {}),
        rounds=1 if request.config.getoption("quick") else 7,
    )


def test_memory(request):
    for title, measured, limit, unit in memory.cases(request.config.getoption("quick")):
        assert measured <= limit, f"{title}: {measured:.1f} {unit}"


@pytest.mark.parametrize("name", ["numpy_dense", "numpy_sorted", "numba_dense", "numba_sorted"])
def test_a_baseline_takes_the_same_step(name):
    x = np.sort(np.random.default_rng(0).random(200))
    noise = baselines.KICK * np.random.default_rng(1).standard_normal(200)
    expected = (x + baselines.DT * hk.drift(hk.Model(baselines.R), x) + noise) % 1
    moved = getattr(baselines, name)(x, 1, np.random.default_rng(1))
    np.testing.assert_allclose(moved, expected, atol=1e-12)
