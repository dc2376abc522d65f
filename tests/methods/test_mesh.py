"""The particle-mesh method, against the exact one."""

import _thread
import pickle
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import sample_opinions

import hkfast as hk
from hkfast._native import core

WALLS = ["periodic", "reflecting"]


def rms_error(model, x, **keywords):
    error = hk.drift(model, x, method="mesh", **keywords) - hk.drift(model, x)
    return np.sqrt((error**2).sum() / len(x)) / model.R


@pytest.mark.parametrize("boundary", WALLS)
@pytest.mark.parametrize("shape", ["uniform", "clusters"])
def test_the_default_error_in_one_dimension(shape, boundary):
    assert rms_error(hk.Model(0.1, boundary=boundary), sample_opinions(shape, 10**6)) < 5e-5


@pytest.mark.parametrize("boundary", WALLS)
@pytest.mark.parametrize(("dim", "R"), [(1, 0.5), (2, 0.3), (2, 1.5), (3, 1.2)])
def test_the_error_falls_with_resolution(dim, R, boundary):
    model, x = (
        hk.Model(R, dim=dim, L=3, boundary=boundary),
        3 * sample_opinions("uniform", (20_000, dim)) ** 1.2,
    )
    x = x.squeeze()
    coarse, fine = (rms_error(model, x, resolution=cells) for cells in (6, 24))
    assert fine < 0.65 * coarse < 2e-3
    q = hk.order_parameter(model, x, method="mesh")
    assert q == pytest.approx(hk.order_parameter(model, x), rel=2e-3)


