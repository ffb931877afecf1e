import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import mixedtests as mt
from tests.support import ROOT, fit, panel, real, relative_covariance

START = [200, 700, 350]


def logistic(X, asymptote, middle, scale):
    return asymptote / (1 + np.exp((middle - X[:, 0]) / scale))


def random_asymptote(X, asymptote, middle, scale):
    return logistic(X, 1, middle, scale)


def straight(X, level, slope):
    return level + slope * X[:, 0]


def orange():
    data = real("orange")
    return data[["age"]], data["circumference"], data["Tree"]


def trees():
    return mt.NonlinearMixedModel(logistic, random_asymptote, p0=START).fit(*orange())


def test_orange_trees_have_the_exact_estimates():
    model, answer = trees(), json.loads((ROOT / "tests/reference/orange.json").read_text())
    variances = [model.random_covariance_[0, 0], model.sigma2_]
    assert_allclose(
        [*model.coef_, *variances, model.loglik_], [192.053, 727.906, 348.073, 1001.49, 61.513, -131.572], 2e-5
    )
    assert_allclose([*model.coef_, *variances], answer["coef"] + answer["variances"], rtol=1e-4)
    assert_allclose(model.standard_errors_, answer["errors"], rtol=1e-4)
    assert model.coef_names_ == ["asymptote", "middle", "scale"]
    assert model.aic_ == pytest.approx(10 - 2 * answer["loglik"])


def test_likelihood_effects_and_predictions_follow_the_dense_formulas():
    model, (X, y, tree) = trees(), orange()
    mean, z = logistic(X.to_numpy(), *model.coef_), random_asymptote(X.to_numpy(), *model.coef_)
    V = model.sigma2_ * relative_covariance(z[:, None], model.random_covariance_ / model.sigma2_, tree)
    assert_allclose(model.loglik_, multivariate_normal.logpdf(y, mean, V))
    effects = (model.random_covariance_[0, 0] * z * np.linalg.solve(V, y - mean) + 0 * y).groupby(tree).sum()
    assert_allclose(model.random_effects_[:, 0], effects[model.subjects_])
    assert_allclose(model.predict(X), mean)
    assert_allclose(model.predict(X[3:9], tree[3:9]), (mean + z * tree.map(effects))[3:9])


@pytest.mark.parametrize("random", ["0", "1", "1 + t"])
def test_a_line_is_the_linear_model(random):
    data = panel(missing=0)
    model = fit(mt.NonlinearMixedModel(straight, random, p0=[0, 0]), data, ["t"])
    linear = fit(mt.LinearMixedModel("t", random, method="ml"), data, ["t"])
    for name in ("coef_", "coef_covariance_", "random_covariance_", "random_effects_", "loglik_", "bic_"):
        assert_allclose(getattr(model, name), getattr(linear, name), rtol=1e-3, atol=1e-4)


def test_a_variance_of_zero_leaves_the_standard_errors_of_least_squares():
    data = panel(missing=0)
    data["y"] -= data.groupby("subject")["y"].transform("mean")
    mixed, plain = (fit(mt.NonlinearMixedModel(straight, random, p0=[1, 1]), data, ["t"]) for random in "10")
    assert mixed.random_covariance_[0, 0] < 1e-8
    assert_allclose(mixed.standard_errors_, plain.standard_errors_, rtol=1e-3)


def test_the_goodness_of_fit_test_has_the_same_null():
    found = mt.GoodnessOfFitTest(logistic, random_asymptote, p0=START).fit(*orange()).analysis_.estimates
    assert_allclose(
        [found[name] for name in ("asymptote", "middle", "scale", "loglik")], [*trees().coef_, trees().loglik_]
    )


@pytest.mark.parametrize("weighting", ["efficient", "marginal", "independent"])
def test_the_smoother_takes_the_same_random_design_and_stays_with_the_data(weighting):
    X, y, tree = orange()
    model = mt.LocalPolynomialRegressor(500, random=random_asymptote, p0=START, weighting=weighting).fit(X, y, tree)
    assert np.abs(model.predict(X) - y.groupby(X["age"]).transform("mean")).max() < 10
    assert np.std(y - model.predict(X, tree)) < 8 < 20 < np.std(y - model.predict(X))
    assert any("drifted" in note for note in model.notes_) == (weighting == "efficient")


def test_the_smoother_finds_the_designs_parameters():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(200), 8)
    X = rng.uniform(100, 1600, (1600, 1))
    y = rng.normal(190, 40, 200)[subject] * logistic(X, 1, 730, 350) + rng.normal(0, 5, 1600)
    model = mt.LocalPolynomialRegressor(random=random_asymptote, p0=[200, 500, 200]).fit(X, y, subject)
    assert_allclose([*model.random_params_[1:], model.random_covariance_[0, 0]], [730, 350, 1600], 0.2)


def test_a_function_without_parameters_is_its_formula():
    data, settings = panel(jitter=1), {"weighting": "marginal"}
    given = fit(mt.LocalPolynomialRegressor(random=lambda X: np.c_[X**0, X], **settings), data, ["t"])
    formula = fit(mt.LocalPolynomialRegressor(random="1 + t", **settings), data, ["t"])
    assert_allclose(given.random_covariance_, formula.random_covariance_)
    assert_allclose(*(model.predict(data[["t"]], data["subject"]) for model in (given, formula)))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mt.NonlinearMixedModel("age", p0=[1]), "has no parameter"),
        (mt.NonlinearMixedModel(3, p0=[1]), "or a function"),
        (mt.NonlinearMixedModel(logistic, p0=[200, 700]), r"mean\(X, \*p0\) failed with the 2"),
        (mt.NonlinearMixedModel(logistic, p0=None), "p0 must be finite numbers"),
        (mt.NonlinearMixedModel(lambda X, a, b: a * b * X[:, 0], p0=[1, 1]), "no effect of its own"),
        (mt.NonlinearMixedModel(logistic, lambda X, *_: X[:3], p0=START), "must return finite values shaped"),
        (mt.LocalPolynomialRegressor(random=random_asymptote), "with the 0 value"),
        (mt.LocalPolynomialRegressor(p0=START), "p0 is for a random that is a function"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*orange())


@pytest.mark.parametrize("random", ["0", "1"])
def test_a_curve_without_noise_is_recovered_with_a_note(random):
    X, _, groups = orange()
    y = logistic(np.asarray(X, dtype=float), 190, 720, 340)
    model = mt.NonlinearMixedModel(logistic, random, p0=START).fit(X, y, groups)
    assert_allclose(model.coef_, [190, 720, 340], rtol=1e-9)
    assert_allclose(model.predict(X), y, rtol=1e-9)
    assert model.standard_errors_.max() < 1e-6
    assert "fits the response exactly" in model.notes_[-1]
    with pytest.raises(ValueError, match="exactly"):
        mt.GoodnessOfFitTest(logistic, random, p0=START).fit(X, y, groups)
