"""Resuming stored work that involves a user's function, and adding replicas to it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import beta

import hkfast as hk
from hkfast.ensembles.design import Design

MODEL = hk.Model(0.2, 0.03)
DATA = Path(__file__).parents[1] / "data"


def with_default(value):
    def run(model, seed, t=value):
        return hk.simulate(model, t, n=20, seed=seed)["Q"][-1].item()

    return {"run": run}


def with_closure(value):
    return {"run": lambda model, seed: value + seed % 7}


def with_list_literal(value):
    first, second = (lambda model, seed: sum([1, 2, 3])), (lambda model, seed: sum([1, 2, 4]))
    return {"run": first if value == 5 else second}


def with_object(value):
    class Options:
        scale = value

    return {"run": lambda model, seed, options: options.scale * model.R, "options": Options()}


def with_bound_method(value):
    return {"run": hk.simulate, "t": 1, "n": 20, "rho0": beta(value, value).pdf}


def with_observer(value):
    return {"run": hk.simulate, "t": 1, "n": 20, "observe": {"m": lambda x: value * x.mean()}}


def stored_ensemble(out, run, **keywords):
    return hk.ensemble(run, MODEL, replicas=3, seed=1, out=out, **keywords)


@pytest.mark.parametrize(
    "work",
    [with_default, with_closure, with_list_literal, with_object, with_bound_method, with_observer],
)
def test_a_changed_function_is_refused_and_an_unchanged_one_resumes(tmp_path, work):
    out = tmp_path / "runs.nc"
    first = stored_ensemble(out, **work(5))
    contents = out.read_bytes()
    with pytest.raises(ValueError, match="a function or object has changed"):
        stored_ensemble(out, **work(20))
    assert out.read_bytes() == contents
    xr.testing.assert_identical(stored_ensemble(out, **work(5)), first)


def test_every_swept_function_is_checked(tmp_path):
    def sweep(middle):
        over = {"f": [lambda: 1, lambda: 2, lambda: middle, lambda: 4, lambda: 5]}
        return stored_ensemble(tmp_path / "runs.nc", lambda model, seed, f: f(), over=over)

    sweep(3)
    with pytest.raises(ValueError, match="has changed"):
        sweep(30)


def test_every_swept_label_is_checked(tmp_path):
    def sweep(values):
        over = {"mode": list("abcde")}
        return stored_ensemble(
            tmp_path / "a.nc", lambda model, seed, mode: mode in values, over=over
        )

    sweep("ab")
    with pytest.raises(ValueError, match="has changed"):
        sweep("abc")


@pytest.mark.parametrize("draw", [lambda rng: rng.random(), lambda rng: rng.integers(1000)])
def test_a_function_that_ignores_its_seed_resumes_with_a_warning(tmp_path, draw):
    def run(model, seed):
        return draw(rng)

    rng = np.random.default_rng(0)
    first = stored_ensemble(tmp_path / "runs.nc", run)
    with pytest.warns(UserWarning, match="came out differently in two calls"):
        xr.testing.assert_identical(stored_ensemble(tmp_path / "runs.nc", run), first)


def test_an_ensemble_of_a_function_from_release_0_2_resumes_and_grows(tmp_path):
    def last_q(model, seed, t=5):
        return hk.simulate(model, t, n=20, seed=seed)["Q"][-1].item()

    out = shutil.copy(DATA / "function-ensemble-0.2.nc", tmp_path)
    grown = hk.ensemble(last_q, MODEL, replicas=5, out=out)
    assert grown.equals(hk.ensemble(last_q, MODEL, replicas=5, seed=1))
    shutil.copy(DATA / "function-ensemble-0.2.nc", tmp_path)
    last_q.__defaults__ = (50,)
    with pytest.raises(ValueError, match="has changed"):
        hk.ensemble(last_q, MODEL, replicas=3, out=out)


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_more_replicas_equal_one_call_and_cost_only_the_new_runs(tmp_path, monkeypatch, boundary):
    def counted(design, task, poll, real=Design.run):
        made.append(task.position)
        return real(design, task, poll)

    model, out, made = hk.Model(0.2, 0.1, boundary=boundary), tmp_path / "runs.nc", []
    how = {"t": 20, "n": 10, "every": 5, "bins": 8, "keep": ["Q", "density"], "seed": 1}
    hk.ensemble(hk.simulate, model, replicas=2, out=out, **how)
    monkeypatch.setattr(Design, "run", counted)
    grown = hk.ensemble(hk.simulate, model, replicas=5, out=out, **how)
    assert sorted(made) == [(2,), (3,), (4,)]
    xr.testing.assert_identical(grown, hk.ensemble(hk.simulate, model, replicas=5, **how))
    xr.testing.assert_identical(grown, hk.load(out))
    with pytest.raises(ValueError, match="replicas was 5"):
        hk.ensemble(hk.simulate, model, replicas=2, out=out, **how)


@pytest.mark.parametrize(
    "call",
    [
        lambda **how: hk.ensemble(hk.simulate, MODEL, over={"n": [5, 9]}, t=1, seed=1, **how),
        lambda **how: hk.sweep([0.1, 0.2], 0.01, n=9, t=1, seed=1, **how),
    ],
)
def test_more_replicas_of_swept_parameters_equal_one_call_and_lose_nothing(tmp_path, call):
    first = call(replicas=2, out=tmp_path / "runs.nc")
    with pytest.warns(UserWarning, match="runs-2-replicas.nc"):
        grown = call(replicas=3, out=tmp_path / "runs.nc")
    xr.testing.assert_identical(grown, call(replicas=3))
    xr.testing.assert_identical(hk.load(tmp_path / "runs-2-replicas.nc"), first)


@pytest.mark.parametrize(
    "functions",
    [
        lambda value: {"observe": {"m": lambda x: value * x.mean()}},
        lambda value: {"until": lambda x: x.std() < 0.02 * value},
    ],
)
def test_a_checkpoint_or_result_refuses_changed_functions(tmp_path, functions):
    how = {"n": 20, "seed": 1, "every": 1, "record": "Q"}
    first = hk.simulate(MODEL, 3, checkpoint=tmp_path / "run.nc", **how, **functions(1))
    with pytest.raises(ValueError, match="the function for '(m|until)' gives another value"):
        hk.simulate(MODEL, 6, checkpoint=tmp_path / "run.nc", **how, **functions(50))
    with pytest.raises(ValueError, match="gives another value"):
        hk.extend(first, 6, **functions(50))
    resumed = hk.simulate(MODEL, 6, checkpoint=tmp_path / "run.nc", **how, **functions(1))
    xr.testing.assert_identical(resumed, hk.simulate(MODEL, 6, **how, **functions(1)))


def test_a_checkpoint_with_a_random_observer_resumes_with_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    how = {"n": 20, "every": 1, "observe": {"m": lambda x: rng.random()}}
    first = hk.simulate(MODEL, 3, checkpoint=tmp_path / "run.nc", **how)
    with pytest.warns(UserWarning, match="m came out differently"):
        resumed = hk.simulate(MODEL, 6, checkpoint=tmp_path / "run.nc", **how)
    assert resumed["m"][:4].equals(first["m"])
