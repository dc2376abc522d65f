"""`extend` and `rerun`."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hkfast as hk
from hkfast.agents.state.base import SimulationState

DATA = Path(__file__).parents[1] / "data"
MODEL = hk.Model(0.2, 0.05)
EVERYTHING = ["Q", "density", "positions", "components"]
LM = {"scheme": "leimkuhler-matthews"}

RUNS = {
    "plain": (MODEL, {"n": 20, "record": EVERYTHING}),
    "carried": (hk.Model(0.2, 0.05, dim=2, L=3), {"n": 9, "x0": 1.5, "bins": 5, **LM}),
    "mirrored": (hk.Model(0.3, 0.2, boundary="reflecting"), {"n": 50, "record": [], **LM}),
    "growing": (hk.Model(9, 2, dim=2, boundary="open"), {"x0": [[-3.3, 7], [40, 8]], "bins": 3}),
    "mesh": (MODEL, {"n": 20, "method": "mesh", "rho0": [1, 2, 3]}),
    "lattice": (MODEL, {"n": 10**12, "method": "lattice", "rho0": np.exp}),
    "scheduled": (
        MODEL,
        {"n": 9, "schedule": {"sigma": ([2, 4], [0, 0.1])}, "until": "Q > 1", **LM},
    ),
}


@pytest.fixture
def steps_taken(monkeypatch):
    def advance(state, steps, report, real=SimulationState.advance):
        taken.append(steps)
        real(state, steps, report)

    taken = []
    monkeypatch.setattr(SimulationState, "advance", advance)
    return taken


@pytest.mark.parametrize(("first", "last", "every"), [(2.2, 5, 0.5), (0, 2, 1), (5, 15, None)])
@pytest.mark.parametrize("name", RUNS)
def test_extending_gives_the_bits_of_one_long_run(name, first, last, every, steps_taken):
    model, run = RUNS[name]
    short = hk.simulate(model, first, every=every, seed=2**70, **run)
    steps_taken.clear()
    longer = hk.extend(short, last)
    assert sum(steps_taken) == round((last - first) / 0.05)
    xr.testing.assert_identical(longer, hk.simulate(model, last, every=every, seed=2**70, **run))
    xr.testing.assert_identical(hk.rerun(short), short)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "last"), [(10, 25), (7.5, 8), (0.35, 33.3), (12.35, 40)])
def test_the_default_spacing_is_kept_if_the_new_one_cannot_be_had(
    tmp_path, first, last, steps_taken
):
    run = {"n": 9, "seed": 1, "bins": 4}
    hk.save(hk.simulate(MODEL, first, checkpoint=tmp_path / "state.nc", **run), tmp_path / "a.nc")
    steps_taken.clear()
    longer = hk.extend(tmp_path / "a.nc", last)
    assert sum(steps_taken) == round((last - first) / 0.05)
    xr.testing.assert_identical(
        longer, hk.simulate(MODEL, last, every=longer.attrs.get("every"), **run)
    )
    for _ in ("carried on", "finished"):
        resumed = hk.simulate(MODEL, last, checkpoint=tmp_path / "state.nc", **run)
        xr.testing.assert_identical(resumed, longer)
    with pytest.raises(ValueError, match="t was"):
        hk.simulate(MODEL, first, checkpoint=tmp_path / "state.nc", **run)


def test_a_run_that_stopped_stays_stopped_and_one_that_did_not_goes_on():
    run = {"n": 50, "seed": 1, "every": 1, "until": "Q >= 0.45"}
    whole, early = (hk.simulate(MODEL, t, **run) for t in (90, 2))
    assert np.isnan(early["stop_time"])
    xr.testing.assert_identical(hk.extend(early, 90), whole)
    assert hk.extend(whole, 200).equals(whole)


def test_functions_must_be_given_again():
    functions = {"observe": {"mean": np.mean}, "until": lambda x: False}
    short, whole = (hk.simulate(MODEL, t, n=5, seed=1, every=1, **functions) for t in (2, 4))
    xr.testing.assert_identical(hk.extend(short, 4, **functions), whole)
    for name in functions:
        with pytest.raises(ValueError, match=f"{name}="):
            hk.rerun(short, **{k: v for k, v in functions.items() if k != name})


@pytest.mark.parametrize(
    ("model", "how", "error"),
    [
        (MODEL, {"every": 0.7}, 3e-6),
        (hk.Model(0.5, 0.16, dim=2, L=2), {"every": 2}, 3e-6),
        (hk.Model(0.2, 0.08, boundary="reflecting"), {}, 1e-4),
        (MODEL, {"scheme": "semi-implicit", "dt": 0.01}, 1e-9),
    ],
)
def test_a_solution_is_extended_and_rerun_to_its_accuracy(model, how, error):
    def rho0(*x):
        return np.exp(np.cos(2 * np.pi * x[0] / model.L - 3))

    short, whole = (hk.solve(model, t, rho0, **how) for t in (3, 6))
    for found, expected in [(hk.extend(short, 6), whole), (hk.rerun(short), short)]:
        xr.testing.assert_allclose(found, expected, 0, error * whole["density"].max().item())
        assert found.attrs["t"] == expected.attrs["t"]


@pytest.mark.parametrize(("first", "last"), [(1.3, 9.1), (0.7, 1), (1 / 3, 2), (0, 1)])
def test_a_solution_is_extended_however_its_times_round(first, last):
    model, rho0 = hk.Model(0.2, 0.1), 2 + np.cos(np.arange(32) * np.pi / 16)
    longer = hk.extend(hk.solve(model, first, rho0), last)
    whole = hk.solve(model, last, rho0, every=longer.attrs.get("every"))
    xr.testing.assert_allclose(longer, whole, atol=1e-5)


def test_a_solution_that_outgrows_its_grid_gets_a_finer_one():
    rho0 = 1 + 0.5 * np.cos(2 * np.pi * np.arange(24) / 24)
    longer = hk.extend(hk.solve(MODEL, 0.5, rho0, every=0.5), 30)
    whole = hk.solve(MODEL, 30, rho0, every=0.5, grid=longer.attrs["grid"])
    assert_allclose(longer["density"], whole["density"], atol=1e-4)


def test_other_kinds_are_rerun():
    for result in (
        hk.classic(hk.Model(0.1), n=50, history=True),
        hk.classic(hk.Model(0.3, dim=2), np.eye(2) / 9),
        hk.sweep([0.1, 0.2], 0.02, n=9, t=1, replicas=2),
    ):
        xr.testing.assert_identical(hk.rerun(result), result)


def test_files_of_format_1_are_extended():
    old = hk.load(DATA / "simulation-format-1.nc")
    longer = hk.extend(DATA / "simulation-format-1.nc", 2 * old.attrs["t"])
    assert longer.equals(hk.rerun(longer))
    assert hk.rerun(old)["final"].equals(old["final"])
    solution = hk.extend(DATA / "solution-format-1.nc", 50)
    assert solution["time"][-1] == 50
    assert solution["free_energy"].diff("time").max() < 1e-9


def test_an_old_result_without_its_mirrored_noise_is_run_from_the_start():
    model, run = RUNS["mirrored"]
    short, whole = (hk.simulate(model, t, every=1, seed=1, **run) for t in (5, 6))
    xr.testing.assert_identical(hk.extend(short.drop_vars("carried"), 6), whole)


@pytest.mark.parametrize(
    ("change", "t", "message"),
    [
        (lambda run: run, 0.5, "at least 1"),
        (lambda run: run.isel(time=slice(1, None)), 2, "only part"),
        (lambda run: run.isel(agent=[0]), 2, "every agent's final"),
        (lambda run: run.drop_vars("final"), 2, "every agent's final"),
        (lambda run: run.isel(x=slice(9)), 2, "part of its density"),
        (lambda run: hk.classic(hk.Model(0.1), n=5), 2, "kind must be"),
    ],
)
def test_refusals(change, t, message):
    with pytest.raises(ValueError, match=message):
        hk.extend(change(hk.simulate(MODEL, 1, n=5)), t)


def test_the_commands(cli):
    line = "simulate --R 0.2 --n 9 --seed 1 --every 1 --schedule sigma=0:0.05,3:0 --until Q>1"
    assert "never held" in cli(f"{line} --t 2 --out short.nc")[1]
    cli(f"{line} --t 4 --out long.nc")
    assert cli("extend short.nc --t 4")[0] == 0
    xr.testing.assert_identical(hk.load("short.nc"), hk.load("long.nc"))
    assert "are the same" in cli("rerun short.nc")[1]
