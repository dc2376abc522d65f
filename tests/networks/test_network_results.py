"""Results on a network: files, restarts, ensembles and pictures."""

import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PathCollection

import hkfast as hk

MODEL = hk.Model(0.3, 0.02, boundary="reflecting")
PATH = hk.Network([("a", "b"), ("b", "c"), ("c", "d")], weight=[1, 2, 3], directed=True)
# It has the same nodes, degrees and description.
OTHER = hk.Network([("a", "c"), ("b", "c"), ("c", "d")], weight=[1, 2, 3], directed=True)
RECORD = ["Q", "active_links", "components", "positions"]


def random_graph(seed):
    return hk.Network(np.random.default_rng(seed).integers(0, 12, (20, 2)), n=12)


def run_on(network, t=2, **keywords):
    how = {"seed": 1, "every": 1, "record": RECORD} | keywords
    return hk.simulate(MODEL, t, network=network, **how)


@pytest.mark.parametrize("network", [PATH, pytest.param(random_graph, marks=pytest.mark.slow)])
def test_a_run_can_be_stored_continued_and_repeated(network, tmp_path):
    how = {"radii": hk.Uniform(0.2, 0.5), "scheme": "leimkuhler-matthews"}
    short, whole = run_on(network, **how), run_on(network, 4, **how)
    hk.save(short, tmp_path / "run.nc")
    stored = hk.load(tmp_path / "run.nc")
    assert stored.attrs["format"] == 4
    assert hk.Network(stored) == (network(1) if callable(network) else network)
    assert hk.rerun(stored).identical(short)
    assert hk.extend(stored, 4).identical(whole)
    run_on(network, checkpoint=tmp_path / "checkpoint.nc", **how)
    assert hk.load(tmp_path / "checkpoint.nc").attrs["format"] == 4
    resumed = run_on(network, 4, checkpoint=tmp_path / "checkpoint.nc", seed=None, **how)
    assert resumed.identical(whole)

    agents = hk.Agents(MODEL, network=network, seed=1, **how)
    agents.advance(30)
    assert agents.__getstate__()["format"] == 4
    (copy := pickle.loads(pickle.dumps(agents))).advance(50)
    np.testing.assert_array_equal(copy.x, whole["final"])


def test_classic_on_a_random_graph_is_repeated():
    result = hk.classic(hk.Model(0.3), np.linspace(0, 0.9, 12), network=random_graph)
    assert hk.Network(result) == random_graph(result.attrs["seed"])
    assert hk.rerun(result).identical(result)


def test_the_stored_format_4_still_gives_its_run():
    stored = hk.load(Path(__file__).parents[1] / "data" / "result-format-4.nc")
    assert hk.Network(stored) == PATH
    assert hk.rerun(stored).equals(stored)
    assert hk.extend(stored, 4).equals(run_on(PATH, 4))


def test_a_checkpoint_refuses_another_graph(tmp_path):
    run_on(PATH, checkpoint=tmp_path / "a.nc", record="Q")
    run_on(None, n=4, checkpoint=tmp_path / "plain.nc", record="Q")
    assert hk.load(tmp_path / "plain.nc").attrs["format"] == 1
    for network, name in [(OTHER, "a.nc"), (None, "a.nc"), (PATH, "plain.nc")]:
        with pytest.raises(ValueError, match="different run.*network"):
            run_on(network, n=4, checkpoint=tmp_path / name, record="Q")


def test_an_edited_or_combined_result_is_refused():
    run = run_on(PATH)
    both = xr.concat(
        [run, run_on(OTHER)], "graph", data_vars="all", coords="minimal", compat="override"
    )
    plain = run.copy()
    del plain.attrs["network_digest"]
    for damaged in (
        both.isel(graph=1),
        plain,
        run.drop_vars("network_weights"),
        run.drop_vars("network_neighbours"),
        run.assign_coords(network_neighbours=("network_edge", [1, 2, 99])),
        run.drop_vars("Q").isel(agent=slice(None, None, -1)),
    ):
        for restart in (hk.rerun, lambda result: hk.extend(result, 3)):
            with pytest.raises(ValueError, match="original"):
                restart(damaged)


def test_what_cannot_honour_a_network_refuses_it():
    flat = hk.Model(0.3, 0.05)
    run = hk.simulate(flat, 1, network=PATH)
    for call in (
        lambda: hk.simulate(flat, 1, network=PATH, method="mesh"),
        lambda: hk.simulate(flat, 1, network=PATH, method="lattice"),
        lambda: hk.simulate(flat, 1, network=PATH, n=5),
        lambda: hk.simulate(flat, 1, n=5, record="active_links"),
        lambda: hk.simulate(flat, 1, network=lambda seed: None),
        lambda: hk.simulate(hk.Model(0.3, dim=4), 1, network=PATH),
        lambda: hk.drift(flat, np.zeros(12), network=random_graph),
        lambda: hk.classic(hk.Model(0.3), dict.fromkeys("abcd", Fraction(1, 3)), network=PATH),
        lambda: hk.sweep(0.3, 0.05, n=4, t=1, network=PATH),
        lambda: hk.ensemble(hk.solve, flat, t=1, rho0=np.ones(8), network=PATH),
        lambda: hk.plot.comparison(run, hk.simulate(flat, 1, n=4)),
        lambda: hk.plot.network(hk.simulate(flat, 1, n=4)),
    ):
        with pytest.raises((ValueError, TypeError), match="network"):
            call()


