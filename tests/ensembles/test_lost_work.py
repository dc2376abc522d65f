"""Finished work survives other jobs, signals, odd runs and dying workers."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from processes import started, wait_until

import hkfast as hk
from hkfast.io import output
from hkfast.io.results import read_result

MODEL = hk.Model(0.2, 0.03)
RUN = "simulate --R 0.2 --sigma 0.03 --n 9 --t 1"


def test_a_second_job_cannot_take_a_file_that_is_in_use(cli, tmp_path):
    def start_second_job(model, seed):
        with pytest.raises(FileExistsError, match="another job is writing"):
            hk.simulate(MODEL, 1, n=5, checkpoint="runs.nc")
        return 1

    assert hk.ensemble(start_second_job, MODEL, out="runs.nc")["value"] == 1
    with output.reserved("out", "run.nc"):
        status, printed, error = cli(f"{RUN} --out run.nc")
    assert (status, printed) == (2, "")
    assert "another job is writing run.nc" in error
    assert os.listdir(tmp_path) == ["runs.nc"]


def test_without_locks_both_results_are_kept(cli, tmp_path, monkeypatch):
    def simulate_beside_another_job(*arguments, real=hk.simulate, **keywords):
        hk.save(real(MODEL, 1, n=5), "run.nc")
        return real(*arguments, **keywords)

    monkeypatch.setattr(hk, "simulate", simulate_beside_another_job)
    status, _, error = cli(f"{RUN} --out run.nc")
    assert status == 2
    assert "another job wrote run.nc" in error
    assert sorted(hk.load(path).attrs["n"] for path in tmp_path.iterdir()) == [5, 9]


@pytest.mark.slow
def test_of_two_jobs_with_one_file_the_second_fails_at_once(cli, tmp_path):
    with started("hkfast", "simulate --R 0.2 --sigma 0.03 --n 1000 --t 1e9 --out run.nc"):
        wait_until(lambda: (tmp_path / ".run.nc.lock").exists())
        wait_until(lambda: cli(f"{RUN} --out run.nc")[0] == 2)
    assert cli(f"{RUN} --out run.nc")[0] == 0  # a killed job leaves no lock


PRELUDE = """
import os, signal, time, hkfast as hk
model, calls = hk.Model(0.2, 0.03), []
def stop(*_, **__):
    time.sleep(0.05)
    calls.append(1)
    if len(calls) >= 5:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.5)
    return 1
"""


def exit_status(script, folder):
    return subprocess.run([sys.executable, "-c", PRELUDE + script], cwd=folder).returncode


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "amount"),
    [
        (
            'hk.simulate(model, 99, n=9, every=1, observe={"m": stop}, checkpoint="a.nc")',
            lambda stored: stored.sizes["time"],
        ),
        (
            'hk.ensemble(stop, model, replicas=99, workers=1, out="a.nc")',
            lambda stored: stored["done"].sum(),
        ),
    ],
)
def test_sigterm_stores_the_work_and_then_ends_the_process(tmp_path, call, amount):
    assert exit_status(call, tmp_path) == -signal.SIGTERM
    assert 3 <= amount(read_result(tmp_path / "a.nc")) <= 5


@pytest.mark.slow
def test_sigterm_waits_for_a_save(tmp_path):
    call = """
import xarray as xr
def write(*arguments, real=xr.Dataset.dump_to_store, **keywords):
    os.kill(os.getpid(), signal.SIGTERM)
    return real(*arguments, **keywords)
