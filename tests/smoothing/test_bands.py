import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from mixedtests import limits
from mixedtests.smoothing.bands import Shares, as_normal, as_student
from tests.smoothing import plain
from tests.support import fit, panel, real, relative_covariance

GRID = pd.DataFrame({"t": np.linspace(0.2, 5.8, 15)})
DATA = panel(jitter=1)


def weights_and_covariance(model, order=0, degree=1):
    V = relative_covariance(np.ones((len(DATA), 1)), model.random_covariance_ / model.sigma2_, DATA["subject"])
    return plain.recentred(DATA["t"].to_numpy(), GRID["t"].to_numpy(), 1.7, degree, V, order), V


def half_width(model, **params):
    low, high = model.predict_band(GRID, **params)
    return (high - low) / 2


def plain_shares(model, weights, V):
    residuals, own = DATA["y"] - model.predict(DATA[["t"]]), [DATA["subject"] == each for each in range(14)]
    shares = np.array([weights[:, rows] @ residuals[rows] for rows in own])
    variances = np.array([np.diag(weights[:, rows] @ V[rows][:, rows] @ weights[:, rows].T) for rows in own])
    return shares, variances / variances.sum(axis=0)


@pytest.mark.parametrize("order", [1, 2])
def test_the_band_of_a_derivative_equals_the_plain_twin(order):
    model = fit(mt.LocalPolynomialRegressor(1.7, 2), DATA, ["t"])
    weights, V = weights_and_covariance(model, order, 2)
    shares, leverages = plain_shares(model, order * weights, V)
    q = 1 / (leverages**2).sum(axis=0)
    expected = stats.t.ppf(0.95, q - 1) * np.sqrt((shares**2).sum(axis=0) * q / (q - 1))
    assert_allclose(half_width(model, confidence=0.9, order=order, errors="subjects"), expected, rtol=1e-5)
    assert_allclose(np.mean(model.predict_band(GRID, order=order), axis=0), model.predict_derivative(GRID, order))


def test_the_simultaneous_band_is_that_of_all_the_flips():
    model = fit(mt.LocalPolynomialRegressor(1.7), DATA, ["t"])
    shares, leverages = plain_shares(model, *weights_and_covariance(model))
    q = 1 / (leverages**2).sum(axis=0)
    signs = 1 - 2 * (np.arange(2**13)[:, None] >> np.arange(14) & 1)
    flipped = signs[..., None] * (shares - leverages * shares.sum(axis=0))
    about = flipped - leverages * flipped.sum(axis=1, keepdims=True)
    t = np.abs(flipped.sum(axis=1)) / np.sqrt((about**2).sum(axis=1) * q / (q - 1))
    quantiles = half_width(model, simultaneous=True) / np.sqrt((shares**2).sum(axis=0) * q / (q - 1))
    assert (t <= quantiles).all(axis=1).mean() == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / 4000))


def test_the_models_simultaneous_band_holds_for_normal_errors_and_beats_bonferronis():
    model = fit(mt.LocalPolynomialRegressor(1.7), DATA, ["t"])
    weights, V = weights_and_covariance(model)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(len(V)), model.sigma2_ * V, 20_000) @ weights.T
    margins = half_width(model, simultaneous=True, errors="model")
    assert 0.95 <= (np.abs(errors) <= margins).all(axis=1).mean() < 0.97
    assert (margins < half_width(model, confidence=1 - 0.05 / len(GRID), errors="model")).all()


@pytest.mark.parametrize("errors", ["subjects", "model"])
def test_a_band_does_not_depend_on_its_batches_or_on_the_order_of_rows(errors, monkeypatch):
    whole = half_width(fit(mt.LocalPolynomialRegressor(), DATA, ["t"]), simultaneous=True, errors=errors)
    shuffled = fit(mt.LocalPolynomialRegressor(), DATA.sample(frac=1, random_state=0), ["t"])
    assert_allclose(half_width(shuffled, simultaneous=True, errors=errors), whole, rtol=1e-5)
    monkeypatch.setattr(limits, "BATCH_CELLS", 14 * 8)
    assert_allclose(half_width(shuffled, simultaneous=True, errors=errors), whole, rtol=1e-5)


