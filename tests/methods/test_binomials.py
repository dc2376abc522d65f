"""The lattice's random draws, against their exact distributions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from hkfast._native import core
from hkfast.agents.initial_condition import multinomial


def binomials(trials, chance, count, key=0):
    drawn = np.full(count, trials, np.int64)
    core.binomials(key, 0, drawn, np.full(count, float(chance)))
    return drawn


@pytest.mark.parametrize("count", [10**5, pytest.param(5 * 10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("trials", "chance"),
    [
        *[(1, 0.3), (19, 0.5), (20, 0.5), (21, 0.52), (65, 0.04), (61, 1 / 6), (1000, 0.0101)],
        *[(1000, 0.99), (10**6, 0.2), (10**15, 3e-15), (10**15, 2e-14), (10**12, 1 / 6)],
    ],
)
def test_the_distribution_is_exact(trials, chance, count):
    law = stats.binom(trials, chance)
    tops = np.unique(np.floor(law.mean() + law.std() * np.linspace(-4.5, 4.5, 73)))
    tops = tops[np.minimum(law.cdf(tops), law.sf(tops)) > 10 / count]
    found = np.bincount(np.searchsorted(tops, binomials(trials, chance, count)))
    expected = count * np.diff(law.cdf(tops), prepend=0, append=1)
    assert stats.chisquare(found, expected).pvalue > 1e-3


def test_the_most_trials_give_a_normal_law_with_every_last_digit():
    drawn = binomials(10**15, 0.25, 10**5) - 10**15 // 4
    assert stats.kstest(drawn / (10**15 * 3 / 16) ** 0.5, "norm").pvalue > 1e-3
    assert stats.chisquare(np.bincount(drawn % 16)).pvalue > 1e-3


@pytest.mark.parametrize("trials", [0, 1, 50, 10**15])
def test_certain_outcomes(trials):
    assert_array_equal(binomials(trials, 0, 9), 0)
    assert_array_equal(binomials(trials, 1e-300, 9), 0)
    assert_array_equal(binomials(trials, 1, 9), trials)


def test_a_multinomial_keeps_the_total_and_the_zeros():
    weights = np.random.default_rng(0).random((37, 37)) * np.tri(37)
    counts = multinomial(10**15, weights, key=1)
    assert counts.sum() == 10**15
    assert not counts[weights == 0].any()
    expected = 1e15 * weights[weights > 0] / weights.sum()
    assert 1e-3 < stats.chisquare(counts[weights > 0], expected).pvalue < 1 - 1e-3
