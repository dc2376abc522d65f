"""The commands, their output and their errors."""

import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.cli.opinions import warn_of_seam

RUN = "simulate --R 0.1 --sigma 0.02 --t 2"
ENDLESS = "simulate --R 0.1 --n 1000 --t 1e12"
SAMPLES = Path(__file__).parents[1] / "data" / "opinions"


@pytest.mark.slow
def test_simulate_then_plot(cli):
    status, out, err = cli(f"{RUN} --n 1e2 --out run.nc --plot first.png")
    assert (status, err) == (0, "")
    seed = int(re.search(r"seed (\d+)", out)[1])
    expected = hk.simulate(hk.Model(0.1, 0.02), 2, n=100, seed=seed)
    assert_array_equal(hk.load("run.nc")["final"], expected["final"])
    assert f"Q = {expected['Q'][-1].item():.4f}" in out
    assert "Uniform opinions give 0.2080" in out

    assert cli("plot run.nc")[0] == 0
    assert Path("run.png").read_bytes() == Path("first.png").read_bytes()
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_from_a_survey(cli):
    Path("survey.csv").write_text("id;Score\n1;1\n2;2,5\n3;7\n")
    flags = "--from survey.csv --column score --L 2 --boundary reflecting --out run.nc"
    status, _, err = cli(f"{RUN} {flags}")
    assert status == 2
    assert "row 3" in err
    assert "--scale" in err
    assert cli(f"{RUN} {flags} --scale 1 7 --record Q,density")[0] == 0
    assert_array_equal(hk.load("run.nc")["initial"], [0, 0.5, 2])


@pytest.mark.parametrize(
    ("flags", "expected", "warning"),
    [
        (
            "two_scales.csv --dim 2 --column lr --scale 0 10 --column eu --scale=-5 7",
            [[0, 0.5], [1, 1], [0.5, 0.75]],
            "",
        ),
        ("two_scales.csv --column party --levels c,b --levels a", [1, 0.5, 0], ""),
        ("missing_code.csv --column therm --L 100 --missing 998,999", [80, 15, 50], "1 of 4"),
        ("missing_na.csv --column lr --L 10 --missing drop", [3, 7], "2 of 4"),
        ("two_scales.csv --column eu --L 10 --weights lr", [7, 7, 4], ""),
        ("pandas_frame.csv --skip 1", [0.25, 0.5, 0.9, 0.75], ""),
        ("numbered_items.csv --L 10 --column 2", [6, 3, 7], "name:2 to confirm, or number:2"),
        ("numbered_items.csv --L 10 --column name:2", [6, 3, 7], ""),
        ("numbered_items.csv --L 10 --column number:2 --skip 1", [5, 2, 1], ""),
    ],
)
def test_the_flags_of_a_file(cli, flags, expected, warning):
    shutil.copy(SAMPLES / flags.split()[0], ".")
    status, _, err = cli(f"classic --R 0.01 --boundary reflecting --out run.nc --from {flags}")
    assert status == 0
    assert warning in err if warning else not err
    assert_array_equal(hk.load("run.nc")["initial"], expected)


@pytest.mark.parametrize("command", [RUN, "classic --R 0.1", "solve --R 0.2 --sigma 0.1 --t 0.1"])
def test_camps_that_the_default_circle_joins(cli, command):
    shutil.copy(SAMPLES / "two_camps.csv", ".")
    status, _, err = cli(f"{command} --from two_camps.csv --scale 1 7")
    assert status == 0
    assert "--boundary reflecting" in err
    assert cli(f"{command} --from two_camps.csv --scale 1 7 --boundary periodic")[2] == ""
    assert cli(f"{command} --from two_camps.csv --scale -2 10")[2] == ""


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_seam_is_judged_by_true_distances(dim):
    random, verdicts = np.random.default_rng(dim), set()
    for _ in range(100):
        x = random.integers(0, 11, (3 * dim, dim)) / 5
        apart = np.abs(x[:, None] - x)
        near = np.linalg.norm(np.minimum(apart, 2 - apart), axis=-1) <= 0.4 + 1e-9
        joined = bool((near & (apart > 1).any(axis=-1)).any())
        with warnings.catch_warnings(record=True, action="always") as caught:
            warn_of_seam(hk.Model(0.4, dim=dim, L=2), x.squeeze())
        assert bool(caught) == joined, x
        verdicts.add(joined)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate --R -1 --n 5 --t 1", "R must be positive"),
        (f"{RUN} --n 5 --dt nan", "dt must be finite"),
        (f"{RUN} --n 1e13", "GB of memory"),
        (RUN, "give --n"),
        (f"{RUN} --n 5 --scale 1 7", "need --from"),
        (f"{RUN} --from absent.csv", "absent.csv: No such file"),
        (f"{RUN} --from a.nc --out a.nc", "named twice"),
        (f"{ENDLESS} --out absent/run.nc", "there is no folder absent"),
        (f"{RUN} --from a.csv --scale 1", "two numbers"),
        (f"{ENDLESS} --out run.csv", "NetCDF"),
        (f"{ENDLESS} --out .", "not a regular file"),
        (f"{ENDLESS} --plot absent/run.png", "there is no folder absent"),
        (f"{ENDLESS} --plot run.doc", "must end in"),
        ("plot absent.nc", "absent.nc: No such file"),
    ],
)
def test_errors_take_one_line_and_come_before_the_run(cli, line, message):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(Path().iterdir())


