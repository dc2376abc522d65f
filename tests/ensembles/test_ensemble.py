"""`ensemble` and `statistics`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import hkfast as hk
from hkfast.ensembles import dask

MODEL = hk.Model(0.2, 0.03)
SMALL = {"over": {"sigma": [0.05, 0.01], "n": [9, 4]}, "replicas": 2, "t": 3, "every": 1}


def single_runs(result):
    for index in np.ndindex(result["done"].shape):
        yield result.isel(dict(zip(result["done"].dims, index, strict=True)))


def test_each_member_is_the_single_run_on_any_number_of_workers():
    keep = ["Q", "final", "density", "components"]
    one, three = (
        hk.ensemble(hk.simulate, MODEL, seed=1, keep=keep, workers=k, **SMALL) for k in (1, 3)
    )
    xr.testing.assert_identical(one, three)
    assert one["Q"].dims == ("sigma", "n", "replica", "time")
    for cell in single_runs(one):
        model, n = hk.Model(0.2, cell["sigma"]), cell["n"].item()
        alone = hk.simulate(model, 3, n=n, every=1, seed=cell["cell_seed"], record=keep)
        for name in keep:
            assert_array_equal(cell.isel(agent=slice(n))[name], alone[name])
        assert cell["final"][n:].isnull().all()


@pytest.mark.parametrize("method", ["exact", "lattice"])
def test_runs_that_stop_are_padded_and_those_that_never_do_are_reported(method):
    run = {"t": 12, "n": 30, "every": 1, "until": "Q >= 0.6", "method": method}
    with pytest.warns(UserWarning, match="of 12 runs never met"):
        many = hk.ensemble(hk.simulate, MODEL, replicas=12, seed=0, **run)
    assert set(many) == {"Q", "stop_time", "cell_seed", "cell_n", "done"}
    assert 0 < many["stop_time"].count() < 12
    for cell in single_runs(many):
        alone = hk.simulate(MODEL, seed=cell["cell_seed"], **run)
        assert_array_equal(cell["Q"], alone["Q"].reindex(time=np.arange(13.0)))
        assert_array_equal(cell["stop_time"], alone["stop_time"])
    for name in ("Q", "stop_time"):
        with pytest.warns(UserWarning, match="are NaN where"):
            assert np.isnan(hk.statistics(many, name)["mean"])
    assert hk.plot.order_parameter(many).lines[0].get_xdata().max() == many["stop_time"].min()


def test_runs_that_record_at_other_times_share_one_axis():
    many = hk.ensemble(hk.simulate, MODEL, over={"every": [2, 3]}, t=6, n=5, replicas=2)
    assert_array_equal(many["time"], [0, 2, 3, 4, 6])
    assert_array_equal(many["Q"].isnull()[:, 0], [[0, 0, 1, 0, 0], [0, 1, 0, 1, 0]])
    assert_allclose(hk.statistics(many)["mean"], many["Q"][..., 2:].mean(["replica", "time"]))


def test_classic_and_solve():
    line = hk.Model(0.2, boundary="open")
    many = hk.ensemble(hk.classic, line, over={"R": [0.05, 0.3]}, n=40, replicas=2)
    for cell in single_runs(many):
        alone = hk.classic(hk.Model(cell["R"], boundary="open"), n=40, seed=cell["cell_seed"])
        assert cell["clusters"] == alone.sizes["cluster"]
        assert cell["largest"] == alone["members"].max() / 40
        assert (cell["steps"], cell["frozen"]) == (alone.attrs["steps"], 1)
    starts = [[1, 2, 3, 2], [1, 1, 1, 1]]
    fields = hk.ensemble(hk.solve, hk.Model(0.2, 0.1), over={"rho0": starts}, t=1)
    assert_array_equal(fields["Q"][0, 0], hk.solve(hk.Model(0.2, 0.1), 1, starts[0])["Q"])


@pytest.mark.slow
def test_the_chance_of_consensus_in_classic_hk():
    line, radii = hk.Model(0.2, boundary="open"), {"R": [0.19, 0.2, 0.21]}
    many = hk.ensemble(hk.classic, line, over=radii, n=10**4, replicas=300, seed=1)
    assert_allclose((many["clusters"] == 1).mean("replica"), [0.02, 0.5, 0.97], atol=0.07)


def test_a_function_of_ones_own():
    def spread(model, seed, power=1):
        x = np.random.default_rng(seed).random(3)
        return {"top": model.R * x.max() ** power, "all": x}

    over = {"power": [1, 2], "boundary": ["open", "periodic"]}
    many = hk.ensemble(spread, MODEL, over=over, keep=["top", "all"], replicas=2)
    assert_allclose(many["top"], 0.2 * many["all"].max("all_0") ** many["power"])
    assert hk.ensemble(lambda model, seed: model.R, MODEL, over={"R": [0.1]})["value"] == 0.1
    wrapped = hk.ensemble(lambda m, seed: hk.simulate(m, 1, n=5, seed=seed), MODEL, seed=1)
    assert wrapped["Q"].equals(hk.ensemble(hk.simulate, MODEL, t=1, n=5, seed=1)["Q"])


def test_failed_runs_are_reported_and_tried_again(tmp_path):
    def fragile(model, seed, n):
        ran.append(n)
        if n == 4 and broken:
            raise MemoryError("no room")
        return hk.simulate(model, n, n=n, seed=seed, every=1)

    ran, broken, how = [], True, {"over": {"n": [2, 4, 3]}, "out": tmp_path / "many.nc"}
    with pytest.warns(UserWarning, match="1 of 3 runs failed.*n = 4, replica 0.*no room"):
        partial = hk.ensemble(fragile, MODEL, **how)
    assert_array_equal(partial["done"].squeeze(), [1, 0, 1])
    with pytest.warns(UserWarning, match="1 runs failed"), pytest.warns(UserWarning, match="NaN"):
        hk.statistics(partial)
    ran, broken = [], False
    whole = hk.ensemble(fragile, MODEL, **how)
    assert sorted(ran) == [2, 3, 4]  # the stored runs are made again to test the function
    xr.testing.assert_identical(whole, hk.load(how["out"]))
    unbroken = hk.ensemble(fragile, MODEL, over=how["over"], seed=whole.attrs["seed"])
    xr.testing.assert_identical(whole, unbroken)
    with pytest.raises(ZeroDivisionError):
        hk.ensemble(lambda model, seed: 1 / 0, MODEL, replicas=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": 4}, "t was '3.0', not '4.0'"),
        ({"seed": 2}, "seed was 1"),
        ({"over": {"n": [9, 4], "sigma": [0.05, 0.01]}}, "over was"),
        ({"rho0": np.arange(20)}, "rho0 was None"),
        ({"keep": "final"}, "keep was None"),
    ],
)
def test_a_stored_ensemble_resumes_only_as_itself(tmp_path, change, message):
    out = tmp_path / "many.nc"
    out.write_bytes(
        stored := (Path(__file__).parents[1] / "data/ensemble-format-1.nc").read_bytes()
    )
    with pytest.raises(ValueError, match=message):
        hk.ensemble(hk.simulate, MODEL, out=out, **SMALL | change)
    assert out.read_bytes() == stored


def test_a_format_1_ensemble_carries_on(tmp_path):
    out = tmp_path / "many.nc"
    out.write_bytes((Path(__file__).parents[1] / "data/ensemble-format-1.nc").read_bytes())
    resumed = hk.ensemble(hk.simulate, MODEL, out=out, **SMALL)
    assert resumed.equals(hk.ensemble(hk.simulate, MODEL, seed=1, **SMALL))


def test_the_runs_warnings_come_once():
    with pytest.warns(UserWarning, match="in 3 of 6 runs: sigma . sqrt") as caught:
        hk.ensemble(hk.simulate, MODEL, over={"sigma": [0, 1]}, replicas=3, t=1, n=5)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"over": {"R": [0.1, 0.9]}}, "at most L/2"),
        ({"over": {"dt": [0.1, 7]}}, "dt must be"),
        ({"over": {"sigmas": [0.1]}}, "unexpected keyword argument 'sigmas'"),
        ({"over": {"R": [0.1, 0.1]}}, "all different"),
        ({"over": {"R": 0.1}}, "list of values"),
        ({"over": {"n": [5]}}, "both alone and in"),
        ({"sigma": 0.1}, "belongs in the model"),
        ({"keep": "q"}, "keep must be one of"),
        ({"record": "density"}, "named in `keep`"),
        ({"checkpoint": "a.nc"}, "give `out`"),
        ({"replicas": 10**13}, "GB of memory"),
        ({"replicas": 10**5, "n": 10**4, "keep": "positions"}, "GB of memory"),
    ],
)
def test_refusals_come_before_any_run(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hk.ensemble(hk.simulate, MODEL, **{"t": 1e12, "n": 5} | keywords)


@pytest.mark.slow
def test_quick_runs_go_to_dask_in_batches(monkeypatch):
    from distributed import Client

    def submit(self, batch, real=dask._Dispatcher._submit):
        sizes.append(len(batch.tasks))
        real(self, batch)

    sizes, how = [], {"n": 20, "replicas": 2000, "seed": 1}
    monkeypatch.setattr(dask._Dispatcher, "_submit", submit)
    with Client(processes=False, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        far = hk.ensemble(hk.classic, hk.Model(0.2), client=client, **how)
    assert len(sizes) < 200
    xr.testing.assert_identical(far, hk.ensemble(hk.classic, hk.Model(0.2), **how))


def test_statistics_against_their_definitions():
    many = hk.ensemble(hk.simulate, MODEL, over={"n": [9, 20]}, t=10, replicas=6, seed=1)
    found = hk.statistics(many, after=3).sel(n=20)
    q = many["Q"].sel(n=20, time=slice(3, None)).values
    for name, formula in {
        "mean": np.mean,
        "variance": np.var,
        "susceptibility": lambda q: 20 * np.var(q),
        "binder": lambda q: 1 - np.mean(q**4) / np.mean(q**2) ** 2 / 3,
    }.items():
        without_one = [formula(np.delete(q, replica, axis=0)) for replica in range(6)]
        assert_allclose(found[name], formula(q), rtol=1e-10)
        assert_allclose(found[f"{name}_error"], np.std(without_one) * 5**0.5, rtol=1e-8)
    assert_allclose(found["mean_error"], q.mean(axis=1).std(ddof=1) / 6**0.5)
    assert np.isnan(hk.statistics(many.isel(replica=0))["mean_error"]).all()
    with pytest.raises(ValueError, match="no variance"):
        hk.statistics(hk.sweep(0.1, 0, n=5, t=1))


def test_a_tiny_variance_keeps_its_digits():
    def near_one(model, seed):
        return 1 + 1e-10 * np.random.default_rng(seed).normal()

    many = hk.ensemble(near_one, MODEL, replicas=50)
    assert_allclose(hk.statistics(many, "value")["variance"], np.var(many["value"].values - 1))


def test_tiny_values_keep_their_cumulant():
    many = hk.ensemble(lambda model, seed: seed * 1e-110, MODEL, replicas=5, seed=1)
    v = many["cell_seed"].values / 1e18
    assert_allclose(
        hk.statistics(many, "value")["binder"], 1 - np.mean(v**4) / np.mean(v**2) ** 2 / 3
    )


def test_what_is_masked_is_nan():
    many = hk.ensemble(lambda model, seed: np.ma.array([1, 99], mask=[0, 1]), MODEL, keep="value")
    assert_array_equal(many["value"], [[1, np.nan]])
    observe = {"high": lambda x: np.ma.masked_less(x, 0.9).mean()}
    assert hk.simulate(MODEL, 0.05, n=3, x0=0.5, observe=observe)["high"].isnull().all()


def test_a_time_plot_has_a_mean_and_a_band_for_each_swept_value():
    many = hk.ensemble(hk.simulate, MODEL, **SMALL)
    ax = hk.plot.order_parameter(many)
    assert [line.get_label() for line in ax.lines][1] == "σ = 0.05, n = 4"
    q = many["Q"][0, 1]
    assert_allclose(ax.lines[1].get_ydata(), q.mean("replica"))
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (q.mean("replica") + q.std("replica")).max())


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("record", ["positions", "density"])
def test_an_animation_has_a_frame_for_each_record(tmp_path, record, dim):
    run = hk.simulate(hk.Model(0.2, 0.03, dim=dim), 2, n=30, every=1, record=record, bins=8)
    film = hk.plot.animate(run, tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as picture:
        assert picture.n_frames == 3
    assert dim == 2 or film._repr_html_().count("data:image/png") == 3


def test_the_commands(cli):
    over = "--over sigma=0.05,0.01 --over n=9:4:2"
    line = f"ensemble simulate --R 0.2 --t 3 --every 1 {over} --replicas 2 --seed 1 --out many.nc"
    assert "8 of 8 runs done" in cli(f"{line} --plot many.png")[1]
    many = hk.load("many.nc")
    assert many.equals(hk.ensemble(hk.simulate, MODEL, seed=1, **SMALL))
    assert cli("export many.nc --variable Q --out q.csv")[0] == 0
    table = pd.read_csv("q.csv")
    assert list(table) == ["sigma", "n", "replica", "time", "Q"]
    assert_allclose(table["Q"], many["Q"].values.ravel(), rtol=1e-15)
    assert cli("ensemble classic --over R=0.1,0.2 --n 20 --replicas 3")[0] == 0
    assert "classic takes no t" in cli("ensemble classic --R 0.1 --n 20 --t 3")[2]
    assert cli("simulate --R 0.2 --n 9 --t 0.1 --plot run.gif")[0] == 0
    assert Image.open("run.gif").n_frames == 3
