"""`Agents`: reproducible trajectories, pickling, threads and Ctrl-C."""

import _thread
import copy
import hashlib
import pickle
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, SCHEMES, dense_drift, sample_opinions

import hkfast as hk
from hkfast._native import core


def advanced(model, steps, **keywords):
    agents = hk.Agents(model, **keywords)
    agents.advance(steps)
    return agents.x


@pytest.mark.filterwarnings("ignore:sigma")
@pytest.mark.parametrize("sigma", [0, 0.05, 9])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_steps_match_a_dense_loop(variant, boundary, scheme, sigma):
    L, dt, n = 2.5, 0.2, 101
    model, x = hk.Model(0.4, sigma, L=L, boundary=boundary), L * sample_opinions("uniform", n)
    agents = hk.Agents(model, x0=x, dt=dt, seed=4, scheme=scheme)
    key = agents._settings.noise_key()
    current = core.normals(key, 0, n)
    for step in range(1, 11):
        following = core.normals(key, step, n)
        noise = current if scheme == "euler" else (current + following) / 2
        x = x + dt * dense_drift(model, x) + sigma * np.sqrt(dt) * noise.astype(float)
        if boundary == "periodic":
            x %= L
        elif boundary == "reflecting":
            x %= 2 * L
            following = np.where((x > L) & (scheme != "euler"), -following, following)
            x = np.where(x > L, 2 * L - x, x)
        current = following
    agents.advance(10)
    assert_allclose(agents.x, x, rtol=0, atol=1e-12)
    assert agents.t == 2


def test_a_noiseless_pair_closes_geometrically():
    x = advanced(hk.Model(0.2), 30, x0=[0.95, 0.05], dt=0.1)
    assert_allclose(x, [1 - 0.05 * 0.9**30, 0.05 * 0.9**30], atol=1e-14)


@pytest.mark.parametrize(("scheme", "inflation"), [("euler", 4 / 3), ("leimkuhler-matthews", 1)])
def test_a_cluster_has_the_schemes_exact_variance(scheme, inflation):
    """Euler inflates sigma^2 / 2 by 1 / (1 - dt/2); Leimkuhler-Matthews not at all."""
    x = advanced(hk.Model(0.4, 0.02), 40, n=200_000, x0=0.5, dt=0.5, seed=1, scheme=scheme)
    assert x.var() == pytest.approx(inflation * 0.02**2 / 2, rel=0.015)


@pytest.mark.filterwarnings("ignore:sigma")
@pytest.mark.parametrize(("scheme", "q"), [("euler", 0.840), ("leimkuhler-matthews", 0.874)])
@pytest.mark.slow
def test_long_run_order_parameter_at_a_long_step(scheme, q):
    run = hk.simulate(hk.Model(0.1, 0.04), 3000, n=4000, x0=0.5, dt=0.25, seed=1, scheme=scheme)
    assert run["Q"][20:].mean() == pytest.approx(q, abs=0.012)


@pytest.mark.filterwarnings("ignore:sigma")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_walls_neither_gather_nor_repel_free_agents(scheme):
    model = hk.Model(1e-9, 0.1, boundary="reflecting")
    x = advanced(model, 20, n=400_000, dt=1, seed=2, scheme=scheme)
    counts = np.histogram(x, 40, (0, 1))[0]
    assert np.abs(counts - 10_000).max() < 450


@pytest.mark.parametrize("n", [300, 120_001])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_one_seed_gives_the_same_bits(monkeypatch, boundary, scheme, n):
    model, run = hk.Model(0.1, 0.05, boundary=boundary), {"n": n, "seed": 7, "scheme": scheme}
    monkeypatch.setenv("HKFAST_SIMD", "portable")
    expected = advanced(model, 7, threads=1, **run)

    for threads, name in enumerate(core.instruction_sets(), start=2):
        monkeypatch.setenv("HKFAST_SIMD", name)
        agents = hk.Agents(model, threads=threads, **run)
        agents.advance(2)
        agents = pickle.loads(pickle.dumps(agents))
        agents.advance(0)
        agents.advance(1)
        agents = copy.copy(agents)
        agents.advance(4)
        assert_array_equal(agents.x, expected)
    monkeypatch.delenv("HKFAST_SIMD")
    for every in [0.05, 0.17, 9]:
        assert_array_equal(hk.simulate(model, 0.35, every=every, **run)["final"], expected)


@pytest.mark.parametrize(
    ("boundary", "scheme", "n", "digest"),
    [
        ("periodic", "euler", 300, "857f2d600fe78740"),
        ("reflecting", "leimkuhler-matthews", 40_000, "3d801c0db7ee6ad7"),
        ("open", "euler", 1000, "fbe3871b318d8a78"),
    ],
)
def test_trajectories_are_the_same_on_every_machine_and_release(boundary, scheme, n, digest):
    x = advanced(hk.Model(0.1, 0.03, boundary=boundary), 50, n=n, seed=1, scheme=scheme)
    assert hashlib.sha256(x.astype("<f8").tobytes()).hexdigest()[:16] == digest


def test_a_drawn_seed_repeats_the_run_and_numpy_is_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model = hk.Model(0.1, 0.02)
    agents = hk.Agents(model, n=50)
    agents.advance(5)
    assert_array_equal(advanced(model, 5, n=50, seed=agents.seed), agents.x)
    assert hk.Agents(model, n=50).seed != agents.seed
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_positions_handed_out_and_copies_are_independent():
    agents = hk.Agents(hk.Model(0.1, 0.02), n=20, seed=0)
    twin, first, kept = copy.copy(agents), agents.x, agents.x.copy()
    agents.x[:] = np.nan
    agents.advance(3)
    assert_array_equal(first, kept)
    assert_array_equal(twin.x, kept)
    assert np.isfinite(agents.x).all()


def test_threads_sharing_one_population_take_turns():
    model = hk.Model(0.1, 0.02)
    agents = hk.Agents(model, n=5000, seed=0)
    threads = [threading.Thread(target=agents.advance, args=(300,)) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert_array_equal(agents.x, advanced(model, 900, n=5000, seed=0))


@pytest.mark.filterwarnings("ignore:method=")
@pytest.mark.parametrize(("n", "scheme"), [(10, "euler"), (6 * 10**6, "leimkuhler-matthews")])
def test_ctrl_c_leaves_the_population_at_a_whole_step(n, scheme):
    model, run = hk.Model(0.1, 0.02), {"n": n, "seed": 0, "scheme": scheme}
    agents = hk.Agents(model, **run)
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        agents.advance(10**12)
    agents.advance(1)
    assert_array_equal(agents.x, advanced(model, round(agents.t / 0.05), **run))


@pytest.mark.slow
def test_ctrl_c_cuts_a_single_long_step_short(monkeypatch):
    monkeypatch.setenv("HKFAST_SIMD", "portable")
    agents = hk.Agents(hk.Model(0.1, 0.02), n=10**7, threads=1)
    threading.Thread(target=lambda: (time.sleep(0.02), _thread.interrupt_main())).start()
    with pytest.raises(KeyboardInterrupt):
        agents.advance(1)
    assert agents.t == 0


def test_threads_still_work_after_a_fork(python):
    script = """
        import os, hkfast as hk
        agents = hk.Agents(hk.Model(0.1, 0.02), n=100_000, seed=0, threads=2)
        agents.advance(2)
        child = os.fork()
        agents.advance(2)
        if child:
            os.wait()
        print(agents.x.sum().hex())
    """
    in_child, in_parent = python(script).split()
    assert in_child == in_parent
