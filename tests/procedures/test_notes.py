"""Notes appear where their fault is, and rarely elsewhere."""

import numpy as np
import pytest
from sklearn.base import clone

import mixedtests as mt
from tests.support import each_test, fit, panel


def noted(test, data, words):
    return any(words in note for note in fit(clone(test), data).analysis_.notes)


def leaving(data, after):
    """Without the rows that follow one of those flagged."""
    return data[after.groupby(data["subject"]).cumsum() - after == 0]


@each_test
@pytest.mark.parametrize(("sign", "word"), [(1, "higher"), (-1, "lower")])
@pytest.mark.parametrize("jitter", [0, 0.9])
def test_leaving_after_an_extreme_value_is_noted(test, sign, word, jitter):
    data = panel(n_subjects=60, missing=0, slope_sd=0, jitter=jitter)
    assert noted(test, leaving(data, sign * (data["y"] - 3) > 1.5), f"leave early had {word} values")


@each_test
@pytest.mark.parametrize("jitter", [0, 0.9])
def test_leaving_at_random_is_rarely_noted_though_the_mean_is_steep(test, jitter):
    rng, found = np.random.default_rng(0), 0
    for seed in range(12):
        data = panel(seed, n_subjects=40, missing=0, jitter=jitter).assign(y=lambda df: df["y"] + 9 * df["t"])
        found += noted(test, leaving(data, data["y"].map(lambda _: rng.random() < 0.15)), "Dropout")
    assert found <= 1


@pytest.mark.parametrize("test", [mt.FixedEffectTest("t + arm", "t"), mt.FunctionalTreatmentTest()], ids=repr)
def test_an_arm_that_is_higher_and_leaves_more_is_not_mistaken_for_it(test):
    data, rng = panel(n_subjects=200, missing=0), np.random.default_rng(0)
    data["y"] += 5 * (data["arm"] == "a")
    assert not noted(test, leaving(data, (data["arm"] == "a") & (rng.random(len(data)) < 0.3)), "Dropout")


@pytest.mark.parametrize(
    "test", [mt.FixedEffectTest("t + arm", "t", method="bootstrap"), mt.VarianceComponentTest("t")], ids=repr
)
@pytest.mark.parametrize("words", ["are correlated", "changes over the visits"])
def test_independent_scores_at_a_floor_rarely_get_a_note(test, words):
    sets = (panel(seed, n_subjects=20, n_times=5, missing=0, slope_sd=0) for seed in range(20))
    floored = (data.assign(y=np.maximum(np.round(data["y"] - 3.5), 0)) for data in sets)
    assert sum(noted(test, data, words) for data in floored) <= 2


def test_rows_without_a_time_are_not_called_correlated():
    assert not noted(mt.VarianceComponentTest("1"), panel(n_subjects=30), "are correlated")


def test_variances_that_are_not_the_likelihoods_say_so():
    assert noted(mt.VarianceComponentTest("t"), panel(), "variance least squares")
