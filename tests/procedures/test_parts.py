"""The tests of fixed effects, of variances and of a curve, for grades, amounts, shares and zero parts."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import mixedtests as mt
from tests.models.families.support import MODELS, fitted, outcomes, stored

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")
QUICK = {"n_resamples": 199, "random_state": 0}


def compared(name, full, null, data=None, **more):
    response, params = MODELS[name]
    return mt.compare(
        f"{response} ~ {full}", f"{response} ~ {null}", stored() if data is None else data, **params | more
    )


@pytest.mark.parametrize("name", ["tied grades", "gamma", "beta", "beta-binomial", "linear counts", "inflated"])
def test_a_fixed_effect_is_flipped_beside_the_likelihood_ratio_of_the_two_fits(name):
    result = compared(name, "t + arm + (1 | id)", "arm + (1 | id)", **QUICK)
    ratio = 2 * (fitted(name).loglik_ - fitted(name, "arm + (1 | id)").loglik_)
    assert result.method == "sign_flip"
    assert result.table.loc["lrt", ["statistic", "pvalue"]].tolist() == pytest.approx(
        [ratio, stats.chi2.sf(ratio, 1)], abs=1e-4
    )
    robust = fitted(name).coef_table("sandwich").loc["t", "pvalue"]
    assert stats.norm.isf(result.pvalue / 2) == pytest.approx(stats.norm.isf(max(robust, 0.005) / 2), abs=0.8)


@pytest.mark.parametrize(
    ("name", "part", "full", "null"),
    [("hurdle", "hurdle", "t + (1 | id)", "1 + (1 | id)"), ("gamma", "dispersion", "arm", "1")],
)
def test_a_term_of_another_part_is_tested_alike(name, part, full, null):
    result = compared(name, "t + (1 | id)", "t + (1 | id)", **{part: full, f"null_{part}": null}, **QUICK)
    more, less = (fitted(name, "t + (1 | id)", **{part: terms}) for terms in (full, null))
    assert result.method == "sign_flip"
    assert result.table.loc["lrt", "statistic"] == pytest.approx(2 * (more.loglik_ - less.loglik_), abs=1e-4)


def test_a_variance_of_the_zero_part_is_found():
    result = compared("hurdle", "t + (1 | id)", "t + (1 | id)", null_hurdle="t", **QUICK)
    ratio = 2 * (fitted("hurdle", "t + (1 | id)").loglik_ - fitted("hurdle", "t + (1 | id)", hurdle="t").loglik_)
    assert result.table.loc["lrt", "statistic"] == pytest.approx(ratio, abs=1e-4) and result.pvalue <= 0.01


def test_two_parts_at_once_are_refused():
    with pytest.raises(ValueError, match="Test one at a time"):
        compared("gamma", "t + (1 | id)", "1 + (1 | id)", dispersion="arm", null_dispersion="1")


def test_models_are_compared_by_their_parts_and_limits():
    data = stored()
    poisson, linear = (
        mt.fit_formula("count ~ t + (1 | id)", data, family=name) for name in ("poisson", "negative_binomial_1")
    )
    ratio = 2 * (linear.loglik_ - poisson.loglik_)
    assert mt.compare_models(poisson, linear)["pvalue"].iloc[1] == pytest.approx(stats.chi2.sf(ratio, 1) / 2)
    tied, free = fitted("grades", thresholds="equidistant"), fitted("grades")
    ratio = 2 * (free.loglik_ - tied.loglik_)
    assert mt.compare_models(tied, free)["pvalue"].iloc[1] == pytest.approx(stats.chi2.sf(ratio, 2))


def test_a_bend_in_grades_is_found():
    data = outcomes(rng := np.random.default_rng(0))
    y = np.digitize(10 * (data["t"] - 0.5) ** 2 + rng.logistic(size=180), [0, 1, 2])
    test = mt.GoodnessOfFitTest("t", family="ordinal", **QUICK)
    assert test.fit(data[["t"]], y, data["id"]).test().pvalue <= 0.01


def test_a_screen_of_grades_gives_each_outcome_its_own_tests_pvalue():
    data = stored().assign(other=lambda df: 1 + df["ill"] // 3)
    test = mt.FixedEffectTest("t", "1", family="ordinal", **QUICK)
    found = mt.screen(test, data[["t"]], data[["grade", "other"]], data["id"])
    alone = [test.fit(data[["t"]], data[name], data["id"]).statistic_ for name in ("grade", "other")]
    assert found.loc[["grade", "other"], "statistic"].tolist() == pytest.approx(alone)


def unlike_the_model(kind):
    """The subjects' slopes vary, and one arm has more zeros."""

    def simulate(rng):
        data = outcomes(rng, 24, 5)
        eta = (rng.normal(size=(2, 24))[:, data["id"]] * [np.full(120, 0.5), 2 * data["t"] - 1]).sum(axis=0)
        y = {
            "ordinal": np.digitize(3 * eta + rng.logistic(size=120), [-2, 0, 2]),
            "gamma": rng.gamma(5, np.exp(eta)),
            "beta": rng.beta(20 * expit(eta), 20 * expit(-eta)).clip(1e-6, 1 - 1e-6),
            "poisson": rng.poisson(np.exp(eta + 1.5)) * (rng.random(120) > np.where(data["arm"] == "a", 0.1, 0.4)),
        }[kind]
        return data[["t", "arm"]], y, data["id"]

    return simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [*({"family": name} for name in ("ordinal", "gamma", "beta")), {"family": "poisson", "zero_inflation": "arm"}],
)
def test_the_default_keeps_its_level_where_the_likelihood_ratio_does_not(params):
    test = mt.FixedEffectTest("t * arm", "t + arm", **params, n_resamples=99)
    found = mt.estimate_power(test, unlike_the_model(params["family"]), n_simulations=200, random_state=0)
    assert found.rejection_rate <= stats.binom.ppf(0.999, 200, 0.05) / 200 < (found.companions["lrt"] < 0.05).mean()
