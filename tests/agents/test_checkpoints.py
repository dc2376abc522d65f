"""Checkpoints: a resumed run equals an unbroken one, and a different run is refused."""

import contextlib
import signal
import time
import weakref
from pathlib import Path

import pytest
import xarray as xr
from interruptions import interrupted
from processes import started, wait_until

import hkfast as hk
from hkfast.agents.state.base import SimulationState
from hkfast.analysis.histogram import Histogram
from hkfast.io.results import read_result
from hkfast.support.signals import signals_held

STORED = Path(__file__).parents[1] / "data/checkpoint-format-1.nc"
MODEL = hk.Model(0.5, 0.3, boundary="open")
RUN = {
    "t": 20,
    "x0": [0.1, 0.2, 0.9],
    "scheme": "leimkuhler-matthews",
    "every": 5,
    "bins": 4,
    "record": ["Q", "density", "positions", "clusters"],
}


@pytest.mark.parametrize(
    ("model", "run"),
    [
        (MODEL, RUN),
        (
            hk.Model(0.3, 0.1, dim=2),
            {"t": 20, "n": 50, "method": "mesh", "bins": 4, "record": RUN["record"]},
        ),
        (hk.Model(0.3, 0.1), {"t": 20, "n": 5, "x0": 0.5, "record": [], "seed": 2**70}),
    ],
)
def test_a_resumed_run_equals_the_unbroken_one(tmp_path, monkeypatch, model, run):
    path = tmp_path / "state.nc"
    for step in (0, 100, 233):
        interrupted(monkeypatch, step, model, checkpoint=path, **run)
        assert read_result(path).attrs["step"] == step
    resumed = hk.simulate(model, checkpoint=path, threads=2, **run)
    xr.testing.assert_identical(
        resumed, hk.simulate(model, **run | {"seed": resumed.attrs["seed"]})
    )
    monkeypatch.delattr(SimulationState, "advance")  # a finished run takes no more steps
    xr.testing.assert_identical(resumed, hk.simulate(model, checkpoint=path, **run))


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "state.nc").write_bytes(STORED.read_bytes())
    return tmp_path / "state.nc"


def test_a_format_1_checkpoint_still_resumes(stored):
    with pytest.warns(UserWarning, match="incomplete checkpoint"):
        assert hk.load(stored).attrs["step"] == 233
    resumed = hk.simulate(MODEL, checkpoint=stored, **RUN)
    xr.testing.assert_identical(resumed, hk.simulate(MODEL, seed=1, **RUN))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": hk.Model(0.6, 0.3, boundary="open")}, "R was 0.5, not 0.6"),
        ({"t": 15}, "t was 20.0, not 15.0"),
        ({"every": 4}, "every was 5.0, not 4.0"),
        ({"x0": [0.1, 0.2, 0.8]}, "initial was"),
        ({"record": "Q"}, "record was"),
        ({"seed": 2}, "seed was 1, not 2"),
    ],
)
def test_other_parameters_are_refused_and_the_file_kept(stored, change, message):
    with pytest.raises(ValueError, match=message):
        hk.simulate(**{"model": MODEL, "checkpoint": stored} | RUN | change)
    assert stored.read_bytes() == STORED.read_bytes()


def test_a_file_that_is_no_checkpoint_is_left_alone(stored):
    hk.save(read_result(stored).assign_attrs(format=99), stored)
    with pytest.raises(ValueError, match="upgrade hkfast"):
        hk.simulate(MODEL, checkpoint=stored, **RUN)
    hk.save(hk.simulate(MODEL, **RUN), stored)
    with pytest.raises(ValueError, match="holds a simulation, not a checkpoint"):
        hk.simulate(MODEL, checkpoint=stored, **RUN)
    stored.write_text("my notes")
    with pytest.raises(ValueError, match="damaged"):
        hk.simulate(MODEL, checkpoint=stored, **RUN)
    assert stored.read_text() == "my notes"


@pytest.mark.slow
def test_a_run_survives_a_kill(cli, tmp_path):
    line = "simulate --R 0.1 --sigma 0.04 --n 2000 --t 6000 --checkpoint state.nc --out run.nc"
    path = tmp_path / "state.nc"
    with started("hkfast", line) as process:
        wait_until(lambda: path.exists() and read_result(path).attrs["step"] > 0)
        process.kill()
    assert read_result(path).attrs["complete"] == 0
    assert cli(line)[0] == 0
    result = hk.load("run.nc")
    unbroken = hk.simulate(hk.Model(0.1, 0.04), 6000, n=2000, seed=result.attrs["seed"])
    xr.testing.assert_identical(result, unbroken)


