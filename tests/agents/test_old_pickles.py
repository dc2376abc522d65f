"""Objects that earlier releases pickled still load, and continue with the same bits."""

import pickle
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

import hkfast as hk


def test_format_1_pickles_carry_on():
    stored = (Path(__file__).parents[1] / "data/agents-format-1.pickle").read_bytes()
    model, exact, mesh = pickle.loads(stored)
    assert model == exact.model == hk.Model(0.25, 0.02, L=2, boundary="reflecting")
    for agents, how in [(exact, {"scheme": "leimkuhler-matthews"}), (mesh, {"method": "mesh"})]:
        unbroken = hk.Agents(model, n=7, seed=2**70, **how)
        unbroken.advance(9)
        agents.advance(4)
        np.testing.assert_allclose(agents.x, unbroken.x, rtol=0, atol=1e-12 * (agents is mesh))


def test_pickles_of_release_0_2_carry_on():
    stored = pickle.loads((Path(__file__).parents[1] / "data/objects-0.2.pickle").read_bytes())
    variants = {"kernel": hk.Kernel.power(2), "radicals": hk.Radicals([0.3], 0.1)}
    assert stored["model"] == hk.Model(0.2, 0.03, normalization="local", **variants)
    assert stored["radii"] == hk.Uniform(0.1, 0.3)
    how = {"scheme": "leimkuhler-matthews", "radii": stored["radii"]}
    unbroken = hk.Agents(stored["model"], n=12, seed=3, **how)
    unbroken.advance(11)
    stored["variants"].advance(4)
    assert_array_equal(stored["variants"].x, unbroken.x)
    assert stored["mesh"].t == 0.35
