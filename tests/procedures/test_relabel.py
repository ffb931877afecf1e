"""The fixed-effect test's guard for arms of unequal size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from tests.support import fit, line, matrix_power, panel, real, relative_covariance, replicates

DATA = panel(n_subjects=20, jitter=1).assign(arm=lambda df: np.where(df["subject"] < 6, "a", "b"))


def plain(data, n_tested, labels):
    """Fit the whitened null residuals to the design with new arms, and studentise by the subjects' scores."""
    null = fit(mt.LinearMixedModel("t + arm", method="ml"), data)
    V = relative_covariance(line(data)[:, :1], null.random_covariance_ / null.sigma2_, data["subject"])
    whiten, arm, t = matrix_power(V, -0.5), labels[data["subject"]], data["t"]
    residuals = whiten @ (data["y"] - null.predict(data[["t", "arm"]])).to_numpy()
    Q = np.linalg.qr(whiten @ np.column_stack([line(data), arm, t * arm, t**2 * arm][: 2 + n_tested]))[0]
    left = residuals - Q @ Q.T @ residuals
    scores = [Q[rows, 3:].T @ left[rows] for rows in data.groupby("subject").indices.values()]
    return np.sum((Q[:, 3:].T @ residuals) ** 2) / np.sum(np.square(scores))


@pytest.mark.parametrize("fixed", ["t * arm", "t * arm + I(t**2 * (arm == 'b'))"])
def test_replicates_equal_the_plain_twin(fixed):
    test = fit(mt.FixedEffectTest(fixed, "t + arm"), DATA)
    part, n_tested = test.analysis_.guards[0].test, 1 + ("I(" in fixed)
    draws, values = replicates(test, part=part)
    assert part.observed["relabelled"] == pytest.approx(test.statistic_)
    assert_allclose(values, [plain(DATA, n_tested, labels) for labels in draws], rtol=1e-6)


def test_the_larger_pvalue_is_reported_by_a_test_and_by_a_screen():
    test, n_decided = mt.FixedEffectTest("t * arm", "t + arm", n_resamples=199, random_state=0), 0
    for seed in range(6):
        data = panel(seed, n_subjects=24).assign(arm=lambda df: df["subject"] < 8)
        result = fit(test, data).test()
        flips = (1 + np.sum(result.null_distribution >= result.statistic)) / 200
        assert result.pvalue == max(flips, result.table.loc["relabelled", "pvalue"])
        assert mt.screen(test, data[["t", "arm"]], data[["y"]], data["subject"])["pvalue"].item() == result.pvalue
        n_decided += result.pvalue > flips
    assert n_decided


@pytest.mark.parametrize(("null", "n_first"), [("t + arm", 10), ("arm", 6)])
def test_equal_arms_and_effects_within_subjects_need_no_relabelling(null, n_first):
    data = DATA.assign(arm=DATA["subject"] < n_first)
    assert list(fit(mt.FixedEffectTest("t * arm", null), data).test().table.index) == ["score", "lrt"]


def test_the_interval_agrees_with_the_guarded_test():
    test, column = mt.FixedEffectTest("t * arm", "t + arm", random_state=0), DATA["t"] * (DATA["arm"] == "b")
    estimate, *ends = fit(test, DATA).test().estimates.values()
    for end in ends:
        for stretch in (0.95, 0.999, 1.001, 1.05):
            result = fit(test, DATA.assign(y=DATA["y"] - (estimate + stretch * (end - estimate)) * column)).test()
            _, low, high = result.estimates.values()
            assert (low <= 0 <= high) == (result.pvalue > 0.05)
            assert stretch not in (0.95, 1.05) or (result.pvalue > 0.05) == (stretch < 1)


def test_a_small_arm_of_alike_rats_is_no_finding():
    """Five of the eight rats whose growth is slow and alike come together by lot more often than flips allow."""
    rats = real("bodyweight").assign(arm=lambda df: df["Rat"].isin([1, 2, 3, 6, 7]))
    test = mt.FixedEffectTest("Time * arm", "Time + arm", n_resamples=9999, random_state=0)
    result = test.fit(rats[["Time", "arm"]], rats["weight"], rats["Rat"]).test()
    slopes = np.array([np.polyfit(rat["Time"], rat["weight"], 1)[0] for _, rat in rats.groupby("Rat")])
    in_first = test.analysis_.guards[0].test.scheme.enumerate(np.arange(4368)) == 0
    first, second = (np.broadcast_to(slopes, mask.shape)[mask].reshape(4368, -1) for mask in (in_first, ~in_first))
    t2 = (first.mean(axis=1) - second.mean(axis=1)) ** 2 / (first.var(axis=1) / 5 + second.var(axis=1) / 11)
    assert result.table.loc["relabelled", "pvalue"] == pytest.approx(np.mean(t2 >= result.statistic - 1e-6))
