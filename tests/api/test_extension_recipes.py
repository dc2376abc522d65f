"""The recipes of docs/architecture.md for extending hkfast."""

import pickle

import numpy as np
from numpy.testing import assert_array_equal

import hkfast as hk
from hkfast.agents import state
from hkfast.agents.recording import records
from hkfast.agents.state.particles import ParticleState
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
        records.RECORDS, "mean", records.series(lambda agents: agents.positions().mean())
    )
    for _ in ("run", "resumed"):
        run = hk.simulate(
            hk.Model(0.1, 0.02), 1, n=9, record=["mean", "positions"], checkpoint=tmp_path / "a.nc"
        )
        np.testing.assert_allclose(run["mean"], run["positions"].mean("agent"))


def test_an_update_rule_needs_one_class_and_one_entry(monkeypatch, tmp_path):
    class Halving(ParticleState):
        @staticmethod
        def handles(settings):
            return True

        def _take_steps(self, steps):
            self._x /= 2**steps
            self._step += steps

    monkeypatch.setattr(state, "STATE_CLASSES", [Halving])
    model, how = hk.Model(0.1), {"x0": [0.2, 0.8], "dt": 1, "every": 1, "seed": 0}
    hk.simulate(model, 1, checkpoint=tmp_path / "a.nc", **how)
    run = hk.extend(hk.simulate(model, 2, checkpoint=tmp_path / "a.nc", **how), 3)
    assert_array_equal(run["final"], [0.025, 0.1])
    assert_array_equal(run["Q"], [0.5, 0.5, 0.5, 1])
    assert hk.ensemble(hk.simulate, model, t=3, **how)["Q"][0].equals(
        run["Q"].assign_coords(replica=0)
    )
