"""Each kind of warning can be filtered by its class."""

import warnings

import pytest

import hkfast as hk


@pytest.mark.parametrize(
    ("category", "call"),
    [
        (hk.AccuracyWarning, lambda: hk.simulate(hk.Model(0.1, 1), 1, n=5)),
        (hk.AccuracyWarning, lambda: hk.ensemble(hk.simulate, hk.Model(0.1, 1), t=1, n=5)),
        (hk.InputWarning, lambda: hk.simulate(hk.Model(0.1), 1, x0=[0, 5.5])),
        (hk.ResultWarning, lambda: hk.classic(hk.Model(0.3), n=50, seed=1, max_steps=1)),
        (hk.PerformanceWarning, lambda: hk.simulate(hk.Model(0.1, 0.02), 1e6, n=10**6)),
    ],
)
def test_a_warning_has_its_class(category, call):
    assert issubclass(category, hk.HkfastWarning)
    assert issubclass(category, UserWarning)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(category):
            call()