def test_a_warning_takes_one_line(cli):
    status, _, err = cli("simulate --R 0.1 --sigma 0.5 --n 5 --t 1")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("warning: sigma * sqrt(dt)")


def test_a_result_survives_its_folder_vanishing(cli, monkeypatch, tmp_path):
    def simulate_and_lose_the_folder(*arguments, real=hk.simulate, **keywords):
        shutil.rmtree("out")
        return real(*arguments, **keywords)

    Path("out").mkdir()
    monkeypatch.setattr(hk, "simulate", simulate_and_lose_the_folder)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    status, _, err = cli(f"{RUN} --n 5 --out out/run.nc")
    assert status == 2
    assert hk.load(re.search(r"is in (\S+) instead", err)[1]).attrs["n"] == 5


def test_import_and_help_load_nothing_heavy(python):
    printed = python("""
        import sys, hkfast.cli
        try:
            hkfast.cli.main(["simulate", "--help"])
        except SystemExit:
            heavy = {"numpy", "pandas", "scipy", "xarray", "matplotlib", "pyfftw"}
            print("loaded:", *heavy & {*sys.modules})
    """)
    assert "--sigma" in printed
    assert printed.endswith("loaded:\n")


def test_an_unbuilt_source_tree_explains_itself(python, tmp_path):
    package = Path(hk.__file__).parent
    shutil.copytree(package, tmp_path / "hkfast", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    printed = python("""
        import hkfast
        try:
            hkfast.drift
        except ImportError as error:
            print(error)
    """)
    assert "pip install -e ." in printed


def test_every_public_name_loads():
    assert all(getattr(hk, name) is not None for name in hk.__all__)
    assert not hasattr(hk, "absent")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", ["", "--start random --boundary reflecting", "--dim 2 --start random", "--from x.txt"]
)
def test_solve(cli, flags):
    Path("x.txt").write_text("0.2\n0.25\n0.7\n")
    status, out, err = cli(f"solve --R 0.2 --sigma 0.1 --t 1 --out run.nc --plot run.svg {flags}")
    assert (status, err) == (0, "")
    assert f"Q = {hk.load('run.nc')['Q'][-1].item():.4f}" in out
    assert Path("run.svg").exists()


@pytest.mark.parametrize(
    ("flags", "regime"),
    [
        ("--sigma 0.02", "uniform unstable"),
        ("--sigma 0.04", "bistable"),
        ("--sigma 0.05", "uniform only"),
        ("--sigma 0.05 --dim 2", "uniform stable"),
    ],
)
def test_stability(cli, flags, regime):
    assert f": {regime} (" in cli(f"stability --R 0.1 {flags}")[1]
    facts = json.loads(cli(f"stability --R 0.1 {flags} --json")[1])
    assert facts["regime"] == regime
    assert facts["fastest_mode"] == (3 if regime == "uniform unstable" else None)


def test_classic(cli):
    status, out, _ = cli("classic --R 0.2 --n 6 --even --boundary open --out run.nc --plot run.png")
    assert status == 0
    assert "Frozen after 6 steps, in 2 clusters" in out
    assert hk.load("run.nc")["positions"].shape == (7, 6)
    _, out, err = cli("classic --R 0.1 --n 100 --seed 1 --max-steps 1")
    assert "Not frozen" in out
    assert err.startswith("warning")


def test_opinions_on_an_open_line_have_no_uniform_value(cli):
    Path("x.txt").write_text("5\n40\n95\n")
    status, out, _ = cli("simulate --R 10 --t 1 --from x.txt --boundary open")
    assert status == 0
    assert "uniform" not in out


def test_counts_may_be_written_as_powers_of_ten(cli):
    assert "10 of 10 runs done" in cli("ensemble classic --R 0.1 --n 1e1 --replicas 1e1")[1]
    assert "takes n up to 1e+15" in cli(f"{RUN} --n 1e16 --method lattice")[2]
    assert "must be a whole number" in cli(f"{RUN} --n 2.5")[2]
