"""`simulate(store=...)`: the same result as in memory, however the run is interrupted."""

import errno
import json
import pickle
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.io import rows
from hkfast.io.store import arrays, chunks, reading
from hkfast.support.timeline import Timeline

MODEL = hk.Model(0.2, 0.02)
RUN = {"n": 30, "every": 0.5, "seed": 1, "record": ["Q", "positions", "density"], "bins": 32}
RING = [(f"é{k}", f"é{(k + 1) % 30}") for k in range(30)]

CASES = {
    "plain": (MODEL, {"record": ["Q", "positions", "density", "clusters", "mean", "largest"]}),
    "plane": (
        hk.Model(0.3, 0.02, dim=2, L=2, boundary="reflecting"),
        {"scheme": "leimkuhler-matthews", "record": ["positions", "density", "mean"]},
    ),
    "open": (hk.Model(1, 0.9, boundary="open"), {"radii": hk.Uniform(0.9, 1), "seed": 2**70}),
    "lattice": (MODEL, {"method": "lattice", "n": 10**12, "record": ["density", "variance"]}),
    "network": (MODEL, {"network": RING, "record": ["positions", "active_links"]}),
    "functions": (
        hk.Model(0.2, radicals=hk.Radicals(0.5, 0.1)),
        {
            "rho0": [1, 2, 3, 1],
            "observe": {"ends": lambda x: x[:2], "top": np.max},
            "until": "top > 2",
            "schedule": {"sigma": ([0, 9], [0, 0.02]), "radicals": ([0, 9], [0.5, 0.9])},
        },
    ),
    "rule": (hk.Model(0.2, rule="deffuant"), {"every": 2}),
}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(arrays, "_USUAL_VALUES", 100)
    monkeypatch.setattr(arrays, "_MOST_VALUES", 400)
    monkeypatch.setattr(arrays, "_MOST_ROWS", 4)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "case", [pytest.param(k, marks=[pytest.mark.slow] * (i > 2)) for i, k in enumerate(CASES)]
)
def test_a_store_and_its_extension_equal_the_runs_in_memory(case, store, small_chunks):
    model, how = CASES[case][0], RUN | CASES[case][1]
    functions = {"observe": how["observe"]} if "observe" in how else {}
    short = hk.simulate(model, 3.2, **how, store=store)  # which ends between two regular records
    xr.testing.assert_identical(short, hk.simulate(model, 3.2, **how))
    expected = hk.simulate(model, 6, **how)
    xr.testing.assert_identical(hk.extend(short, 6, **functions), expected)
    xr.testing.assert_equal(xr.open_zarr(store), expected)


@pytest.mark.portable
def test_repeating_the_call(store):
    hk.simulate(MODEL, 2, **RUN | {"seed": None}, store=store)
    seed = hk.load(store).attrs["seed"]
    for t in (2, 4):
        again = hk.simulate(MODEL, t, **RUN | {"seed": None, "every": None}, store=store)
        assert again.identical(hk.simulate(MODEL, t, **RUN | {"seed": seed}))
    assert pickle.loads(pickle.dumps(again)).identical(again)
    assert hk.rerun(store, store=store.with_stem("copy")).identical(again)


def test_a_store_keeps_the_default_spacing_of_its_records(store):
    how = RUN | {"every": None}
    first = hk.simulate(MODEL, 7.5, **how, store=store)["time"]
    before = contents(store)
    with pytest.raises(ValueError, match="keeps the spacing"):
        hk.simulate(MODEL, 15, **RUN | {"every": 0.15}, store=store)
    assert contents(store) == before
    longer = hk.extend(store, 15)
    assert_array_equal(longer["time"][:101], first)
    assert_array_equal(longer["final"], hk.simulate(MODEL, 15, **how)["final"])
    assert hk.extend(hk.rerun(longer), 16).identical(hk.extend(store, 16))


@pytest.mark.parametrize("dt", [0.05, 0.1, 0.03, 1 / 3, 1])
def test_any_default_spacing_can_be_kept(dt):
    for steps in range(1, 1000, 7):
        times = (first := Timeline(steps * dt, None, dt)).times()
        longer = first.with_same_spacing(3 * steps * dt).times()
        assert_array_equal(longer[: len(times) - 1], times[:-1])


def test_a_stopped_run(store):
    how = RUN | {"until": "Q > 0.45"}
    stopped = hk.simulate(MODEL, 99, **how, store=store)
    assert stopped["stop_time"] < 99
    assert stopped.identical(hk.simulate(MODEL, 99, **how))
    assert hk.extend(store, 200).identical(hk.simulate(MODEL, 200, **how))


