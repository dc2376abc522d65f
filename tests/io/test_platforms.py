"""Saving, checkpoints and the commands, with nothing that only POSIX systems have."""

import enum
import io
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import hkfast as hk

pytestmark = pytest.mark.portable

MODEL = hk.Model(0.2, 0.03)


def test_saving_with_the_signal_constants_of_windows(tmp_path, monkeypatch):
    members = {each.name: each.value for each in signal.Signals} | {"CTRL_C_EVENT": 0}
    monkeypatch.setattr(signal, "Signals", enum.IntEnum("Signals", members))
    for n in (5, 9):  # the second replaces the first
        hk.save(result := hk.simulate(MODEL, 1, n=n), tmp_path / "run.nc")
        xr.testing.assert_identical(hk.load(tmp_path / "run.nc"), result)


def test_an_interrupted_checkpoint_resumes(tmp_path):
    def observer(x):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return x.mean()

    calls, how = [], {"n": 9, "seed": 1, "every": 1, "observe": {"m": observer}}
    with pytest.raises(KeyboardInterrupt):
        hk.simulate(MODEL, 5, checkpoint=tmp_path / "run.nc", **how)
    resumed = hk.simulate(MODEL, 5, checkpoint=tmp_path / "run.nc", **how)
    xr.testing.assert_identical(resumed, hk.simulate(MODEL, 5, **how))
    assert os.listdir(tmp_path) == ["run.nc"]


def test_each_command_that_stores_a_result(cli):
    for line in [
        "simulate --R 0.2 --sigma 0.03 --n 9 --t 1 --checkpoint part.nc --out run.nc",
        "extend run.nc --t 2",
        "rerun run.nc --out again.nc",
        "solve --R 0.2 --sigma 0.1 --t 1 --out field.nc",
        "classic --R 0.2 --n 9 --out classic.nc",
        "sweep --R 0.2 --sigma 0.03 --n 9 --t 1 --out map.nc",
        "ensemble simulate --R 0.2 --n 9 --t 1 --replicas 2 --out runs.nc",
        "export runs.nc --out q.csv",
    ]:
        status, _, errors = cli(line)
        assert (status, errors) == (0, ""), line
    assert hk.load("again.nc").equals(hk.load("run.nc"))
    assert cli("simulate --R 0.2 --n 9")[0] == 2  # --t is required


@pytest.mark.slow
def test_a_console_without_greek_letters(tmp_path):
    def command(line):
        words = [sys.executable, "-m", "hkfast", *line.split()]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, check=True)

    command("simulate --R 0.2 --n 9 --t 1 --out σ.nc")
    assert hk.load(tmp_path / "σ.nc").attrs["n"] == 9
    hk.ensemble(lambda model, seed, k: 1, MODEL, over={"k": ["σ"]}, out=tmp_path / "runs.nc")
    table = command("export runs.nc --variable value").stdout
    assert pd.read_csv(io.BytesIO(table))["k"].tolist() == ["σ"]


def blas_threads():
    return sorted(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_solves_in_threads_equal_serial_ones_and_restore_blas():
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS

    how = {"t": 3000, "rho0": [1, 2, 3, 2, 1, 1, 2, 1], "every": 1000}
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        over = {"sigma": [0.04, 0.05, 0.06]}
        threaded = hk.ensemble(hk.solve, MODEL, over=over, workers=2, keep="density", **how)
        assert blas_threads() == before
        for sigma in over["sigma"]:
            alone = hk.solve(hk.Model(0.2, sigma), **how)["density"]
            assert (threaded["density"].sel(sigma=sigma, replica=0) == alone).all()
        assert blas_threads() == before