def test_until_and_observe():
    run = run_on(PATH, 50, x0=[0.1, 0.399, 0.69, 0.98], until="active_links < 1", record=[])
    assert run["active_links"][-1] < 1 == run["active_links"][-2]
    own = {"observe": {"active_links": np.ptp}}  # a name that earlier programs were free to use
    run = hk.simulate(MODEL, 1, n=4, until="active_links < 0", **own)
    assert hk.rerun(run, **own).identical(run)
    assert "active_links" in hk.ensemble(hk.simulate, MODEL, t=1, n=4, keep="active_links", **own)


def ensemble_of(**keywords):
    how = {"t": 1, "every": 1, "replicas": 2, "seed": 3, "keep": ["Q", "final"]} | keywords
    return hk.ensemble(hk.simulate, MODEL, **how)


@pytest.mark.slow
def test_an_ensemble_stores_a_fixed_graph_once_and_compares_it(tmp_path):
    x0, out = pd.Series([0.1, 0.2, 0.3, 0.4], list("dcba")), tmp_path / "runs.nc"
    ensemble_of(network=PATH, x0=x0, out=out, replicas=1)
    runs = ensemble_of(network=pickle.loads(pickle.dumps(PATH)), x0=x0, out=out)
    assert (runs.attrs["format"], runs["network_neighbours"].dims) == (4, ("network_edge",))
    assert hk.Network(hk.load(out)) == PATH
    alone = run_on(PATH, 1, x0=x0, seed=runs["cell_seed"][1])
    np.testing.assert_array_equal(runs["final"][1], alone["final"])
    assert "susceptibility" in hk.statistics(runs, "Q")
    for changed in ({"network": OTHER, "x0": x0}, {"network": PATH, "x0": x0.set_axis([*"abcd"])}):
        with pytest.raises(ValueError, match="different run"):
            ensemble_of(out=out, **changed)


@pytest.mark.slow
def test_an_ensemble_sweeps_networks(tmp_path):
    graphs = [[(1, 2), (2, 3)], None, hk.Network([(7, 2), (2, 3)])]
    ensemble_of(over={"network": graphs}, n=3, out=tmp_path / "runs.nc")
    runs = ensemble_of(over={"network": graphs}, n=3, out=tmp_path / "runs.nc")
    assert runs["agent"].values.tolist() == [0, 1, 2, 3, 7]
    for place in (0, 2):
        one = runs.isel(network=place, replica=1)
        assert hk.Network(one) == hk.Network(graphs[place])
        alone = run_on(graphs[place], 1, seed=one["cell_seed"])["final"]
        np.testing.assert_array_equal(one["final"].sel(agent=alone["agent"]), alone)
    with pytest.raises(ValueError, match="choose one"):
        hk.Network(runs)
    with pytest.raises(ValueError, match="different run"):
        ensemble_of(
            over={"network": [[(1, 3), (2, 3)], *graphs[1:]]}, n=3, out=tmp_path / "runs.nc"
        )


def test_each_replica_gets_its_own_graph(tmp_path):
    runs = ensemble_of(network=lambda seed: random_graph(seed), out=tmp_path / "runs.nc")
    assert "cell_n" not in runs  # which could differ from graph to graph
    for replica, seed in enumerate(runs["cell_seed"].values):
        alone = run_on(random_graph(seed), 1, seed=seed)
        np.testing.assert_array_equal(runs["final"][replica], alone["final"])
    with pytest.raises(ValueError, match="different run"):
        ensemble_of(network=lambda seed: random_graph(seed + 1), out=tmp_path / "runs.nc")


@pytest.mark.slow
def test_dask_gives_the_same_ensemble():
    from distributed import Client

    over = {"network": [random_graph(0), lambda seed: hk.Network([(0, seed % 11 + 1)], n=12)]}
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert ensemble_of(over=over, client=client).identical(ensemble_of(over=over))


def test_the_picture_shows_opinions_and_active_links():
    x0, places = {"a": 0.1, "b": 0.2, "c": 0.9, "d": 0.8}, {k: (ord(k), 0) for k in "dcba"}
    run = run_on(PATH, x0=x0).isel(agent=[3, 1, 0, 2])
    drawn = {type(each): each for each in hk.plot.network(run, time=0, layout=places).collections}
    assert drawn[PathCollection].get_array().tolist() == list(x0.values())
    assert drawn[PathCollection].get_offsets()[:, 0].tolist() == [97, 98, 99, 100]
    assert (drawn[LineCollection].get_colors()[:, 0] < 0.5).tolist() == [True, False, True]


@pytest.mark.slow
def test_animation_and_overview(tmp_path):
    from PIL import Image

    run = run_on(random_graph)
    animation = hk.plot.animate(run, tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as picture:
        assert picture.n_frames == 3
    dots = animation._fig.axes[0].collections[1]
    np.testing.assert_array_equal(dots.get_array(), run["final"])
    assert "12 nodes" in hk.plot.overview(run).get_suptitle()
