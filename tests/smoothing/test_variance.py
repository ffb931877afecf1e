"""An error variance that depends on the covariates, in the smoother and in the test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import mixedtests as mt
from tests.models.test_nonlinear import straight
from tests.smoothing import plain
from tests.support import fit, gls, line, matrix_power, panel, replicates


def fanning(seed=0, n_subjects=20):
    """The errors' sd grows from 0.2 to 1.6."""
    data, rng = panel(seed, n_subjects, jitter=1), np.random.default_rng(seed)
    errors = 0.2 * np.exp(0.35 * data["t"]) * rng.normal(size=len(data))
    return data.assign(y=1 + data["t"] + rng.normal(size=n_subjects)[data["subject"]] + errors)


def smoother(data, **params):
    return fit(mt.LocalPolynomialRegressor(**{"bandwidth": 2, "variance": "local"} | params), data, ["t"])


def dense(data, variances, between):
    return np.diag(variances) + between * (data[["subject"]].to_numpy() == data["subject"].to_numpy())


def local_test(**params):
    return mt.GoodnessOfFitTest(n_resamples=99, random_state=0, **params).set_params(smoother__variance="local")


@pytest.mark.parametrize("weighting", ["efficient", "marginal", "independent"])
def test_the_curve_and_its_band_equal_the_plain_twin(weighting):
    data, targets = fanning(), np.array([1.0, 2.5, 4.0])
    model, x = smoother(data, weighting=weighting), data["t"].to_numpy()
    V = dense(data, model.predict_variance(data[["t"]]), model.random_covariance_[0, 0])
    weights = getattr(plain, weighting.replace("efficient", "recentred"))(x, targets, 2, 1, V)
    at = data[["t"]][:3].assign(t=targets)
    assert_allclose(model.predict(at), weights @ data["y"])
    margins = model.predict_band(at, errors="model")[1] - model.predict(at)
    assert_allclose(margins, 1.959964 * np.diag(weights @ V @ weights.T) ** 0.5)
    effects = model.random_covariance_[0, 0] * np.linalg.solve(V, data["y"] - model.predict(data[["t"]]))
    assert_allclose(model.random_effects_[:, 0], np.bincount(data["subject"], effects))


def test_the_variance_is_a_trend_times_the_kernel_average_of_squared_errors():
    data = fanning(n_subjects=60)
    model, x = smoother(data, weighting="independent"), data["t"].to_numpy()
    variances = model.predict_variance(data[["t"]])
    precision = np.linalg.inv(dense(data, variances, model.random_covariance_[0, 0]))
    errors, df = variances * (precision @ (data["y"] - model.predict(data[["t"]]))), variances * np.diag(precision)
    columns, coef = np.c_[np.ones(len(x)), 2 * (x - x.min()) / np.ptp(x) - 1], np.zeros(2)
    for _ in range(200):
        coef += np.linalg.solve(columns.T * df @ columns, columns.T @ (errors**2 / np.exp(columns @ coef) - df)) / 4
    trend, kernel = np.exp(columns @ coef), plain.epanechnikov((x[:, None] - x) / 2)
    assert_allclose(variances, trend * (kernel @ (errors**2 / trend) + 8) / (kernel @ df + 8), rtol=0.03)
    assert_allclose(variances.mean(), model.sigma2_)


@pytest.mark.parametrize("params", [{}, {"kernel": "gaussian", "bandwidth": 0.4}, {"bandwidth": "rule", "degree": 2}])
def test_it_finds_a_variance_that_rises_and_falls(params):
    rng, data = np.random.default_rng(0), panel(n_subjects=600, jitter=1)

    def variance(t):
        return 0.3 + 2 * np.exp(-((t - 3) ** 2) / 3)

    errors = np.sqrt(variance(data["t"])) * rng.normal(size=len(data))
    data["y"] = np.sin(data["t"]) + 2 * rng.normal(size=600)[data["subject"]] + errors
    model, at = smoother(data, **{"bandwidth": 0.8} | params), data[["t"]][:5].assign(t=[1, 2, 3, 4, 5])
    assert_allclose(model.predict_variance(at), variance(at["t"]), rtol=0.25)
    assert model.random_covariance_[0, 0] == pytest.approx(4, rel=0.2)


