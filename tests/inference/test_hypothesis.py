import numpy as np
import pytest
from scipy import stats

import mixedtests as mt
from mixedtests.inference import estimands
from mixedtests.inference.hypothesis import Hypothesis


def test_a_shifted_null_and_another_confidence_give_students_test():
    y = np.random.default_rng(0).normal(2, 1, 12)
    state = mt.fit_formula("y ~ 1", {"y": y})._fitted
    table = Hypothesis(null=1.5, confidence=0.8).table(estimands.coefficients(state.design), state.reference("auto"))
    test = stats.ttest_1samp(y, 1.5)
    expected = [test.statistic, test.pvalue, *test.confidence_interval(0.8)]
    assert table.loc["Intercept", ["statistic", "pvalue", "lower", "upper"]].tolist() == pytest.approx(expected)
