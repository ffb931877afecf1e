"""What a fit of any family answers: means, predictions, residuals, draws, and the checks by simulation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.models.families.support import (
    MODELS,
    each_model,
    fitted,
    outcomes,
    plain_log_density,
    plain_predictors,
    stored,
)

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")


def strangers(n_rows, **values):
    return pd.DataFrame({"id": np.arange(n_rows) + 100, "t": 0.5, "arm": "b", "n": 9} | values)


def drawn(model, rows):
    y = model.simulate(rows, random_state=0)
    return y[:, 0] / 9 if y.ndim == 2 else y


@pytest.mark.parametrize("name", [name for name in MODELS if name != "inverse gamma"])  # which has no mean
def test_the_populations_mean_is_that_of_simulated_subjects(name):
    model = fitted(name)
    y, expected = drawn(model, strangers(20_000)), model.predict(strangers(1), scale="marginal")[0]
    assert abs(y.mean() - expected) < 4 * stats.sem(y)
    means = model.marginal_means("arm", at={"t": [0.5]}, scale="marginal")["estimate"]
    assert (means.xs("b", level="arm") @ np.arange(1, 6) if "grades" in name else means["b"]) == pytest.approx(expected)


@each_model
def test_a_summary_is_strict_json_and_survives_a_pickle(name):
    model = fitted(name)
    record = json.loads(json.dumps(model.record(), allow_nan=False))
    assert str(pickle.loads(pickle.dumps(model)).summary()) == str(model.summary())
    assert ("thresholds" in record["tables"]) == ("grades" in name)
    assert ("zero_coefficients" in record["tables"]) == (model.zero_coef_ is not None)
    assert ("cumulative-link" if "grades" in name else model._family.distribution.name) in record["methods"]


@pytest.mark.parametrize("name", ["grades", "gamma", "beta", "beta-binomial", "linear counts", "inflated"])
def test_quantile_residuals_are_normal_under_the_right_family(name):
    data = outcomes(np.random.default_rng(1), 40, 20)
    response, model = MODELS[name][0], fitted(name, data=data)
    y = model.simulate(data, random_state=0)
    data["ill" if y.ndim == 2 else response] = y[:, 0] if y.ndim == 2 else y
    assert stats.kstest(fitted(name, data=data).residuals("quantile", random_state=0), "norm").pvalue > 0.001


def test_the_chances_of_grades_are_the_plain_ones():
    model, data = fitted("tied grades"), stored()
    at = plain_predictors(model, data)
    expected = np.exp([plain_log_density("tied grades", data.assign(grade=k), at) for k in range(1, 6)]).T
    assert_allclose(model.predict_proba(data), expected)
    assert_allclose(model.predict(data), expected @ np.arange(1, 6))
    wider = np.sqrt(1 + model.random_covariance_[0, 0])  # a probit stays one
    below = stats.norm.cdf((model.thresholds_ - at["mean"][:, None]) / wider)
    assert_allclose(model.predict_proba(data, scale="marginal").cumsum(axis=1)[:, :-1], below, atol=1e-6)
    assert not hasattr(fitted("gamma"), "predict_proba")


def test_a_mean_with_a_zero_part_has_the_delta_methods_error():
    model = mt.fit_formula("cost ~ arm", data := stored(), family="gamma", hurdle="arm")
    means, rows = model.marginal_means("arm", scale="marginal"), data[data["arm"] == "a"]["cost"]
    share, n_positive = (rows > 0).mean(), (rows > 0).sum()
    error = rows.mean() * np.sqrt((1 - share) / n_positive + 1 / (n_positive * model.dispersion_))
    assert means.loc["a", ["estimate", "se"]].tolist() == pytest.approx([rows.mean(), error], rel=1e-3)
    assert "without the zero part" in " ".join(model.marginal_means("arm", scale="response").attrs["notes"])


@pytest.mark.parametrize("name", ["gamma", "beta", "costs"])
def test_a_new_subjects_interval_holds_its_share(name):
    model = fitted(name)
    (lower, upper), y = (
        model.predict_interval(strangers(1), kind="observation", confidence=0.8).loc[0, ["lower", "upper"]],
        drawn(model, strangers(10_000)),
    )
    assert [(y > upper).mean(), (y < lower).mean()] == pytest.approx([0.1, 0.1 * (name != "costs")], abs=0.02)


def test_a_difference_of_small_chances_is_tested_as_their_odds_ratio_is():
    """It nears zero as both shrink, which must not hide the shorter way, on which they cross."""
    data = stored().assign(late=lambda df: 1 * (df["t"] > 0.5))
    data["grade"] = np.digitize(data["grade"] + 3 * data["late"] + data["id"] % 4, [3.5, 5, 6.5, 8])
    model = mt.fit_formula("grade ~ factor(late) + (1 | id)", data, family="ordinal")
    ends = model.contrasts("late", scale="marginal", df="sandwich")["statistic"].abs().iloc[[0, -1]]
    assert_allclose(ends, model.coef_table("sandwich")["statistic"].iloc[0], rtol=0.5)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
def test_the_chances_of_all_counts_beyond_a_hurdle_add_up(family, link):
    model, k = fitted("beta-binomial", family=family, link=link, hurdle="1"), np.arange(10)
    assert np.exp(model.log_density(strangers(10), np.c_[k, 9 - k])).sum() == pytest.approx(1)


def test_an_inverse_link_whose_pole_is_in_reach_has_tests_but_no_mean():
    model = fitted("costs", link="inverse", dispersion=None)
    assert model.coef_table("resampling", n_resamples=39, random_state=0)["pvalue"].between(0, 1).all()
    assert np.isfinite(model.score(stored(), stored()["cost"]))
    for ask in (lambda: model.marginal_means("arm", scale="marginal"), lambda: model.simulate(stored())):
        with pytest.raises(ValueError, match="population has no mean"):
            ask()


def test_the_summary_says_of_which_part_it_doubts_the_errors():
    assert "arm[T.b] in the zero part" in " ".join(fitted("costs").record()["notes"])
    with pytest.raises(ValueError, match=r"no part 'zero'.*zero_inflation"):
        fitted("grades").part("zero")


@pytest.mark.parametrize(
    ("response", "wrong", "words", "remedy"),
    [
        ("extra", {"family": "poisson"}, "too many zeros", {"zero_inflation": "1"}),
        ("never", {"family": "poisson"}, "too few zeros", {"hurdle": "1"}),
        (
            "count",
            {"family": "poisson", "hurdle": "1"},
            "overdispersed",
            {"family": "negative_binomial", "hurdle": "1"},
        ),
        ("cbind(ill, n - ill)", {"family": "binomial"}, "overdispersed", {"family": "beta_binomial"}),
        ("uneven", {"family": "gamma"}, "dispersion changes", {"dispersion": "t + arm"}),
    ],
)
def test_a_note_names_a_fault_of_the_family_and_its_remedy_ends_it(response, wrong, words, remedy):
    data = outcomes(rng := np.random.default_rng(2), 60)
    means, shapes = np.exp(rng.normal(0, 0.3, 60))[data["id"]], np.where(data["arm"] == "a", 2, 10)
    data["extra"] = rng.poisson(4 * means) * (rng.random(360) > 0.25)
    data["never"] = stats.poisson.ppf(rng.uniform(np.exp(-means), 1), means)
    data["uneven"] = rng.gamma(shapes, means / shapes)
    before, after = (
        mt.fit_formula(f"{response} ~ t + arm + (1 | id)", data, **each) for each in (wrong, wrong | remedy)
    )
    (note,) = (note for note in before.notes_ if words in note)
    assert next(iter(remedy)) in note
    assert not any(words in note for note in after.notes_)


@pytest.mark.parametrize("kind", ["checks", "means"])
@pytest.mark.parametrize("name", ["grades", "hurdle"])
def test_the_plots_draw(name, kind):
    figure = fitted(name).plot(kind, **({"factor": "arm"} if kind == "means" else {}))
    assert all(ax.has_data() for ax in figure.axes if ax.axison) and figure.axes


def test_the_classifier_gives_each_grades_chance_in_the_order_of_its_classes():
    data, labels = stored(), ["none", "mild", "moderate", "bad", "awful"]
    y = pd.Series(pd.Categorical.from_codes(data["grade"] - 1, labels, ordered=True))
    classifier = mt.MixedModelClassifier("t + arm", family="ordinal").fit(data[["t", "arm"]], y, data["id"])
    chances = pd.DataFrame(classifier.predict_proba(data[["t", "arm"]], data["id"]), columns=classifier.classes_)
    assert_allclose(chances[labels], fitted("grades").predict_proba(data, effects=True), atol=1e-6)
    predicted = classifier.predict(data[["t", "arm"]], data["id"])
    assert predicted.tolist() == chances.idxmax(axis=1).tolist()
    assert classifier.score(data[["t", "arm"]], y, groups=data["id"]) == (predicted == y).mean()
    without = classifier.fit(data[y != "awful"], y[y != "awful"], data["id"][y != "awful"])  # as a fold may be
    assert without.score(data, y) == (without.predict(data) == y.astype(str)).mean()
