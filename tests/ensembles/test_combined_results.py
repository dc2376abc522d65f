"""Results that have been concatenated, selected from, continued or chained."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hkfast as hk

MODEL = hk.Model(0.2, 0.03)


def joined(results, dim, labels=None):
    both = xr.concat(
        results, dim, data_vars="all", join="outer", coords="different", compat="equals"
    )
    return both if labels is None else both.assign_coords({dim: labels})


def without_checksums(result):
    """As a result of release 0.2 is."""
    for variable in result.variables.values():
        variable.attrs.pop("run_checksum", None)
    return result


@pytest.mark.parametrize("age", [lambda result: result, without_checksums])
@pytest.mark.parametrize("carry_on", [hk.rerun, lambda result: hk.extend(result, 4)])
@pytest.mark.parametrize(
    ("dim", "radii", "seeds"), [("R", [0.05, 0.3], [1, 1]), ("replica", [0.2, 0.2], [1, 2])]
)
def test_a_member_with_the_first_members_attributes_is_refused(age, carry_on, dim, radii, seeds):
    runs = [
        age(hk.simulate(hk.Model(R, 0.01), 2, n=20, every=1, seed=seed))
        for R, seed in zip(radii, seeds, strict=True)
    ]
    both = joined(runs, dim, radii if dim == "R" else None)
    for wrong in (both, both.isel({dim: 1}), both.isel({dim: 1}, drop=True)):
        with pytest.raises(ValueError, match="attributes do not describe its data"):
            carry_on(wrong)
    assert carry_on(both.isel({dim: 0})).equals(carry_on(runs[0]))


@pytest.mark.parametrize(
    "run",
    [
        lambda R: hk.classic(hk.Model(R), n=6, seed=1).drop_dims("cluster"),
        lambda R: hk.solve(hk.Model(R, 0.1), 1, [1, 2, 3, 2]),
        lambda R: hk.simulate(hk.Model(R, 0.05), 1, n=10**6, method="lattice", seed=1),
    ],
)
def test_other_kinds_of_result_are_checked_too(run):
    with pytest.raises(ValueError, match="attributes do not describe its data"):
        hk.rerun(joined([run(0.2), run(0.3)], "member").isel(member=1))


def test_statistics_use_each_members_own_n():
    parts = [hk.ensemble(hk.simulate, MODEL, t=4, n=n, replicas=4, seed=n) for n in (10, 80)]
    found = hk.statistics(joined(parts, "size"))["susceptibility"]
    assert_allclose(found, [part.attrs["n"] * part["Q"][:, 40:].var() for part in parts])
    with pytest.raises(ValueError, match="different numbers of agents"):
        hk.statistics(joined(parts, "replica"))


def test_runs_with_one_seed_count_once():
    few, many = (hk.ensemble(hk.simulate, MODEL, t=2, n=9, replicas=k, seed=1) for k in (3, 5))
    with pytest.warns(UserWarning, match="3 runs have the same cell_seed"):
        found = hk.statistics(joined([few, many], "replica"))
    xr.testing.assert_allclose(found, hk.statistics(many))


def test_two_replicas_give_no_error_for_the_variance():
    found = hk.statistics(
        hk.ensemble(lambda model, seed: seed % 100, MODEL, replicas=2, seed=1), "value"
    )
    assert found["mean_error"] > 0
    assert np.isnan(found["variance_error"])


def test_statistics_see_stopped_runs_when_only_q_is_kept():
    how = {"t": 12, "n": 30, "every": 1, "until": "Q >= 0.6", "replicas": 12, "seed": 0}
    runs = hk.ensemble(hk.simulate, MODEL, keep="Q", **how)
    for result in (runs, runs.drop_vars("stop_time")):
        with pytest.warns(UserWarning, match="stopped early"):
            assert np.isnan(hk.statistics(result)["mean"])


def test_a_stopped_run_keeps_its_stop_time(tmp_path):
    model, how = hk.Model(0.3, 0.12), {"n": 30, "seed": 17, "until": "Q >= 0.9"}
    stopped = hk.simulate(model, 100, checkpoint=tmp_path / "run.nc", **how)
    assert stopped["stop_time"] == 5
    for longer in (
        hk.extend(stopped, 1000),
        hk.simulate(model, 1000, checkpoint=tmp_path / "run.nc", **how),
    ):
        assert longer.equals(stopped)


def test_a_threshold_keeps_all_its_digits():
    """Three agents have Q = 7/9 exactly, which is less than 0.777777777777778."""
    old = hk.load(Path(__file__).parents[1] / "data/threshold-format-2.nc")
    new = hk.simulate(hk.Model(0.2, 0.1), 40, n=3, seed=4, every=1, until=f"Q >= {7 / 9}")
    for result in (old, new):
        assert result["stop_time"] == hk.rerun(result)["stop_time"] == 2


@pytest.mark.parametrize("dim", [1, 2])
def test_densities_on_an_open_domain_share_a_grid_and_keep_their_mass(dim):
    model = hk.Model(0.2, 0.15, dim=dim, boundary="open")
    how = {"t": 60, "n": 10, "every": 20, "bins": 8}
    runs = hk.ensemble(hk.simulate, model, replicas=12, keep="density", seed=1, **how)
    axes = ["x", "y"][:dim]
    volume = np.prod([runs[axis].diff(axis).mean() for axis in axes])
    assert runs["density"].notnull().all()
    assert_allclose(runs["density"].sum(axes) * volume, 1)
    for replica in range(12):
        alone = hk.simulate(model, seed=runs["cell_seed"][replica], **how)
        edges = runs["x"].values[0] + np.diff(runs["x"]).mean() * (
            np.arange(runs.sizes["x"] + 1) - 0.5
        )
        expected = np.histogram(alone["final"].values.reshape(10, -1)[:, 0], edges)[0]
        assert_allclose(runs["density"][replica, -1].sum(axes[1:]) * volume * 10, expected)


@pytest.mark.parametrize(
    "handed", [lambda run: run["counts"], lambda run: run["counts"].values / 1e6]
)
def test_chaining_lattice_runs_with_one_seed_warns(handed):
    how = {"n": 10**6, "method": "lattice", "record": "Q"}
    first = hk.simulate(MODEL, 1, seed=8, **how)
    with pytest.warns(UserWarning, match="will replay its noise"):
        hk.simulate(MODEL, 1, rho0=handed(first), seed=8, **how)
    hk.simulate(MODEL, 1, rho0=handed(first), seed=9, **how)


def test_a_coarse_mesh_warns_under_a_schedule_and_in_a_sweep():
    kernel, how = hk.Kernel.power(4), {"n": 50, "method": "mesh", "resolution": 16}
    ramp = {"sigma": ([0, 1], [0.01, 0.0005])}
    with pytest.warns(UserWarning, match="too few") as plain:
        hk.simulate(hk.Model(0.2, 0.0005, kernel=kernel), 0.1, **how)
    with pytest.warns(UserWarning, match="too few") as scheduled:
        hk.simulate(hk.Model(0.2, 0.01, kernel=kernel), 0.1, schedule=ramp, **how)
    with pytest.warns(UserWarning, match="too few") as swept:
        hk.sweep(0.2, [0.01, 0.0005], t=0.1, kernel=kernel, **how)
    assert str(plain[0].message) == str(scheduled[0].message)
    assert str(plain[0].message) in str(swept[0].message)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: [x], lambda x: {0: x}])
def test_a_function_cannot_change_a_keyword_for_later_replicas(wrap):
    def run(model, seed, data):
        array = data if isinstance(data, np.ndarray) else data[0]
        array += 1
        return array.sum()

    given = np.zeros(3)
    assert_array_equal(hk.ensemble(run, MODEL, replicas=4, data=wrap(given))["value"], 3)
    assert_array_equal(given, 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda n, **how: hk.ensemble(hk.simulate, MODEL, n=n, t=2, seed=1, **how),
        lambda n, **how: hk.sweep(0.2, 0.03, n=n, t=2, seed=1, **how),
    ],
)
def test_a_member_of_a_concatenation_does_not_resume_as_the_first(tmp_path, call):
    hk.save(joined([call(10), call(30)], "k").isel(k=1), tmp_path / "runs.nc")
    with pytest.raises(ValueError, match="attributes do not describe its data"):
        call(10, out=tmp_path / "runs.nc")


def test_harmless_differences_are_accepted(tmp_path):
    swept = hk.sweep([0.1, 0.2], 0.03, n=5, t=1)
    assert hk.rerun(swept.transpose()).identical(swept)
    run = hk.simulate(MODEL, 1, n=5, every=1, until="Q > 2")
    assert hk.extend(run, 2, until="Q>2").identical(hk.extend(run, 2))
    how = {"over": {"k": [np.nan, 1]}, "out": tmp_path / "runs.nc"}
    first, again = (hk.ensemble(lambda model, seed, k: 1, MODEL, **how) for _ in range(2))
    assert first.identical(again)