@pytest.mark.slow
def test_the_disk_may_fail_at_any_write(tmp_path, small_chunks, monkeypatch):
    """After the fault nothing more can be written, as after a kill. It may be in an extension."""
    how = RUN | {"record": ["positions", "Q"]}
    first, expected, left = hk.simulate(MODEL, 1.7, **how), hk.simulate(MODEL, 4, **how), [np.inf]

    def failing(real_open):
        def counted(path, mode="r", *arguments, **keywords):
            file = real_open(path, mode, *arguments, **keywords)
            if mode != "rb" and tmp_path in path.parents:
                left[0] -= 1
                if left[0] < 0:
                    file.close()
                    raise OSError(errno.ENOSPC, "No space left on device")
            return file

        return counted

    monkeypatch.setattr(Path, "open", failing(Path.open))
    monkeypatch.setattr(chunks, "open", failing(open), raising=False)
    for allowed in range(999):
        store, left[0] = tmp_path / f"{allowed}.zarr", allowed
        try:
            hk.extend(hk.simulate(MODEL, 1.7, **how, store=store), 4)
        except OSError as error:
            failure = str(error)
        else:
            break
        assert "No space left" in failure
        left[0] = np.inf
        if (store / "zarr.json").exists():
            seen = xr.open_zarr(store, chunks=None)
            if seen.attrs.get("complete", 1):
                assert seen.equals(first) or seen.equals(expected)
            else:
                assert seen.equals(expected.drop_vars("final").head(time=seen.sizes["time"]))
            if allowed % 2:
                with warnings.catch_warnings(action="ignore", category=hk.ResultWarning):
                    assert hk.extend(store, 4).identical(expected)
        assert hk.simulate(MODEL, 4, **how, store=store).identical(expected)
    assert 30 < allowed < 900


def test_a_chunk_that_was_not_written_is_never_counted(store, small_chunks, monkeypatch):
    def fail_once(path, *arguments):
        if path == store / "positions" / "c.1.0":
            monkeypatch.setattr(chunks, "_write_with_flags", write)
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments)

    write = chunks._write_with_flags
    monkeypatch.setattr(chunks, "_write_with_flags", fail_once)
    with pytest.raises(OSError, match="No space"):
        hk.simulate(MODEL, 6, **RUN, store=store)
    assert hk.simulate(MODEL, 6, **RUN, store=store).identical(hk.simulate(MODEL, 6, **RUN))


def test_an_unfinished_store_can_be_read_drawn_and_extended(store):
    def interrupt(x):
        if armed and np.array_equal(x, expected["positions"][3]):
            raise KeyboardInterrupt
        return x[0]

    armed, how = False, RUN | {"observe": {"first": interrupt}}
    expected, armed = hk.simulate(MODEL, 3, **how), True
    with pytest.raises(KeyboardInterrupt):
        hk.simulate(MODEL, 3, **how, store=store)
    with pytest.warns(hk.ResultWarning, match="incomplete"):
        part = hk.load(store)
    assert part.equals(expected.drop_vars("final").isel(time=slice(3)))
    assert "INCOMPLETE" in hk.plot.overview(part).get_suptitle()
    armed = False
    assert hk.extend(part, 3, observe=how["observe"]).identical(expected)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits(store):
    call = "hk.simulate(hk.Model(0.1, 0.02), 400, n=20_000, every=0.5, record='positions', seed=1"
    script, reached = f"import hkfast as hk; {call}, threads=1, store={str(store)!r})", 0

    def stored_records():
        if not (store / "zarr.json").exists():
            return 0
        listing = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]
        return listing["metadata"]["time"]["shape"][0]

    with subprocess.Popen([sys.executable, "-c", script]) as job:
        while job.poll() is None and not (reached := stored_records()):
            time.sleep(0.01)
        time.sleep(0.05)
        job.kill()
    assert 0 < reached < 801
    assert eval(f"{call}, store=store)").identical(eval(f"{call})"))


def test_an_extension_that_begins_during_a_load(store, monkeypatch):
    def extend_first(folder, metadata):
        monkeypatch.undo()
        hk.extend(store, 2)
        return reading._loaded_variable(folder, metadata)

    hk.simulate(MODEL, 1.2, **RUN, store=store)
    monkeypatch.setattr(reading, "_loaded_variable", extend_first)
    assert hk.load(store).identical(hk.simulate(MODEL, 2, **RUN))


def test_changes_made_with_xarray(store):
    run = hk.simulate(MODEL, 1, **RUN, store=store)
    with pytest.raises(ValueError, match="every agent"):
        hk.extend(run.isel(agent=slice(5)), 2)
    with warnings.catch_warnings(action="ignore"):  # of Zarr, about consolidated metadata
        run.assign(twice=2 * run["Q"])[["twice"]].to_zarr(store, mode="a")
        assert_array_equal(hk.load(store)["twice"], 2 * run["Q"])
        xr.Dataset({"one": 1}).to_zarr(store, mode="a")
    with pytest.raises(ValueError, match="repeat the call"):
        hk.load(store)
    assert hk.simulate(MODEL, 1, **RUN, store=store).identical(run)


