import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from sklearn.base import clone

import mixedtests as mt
from mixedtests.inference import Whitened
from tests.cli.support import command, refusal
from tests.models.events import RESPONSES, events

each_family = pytest.mark.parametrize("family", RESPONSES)
COLUMNS = {"binomial": "e", "poisson": "k", "negative_binomial": "m"}


def counts(rng, level=1.0, intercept_sd=0.7, slope_sd=0.0, bend=0.0, shape=1.5):
    t, (levels, slopes) = np.linspace(0, 1, 5), rng.normal(size=(2, 24, 1))
    eta = level + intercept_sd * levels + slope_sd * slopes * t + bend * (2 * t - 1) ** 2
    y, subjects = rng.poisson(np.exp(eta) * rng.gamma(shape, 1 / shape, eta.shape)), np.repeat(np.arange(24), 5)
    return pd.DataFrame({"t": np.tile(t, 24), "arm": subjects % 2}), y.ravel(), subjects


@pytest.mark.parametrize(
    ("test", "scenario"),
    [
        (mt.FixedEffectTest("t * arm", "t + arm", family="poisson"), {"slope_sd": 1, "level": 2}),
        (mt.VarianceComponentTest("t", family="poisson"), {"intercept_sd": 0}),
    ],
    ids=["fixed", "variance"],
)
def test_the_defaults_keep_their_level_where_the_likelihood_ratio_does_not(test, scenario):
    found = mt.estimate_power(
        test.set_params(n_resamples=99), lambda rng: counts(rng, **scenario), n_simulations=40, random_state=0
    )
    assert found.rejection_rate <= stats.binom.ppf(0.999, 40, 0.05) / 40 < (found.companions["lrt"] < 0.05).mean()


@each_family
def test_the_subjects_scores_add_up_to_the_gradient_of_the_likelihood(family):
    data = events()
    test = mt.FixedEffectTest("x + g", "g", family=family)
    panel = test.read(data, data[COLUMNS[family]], data["a"])
    fixed, kept = panel.design("x + g", "fixed"), panel.design("g", "null_fixed")
    rotation = fixed.extend(kept, "fixed", "null_fixed")[0]
    full, null = (test.specification.model(panel, each).fit(panel.y, "ml") for each in (fixed, kept))
    white = Whitened.build(null.covariance.whiten, panel.subjects, fixed.basis @ rotation, null.residuals)
    deviance = full.objective
    point = np.r_[fixed.basis.T @ kept.basis @ null.coef, null.found.parameters[0, 2:]]
    step = np.pad(1e-4 * rotation[:, -1], (0, len(point) - 3))
    above, below = (deviance.at(each[None], null.found.mode).deviance[0] for each in (point + step, point - step))
    scores = white.scores(white.y).sum(axis=0) @ white.triangle
    assert scores == pytest.approx([0, 0, (below - above) / 4e-4], abs=1e-4)


@each_family
@pytest.mark.parametrize("null_terms", ["g + (1 | a) + (1 | b)", "x + g + (1 | a)"])
def test_a_batch_of_ratios_equals_single_fits(family, null_terms):
    formulas = [f"{RESPONSES[family]} ~ {terms}" for terms in ("x + g + (1 | a) + (1 | b)", null_terms)]
    full, null = (mt.fit_formula(formula, events(), family=family)._fitted.fit for formula in formulas)
    responses = null.simulate(np.random.default_rng(0), 3)
    expected = [null.model.fit(y, "ml").deviance - full.model.fit(y, "ml").deviance for y in responses]
    assert full.model.likelihood_ratio(null, full)(responses.T) == pytest.approx(expected, abs=1e-3)
    found = mt.compare(*formulas, events(), family=family, method="asymptotic")
    assert found.statistic == pytest.approx(null.deviance - full.deviance, abs=1e-5)


def test_the_bootstrap_is_near_its_chi_square_and_the_same_on_any_workers():
    arguments = "cbind(s, n - s) ~ f + (1 | a)", "cbind(s, n - s) ~ (1 | a)", events()
    one, two = (mt.compare(*arguments, family="binomial", method="bootstrap", random_state=0, n_jobs=n) for n in (1, 2))
    assert (one.n_failed, one.pvalue) == (0, two.pvalue)
    assert one.null_distribution.mean() == pytest.approx(2, abs=4 * 2 / np.sqrt(999))


def test_crossed_factors_get_the_bootstrap_and_its_guard():
    found = mt.compare(
        "e ~ x + (1 | a) + (1 | b)",
        "e ~ (1 | a) + (1 | b)",
        events(),
        family="binomial",
        n_resamples=19,
        random_state=0,
    )
    assert (found.method, found.n_failed) == ("bootstrap", 0)
    assert found.pvalue >= found.table.loc["slopes", "pvalue"]


