"""The curve stays with the data, and its band with their spread, where subjects differ far more than their rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from mixedtests.smoothing import drift, efficient


def wave(t):
    return 10 * np.exp(-6 * t) + 3 * np.sin(8 * t)


def series(n_subjects=30, n_times=30, span=1.0):
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(n_subjects * n_times), n_times)
    t = span * visit / (n_times - 1) + (1 - span) * subject / (n_subjects - 1)
    level, slope, baseline = rng.normal(size=(3, n_subjects))[:, subject]
    noise = 2 * level + 0.2 * rng.normal(size=len(t))
    return pd.DataFrame({"t": t, "arm": subject % 3, "baseline": baseline, "slope": slope, "noise": noise}), subject


def errors(X, mean, noise, subject, **params):
    """The root mean square errors of the default curve and of the ordinary one."""
    fits = (
        mt.LocalPolynomialRegressor(weighting=weighting, **params).fit(X, mean + noise, subject)
        for weighting in ("efficient", "independent")
    )
    return [np.sqrt(np.mean((each.predict(X) - mean) ** 2)) for each in fits]


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("size", [0.003, 0.03, 1])
def test_the_curve_of_balanced_series_has_their_mean_however_slight_its_drift(size, degree):
    df, subject = series()
    y = size * wave(df["t"]) + df["noise"]
    model = mt.LocalPolynomialRegressor(degree=degree).fit(df[["t"]], y, subject)
    assert model.predict(df[["t"]]).mean() == pytest.approx(y.mean())


def test_the_curve_of_each_of_three_arms_has_that_arms_mean():
    df, subject = series()
    y, X = wave(df["t"]) * (1 + (df["arm"] == 1)) + df["noise"], df[["t", "arm"]]
    left = y - mt.LocalPolynomialRegressor().fit(X, y, subject).predict(X)
    assert_allclose(left.groupby(df["arm"]).mean(), 0, atol=1e-5)


def test_a_curve_in_a_baseline_covariate_stays_with_the_data():
    df, subject = series(n_times=8)
    default, ordinary = errors(df[["t", "baseline"]], wave(df["t"]) + df["baseline"] ** 2, df["noise"], subject)
    assert default < 1.3 * ordinary


def test_staggered_entry_gains_from_the_efficient_curve():
    df, subject = series(n_times=20, span=0.1)
    default, ordinary = errors(df[["t"]], wave(df["t"]), df["noise"], subject)
    assert default < ordinary


def test_a_random_curve_that_is_no_polynomial_does_not_carry_the_curve_away():
    df, subject = series()
    noise = df["noise"] + 3 * df["slope"] * np.log(df["t"] + 0.02)
    default, ordinary = errors(df[["t"]], wave(df["t"]), noise, subject, random="1 + log(t + 0.02)")
    assert default < 1.1 * ordinary


def test_too_many_drifting_shapes_give_the_ordinary_curve_and_a_note(monkeypatch):
    monkeypatch.setattr(drift, "_WIDTHS", (1,))
    df, subject = series()
    X, y = df[["t", "arm"]], wave(df["t"]) + df["noise"]
    model = mt.LocalPolynomialRegressor().fit(X, y, subject)
    assert_allclose(model.predict(X), mt.LocalPolynomialRegressor().fit(X, y).predict(X))
    assert "ordinary" in model.notes_[-1]


def test_the_weights_and_the_slope_of_a_curve_with_further_shapes_agree_with_it():
    df, subject = series(n_times=10, span=0.1)
    y, grid = wave(df["t"]) + df["noise"], np.linspace(0.1, 0.9, 9)[:, None]
    model = mt.LocalPolynomialRegressor(0.08, 2).fit(df[["t"]].to_numpy(), y, subject)
    smoother = model._curves.curves[0].fit.smoother
    assert smoother.shapes.size
    assert_allclose(y @ smoother.influence(smoother.windows.nodes(grid)[0], 0), model.predict(grid))
    assert_allclose(model.predict_derivative(grid), (wave(grid + 1e-6) - wave(grid))[:, 0] / 1e-6, atol=6)


@pytest.mark.parametrize("n_subjects", [4, 30])
def test_the_band_of_balanced_series_is_the_t_interval_of_the_subjects_own_curves(n_subjects):
    df, subject = series(n_subjects)
    X, y = df[["t"]], 2 * df["t"] + df["noise"] + 4 * df["slope"] * df["t"]
    smoother = mt.LocalPolynomialRegressor(0.2)
    own = np.array([smoother.fit(X[:30], each).predict(X[:30]) for each in y.to_numpy().reshape(-1, 30)])
    expected = stats.ttest_1samp(own, 0).confidence_interval()
    lower, upper = smoother.fit(X, y, subject).predict_band(X[:30])
    assert_allclose(upper - lower, expected.high - expected.low, rtol=0.01)  # the weightings differ a little
    assert not smoother.notes_


def test_three_subjects_get_the_models_band_and_a_note():
    df, subject = series(3)
    model = mt.LocalPolynomialRegressor().fit(df[["t"]], df["noise"], subject)
    auto, by_model, by_subjects = (model.predict_band(df[["t"]], errors=each) for each in ("auto", "model", "subjects"))
    assert_allclose(auto, by_model)
    assert (by_subjects[1] > by_model[1]).all()
    assert 'errors="subjects"' in model.notes_[-1]


def test_errors_that_are_not_offered_are_refused():
    df, subject = series(8, 8)
    model = mt.LocalPolynomialRegressor(family="binomial").fit(df[["t"]], df["noise"] > 4 * df["t"] - 2, subject)
    for errors, message in [("model", "With a family"), ("robust", "errors must be")]:
        with pytest.raises(ValueError, match=message):
            model.predict_band(df[["t"]], errors=errors)


def test_the_band_is_the_same_where_the_system_is_too_large_to_invert(monkeypatch):
    df, subject = series(20, 15, span=0.7)
    X, y = df[["t"]], wave(df["t"]) + df["noise"]
    expected = mt.LocalPolynomialRegressor().fit(X, y, subject).predict_band(X[::10])
    monkeypatch.setattr(efficient, "MAX_DENSE_ORDER", 10)
    assert_allclose(mt.LocalPolynomialRegressor().fit(X, y, subject).predict_band(X[::10]), expected)


def test_the_goodness_of_fit_test_finds_a_bend_in_one_of_three_arms():
    df, subject = series()
    y = 0.5 * np.sin(3 * df["t"]) * (df["arm"] == 1) + df["noise"]
    result = mt.GoodnessOfFitTest(n_resamples=199, random_state=0).fit(df[["t", "arm"]], y, subject).test()
    assert result.pvalue <= 0.02
    assert result.estimates["rms_departure"] < 1  # the error of an arm's level is 0.6
