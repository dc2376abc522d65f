"""`until`, `observe` and `schedule`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from interruptions import interrupted
from numpy.testing import assert_allclose, assert_array_equal

import hkfast as hk
from hkfast.io.results import read_result

MODEL, RUN = hk.Model(0.2, 0.03), {"n": 60, "seed": 1, "every": 2}
RAMP = {"sigma": ([1, 3, 4], [0, 0.04, 0.01])}


@pytest.mark.parametrize("method", ["exact", "mesh", "lattice"])
def test_a_run_stops_at_the_first_record_that_meets_its_condition(method):
    whole = hk.simulate(MODEL, 40, method=method, **RUN)
    first = whole["time"][whole["Q"] >= 0.45][0].item()
    stopped = hk.simulate(MODEL, 40, method=method, until="Q>=.45", **RUN)
    assert 0 < stopped["stop_time"] == stopped.attrs["t"] == first < 40
    assert stopped.drop_vars("stop_time").equals(hk.simulate(MODEL, first, method=method, **RUN))


def test_a_condition_that_never_holds_gives_nan_and_one_at_the_end_does_not():
    assert np.isnan(hk.simulate(MODEL, 4, until="Q > 1", **RUN)["stop_time"])
    last = hk.simulate(MODEL, 4, **RUN)["final"].values
    assert hk.simulate(MODEL, 4, until=lambda x: np.all(x == last), **RUN)["stop_time"] == 4


def test_a_population_with_no_clusters_yet_has_not_merged():
    run = hk.simulate(hk.Model(0.3, 0.03), 100, until="clusters <= 1", record=[], **RUN)
    assert run["clusters"][0] == 0
    assert run["stop_time"] == run["time"][run["clusters"] == 1].item()


def test_observers_see_the_positions_and_cannot_change_them():
    def vandal(x):
        ends = x[[0, -1]]
        x[:] = 0
        return ends

    model, observe = hk.Model(0.2, 0.03, dim=2), {"ends": vandal, "top": np.max}
    plain = hk.simulate(model, 6, record="positions", **RUN)["positions"]
    run = hk.simulate(model, 6, observe=observe, until="top > 2", **RUN)
    assert_array_equal(run["ends"], plain[:, [0, -1]])
    assert_array_equal(run["top"], plain.max(["agent", "axis"]))


@pytest.mark.parametrize("scheme", ["euler", "leimkuhler-matthews"])
def test_free_agents_spread_as_the_ramp_says(scheme):
    model, how = hk.Model(1, 9, boundary="open"), {"dt": 0.02, "every": 1, "scheme": scheme}
    x0 = 10.0 * np.arange(20_000)
    spread = {"variance": lambda x: np.var(x - x0)}
    run = hk.simulate(model, 5, x0=x0, seed=0, schedule=RAMP, observe=spread, record=[], **how)
    assert_allclose(run["sigma"], [0, 0, 0.02, 0.04, 0.01, 0.01])
    # The integral of sigma^2.
    assert_allclose(run["variance"], np.cumsum([0, 0, 4 / 3, 28 / 3, 7, 1]) * 1e-4, rtol=0.05)


@pytest.mark.parametrize("method", ["exact", "mesh"])
def test_a_level_schedule_gives_the_plain_bits(method):
    level = hk.simulate(hk.Model(0.2), 6, schedule={"sigma": ([3], [0.03])}, method=method, **RUN)
    assert_array_equal(level["final"], hk.simulate(MODEL, 6, method=method, **RUN)["final"])


CONTROLLED = {
    "t": 9,
    "n": 5,
    "seed": 3,
    "every": 1,
    "bins": 4,
    "scheme": "leimkuhler-matthews",
    "schedule": RAMP,
    "observe": {"ends": lambda x: x[[0, -1]], "spread": np.ptp},
    "until": "spread < 0",
}


@pytest.mark.parametrize("until", ["spread < 0", "Q > 0.47"])
def test_a_run_with_until_and_a_schedule_resumes(tmp_path, monkeypatch, until):
    path, run = tmp_path / "run.nc", CONTROLLED | {"until": until, "n": 30, "t": 30}
    whole = hk.simulate(MODEL, **run)
    assert whole.attrs["t"] > 1
    interrupted(monkeypatch, 27, MODEL, checkpoint=path, **run)
    for _ in ("resumed", "finished"):
        xr.testing.assert_identical(hk.simulate(MODEL, checkpoint=path, **run), whole)
    assert read_result(path).attrs["format"] == 2
    for change in ({"until": None}, {"schedule": None}, {"observe": {"spread": np.ptp}}):
        with pytest.raises(ValueError, match="different run"):
            hk.simulate(MODEL, checkpoint=path, **run | change)


def test_a_format_2_checkpoint_carries_on(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data/checkpoint-format-2.nc", tmp_path)
    assert hk.simulate(MODEL, checkpoint=path, **CONTROLLED).equals(
        hk.simulate(MODEL, **CONTROLLED)
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"until": "Q >= 0.9 or exit()"}, "until must compare"),
        ({"until": "density > 1"}, "until must compare"),
        ({"until": 0.9}, "text or a function"),
        ({"until": lambda x: x > 0}, "True or False"),
        ({"until": "a > 1", "observe": {"a": np.sort}}, "a is an array"),
        ({"observe": {"Q": np.mean}}, "cannot use the name"),
        ({"observe": {"a b": np.mean}}, "plain name"),
        ({"observe": np.mean}, "dict of functions"),
        ({"observe": {"a": lambda x: 1j}}, "real numbers"),
        ({"observe": {"a": lambda x: x[x > 0.5]}}, "same shape at every time"),
        ({"schedule": {"R": ([0], [0.1])}}, "only sigma"),
        ({"schedule": {"sigma": ([1, 0], [1, 1])}}, "must increase"),
        ({"schedule": {"sigma": ([0], [-1])}}, "not be negative"),
        ({"schedule": {"sigma": ([0, 1], [1])}}, "a value for each time"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hk.simulate(MODEL, 20, **RUN | keywords)
