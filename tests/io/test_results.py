"""Saving and loading results, including old formats and failures."""

import errno
import os
import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hkfast as hk
from hkfast.io import netcdf

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def result():
    model = hk.Model(0.1, 0.02)
    return hk.simulate(
        model, 1, n=5, seed=1, every=0.5, bins=8, record=["Q", "density", "positions"]
    )


@pytest.fixture
def path(tmp_path, result):
    hk.save(result, tmp_path / "run.nc")
    return tmp_path / "run.nc"


@pytest.mark.parametrize("seed", [0, 2**63 - 1, 2**63, 2**200])
def test_round_trip(tmp_path, seed):
    result = hk.simulate(hk.Model(0.1, 0.02), 1, x0=[0.1, 0.2], seed=seed)
    hk.save(result, tmp_path / "run.nc")
    loaded = hk.load(str(tmp_path / "run.nc"))
    xr.testing.assert_identical(loaded, result)
    assert {k: type(v) for k, v in loaded.attrs.items()} == {
        k: type(v) for k, v in result.attrs.items()
    }
    hk.save(loaded, tmp_path / "run.nc")
    assert [file.name for file in tmp_path.iterdir()] == ["run.nc"]


def test_other_tools_can_read_and_extend_a_file(path, result):
    xr.testing.assert_identical(xr.load_dataset(path), result)
    xr.Dataset(attrs={"note": "mine"}).to_netcdf(path, mode="a", engine="h5netcdf")
    assert hk.load(path).attrs["note"] == "mine"


def test_a_format_1_simulation_still_opens(result):
    stored = hk.load(DATA / "simulation-format-1.nc")
    xr.testing.assert_equal(stored, result)
    assert stored.attrs == result.attrs | {"format": 1, "version": "0.1.0"}


def test_damage_is_noticed(path):
    whole = path.read_bytes()
    for at in range(0, len(whole) - 30, 211):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            hk.load(path)
    for size in [0, 5, 1000, len(whole) - 100]:
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="damaged"):
            hk.load(path)


def test_foreign_and_newer_files_are_refused(path, result):
    hk.save(result.assign_attrs(format=99), path)
    with pytest.raises(ValueError, match="format 99.*upgrade"):
        hk.load(path)
    result.drop_attrs().to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not an hkfast result"):
        hk.load(path)


