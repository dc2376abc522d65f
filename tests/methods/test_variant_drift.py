"""The drift under every variant, against the sum over all pairs."""

import contextlib
import hashlib
import itertools

import numpy as np
import pytest
from oracles import BOUNDARIES, DISTRIBUTIONS, KERNELS, kernel, sample_opinions, varied_drift

import hkfast as hk
from hkfast._native import core


def random_case(seed):
    """Radii avoid the gaps between the agents' own sites, where the oracle rounds a tie its own
    way."""
    rng = np.random.default_rng(seed)
    name, boundary = list(KERNELS)[seed % len(KERNELS)], rng.choice(BOUNDARIES)
    dim, L = int(rng.choice([1, 1, 1, 2, 3])), rng.choice([1, 7.3])
    n = rng.choice([1, 2, 9, 100, 700, 3000, 20_000, 50_000][: 8 if dim == 1 else 6])
    shape = rng.choice([s for s in DISTRIBUTIONS if (name, s) != ("singular", "needles")])
    x = L * sample_opinions(shape, (n, dim) if dim > 1 else n, seed)
    if boundary == "open" and rng.random() < 0.4:
        x[::7] += 1e3 * L
    R = L * rng.choice([0.5, 0.21, 0.083, 0.011, 0.0005] + [3] * (boundary != "periodic"))
    count, is_local = rng.choice([1, 3, 40]), name not in ("repulsive", "singular")
    radicals = hk.Radicals(L * rng.random((count, dim)), rng.random(count) / count)
    model = hk.Model(
        R,
        dim=dim,
        L=L,
        boundary=boundary,
        kernel=kernel(name),
        normalization="local" if is_local and rng.random() < 0.4 else "global",
        radicals=radicals if rng.random() < 0.4 else None,
    )
    radii = R * np.round(rng.random(n), rng.choice([1, 9])) if rng.random() < 0.35 else None
    return model, KERNELS[name][1], x, radii


