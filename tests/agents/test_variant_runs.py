"""Variants in whole runs: the lattice, the classic model, files, ensembles and commands."""

import dataclasses
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from oracles import KERNELS, kernel, varied_drift

import hkfast as hk
from hkfast.io.results import stored_model

RADICALS = hk.Radicals([0.73, 0.0], [0.15, 0.05])
VARIED = hk.Model(0.2, 0.03, kernel=kernel("sine"), normalization="local", radicals=RADICALS)


def bump(*axes):
    return np.exp(-20 * sum((x - 0.45) ** 2 for x in axes))


@pytest.mark.parametrize(
    "fields",
    [
        {"kernel": kernel("repulsive")},
        {"kernel": kernel("gaussian"), "radicals": RADICALS, "boundary": "reflecting"},
        {"normalization": "local"},
        {"kernel": kernel("power"), "normalization": "local", "radicals": RADICALS},
        {"normalization": "local", "radicals": RADICALS, "boundary": "reflecting"},
    ],
    ids=str,
)
def test_a_huge_lattice_follows_the_mean_field(fields):
    model = hk.Model(0.2, 0.05, **fields)
    run = hk.simulate(model, 3, n=10**14, rho0=bump, method="lattice", dt=0.004, seed=1, every=1)
    solution = hk.solve(model, 3, bump, every=1, rtol=1e-4, grid=1024)
    np.testing.assert_allclose(run["Q"], solution["Q"], atol=1e-3)
    expected = solution["density"][-1].interp(x=run["x"]).dropna("x")
    assert abs(run["density"][-1] - expected).max() < 0.02 * expected.max()


@pytest.mark.parametrize("normalization", ["global", "local"])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_lattice_finds_a_radical_in_the_plane(normalization, boundary):
    fields = {"radicals": hk.Radicals([0.6, 0.35], 0.5), "normalization": normalization}
    model = hk.Model(0.3, 0.03, dim=2, boundary=boundary, kernel=kernel("gaussian"), **fields)
    how = {"x0": 0.5, "seed": 1, "record": "final"}
    counts = hk.simulate(model, 2, n=10**9, method="lattice", **how)["counts"]
    centre = [float((counts * counts[axis]).sum()) / 10**9 for axis in counts.dims]
    mesh = hk.simulate(model, 2, n=20_000, method="mesh", resolution=24, **how)["final"]
    np.testing.assert_allclose(centre, mesh.mean("agent"), atol=1e-3)
    assert abs(centre[0] - 0.5) > 0.005


@pytest.mark.parametrize("number", [float, Fraction])
def test_a_classic_population_with_its_radii_never_freezes(number):
    x0, radii = [0, 38, 69, 84, 99, 130, 168], [18, 42, 48, 12, 48, 42, 18]
    with pytest.warns(UserWarning, match="not frozen"):
        run = hk.classic(
            hk.Model(1, boundary="open"),
            list(map(number, x0)),
            radii=radii,
            max_steps=9,
            history=True,
        )
    swing = np.outer((-1 / 6) ** np.arange(10), [0, 2, -3, 0, 3, -2, 0])
    np.testing.assert_allclose(
        run["positions"], swing + np.array([0, 36, 72, 84, 96, 132, 168]), atol=1e-11
    )


@pytest.mark.parametrize(("name", "dim"), [("steps", 1), ("gaussian", 1), ("power", 2)])
def test_classic_means_are_weighted(name, dim):
    radicals = hk.Radicals(np.full((1, dim), 0.9), 0.3)
    model = hk.Model(0.3, dim=dim, boundary="reflecting", kernel=kernel(name), radicals=radicals)
    run = hk.classic(model, n=40, seed=2, history=True, radii=hk.Uniform(0.2, 0.4))
    x, local = run["initial"].to_numpy(), dataclasses.replace(model, normalization="local")
    expected = x + varied_drift(local, KERNELS[name][1], x, run["radii"].to_numpy())
    np.testing.assert_allclose(run["positions"][1], expected, atol=1e-12)
    assert run.attrs["frozen"]
    xr.testing.assert_identical(hk.rerun(run), run)


def test_a_radical_captures_a_classic_population_as_one_cluster():
    model = hk.Model(0.5, boundary="open", radicals=hk.Radicals(0.0, 0.2))
    run = hk.classic(model, np.linspace(0, 0.6, 500))
    assert (run["clusters"], run["center"].item()) == (1, pytest.approx(0, abs=1e-11))