def test_a_failed_save_keeps_the_old_file(path, result):
    before = path.read_bytes()
    with pytest.raises(TypeError):
        hk.save(result.assign_attrs(note=None), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_a_full_disk_keeps_the_old_file_and_the_interpreter(path, python):
    before = path.read_bytes()
    printed = python("""
        import resource, hkfast as hk
        result = hk.simulate(hk.Model(0.1), 0, n=100_000)
        for limit in [10, 5000, 400_000]:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            try:
                hk.save(result, "run.nc")
            except OSError as error:
                print(error)
    """)
    assert printed == "cannot write run.nc: File too large\n" * 3
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_follows_a_link_and_keeps_permissions(path, result):
    path.chmod(0o640)
    link = path.with_name("link.nc")
    link.symlink_to(path)
    hk.save(result.assign_attrs(note="new"), link)
    assert link.is_symlink()
    assert hk.load(path).attrs["note"] == "new"
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_format_1_solution_still_opens():
    stored = hk.load(DATA / "solution-format-1.nc")
    again = hk.solve(hk.Model(0.2, 0.2), 1, stored["density"][0], every=0.5)
    xr.testing.assert_allclose(stored, again.drop_vars("error_estimate"), rtol=1e-6)
    assert stored.attrs.keys() == again.attrs.keys()


@pytest.mark.parametrize("chunks", [None, {}, {"time": 1}])
def test_a_lazy_result_is_saved_whole_over_its_own_source(path, result, chunks):
    with xr.open_dataset(path, chunks=chunks) as lazy:
        hk.save(lazy, path)
    xr.testing.assert_identical(hk.load(path), result)
    hk.save(lazy := result.chunk(), path)
    xr.testing.assert_identical(hk.load(path), result)
    assert lazy["Q"].chunks


def test_a_lazy_result_too_large_to_compute_is_refused(path, result):
    huge = result["Q"].chunk().expand_dims(copy=10**6).chunk(copy=-1).expand_dims(again=10**6)
    with pytest.raises(ValueError, match="GB of memory"):
        hk.save(result.assign(huge=huge), path)


def test_values_are_not_forced_back_into_the_type_they_were_read_as(path):
    hk.save(hk.simulate(hk.Model(0.1), 1, n=3, every=1, record="clusters"), path)
    padded = xr.load_dataset(path).reindex(time=[0, 1, 2])
    hk.save(padded, path)
    assert np.isnan(hk.load(path)["clusters"][-1])


@pytest.mark.parametrize("keep_attrs", [None, False])
def test_what_xarray_derives_from_a_result_can_be_saved(path, keep_attrs):
    mean = hk.sweep(0.1, [0, 0.01], n=3, t=1, replicas=2).mean("replica", keep_attrs=keep_attrs)
    hk.save(mean, path)
    xr.testing.assert_equal(hk.load(path), mean)
    assert hk.load(path).attrs["format"] == 1


@pytest.mark.parametrize("seed", [2**63, 2**200])
def test_a_long_seed_works_as_xarray_reads_it_back(path, seed):
    first = hk.simulate(hk.Model(0.1, 0.02), 1, n=3, seed=seed)
    hk.save(first, path)
    again = hk.simulate(hk.Model(0.1, 0.02), 1, n=3, seed=xr.load_dataset(path).attrs["seed"])
    xr.testing.assert_identical(again, first)


@pytest.mark.parametrize("name", ["r.csv", "r.CSV", "r.npz", "r.nc.gz", "r.png", "r.mat", "r.zarr"])
def test_a_name_that_promises_another_format_is_refused(tmp_path, result, name):
    path = tmp_path / name
    path.write_text("mine")
    for call in [
        lambda: hk.save(result, path),
        lambda: hk.simulate(hk.Model(0.1), 1e12, n=3, checkpoint=path),
        lambda: hk.sweep(0.1, 0, n=3, t=1e12, out=path),
    ]:
        with pytest.raises(ValueError, match="promises another format"):
            call()
    assert path.read_text() == "mine"


@pytest.mark.parametrize("name", ["run", "run.h5", "state.ckpt", "sigma-0.05"])
def test_other_names_are_free(tmp_path, result, name):
    hk.save(result, tmp_path / name)
    xr.testing.assert_identical(hk.load(tmp_path / name), result)


def test_work_stored_under_a_misleading_name_still_resumes(tmp_path):
    out = tmp_path / "map.csv"
    out.write_bytes((DATA / "sweep-format-1.nc").read_bytes())
    hk.sweep([0.2, 0.1, 0.3], [0.01, 0.05], n=30, t=5, replicas=2, out=out)
    assert hk.load(out).attrs["complete"] == 1


def test_saving_keeps_the_group(path, result):
    groups = {*os.getgroups(), *[4242] * (os.getuid() == 0)} - {path.stat().st_gid}
    if not groups:
        pytest.skip("this user has one group")
    os.chown(path, -1, max(groups))
    os.utime(path, (0, 0))
    hk.save(result, path)
    assert path.stat().st_gid == max(groups)
    assert path.stat().st_mtime > 0


def test_a_file_system_without_permissions_or_syncing(path, result, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOTSUP, "not supported")

    for call in ("chmod", "chown", "fsync"):
        monkeypatch.setattr(os, call, refuse)
    hk.save(result.assign_attrs(note="new"), path)
    assert hk.load(path).attrs["note"] == "new"


def test_loading_holds_one_copy(path, result):
    large = result.assign(large=(("row", "column"), np.arange(10.0**6).reshape(1000, -1)))
    hk.save(large, path)
    tracemalloc.start()
    loaded, (_, peak) = hk.load(path), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    xr.testing.assert_identical(loaded, large)
    assert peak < 1.3 * large.nbytes


def test_running_out_of_memory_is_not_called_damage(path, monkeypatch):
    monkeypatch.setattr(xr, "load_dataset", lambda *_, **__: np.empty(2**58))
    with pytest.raises(MemoryError, match="not enough memory to load"):
        hk.load(path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_wait_for_a_save_to_end(path, result, monkeypatch, number):
    def write_under_fire(self, buffer, real=netcdf._DeferredErrorFile.write):
        signal.raise_signal(number)
        return real(self, buffer)

    monkeypatch.setattr(netcdf._DeferredErrorFile, "write", write_under_fire)
    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hk.save(result.assign_attrs(note="new"), path)
    finally:
        assert signal.signal(number, before) is signal.default_int_handler
    xr.testing.assert_identical(hk.load(path), result.assign_attrs(note="new"))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_saving_and_sweeping_after_the_script_has_ended(python, tmp_path):
    python("""
        import atexit, threading, hkfast as hk
        result = hk.simulate(hk.Model(0.1, 0.02), 1, n=5, seed=1)
        lazy = result.chunk()

        def outlive():
            threading.main_thread().join()
            hk.save(lazy, "thread.nc")
            hk.sweep(0.1, [0, 0.01], n=3, t=1, out="map.nc")

        atexit.register(hk.save, result, "exit.nc")
        threading.Thread(target=outlive).start()
    """)
    python("""
        import atexit, hkfast as hk
        atexit.register(hk.save, hk.simulate(hk.Model(0.1, 0.02), 1, n=5, seed=1), "late.nc")
    """)
    for name in ("thread.nc", "exit.nc", "late.nc"):
        expected = hk.simulate(hk.Model(0.1, 0.02), 1, n=5, seed=1)
        xr.testing.assert_identical(hk.load(tmp_path / name), expected)
    assert hk.load(tmp_path / "map.nc").attrs["complete"] == 1
