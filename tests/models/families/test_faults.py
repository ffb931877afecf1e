"""Responses that a family cannot have, and parameters that run to their boundaries."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from tests.models.families.support import fitted, stored

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")
WORDS = np.array(["none", "mild", "moderate", "bad", "awful"])


def with_value(column, value):
    data = stored()
    data.loc[7, column] = value
    return data


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("grades", stored().assign(grade=lambda df: WORDS[df["grade"] - 1]), "no known order|have no order"),
        (
            "grades",
            stored().assign(grade=lambda df: pd.Categorical(df["grade"], range(7), True)),
            "'0' of grade is empty.*remove_unused",
        ),
        ("grades", stored().assign(grade=lambda df: df["amount"]), "grades"),
        ("beta", with_value("share", 1), r"share = 1 at row 7.*beta_binomial"),
        ("beta", with_value("share", 0), r"share = 0 at row 7.*hurdle"),
        ("beta", with_value("share", 35), r"share = 35 at row 7.*100"),
        ("gamma", with_value("amount", 0), r'amount = 0 at row 7.*hurdle="1"'),
        ("gamma", with_value("amount", -99), "negative.*NaN"),
        ("beta-binomial", stored().assign(n=1, ill=lambda df: df["ill"] % 2), "Rows of one trial"),
    ],
)
def test_a_wrong_response_gets_its_cause_and_remedy(name, data, message):
    with pytest.raises(ValueError, match=message):
        fitted(name, data=data)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"family": "poisson", "dispersion": "arm"}, "no dispersion.*negative_binomial"),
        ({"family": "poisson", "hurdle": "1", "zero_inflation": "1"}, "Give one of them"),
        ({"family": "poisson", "thresholds": "symmetric"}, "thresholds are for"),
        ({"family": "poisson", "link": "logit"}, "link.*sqrt"),
        ({"family": "poisson", "hurdle": True}, "right-hand side"),
        ({"family": "poisson", "hurdle": "amr"}, "Did you mean 'arm'"),
        ({"family": "ordinal", "hurdle": "1"}, "not offered for grades"),
        ({"hurdle": "1"}, "family"),
    ],
)
def test_options_that_do_not_go_together_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_formula("grade ~ t + (1 | id)", stored(), **params)


def test_a_number_that_no_row_has_is_named():
    model = fitted("grades", data=stored().replace({"grade": {3: 2}}))
    assert list(model.grades_) == [1, 2, 4, 5] and any("No row has 3" in note for note in model.notes_)


@pytest.mark.parametrize(
    ("response", "params", "simpler", "words"),
    [
        ("k", {"family": "poisson", "zero_inflation": "1"}, "poisson", "no more zeros"),
        ("k", {"family": "negative_binomial_1"}, "poisson", "dispersion is zero"),
        ("cbind(k, 30 - k)", {"family": "beta_binomial"}, "binomial", "dispersion is infinite"),
    ],
)
def test_a_parameter_at_its_limit_gives_the_simpler_fit_and_no_pvalue(response, params, simpler, words):
    data, rng = stored(), np.random.default_rng(0)
    data["k"] = rng.binomial(rng.integers(2, 9, 30)[data["id"]], 0.7)
    model, plain = (
        mt.fit_formula(f"{response} ~ t + (1 | id)", data, **each) for each in (params, {"family": simpler})
    )
    assert any(words in note for note in model.notes_)
    assert model.loglik_ == pytest.approx(plain.loglik_, abs=1e-3)
    assert_allclose(model.coef_table()[["estimate", "se"]], plain.coef_table()[["estimate", "se"]], atol=1e-3)
    assert model.part("zero" if "zero_inflation" in params else "dispersion").coef_table()["pvalue"].isna().all()


def test_an_arm_without_zeros_has_an_infinite_coefficient_and_still_a_test():
    data = stored().assign(cost=lambda df: df["cost"].mask((df["arm"] == "b") & (df["cost"] == 0), 20.0))
    model = mt.fit_formula("cost ~ t + (1 | id)", data, family="gamma", hurdle="arm")
    assert model.zero_coef_[1] == -np.inf and any("arm[T.b] has no test" in note for note in model.notes_)
    assert model.part("zero").coef_table()["pvalue"].isna().tolist() == [False, True]
    test = mt.FixedEffectTest("t", "t", family="gamma", hurdle="arm", null_hurdle="1", n_resamples=199, random_state=0)
    assert test.fit(data, data["cost"], data["id"]).test().pvalue <= 0.01


def test_an_arm_with_only_the_top_grade_is_separation():
    model = fitted("grades", data=stored().assign(grade=lambda df: df["grade"].mask(df["arm"] == "b", 5)))
    assert model.coef_[1] == np.inf and any("is 5 in all" in note for note in model.notes_)
    assert model.coef_table()["pvalue"].isna().tolist() == [False, True]


def test_grades_that_never_change_within_a_subject_get_no_tables():
    model = fitted("grades", data=stored().assign(grade=lambda df: 1 + df["id"] % 5))
    assert any("all but decide" in note for note in model.notes_)
    with pytest.raises(ValueError, match="all but decide"):
        model.coef_table()


def test_a_pole_of_laplaces_approximation_is_no_fit():
    """A subject without any count either has only extra zeros, or a very low mean. Some such data have no maximum."""
    data, refusals = stored(), []
    for rng in map(np.random.default_rng, range(3)):
        counts = rng.poisson(np.exp(1.5 + rng.normal(size=30))[data["id"]])
        data["y"] = counts * (data["id"] > 0) * (rng.random(180) > 0.05)
        fit = partial(mt.fit_formula, "y ~ t + (1 | id)", data, family="poisson")
        try:
            models = [fit(zero_inflation="1 + (1 | id)")]
        except ValueError as error:
            refusals.append(str(error))
            models = [fit(zero_inflation="1"), fit(hurdle="1 + (1 | id)")]
        assert all((model.coef_table()["se"] > 0.05).all() for model in models)
    assert 0 < len(refusals) < 3
    assert all("out of the zero part, or try a hurdle" in each for each in refusals)
