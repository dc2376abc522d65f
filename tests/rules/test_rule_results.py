"""Discrete-time rules, moving radicals and convergence, where they meet the other features."""

import dataclasses
import json
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hkfast as hk

RULES = ["synchronous", "asynchronous", "deffuant"]
RING = [(k, (k + step) % 30) for k in range(30) for step in (1, 2)]
PATH = {"radicals": ([0, 8], [0.9, 1.4])}


def noisy(rule, **fields):
    jumps = {} if rule == "sde" else {"jump_probability": 0.1, "jump_size": 0.2}
    return hk.Model(0.2, 0.01, rule=rule, radicals=hk.Radicals(0.5, 0.2), **jumps | fields)


@pytest.mark.parametrize("rule", ["sde", *RULES])
@pytest.mark.parametrize(
    "extra",
    [
        {"n": 30},
        {"network": RING, "radii": hk.Uniform(0.1, 0.3)},
        {"n": 30, "schedule": PATH | {"sigma": ([0, 5], [0, 0.02])}},
    ],
)
def test_extend_rerun_and_checkpoints_give_the_single_run(rule, extra, tmp_path):
    model, how = (
        noisy(rule),
        {"seed": 1, "every": 1, "record": ["Q", "clusters", "positions"], **extra},
    )
    whole = hk.simulate(model, 9, **how)
    hk.save(hk.simulate(model, 4, checkpoint=tmp_path / "c.nc", **how), tmp_path / "r.nc")
    xr.testing.assert_identical(hk.extend(tmp_path / "r.nc", 9), whole)
    xr.testing.assert_identical(hk.rerun(whole), whole)
    xr.testing.assert_identical(hk.simulate(model, 9, checkpoint=tmp_path / "c.nc", **how), whole)
    assert (whole.attrs["format"] == 5) == (rule != "sde" or "schedule" in extra)


@pytest.mark.parametrize(
    "change",
    [{"mu": 0.3}, {"jump_probability": 0.2}, {"jump_size": None}, {"rule": "asynchronous"}],
)
def test_stored_work_of_another_rule_is_refused(change, tmp_path):
    model, how = noisy("deffuant"), {"n": 20, "seed": 1, "checkpoint": tmp_path / "c.nc"}
    first = hk.simulate(model, 3, **how)
    other = dataclasses.replace(model, **change)
    with pytest.raises(ValueError, match=next(iter(change))):
        hk.simulate(other, 3, **how)
    both = xr.concat([first, hk.simulate(other, 3, n=20, seed=1)], "run")
    with pytest.raises(ValueError, match="do not describe"):
        hk.extend(both.isel(run=1), 5)


def test_a_checkpoint_of_another_path_is_refused(tmp_path):
    how = {"n": 20, "seed": 1, "checkpoint": tmp_path / "c.nc"}
    hk.simulate(noisy("sde"), 1, schedule=PATH, **how)
    for schedule in (None, {"radicals": ([0, 8], [0.9, 1.3])}):
        with pytest.raises(ValueError, match="radical"):
            hk.simulate(noisy("sde"), 1, schedule=schedule, **how)


@pytest.mark.parametrize("rule", RULES)
def test_pickled_agents_continue(rule):
    agents = hk.Agents(noisy(rule), network=RING, seed=1)
    agents.advance(2)
    copy = pickle.loads(pickle.dumps(agents))
    copy.advance(3)
    assert (copy.model, copy.t) == (agents.model, 5)
    assert_array_equal(copy.x, hk.simulate(noisy(rule), 5, network=RING, seed=1)["final"])


def test_a_stored_file_of_format_5_is_repeated():
    stored = hk.load(Path(__file__).parents[1] / "data" / "result-format-5.nc")
    xr.testing.assert_equal(hk.rerun(stored), stored)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_an_interrupted_step_is_undone():
    agents = hk.Agents(hk.Model(0.1, dim=2, rule="asynchronous"), n=200_000, seed=1)
    before, handler = agents.x, signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    with pytest.raises(KeyboardInterrupt):
        agents.advance(1)
    signal.signal(signal.SIGALRM, handler)
    assert agents.t == 0
    assert_array_equal(agents.x, before)


