import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import kolmogorov

import mixedtests as mt
from mixedtests.procedures.constant_mean.bridge import bridge_tail
from tests.support import by_subject, fit, fit_case, from_r, panel, replicates, squares_left


def dip(data):
    """Equation (4), on the observed cells."""
    centred, times = data["y"] - data.groupby("subject")["y"].transform("mean"), np.unique(data["t"])
    return max(abs(centred[data["t"] <= time].sum()) for time in times) / np.sqrt(
        data["subject"].nunique() * len(times)
    )


def f_ratio(data, columns):
    null = by_subject(np.ones((len(data), 1)), data["subject"])
    full = np.column_stack([null, columns])
    rank, left = np.linalg.matrix_rank(full), squares_left(full, data["y"])
    return (squares_left(null, data["y"]) - left) / (rank - null.shape[1]) / (left / (len(data) - rank))


def lrt(data):
    changes = np.diff(data["y"].to_numpy().reshape(data["subject"].nunique(), -1))
    about_zero, about_mean = changes.T @ changes / len(changes), np.cov(changes.T, ddof=0)
    return len(changes) * np.log(np.linalg.det(about_zero) / np.linalg.det(about_mean))


TWINS = {
    "dip": dip,
    "f_linear": lambda data: f_ratio(data, data["t"]),
    "f_anova": lambda data: f_ratio(data, by_subject(np.ones((len(data), 1)), data["t"])),
    "lrt": lrt,
}


@pytest.mark.parametrize("method", ["sign_flip", "permutation"])
@pytest.mark.parametrize(
    ("statistic", "shape"),
    [
        ("dip", {}),
        ("dip", {"jitter": 1, "n_subjects": 30}),
        ("f_linear", {"jitter": 1}),
        ("f_anova", {}),
        ("lrt", {"missing": 0}),
    ],
)
def test_replicates_equal_the_plain_twin(statistic, shape, method):
    data, twin = panel(**shape), TWINS[statistic]
    test = fit(mt.ConstantMeanTest(statistic=statistic, method=method), data)
    draws, values = replicates(test)
    y = data["y"].to_numpy()
    responses = y * draws[:, data["subject"]] if method == "sign_flip" else y[draws]
    assert_allclose(test.statistic_, twin(data))
    assert_allclose(values, [twin(data.assign(y=response)) for response in responses])


@from_r("constant")
@pytest.mark.parametrize("statistic", ["f_linear", "f_anova"])
def test_f_tests_equal_aov(case, statistic):
    result = fit_case(mt.ConstantMeanTest(case["time"], statistic=statistic, method="asymptotic"), case).test()
    assert_allclose([result.statistic, result.pvalue], case[statistic], rtol=1e-6)


@pytest.mark.parametrize("n_times", [2, 5, 40, 400])
def test_the_bridge_matches_simulated_paths(n_times):
    steps = np.random.default_rng(0).normal(size=(20_000, n_times)) / np.sqrt(n_times)
    share = (np.abs(np.cumsum(steps - steps.mean(axis=1, keepdims=True), axis=1)).max(axis=1) > 1).mean()
    tail = bridge_tail(1.0, np.arange(1, n_times) / n_times)
    assert abs(tail - share) < 4 * np.sqrt(share * (1 - share) / 20_000)
    assert tail < kolmogorov(1.0)


def test_the_asymptotic_pvalue_is_near_the_permuted_one():
    data = panel(n_subjects=200, missing=0, slope_sd=0)
    asymptotic, permuted = (
        fit(mt.ConstantMeanTest(method=m, random_state=0), data).test() for m in ("asymptotic", "permutation")
    )
    assert asymptotic.pvalue == pytest.approx(permuted.pvalue, abs=0.025)


@pytest.mark.parametrize(("n_subjects", "method"), [(7, "permutation"), (8, "sign_flip")])
def test_auto_flips_signs_from_eight_subjects(n_subjects, method):
    result = fit(mt.ConstantMeanTest(n_resamples=99), panel(n_subjects=n_subjects)).test()
    assert result.method == method
    assert any("uncorrelated" in note for note in result.notes) == (method == "permutation")


def test_estimates_locate_a_step():
    data = panel()
    result = fit(mt.ConstantMeanTest(), data.assign(y=data["subject"] - 2.5 * (data["t"] > 3))).test()
    assert result.estimates == pytest.approx({"change_time": 3, "mean_change": -2.5})


def test_the_default_holds_its_level_with_random_slopes_and_gaps(assert_level):
    def simulate(rng):
        values = rng.exponential(size=(15, 6)) + rng.normal(size=(15, 1)) * np.arange(6)
        return mt.to_long(np.where(rng.random(values.shape) < 0.2, np.nan, values))

    assert_level(mt.ConstantMeanTest(), simulate)