@pytest.mark.parametrize(
    "seeds", [range(45), pytest.param(range(45, 400), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_any_combination_on_any_cpu(seeds, monkeypatch):
    for seed, cpu in zip(seeds, itertools.cycle(core.instruction_sets()[::-1])):
        model, phi, x, radii = random_case(seed)
        monkeypatch.delenv("HKFAST_SIMD", raising=False)
        found, some = hk.drift(model, x, radii=radii), slice(None, None, 1 + len(x) // 20)
        error = np.abs(found[some] - varied_drift(model, phi, x, radii, some)).max()
        assert error < 1e-10 * model.R, (seed, model)
        monkeypatch.setenv("HKFAST_SIMD", cpu)
        assert np.array_equal(found, hk.drift(model, x, radii=radii, threads=1)), (seed, model)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("name", ["steps", "broken", "plain"])
@pytest.mark.parametrize("own", [False, True])
def test_ties_and_opposite_agents(name, dim, own):
    """On a grid of tenths, at R = L/2, with radicals on it too."""
    x = np.random.default_rng(1).integers(0, 20, (200, dim)).squeeze() / 20
    radicals = hk.Radicals(np.full((2, dim), [[0], [0.75]]), 0.3)
    model = hk.Model(0.5, dim=dim, kernel=kernel(name), radicals=radicals)
    radii = np.resize([0.5, 0.2, 0.4, 0], 200) if own else None
    expected = varied_drift(model, KERNELS[name][1], x, radii)
    np.testing.assert_allclose(hk.drift(model, x, radii=radii), expected, atol=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["gaussian", "broken", "singular"])
def test_a_pair_weighed_once_gives_the_bits_of_one_weighed_from_both_ends(name, dim):
    """Heterogeneous radii go from both ends, as do pairs that two threads share."""
    x = np.random.default_rng(dim).beta(0.6, 0.9, (4000, dim))
    normalization = "local" if name == "gaussian" else "global"
    model = hk.Model(0.15, dim=dim, kernel=kernel(name), normalization=normalization)
    from_both_ends = hk.drift(model, x, radii=np.full(len(x), model.R))
    for threads in (1, 2, 5):
        assert np.array_equal(hk.drift(model, x, threads=threads), from_both_ends)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("phi", "breaks"),
    [
        (lambda s: (1 - s) ** 2.5, ()),
        (lambda s: (1 - s) ** 40, ()),
        (lambda s: np.exp(-50 * s**2), ()),
        (lambda s: np.cos(90 * s), ()),
        (lambda s: np.abs(s - 0.37), ()),
        (lambda s: np.sqrt(s), ()),
        (lambda s: np.exp(-s), (1e-200, 0.5, np.nextafter(0.5, 1), 0.999)),
    ],
    ids=["fractional", "steep", "narrow", "wavy", "kink", "root", "slivers"],
)
def test_one_pair_at_every_distance_under_a_kernel_of_many_pieces(phi, breaks, dim):
    """In a population, the errors of single pairs would cancel and be divided by its size."""
    s = np.r_[np.arange(1, 400) / 400, 1 - np.geomspace(1e-7, 1e-2, 50)]
    x = np.zeros((2, len(s), dim))
    x[..., 0] = 3 * np.arange(len(s))
    x[1] += s[:, None] / np.sqrt(dim)
    shape = hk.Kernel.from_influence(phi, breaks)
    model = hk.Model(1, dim=dim, boundary="open", kernel=shape)
    pulls = hk.drift(model, x.reshape(-1, dim).squeeze()).reshape(x.shape) * 2 * len(s)
    expected = phi(s)[:, None] * (x[1] - x[0])
    np.testing.assert_allclose(pulls, [expected, -expected], atol=1e-9, rtol=0)


def test_agents_at_one_point_stay_together():
    x = np.repeat(np.random.default_rng(0).random(30), 700)
    drift = hk.drift(hk.Model(0.2, kernel=kernel("gaussian")), x).reshape(30, -1)
    assert (drift == drift[:, :1]).all()


def test_a_settled_population_under_local_normalization():
    """Its steps take the shortcut that needs no sort."""
    model = hk.Model(0.1, 0.003, normalization="local", radicals=hk.Radicals(0.33, 0.01))
    x0 = np.random.default_rng(0).normal(np.resize([0.3, 0.7, 0.7], 3000), 0.003)
    for each in (model, hk.Model(0.1, 0.003, normalization="local")):
        agents, free = (
            hk.Agents(m, x0=x0, seed=1)
            for m in (each, hk.Model(0.1, 0.003, kernel=hk.Kernel.steps([1], [0])))
        )
        agents.advance(20)
        free.advance(20)
        before, unpulled = agents.x, free.x
        agents.advance(1)
        free.advance(1)
        moved = (agents.x - before - (free.x - unpulled)) / 0.05
        np.testing.assert_allclose(moved, varied_drift(each, np.ones_like, before), atol=1e-12)


def test_seeded_runs_keep_their_bits(variant):
    digest = hashlib.sha256()
    for dim, name, radii in [(1, "gaussian", None), (1, "steps", 1), (2, "power", 1)]:
        radicals = hk.Radicals(np.full((1, dim), 0.3), 0.1)
        model = hk.Model(0.2, 0.02, dim=dim, kernel=kernel(name), radicals=radicals)
        agents = hk.Agents(model, n=2000 // dim**2, seed=5, radii=radii and hk.Uniform(0.1, 0.3))
        agents.advance(5)
        digest.update(agents.x.tobytes())
    assert digest.hexdigest()[:16] == "49f99cabf495d3a0"


def test_a_strong_kernel_cannot_throw_an_agent_out_of_the_domain():
    model = hk.Model(0.5, kernel=hk.Kernel.steps([1], [-1.9]), boundary="reflecting", L=0.1)
    with pytest.warns(UserWarning, match="overshoot"):
        agents = hk.Agents(model, x0=[0.0] + [0.1] * 50, dt=1)
    agents.advance(3)
    assert 0 <= agents.x.min() <= agents.x.max() <= 0.1


@pytest.mark.parametrize(
    ("dim", "resolution", "tolerance"), [(1, 256, 5e-4), (2, 40, 1e-3), (3, 10, 6e-3)]
)
@pytest.mark.parametrize("name", ["steps", "gaussian", "singular"])
@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_mesh(name, dim, resolution, tolerance, boundary):
    x = np.random.default_rng(0).beta(3, 2, (20_000, dim)).squeeze()
    radicals = hk.Radicals(np.full((2, dim), [[0.0], [0.71]]), 0.002)
    for normalization in ["global"] + ["local"] * (name != "singular"):
        fields = {"kernel": kernel(name), "normalization": normalization, "radicals": radicals}
        model = hk.Model(0.3, dim=dim, boundary=boundary, **fields)
        is_coarse = (name, dim) == ("steps", 3)
        with pytest.warns(match="use resolution=14") if is_coarse else contextlib.nullcontext():
            found = hk.drift(model, x, method="mesh", resolution=resolution)[:60]
        expected = varied_drift(model, KERNELS[name][1], x, agents=slice(60))
        scale = 4 if normalization == "local" else 1
        assert np.sqrt(np.mean((found - expected) ** 2)) < scale * tolerance * model.R


def test_the_mesh_resolves_a_narrow_peak_of_weight_under_local_normalization():
    """The force is broad, so only the weights show how fine the mesh must be."""

    def phi(s):
        return 1 / (1 + (s / 0.001) ** 2)

    model = hk.Model(0.2, kernel=hk.Kernel.from_influence(phi), normalization="local")
    x = np.random.default_rng(0).beta(3, 2, 200_000)
    expected = hk.drift(model, x)
    assert np.abs(expected[:20] - varied_drift(model, phi, x, agents=slice(20))).max() < 1e-11
    assert hk.drift(model, x, method="mesh") @ expected == pytest.approx(expected @ expected, 0.03)
    with pytest.warns(UserWarning, match="256 cells across R are too few"):
        hk.drift(model, x, method="mesh", resolution=256)
