"""Initial conditions that wrap around the domain, or that would reuse a run's noise."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.io import noise_reuse

MODEL = hk.Model(0.1, 0.02)


@pytest.fixture(autouse=True)
def as_a_new_process():
    noise_reuse._returned.clear()


@pytest.mark.parametrize(
    "start",
    [
        lambda x0: hk.simulate(hk.Model(0.1), 0, x0=x0)["initial"],
        lambda x0: hk.classic(hk.Model(0.1), x0)["initial"],
        lambda x0: hk.Agents(hk.Model(0.1), x0=x0).x,
    ],
)
def test_a_start_wider_than_the_circle(start):
    with pytest.warns(UserWarning, match="x0 spans 6, more than L = 1.*rescale"):
        assert_array_equal(start([1, 2, 4, 6, 7]), 0)
    assert_array_equal(start([-0.5, 0.25, 0.5]), [0.5, 0.25, 0.5])


def test_each_axis_has_its_own_span():
    plane = hk.Model(0.1, dim=2, L=2)
    hk.Agents(plane, x0=[[0, 10], [1.5, 11]])
    with pytest.warns(UserWarning, match="spans 3"):
        hk.Agents(plane, x0=[[0, 10], [1.5, 13]])


@pytest.mark.parametrize(
    "end_of",
    [
        lambda run: run["final"],
        lambda run: run["final"].to_numpy(),
        lambda run: run["final"].to_numpy().tolist(),
        lambda run: run["final"][::-1] / 2,
        lambda run: run["positions"].isel(time=3),
    ],
)
@pytest.mark.parametrize("seed", [7, 2**70])
def test_carrying_on_with_the_same_seed(end_of, seed):
    x0 = end_of(hk.simulate(MODEL, 1, n=20, seed=seed, record="positions"))
    with pytest.warns(UserWarning, match="replay its noise.*another seed"):
        hk.simulate(MODEL, 1, x0=x0, seed=seed)
    hk.simulate(MODEL, 1, x0=x0, seed=seed + 1)
    hk.simulate(hk.Model(0.1), 1, x0=x0, seed=seed)


@pytest.mark.parametrize("load", [hk.load, xr.load_dataset])
def test_carrying_on_from_a_file(tmp_path, load):
    hk.save(hk.simulate(MODEL, 1, n=20, seed=7), tmp_path / "run.nc")
    noise_reuse._returned.clear()
    with pytest.warns(UserWarning, match="replay"):
        hk.Agents(MODEL, x0=load(tmp_path / "run.nc")["final"], seed=7)


def test_carrying_on_from_a_format_1_file():
    stored = hk.load(Path(__file__).parents[1] / "data/simulation-format-1.nc")
    with pytest.warns(UserWarning, match="replay"):
        hk.simulate(MODEL, 1, x0=stored["final"].to_numpy(), seed=stored.attrs["seed"])


def test_carrying_on_from_agents():
    agents = hk.Agents(MODEL, n=20, seed=7)
    hk.Agents(MODEL, x0=agents.x, seed=7)
    agents.advance(1)
    with pytest.warns(UserWarning, match="replay"):
        hk.Agents(MODEL, x0=agents.x, seed=7)


def test_repeating_a_run_is_no_replay():
    run = hk.simulate(MODEL, 1, x0=np.linspace(0, 0.5, 9), seed=7, record="positions")
    for x0 in (run["initial"], run["positions"][0], hk.simulate(MODEL, 0, n=9, seed=7)["final"]):
        hk.simulate(MODEL, 1, x0=x0, seed=7)
