"""A solution stores the solver's final state, so that `extend` loses nothing."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from oracles import spectral_slope
from scipy.integrate import solve_ivp

import hkfast as hk

DATA = Path(__file__).parents[1] / "data"
MODEL = hk.Model(0.2, 0.08)
COARSE = "ignore:.*(too sharp for|on 200 cells)"


def spikes(x):
    return np.exp(-5e5 * (x - 0.3) ** 2) + np.exp(-5e5 * (x - 0.4) ** 2)


def wave(x):
    return 1 + 0.5 * np.cos(2 * np.pi * x)


def by_scipy(model, start, t):
    slope = spectral_slope(model, len(start))
    return solve_ivp(slope, (0, t), start / start.mean(), rtol=1e-9, atol=1e-9).y[:, -1]


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize(
    ("boundary", "error"),
    [("periodic", 1e-6), pytest.param("reflecting", 5e-4, marks=pytest.mark.slow)],
)
def test_a_blurred_record_is_extended_from_the_state_behind_it(boundary, error, tmp_path):
    """The walls are too far away to matter, but their cells are coarse."""
    model, how = hk.Model(0.1, 0.02, boundary=boundary), {"grid": 200, "every": 0.01}
    hk.save(short := hk.solve(model, 0.01, spikes, **how), tmp_path / "short.nc")
    longer = hk.extend(tmp_path / "short.nc", 0.02)

    periodic = hk.Model(0.1, 0.02)
    exact = by_scipy(periodic, spikes(np.arange(4096) / 4096), 0.02)
    assert longer["Q"][-1] == pytest.approx(hk.density_order_parameter(periodic, exact), abs=error)
    assert longer["density"][:2].equals(short["density"])
    xr.testing.assert_allclose(longer, hk.solve(model, 0.02, spikes, **how), atol=1e-5)


@pytest.mark.filterwarnings(COARSE)
def test_extend_warns_as_a_single_run_does():
    short = hk.solve(hk.Model(0.1, 0.02), 0.01, spikes, grid=200, every=0.01)
    with pytest.warns(UserWarning, match="up to t = 0.02 the density is too sharp"):
        hk.extend(short, 0.02)


@pytest.mark.filterwarnings(COARSE)
def test_a_blurred_record_without_its_state_is_flagged_and_keeps_its_mass():
    short = hk.solve(hk.Model(0.1, 0.02), 0.01, spikes, grid=200, every=0.01)
    del short["density"].attrs["solver_state"]
    with pytest.warns(UserWarning, match="holds no solver state"):
        longer = hk.extend(short, 0.02)
    np.testing.assert_allclose(longer["density"].mean("x"), 1)


def test_a_file_from_before_the_state_was_stored_is_extended_and_rerun():
    old = hk.load(DATA / "solution-without-state.nc")
    assert "error_estimate" not in old
    longer = hk.extend(old, 4)
    exact = by_scipy(MODEL, wave(old["x"].to_numpy()), 4)
    np.testing.assert_allclose(longer["density"][-1], exact, atol=2e-6)
    assert longer["error_estimate"].isnull().to_numpy().tolist() == [True] * 3 + [False] * 2
    xr.testing.assert_allclose(hk.rerun(old)["density"], old["density"], atol=2e-6)


def test_a_state_is_not_used_for_another_run_s_records():
    """`concat` gives every member the attributes of the first."""
    starts = [wave(np.arange(64) / 64 + shift) for shift in (0, 0.3)]
    runs = [hk.solve(MODEL, 2, start, every=1) for start in starts]
    member = xr.concat(runs, "run")["density"].isel(run=1)
    longer = hk.extend(runs[1].assign(density=member), 4)
    np.testing.assert_allclose(longer["density"][-1], by_scipy(MODEL, starts[1], 4), atol=2e-6)


def test_an_ensemble_gathers_solutions_whose_states_differ_in_size():
    sigmas, start = [0.03, 0.15], wave(np.arange(256) / 256)
    kept = ["density", "error_estimate"]
    runs = hk.ensemble(
        hk.solve, MODEL, over={"sigma": sigmas}, keep=kept, t=20, rho0=start, every=10
    )
    alone = hk.solve(hk.Model(0.2, sigmas[1]), 20, start, every=10)
    for name in kept:
        np.testing.assert_array_equal(runs[name].sel(sigma=sigmas[1]).squeeze(), alone[name])


def test_a_large_state_is_saved(tmp_path):
    bump = np.exp(-1000 * (np.arange(128) / 128 - 0.5) ** 2)
    result = hk.solve(hk.Model(0.2, 0.02, dim=2), 0.01, np.outer(bump, bump), every=0.01)
    # HDF5 keeps a larger attribute than this in another way.
    assert result["density"].attrs["solver_state"].nbytes > 2**16
    hk.save(result, tmp_path / "plane.nc")
    xr.testing.assert_identical(hk.extend(tmp_path / "plane.nc", 0.02), hk.extend(result, 0.02))


def test_extending_to_the_same_time_keeps_the_state():
    result = hk.solve(MODEL, 1, wave)
    xr.testing.assert_identical(hk.extend(result, 1), result)
