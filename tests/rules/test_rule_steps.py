"""The discrete-time rules against plain loops, growth rates and published thresholds."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import sparse, stats

import hkfast as hk
from hkfast._native import core
from hkfast.agents.seeds import key

RULES = ["synchronous", "asynchronous", "deffuant"]
BOUNDARIES = ["periodic", "reflecting", "open"]


def words(seed, step, purpose, n):
    """The two random words of each update, so that a plain loop can make the same choices."""
    blocks = (purpose << 56 | k for k in range((n + 1) // 2))
    drawn = [core.philox(key(seed, "updates"), step, block) for block in blocks]
    return np.reshape(drawn, (-1, 2))[:n].astype(object)


def uniforms(*arguments):
    return np.array([(a << 20 | b >> 12) / 2**52 for a, b in words(*arguments)])


def confined(model, x):
    if model.boundary == "reflecting":
        return model.L - abs(x % (2 * model.L) - model.L)
    return x % model.L if model.boundary == "periodic" else x


def gaps(model, start, end):
    gap = end - start
    return gap - model.L * np.round(gap / model.L) if model.boundary == "periodic" else gap


def plain_step(model, x, seed, step, radii, A):
    n, m, old = len(x), model.jump_probability, x.copy()
    at = model.radicals.points if model.radicals else np.empty((0, model.dim))
    mass = model.radicals.mass if model.radicals else np.empty(0)
    weights, is_mutual = (np.ones((n, n)) - np.eye(n), True) if A is None else (A, (A.T == A).all())
    indices, choices = words(seed, step, 0, n), uniforms(seed, step, 4, n)
    jumps = np.transpose([uniforms(seed, step, 5 + axis, n) for axis in range(model.dim)])
    for k, edge in enumerate(uniforms(seed, step, 3, n)):
        i, j = indices[k, 0] * n >> 32, indices[k, 1] * (n - 1) >> 32
        i, j = (k, None) if model.rule == "synchronous" else (i, j + (j >= i))
        if model.rule == "deffuant" and A is not None:
            running = np.cumsum(A[A > 0])
            entry = indices[k, 0] * len(running) >> 32
            if (A[A > 0] != 1).any():
                entry = np.searchsorted(running, edge * running[-1], "right")
            i, j = np.argwhere(A)[entry]
        if choices[k] < m:
            size = model.jump_size
            x[i] = x[i] + size * (2 * jumps[k] - 1) if size else jumps[k] * model.L
        elif model.rule == "deffuant":
            shares = np.cumsum([1, *mass]) / (1 + mass.sum())
            partner = np.searchsorted(shares, (choices[k] - m) / (1 - m), "right")
            gap = gaps(model, x[i], at[partner - 1] if partner else x[j])
            x[i] += model.mu * gap * (np.linalg.norm(gap) <= radii[i])
            if is_mutual and not partner:
                x[j] = confined(model, x[j] - model.mu * gap * (np.linalg.norm(gap) <= radii[j]))
        else:
            gap = gaps(model, x[i], np.vstack([old if model.rule == "synchronous" else x, at]))
            heard = np.r_[weights[i], mass * (1 + weights[i].sum())]
            heard = heard * (np.linalg.norm(gap, axis=1) <= radii[i])
            x[i] += heard @ gap / (1 + heard.sum())
        x[i] = confined(model, x[i])
    kicks = core.normals(key(seed, "noise"), step, x.size).reshape(x.shape).astype(float)
    return confined(model, x + model.sigma * kicks)


def random_case(rule, boundary, dim, case):
    rng, n, L = np.random.default_rng([dim, case]), 40, [1, 3.7][case % 2]
    x0, how = rng.random((n, dim)) * L, {}
    fields = [
        {},
        {"jump_probability": 0.2, "sigma": 0.02},
        {"jump_probability": 0.3, "jump_size": 1.3 * L},
        {"radicals": hk.Radicals(rng.random((2, dim)) * L, [0.2, 0.5]), "jump_probability": 0.1},
    ][case % 4] | ({"mu": 0.3} if rule == "deffuant" and case % 3 else {})
    model = hk.Model(0.15 * dim * L, dim=dim, L=L, boundary=boundary, rule=rule, **fields)
    if case in (2, 3, 5):
        how["radii"] = rng.uniform(0, L / 2, n) * (np.arange(n) > 0)
    A = (rng.random((n, n)) < 0.2) * (1 - np.eye(n)) * (rng.random((n, n)) if case > 5 else 1)
    A = None if case < 4 else np.maximum(A, A.T) if case in (4, 7) else A
    return model, x0, A, how | ({} if A is None else {"network": sparse.csr_array(A)})


def assert_follows_the_plain_loop(model, x, A, how, steps=3):
    agents = hk.Agents(model, x0=x if model.dim > 1 else x[:, 0], seed=5, **how)
    for step in range(steps):
        x = plain_step(model, x.copy(), 5, step, how.get("radii", np.full(len(x), model.R)), A)
        agents.advance(1)
        assert abs(gaps(model, agents.x.reshape(x.shape), x)).max() < 1e-11 * model.L


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("rule", RULES)
def test_steps_equal_a_plain_loop(rule, boundary, dim):
    for case in range(8):
        assert_follows_the_plain_loop(*random_case(rule, boundary, dim, case))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("R", [0.003, 0.5])
def test_several_batches_and_levels_of_the_tree(rule, R):
    x = np.random.default_rng(0).random((1100, 1))
    assert_follows_the_plain_loop(hk.Model(R, rule=rule, jump_probability=0.1), x, None, {}, 1)


@pytest.mark.parametrize("rule", RULES)
def test_a_far_outlier_does_not_disturb_the_rest(rule):
    x = np.r_[1e9, np.random.default_rng(0).random(60)][:, None]
    assert_follows_the_plain_loop(hk.Model(0.2, rule=rule, boundary="open"), x, None, {})


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_one_agent_and_two_exactly_r_apart(rule, boundary):
    model = hk.Model(0.1, rule=rule, boundary=boundary)
    assert hk.simulate(model, 3, x0=[0.3])["final"].item() == 0.3
    assert np.ptp(hk.simulate(model, 60, x0=[0.7, 0.8], seed=1)["final"].values) < 1e-12


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_bits_are_the_same_on_every_instruction_set_however_the_run_is_split(
    rule, dim, monkeypatch
):
    model, ends = hk.Model(0.2, 0.01, dim=dim, rule=rule, jump_probability=0.1), set()
    for name, split in itertools.product(core.instruction_sets(), [[4], [1, 0, 3]]):
        monkeypatch.setenv("HKFAST_SIMD", name)
        agents = hk.Agents(model, n=700, seed=3)
        for steps in split:
            agents.advance(steps)
        ends.add(agents.x.tobytes())
    assert len(ends) == 1


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "fields", [{}, {"dim": 2}, {"kernel": hk.Kernel.power(2)}, {"radicals": hk.Radicals(0.4, 0.1)}]
)
def test_a_noiseless_synchronous_run_is_the_classic_model(boundary, fields):
    model = hk.Model(0.15, boundary=boundary, **fields)
    classic = hk.classic(model, n=200, seed=2, history=True)["positions"].values[:8]
    model = dataclasses.replace(model, rule="synchronous")
    run = hk.simulate(model, len(classic) - 1, x0=classic[0], every=1, record="positions")
    assert abs(gaps(model, run["positions"].values, classic)).max() < 1e-12


@pytest.mark.parametrize(
    ("fields", "rate"),
    [
        ({"rule": "deffuant", "jump_probability": 0.05}, 0.056317),
        ({"rule": "deffuant", "mu": 0.2, "jump_probability": 0.1, "jump_size": 0.05}, 0.038528),
        ({"rule": "asynchronous", "jump_probability": 0.3}, 0.430023),
        (
            {"rule": "synchronous", "jump_probability": 0.3, "sigma": 0.01},
            np.log(1.430023) - 0.031583,
        ),
    ],
)
def test_a_small_wave_grows_at_the_predicted_rate(fields, rate):
    model, t = hk.Model(0.1, **fields), round(0.8 / rate)
    assert hk.theory.growth_rate(model, 4) == pytest.approx(rate, abs=1e-6)
    x0 = (np.arange(400_000) + 0.5) / 400_000
    x0 -= 0.08 * np.sin(8 * np.pi * x0) / (8 * np.pi)
    x = hk.simulate(model, t, x0=x0, record=[], seed=1)["final"].values
    measured = np.log(np.cos(8 * np.pi * x).mean() / np.cos(8 * np.pi * x0).mean()) / t
    assert measured == pytest.approx(rate, rel=0.08)


@pytest.mark.parametrize("L", [1, 7])
@pytest.mark.parametrize(
    ("rule", "u", "critical"),
    [
        ("synchronous", 2.7437073, 0.5152934),
        ("asynchronous", 2.7437073, 0.5152934),
        ("deffuant", 2.7907076, 1e-6 / 0.8675847),
    ],
)
def test_the_fastest_wave_and_the_threshold_for_small_r(rule, u, critical, L):
    model = hk.Model(1e-6 * L, L=L, rule=rule)
    assert hk.theory.critical_jump_probability(model) == pytest.approx(critical, rel=2e-7)
    assert 2 * np.pi * model.R / hk.theory.cluster_spacing(model) == pytest.approx(u, abs=2e-7)
    assert hk.theory.fastest_mode(model) == pytest.approx(u / (2e-6 * np.pi), abs=2)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("size", [None, 0.3])
def test_at_the_threshold_the_fastest_mode_is_neutral(rule, size):
    model = hk.Model(0.3, 0.02, L=2, rule=rule, jump_size=size)
    model = dataclasses.replace(model, jump_probability=hk.theory.critical_jump_probability(model))
    assert hk.theory.growth_rate(model, np.arange(1, 200)).max() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("R", "major"), [(0.28, 1), (0.25, 2), (0.13, 3)])
def test_deffuant_has_the_published_major_clusters_and_conserves_the_mean(R, major):
    model, x0 = hk.Model(R, boundary="reflecting", rule="deffuant"), np.linspace(0, 1, 20_000)
    x = hk.simulate(model, 500, x0=x0, record=[], seed=1)["final"]
    assert x.mean() == pytest.approx(0.5, abs=1e-12)
    for method in ("peaks", "connected"):
        members = hk.clusters(model, x, method=method)["members"].values
        assert (members > 2000).sum() == major


def test_both_definitions_find_the_minor_clusters():
    model = hk.Model(0.3, boundary="reflecting", rule="deffuant")
    x = hk.simulate(model, 1e4, n=2000, until="converged", record=[], seed=1)["final"]
    sizes = np.unique(x.values.round(4), return_counts=True)[1].tolist()
    assert len(sizes) == 3
    assert 1 < min(sizes) < 100
    for method in ("peaks", "connected"):
        assert hk.clusters(model, x, method=method)["members"].values.tolist() == sizes


def test_every_agent_is_drawn_equally_often():
    """With a million agents, some words are rejected and drawn again."""
    model, n = hk.Model(0.1, rule="deffuant", jump_probability=1), 10**6
    stayed = hk.simulate(model, 1, n=n, x0=0.5, record=[], seed=1)["final"].values == 0.5
    assert stayed.mean() == pytest.approx(np.exp(-1), abs=0.002)
    assert stats.chisquare(stayed.reshape(50, -1).sum(axis=1)).pvalue > 0.01
