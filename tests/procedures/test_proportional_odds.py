import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mixedtests as mt
from tests.models.families.support import stored

OF_DRAWS = 3 * np.sqrt(2 / (40 * 240))  # three errors of an information that is a mean over 40 simulated responses


def grades(rng, wider=1.0, habit_sd=0.0):
    """The second arm's latent errors are `wider`, and each subject has its own spread too."""
    subject, t = np.divmod(np.arange(240), 8)
    levels, habits = rng.normal(size=(2, 30))[:, subject]
    spread = np.exp(habit_sd * habits) * wider ** (subject % 2)
    y = np.digitize(0.1 * t + 0.7 * levels + spread * rng.logistic(size=240), [-1.2, 0.3, 1.8])
    return pd.DataFrame({"t": t, "arm": subject % 2, "id": subject, "rater": (subject + t) % 7}), y, subject


def test_without_random_terms_the_statistic_is_raos_plain_one():
    X, y, _ = grades(np.random.default_rng(0), 1.5)
    model = mt.GeneralizedLinearMixedModel("t + arm", "0", family="ordinal").fit(X, y)

    def chances(x):
        """Three thresholds, the slope, and the arm's effect at each threshold."""
        below = expit(x[:3] - x[3] * X[["t"]].to_numpy() - x[4:] * X[["arm"]].to_numpy())
        return np.diff(below, prepend=0, append=1)

    at = np.r_[model.thresholds_, model.coef_[[0, 1, 1, 1]]]
    slopes = np.array([chances(at + step) - chances(at - step) for step in 1e-5 * np.eye(7)]) / 2e-5
    score = (slopes / chances(at))[:, np.arange(240), y].sum(axis=1)
    expected = score @ np.linalg.solve(np.einsum("aik,bik->ab", slopes / chances(at), slopes), score)
    result = mt.ProportionalOddsTest("t + arm", "0", terms="arm", method="asymptotic").fit(X, y, X.index).test()
    assert result.statistic == pytest.approx(expected, rel=OF_DRAWS) and expected > 3
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 2))


def test_an_arm_that_spreads_the_grades_is_found_and_named():
    result = mt.ProportionalOddsTest("t + arm", random_state=0).fit(*grades(np.random.default_rng(0), 4)).test()
    pvalues = result.table["pvalue"]
    assert result.method == "sign_flip" and result.pvalue >= pvalues["sandwich"]
    assert max(result.pvalue, pvalues["score of arm"]) < 0.05 < pvalues["score of t"]
    assert "CR2" in result.methods_text() and result.plot().axes[0].has_data()


def test_the_grades_direction_changes_nothing():
    X, y, groups = grades(np.random.default_rng(1))
    up, down = (mt.ProportionalOddsTest("t + arm").fit(X, each, groups).statistic_ for each in (y, -y))
    assert up == pytest.approx(down, rel=OF_DRAWS)


def test_crossed_factors_each_guard_the_large_sample_test():
    X, y, _ = grades(np.random.default_rng(0), habit_sd=0.7)
    test = mt.ProportionalOddsTest("arm", "(1 | id) + (1 | rater)")
    result = test.fit(X, y).test()
    assert result.method == "asymptotic"
    assert result.pvalue == result.table.loc[["score", "sandwich by id", "sandwich by rater"], "pvalue"].max()
    assert result.methods_text().paragraph.count("CR2") == 1
    with pytest.raises(ValueError, match="crossed factors leave none"):
        test.set_params(method="sign_flip").fit(X, y)


@pytest.mark.parametrize(
    ("response", "params", "message"),
    [
        ("grade // 3", {}, "two grades"),
        ("grade", {"fixed": "1"}, "no term but the intercept"),
        ("grade", {"terms": "arm"}, "not all in fixed"),
    ],
)
def test_refusals(response, params, message):
    data = stored()
    with pytest.raises(ValueError, match=message):
        mt.ProportionalOddsTest(**{"fixed": "t"} | params).fit(data, data.eval(response), data["id"])


@pytest.mark.slow
def test_the_level_holds_when_subjects_use_the_scale_in_their_own_ways():
    default, trusting = (
        mt.estimate_power(
            mt.ProportionalOddsTest("t + arm", terms="arm", method=method, n_resamples=99),
            lambda rng: grades(rng, habit_sd=1),
            n_simulations=300,
            random_state=0,
        ).rejection_rate
        for method in ("auto", "asymptotic")
    )
    assert default <= stats.binom.ppf(0.999, 300, 0.05) / 300 < trusting
