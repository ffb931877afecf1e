"""Numbers that stand for a missing value are noted, wherever they enter."""

import numpy as np
import pytest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.data.checks import missing_codes
from tests.support import each_test, fit, panel

WEIGHTS = np.random.default_rng(0).uniform(10, 45, 200)


def coded(column):
    data = panel()
    return data.assign(**{column: data[column].mask(data.index % 9 == 8, 999)})


@pytest.mark.parametrize("code", [999, 9999, -9, -99, -999, 888, 99.9, 99, 999.99])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_code_far_from_the_rest_is_noted(code, precision):
    (note,) = missing_codes(np.r_[WEIGHTS, code, code].astype(precision).astype(float), "weight")
    assert note.startswith(f"weight is {code} in 2 row(s)")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([*WEIGHTS, 98, 99, 99], "98 or 99 in 3"),
        ([*WEIGHTS, -9, 999], "-9 or 999 in 2"),
        ([0, 1, 0, 1, 99], "99 in 1"),
        ([*range(5, 3000), -99], "-99 in 1"),
    ],
)
def test_codes_do_not_hide_each_other_or_behind_a_wide_range(values, words):
    assert words in missing_codes(np.array(values, dtype=float), "x")[0]


@pytest.mark.parametrize(
    "values",
    [range(100), range(-9, 10), [-1, 0, 1], [-1, 1], [-7, 0, 1, 2], [0, 7, 14, 98], [1, 2, 3, 500], [-1e300, 1e300]],
)
def test_ordinary_values_are_not_taken_for_codes(values):
    assert not missing_codes(np.array(values, dtype=float), "x")


@each_test
def test_every_test_notes_a_code_in_the_response(test):
    assert any("y is 999" in note for note in fit(clone(test), coded("y")).test().notes)


@pytest.mark.parametrize("column", ["y", "t"])
@pytest.mark.parametrize(
    "model", [mt.CentileChart(), mt.LocalPolynomialRegressor(), mt.LinearMixedModel("t")], ids=repr
)
def test_models_and_charts_note_one_in_the_response_or_a_covariate(model, column):
    assert any(f"{column} is 999" in note for note in fit(clone(model), coded(column), ["t"]).notes_)


def test_a_screen_notes_only_the_outcome_that_has_one():
    data = panel()
    outcomes = data[["y"]].assign(coded=coded("y")["y"])
    table = mt.screen(mt.ConstantMeanTest(n_resamples=19, random_state=0), data[["t"]], outcomes, data["subject"])
    assert table["notes"].str.contains("is 999").to_dict() == {"y": False, "coded": True}