def test_a_t_becomes_a_normal_deviate_of_about_its_tail():
    df = np.array([5.0, 20, 1000])
    t = stats.t.isf(0.005, df)
    assert_allclose(as_normal(t, np.ones(3), df), stats.norm.isf(0.005), rtol=0.01)
    assert_allclose(as_normal(as_student(2.5, df), np.ones(3), df), 2.5)


def test_equal_shares_flip_as_a_one_sample_t_does():
    values, signs = np.random.default_rng(0).normal(size=(9, 3)), np.array([[1, -1, 1, 1, 1, -1, 1, -1, 1.0]])
    sums, variances = Shares(values, np.ones((9, 3))).flipped(signs)
    assert_allclose((sums / np.sqrt(variances))[0], stats.ttest_1samp(signs.T * values, 0).statistic)


@pytest.mark.slow
def test_the_slope_of_a_probability_has_the_band_of_the_jackknife():
    data = panel(n_subjects=60, jitter=1).assign(y=lambda d: 1.0 * (d["y"] + d["t"] > 6))
    smoother = mt.LocalPolynomialRegressor(30.0, random="0", family="binomial")
    model = fit(mt.LocalPolynomialRegressor(30.0, family="binomial"), data, ["t"])
    left = [fit(smoother, data[data["subject"] != each], ["t"]).predict_derivative(GRID) for each in range(60)]
    assert_allclose(half_width(model, order=1) / stats.t.ppf(0.975, 55), np.sqrt(59 * np.var(left, axis=0)), rtol=0.1)
    assert (half_width(model, order=1, simultaneous=True) > half_width(model, order=1)).all()


@pytest.mark.slow
def test_bands_cover_the_curve_of_real_chicks():
    """A true 95% fails either bound in under 0.1% of runs. The model's band covers 62% at its worst point."""
    chicks, rng = real("chickweight"), np.random.default_rng(0)
    members, grid = list(chicks.groupby("Chick").indices.values()), np.linspace(0, 21, 15)[:, None]
    X, y, smoother = chicks[["Time"]].to_numpy(), chicks["weight"].to_numpy(), mt.LocalPolynomialRegressor(4.0)
    truth, inside = smoother.fit(X, y, chicks["Chick"]).predict(grid), []
    for _ in range(600):
        drawn = [members[at] for at in rng.integers(50, size=24)]
        rows = np.concatenate(drawn)
        smoother.fit(X[rows], y[rows], np.repeat(np.arange(24), list(map(len, drawn))))
        bands = np.array([smoother.predict_band(grid, simultaneous=each) for each in (False, True)])
        inside.append((bands[:, 0] <= truth) & (truth <= bands[:, 1]))
    pointwise, simultaneous = np.moveaxis(inside, 1, 0)
    assert pointwise.mean(axis=0).min() > 0.91
    assert simultaneous.all(axis=1).mean() > 0.92


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"confidence": 95}, "confidence must lie between 0 and 1"),
        ({"order": 2}, "needs degree=2"),
        ({"simultaneous": "yes"}, "simultaneous must be True or False"),
        ({"order": 1, "covariate": "arm"}, "covariate must be one of 't'"),
    ],
)
def test_bad_requests_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        fit(mt.LocalPolynomialRegressor(covariates="t"), DATA).predict_band(DATA, **params)


@pytest.mark.parametrize(("family", "is_mirrored"), [("binomial", False), ("binomial", True), ("poisson", False)])
def test_a_stretch_without_events_does_not_rule_out_a_few(family, is_mirrored):
    data = panel(n_subjects=60, missing=0).assign(y=lambda d: 1.0 * (((d["t"] > 3) & (d["y"] > 3)) ^ is_mirrored))
    model = fit(mt.LocalPolynomialRegressor(0.9, 0, family=family), data, ["t"])
    limits = np.ravel(model.predict_band(data[:1]))
    wilson = stats.binomtest(0, 60).proportion_ci(method="wilson").high
    assert (1 - limits[0] if is_mirrored else limits[1]) == pytest.approx(wilson, rel=0.1)