def test_fractions_follow_steps_and_radicals():
    model = hk.Model(
        0.5, kernel=hk.Kernel.steps([0.4, 1], [1, 0.1]), radicals=hk.Radicals(0.5, 0.3)
    )
    x0, how = [Fraction(k, 10) for k in (0, 0, 2, 5, 7, 8)], {"max_steps": 4}
    with pytest.warns(UserWarning, match="not frozen"):
        exact, rounded = hk.classic(model, x0, **how), hk.classic(model, np.array(x0, float), **how)
    np.testing.assert_allclose(exact["final"], rounded["final"], atol=1e-12)
    with pytest.raises(ValueError, match="kernel"):
        hk.classic(hk.Model(0.5, kernel=kernel("power")), x0)


def test_a_stored_run_holds_its_whole_model(tmp_path):
    how = {"n": 50, "seed": 3, "every": 0.5, "radii": hk.Uniform(0.1, 0.3)}
    hk.save(hk.simulate(VARIED, 1, **how), path := tmp_path / "run.nc")
    stored = hk.load(path)
    assert (stored.attrs["format"], stored_model(stored)) == (3, VARIED)
    xr.testing.assert_identical(hk.rerun(path), stored)
    xr.testing.assert_identical(hk.extend(path, 2), hk.simulate(VARIED, 2, **how))
    with pytest.raises(ValueError, match="radii"):
        hk.rerun(stored.drop_vars("radii"))
    assert hk.simulate(hk.Model(0.2), 0, n=2).attrs["format"] == 1


def test_the_file_of_format_3_still_opens_and_repeats():
    stored = hk.load(Path(__file__).parents[1] / "data" / "result-format-3.nc")
    assert str(stored_model(stored).kernel) == "gaussian(0.3)"
    xr.testing.assert_equal(hk.rerun(stored), stored)


@pytest.mark.parametrize(
    "change", [{"kernel": None}, {"normalization": "global"}, {"radicals": None}, {}], ids=str
)
def test_a_checkpoint_resumes_only_its_own_variant(tmp_path, change):
    how = {"n": 30, "seed": 1, "every": 0.5, "checkpoint": tmp_path / "run.nc"}
    hk.simulate(VARIED, 1, radii=np.full(30, 0.1), **how)
    with pytest.raises(ValueError, match=next(iter(change), "radii")):
        hk.simulate(
            dataclasses.replace(VARIED, **change),
            2,
            radii=np.full(30, 0.1 if change else 0.2),
            **how,
        )
    if not change:
        resumed = hk.simulate(VARIED, 2, radii=np.full(30, 0.1), **how)
        whole = hk.simulate(VARIED, 2, radii=np.full(30, 0.1), **how | {"checkpoint": None})
        xr.testing.assert_identical(resumed, whole)


def test_pickled_agents_keep_their_variants():
    agents = hk.Agents(VARIED, n=40, seed=1, radii=hk.Uniform(0, 0.3))
    twin = pickle.loads(pickle.dumps(agents))
    agents.advance(5)
    twin.advance(5)
    assert (twin.model, twin.x.tolist()) == (VARIED, agents.x.tolist())
    assert agents.__getstate__()["format"] == 3


def test_an_ensemble_over_kernels(tmp_path):
    kernels = [None, hk.Kernel.power(2)]
    kernels += [hk.Kernel.steps([1], [h]) for h in (1.0000001, 1.0000002)]
    how = {"n": 30, "t": 1, "over": {"kernel": kernels}, "out": tmp_path / "all.nc", "seed": 1}
    result = hk.ensemble(hk.simulate, hk.Model(0.2, 0.02), **how)
    labels = ["None", "power(2)", "steps([1], [1]) #1", "steps([1], [1]) #2"]
    assert (result["kernel"].values.tolist(), result.attrs["format"]) == (labels, 3)
    cell = hk.load(how["out"]).sel(kernel="power(2)", replica=0)
    assert stored_model(cell).kernel == kernels[1]
    alone = hk.simulate(stored_model(cell), 1, n=30, seed=cell["cell_seed"])
    np.testing.assert_array_equal(cell["Q"], alone["Q"])
    xr.testing.assert_equal(hk.ensemble(hk.simulate, hk.Model(0.2, 0.02), **how), result)
    with pytest.raises(ValueError, match="no single kernel"):
        stored_model(result.isel(replica=0).mean("kernel", keep_attrs=True))


def test_a_sweep_draws_its_own_kernel_s_lines():
    result = hk.sweep(0.2, [0.02, 0.03], n=20, t=1, seed=1, kernel=kernel("gaussian"))
    xr.testing.assert_identical(hk.rerun(result), result)
    lines = {line.get_label(): line.get_xdata()[0] for line in hk.plot.phase_diagram(result).lines}
    assert lines["spinodal"] == pytest.approx(0.0316221396)


