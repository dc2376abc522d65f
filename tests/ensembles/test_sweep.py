"""`sweep`: seeds, resuming, and Dask."""

import _thread
import json
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from processes import started, wait_until

import hkfast as hk
from hkfast.ensembles import dask
from hkfast.ensembles.design import Design
from hkfast.io.results import read_result

RADII, SIGMAS = [0.2, 0.1, 0.3], [0.01, 0.05]
SMALL = {"n": 30, "t": 5, "replicas": 2}


def test_any_number_of_workers_gives_the_same_bits():
    one, three = (hk.sweep(RADII, SIGMAS, seed=1, workers=k, **SMALL) for k in (1, 3))
    xr.testing.assert_identical(one, three)
    assert one["Q"].dims == ("R", "sigma", "replica")
    assert len(np.unique(one["cell_seed"])) == 12
    assert not np.isin(
        hk.sweep(RADII, SIGMAS, seed=2, **SMALL)["cell_seed"], one["cell_seed"]
    ).any()


@pytest.mark.parametrize(("start", "x0"), [("uniform", None), ("consensus", 1)])
def test_one_run_can_be_repeated(start, x0):
    domain, run = {"L": 2, "dim": 2, "boundary": "reflecting"}, {"scheme": "leimkuhler-matthews"}
    cell = hk.sweep(RADII, SIGMAS, start=start, **SMALL, **domain, **run).isel(
        R=1, sigma=1, replica=1
    )
    model = hk.Model(cell["R"], cell["sigma"], **domain)
    again = hk.simulate(model, 5, n=30, x0=x0, seed=cell["cell_seed"], record="Q", **run)
    assert again["Q"].sel(time=slice(2.5, None)).mean() == cell["Q"]


def test_the_two_starts_show_hysteresis():
    run = {"n": 3000, "t": 300, "dt": 0.25, "scheme": "leimkuhler-matthews", "seed": 0}
    up, down = (
        hk.sweep(0.1, [0.04, 0.048], start=s, **run)["Q"].squeeze()
        for s in ("uniform", "consensus")
    )
    np.testing.assert_allclose([*up, *down], [0.2, 0.2, 0.875, 0.25], atol=0.06)


def test_a_failed_run_is_reported_and_the_rest_kept(tmp_path, monkeypatch):
    def fragile(design, task, poll, real=Design.run):
        ran.append(task.position)
        if broken and task.position == (1, 0, 1):
            raise MemoryError("no room")
        return real(design, task, poll)

    ran, broken, out = [], True, tmp_path / "map.nc"
    monkeypatch.setattr(Design, "run", fragile)
    with pytest.warns(UserWarning, match="1 of 12 runs failed.*R = 0.1, sigma = 0.01.*no room"):
        partial = hk.sweep(RADII, SIGMAS, out=out, **SMALL)
    assert (partial["Q"].count(), partial.attrs["complete"]) == (11, 0)
    with pytest.warns(UserWarning, match="incomplete sweep"):
        assert "INCOMPLETE" in hk.plot.overview(hk.load(out)).get_suptitle()

    ran, broken = [], False
    whole = hk.sweep(RADII, SIGMAS, out=out, **SMALL)
    assert ran == [(1, 0, 1)]
    xr.testing.assert_identical(whole, hk.sweep(RADII, SIGMAS, seed=partial.attrs["seed"], **SMALL))
    xr.testing.assert_identical(whole, hk.load(out))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 31}, "n was 30, not 31"),
        ({"seed": 5}, "seed was 1, not 5"),
        ({"R": [0.2]}, r"R was \[0.2, 0.1, 0.3\], not \[0.2\]"),
        ({"start": "consensus", "replicas": 1}, "start was 'uniform'.*replicas was 2"),
    ],
)
def test_other_parameters_are_refused_and_the_file_kept(tmp_path, change, message):
    out = tmp_path / "map.nc"
    out.write_bytes(stored := (Path(__file__).parents[1] / "data/sweep-format-1.nc").read_bytes())
    with pytest.raises(ValueError, match=message):
        hk.sweep(**{"R": RADII, "sigma": SIGMAS, "out": out} | SMALL | change)
    assert out.read_bytes() == stored


