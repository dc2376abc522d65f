"""Bad arguments give a quick, clear error."""

import dataclasses

import numpy as np
import pytest

import hkfast as hk
from hkfast.support import machine

MODEL = hk.Model(0.1, 0.02)
WALLS = hk.Model(0.1, boundary="reflecting")


def simulate(t=1, model=MODEL, **keywords):
    return hk.simulate(model, t, **{"n": 10} | keywords)


BAD_VALUES = [
    (lambda: hk.Model(0), "R must be positive, got 0"),
    (lambda: hk.Model(np.nan), "R must be finite"),
    (lambda: hk.Model(10**400), "R must be finite"),
    (lambda: hk.Model(0.51), "at most L/2"),
    (lambda: hk.Model(0.1, -1), "sigma must be zero or positive"),
    (lambda: hk.Model(0.1, np.inf), "sigma must be finite"),
    (lambda: hk.Model(0.1, L=-1), "L must be positive"),
    (lambda: hk.Model(1e-320, L=1e-310), "at least 1e-100"),
    (lambda: hk.Model(0.1, dim=0), "dim must be at least 1"),
    (lambda: hk.Model(0.1, boundary="wall"), "'periodic', 'reflecting', 'open', got 'wall'"),
    (lambda: hk.drift(MODEL, [0.1, np.nan]), r"x\[1\] is nan"),
    (lambda: hk.drift(MODEL, [-np.inf]), r"x\[0\] is -inf"),
    (lambda: hk.drift(MODEL, []), r"shape \(n,\)"),
    (lambda: hk.drift(MODEL, 0.5), r"shape \(n,\)"),
    (lambda: hk.drift(MODEL, np.zeros((3, 2))), r"got \(3, 2\)"),
    (lambda: hk.drift(MODEL, [[1], [2, 3]]), "rectangular"),
    (lambda: hk.drift(MODEL, np.ma.masked_equal([0, 9], 9)), "masked"),
    (lambda: hk.drift(WALLS, [0.5, 1.5]), r"between the walls .* x\[1\] is 1.5"),
    (lambda: hk.drift(MODEL, [0], threads=0), "threads must be at least 1"),
    (lambda: hk.order_parameter(MODEL, [0], method="fast"), "method must be one of"),
    (lambda: hk.drift(MODEL, np.broadcast_to(0.0, 10**13)), "GB of memory"),
    (lambda: hk.Agents(MODEL), "give n"),
    (lambda: hk.Agents(MODEL, x0=0.5), "give n"),
    (lambda: hk.Agents(MODEL, n=3, x0=[0, 0]), "disagrees"),
    (lambda: hk.Agents(MODEL, n=3, x0=np.nan), "x0 is nan"),
    (lambda: hk.Agents(MODEL, n=3).advance(-1), "steps must be at least 0"),
    (lambda: hk.Agents(MODEL, n=3).advance(10**30), "steps must be at most"),
    (lambda: simulate(n=0), "n must be at least 1"),
    (lambda: simulate(n=2.5), "n must be a whole number"),
    (lambda: simulate(n=10**13), "GB of memory"),
    (lambda: simulate(n=10**400), "GB of memory"),
    (lambda: simulate(dt=0), "dt must be positive and at most 1"),
    (lambda: simulate(dt=1.5), "dt must be positive and at most 1"),
    (lambda: simulate(seed=-1), "seed must be at least 0"),
    (lambda: simulate(scheme="rk4"), "scheme must be one of"),
    (lambda: simulate(every=0), "every must be positive"),
    (lambda: simulate(record=["Q", "speed"]), "record must be one of"),
    (lambda: simulate(bins=10**13), "GB of memory"),
    (lambda: simulate(t=-1), "t must be zero or positive"),
    (lambda: simulate(t=0.001), "too short for one step"),
    (lambda: simulate(t=1e90), r"2\^53"),
    (lambda: simulate(t=1e13, every=1), "raise `every`"),
    (lambda: simulate(t=1e6, n=10**6, every=1, record="positions"), "recording positions"),
]

BAD_TYPES = [
    (lambda: hk.Model("0.1"), "R must be a real number"),
    (lambda: hk.Model(True), "R must be a real number"),
    (lambda: hk.Model([0.1]), "R must be a real number"),
    (lambda: hk.drift(0.1, [0]), "model must be a hkfast.Model"),
    (lambda: hk.drift(MODEL, [1j]), "real numbers"),
    (lambda: hk.drift(MODEL, ["0.5"]), "real numbers"),
    (lambda: hk.drift(MODEL, [0.5, None]), "each entry of x"),
    (lambda: simulate(seed=np.random.default_rng(0)), "seed must be a whole number"),
    (lambda: simulate(progress="yes"), "progress must be"),
    (lambda: simulate(record=None), "record must be one of"),
]


@pytest.mark.parametrize(("call", "message"), BAD_VALUES)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("call", "message"), BAD_TYPES)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_numbers_may_come_in_any_type():
    run = hk.simulate(hk.Model(np.float32(0.25), 0), np.int64(1), n=1e2, seed=np.uint64(5))
    assert (run.attrs["R"], run.attrs["n"], run.attrs["seed"]) == (0.25, 100, 5)


def test_a_model_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        MODEL.R = 0.2


def test_a_long_step_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="use dt below 0.0025") as caught:
        simulate(model=hk.Model(0.1, 0.5))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.fixture
def container(tmp_path, monkeypatch):
    def enter(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
        monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)

    return enter


def test_an_unknown_variant_is_refused(monkeypatch):
    monkeypatch.setenv("HKFAST_SIMD", "avx9")
    with pytest.raises(ValueError, match="HKFAST_SIMD must be one of"):
        hk.drift(MODEL, [0])


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/task", {"job/cpu.max": "150000 100000", "job/memory.max": "2000000000"}),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "150000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "2000000000",
            },
        ),
    ],
)
def test_a_containers_limits_are_respected(container, membership, files):
    container(membership, files)
    assert machine.usable_cores() == 1
    with pytest.raises(ValueError, match="GB of memory"):
        hk.Agents(MODEL, n=10**8)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/task",
            {
                "job/memory.max": "8000000000",
                "job/memory.current": "7900000000",
                "job/memory.stat": "anon 1\nactive_file 100000000\ninactive_file 300000000",
                "job/task/memory.max": "max",
                "job/task/memory.current": "1000",
            },
        ),
        ("0::/job", {"job/memory.high": "8000000000", "job/memory.current": "7500000000"}),
        (
            "3:memory:/job/task",
            {
                "memory/job/memory.limit_in_bytes": "8000000000",
                "memory/job/memory.usage_in_bytes": "7900000000",
                "memory/job/memory.stat": "inactive_file 5\ntotal_inactive_file 400000000",
            },
        ),
    ],
)
def test_what_others_hold_in_a_container_is_not_available(container, membership, files):
    container(membership, files)
    assert machine.available_memory() == 5 * 10**8
