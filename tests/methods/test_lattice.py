"""The lattice method, against a dense version of itself, exact agents, the PDE and theory."""

import _thread
import hashlib
import math
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hkfast as hk
from hkfast.agents.state.base import SimulationState

MODEL = hk.Model(0.1, 0.02)
CLOSED = ["periodic", "reflecting"]


def run(model, t, **keywords):
    return hk.simulate(model, t, **{"method": "lattice", "seed": 0, "record": "Q"} | keywords)


def dense_step(model, mass, dt):
    """The mean of a step, and Q before it."""
    side, dim = len(mass), model.dim
    h, nodes = model.L / side, np.indices(mass.shape).reshape(dim, -1)
    offsets = np.indices([4 * side + 1] * dim) - 2 * side
    parts = (40_000, 300)[dim - 1]
    fine = (np.indices([parts] * dim).reshape(dim, -1) + 0.5) / parts
    shares = 1.0 * (np.linalg.norm(offsets, axis=0) * h < model.R)
    rim = np.abs(np.linalg.norm(offsets, axis=0) - model.R / h) < 1
    shares[rim] = np.mean(
        np.linalg.norm(offsets[:, rim, None] + fine[:, None] - 0.5, axis=0) * h < model.R, axis=1
    )
    laps = np.indices([3] * dim).reshape(dim, -1).T - 1
    gaps = [
        nodes[:, None] - nodes[..., None] + side * lap[:, None, None]
        for lap in (laps if model.boundary == "periodic" else [0 * laps[0]])
    ]
    weights, mass = [shares[tuple(gap + 2 * side)] for gap in gaps], mass.ravel()
    q = mass @ sum(weights) @ mass
    for axis in reversed(range(dim)):
        shift = dt * sum(w * gap[axis] for w, gap in zip(weights, gaps, strict=True)) @ mass
        rest = shift - np.rint(shift)
        moves, moved = model.sigma**2 * dt / h**2 + rest**2, np.zeros([side] * dim)
        for hop, chance in [(1, (moves + rest) / 2), (-1, (moves - rest) / 2), (0, 1 - moves)]:
            to = nodes.copy()
            to[axis] = (to[axis] + np.rint(shift) + hop) % (2 * side)
            mirrored = np.minimum(to, 2 * side - 1 - to)
            np.add.at(moved, tuple(to % side if len(gaps) > 1 else mirrored), chance * mass)
        mass = moved.ravel()
    return moved, q


