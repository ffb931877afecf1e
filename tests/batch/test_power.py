import joblib
import numpy as np
import pytest
from scipy import stats

import mixedtests as mt


def paired(rng):
    return mt.to_long(rng.normal(size=(10, 2)) + np.array([0, 1]))


def test_the_power_of_the_paired_t_test_is_found():
    test = mt.ConstantMeanTest(statistic="f_linear", method="asymptotic")
    found = mt.estimate_power(test, paired, n_simulations=300, alpha=0.1, random_state=0)
    exact = stats.ncf.sf(stats.f.isf(0.1, 1, 9), 1, 9, 5)
    assert abs(found.rejection_rate - exact) < 4 * np.sqrt(exact * (1 - exact) / 300)
    assert found.interval == pytest.approx(stats.binomtest(int((found.pvalues <= 0.1).sum()), 300).proportion_ci())


def test_one_seed_gives_one_result_for_any_workers():
    test = mt.ConstantMeanTest(n_resamples=99)
    serial = mt.estimate_power(test, paired, n_simulations=20, random_state=0)
    with joblib.parallel_config(backend="threading"):
        assert np.array_equal(
            mt.estimate_power(test, paired, n_simulations=20, random_state=0, n_jobs=2).pvalues, serial.pvalues
        )


def test_refused_data_sets_are_counted_and_reported():
    def sometimes_flat(rng):
        X, y, groups = paired(rng)
        return X, y * (rng.random() < 0.5), groups

    with pytest.warns(UserWarning, match="refused .* of 20 data sets: y is constant"):
        found = mt.estimate_power(mt.ConstantMeanTest(), sometimes_flat, n_simulations=20, random_state=0)
    assert 0 < found.n_failed == np.isnan(found.pvalues).sum()
    with pytest.raises(ValueError, match=r"must return \(X, y, groups\)"):
        mt.estimate_power(mt.ConstantMeanTest(), lambda rng: rng.random(5))


def test_refusals_without_a_message_are_refusals():
    class Silent(mt.ConstantMeanTest):
        def analyse(self, panel):
            raise ValueError

    with pytest.raises(ValueError, match="refused"):
        mt.estimate_power(Silent(), paired, n_simulations=3, random_state=0)


@pytest.mark.parametrize(("n_resamples", "least"), [(199, "0.005"), (9999, "0.00195")])
def test_an_alpha_that_no_pvalue_can_reach_is_warned_of(n_resamples, least):
    test = mt.ConstantMeanTest(n_resamples=n_resamples)
    with pytest.warns(UserWarning, match=f"No p-value can be below {least}"):
        mt.estimate_power(test, paired, n_simulations=3, alpha=0.001, random_state=0)