def test_a_constant_variance_is_sigma2_and_a_gap_is_nan():
    data = fanning()
    model = smoother(data, variance="constant")
    assert_allclose(model.predict_variance(data[["t"]][:2].assign(t=[1, np.nan])), [model.sigma2_, np.nan])
    with pytest.raises(ValueError, match="variance must be"):
        smoother(data, variance="power")


@pytest.mark.parametrize("response", [lambda df: df["t"], lambda df: df.index == 5, lambda df: np.maximum(df["y"], 6)])
def test_exact_sparse_and_floored_responses_have_a_finite_variance_everywhere(response):
    data = fanning().assign(y=lambda df: response(df) * 1.0)
    variances = smoother(data).predict_variance(data[["t"]][:3].assign(t=[-1e6, 3, 1e6]))
    assert np.isfinite(variances).all() and (variances >= 0).all()


@pytest.mark.parametrize("params", [{}, {"null": "t"}, {"null": straight, "p0": [1, 1]}])
def test_the_test_fits_its_null_and_whitens_by_the_local_variance(params):
    data = fanning()
    test = fit(local_test(**params).set_params(smoother__bandwidth=2), data, ["t"])
    covariance, estimates = test._curves.null.covariance, test.analysis_.estimates
    scales, X, x, y = covariance.scales[:, 0], line(data), data["t"].to_numpy(), data["y"].to_numpy()
    V = dense(data, scales**2, (covariance.factor.item() * covariance.terms.columns[0, 0, 0]) ** 2)
    assert scales[x > 5].mean() > 3 * scales[x < 1].mean()
    assert_allclose(list(estimates.values())[:2], gls(X, y, V), rtol=1e-5)
    assert_allclose(estimates["loglik"], multivariate_normal.logpdf(y, X @ gls(X, y, V), estimates["sigma2"] * V))

    S, root = plain.recentred(x, x, 2, 1, V), matrix_power(V, -0.5)

    def glr(y):
        return np.sum((root @ (y - S @ X @ gls(X, y, V))) ** 2) / np.sum((root @ (y - S @ y)) ** 2)

    mean, (draws, found) = X @ gls(X, y, V), replicates(test)
    expected = [glr(mean + signs[data["subject"]] * (y - mean)) for signs in [np.ones(20), *draws]]
    assert_allclose([test.statistic_, *found], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"statistic": "rlrt"},
        {"statistic": "cusum", "method": "permutation"},
        {"method": "smoothed_bootstrap"},
        {"method": "bootstrap", "smoother__weighting": "marginal"},
        {"smoother__bandwidth": "cv", "n_resamples": 19},
    ],
    ids=str,
)
def test_every_method_is_free_of_units(params):
    data, test = fanning(n_subjects=10), local_test().set_params(**params)
    other = data.assign(t=7 * data["t"] - 3, y=1e4 * data["y"] + 5)
    assert_allclose(*(fit(test, each, ["t"]).test().table["pvalue"] for each in (data, other)))


def test_level(assert_level):
    def simulate(rng):
        data = fanning(rng.integers(2**30), 12)
        return data[["t"]], data["y"], data["subject"]

    assert_level(local_test(), simulate, 40)


def test_a_polynomial_null_reports_its_coefficients():
    data = fanning().assign(x=lambda df: 50 + np.cos(df.index))
    found = fit(mt.GoodnessOfFitTest(2), data, ["t", "x"]).analysis_.estimates
    model = fit(mt.LinearMixedModel("t + x + I(t**2) + I(t * x) + I(x**2)", method="ml"), data, ["t", "x"])
    assert list(found)[:6] == ["Intercept", "t", "x", "t^2", "t:x", "x^2"]
    assert_allclose(list(found.values())[:6], model.coef_, rtol=1e-6)


@pytest.mark.parametrize("variance", ["local", "constant"])
def test_cvm_needs_the_flips_of_glr_where_errors_are_not_alike(variance):
    result = fit(local_test(statistic="cvm").set_params(smoother__variance=variance), fanning(1, 40), ["t"]).test()
    alone = fit(local_test().set_params(smoother__variance=variance), fanning(1, 40), ["t"]).test().table["pvalue"]
    assert result.pvalue == max(alone["cvm"], alone["glr"])
    assert "larger of this statistic's" in result.notes[-1]