@pytest.mark.filterwarnings("ignore:the lattice has only")
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    ("boundary", "R", "dt"),
    [
        *[("periodic", 0.23, 0.05), ("periodic", 0.5, 1), ("periodic", 0.08, 0.3)],
        *[("reflecting", 0.3, 0.1), ("reflecting", 7, 1)],
    ],
)
def test_a_step_matches_the_dense_one(boundary, R, dt, dim):
    side = (41, 14)[dim - 1]
    model = hk.Model(3 * R, 3 / (side - 0.4) / math.sqrt(3 * dt), dim=dim, L=3, boundary=boundary)
    rho0 = np.random.default_rng(0).random([side] * dim) ** 6
    rho0[side // 3 : side // 2] = 0
    result = run(model, dt, n=10**15, dt=dt, rho0=rho0)
    assert_allclose(result["initial_counts"] / 1e15, rho0 / rho0.sum(), atol=1e-7)
    expected, q = dense_step(model, rho0 / rho0.sum(), dt)
    assert result["counts"].dtype == np.int64
    assert result["counts"].sum() == 10**15
    assert_allclose(result["counts"] / 1e15, expected, atol=3e-6)
    assert result["Q"][0] == pytest.approx(q, abs=1e-4)


@pytest.mark.filterwarnings("ignore:the lattice has only")
@pytest.mark.parametrize("each", [1, 7, 64, 65, 300])
def test_few_agents_hop_with_the_right_chances(each):
    # On every third node, and too far apart to pull.
    model, side = hk.Model(1.2 / 3000, 1 / 2999.9 / math.sqrt(0.15)), 3000
    x0 = np.repeat(np.arange(1, side, 3) / side, each)
    hops = np.vstack(
        [run(model, 0.05, x0=x0, seed=k)["counts"].values.reshape(-1, 3) for k in (0, 1)]
    )
    assert_array_equal(hops.sum(axis=1), each)
    chances = np.array([1, 4, 1]) / 6
    assert stats.chisquare(hops.sum(axis=0), hops.sum() * chances).pvalue > 1e-3
    assert_allclose(hops.var(axis=0), each * chances * (1 - chances), rtol=0.12)


@pytest.mark.parametrize(
    ("R", "sigma", "domain", "replicas"),
    [
        (0.15, 0.04, {}, 100),
        pytest.param(0.15, 0.04, {}, 600, marks=pytest.mark.slow),
        pytest.param(0.2, 0.04, {"boundary": "reflecting"}, 600, marks=pytest.mark.slow),
        pytest.param(0.3, 0.07, {"dim": 2}, 150, marks=pytest.mark.slow),
    ],
)
def test_q_has_the_distribution_of_exact_agents(R, sigma, domain, replicas):
    runs = {"n": 60, "t": 15, "replicas": replicas, "workers": 1, **domain}
    exact = hk.sweep(R, sigma, seed=1, **runs)["Q"].values.ravel()
    same, other = hk.sweep(R, [sigma, 1.6 * sigma], seed=2, method="lattice", **runs)["Q"][0]
    assert stats.ks_2samp(exact, same).pvalue > 0.01
    assert stats.ks_2samp(exact, other).pvalue < 1e-4


@pytest.mark.parametrize(
    ("dim", "boundary"),
    [(1, "periodic"), (1, "reflecting"), pytest.param(2, "periodic", marks=pytest.mark.slow)],
)
def test_a_huge_population_follows_the_pde_to_first_order(dim, boundary):
    model = hk.Model(0.6, 0.16, dim=dim, L=2, boundary=boundary)

    def bump(*x):
        return np.exp(sum(np.cos(np.pi * (axis - 0.8)) for axis in x))

    limit = hk.solve(model, 5, bump, grid=640 if boundary == "reflecting" else None)["Q"][-1]
    steps = 5 / np.round(np.geomspace(60, 4000 / dim**3, 12 // dim))
    errors = [
        abs(run(model, 5, n=1e15, rho0=bump, dt=dt, every=5)["Q"][-1] - limit) for dt in steps
    ]
    assert np.all(errors < 0.08 * steps)
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("n", [10**4, 10**12])
def test_the_mean_opinion_wanders_freely_between_nodes(n):
    moves = []
    for seed in range(250):
        counts = run(MODEL, 5, n=n, x0=0.503, seed=seed, record=[], every=5)["counts"]
        moves.append((counts.values / n) @ (counts["node"].values - 0.503))
    assert stats.kstest(np.array(moves) / (0.02 * math.sqrt(5 / n)), "norm").pvalue > 0.01
    assert np.mean(np.square(moves)) == pytest.approx(0.02**2 * 5 / n, rel=0.2)


@pytest.mark.parametrize("n", [pytest.param(500, marks=pytest.mark.slow), 10**13])
def test_the_uniform_state_has_the_structure_factor_of_linear_theory(n):
    model, side = hk.Model(0.4, 0.32, L=2), 26
    result = run(model, 6000, n=n, dt=0.02, every=0.5, record="density", bins=side)
    assert result.sizes["node"] == side
    power = n * (np.abs(np.fft.rfft(result["density"] * 2)[:, 1:6] / side) ** 2).mean(axis=0)
    s = 2 * np.pi * np.arange(1, 6) / 2 * 0.4
    attraction = 2 * 0.4**3 * (np.sin(s) - s * np.cos(s)) / s**3
    assert_allclose(power, 1 / (1 - 2 * attraction / (0.32**2 * 2)), rtol=0.06)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", CLOSED)
@pytest.mark.parametrize("bins", [7, 100, 256])
def test_the_density_has_no_stripes(bins, boundary, dim):
    def wave(*x):
        return 1 + np.cos(np.pi * x[-1]) / 2

    model = hk.Model(0.2, 0.04, dim=dim, L=2, boundary=boundary)
    density = run(model, 0, n=1e15, rho0=wave, record="density", bins=bins)["density"]
    x = density[density.dims[-1]].values
    means = 1 + np.sinc(1 / bins) * np.cos(np.pi * x) / 2
    assert_allclose(density * 2**dim, np.broadcast_to(means, density.shape), atol=4e-4)


@pytest.mark.parametrize("n", [300, 10**14])
@pytest.mark.parametrize("dim", [1, 2])
def test_clusters_are_counted(dim, n):
    def three(*x):
        return sum(np.exp(-sum((axis - c) ** 2 for axis in x) / 2e-4) for c in (0.02, 0.35, 0.7))

    model, record = hk.Model(0.1, 0.015, dim=dim), ["clusters", "components"]
    gathered = run(model, 0.05, n=n, rho0=three, record=record)
    assert_array_equal(gathered[record].to_dataarray(), 3)
    assert run(model, 0, n=n, record="clusters")["clusters"] == 0


@pytest.mark.parametrize(
    ("dim", "boundary", "n", "digest"),
    [
        (1, "periodic", 5000, "41febb1a7123"),
        (1, "reflecting", 10**15, "9b88a29dbe9e"),
        (2, "periodic", 10**6, "d78fdf7665ce"),
    ],
)
def test_one_seed_gives_one_result_on_any_cpu(variant, dim, boundary, n, digest):
    model = hk.Model(0.2, 0.03, dim=dim, boundary=boundary)
    for how in ({"threads": 1, "record": []}, {"threads": 3, "every": 0.15}):
        counts = run(model, 1, n=n, **how)["counts"].values
        assert hashlib.sha256(counts.tobytes()).hexdigest()[:12] == digest


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
def test_ctrl_c_loses_nothing(tmp_path, monkeypatch, dim):
    model, path = hk.Model(0.3, 0.1, dim=dim), tmp_path / "run.nc"
    how = {"n": 10**9, "rho0": np.arange(2**dim).reshape([2] * dim), "record": ["Q", "density"]}
    t, pressed = (4000, 100)[dim - 1], []

    def advance(state, steps, report, real=SimulationState.advance):
        if not pressed:
            pressed.append(threading.Timer(0.03, _thread.interrupt_main))
            pressed[0].start()
        real(state, steps, report)

    monkeypatch.setattr(SimulationState, "advance", advance)
    with pytest.raises(KeyboardInterrupt):
        run(model, t, checkpoint=path, bins=8, **how)
    with pytest.raises(ValueError, match="initial_counts"):
        run(model, t, checkpoint=path, bins=8, **how | {"rho0": np.ones([2] * dim)})
    resumed = run(model, t, checkpoint=path, bins=8, **how)
    xr.testing.assert_identical(resumed, run(model, t, bins=8, **how))


def test_a_stored_checkpoint_carries_on(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data/lattice-checkpoint-format-1.nc", tmp_path)
    how = {"n": 10**12, "x0": 0.3, "every": 1, "record": ["Q", "density"], "bins": 4}
    model = hk.Model(0.3, 0.1, boundary="reflecting")
    xr.testing.assert_allclose(run(model, 4, checkpoint=path, **how), run(model, 4, **how), 1e-14)


@pytest.mark.parametrize("boundary", CLOSED)
def test_an_array_keeps_its_mean_and_its_axes(boundary):
    x0 = np.tile([0.2013, 0.7049], (40_000, 1))
    counts = run(hk.Model(0.1, 0.02, dim=2, boundary=boundary), 0, x0=x0)["counts"]
    means = [float(counts[axis].weighted(counts).mean()) for axis in ("node", "node_y")]
    assert_allclose(means, x0[0], atol=6e-5)
    ends = run(hk.Model(0.1, 0.02, boundary=boundary), 0, x0=[0, 1])["counts"]
    assert ends[0] + ends[-1] == 2


@pytest.mark.filterwarnings("ignore:rho0 has peaks so narrow")
@pytest.mark.parametrize("boundary", CLOSED)
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("form", ["function", "array"])
def test_a_narrow_density_keeps_its_mean(form, dim, boundary):
    model, centre = hk.Model(0.2, 0.04, dim=dim, L=2, boundary=boundary), [1.006, 0.4031][:dim]

    def peak(*x):
        return np.exp(-sum((axis - c) ** 2 for axis, c in zip(x, centre, strict=True)) / 1.8e-5)

    points = (np.arange(800) + 0.5 * (boundary == "reflecting")) / 400
    rho0 = peak if form == "function" else peak(*np.meshgrid(*[points] * dim, indexing="ij"))
    counts = run(model, 0, n=1e15, rho0=rho0)["counts"]
    assert_allclose(
        [counts[axis].weighted(counts / 1e15).mean() for axis in counts.dims], centre, atol=1e-6
    )
    assert np.count_nonzero(counts) <= 6**dim


def test_the_density_slopes_at_a_wall():
    model = hk.Model(0.5, 0.3, boundary="reflecting")
    density = run(model, 0, n=1e15, rho0=lambda x: 0.5 + x, record="density")["density"]
    assert_allclose(density[0], 0.5 + density["x"], atol=1e-6)


def test_a_sweep_point_is_a_run():
    grid = hk.sweep([0.1, 0.2], 0.03, n=1e12, t=5, method="lattice", start="consensus", seed=1)
    alone = run(hk.Model(0.2, 0.03), 5, n=1e12, x0=0.5, seed=grid["cell_seed"][1].item())
    assert grid["Q"][1].item() == pytest.approx(alone["Q"].values[50:].mean(), rel=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(hk.Model(0.1), 1, n=9), "sigma > 0"),
        (lambda: hk.sweep(0.1, [0, 0.02], n=9, t=1, method="lattice"), "sigma > 0"),
        (lambda: run(hk.Model(0.1, 0.02, boundary="open"), 1, n=9), "boundary='open'"),
        (lambda: run(hk.Model(0.1, 0.02, dim=3), 1, n=9), "dim = 1 or 2"),
        (lambda: run(MODEL, 1, n=9, record="positions"), "record='positions'"),
        (lambda: run(MODEL, 1, n=9, scheme="leimkuhler-matthews"), "scheme='euler'"),
        (lambda: run(MODEL, 1, n=9, resolution=9), "resolution"),
        (lambda: run(MODEL, 1, n=10**15 + 1), "n up to 1e"),
        (lambda: run(hk.Model(0.1, 9), 1, n=9), "only 1 nodes a side"),
        (lambda: run(hk.Model(0.001, 0.02), 1, n=9), "0.13 across R; use dt"),
        (lambda: run(hk.Model(0.1, 1e-6), 1, n=1e15), "rounding error"),
        (lambda: run(hk.Model(0.1, 1e-320), 1, n=9), "rounding error"),
        (lambda: run(hk.Model(0.1, 1e-6, dim=2), 1, n=9), "a lattice of"),
        (lambda: hk.Agents(MODEL, n=9, method="lattice"), "Agents needs"),
        (lambda: hk.drift(MODEL, [0.1], method="lattice"), "does not keep"),
        (lambda: hk.clusters(MODEL, run(MODEL, 0, n=9)["counts"]), "or a lattice's counts"),
        (
            lambda: hk.clusters(MODEL, hk.solve(MODEL, 1, rho0=[1, 2])["density"][-1]),
            "not a density",
        ),
        (
            lambda: hk.simulate(MODEL, 1, x0=run(MODEL, 0, n=9, record="density")["density"][0]),
            "not a density",
        ),
        (lambda: run(MODEL, 1, n=9, schedule={"sigma": ([0], [0.1])}), "follow a schedule"),
        (lambda: run(MODEL, 1, n=9, observe={"mean": np.mean}), "observe needs"),
        (lambda: hk.simulate(MODEL, 1, n=1e12), "method='lattice'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("sigma", "dt"), [(0.09, 0.05), (0.001, 0.3)])
def test_a_coarse_lattice_warns_and_gives_a_dt_that_would_do(sigma, dt):
    with pytest.warns(UserWarning, match="nodes across R") as caught:
        run(hk.Model(0.1, sigma), 1, n=9, dt=dt)
    advised = float(re.search(r"use dt = (\S+)", str(caught[0].message))[1])
    run(hk.Model(0.1, sigma), 1, n=9, dt=advised)
    with pytest.warns(UserWarning, match="nodes across R"):
        run(hk.Model(0.1, sigma), 1, n=9, dt=1.1 * advised)


@pytest.mark.parametrize("method", ["exact", "mesh"])
def test_a_long_run_of_agents_mentions_the_lattice_once(monkeypatch, method):
    monkeypatch.setattr(SimulationState, "advance", lambda *_: None)
    with pytest.warns(UserWarning, match="method='lattice' would make") as caught:
        run(MODEL, 10**4, n=10**6, method=method, every=5000)
    assert len(caught) == 1
    run(MODEL, 10**6, n=1000, method=method, every=10**6)


@pytest.mark.slow
@pytest.mark.parametrize("more", ["--n 50", "--n 1e12 --dim 2 --record final"])
def test_the_command_and_its_picture(cli, more):
    line = f"simulate --R 0.2 --sigma 0.05 --t 1 --method lattice {more} --out a.nc --plot a.png"
    assert cli(line)[0] == 0
    assert hk.load("a.nc")["counts"].sum() == float(more.split()[1])
    assert Path("a.png").stat().st_size > 0


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize(
    ("dim", "R", "sigma", "n"),
    [
        (2, 0.04, 0.004, 10**12),
        (2, 0.1, 0.03, 10**4),
        (1, 0.1, 0.08, 10**15),
        (1, 0.01, 1e-4, 10**6),
    ],
)
def test_a_uniform_lattice_has_no_clusters(boundary, dim, R, sigma, n):
    model = hk.Model(R, sigma, dim=dim, boundary=boundary)
    run = hk.simulate(model, 0, n=n, dt=0.03, method="lattice", record="clusters", seed=1)
    assert run["clusters"].item() == 0


@pytest.mark.slow
def test_a_uniform_lattice_with_millions_of_nodes_has_no_clusters():
    model = hk.Model(0.04, 0.002, dim=2)
    run = hk.simulate(model, 0, n=10**12, dt=0.03, method="lattice", record="clusters", seed=1)
    assert run["clusters"].item() == 0


@pytest.mark.parametrize(("dim", "n"), [(1, 10**4), (1, 10**15), (2, 10**4), (2, 10**12)])
def test_the_lattice_counts_planted_clusters(dim, n):
    def density(*axes):
        bumps = [sum(((x - c + 0.5) % 1 - 0.5) ** 2 for x in axes) for c in (0, 0.3, 0.65)]
        return sum(w * np.exp(-d2 / 0.0008) for w, d2 in zip((1, 0.5, 0.05), bumps, strict=True))

    model = hk.Model(0.1, 0.01, dim=dim)
    run = hk.simulate(model, 0, n=n, rho0=density, method="lattice", record="clusters", seed=1)
    assert run["clusters"].item() == 3


@pytest.mark.slow
@pytest.mark.parametrize("n", [10**6, 10**12])
def test_faint_patches_of_background_are_not_clusters(n):
    """Between these four clusters, nine patches hold about 1e-5 of the agents each."""
    model = hk.Model(0.2, 0.012, dim=2, boundary="reflecting")
    how = {"method": "lattice", "dt": 0.16, "every": 200, "record": ["clusters", "Q"], "seed": 1}
    run = hk.simulate(model, 200, n=n, **how)
    assert run["clusters"][-1] == np.round(1 / run["Q"][-1]) == 4
