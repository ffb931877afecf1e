from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import binomtest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.resampling import Analysis, Resampled, SignFlips
from mixedtests.resampling.pvalue import pvalue
from tests.support import each_test, fit, panel


def _total(values, fails, signs):
    if fails and (signs[:, :3] < 0).all(axis=1).any():
        raise np.linalg.LinAlgError
    return signs @ values


class SignTest(mt.ResamplingTest):
    fails = False

    def analyse(self, panel):
        values = np.sign(panel.subjects.sum(panel.y)) * 0.1
        part = Resampled({"total": values.sum()}, SignFlips(len(values)), partial(_total, values, self.fails))
        return Analysis("total", [part], "sign_flip", "Positive and negative subjects are equally common.")


class FailingTest(SignTest):
    fails = True


def signs(test, n_positive, n_subjects):
    return test.fit(None, np.where(np.arange(n_subjects) < n_positive, 1, -1), np.arange(n_subjects)).test()


def test_few_resamples_are_enumerated_and_rounding_makes_ties():
    result = signs(SignTest(), 9, 12)
    assert (result.exact, result.n_resamples) == (True, 2**12)
    assert result.pvalue == pytest.approx(binomtest(9, 12, alternative="greater").pvalue)
    assert result.pvalue_interval() == (result.pvalue, result.pvalue)


def test_ties_count_at_zero_too():
    assert signs(SignTest(), 6, 12).pvalue == pytest.approx(binomtest(6, 12, alternative="greater").pvalue)
    assert pvalue(1e-17, np.array([0.0] * 50 + [1.0] * 49), False) == 1


def test_sampled_pvalues_count_the_data_and_cover_the_truth():
    result = signs(SignTest(random_state=0), 25, 40)
    assert result.pvalue == (1 + (result.null_distribution > result.statistic - 1e-9).sum()) / 10_000
    low, high = result.pvalue_interval(0.999)
    assert low < binomtest(25, 40, alternative="greater").pvalue < high < low + 0.02


def test_failed_replicates_are_counted_reported_and_extreme():
    result = signs(FailingTest(), 7, 8)
    assert result.n_failed == 32
    assert result.pvalue == (9 + 32) / 256
    assert "32 of 256 replicates failed" in result.summary()


def test_a_pvalue_that_cannot_be_small_is_noted():
    assert "smallest attainable p-value is 0.0625" in signs(SignTest(), 3, 4).notes[-1]


@each_test
def test_one_seed_gives_one_result_for_any_workers(test):
    test = fit(clone(test).set_params(n_resamples=1200), panel(n_subjects=60))
    expected = test.test().null_distribution
    assert_array_equal(test.set_params(n_jobs=2).test().null_distribution, expected)
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(test.set_params(n_jobs=3).test().null_distribution, expected)
    assert not np.array_equal(test.set_params(random_state=1).test().null_distribution, expected)


def test_processes_give_the_serial_result():
    test = fit(mt.VarianceComponentTest("t", "1 + t", "1", random_state=0), panel())
    expected = test.test().null_distribution
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(test.set_params(n_jobs=2).test().null_distribution, expected)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_is_a_seed_that_test_does_not_advance(make):
    test = fit(mt.ConstantMeanTest(random_state=make(0), n_resamples=99), panel())
    assert_array_equal(test.test().null_distribution, test.test().null_distribution)


def test_verbose_shows_progress(capsys):
    signs(SignTest(n_resamples=50, verbose=True), 25, 40)
    assert "50/50" in capsys.readouterr().err


def test_a_failed_fit_leaves_no_stale_answer():
    test = fit(mt.ConstantMeanTest(), panel())
    with pytest.raises(ValueError, match="constant"):
        fit(test, panel().assign(y=1))
    with pytest.raises(ValueError, match="not fitted"):
        test.test()


@each_test
@pytest.mark.parametrize("config", [{"require": "sharedmem"}, {"backend": "loky", "max_nbytes": 0}], ids=str)
@pytest.mark.slow
def test_workers_may_share_memory_or_get_read_only_maps(test, config):
    test = fit(clone(test).set_params(n_resamples=600), panel(n_subjects=30))
    expected = test.test().null_distribution
    with joblib.parallel_config(**config):
        assert_array_equal(test.set_params(n_jobs=2).test().null_distribution, expected)
