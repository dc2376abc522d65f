"""The two recipes of docs/architecture.md, and what earlier releases pickled."""

import pickle
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.agents import records
from hkfast.methods import METHODS
from hkfast.methods.exact import Exact


def test_a_method_needs_one_class_and_one_entry(monkeypatch):
    class Twin(Exact):
        name = "twin"

    monkeypatch.setitem(METHODS, "twin", Twin)
    model, run = hk.Model(0.1, 0.02), {"n": 20, "t": 1, "seed": 0}
    twin = hk.simulate(model, method="twin", **run)
    assert twin.equals(hk.simulate(model, **run))
    assert twin.attrs["method"] == "twin"
    assert hk.sweep(0.1, 0.02, method="twin", **run).equals(hk.sweep(0.1, 0.02, **run))
    agents = pickle.loads(pickle.dumps(hk.Agents(model, n=20, method="twin")))
    assert_array_equal(hk.drift(model, agents.x, method="twin"), hk.drift(model, agents.x))


def test_a_record_needs_one_entry(monkeypatch, tmp_path):
    monkeypatch.setitem(
        records.RECORDS, "mean", records.series(lambda crowd: crowd.positions().mean())
    )
    for _ in ("run", "resumed"):
        run = hk.simulate(
            hk.Model(0.1, 0.02), 1, n=9, record=["mean", "positions"], checkpoint=tmp_path / "a.nc"
        )
        np.testing.assert_allclose(run["mean"], run["positions"].mean("agent"))


def test_format_1_pickles_carry_on():
    stored = (Path(__file__).parent / "data/agents-format-1.pickle").read_bytes()
    model, exact, mesh = pickle.loads(stored)
    assert model == exact.model == hk.Model(0.25, 0.02, L=2, boundary="reflecting")
    for agents, how in [(exact, {"scheme": "leimkuhler-matthews"}), (mesh, {"method": "mesh"})]:
        unbroken = hk.Agents(model, n=7, seed=2**70, **how)
        unbroken.advance(9)
        agents.advance(4)
        np.testing.assert_allclose(agents.x, unbroken.x, rtol=0, atol=1e-12 * (agents is mesh))
