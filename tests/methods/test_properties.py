"""Properties that must hold for any input. The examples are the same on every run."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDARIES, SCHEMES, dense_drift, dense_order_parameter

import hkfast as hk

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("quick")

# On a lattice, ties are common and each is plainly a tie or plainly not.
SITES = 240


@st.composite
def populations(draw, boundaries=BOUNDARIES):
    dim, L = draw(st.integers(1, 4)), draw(st.floats(1e-3, 1e3))
    boundary = draw(st.sampled_from(boundaries))
    model = hk.Model(
        draw(st.integers(1, SITES // 2 - 1)) / SITES * L, dim=dim, L=L, boundary=boundary
    )
    shape = (draw(st.integers(1, 40)), dim)[: 1 + (dim > 1)]
    return model, draw(arrays(np.int64, shape, elements=st.integers(0, SITES))) / SITES * L


@given(populations())
def test_the_kernels_match_their_oracles(population):
    model, x = population
    assert_allclose(hk.drift(model, x), dense_drift(model, x), rtol=0, atol=1e-14 * model.L)
    assert hk.order_parameter(model, x) == dense_order_parameter(model, x)


@given(populations())
def test_the_total_drift_is_zero(population):
    model, x = population
    assert_allclose(hk.drift(model, x).sum(axis=0), 0, atol=1e-14 * model.L)


@given(populations(["periodic", "open"]), st.floats(-5, 5))
def test_a_shift_changes_nothing(population, shift):
    model, x = population
    assert_allclose(hk.drift(model, x + shift * model.L), hk.drift(model, x), atol=1e-13 * model.L)


@given(populations(), st.randoms())
def test_relabelling_changes_nothing(population, random):
    model, x = population
    order = random.sample(range(len(x)), len(x))
    assert_array_equal(hk.drift(model, x[order]), hk.drift(model, x)[order])


@settings(max_examples=10)
@given(
    populations(),
    st.integers(0, 2**100),
    st.sampled_from(SCHEMES),
    st.sets(st.sampled_from(["Q", "density", "positions"])),
)
def test_what_is_saved_is_what_is_loaded(tmp_path_factory, population, seed, scheme, record):
    path = tmp_path_factory.getbasetemp() / "round-trip.nc"
    result = hk.simulate(
        population[0], 0.1, x0=population[1], seed=seed, scheme=scheme, record=record, bins=2
    )
    hk.save(result, path)
    xr.testing.assert_identical(hk.load(path), result)


PIECES = [
    *'0175.,;"#-e \t\n\r\n',
    "0.5",
    "0,5",
    "x",
    "NA",
    "sep=",
    "²",
    "\ufeff",
    "\x00",
    "9" * 5000,
]
TABLES = st.builds(
    str.encode,
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from(["utf-8", "utf-16"]),
)


@settings(max_examples=500)
@given(
    TABLES | st.binary(max_size=60) | st.binary(max_size=60).map(b"\x93NUMPY".__add__),
    st.sampled_from([None, "x", "1", "²", 2]),
)
def test_any_bytes_give_opinions_or_a_clear_error(tmp_path_factory, content, column):
    path = tmp_path_factory.getbasetemp() / "anything"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            opinions = hk.read_opinions(path, column)
        except ValueError as error:
            reason = str(error).removeprefix(f"{path}: ")
            assert reason.startswith(("row ", "it ")), reason
        else:
            assert len(opinions) > 0
            assert ((opinions >= 0) & (opinions <= 1)).all()


@pytest.mark.slow
def test_sizes_past_a_memory_cap_are_refused(python):
    pytest.importorskip("resource")
    printed = python("""
        import resource, numpy as np, psutil, scipy.fft, scipy.special, hkfast as hk
        model, plane = hk.Model(0.1, 0.02), hk.Model(0.1, 0.02, dim=2)
        population = np.broadcast_to(0.5, 10**8)
        calls = [
            lambda: hk.Agents(model, n=10**8),
            lambda: hk.Agents(plane, n=10**8, method="mesh"),
            lambda: hk.drift(model, population),
            lambda: hk.clusters(model, population),
            lambda: hk.classic(hk.Model(0.1), population),
            lambda: hk.simulate(model, 100, n=10**6, every=0.1, record="positions"),
            lambda: hk.solve(plane, 1, np.add, grid=4096),
            lambda: hk.sweep(0.1, 0.02, n=10**8, t=1),
            lambda: hk.theory.steady_state(model, grid=10**8),
        ]
        [getattr(hk, name) for name in hk.__all__ if name != "plot"]
        cap = psutil.Process().memory_info().vms + 5 * 10**8
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for call in calls:
            try:
                call()
            except ValueError as error:
                print(error)
    """)
    assert printed.count("GB of memory, but 0.") == 9
