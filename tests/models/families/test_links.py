"""The probit link, in the model and in all that is built on it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mixedtests as mt
from tests.cli.support import command
from tests.support import ROOT, real

CASES = json.loads((ROOT / "tests/reference/pieces.json").read_text())["probit"]
PROBIT = {"family": "binomial", "link": "probit"}
FEW = {"n_resamples": 199, "random_state": 0}
DATA = real("events")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_fits_are_those_of_glmmtmb(case):
    model = mt.fit_formula(case["formula"], DATA, **PROBIT)
    assert model.loglik_ == pytest.approx(case["loglik"], abs=1e-4)
    assert model.coef_table()[["estimate", "se"]].to_numpy() == pytest.approx(np.array(case["coef"]), abs=2e-4)


def exact_loglik(model, data, successes, trials, subject):
    grid, total = np.linspace(-8, 8, 4001), 0
    effects = np.sqrt(model.random_covariance_[0, 0]) * grid[:, None]
    for _, rows in data.groupby(subject):
        chances = stats.norm.cdf(model.predict(rows, scale="link") + effects)
        likelihoods = np.exp(stats.binom.logpmf(rows[successes], rows[trials], chances).sum(axis=1))
        total += np.log(integrate.simpson(likelihoods * stats.norm.pdf(grid), x=grid))
    return total


def test_quadrature_and_the_grid_for_huge_effects_equal_brute_force():
    model = mt.fit_formula("cbind(s, n - s) ~ x + (1 | a)", DATA, n_quadrature=30, **PROBIT)
    assert model.loglik_ == pytest.approx(exact_loglik(model, DATA, "s", "n", "a"), abs=1e-6)
    rng, subject = np.random.default_rng(0), np.arange(300) // 5
    steady = pd.DataFrame({"id": subject, "x": rng.normal(size=300), "n": 1})
    steady["y"] = 1 * (rng.normal(size=300) < 8 * rng.normal(size=60)[subject] - 4)
    model = mt.fit_formula("y ~ x + (1 | id)", steady, **PROBIT)
    assert "fine grid" in model.notes_[-1]
    assert model.loglik_ == pytest.approx(exact_loglik(model, steady, "y", "n", "id"), abs=1e-3)


def test_tables_have_probabilities_and_no_ratios():
    model = mt.fit_formula("e ~ f + x + (1 | a)", DATA, **PROBIT)
    means = model.marginal_means("f")
    assert means["probability"].tolist() == pytest.approx(stats.norm.cdf(means["estimate"]))
    assert model.coef_table().filter(like="ratio").empty and model.contrasts("f").filter(like="ratio").empty
    assert "binomial, probit link" in model.summary()
    shrunk = model.predict(DATA, scale="link") / np.sqrt(1 + model.random_covariance_[0, 0])
    assert model.predict(DATA, scale="marginal") == pytest.approx(stats.norm.cdf(shrunk))


def test_a_level_without_events_is_infinite_and_leaves_the_rest():
    data = DATA.assign(e=DATA["e"] & (DATA["g"] == "u"))
    model = mt.fit_formula("e ~ g + x + (1 | a)", data, **PROBIT)
    rest = mt.fit_formula("e ~ x + (1 | a)", data[data["g"] == "u"], **PROBIT)
    assert model.coef_ == pytest.approx([rest.coef_[0], -np.inf, rest.coef_[1]], abs=1e-3)


@pytest.mark.parametrize("null", ["(1 | a)", "x"])
def test_likelihood_ratios_are_those_of_the_probit_fits(null):
    formulas = [f"cbind(s, n - s) ~ {terms}" for terms in ("x + (1 | a)", null)]
    full, smaller = (mt.fit_formula(formula, DATA, **PROBIT) for formula in formulas)
    for method in ("auto", "bootstrap"):
        found = mt.compare(*formulas, DATA, method=method, **PROBIT, **FEW)
        assert found.table.loc["lrt", "statistic"] == pytest.approx(2 * (full.loglik_ - smaller.loglik_), abs=1e-4)
        assert "scale of the probit" in found.summary()


def test_goodness_of_fit_screens_and_the_command_take_it():
    model, data = mt.fit_formula("e ~ x + (1 | a)", DATA, **PROBIT), (DATA[["x"]], DATA["e"], DATA["a"])
    assert mt.GoodnessOfFitTest(**PROBIT, **FEW).fit(*data).test().estimates["loglik"] == pytest.approx(model.loglik_)
    table = mt.screen(mt.FixedEffectTest("x", **PROBIT, **FEW), data[0], DATA[["e"]], data[2])
    assert table["effect"].iloc[0] == pytest.approx(model.coef_[1])
    flags = "--family", "binomial", "--link", "probit", "--format", "json"
    path = str(ROOT / "tests/reference/events.csv")
    record = json.loads(command("fit", path, "e ~ x + (1 | a)", *flags))
    assert (record["link"], record["loglik"]) == ("probit", pytest.approx(model.loglik_))
    for words in (
        ["compare", path, "e ~ x + (1 | a)", "e ~ (1 | a)"],
        ["fixed-effects", path, "--y", "e", "--fixed", "x"],
    ):
        record = json.loads(command(*words, "--groups", "a", *flags))
        assert record["estimates"]["x"] == pytest.approx(model.coef_[1], abs=1e-4)


@pytest.mark.parametrize(
    ("family", "link", "offered"),
    [
        ("poisson", "probit", "'inverse', 'identity'; got"),
        ("binomial", "logistic", "'logit', 'probit'"),
        ("gaussian", "log", "'identity'"),
    ],
)
def test_a_link_that_does_not_suit_is_refused_with_those_that_do(family, link, offered):
    with pytest.raises(ValueError, match=offered):
        mt.fit_formula("e ~ x", DATA, family=family, link=link)


def test_the_default_test_holds_its_level(assert_level):
    def simulate(rng):
        subject, t = np.divmod(np.arange(96), 4)
        level, slope = rng.normal(size=(2, 24))[:, subject]
        return pd.DataFrame({"t": t}), rng.normal(size=96) < level + slope * (t - 1.5) / 2, subject

    assert_level(mt.FixedEffectTest("t", **PROBIT), simulate, 60)


def test_a_row_whose_probability_rounds_to_one_does_no_harm():
    rng, subject = np.random.default_rng(0), np.arange(180) // 6
    x = np.r_[20, rng.normal(size=179)]
    data = x[:, None], rng.normal(size=180) < 2.5 * x, subject
    whole, rest = (mt.GeneralizedLinearMixedModel(link="probit").fit(*(each[at:] for each in data)) for at in (0, 1))
    assert whole.coef_ == pytest.approx(rest.coef_, abs=1e-3)
    assert mt.GoodnessOfFitTest(statistic="cusum", **PROBIT, **FEW).fit(*data).test().pvalue > 0.05
