"""Initial opinions drawn from `rho0`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES
from scipy import stats

import hkfast as hk


def drawn(model, rho0, n=20_000, seed=0, **keywords):
    result = hk.simulate(model, 0, n=n, rho0=rho0, seed=seed, record=[], **keywords)
    assert result.attrs["start"] == "density"
    assert_array_equal(result["initial"], result["final"])
    return result["initial"].values


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("width", [0.3, 1e-3])
def test_a_function_is_followed_however_narrow(width, boundary):
    x = drawn(hk.Model(1, L=5, boundary=boundary), stats.norm(2.1, width).pdf)
    assert stats.kstest(x, stats.norm(2.1, width).cdf).pvalue > 1e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_each_argument_is_an_axis(dim):
    x = drawn(hk.Model(0.1, dim=dim, boundary="reflecting"), lambda x, y, *_: x**2 * (y < 0.25))
    for values, law in zip(x.T, [lambda x: x**3, lambda y: 4 * y, lambda z: z], strict=False):
        assert stats.kstest(values, law).pvalue > 1e-3


@pytest.mark.parametrize(("boundary", "edge"), [("periodic", 0.15), ("reflecting", 0.2)])
def test_an_array_with_jumps_is_a_histogram(boundary, edge):
    x = drawn(hk.Model(0.1, boundary=boundary), [0, 0, 1, 1, 1, 0, 0, 0, 0, 0], method="mesh")
    assert stats.kstest(x, stats.uniform(edge, 0.3).cdf).pvalue > 1e-3


def test_a_smooth_array_is_its_curve():
    rho0 = 1 + 0.9 * np.cos(np.pi * np.arange(4) / 2)
    x = drawn(hk.Model(0.1), rho0, n=10**5)
    assert np.cos(2 * np.pi * x).mean() == pytest.approx(0.45, abs=0.007)
    run = hk.simulate(hk.Model(0.1, 0.02), 0, n=1e15, rho0=rho0, method="lattice")
    assert_allclose(run["counts"] * 130e-15, 1 + 0.9 * np.cos(2 * np.pi * run["node"]), atol=1e-5)


def test_the_seed_fixes_the_draw():
    first, again, other = (drawn(hk.Model(0.1), [1, 2, 3], n=9, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.any(first == other)


@pytest.mark.parametrize("method", ["exact", "lattice"])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rho0": [1, 1], "x0": 0.5}, "not both"),
        ({"rho0": [1, -1]}, "not be negative"),
        ({"rho0": lambda x: x - 0.5}, "not be negative"),
        ({"rho0": lambda x: 0 * x}, "some mass"),
        ({"rho0": np.ones((3, 3))}, "shape"),
        ({"rho0": [1, 1], "n": None}, "give n"),
    ],
)
def test_refusals(keywords, message, method):
    with pytest.raises(ValueError, match=message):
        hk.simulate(hk.Model(0.1, 0.02), 1, **{"n": 9, "method": method} | keywords)


def test_the_command_draws_from_a_stored_density(cli):
    model = "--R 0.2 --sigma 0.05"
    assert cli(f"solve {model} --t 10 --out field.nc")[0] == 0
    assert (
        cli(f"simulate {model} --t 0 --n 1e12 --method lattice --rho0 field.nc --out a.nc")[0] == 0
    )
    assert hk.load("a.nc")["Q"][0] == pytest.approx(0.9283, abs=1e-3)
    assert "has L = 1.0, not 2.0" in cli(f"simulate {model} --t 0 --n 9 --L 2 --rho0 field.nc")[2]