def test_ctrl_c_in_the_middle_of_a_record_loses_nothing(tmp_path, monkeypatch):
    def record_under_fire(self, row, x, real=Histogram.record):
        if row == 2:
            signal.raise_signal(signal.SIGINT)
        real(self, row, x)

    path = tmp_path / "state.nc"
    with monkeypatch.context() as patch:
        patch.setattr(Histogram, "record", record_under_fire)
        with pytest.raises(KeyboardInterrupt):
            hk.simulate(MODEL, seed=1, checkpoint=path, **RUN)
    assert read_result(path).attrs["step"] == 200
    resumed = hk.simulate(MODEL, checkpoint=path, **RUN)
    xr.testing.assert_identical(resumed, hk.simulate(MODEL, seed=1, **RUN))


def test_work_that_cannot_be_stored_goes_to_the_temporary_folder(tmp_path, monkeypatch):
    def record_and_lose_the_folder(self, row, x, real=Histogram.record):
        if row == 4:
            (tmp_path / "out").rename(tmp_path / "gone")
        real(self, row, x)

    (tmp_path / "out").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(Histogram, "record", record_and_lose_the_folder)
        with pytest.raises(OSError, match="no folder .*the result is in .* instead"):
            hk.simulate(MODEL, seed=1, checkpoint=tmp_path / "out/state.nc", **RUN)
    (refuge,) = tmp_path.glob("hkfast-*/state.nc")
    assert read_result(refuge).attrs["complete"] == 1
    for path in (refuge, tmp_path / "gone/state.nc"):
        resumed = hk.simulate(MODEL, checkpoint=path, **RUN)
        xr.testing.assert_identical(resumed, hk.simulate(MODEL, seed=1, **RUN))


def test_a_held_signal_keeps_no_interrupted_objects_alive():
    """HDF5 cannot finish a file while one of its handles is still open."""

    def interrupted_call():
        handle = {"any object"}
        signal.raise_signal(signal.SIGINT)
        return weakref.ref(handle)

    with contextlib.suppress(KeyboardInterrupt), signals_held():
        is_freed = interrupted_call()() is None
    assert is_freed


def is_storing(folder):
    with contextlib.suppress(FileNotFoundError):
        return any(path.stat().st_size for path in folder.glob(".*.part"))


@pytest.mark.slow
def test_repeated_ctrl_c_while_storing(cli, tmp_path):
    line = "simulate --R 0.1 --sigma 0.04 --n 3e6 --t 1e4 --record Q --checkpoint state.nc"
    for _ in range(2):
        with started("hkfast", line) as process:
            wait_until(lambda: is_storing(tmp_path), pause=0.001)
            while list(tmp_path.glob(".*.part")) and process.poll() is None:
                process.send_signal(signal.SIGINT)
                time.sleep(0.002)
            assert process.wait(30) in (130, 1, -signal.SIGINT)
        assert read_result(tmp_path / "state.nc").sizes["agent"] == 3 * 10**6
        assert [path.name for path in tmp_path.iterdir()] == ["state.nc"]


def test_counts_by_the_first_release_are_not_passed_off_as_new(tmp_path, monkeypatch):
    path, run = tmp_path / "state.nc", RUN | {"record": "clusters"}
    interrupted(monkeypatch, 233, MODEL, checkpoint=path, **run)
    hk.save(read_result(path).assign_attrs(version="0.1.0"), path)
    with pytest.warns(UserWarning, match="first 3 counts .* miscounted"):
        hk.simulate(MODEL, checkpoint=path, **run)


@pytest.mark.parametrize(
    "part",
    [
        lambda whole: whole.isel(time=slice(None, None, 2)),
        lambda whole: whole.isel(time=slice(2)),
        lambda whole: whole.isel(time=[2, 1, 0]),
        lambda whole: whole.isel(time=0),
        lambda whole: whole.drop_vars("Q"),
        lambda whole: whole.drop_vars("carried"),
    ],
)
def test_part_of_a_checkpoint_does_not_pass_for_the_whole(stored, part):
    hk.save(part(read_result(stored)), stored)
    with pytest.raises(ValueError, match="only part of a checkpoint"):
        hk.simulate(MODEL, checkpoint=stored, **RUN)
