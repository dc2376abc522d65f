"""The drift and the dynamics on a network, against dense sums and closed forms."""

import dataclasses
import itertools

import numpy as np
import pytest
from network_oracle import active_matrix, network_drift, random_matrix
from oracles import BOUNDARIES
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

import hkfast as hk
from hkfast._native import core
from hkfast.agents.settings import SCHEMES

KERNELS = {
    "plain": (None, np.ones_like),
    "steps": (hk.Kernel.steps([0.4, 1], [3, 0.5]), lambda s: np.where(s <= 0.4, 3, 0.5)),
    "smooth": (
        hk.Kernel.from_influence(lambda s: np.exp(-9 * s * s)),
        lambda s: np.exp(-9 * s * s),
    ),
    "singular": (hk.Kernel.from_force(np.ones_like), lambda s: (s > 0) / np.maximum(s, 1e-300)),
}


def opinions(model, n, seed=1):
    return model.L * np.random.default_rng(seed).random((n, model.dim)).squeeze(
        1 if model.dim == 1 else ()
    )


def variants(boundary, dim):
    radicals = hk.Radicals(opinions(hk.Model(1, dim=dim, L=2.5), 3, seed=5), [0.1, 0.4, 0.02])
    for name, normalization, fixed in itertools.product(
        KERNELS, ["global", "local"], [None, radicals]
    ):
        if (name, normalization) != ("singular", "local"):
            kernel, influence = KERNELS[name]
            fields = {"kernel": kernel, "normalization": normalization, "radicals": fixed}
            yield hk.Model(0.9, dim=dim, L=2.5, boundary=boundary, **fields), influence


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_every_variant_matches_dense_sums_on_every_instruction_set(boundary, dim, monkeypatch):
    n = 83
    matrices = [random_matrix(n, 6), random_matrix(n, 6, directed=True, weighted=True)]
    graphs = [(A, hk.Network(sparse.csr_array(A))) for A in matrices]
    each_radius = np.random.default_rng(2).uniform(0.01, 1.25, n)
    for (model, influence), (A, network), radii in itertools.product(
        variants(boundary, dim), graphs, [None, each_radius]
    ):
        x, found = opinions(model, n), []
        for name in core.instruction_sets():
            monkeypatch.setenv("HKFAST_SIMD", name)
            found.append(hk.drift(model, x, network=network, radii=radii))
            np.testing.assert_array_equal(found[-1], found[0])
        expected = network_drift(model, A, x, influence, radii)
        np.testing.assert_allclose(found[0], expected, rtol=0, atol=2e-11, err_msg=repr(model))