def test_a_format_1_sweep_still_resumes(tmp_path):
    out = tmp_path / "map.nc"
    out.write_bytes((Path(__file__).parents[1] / "data/sweep-format-1.nc").read_bytes())
    assert read_result(out)["Q"].count() == 7
    resumed = hk.sweep(RADII, SIGMAS, out=out, **SMALL)
    xr.testing.assert_identical(resumed, hk.sweep(RADII, SIGMAS, seed=1, **SMALL))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"R": [0.1, 0.6]}, "at most L/2"),
        ({"sigma": [-1, 0]}, "sigma must be zero or positive"),
        ({"R": []}, "must not be empty"),
        ({"R": [0.1, 0.1]}, "different numbers"),
        ({"replicas": 10**13}, "GB of memory"),
        ({"start": "random"}, "start must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.sweep(**{"R": 0.1, "sigma": 0, "n": 5, "t": 1e12} | keywords)


def test_the_command_and_its_pictures(cli):
    status, out, _ = cli(
        "sweep --R 0.2:0.3:3 --sigma 0,0.1 --n 9 --t 1 --out map.nc --plot map.png"
    )
    assert status == 0
    assert "6 of 6 done" in out
    result = hk.load("map.nc")
    ax = hk.plot.phase_diagram(result)
    np.testing.assert_array_equal(ax.collections[0].get_array(), result["Q"].squeeze().T)
    assert "fold" in ax.get_legend_handles_labels()[1]
    assert hk.plot.phase_diagram(result.isel(R=[0])).get_xlabel() == "σ"
    assert "FIRST:LAST:COUNT" in cli("sweep --R 0.1:0.2 --sigma 0 --n 9 --t 1")[2]


LONG = "sweep --R 0.2:0.3:6 --sigma 0.01:0.05:5 --n 300 --t 4000"


def long_sweep(seed):
    return hk.sweep(np.linspace(0.2, 0.3, 6), np.linspace(0.01, 0.05, 5), n=300, t=4000, seed=seed)


def runs_stored(path):
    return int(read_result(path)["Q"].count()) if path.exists() else 0


@pytest.mark.slow
def test_a_sweep_survives_ctrl_c_and_a_kill(cli, tmp_path):
    out, stored = tmp_path / "map.nc", 0
    for signal in (2, 9):
        with started("hkfast", f"{LONG} --workers 1 --out map.nc") as process:
            wait_until(lambda before=stored: runs_stored(out) > before)
            process.send_signal(signal)
            assert process.wait(30) != 0
        stored = runs_stored(out)
    assert stored < 30
    assert cli(f"{LONG} --out map.nc")[0] == 0
    result = hk.load(out)
    xr.testing.assert_identical(result, long_sweep(result.attrs["seed"]))


@pytest.mark.slow
def test_a_sweep_survives_a_full_disk(cli, python, tmp_path):
    printed = python("""
        import resource, hkfast as hk
        from hkfast.ensembles.design import Design
        def fill_the_disk(*arguments, real=Design.run):
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
            return real(*arguments)
        Design.run = fill_the_disk
        try:
            hk.sweep([0.1, 0.2], 0.01, n=9, t=1, out="map.nc")
        except OSError as error:
            print(error)
    """)
    assert "cannot write map.nc" in printed
    seed = read_result(tmp_path / "map.nc").attrs["seed"]
    assert f"seed {seed}" in cli("sweep --R 0.1,0.2 --sigma 0.01 --n 9 --t 1 --out map.nc")[1]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address_file, out = tmp_path / "scheduler.json", tmp_path / "map.nc"
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    with started("dask", f"scheduler {local} --port 0 --scheduler-file {address_file}"):
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        worker = f"worker {address} {local} --no-nanny --nthreads 1"
        with started("dask", worker), started("dask", worker) as victim:
            from distributed import Client

            with Client(address) as client:
                client.wait_for_workers(2, timeout=60)
                with started(
                    "hkfast", f"{LONG} --scheduler {address} --seed 4 --out map.nc"
                ) as sweep:
                    wait_until(lambda: len([w for w in client.processing().values() if w]) == 2)
                    victim.kill()
                    assert runs_stored(out) < 30
                    assert sweep.wait(120) == 0
                assert len(client.nthreads()) == 1
                small = hk.sweep(RADII, SIGMAS, seed=1, client=client, **SMALL)
    xr.testing.assert_identical(hk.load(out), long_sweep(4))
    xr.testing.assert_identical(small, hk.sweep(RADII, SIGMAS, seed=1, **SMALL))


def test_part_of_a_sweep_does_not_pass_for_the_whole(tmp_path):
    out = tmp_path / "map.nc"
    hk.save(hk.sweep(RADII, SIGMAS, **SMALL).isel(replica=[0]), out)
    with pytest.raises(ValueError, match=r"replica was \[0\], not \[0, 1\]"):
        hk.sweep(RADII, SIGMAS, out=out, **SMALL)


@pytest.mark.slow
def test_dask_stops_at_ctrl_c_and_says_when_it_has_no_workers(monkeypatch):
    from distributed import Client, LocalCluster

    def interrupt_once_busy():
        wait_until(lambda: cluster.workers and cluster.workers[0].state.executing)
        _thread.interrupt_main()

    monkeypatch.setattr(dask, "_SECONDS_WITHOUT_WORKERS", 0)
    local = {"processes": False, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        threading.Timer(1.5, cluster.scale, [1]).start()
        threading.Thread(target=interrupt_once_busy).start()
        with (
            pytest.warns(UserWarning, match="no workers") as caught,
            pytest.raises(KeyboardInterrupt),
        ):
            hk.sweep(RADII, SIGMAS, n=300, t=1e12, replicas=1000, client=client)
        assert len([w for w in caught if "no workers" in str(w.message)]) == 1
        # These runs would last for years.
        wait_until(lambda: not cluster.workers[0].state.executing)
        after = hk.sweep(RADII, SIGMAS, seed=1, client=client, **SMALL)
    xr.testing.assert_identical(after, hk.sweep(RADII, SIGMAS, seed=1, **SMALL))
