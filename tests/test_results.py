from pathlib import Path

import pytest
import xarray as xr

import hkfast as hk

DATA = Path(__file__).parent / "data"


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
    xr.testing.assert_allclose(stored, again, rtol=1e-6)
    assert stored.attrs.keys() == again.attrs.keys()