@pytest.mark.parametrize(
    ("fields", "how", "message"),
    [
        ({"kernel": hk.Kernel.steps([1], [30])}, {}, "overshoot it; use dt well below 0.0333"),
        ({"radicals": hk.Radicals(0.5, 25)}, {}, "radicals.*overshoot"),
        ({"kernel": hk.Kernel.gaussian(0.01)}, {}, "not small beside the reach of the force"),
        ({"kernel": kernel("singular")}, {}, "does not vanish at 0"),
        ({}, {"radii": hk.Uniform(0, 0.02)}, "not small beside"),
        ({"kernel": hk.Kernel.steps([1], [15])}, {"method": "lattice"}, "standard deviation"),
        ({"kernel": hk.Kernel.gaussian(0.05)}, {"method": "mesh", "resolution": 8}, "too few"),
    ],
)
def test_limits_follow_the_variant(fields, how, message):
    with pytest.warns(UserWarning, match=message):
        hk.simulate(hk.Model(0.2, 0.02, **fields), 0.05, n=10, **how)


def test_an_unstable_step_is_refused():
    with pytest.raises(ValueError, match="kernel = steps.*without limit"):
        hk.Agents(hk.Model(0.2, kernel=hk.Kernel.steps([1], [40])), n=5)


def test_a_narrow_kernel_s_clusters_may_be_closer_than_r():
    x = np.random.default_rng(0).normal(np.resize([0.4, 0.5, 0.6], 300), 0.002)
    assert (
        hk.clusters(hk.Model(0.3, 0.001, kernel=hk.Kernel.gaussian(0.05)), x).sizes["cluster"] == 3
    )


def test_the_commands(cli):
    flags = "--R 0.2 --kernel steps:0.5,1:1,0.1 --radicals 0.8:0.1 --radicals 0.1,0.2:0.1"
    radicals = hk.Radicals([0.8, 0.1, 0.2], [0.1, 0.05, 0.05])
    model = hk.Model(0.2, kernel=hk.Kernel.steps([0.5, 1], [1, 0.1]), radicals=radicals)
    for command in ("simulate --n 20 --t 1 --radii 0.1:0.2", "classic --n 20 --radii 0.1:0.2"):
        status, out, _ = cli(f"{command} {flags} --out run.nc")
        assert (status, stored_model(hk.load("run.nc"))) == (0, model)
        assert "radii Uniform(0.1, 0.2)" in out
    assert cli("solve --R 0.2 --sigma 0.1 --t 1 --normalization local")[0] == 0
    assert "below sigma = 0.0224507" in cli("stability --R 0.2 --sigma 0.02 --kernel power:3")[1]
    over = "--over kernel=plain,steps:0.5,1:1,0.1,power:2 --over radicals=0.2:0.1,0.8:0.1"
    assert cli(f"ensemble simulate --R 0.2 --n 9 --t 0.1 {over} --out all.nc")[0] == 0
    assert hk.load("all.nc")["done"].shape == (3, 2, 1)
    for bad in ("--kernel power", "--radicals 0.8", "--radii wide"):
        status, _, error = cli(f"simulate --R 0.2 --n 9 --t 1 {bad}")
        assert (status, bad.split()[0] in error) == (2, True)


@pytest.mark.parametrize("R", [0.125, 0.1])
def test_a_root_vanishes_at_the_rim(R):
    model = hk.Model(R, boundary="open", kernel=hk.Kernel.power(0.5))
    assert hk.classic(model, R * np.arange(9)).attrs["steps"] == 0


def test_one_far_sighted_outlier_is_flagged():
    with pytest.warns(UserWarning, match="may be rounded"):
        hk.drift(hk.Model(0.1, boundary="open"), [0.1, 0.2, 1e12], radii=[0.1, 0.1, 2e12])


def test_a_step_that_jumps_past_a_contact_force_is_flagged():
    with pytest.warns(UserWarning, match="does not vanish at 0"):
        hk.Agents(hk.Model(0.1, kernel=hk.Kernel.from_force(lambda s: 1)), n=2, dt=1)


def test_an_export_names_each_kernel_and_leaves_out_its_polynomials(tmp_path):
    from hkfast.cli.stored_results import export

    over = {"kernel": [hk.Kernel.power(1), hk.Kernel.power(2)]}
    runs = hk.ensemble(hk.simulate, hk.Model(0.1), over=over, t=0.05, n=3, out=tmp_path / "e.nc")
    export(tmp_path / "e.nc", out=tmp_path / "q.csv")
    header, *rows = (tmp_path / "q.csv").read_text().splitlines()
    assert header == "kernel,replica,time,Q"
    assert rows[-1].startswith("power(2),")
    assert len(rows) == runs["Q"].size