def test_ensembles_and_sweeps(tmp_path):
    over = {"rule": RULES, "jump_probability": [0, 0.3], "jump_size": [None, 0.1]}
    how = {
        "over": over,
        "n": 30,
        "t": 5,
        "seed": 1,
        "keep": ["Q", "density"],
        "out": tmp_path / "e.nc",
    }
    runs = hk.ensemble(hk.simulate, hk.Model(0.2, rule="deffuant"), **how)
    one = runs.sel(rule="asynchronous", jump_probability=0.3, jump_size="0.1", replica=0)
    model = hk.Model(0.2, rule="asynchronous", jump_probability=0.3, jump_size=0.1)
    assert_array_equal(one["Q"], hk.simulate(model, 5, n=30, seed=one["cell_seed"])["Q"])
    assert hk.io.results.stored_model(one) == model
    with pytest.raises(ValueError, match="mu"):
        hk.ensemble(
            hk.simulate, hk.Model(0.2, rule="deffuant", mu=0.1), **how | {"over": {"R": [0.1]}}
        )

    phases = hk.sweep([0.2, 0.3], [0, 0.2], n=30, t=10, rule="deffuant", mu=0.3, seed=1)
    xr.testing.assert_identical(hk.rerun(phases), phases)
    assert not hk.plot.phase_diagram(phases).lines


def test_a_users_function_keeps_its_own_mu_and_rule():
    def run(model, seed, mu, rule):
        return mu * len(rule) + model.jump_probability

    found = hk.ensemble(run, hk.Model(0.1), over={"mu": [2, 3]}, rule="majority")
    assert (found["value"].values.ravel().tolist(), found.attrs["format"]) == ([16, 24], 1)
    over = {"jump_probability": [0.5]}
    found = hk.ensemble(run, hk.Model(0.1, rule="deffuant"), over=over, mu=1, rule="a")
    assert found["value"].item() == 1.5


DEFFUANT = hk.Model(0.2, rule="deffuant")


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: hk.Model(0.1, mu=0.5), "mu"),
        (lambda: hk.Model(0.1, rule="deffuant", mu=0), "mu"),
        (lambda: hk.Model(0.1, jump_probability=0.1), "jump_probability"),
        (lambda: hk.Model(0.1, rule="deffuant", jump_probability=1.1), "jump_probability"),
        (lambda: hk.Model(0.1, rule="deffuant", dim=4), "dim"),
        (lambda: hk.Model(0.1, rule="asynchronous", kernel=hk.Kernel.power(2)), "kernel"),
        (lambda: hk.simulate(DEFFUANT, 1, n=5, dt=1), "dt"),
        (lambda: hk.Agents(DEFFUANT, n=5, scheme="euler"), "scheme"),
        (lambda: hk.simulate(DEFFUANT, 1, n=5, method="mesh"), "rule"),
        (lambda: hk.simulate(DEFFUANT, 1, n=5, method="lattice"), "rule"),
        (lambda: hk.simulate(DEFFUANT, 1, n=5, resolution=8), "resolution"),
        (lambda: hk.simulate(noisy("deffuant"), 1, n=5, until="converged"), "sigma"),
        (lambda: hk.simulate(DEFFUANT, 1, n=5, schedule=PATH), "radicals"),
        (lambda: hk.simulate(noisy("sde"), 1, n=5, schedule=PATH, method="mesh"), "radicals"),
        (lambda: hk.simulate(noisy("sde", boundary="reflecting"), 1, n=5, schedule=PATH), "0 to L"),
        (
            lambda: hk.simulate(noisy("sde"), 1, n=5, schedule={"radicals": ([0], [[0, 1]])}),
            "shape",
        ),
        (lambda: hk.theory.growth_rate(dataclasses.replace(DEFFUANT, dim=2), [1, 0]), "dim"),
    ],
)
def test_refusals_name_the_cause(call, name):
    with pytest.raises(ValueError, match=name):
        call()


@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize("how", [{"n": 1}, {"network": hk.Network([(0, 0)])}])
def test_an_agent_trails_a_moving_radical_by_the_closed_form(normalization, how):
    """With the pull a, the lag behind a radical at the speed v tends to v / a."""
    model = hk.Model(0.2, normalization=normalization, radicals=hk.Radicals(0.1, 0.5))
    pull, schedule = (
        0.5 if normalization == "global" else 1 / 3,
        {"radicals": ([0, 100], [0.9, 2.9])},
    )
    run = hk.simulate(model, 80, x0=0.9, dt=0.01, scheme="heun", schedule=schedule, **how)
    assert run["radical_positions"][-1].item() == pytest.approx(0.5)
    assert run["final"].item() == pytest.approx(0.5 - 0.02 / pull, abs=1e-6)