def test_nothing_else_is_overwritten(tmp_path, store):
    hk.simulate(MODEL, 1, **RUN, store=store)
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr" / "thesis.tex").write_text("three years")
    (tmp_path / "file.zarr").write_text("a file")
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = contents(tmp_path)
    for name in ("notes.zarr", "file.zarr", "other.zarr"):
        with pytest.raises(FileExistsError, match="not the store"):
            hk.simulate(MODEL, 1, **RUN, store=tmp_path / name)
    for change in ({"seed": 2}, {"n": 31}, {"record": "Q"}, {"bins": 8}, {"x0": 0.5}):
        with pytest.raises(ValueError, match="different run"):
            hk.simulate(MODEL, 1, **RUN | change, store=store)
    for call, message in [
        (lambda: hk.simulate(MODEL, 1, **RUN, store=tmp_path / "new.nc"), "end in .zarr"),
        (lambda: hk.simulate(MODEL, -1, **RUN, store=tmp_path / "new.zarr"), "t must"),
        (lambda: hk.simulate(MODEL, 1, **RUN, store=store, checkpoint="a.nc"), "not both"),
        (lambda: hk.ensemble(hk.simulate, MODEL, t=1, n=5, store=store), "share one"),
        (lambda: hk.load(tmp_path / "other.zarr"), "not the `store`"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert contents(tmp_path) == before


def test_damage_and_later_changes_are_noticed(store):
    old = hk.simulate(MODEL, 1.2, **RUN, store=store)
    new = hk.extend(old, 2)
    assert_array_equal(old["positions"][:-1], new["positions"][:3])
    with pytest.raises(ValueError, match="no longer has the record at t = 1.2"):
        old["positions"][-1].load()
    (chunk := store / "positions" / "c.0.0").write_bytes(b"\1" + chunk.read_bytes()[:-1])
    with pytest.raises(ValueError, match="damaged"):
        new["positions"].load()
    chunk.unlink()
    for call in (hk.load, lambda store: hk.simulate(MODEL, 3, **RUN, store=store)):
        with pytest.raises(ValueError, match="is missing"):
            call(store)
    shutil.rmtree(store)
    hk.simulate(MODEL, 2, **RUN | {"seed": 2}, store=store)
    with pytest.raises(ValueError, match="replaced"):
        new["positions"].load()


@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_nothing_reads_a_store_whole(dim, cli, store, monkeypatch):
    def limited(size, what, remedy):
        assert size <= 8 * 6000, what

    model = hk.Model(0.2, 0.02, dim=dim)
    how = RUN | {"n": 1000, "every": 0.25, "bins": 1000 if dim == 1 else 32}
    expected = hk.simulate(model, 2, **how)
    hk.save(expected, "memory.nc")
    assert cli("export memory.nc --variable positions --out memory.csv")[0] == 0
    monkeypatch.setattr(reading, "require_memory", limited)
    monkeypatch.setattr(rows, "_VALUES_AT_A_TIME", 2500)
    hk.simulate(model, 1, **how, store=store)
    assert cli("extend run.zarr --t 2")[0] == 0
    assert cli("export run.zarr --variable positions --out store.csv")[0] == 0
    assert Path("store.csv").read_text() == Path("memory.csv").read_text()
    assert "are the same" in cli("rerun run.zarr --store again.zarr")[1]
    run = hk.load(store)
    assert hk.track_clusters(run).identical(hk.track_clusters(expected))
    for draw in [hk.plot.paths, hk.plot.profiles] + [hk.plot.density, hk.plot.snapshot] * (dim > 1):
        pictures = [
            draw(each).findobj(lambda a: hasattr(a, "get_ydata")) for each in (run, expected)
        ]
        assert_array_equal(pictures[0][0].get_ydata(), pictures[1][0].get_ydata())
    with pytest.raises(AssertionError, match="9 records of positions at once"):
        run["positions"].load()


def test_the_command(cli):
    line = "simulate --R 0.2 --sigma 0.02 --n 30 --t 1 --seed 1 --every 1 --record positions,mean"
    assert cli(f"{line} --store run.zarr --out run.nc")[0] == 0
    assert hk.load("run.zarr").identical(hk.load("run.nc"))


def test_records_beyond_memory_need_a_store_and_beyond_the_disk_get_a_warning(store):
    how = {"n": 10**6, "every": 1, "record": "positions", "dt": 1, "method": "mesh"}
    with pytest.raises(ValueError, match="give a `store`"):
        hk.simulate(hk.Model(0.2), 1e7, **how)
    with pytest.raises(hk.ResultWarning, match="GB is free"):
        hk.simulate(hk.Model(0.2), 1e7, **how, store=store)


def test_a_store_of_the_first_format_opens_and_extends(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "store-format-1.zip", tmp_path)
    assert hk.load(tmp_path / "run.zarr").equals(hk.simulate(MODEL, 1, **RUN))
    assert hk.extend(tmp_path / "run.zarr", 2).equals(hk.simulate(MODEL, 2, **RUN))
