"""Sparse, tied and floored responses, on which rounding must never decide."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt


def visits(n_subjects, n_times):
    subjects = np.repeat(np.arange(n_subjects), n_times)
    return pd.DataFrame({"t": np.tile(np.arange(n_times), n_subjects), "arm": subjects % 2}), subjects


EVERY_STATISTIC = [
    *(mt.ConstantMeanTest(statistic=name) for name in ("dip", "f_linear", "f_anova")),
    mt.ConstantMeanTest(statistic="lrt", method="permutation"),
    *(mt.VarianceComponentTest("1", statistic=name, method="permutation") for name in ("f", "trace", "rlrt")),
    mt.VarianceComponentTest("t", "1 + t", "1"),
    *(mt.GoodnessOfFitTest(statistic=name).set_params(smoother__covariates="t") for name in ("glr", "cusum")),
    *(mt.FunctionalTreatmentTest(method=name) for name in ("auto", "weak", "long_range")),
    mt.FunctionalTreatmentTest(statistic="omnibus"),
    *(mt.ReferenceChartTest(estimator=name) for name in ("moments", "gls", "ml")),
    *(mt.ReferenceChartTest(hypothesis=name) for name in ("components", "distribution")),
    *(mt.FixedEffectTest("t * arm", "t + arm", statistic=name) for name in ("score", "lrt", "wald")),
]


@pytest.mark.parametrize("test", EVERY_STATISTIC, ids=lambda test: type(test).__name__)
@pytest.mark.parametrize("n_nonzero", [1, 2, 8])
def test_a_change_of_units_breaks_no_tie(test, n_nonzero):
    X, subjects = visits(12, 6)
    y = np.random.default_rng(n_nonzero).permutation(np.arange(72) < n_nonzero)

    def outcome(values):
        try:
            return test.set_params(n_resamples=99, random_state=0).fit(X, values, subjects).test().table["pvalue"]
        except ValueError:
            return -1

    assert_allclose(outcome(3.7 * y + 11.3), outcome(1.0 * y), atol=1e-4)
    assert_allclose(outcome(0.013 * y - 0.7), outcome(1.0 * y), atol=1e-4)


@pytest.mark.parametrize("statistic", ["distance", "omnibus"])
@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_one_nonzero_value_cannot_tell_equal_arms_apart(effect, statistic):
    X, subjects = visits(30, 10)
    test = mt.FunctionalTreatmentTest(effect=effect, statistic=statistic, n_resamples=199, random_state=0)
    assert {test.fit(X, 2.5 * (X.index == row), subjects).test().pvalue for row in range(0, 300, 37)} == {1}


def test_a_screen_of_sparse_outcomes_holds_the_familywise_error():
    X, subjects = visits(30, 10)
    test, rng = mt.FunctionalTreatmentTest(n_resamples=199, random_state=0), np.random.default_rng(0)
    tables = (rng.random((20, 300, 20)) < 0.01) * rng.lognormal(size=(20, 300, 20))
    assert sum(mt.screen(test, X, Y, subjects)["adjusted_pvalue"].min() <= 0.05 for Y in tables) <= 4


def test_the_distance_between_residual_distributions_holds_its_level_at_a_floor(assert_level):
    X, subjects = visits(20, 6)

    def simulate(rng):
        return X[["t"]], np.maximum(rng.normal(size=20)[subjects] + rng.normal(size=120) - 1.5, 0), subjects

    assert_level(mt.GoodnessOfFitTest(statistic="cvm"), simulate, 60)