@pytest.mark.parametrize("boundary", WALLS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_narrow_cluster_feels_its_true_force_and_a_lone_agent_none(variant, dim, boundary):
    model = hk.Model(0.25, dim=dim, boundary=boundary)
    for center in [0.4321, 0.5, 1 - 1e-5]:
        x = center + 1e-5 * (2 * sample_opinions("uniform", (50, dim)) - 1)
        shaped = x[:, 0] if dim == 1 else x
        expected = shaped.mean(axis=0) - shaped
        assert_allclose(hk.drift(model, shaped, method="mesh"), expected, rtol=0, atol=1e-9)
        assert_allclose(hk.drift(model, shaped[:1], method="mesh"), 0, atol=1e-15)
        assert hk.order_parameter(model, shaped, method="mesh") == pytest.approx(1)


def test_walls_hide_the_far_side_and_a_wide_radius_sees_all():
    assert_allclose(
        hk.drift(hk.Model(0.1, boundary="reflecting"), [0, 1], method="mesh"), 0, atol=1e-15
    )
    corners = np.array([[0.0, 0], [1, 1]])
    drift = hk.drift(hk.Model(50, dim=2, boundary="reflecting"), corners, method="mesh")
    assert_allclose(drift, 0.5 - corners, atol=1e-8)


@pytest.mark.parametrize(("dim", "boundary"), [(1, "periodic"), (2, "reflecting"), (3, "periodic")])
def test_one_seed_gives_the_same_bits(monkeypatch, dim, boundary):
    model = hk.Model(0.3, 0.05, dim=dim, boundary=boundary)
    run = {"n": 720_000 // dim**2, "seed": 3, "method": "mesh"}
    expected = hk.simulate(model, 0.2, threads=1, **run)["final"]
    for name in core.instruction_sets():
        monkeypatch.setenv("HKFAST_SIMD", name)
        agents = hk.Agents(model, threads=2, **run)
        agents.advance(2)
        agents = pickle.loads(pickle.dumps(agents))
        agents.advance(2)
        assert_array_equal(agents.x, expected)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
def test_mesh_and_exact_agree_on_Q_over_time(dim):
    model = hk.Model(0.25, 0.05, dim=dim)
    x0 = np.sqrt(sample_opinions("uniform", (5000, dim))).squeeze()
    exact, mesh = (
        hk.simulate(model, 100, x0=x0, dt=0.2, seed=1, method=m) for m in ("exact", "mesh")
    )
    assert exact["Q"][-1] > 0.9
    assert_allclose(mesh["Q"], exact["Q"], atol=2e-3)
    assert mesh.attrs["resolution"] == (256, 16)[dim - 1]


@pytest.mark.slow
def test_agents_follow_the_pde_in_two_dimensions():
    model = hk.Model(0.3, 0.08, dim=2)
    x0 = np.random.default_rng(0).normal([0.4, 0.6], [0.15, 0.2], (100_000, 2)) % 1
    agents = hk.simulate(model, 6, x0=x0, dt=0.03, every=1.5, seed=0, method="mesh", bins=48)

    def wrapped_normal(x, mean, width):
        return sum(np.exp(-((x - mean + turn) ** 2) / (2 * width**2)) for turn in (-1, 0, 1))

    field = hk.solve(
        model,
        6,
        lambda x, y: wrapped_normal(x, 0.4, 0.15) * wrapped_normal(y, 0.6, 0.2),
        grid=48,
        every=1.5,
    )
    assert field["Q"][-1] > 1.5 * field["Q"][0]
    assert_allclose(agents["Q"], field["Q"], atol=0.005)
    assert np.abs(agents["density"] - field["density"])[-1].mean() < 0.08


@pytest.mark.slow
def test_a_step_cut_short_is_finished_when_next_needed(monkeypatch):
    monkeypatch.setenv("HKFAST_SIMD", "portable")
    model, run = hk.Model(0.1, 0.02), {"n": 6 * 10**6, "seed": 0, "method": "mesh", "threads": 1}
    monkeypatch.setattr("hkfast.agents.state.sde._LONG_MOVE", 1)
    agents = hk.Agents(model, **run)
    agents.advance(1)
    threading.Timer(0.03, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        agents.advance(10**6)
    monkeypatch.undo()
    assert_array_equal(agents.x, hk.simulate(model, agents.t, record=[], **run)["final"])


def test_a_long_exact_run_mentions_the_mesh_once(monkeypatch):
    agents = hk.Agents(hk.Model(0.1, dim=2), n=10**5)
    monkeypatch.setattr(agents._state, "advance", lambda *_: None)
    agents.advance(1)
    with pytest.warns(UserWarning, match="method='mesh' would make"):
        agents.advance(1000)
    agents.advance(1000)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (hk.Model(0.1, boundary="open"), {}, "boundary='open'"),
        (hk.Model(0.1, dim=4), {}, "dim = 4"),
        (hk.Model(1e-9), {}, "cells across"),
        (hk.Model(1e-3, dim=3), {}, "the mesh would need"),
        (hk.Model(0.1), {"resolution": 2}, "resolution must be at least"),
        (hk.Model(0.1), {"method": "exact", "resolution": 9}, "resolution is for"),
    ],
)
def test_refusals(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.Agents(model, n=5, **{"method": "mesh"} | keywords)


@pytest.mark.parametrize("boundary", WALLS)
@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize(("R", "resolution"), [(0.03, 6), (0.4, 17), (1.5, 6), (1.5, 300)])
def test_running_sums_equal_the_fourier_transform(
    monkeypatch, variant, boundary, normalization, R, resolution
):
    variants = {
        "radicals": hk.Radicals([0, 1.1, 3], 0.3),
        "kernel": hk.Kernel.steps([0.4, 1], [2, 0.3]),
    }
    x, how = (
        np.append(3 * sample_opinions("clusters", 500), [0, 3]),
        {"method": "mesh", "resolution": resolution},
    )
    for fields in ({}, variants):
        model = hk.Model(R, L=3, boundary=boundary, normalization=normalization, **fields)
        with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
            summed = hk.drift(model, x, **how), hk.order_parameter(model, x, **how)
            with monkeypatch.context() as patch:
                patch.setattr("hkfast.methods.mesh.can_use_running_sums", lambda *_: False)
                assert_allclose(summed[0], hk.drift(model, x, **how), rtol=0, atol=1e-12)
                assert summed[1] == pytest.approx(hk.order_parameter(model, x, **how), abs=1e-13)
