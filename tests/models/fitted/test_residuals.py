import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.models.fitted.models import DATA, FROM_R, SLEEP, each_kind, fit, fitted
from tests.support import panel

KINDS = ("response", "marginal", "pearson", "normalized", "quantile")


@each_kind
def test_residuals_follow_the_index_whatever_the_order_and_leave_gaps(kind):
    data = DATA.set_axis([f"r{at}" for at in range(len(DATA))]).assign(t=lambda d: d["t"].mask(d.index == "r7"))
    model, shuffled = fit(kind, data), fit(kind, data.sample(frac=1, random_state=1))
    for name in KINDS:
        own = model.residuals(name)
        assert own.index.equals(data.index)
        assert own.index[own.isna()].tolist() == ["r7"]
        assert_allclose(shuffled.residuals(name)[data.index], own, atol=2e-4)


@pytest.mark.parametrize("kind", ["slopes", "weights and offset", "nested", "ar1", "curve"])
def test_they_are_the_response_less_the_predictions(kind):
    model, X = fitted(kind), DATA[["t", "subject"]] if kind == "curve" else DATA
    assert_allclose(model.residuals(), DATA["y"] - model.predict(X, effects=True), atol=1e-8)
    assert_allclose(model.residuals("marginal"), DATA["y"] - model.predict(X), atol=1e-8)


def test_pearsons_allow_for_weights():
    model = fitted("weights and offset")
    assert_allclose(model.residuals("pearson"), model.residuals() * np.sqrt(DATA["w"] / model.sigma2_))


def test_normalized_ones_are_nlmes():
    shuffled = SLEEP.sample(frac=1, random_state=0)
    model = mt.fit_formula("Reaction ~ Days + (1 | Subject)", shuffled, covariance="ar1", time="Days")
    assert_allclose(model.residuals("normalized").sort_index()[:20], FROM_R["normalized"], atol=1e-4)
    assert_allclose(model.autocorrelation()["autocorrelation"], FROM_R["autocorrelation"], atol=1e-4)
    assert_allclose(model.variogram()["semivariance"], FROM_R["semivariance"], atol=1e-4)


@pytest.mark.parametrize("covariance", ["compound", "toeplitz", "unstructured"])
def test_they_are_by_the_lower_cholesky_factor_in_the_order_of_time(covariance):
    shuffled = DATA.sample(frac=1, random_state=0)
    model = mt.fit_formula("y ~ t", shuffled, groups="subject", covariance=covariance, time="t")
    for _, rows in DATA.groupby("subject"):
        visits = rows["t"].to_numpy(int)
        factor = np.linalg.cholesky(model.error_covariance_.to_numpy()[np.ix_(visits, visits)])
        assert_allclose(factor @ model.residuals("normalized")[rows.index], model.residuals()[rows.index], atol=1e-9)


@pytest.mark.parametrize("kind", ["binomial", "counts"])
def test_a_quantile_residual_lies_within_its_step(kind):
    model = fitted(kind)
    means, shares = model.predict(DATA, effects=True), stats.norm.cdf(model.residuals("quantile"))
    if kind == "binomial":
        y, distribution = DATA["events"], stats.binom(DATA["n"], means)
        assert_allclose(model.residuals(), y / DATA["n"] - means, atol=1e-7)
    else:
        y, distribution = DATA["count"], stats.nbinom(model.dispersion_, 1 / (1 + means / model.dispersion_))
    places = (shares - distribution.cdf(y - 1)) / distribution.pmf(y)
    assert 0 < places.min() < 0.2 < 0.8 < places.max() < 1
    assert_allclose(model.residuals("pearson"), (y - distribution.mean()) / distribution.std(), atol=1e-6)
    assert not np.allclose(model.residuals("quantile", random_state=1), model.residuals("quantile"))


def _pairs(data, residuals):
    rows = data.assign(r=residuals, row=range(len(data)))
    pairs = rows.merge(rows, on="subject")
    return pairs[pairs["row_x"] < pairs["row_y"]].assign(gap=lambda d: (d["t_y"] - d["t_x"]).abs())


def test_a_missed_visit_is_a_gap_and_tied_rows_are_all_paired():
    data = pd.concat([DATA, DATA[:9].assign(y=DATA["y"][9:18].to_numpy())], ignore_index=True)
    model = fit("slopes", data)
    residuals = model.residuals("normalized")
    pairs = _pairs(data, residuals)
    products = (pairs["r_x"] * pairs["r_y"]).groupby(pairs["gap"])
    table = model.autocorrelation(3)
    assert table["n_pairs"].tolist() == [len(data), *products.size().iloc[1:4]]
    assert_allclose(table["autocorrelation"][1:], products.mean().iloc[1:4] / np.mean(residuals**2))
    halves = ((pairs["r_x"] - pairs["r_y"]) ** 2 / 2).groupby(pairs["gap"])
    assert_allclose(model.variogram(), np.column_stack([halves.mean().index, halves.mean(), halves.size()]))


def test_own_times_are_binned_and_the_user_may_give_times():
    data = panel(n_subjects=30, jitter=0.9)
    model = mt.fit_formula("y ~ arm + (1 | subject)", data)
    with pytest.raises(ValueError, match="Give time"):
        model.variogram()
    with pytest.raises(ValueError, match=r"time=data\['t'\]"):
        model.variogram(time="t")
    with pytest.raises(ValueError, match="another order"):
        model.variogram(time=data["t"][::-1])
    table, pairs = model.variogram(time=data["t"], n_bins=5), _pairs(data, model.residuals())
    assert table["n_pairs"].sum() == len(pairs)
    assert np.ptp(table["n_pairs"]) <= 1
    assert_allclose(np.average(table["distance"], weights=table["n_pairs"]), pairs["gap"].mean())
    lags = model.autocorrelation(time=data["t"])
    assert lags["n_pairs"][1] == len(data) - 30
    assert "own values of t" in lags.attrs["notes"][0]


def test_the_shares_of_the_variance_are_nakagawas():
    model = fitted("slopes")
    z = np.column_stack([np.ones(len(DATA)), DATA["t"]])
    fixed, random = model.predict(DATA).var(ddof=1), np.mean((z @ model.random_covariance_ * z).sum(axis=1))
    total = fixed + random + model.sigma2_
    expected = [
        model.loglik_,
        model.aic_,
        model.bic_,
        fixed / total,
        1 - model.sigma2_ / total,
        random / (total - fixed),
    ]
    assert_allclose(model.fit_statistics(), expected)
    assert np.isnan(fitted("no terms").fit_statistics()["icc"])
    counts = fitted("counts")
    for family, error in (
        (fitted("binomial"), 1),
        (counts, np.log1p(1 / DATA["count"].mean() + 1 / counts.dispersion_)),
    ):
        assert_allclose(family.fit_statistics()["icc"], 1 / (1 + error / family.random_covariance_[0, 0]))
