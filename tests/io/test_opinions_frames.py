"""`read_opinions` on pandas objects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hkfast as hk


@pytest.fixture
def survey():
    answers = {
        "name": ["A", "B", "C", "D"],
        "Economy": [1.0, 4.0, 7.0, 4.0],
        "europe": pd.array([1, None, 5, 99], "Int64"),
        "words": pd.Categorical(["yes", "no", None, "maybe"]),
        "weight": [2, 0, 1, 1],
    }
    return pd.DataFrame(answers, index=[10, 20, 30, 40])


def test_columns_are_chosen_and_scaled_and_the_frame_is_not_changed(survey):
    before = survey.copy()
    for table, column in [(survey, "economy"), (survey, 2), (survey["Economy"], None)]:
        assert_array_equal(hk.read_opinions(table, column, scale=(1, 7)), [0, 0.5, 1, 0.5])
    assert_array_equal(hk.read_opinions(survey[["name", "Economy"]], L=None), [1, 4, 7, 4])
    weighted = hk.read_opinions(survey, "Economy", scale=(1, 7), weights="weight")
    assert_array_equal(weighted, [0, 0, 1, 0.5])
    pd.testing.assert_frame_equal(survey, before)


def test_missing_answers_and_levels(survey):
    with pytest.warns(hk.InputWarning, match="2 of 4"):
        both = hk.read_opinions(survey, survey.columns[1:3], scale=[(1, 7), (1, 5)], missing=[99])
    assert_array_equal(both, [[0, 0], [1, 1]])
    with pytest.warns(hk.InputWarning, match="1 of 4"):
        words = hk.read_opinions(survey["words"], levels=["no", "maybe", "yes"], missing="drop")
    assert_array_equal(words, [1, 0, 0.5])


def test_an_integer_label_means_that_column():
    frame = pd.DataFrame(values := np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]))
    assert_array_equal(hk.read_opinions(frame, [0, 1]), values[:, :2])
    assert_array_equal(hk.read_opinions(frame, "1"), values[:, 1])
    with pytest.warns(hk.InputWarning, match="label"):
        assert_array_equal(hk.read_opinions(frame, 1), values[:, 1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "several columns"),
        ({"column": 0}, "no column 0"),
        ({"column": "europe", "scale": (1, 5)}, "the DataFrame: row 20"),
        ({"column": "Economy", "scale": (1, 5)}, "row 30"),
        ({"column": "name"}, "row 10: 'A' is not a number"),
        ({"column": "Economy", "skip": 1}, "skip is for reading a file"),
    ],
)
def test_errors_name_the_cause(survey, keywords, message):
    with pytest.raises(ValueError, match=message):
        hk.read_opinions(survey, **keywords)


def test_an_empty_table_is_refused():
    with pytest.raises(ValueError, match="empty"):
        hk.read_opinions(pd.Series([], dtype=float))


def test_labels_and_numbers_are_not_mixed():
    with pytest.raises(ValueError, match="no column has the label 3"):
        hk.read_opinions(pd.DataFrame([[0.1, 0.2, 0.3]]), [2, 3])