@pytest.mark.parametrize("rule", ["sde", *RULES])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_schedule_that_stands_still_is_a_fixed_radical(rule, dim):
    at, how = np.array([[0.3, 0.4], [0.8, 0.1]])[:, :dim], {"t": 4, "n": 50, "seed": 1}
    fixed = hk.Model(0.3, 0.01, dim=dim, rule=rule, radicals=hk.Radicals(at, 0.4))
    moved = dataclasses.replace(fixed, radicals=hk.Radicals(at / 2, 0.4))
    run = hk.simulate(moved, schedule={"radicals": ([0], [at])}, method="auto", **how)
    np.testing.assert_allclose(run["final"], hk.simulate(fixed, **how)["final"], atol=1e-12)


@pytest.mark.parametrize("rule", ["sde", *RULES])
@pytest.mark.parametrize("dim", [1, 2])
def test_converged_is_the_first_record_with_only_narrow_components(rule, dim):
    model = hk.Model(0.3, dim=dim, rule=rule, boundary="reflecting")
    run = hk.simulate(model, 3000, n=12, every=1, until="converged", record="positions", seed=1)

    def widest(x):
        distances = np.linalg.norm(x[:, None] - x, axis=-1)
        return distances[distances <= 0.3].max() / 0.3

    x = run["positions"].values.reshape(-1, 12, dim)
    assert widest(x[-1]) < 1e-6 < 2**0.5 * widest(x[-2])
    assert hk.extend(run, 4000)["stop_time"] == run["time"][-1]


@pytest.mark.parametrize(
    ("fields", "how", "holds"),
    [
        ({}, {}, True),
        ({"radicals": hk.Radicals(0.2, 0.1)}, {}, False),
        ({"radicals": hk.Radicals(0.1, 0.1)}, {}, True),
        ({}, {"radii": [0.1, 0.45]}, False),
        ({"R": 0.5}, {"radii": [0.1, 0.1]}, True),
        ({"R": 0.5}, {"network": [(0, 0), (1, 1)]}, True),
        ({"R": 0.4}, {"network": [(0, 1)]}, False),
        ({"R": 0.4}, {}, False),
    ],
)
def test_converged_counts_whatever_an_agent_hears(fields, how, holds):
    model = hk.Model(**{"R": 0.2, "rule": "deffuant"} | fields)
    run = hk.simulate(model, 0, x0=[0.1, 0.5], until="converged", **how)
    assert (run["stop_time"] == 0) == holds


def test_commands(cli):
    flags = "--R 0.2 --rule deffuant --mu 0.3 --jump-probability 0.02 --jump-size 0.1"
    path = "--radicals 0.5:0.1 --schedule radicals=0:0.2,9:0.8"
    status, printed, _ = cli(
        f"simulate {flags} {path} --n 50 --t 9 --seed 1 --out r.nc --plot r.png"
    )
    assert (status, "rule deffuant, mu 0.3" in printed) == (0, True)
    assert hk.load("r.nc")["radical_positions"][-1] == 0.8
    assert cli("extend r.nc --t 12")[0] == 0
    assert cli("ensemble simulate --R 0.2 --over rule=deffuant,sde --n 9 --t 3")[0] == 0
    assert "dt has no meaning" in cli(f"simulate {flags} --n 5 --t 1 --dt 0.1")[2]
    facts = json.loads(cli("stability --R 0.1 --rule deffuant --jump-probability 0.05 --json")[1])
    assert (facts["fastest_mode"], round(facts["growth_rate"], 6)) == (4, 0.056317)
    assert "below jump_probability" in cli(f"stability {flags}")[1]


def test_a_node_that_is_never_drawn_does_not_prevent_convergence():
    model = hk.Model(0.2, rule="deffuant", radicals=hk.Radicals(0.25, 1))
    how = {"x0": [0.1, 0.2, 0.3], "network": [(0, 1), (2, 2)], "until": "converged", "seed": 1}
    assert hk.simulate(model, 2000, **how)["stop_time"] < 200


@pytest.mark.parametrize("rule", RULES)
def test_under_jumps_a_cluster_includes_its_tails_and_a_lone_agent_is_background(rule):
    model = hk.Model(0.2, rule=rule, jump_probability=0.01)
    x = hk.simulate(model, 200, n=1000, record=[], seed=1)["final"].values
    found = hk.clusters(model, x)
    near = abs((x[:, None] - found["center"].values + 0.5) % 1 - 0.5) <= 0.1
    np.testing.assert_allclose(found["members"], near.sum(axis=0), atol=2)
    assert hk.clusters(model, [0.1] * 50 + [0.6])["members"].values.tolist() == [50]
