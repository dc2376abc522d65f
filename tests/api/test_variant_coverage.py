"""No public function may answer for the plain model when it is given a variant."""

import dataclasses
import functools
import inspect

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import Collection
from oracles import kernel

import hkfast as hk
from hkfast.cli import app
from hkfast.model import VARIANTS

PLAIN = hk.Model(0.2, 0.04)
EXAMPLES = {
    "kernel": hk.Kernel.steps([0.4, 1], [3, 0.1]),
    "normalization": "local",
    "radicals": hk.Radicals(0.3, 0.2),
}
X = np.random.default_rng(0).normal(np.resize([0.35, 0.5, 0.5, 0.8], 60), 0.01)
RHO = 1.5 + np.cos(2 * np.pi * np.arange(128) / 128)
CHANGED = VARIANTS | {"rule": "sde"}
RUN = {"n": 20, "seed": 1}


def moved(model):
    agents = hk.Agents(model, **RUN)
    agents.advance(2)
    return agents.x


def spread(function):
    """For one that takes the model's fields, or some of them. One that it lacks is a TypeError."""
    return lambda m: function(
        **{k: v for k, v in vars(m).items() if k in CHANGED and CHANGED[k] != v}
    )


CALLS = {
    "Agents": moved,
    "classic": lambda m: hk.classic(dataclasses.replace(m, sigma=0), X, history=True)["positions"][
        1
    ],
    "clusters": lambda m: hk.clusters(m, X),
    "density_order_parameter": lambda m: hk.density_order_parameter(m, RHO),
    "drift": lambda m: hk.drift(m, X),
    "ensemble": lambda m: hk.ensemble(hk.simulate, m, t=2, **RUN),
    "extend": lambda m: hk.extend(hk.simulate(m, 0, every=1, **RUN), 1),
    "free_energy": lambda m: hk.free_energy(m, RHO),
    "model_of": lambda m: hk.simulate(hk.model_of(hk.simulate(m, 0, **RUN)), 1, **RUN),
    "track_clusters": lambda m: hk.track_clusters(hk.simulate(m, 1, x0=X, every=1, seed=1))[
        ["center"]
    ],
    "order_parameter": lambda m: hk.order_parameter(m, X),
    "rerun": lambda m: hk.rerun(hk.solve(m, 0.1, RHO, every=1, rtol=1e-3)),
    "simulate": lambda m: hk.simulate(m, 0.1, method="lattice", n=10**6, seed=1),
    "solve": lambda m: hk.solve(m, 0.1, RHO, grid=512, scheme="semi-implicit", dt=0.05),
    "sweep": spread(functools.partial(hk.sweep, 0.2, 0.04, t=2, **RUN)),
    "growth_rate": lambda m: hk.theory.growth_rate(m, 1),
    "cluster_covariance": lambda m: hk.theory.cluster_covariance(m, 5, 2),
    "cluster_width": lambda m: hk.theory.cluster_width(m, 5, 2),
    "phase_boundaries": spread(functools.partial(hk.theory.phase_boundaries, 0.3)),
    "steady_branch": spread(functools.partial(hk.theory.steady_branch, 0.3, points=10)),
    "fastest_mode": lambda m: hk.theory.fastest_mode(dataclasses.replace(m, R=0.03, sigma=0.0026)),
    "growth_rates": lambda m: hk.plot.growth_rates(m).lines[1].get_ydata(),
}

# These are the same by definition. A peak of the density is one whatever holds it there.
UNAFFECTED = {
    "order_parameter": VARIANTS,
    "density_order_parameter": VARIANTS,
    "clusters": ("normalization", "radicals"),
    "classic": ("normalization",),
}

# These take neither a model nor its fields, and are of the plain model by their names or of none.
WITHOUT_A_MODEL = {
    *("Kernel", "Model", "Radicals", "Uniform", "load", "save", "read_opinions", "statistics"),
    "critical_jump_probability",  # which is only for rules
    *("Network", "f_gamma", "F_gamma", "tricritical_point", "plot", "theory"),
}

# Those that draw opinions must mark the radicals; the rest draw a number that is already right.
PICTURES_OF_OPINIONS = {
    "paths",
    "density",
    "profiles",
    "snapshot",
    "comparison",
    "overview",
    "animate",
    "network",
    "tracks",
}
OTHER_PICTURES = {
    *("order_parameter", "free_energy", "cluster_count"),
    *("phase_diagram", "phase_boundaries", "bifurcation"),
}

FUNCTIONS = {
    name: CALLS.get(name, getattr(module, name))
    for module in (hk, hk.theory)
    for name in module.__all__
    if name not in WITHOUT_A_MODEL and not name.endswith("Warning")
} | {"growth_rates": CALLS["growth_rates"]}


def numbers(result):
    if isinstance(result, xr.Dataset):
        names = result.keys() - {"mode"}
        return np.concatenate([np.ravel(result[name]) for name in sorted(names)])
    return np.ravel(result)


@functools.cache
def plain(name):
    return numbers(FUNCTIONS[name](PLAIN))


def test_every_variant_and_picture_is_listed():
    assert EXAMPLES.keys() == VARIANTS.keys()
    assert set(hk.plot.__all__) == PICTURES_OF_OPINIONS | OTHER_PICTURES | {"growth_rates"}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
@pytest.mark.parametrize("field", EXAMPLES)
def test_a_variant_is_honoured_or_refused_by_name(name, field):
    expected = plain(name)
    try:
        found = numbers(FUNCTIONS[name](dataclasses.replace(PLAIN, **{field: EXAMPLES[field]})))
    except (ValueError, TypeError) as error:
        refusal = str(error)
    else:
        same = found.shape == expected.shape and np.allclose(found, expected, rtol=1e-9, atol=0)
        assert same == (field in UNAFFECTED.get(name, ()))
        return
    assert field in refusal


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_a_rule_is_honoured_or_refused_by_name(name):
    try:
        found = numbers(FUNCTIONS[name](dataclasses.replace(PLAIN, rule="deffuant")))
    except (ValueError, TypeError) as error:
        refusal = str(error)
    else:
        same = found.shape == plain(name).shape and np.allclose(found, plain(name), rtol=1e-9)
        assert same == (name in ("order_parameter", "density_order_parameter", "clusters"))
        return
    assert "rule" in refusal


def test_every_command_that_takes_r_takes_the_variants():
    flags = [inspect.signature(command.callback).parameters for command in app.registered_commands]
    with_model = [names for names in flags if "R" in names]
    assert len(with_model) >= 6
    assert all(names.keys() >= VARIANTS.keys() for names in with_model)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(PICTURES_OF_OPINIONS))
def test_pictures_mark_the_radicals(name):
    dim = 2 if name in ("snapshot", "animate") else 1
    radicals = hk.Radicals(np.full((1, dim), 0.3), 0.2)
    model = hk.Model(0.2, 0.04, dim=dim, kernel=kernel("power"), radicals=radicals)
    how = RUN | {"network": hk.Network([(0, 1)], n=RUN["n"]) if name == "network" else None}
    results = [hk.simulate(model, 0.1, record=("density", "positions"), **how)]
    results += [hk.solve(model, 0.1, RHO)] if name == "comparison" else []
    drawn = getattr(hk.plot, name)(*results)
    marks = (drawn._fig if name == "animate" else drawn.figure).findobj(Collection)
    assert "radicals" in [mark.get_label() for mark in marks]