def test_an_interval_is_near_the_models_and_agrees_with_the_test():
    rng = np.random.default_rng(0)
    x, subjects = rng.normal(size=1000), np.arange(1000) // 5
    data = pd.DataFrame({"x": x, "id": subjects, "y": rng.random(1000) < expit(x / 2 + rng.normal(size=200)[subjects])})
    found = mt.compare("y ~ x + (1 | id)", "y ~ (1 | id)", data, family="binomial", random_state=0).estimates
    row = mt.fit_formula("y ~ x + (1 | id)", data, family="binomial").coef_table().loc["x"]
    assert [found["x"], found["x lower"], found["x upper"]] == pytest.approx(
        row[["estimate", "lower", "upper"]].tolist(), abs=0.03
    )


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_an_arm_of_zeros_is_named_and_gets_a_small_p_value_but_no_estimate(family):
    X, y, subjects = counts(np.random.default_rng(0))
    y = (y if family != "binomial" else y > 1) * X["arm"]
    for method in ("auto", "asymptotic"):
        found = (
            mt.FixedEffectTest("t + arm", "t", family=family, method=method, random_state=0).fit(X, y, subjects).test()
        )
        assert (found.pvalue < 0.01, dict(found.estimates)) == (True, {})
        assert "is 0 in all 60 rows with arm = 0" in " ".join(found.notes)
    with pytest.raises(ValueError, match="Wald's test then means nothing"):
        mt.FixedEffectTest("t + arm", "t", family=family, statistic="wald", method="asymptotic").fit(X, y, subjects)


def test_a_level_for_each_row_tests_overdispersion_by_the_bootstrap():
    data = events().assign(row=range(150))
    found = mt.compare(
        "m ~ x + (1 | a) + (1 | row)", "m ~ x + (1 | a)", data, family="poisson", n_resamples=19, random_state=0
    )
    assert (found.statistic_name, found.method, found.pvalue) == ("lrt", "bootstrap", 0.05)


@pytest.mark.parametrize("statistic", ["glr", "cusum"])
def test_a_bend_is_found_and_a_null_that_has_it_is_kept(statistic):
    X, y, subjects = counts(np.random.default_rng(0), level=2, bend=1, shape=50)
    tests = [mt.GoodnessOfFitTest(null, family="poisson", statistic=statistic, random_state=0) for null in (1, 2)]
    bent, kept = (test.fit(X[["t"]], y, subjects).test() for test in tests)
    assert bent.pvalue < 0.005 < kept.pvalue
    model = mt.GeneralizedLinearMixedModel("t + I(t^2)", family="poisson").fit(X, y, subjects)
    assert list(kept.estimates.values())[:4] == pytest.approx([*model.coef_, model.loglik_], abs=1e-3)
    assert tests[1].score(X[["t"]], y) > 0
    assert kept.plot().axes


def test_cumulative_residuals_are_those_about_the_marginal_mean():
    X, y, subjects = counts(np.random.default_rng(0), bend=0.5)
    mean = mt.GeneralizedLinearMixedModel("t", family="poisson").fit(X, y, subjects).predict(X, scale="marginal")
    changes = mean[:, None] * np.column_stack([np.ones(120), X["t"]])
    residuals = y - mean - changes @ np.linalg.solve(changes.T / mean @ changes, changes.T / mean @ (y - mean))
    expected = max(abs(residuals[X["t"] <= t].sum()) for t in X["t"]) / np.sqrt(24)
    test = mt.GoodnessOfFitTest(family="poisson", statistic="cusum")
    assert test.fit(X[["t"]], y, subjects).statistic_ == pytest.approx(expected, rel=1e-4)


