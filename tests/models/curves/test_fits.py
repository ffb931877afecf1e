"""Fits of curves with random parameters: against nlme, against the definitions, and where there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

import mixedtests as mt
from tests.models.curves.support import ANSWERS, CURVE, DATA, MEAN, TWO, fitted, growth, logistic
from tests.support import gls, real

WRITTEN = "y ~ a / (1 + exp((m - t) / s))"
CASES = {
    "correlated": {"random": "(a + m + s | id)"},
    "covariates": {"fixed": ["a + m ~ arm", "s ~ 1"]},
    "blocked": {"random": "(a + m | id) + (s | id)"},
    "nested": {"random": "(a | site) + (a + m || site:id)"},
    "power": {"variance": "power(.)"},
    "serial": {"covariance": "ar1", "time": "visit"},
    "gnls": {"random": None, "variance": "exp(t)"},
}


@pytest.mark.parametrize("name", CASES)
def test_fits_are_those_of_nlme(name):
    model, case = fitted(**CASES[name]), ANSWERS["fits"][name]
    assert model.loglik_ == pytest.approx(case["loglik"], abs=0.01)
    assert (model.coef_ - case["coef"]) / case["se"] == pytest.approx(0, abs=0.01)
    assert model.standard_errors_ == pytest.approx(case["se"], rel=0.01)
    assert not case["errors"] or model.error_parameters_["estimate"].iloc[-1] == pytest.approx(
        *case["errors"], abs=0.005
    )


def slopes(t, values):
    return np.column_stack([logistic(t, *(values + 1e-20j * step)).imag / 1e-20 for step in np.eye(3)])


def modes(beta, covariance, sigma2):
    """For each subject: the rows, its most likely effects, its penalised sum of squares, and the tangent there."""
    root = np.linalg.cholesky(covariance)
    for _, rows in DATA.groupby("id"):
        t, y = rows["t"].to_numpy(), rows["y"].to_numpy()

        def misfit(u, t=t, y=y):
            return np.r_[(y - logistic(t, *beta + np.r_[root @ u, 0])) / np.sqrt(sigma2), u]

        found = least_squares(misfit, np.zeros(2), xtol=1e-12, ftol=1e-14)
        yield t, y, root @ found.x, 2 * found.cost, slopes(t, beta + np.r_[root @ found.x, 0])


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_default_is_the_fixed_point_of_lindstrom_and_bates(method):
    model = fitted("(a + m | id)", method=method)
    t, y, effects, _, X = zip(*modes(model.coef_, model.random_covariance_, model.sigma2_), strict=True)
    assert model.random_effects_ == pytest.approx(np.array(effects), abs=1e-3)
    own = (model.coef_ + np.c_[effects, np.zeros(24)])[DATA["id"] - 1]
    working = DATA.assign(**dict(zip(("A", "M", "S"), np.vstack(X).T, strict=True)))
    working["w"] = np.concatenate(y) - logistic(np.concatenate(t), *own.T) + (np.vstack(X) * own).sum(axis=1)
    linear = mt.fit_formula("w ~ 0 + A + M + S + (0 + A + M | id)", working, method=method)
    assert model.coef_ == pytest.approx(linear.coef_, rel=1e-4)
    assert model.random_covariance_ == pytest.approx(linear.random_covariance_, rel=1e-3)
    assert model.loglik_ == pytest.approx(linear.loglik_, abs=1e-2)


def test_laplace_maximises_the_printed_approximation():
    def loglik(beta, covariance, sigma2):
        return (
            -sum(
                len(t) * np.log(2 * np.pi * sigma2)
                + squares
                + np.linalg.slogdet(np.eye(2) + covariance @ X[:, :2].T @ X[:, :2] / sigma2)[1]
                for t, _, _, squares, X in modes(beta, covariance, sigma2)
            )
            / 2
        )

    model = fitted("(a + m | id)", approximation="laplace")
    beta, covariance, sigma2 = model.coef_, model.random_covariance_, model.sigma2_
    assert model.loglik_ == pytest.approx(loglik(beta, covariance, sigma2), abs=1e-4)
    for side in (-0.02, 0.02):
        moved = beta + side * model.standard_errors_, covariance * (1 + side / 4), sigma2 * (1 + side / 10)
        for at in range(3):
            trial = [moved[each] if each == at else old for each, old in enumerate((beta, covariance, sigma2))]
            assert loglik(*trial) < model.loglik_


def test_laplace_is_exact_for_effects_that_enter_linearly():
    trees = real("orange")
    curve = "circumference ~ SSlogis(age, a, m, s)"
    model = mt.fit_nonlinear(curve, trees, random="(a | Tree)", approximation="laplace")
    shape, same = (
        logistic(trees["age"].to_numpy(), 1, *model.coef_[1:]),
        np.equal.outer(*2 * [trees["Tree"].to_numpy()]),
    )
    V = model.sigma2_ * np.eye(35) + model.random_covariance_ * np.outer(shape, shape) * same
    assert model.loglik_ == pytest.approx(multivariate_normal(model.coef_[0] * shape, V).logpdf(trees["circumference"]))
    assert model.coef_ == pytest.approx([192.053, 727.906, 348.073], abs=0.02)  # nlmer's
    assert model.coef_[0] == pytest.approx(gls(shape[:, None], trees["circumference"], V)[0], abs=0.01)


def test_a_straight_curve_is_the_linear_model():
    options = {"weights": "visit", "covariance": "arma(1, 1)", "time": "visit", "method": "reml"}
    line = mt.fit_formula("z ~ arm + t + (1 | id)", DATA, **options)
    terms = {"start": {"a": 0, "b": 0}, "fixed": {"a": "arm"}, "random": "(a | id)"}
    curve = mt.fit_nonlinear("z ~ a + b * t", DATA, **terms, **options)
    assert curve.loglik_ == pytest.approx(line.loglik_, abs=1e-4)
    for df in ("kenward_roger", "jackknife"):
        assert curve.coef_table(df).to_numpy(float) == pytest.approx(line.coef_table(df).to_numpy(float), 2e-3, 1e-5)


def test_a_function_with_bars_is_fitted_as_its_text():
    def mean(X, a, m, s):
        return logistic(X[:, 0], a, m, s)

    model = mt.NonlinearMixedModel(mean, TWO, p0=[20, 4, 1]).fit(DATA[["t", "id"]], DATA["y"])
    assert model.coef_ == pytest.approx(fitted().coef_, rel=1e-4)


def test_units_order_and_gaps_do_not_matter():
    gaps = DATA[:5].assign(y=np.nan)
    moved = pd.concat([DATA, gaps], ignore_index=True).sample(frac=1, random_state=0)
    ours, theirs = fitted(data=moved.assign(y=moved["y"] * 1e6, t=moved["t"] / 1e3)), fitted()
    assert ours.coef_ == pytest.approx(theirs.coef_ * [1e6, 1e-3, 1e-3], rel=1e-4)
    assert ours.coef_table()["statistic"].to_numpy() == pytest.approx(theirs.coef_table()["statistic"], rel=1e-3)
    assert "5" in ours.notes_[0]


def test_poor_starts_reach_the_answer():
    best = fitted()
    for start in best.coef_ * np.random.default_rng(0).uniform(0.4, 2, (10, 3)):
        model = mt.fit_nonlinear(WRITTEN, DATA, random=TWO, start=dict(zip("ams", start, strict=True)))
        assert model.loglik_ == pytest.approx(best.loglik_, abs=1e-2)


def test_a_variance_may_be_zero_and_subjects_may_have_one_row():
    X, y, _ = growth(np.random.default_rng(0), 150, kept=(0.3, 0.3))
    assert X["id"].value_counts().min() == 1
    model = mt.NonlinearMixedModel(MEAN, TWO).fit(X, y)
    assert model.coef_ == pytest.approx([10, 3.5, 1], rel=0.1)
    same = pd.concat([DATA[DATA["id"] == 1].assign(id=each) for each in range(6)], ignore_index=True)
    assert fitted(data=same).random_covariance_ == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("formula", "params", "message"),
    [
        (
            "y ~ a * log(t - m)",
            {"start": {"a": 1, "m": 1}},
            r"not finite at its start, a = 1, m = 1, in 2\d row.*t = 0.5",
        ),
        ("y ~ a * b * t", {"start": {"a": 1, "b": 1}}, "cannot determine a and b apart"),
        ("y ~ a * t + b * (t > 99)", {"start": {"a": 1, "b": 1}}, "cannot determine b"),
        ("t ~ a * visit + b", {"start": {"a": 2, "b": 1}}, "fits the response exactly"),
        ("I(t^3) ~ SSmicmen(t, top, half)", {}, "(cannot determine|did not converge).*(top|half)"),
        (WRITTEN, {}, "needs a start.*a, m and s"),
        (CURVE, {"random": "(A | id)"}, "none of the curve's parameters"),
        (CURVE, {"fixed": {"b": "arm"}}, "none of the curve's parameters"),
        (CURVE, {"start": {"a": np.nan}}, "one finite number"),
        (CURVE, {"random": "(a | id) + (m | visit)"}, "must be nested"),
        (CURVE, {"random": TWO, "approximation": "laplace", "method": "reml"}, "not offered"),
        (CURVE, {"family": "poisson"}, "normal response"),
        ("y ~ SSlogis(T, a, m, s)", {}, "Did you mean 't'"),
        (CURVE, {"approximation": "saem"}, "lindstrom_bates"),
    ],
)
def test_no_fit_is_an_error_that_names_the_cause(formula, params, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_nonlinear(formula, DATA, **params)


def test_an_error_tells_of_the_rows_that_were_dropped():
    with pytest.raises(ValueError, match=r"cannot determine.*There are gaps in dose"):
        mt.fit_nonlinear(
            "y ~ dose * a * exp(k * t)", DATA.assign(dose=DATA["t"][DATA["t"] < 1]), start={"a": 1, "k": 0}
        )


def test_rounds_that_run_out_name_the_parameter(monkeypatch):
    monkeypatch.setattr("mixedtests.models.engines.alternation.rounds._MOST_ROUNDS", 1)
    with pytest.raises(ValueError, match=r"did not converge: [ams] was still moving.*Drop the random effects"):
        fitted()