xr.Dataset.dump_to_store = write
hk.save(hk.simulate(model, 1, n=9), "a.nc")
"""
    assert exit_status(call, tmp_path) == -signal.SIGTERM
    assert os.listdir(tmp_path) == ["a.nc"]
    assert hk.load(tmp_path / "a.nc").attrs["n"] == 9


@pytest.mark.parametrize("odd_one", [0, 3])
def test_a_run_with_another_shape_fails_alone(tmp_path, odd_one):
    def run(model, seed, k):
        return np.ones((2, 2)) if k == odd_one else k

    how = {"over": {"k": range(5)}, "keep": "value", "workers": 1, "out": tmp_path / "runs.nc"}
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"1 of 5 .* failed.*k = {odd_one}.*dimensions"):
            runs = hk.ensemble(run, MODEL, **how)
        assert_array_equal(runs["value"][:, 0], [np.nan if k == odd_one else k for k in range(5)])


def test_a_closed_stderr_does_not_stop_a_run(tmp_path, monkeypatch):
    with open(tmp_path / "errors", "w") as closed:
        monkeypatch.setattr("sys.stderr", closed)
    shown = hk.simulate(MODEL, 1, n=9, seed=1, progress=True)
    xr.testing.assert_identical(shown, hk.simulate(MODEL, 1, n=9, seed=1, progress=False))


def test_a_relative_path_does_not_follow_chdir(tmp_path, monkeypatch):
    def wander(*_, **__):
        os.chdir(tmp_path / "elsewhere")
        return 1

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    hk.ensemble(wander, MODEL, out="runs.nc")
    os.chdir(tmp_path)
    hk.simulate(MODEL, 1, n=5, observe={"m": wander}, checkpoint="run.nc")
    assert not os.listdir(tmp_path / "elsewhere")
    assert all(hk.load(tmp_path / name).attrs["complete"] for name in ("runs.nc", "run.nc"))


def test_a_name_that_cannot_be_stored_is_refused_at_the_first_run(tmp_path):
    def run(model, seed):
        calls.append(seed)
        return {"Q/n": 1}

    calls = []
    with pytest.raises(ValueError, match="cannot store a variable named 'Q/n'"):
        hk.ensemble(run, MODEL, replicas=50, workers=1, out=tmp_path / "runs.nc")
    assert len(calls) == 1
    assert hk.ensemble(run, MODEL)["Q/n"] == 1


@pytest.mark.parametrize("name", ["Q n", " Q", "Q ", "σ²", "..", "_Q", "1st", "a.b", "a\nb"])
def test_other_odd_names_are_stored(tmp_path, name):
    hk.ensemble(lambda model, seed: {name: 2}, MODEL, out=tmp_path / "runs.nc")
    assert hk.load(tmp_path / "runs.nc")[name] == 2


@pytest.fixture(scope="module")
def client():
    import dask
    from distributed import Client

    local = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), Client(**local) as client:
        yield client


@pytest.mark.slow
def test_on_dask_an_error_that_cannot_be_pickled_fails_one_run(client):
    def run(model, seed, k):
        if k == 2:
            raise ValueError("no good", threading.Lock())
        return k

    with pytest.warns(UserWarning, match="1 of 4 .* failed.*no good"):
        runs = hk.ensemble(run, MODEL, over={"k": range(4)}, client=client)
    assert_array_equal(runs["value"][:, 0], [0, 1, np.nan, 3])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_on_dask_a_run_that_kills_its_worker_fails_alone(client):
    def run(model, seed, k):
        return os._exit(1) if k == 120 else k

    with pytest.warns(UserWarning, match="1 of 200 .* failed.*k = 120"):
        runs = hk.ensemble(run, MODEL, over={"k": range(200)}, client=client)
    assert_array_equal(runs["value"][:, 0], [np.nan if k == 120 else k for k in range(200)])


@pytest.mark.slow
def test_on_dask_a_large_keyword_is_sent_once_and_stays_unchanged(client, monkeypatch):
    import cloudpickle

    def run(model, seed, x0):
        x0 += 1
        return x0.mean()

    def submit(function, *arguments, real=client.submit, **keywords):
        sent.extend(len(cloudpickle.dumps(each)) for each in arguments)
        return real(function, *arguments, **keywords)

    sent, x0 = [], np.zeros(10**6)
    monkeypatch.setattr(client, "submit", submit)
    assert_array_equal(hk.ensemble(run, MODEL, replicas=100, x0=x0, client=client)["value"], 1)
    assert x0.nbytes < sum(sent) < 1.1 * x0.nbytes