@each_family
@pytest.mark.parametrize(
    "test",
    [
        mt.FixedEffectTest("x + g + offset(w)", "x + offset(w)"),
        mt.VarianceComponentTest("x", "1 + x", "1"),
        mt.GoodnessOfFitTest("x + offset(w)"),
    ],
    ids=lambda test: type(test).__name__,
)
def test_a_result_keeps_to_its_seed_in_any_order_of_rows_and_in_a_screen(test, family):
    data, test = events(), clone(test).set_params(family=family, n_resamples=99, random_state=0)
    y = data["e"].map({True: "yes", False: "no"}) if family == "binomial" else data[COLUMNS[family]]
    X = data[["x", "w"] if isinstance(test, mt.GoodnessOfFitTest) else ["x", "g", "w"]]
    found = test.fit(X, y, data["a"]).test()
    assert test.fit(X[::-1], y[::-1], data["a"][::-1]).test().pvalue == pytest.approx(found.pvalue)
    table = mt.screen(test, X, pd.DataFrame({"y": y, "bad": data["w"]}), data["a"])
    assert table["statistic"].iloc[0] == pytest.approx(found.statistic)
    assert table["pvalue"].iloc[0] == pytest.approx(found.pvalue, abs=0.05 * (found.pvalue <= 0.05) + 1e-9)
    assert "not a whole number" in table["error"].iloc[1]


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (mt.FixedEffectTest("x", method="kenward_roger"), "not available with a family"),
        (mt.FixedEffectTest("x", covariance="ar1"), "covariance is for a normal response"),
        (mt.FixedEffectTest("x + offset(w)"), "different offsets"),
        (mt.VarianceComponentTest("x", statistic="rlrt"), "not available with a family"),
        (mt.GoodnessOfFitTest(statistic="cvm"), "not available with a family"),
        (mt.LocalPolynomialRegressor(variance="local"), "not offered"),
    ],
)
def test_what_a_family_does_not_offer_is_refused(test, message):
    with pytest.raises(ValueError, match=message):
        test.set_params(family="poisson").fit((data := events())[["x", "w"]], data["k"], data["a"])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_smoother_solves_the_local_quasi_likelihood_equations(family):
    data, mean = events(n_rows=600), expit if family == "binomial" else np.exp
    x, y, targets = data["x"].to_numpy(), 1.0 * data[COLUMNS[family]], pd.DataFrame({"x": [0.0, 1, 2]})
    model = mt.LocalPolynomialRegressor(1.5, family=family).fit(data[["x"]], y, data["a"])
    expected = []
    for target in targets["x"]:
        basis, kernel = np.vstack([np.ones(600), x - target]), np.maximum(1 - ((x - target) / 1.5) ** 2, 0)
        coef = optimize.fsolve(lambda b, basis=basis, kernel=kernel: basis @ (kernel * (y - mean(b @ basis))), [0, 0])
        expected.append([mean(coef[0]), (mean(coef[0] + 1e-6 * coef[1]) - mean(coef[0])) / 1e-6])
    found = np.column_stack([model.predict(targets), model.predict_derivative(targets)])
    assert found == pytest.approx(np.array(expected), abs=1e-3)
    errors = [((model.predict(data[["x"]], groups) - y) ** 2).mean() for groups in (data["a"], None, np.full(600, -7))]
    assert errors[0] < errors[1] == errors[2]


def test_the_smoothers_band_covers_the_mean_over_subjects_and_stays_in_range():
    rng, targets, missed = np.random.default_rng(0), pd.DataFrame({"t": [0.5]}), 0
    for _ in range(30):
        X, y, subjects = counts(rng, intercept_sd=0.4)
        lower, upper = (
            mt.LocalPolynomialRegressor(0.5, family="poisson").fit(X[["t"]], y, subjects).predict_band(targets)
        )
        missed += not lower[0] < np.exp(1.08) < upper[0] < 2.5 * lower[0]
    assert missed <= stats.binom.ppf(0.999, 30, 0.05)
    model = mt.LocalPolynomialRegressor("cv", family="binomial").fit(X[["t"]], (y > 2) & (X["t"] > 0.6), subjects)
    assert 0 <= model.predict(X[["t"]]).min() < 0.02 < model.predict(X[["t"]]).max() < 1


def test_the_commands_take_a_family(tmp_path):
    data = events().assign(word=lambda frame: frame["e"].map({True: "yes", False: "no"}))
    data.to_csv(path := tmp_path / "events.csv", index=False)

    def found(name, *arguments):
        return json.loads(command(name, path, *arguments, "--format", "json"))

    formula = "cbind(s, n - s) ~ f + (1 | a)"
    record = found(
        "fit",
        formula,
        "--family",
        "binomial",
        "--n-quadrature",
        "5",
        "--contrasts",
        "f",
        "--report",
        tmp_path / "fit.html",
    )
    assert record["loglik"] == pytest.approx(mt.fit_formula(formula, data, family="binomial", n_quadrature=5).loglik_)
    assert "odds_ratio" in (tmp_path / "fit.html").read_text("utf-8")
    null = "cbind(s, n - s) ~ (1 | a)"
    expected = mt.compare(formula, null, data, family="binomial").statistic
    assert found("compare", formula, null, "--family", "binomial", "--report", tmp_path / "test.html")[
        "statistic"
    ] == pytest.approx(expected)
    for name, test in {
        "fixed-effects": mt.FixedEffectTest("x"),
        "variance-components": mt.VarianceComponentTest("x"),
        "goodness-of-fit": mt.GoodnessOfFitTest("x"),
    }.items():
        flags = [
            "--y",
            "word",
            "--groups",
            "a",
            "--family",
            "binomial",
            "--null" if "fit" in name else "--fixed",
            "x",
            "--plot",
            tmp_path / "plot.png",
        ]
        expected = test.set_params(family="binomial").fit(data[["x"]], data["e"], data["a"]).statistic_
        assert found(name, *flags)["statistic"] == pytest.approx(expected, rel=1e-4)
    assert "not a whole number" in refusal("fit", path, "w ~ x", "--family", "poisson")
