"""`simulate`: recording times, records and progress bars."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, dense_order_parameter

import hkfast as hk
from hkfast.analysis.uniform import uniform_order_parameter

pytestmark = pytest.mark.portable

MODEL = hk.Model(0.1, 0.02)
EVERYTHING = ("Q", "density", "positions")


@pytest.mark.parametrize(
    ("t", "dt", "every", "times"),
    [
        (0.3, 0.1, None, [0, 0.1, 0.2, 0.3]),
        (1, 0.1, 0.4, [0, 0.4, 0.8, 1]),
        (1, 0.1, 0.33, [0, 0.3, 0.7, 1]),
        (1, 0.5, 1e-9, [0, 0.5, 1]),
        (1, 1 / 3, 1e99, [0, 1]),
        (1.02, 0.1, 5, [0, 1]),
        (0, 0.1, None, [0]),
        (50, 0.05, None, np.arange(101) / 2),
    ],
)
def test_recorded_times(t, dt, every, times):
    assert_array_equal(hk.simulate(MODEL, t, n=3, dt=dt, every=every)["time"], times)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_records_describe_the_positions(boundary):
    model = hk.Model(0.9, 0.4, L=3, boundary=boundary)
    run = hk.simulate(model, 200, n=60, seed=0, every=20, record=EVERYTHING, bins=50)
    x = run["x"].to_numpy()
    width = x[1] - x[0]
    edges = np.append(x - width / 2, x[-1] + width / 2)
    assert_array_equal(run["positions"][-1], run["final"])
    for _, record in run.groupby("time"):
        positions = record["positions"].to_numpy().ravel()
        assert record["Q"].item() == dense_order_parameter(model, positions)
        if boundary == "periodic":
            positions = np.where(positions >= edges[-1], positions - 3, positions)
        counts = np.histogram(positions, edges)[0]
        assert counts.sum() == 60
        assert_allclose(record["density"].squeeze(), counts / 60 / width)
    if boundary != "open":
        assert_allclose(x, (np.arange(50) + 0.5 * (boundary == "reflecting")) * 3 / 50)


@pytest.mark.parametrize("x0", [[0, 1], [-7.5], [-1e30, 0, 1e9], [1e9, 1e9 + 40], [3.0]])
def test_an_open_density_keeps_all_its_mass(x0):
    run = hk.simulate(hk.Model(0.1, boundary="open"), 0.1, x0=x0)
    assert_allclose(run["density"].sum("x") * run["x"].diff("x").mean(), 1)


def test_record_chooses_the_variables():
    assert set(hk.simulate(MODEL, 1, n=5).data_vars) == {"Q", "density", "final"}
    assert set(hk.simulate(MODEL, 1, n=5, record="positions").data_vars) == {"positions", "final"}
    assert set(hk.simulate(MODEL, 1, n=5, record=[]).data_vars) == {"final"}


@pytest.mark.parametrize("start", [{"n": 9}, {"n": 9, "x0": 0.4}, {"x0": [0.1, 0.15, 0.9]}])
def test_a_result_holds_enough_to_run_it_again(start):
    model = hk.Model(0.3, 0.1, L=2, boundary="reflecting")
    first = hk.simulate(model, 3, dt=0.1, every=1, scheme="leimkuhler-matthews", bins=9, **start)
    a = first.attrs
    again = hk.simulate(
        hk.Model(**{name: a[name] for name in ["R", "sigma", "dim", "L", "boundary"]}),
        x0=first.get("initial", a.get("x0")),
        **{name: a[name] for name in ["t", "n", "dt", "seed", "scheme", "method", "every", "bins"]},
    )
    assert again.identical(first)
    assert a["version"] == hk.__version__


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_uniform_value_of_Q(boundary):
    model, rng = hk.Model(0.7, L=2, boundary=boundary), np.random.default_rng(0)
    mean = np.mean([dense_order_parameter(model, 2 * rng.random(20)) for _ in range(2000)])
    assert uniform_order_parameter(model, 20) == pytest.approx(mean, abs=0.005)


def test_noise_decides_between_order_and_disorder():
    ordered = hk.simulate(MODEL, 20_000, n=100, dt=0.2, seed=0)
    disordered = hk.simulate(hk.Model(0.1, 0.1), 500, n=100, x0=0.5, seed=0)
    assert ordered["Q"][-1] > 0.95
    assert disordered["Q"][50:].mean() == pytest.approx(0.208, abs=0.01)


def test_the_bar_shows_when_asked_and_keeps_out_of_logs(capsys, monkeypatch):
    monkeypatch.setattr("hkfast.support.progress._SECONDS_BEFORE_BAR", 0)
    hk.simulate(MODEL, 1, n=5)
    assert capsys.readouterr() == ("", "")
    hk.simulate(MODEL, 1, n=5, progress=True)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    hk.simulate(MODEL, 1, n=5)
    assert "100%" in capsys.readouterr().err
    hk.simulate(MODEL, 1, n=5, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize("every", [0.05, 0.35])
@pytest.mark.parametrize("scheme", ["euler", "heun"])
def test_recording_q_alone_changes_no_bit(normalization, every, scheme):
    """That case has a compiled loop, in which a step reuses the sums of the record before it."""
    model = hk.Model(0.1, 0.002, normalization=normalization)
    alone, beside = (
        hk.simulate(model, 20, n=400, seed=1, every=every, record=record, scheme=scheme)
        for record in ("Q", ["Q", "density"])
    )
    for name in ("Q", "final"):
        np.testing.assert_array_equal(alone[name], beside[name])