@pytest.mark.parametrize("n", [1, 2, 3, 7, 8, 9, 64, 65, 66, 1025])
def test_any_size(n):
    A, model = random_matrix(n, 5, directed=True), hk.Model(0.3, normalization="local")
    found = hk.drift(model, x := opinions(model, n), network=sparse.csr_array(A))
    np.testing.assert_allclose(found, network_drift(model, A, x), rtol=0, atol=1e-15)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_complete_graph_is_the_plain_model_even_at_ties(boundary, dim):
    x = np.random.default_rng(0).integers(0, 25, (70, dim)).squeeze() * 0.1
    complete = hk.Network(sparse.csr_array(np.ones((70, 70))))
    for model, _ in variants(boundary, dim):
        found = hk.drift(model, x, network=complete)
        np.testing.assert_allclose(found, hk.drift(model, x), rtol=0, atol=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("L", [0.25, 1, 8])
def test_the_shortcut_for_a_power_of_two(L, dim, variant):
    A, model = random_matrix(70, 9), hk.Model(0.48 * L, dim=dim, L=L)
    x, network = opinions(model, 70), hk.Network(sparse.csr_array(A))
    found = hk.drift(model, x, network=network)
    np.testing.assert_allclose(found, network_drift(model, A, x), rtol=0, atol=1e-15 * L)
    without_shortcut = hk.drift(model, x, network=network, radii=np.full(70, model.R))
    np.testing.assert_array_equal(found, without_shortcut)


def test_ties():
    pair = hk.Network([(0, 1)])

    def pull(x, R, **fields):
        return hk.drift(hk.Model(R, **fields), x, network=pair)[0]

    assert pull([0.1, 0.4], 0.3) == pytest.approx(0.15)  # 0.4 - 0.1 > 0.3 in floating point
    assert pull([0.1, 0.4 + 1e-11], 0.3) == 0
    assert pull([0.2, 0.7], 0.5) == pytest.approx(0.25)  # at L/2, the direct route
    assert pull([0.2, 0.7 + 1e-15], 0.5) == pytest.approx(0.25)
    assert pull([1e6 + 0.1, 1e6 + 0.4], 0.3, boundary="open") == pytest.approx(0.15)
    assert pull([0, 4e-20], 3e-20, boundary="open") == 0
    smooth = hk.Model(0.3, kernel=KERNELS["smooth"][0], normalization="local")
    assert hk.drift(smooth, [0.5, 0.5], network=pair, radii=[0, 0]).tolist() == [0, 0]


def test_a_large_network_has_the_same_bits_on_any_threads():
    n, rng = 80_000, np.random.default_rng(0)
    ends = (n * rng.random((6 * n, 2)) ** [3, 1]).astype(int)  # the first nodes are hubs
    network, model, x = hk.Network(ends, n=n), hk.Model(0.2, 0.02), rng.random(n)
    i, j = np.divmod(np.unique(np.concatenate([ends @ [n, 1], ends @ [1, n]])), n)
    gap = x[j] - x[i] - np.rint(x[j] - x[i])
    expected = np.bincount(i, gap * (abs(gap) <= 0.2), n) / (1 + np.bincount(i, i != j, n))
    np.testing.assert_allclose(hk.drift(model, x, network=network), expected, rtol=0, atol=1e-15)
    runs = [hk.Agents(model, x0=x, network=network, seed=1, threads=k) for k in (1, 2, 7)]
    for agents in runs:
        agents.advance(3)
        np.testing.assert_array_equal(agents.x, runs[0].x)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_noisy_run_on_the_complete_graph_is_the_plain_run(scheme):
    model, how = hk.Model(0.2, 0.03, boundary="reflecting"), {"t": 3, "seed": 4, "scheme": scheme}
    plain = hk.simulate(model, n=30, **how)
    run = hk.simulate(model, network=list(itertools.combinations(range(30), 2)), **how)
    np.testing.assert_allclose(run["final"], plain["final"], rtol=0, atol=1e-12)
    np.testing.assert_array_equal(run["Q"], plain["Q"])


def test_closed_forms():
    A, model = random_matrix(40, 4, weighted=True), hk.Model(0.3, boundary="open")
    x, k, how = opinions(model, 40), A.sum(axis=1), {"network": sparse.csr_array(A), "record": []}
    final = hk.simulate(model, 20, x0=x, **how)["final"].to_numpy()
    assert abs(final - x).max() > 0.1
    assert (1 + k) @ final == pytest.approx((1 + k) @ x, rel=1e-13)

    linear = linalg.expm(-2 * (np.diag(k) - A) / (1 + k[:, None])) @ x
    wide = dataclasses.replace(model, R=1)
    errors = [
        abs(hk.simulate(wide, 2, x0=x, dt=dt, **how)["final"] - linear).max() for dt in (2e-3, 1e-3)
    ]
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(("boundary", "dim"), [("periodic", 1), ("open", 2), ("periodic", 3)])
@pytest.mark.parametrize("directed", [False, True])
def test_active_links_and_components(boundary, dim, directed):
    A = random_matrix(70, 3, directed=directed, weighted=True)
    model = hk.Model(0.3 * dim, 0.05, dim=dim, L=2.5, boundary=boundary)
    record = ["positions", "active_links", "components", "Q"]
    run = hk.simulate(model, 2, network=sparse.csr_array(A), every=1, record=record, seed=0)
    for row, x in enumerate(run["positions"].to_numpy()):
        active = active_matrix(model, A, x)
        assert run["active_links"][row] == active.sum() / (A > 0).sum()
        assert run["components"][row] == connected_components(active, directed=False)[0]
        assert run["Q"][row] == hk.order_parameter(model, x)


@pytest.mark.parametrize("dim", [1, 2])
def test_classic_matches_dense_averaging(dim):
    A, model = random_matrix(30, 6, weighted=True), hk.Model(0.25, dim=dim, boundary="open")
    result = hk.classic(model, x := opinions(model, 30), network=sparse.csr_array(A), history=True)
    for found in result["positions"].to_numpy():
        np.testing.assert_allclose(found, x, rtol=0, atol=1e-13)
        weights = A * active_matrix(model, A, x) + np.eye(30)
        x = (weights / weights.sum(axis=1, keepdims=True)) @ x
    count, labels = connected_components(active_matrix(model, A, x))
    assert result["clusters"] == count > 1
    assert sorted(result["members"].values) == sorted(np.bincount(labels))
    assert (np.diff(result["center"].to_numpy().reshape(count, -1)[:, 0]) > 0).all()


def test_classic_clusters_are_shared_opinions():
    model = hk.Model(0.1, boundary="reflecting")
    plain = hk.classic(model, x := np.linspace(0, 1, 41))
    complete = hk.classic(model, x, network=list(itertools.combinations(range(41), 2)))
    assert complete.attrs["steps"] == plain.attrs["steps"]
    np.testing.assert_array_equal(complete["members"], plain["members"])
    apart = hk.classic(model, [0.5, 0.2, 0.5, 0.5 + 1e-11], network=hk.Network([], n=4))
    assert apart["members"].values.tolist() == [1, 2, 1]
