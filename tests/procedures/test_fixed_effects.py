import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind

import mixedtests as mt
from tests.support import (
    assert_same_pvalue,
    fit,
    fit_case,
    from_r,
    matrix_power,
    null_model,
    panel,
    replicates,
)


@from_r("fixed")
def test_statistics_and_pvalues_agree_with_pbkrtest(case):
    test = mt.FixedEffectTest(case["fixed"], case["null_fixed"], case["random"], n_resamples=4999, random_state=0)
    assert fit_case(test, case).test().table.loc["lrt"].tolist() == pytest.approx(
        [case["lrt"], case["asymptotic"]], 1e-3
    )
    result = fit_case(test.set_params(method="bootstrap"), case).test()
    assert result.statistic == pytest.approx(case["lrt"], abs=1e-3)
    assert result.n_failed == 0
    assert_same_pvalue(result.pvalue, case["bootstrap"], 4999, case["n_resamples"])
    assert fit_case(test.set_params(method="asymptotic"), case).test().pvalue == pytest.approx(
        case["asymptotic"], rel=1e-3
    )
    assert fit_case(test.set_params(statistic="wald"), case).statistic_ == pytest.approx(case["wald"], rel=1e-3)


@pytest.mark.parametrize("method", ["bootstrap", "permutation", "sign_flip"])
@pytest.mark.parametrize("statistic", ["lrt", "wald"])
def test_replicates_equal_single_fits(statistic, method):
    data = panel()
    draws, values = replicates(
        fit(mt.FixedEffectTest("t + arm", "t", "1 + t", statistic=statistic, method=method), data), 3
    )
    mean, V, sigma2 = null_model(data, "1 + t", "ml")
    white = matrix_power(V, -0.5) @ (data["y"].to_numpy() - mean)
    realise = {
        "bootstrap": lambda draw: sigma2**0.5 * draw,
        "permutation": lambda draw: white[draw],
        "sign_flip": lambda draw: white * draw[data["subject"]],
    }[method]
    for draw, value in zip(draws, values, strict=True):
        replicate = data.assign(y=mean + matrix_power(V, 0.5) @ realise(draw))
        null, full = (fit(mt.LinearMixedModel(fixed, "1 + t", method="ml"), replicate) for fixed in ("t", "t + arm"))
        expected = {"lrt": 2 * (full.loglik_ - null.loglik_), "wald": full.coef_[2] ** 2 / full.coef_covariance_[2, 2]}
        assert_allclose(value, expected[statistic], rtol=1e-5, atol=2e-6)


def test_on_balanced_data_the_interval_is_that_of_the_t_test_of_subject_means():
    data = panel(missing=0)
    means = data.groupby(["arm", "subject"])["y"].mean()
    estimates = fit(mt.FixedEffectTest("t + arm", "t", method="asymptotic"), data).test().estimates
    interval = ttest_ind(means["b"], means["a"]).confidence_interval()
    assert_allclose(list(estimates.values()), [np.mean(interval), *interval], rtol=1e-4)


def test_the_default_holds_its_level_with_eight_subjects(assert_level):
    def simulate(rng):
        values = rng.exponential(size=(8, 4)) + rng.normal(size=(8, 1))
        X, y, groups = mt.to_long(np.where(rng.random(values.shape) < 0.1, np.nan, values))
        return X.assign(arm=groups % 2), y, groups

    assert_level(mt.FixedEffectTest("time + arm", "time"), simulate, 100)
