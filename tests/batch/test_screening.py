import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests

import mixedtests as mt
from tests.support import each_test, panel

DATA = panel()
X, GROUPS = DATA[["t", "arm"]], DATA["subject"]


def outcomes(n_outcomes):
    """Correlated, of very different scales, and with ever steeper trends."""
    own = np.random.default_rng(0).normal(size=(len(DATA), n_outcomes))
    values = DATA[["y"]].to_numpy() + own + DATA[["t"]].to_numpy() * np.linspace(0, 0.6, n_outcomes)
    return pd.DataFrame(values * np.logspace(-6, 6, n_outcomes)).add_prefix("y")


@each_test
def test_each_row_is_what_the_test_alone_gives(test):
    Y = outcomes(4)
    Y.loc[[3, 20], "y2"] = np.nan
    table = mt.screen(test, X, Y, GROUPS)
    alone = [clone(test).fit(X, Y[name], GROUPS).test() for name in Y]
    assert list(table.index) == list(Y)
    assert_allclose(table["statistic"], [result.statistic for result in alone])
    for (_, row), result in zip(table.iterrows(), alone, strict=True):
        if result.pvalue > 0.1:  # five replicates or more
            assert (row["pvalue"], row["pvalue_method"]) == (result.pvalue, "replicates")
        else:
            assert row["pvalue"] < result.pvalue_interval(0.999)[1]
    assert table["error"].isna().all()
    assert (table["adjusted_pvalue"] >= table["pvalue"]).all()


@pytest.mark.parametrize("n_resamples", [499, 2**14])
def test_max_t_equals_the_plain_step_down(n_resamples):
    Y, test = outcomes(40), mt.ConstantMeanTest(n_resamples=n_resamples, random_state=0)
    results = [clone(test).fit(X, Y[name], GROUPS).test() for name in Y]
    values = np.array([[result.statistic, *result.null_distribution] for result in results])
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    expected, largest = np.empty(40), 0
    order = np.argsort(-values[:, 0])
    for step, outcome in enumerate(order):
        maxima = values[order[step:], int(results[0].exact) :].max(axis=0)
        expected[outcome] = largest = max(largest, (maxima >= values[outcome, 0] - 1e-8).mean())
    assert expected.min() < 0.05 < expected.max()
    assert_allclose(mt.screen(test, X, Y, GROUPS)["adjusted_pvalue"], expected)


@pytest.mark.parametrize("adjust", ["holm", "fdr_bh"])
def test_other_adjustments_equal_statsmodels(adjust):
    table = mt.screen(mt.ConstantMeanTest(method="asymptotic"), X, outcomes(20), GROUPS, adjust=adjust)
    assert_allclose(table["adjusted_pvalue"], multipletests(table["pvalue"], method=adjust)[1])


def test_copies_of_one_outcome_cost_max_t_nothing():
    Y = np.outer(DATA["y"], [1, 1e-5, 1e5])
    table = mt.screen(mt.ConstantMeanTest(random_state=0), X, Y, GROUPS)
    assert_allclose(table["adjusted_pvalue"], table["pvalue"])


def test_a_bootstrap_does_not_make_independent_outcomes_move_as_one():
    Y = np.random.default_rng(0).normal(size=(len(DATA), 10))
    table = mt.screen(mt.VarianceComponentTest("t", method="bootstrap", random_state=0), X, Y, GROUPS)
    assert table["adjusted_pvalue"].min() == pytest.approx(1 - (1 - table["pvalue"].min()) ** 10, abs=0.03)


def test_a_bad_outcome_fills_its_error_and_the_rest_go_on():
    test, good = mt.ConstantMeanTest(n_resamples=199, random_state=0), outcomes(3)
    Y = pd.DataFrame({"flat": 1.0, "empty": np.nan, "text": "high", "infinite": np.inf}, good.index).join(good)
    table = mt.screen(test, X, Y, GROUPS)
    for error, words in zip(table["error"], ["constant", "missing", "'high'", "infinite"], strict=False):
        assert words in error
    assert_allclose(table["adjusted_pvalue"], [*[np.nan] * 4, *mt.screen(test, X, good, GROUPS)["adjusted_pvalue"]])


@pytest.mark.parametrize(
    ("test", "adjust", "message"),
    [
        (mt.ConstantMeanTest(method="asymptotic"), "max_t", "needs replicates"),
        (mt.ConstantMeanTest(), "bonferroni", "adjust must be one of"),
        (mt.FixedEffectTest("t", "arm"), "holm", "not nested"),
    ],
)
def test_a_fault_of_the_whole_screen_is_raised(test, adjust, message):
    with pytest.raises(ValueError, match=message):
        mt.screen(test, X, outcomes(2), GROUPS, adjust=adjust)
