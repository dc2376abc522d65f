"""Fixed seeds throughout; bounds are five standard errors unless they say otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hkfast as hk
from hkfast._native import core

pytestmark = pytest.mark.portable

# Philox4x32-10 from the known-answer vectors of Random123 (D. E. Shaw Research).
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


def joined(low, high):
    return low | high << 32


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_known_answers(variant, counter, key, answer):
    assert core.philox(joined(*key), joined(*counter[2:]), joined(*counter[:2])) == answer


def box_muller_in_doubles(radius_words, angle_words):
    radius = np.sqrt(-2 * np.log(((radius_words >> 1) + 0.5) / 2**31))
    angle = ((angle_words >> 2 << 2).view(np.int32) + 2.0) * np.pi / 2**33
    angle = np.where(angle_words & 1, np.pi / 2 - angle, angle) + np.pi * (angle_words >> 1 & 1)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def test_box_muller_matches_libm(variant):
    words = np.random.default_rng(0).integers(0, 2**32 - 2**24, (2, 10**5), dtype=np.uint32)
    words[0, :32] = 2 ** np.arange(32) - 1
    assert_allclose(core.box_muller(words), box_muller_in_doubles(*words), rtol=0, atol=2e-6)


def test_the_extreme_words_give_the_tail_and_zero(variant):
    words = np.array([[0, 2**32 - 1], [0, 0]], np.uint32)
    assert_allclose(core.box_muller(words), [[6.66, 0], [0, 0]], atol=1e-3)


def test_agent_i_takes_word_i_of_the_stream(variant):
    blocks = np.array([core.philox(77, 5, block) for block in range(300)], np.uint32)
    expected = core.box_muller(np.ascontiguousarray(blocks.reshape(-1, 2).T)).ravel()
    assert np.array_equal(core.normals(77, 5, 1200), expected)


@pytest.fixture(scope="module")
def draws():
    return core.normals(2024, 3, 2 * 10**7)


def test_moments(draws):
    z, n = draws[: 5 * 10**6].astype(float), 5 * 10**6
    power = np.ones(n)
    for mean, variance in [(0, 1), (1, 2), (0, 15), (3, 96), (0, 945), (15, 10170)]:
        power *= z
        assert abs(power.mean() - mean) < 5 * np.sqrt(variance / n)


def test_shape(draws):
    assert stats.kstest(draws[: 10**6], "norm").pvalue > 1e-3


@pytest.mark.parametrize("deviations", [2, 3, 4, 4.5])
def test_tails(draws, deviations):
    expected = len(draws) * stats.norm.sf(deviations)
    for count in [(draws > deviations).sum(), (draws < -deviations).sum()]:
        assert abs(count - expected) < 5 * np.sqrt(expected)


def assert_unrelated(a, b):
    for power in [1, 2]:
        assert abs(np.corrcoef(a**power, b**power)[0, 1]) < 5 / np.sqrt(len(a))


@pytest.mark.parametrize("lag", [1, 2, 3, 4, 16, 512, 16384])
def test_agents_are_uncorrelated(draws, lag):
    assert_unrelated(draws[: 10**6], draws[lag : 10**6 + lag])


def kicks(seed, steps, n=200_000):
    """The noise as users meet it: a population too sparse to interact."""
    model = hk.Model(5, 1, boundary="open")
    agents = hk.Agents(model, x0=1e3 * np.arange(n), dt=1, seed=seed)
    path = [agents.x]
    for _ in range(steps):
        agents.advance(1)
        path.append(agents.x)
    return np.diff(path, axis=0)


def test_steps_are_uncorrelated():
    first, *later = kicks(0, 4)
    assert first.std() == pytest.approx(1, abs=5 / np.sqrt(2 * len(first)))
    for step in later:
        assert_unrelated(first, step)


@pytest.mark.parametrize("seed", [1, 2**32, 2**64, 2**200])
def test_seeds_are_uncorrelated(seed):
    ours, theirs = kicks(0, 2), kicks(seed, 1)
    assert_unrelated(ours[0], theirs[0])
    assert_unrelated(ours[1], theirs[0])
