"""The stochastic Heun scheme, against dense steps, published errors and the PDE."""

import _thread
import pickle
import threading

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, dense_drift

import hkfast as hk
from hkfast._native import core
from hkfast.agents.seeds import key


def confined(model, x):
    if model.boundary == "reflecting":
        return model.L - np.abs(x % (2 * model.L) - model.L)
    return x % model.L if model.boundary == "periodic" else x


def heun_steps(model, x, dt, sigmas, drift):
    for step, sigma in enumerate(sigmas):
        noise = core.normals(key(1, "noise"), step, x.size).astype(float).reshape(x.shape)
        shaken, first = x + sigma * dt**0.5 * noise, drift(x)
        second = drift(confined(model, shaken + dt * first))
        x = confined(model, shaken + dt * (first + second) / 2)
    return x


@pytest.mark.filterwarnings("ignore::hkfast.AccuracyWarning")
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("dim", "n", "sigma"), [(1, 700, 0.1), (1, 9, 7), (2, 90, 0), (3, 200, 0.2)]
)
def test_steps_match_the_dense_formula(variant, boundary, dim, n, sigma):
    model = hk.Model(0.7, sigma, dim=dim, L=3, boundary=boundary)
    x0 = 3 * np.random.default_rng(0).random((n, dim)).squeeze()
    agents = hk.Agents(model, x0=x0, dt=0.6, seed=1, scheme="heun")
    agents.advance(2)
    expected = heun_steps(model, x0, 0.6, [sigma] * 2, lambda x: dense_drift(model, x))
    assert_allclose(agents.x, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize("how", [{"method": "mesh"}, {}, {"radii": np.linspace(0.2, 0.4, 300)}])
def test_variants_schedules_and_the_mesh(dim, normalization, how):
    radicals, kernel = hk.Radicals(np.full((1, dim), 0.3), 0.2), hk.Kernel.power(1)
    model = hk.Model(0.3, dim=dim, kernel=kernel, radicals=radicals, normalization=normalization)
    x0, ramp = np.random.default_rng(0).random((300, dim)).squeeze(), ([0, 1.5], [0, 0.03])
    run = hk.simulate(
        model, 1.5, x0=x0, dt=0.5, seed=1, scheme="heun", schedule={"sigma": ramp}, **how
    )
    expected = heun_steps(
        model, x0, 0.5, [0.005, 0.015, 0.025], lambda x: hk.drift(model, x, **how)
    )
    assert_allclose(run["final"], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "mesh"])
def test_the_bits_do_not_depend_on_threads_or_on_how_a_run_is_split(method, tmp_path):
    model = hk.Model(0.1, 0.02, boundary="reflecting")
    how = {"n": 90_000, "dt": 0.5, "seed": 3, "scheme": "heun", "method": method}
    whole = hk.simulate(model, 2, threads=1, every=0.5, **how)
    agents = hk.Agents(model, threads=2, **how)
    agents.advance(1)
    agents = pickle.loads(pickle.dumps(agents))
    agents.advance(3)
    assert_array_equal(agents.x, whole["final"])
    for t in (0.5, 1):
        part = hk.simulate(model, t, every=0.5, checkpoint=tmp_path / "run.nc", **how)
    xr.testing.assert_identical(hk.extend(part, 2), whole)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "mesh"])
def test_ctrl_c_in_either_stage_changes_nothing(monkeypatch, method):
    monkeypatch.setattr("hkfast.agents.state.sde._LONG_MOVE", 1)
    model, how = hk.Model(0.1, 0.02), {"n": 10**6, "seed": 0, "method": method, "scheme": "heun"}
    agents = hk.Agents(model, **how)
    monkeypatch.setattr(agents._state, "_steps_per_call", 10**6)
    for _ in range(6):
        threading.Timer(0.02, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            agents.advance(100)
    assert_array_equal(agents.x, hk.simulate(model, agents.t, record=[], **how)["final"])


def error_in_third_mode(model, t, rho0, dt, scheme, n):
    """The agents begin at the quantiles of rho0, so only the noise is sampled."""
    grid = np.linspace(0, 1, 10**5)
    x0 = np.interp((np.arange(n) + 0.5) / n, np.cumsum(rho0(grid)) / rho0(grid).sum(), grid)
    run = hk.simulate(model, t, x0=x0, dt=dt, scheme=scheme, method="mesh", seed=1, record=[])
    density = hk.solve(model, t, rho0, grid=256)["density"][-1]
    exact = (density * np.cos(6 * np.pi * density["x"])).mean().item()
    return np.cos(6 * np.pi * run["final"].values).mean() - exact


@pytest.mark.slow
def test_the_weak_order_is_two():
    """The expected errors come from quadrature of each scheme's transition density."""
    model, bump = hk.Model(0.2, 0.05), lambda x: np.exp(-20 * (x - 0.5) ** 2)
    errors = [error_in_third_mode(model, 8, bump, dt, "heun", 4 * 10**6) for dt in (1, 0.5, 0.25)]
    assert_allclose(errors, [-0.0430, -0.0114, -0.0026], atol=7e-4)
    assert error_in_third_mode(model, 8, bump, 0.25, "euler", 10**6) == pytest.approx(
        0.0233, abs=1e-3
    )


def test_a_clusters_variance_has_its_closed_form():
    dt, model = 1, hk.Model(0.4, 0.02)
    run = hk.simulate(model, 30, n=200_000, x0=0.5, dt=dt, scheme="heun", seed=1, record=[])
    expected = model.sigma**2 / 2 / (1 + dt**2 / (4 - 2 * dt))
    assert run["final"].var() == pytest.approx(expected, rel=0.015)


def test_the_lattice_refuses_it():
    with pytest.raises(ValueError, match="needs scheme='euler', got 'heun'"):
        hk.simulate(hk.Model(0.1, 0.02), 1, n=9, scheme="heun", method="lattice")
