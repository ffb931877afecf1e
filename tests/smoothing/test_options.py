"""A curve for each level, periods, weights, effects, the summary and the plot."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.smoothing import nodes
from tests.smoothing import plain
from tests.support import fit, panel, relative_covariance

WEIGHTINGS = ["efficient", "marginal", "independent"]
DATA = panel(jitter=1)
GRID = pd.DataFrame({"t": np.linspace(0.2, 5.8, 9)})


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_each_level_gets_the_curve_that_it_has_alone(family):
    data = DATA.assign(y=DATA["y"].abs().round())
    model = fit(mt.LocalPolynomialRegressor(by="arm", family=family), data)
    assert model.covariates_ == ["t"]
    for arm, rows in data.groupby("arm"):
        alone = fit(mt.LocalPolynomialRegressor(model.bandwidth_, family=family), rows, ["t"])
        assert_allclose(model.predict(data, data["subject"])[rows.index], alone.predict(rows, rows["subject"]))
        assert_allclose(np.array(model.predict_band(data, order=1))[:, rows.index], alone.predict_band(rows, order=1))
        assert_allclose(model.predict_band(rows, simultaneous=True), alone.predict_band(rows, simultaneous=True))
        together = np.array(model.predict_band(data, simultaneous=True))[:, rows.index]
        assert_allclose(together, alone.predict_band(rows, 0.975, simultaneous=True))
        assert_allclose(model.random_effects_[arm], alone.random_effects_)
        assert model.sigma2_[arm] == pytest.approx(alone.sigma2_)


def test_levels_share_the_bandwidth_that_they_search_for():
    data = DATA.assign(y=DATA["y"] + 5 * np.sin(2 * DATA["t"]) * (DATA["arm"] == "a"))
    own = [fit(mt.LocalPolynomialRegressor("cv"), rows, ["t"]).bandwidth_ for _, rows in data.groupby("arm")]
    assert fit(mt.LocalPolynomialRegressor("cv", by="arm"), data).bandwidth_ == pytest.approx(np.sqrt(np.prod(own)))


def test_a_missing_level_gets_nan_and_an_unknown_one_an_error():
    model = fit(mt.LocalPolynomialRegressor(by="arm"), DATA)
    assert np.isnan(model.predict(pd.DataFrame({"t": [1, 1], "arm": ["a", None]}))).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"level 'c'.*one of a, b"):
        model.predict(GRID.assign(arm="c"))
    with pytest.raises(ValueError, match="Where arm = c: There is only one subject"):
        fit(model, DATA.assign(arm=DATA["arm"].mask(DATA["subject"] == 0, "c")))


def clock(n_subjects=12, n_times=15):
    rng = np.random.default_rng(0)
    subject, t = np.repeat(np.arange(n_subjects), n_times), rng.uniform(-24, 48, n_subjects * n_times)
    y = 2 * np.sin(np.pi * t / 12) + rng.normal(size=n_subjects)[subject] + 0.3 * rng.normal(size=len(t))
    return pd.DataFrame({"t": t, "y": y, "subject": subject})


def test_a_periodic_curve_is_the_local_fit_to_distances_round_the_clock():
    data, hours = clock(), np.array([0, 0.5, 12, 23.5, 24, 49])
    model = fit(mt.LocalPolynomialRegressor(3.0, weighting="independent", period=24), data, ["t"])
    offsets = (data["t"].to_numpy() - hours[:, None] + 12) % 24 - 12
    expected = [plain.independent(row, [0], 3.0, 1, None)[0] @ data["y"] for row in offsets]
    assert_allclose(model.predict(pd.DataFrame({"t": hours})), expected)


@pytest.mark.parametrize(
    "params",
    [
        *({"weighting": each} for each in WEIGHTINGS),
        {"kernel": "gaussian", "bandwidth": 1.5, "variance": "local"},
        {"bandwidth": "cv", "degree": 2},
        {"family": "poisson"},
    ],
    ids=str,
)
def test_a_periodic_curve_does_not_depend_on_where_the_clock_starts(params):
    data, hours = clock().assign(y=lambda d: (d["y"] + 5).round()), pd.DataFrame({"t": np.arange(0, 25.0, 3)})
    params = {"bandwidth": 3.0, "period": 24} | params
    model = fit(mt.LocalPolynomialRegressor(**params), data, ["t"])
    turned = mt.LocalPolynomialRegressor(**params | {"bandwidth": model.bandwidth_})
    fit(turned, data.assign(t=data["t"] + 7), ["t"])
    assert_allclose(model.predict_band(hours), turned.predict_band(hours + 7), rtol=2e-3)
    assert np.corrcoef(model.predict(hours), np.sin(np.pi * hours["t"] / 12))[0, 1] > 0.97


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_a_crowded_periodic_curve_is_the_exact_one(kernel, monkeypatch):
    data, hours = clock(100, 40).round({"t": 2}), pd.DataFrame({"t": [0, 0.3, 5, 23.9]})
    smoother = mt.LocalPolynomialRegressor(30.0 if kernel == "epanechnikov" else 3.0, kernel=kernel, period=24)
    quick = fit(smoother, data, ["t"]).predict(hours)
    monkeypatch.setattr(nodes, "EXACT_UP_TO", 10_000)
    assert_allclose(quick, fit(smoother.set_params(weighting="efficient"), data, ["t"]).predict(hours), atol=2e-3)


def test_the_period_of_dates_is_in_days_with_a_note():
    data, smoother = clock(), mt.LocalPolynomialRegressor(period=1)
    dated = data.assign(t=pd.Timestamp("2020-06-01", tz="Europe/Berlin") + pd.to_timedelta(data["t"], "h"))
    hours = data.assign(t=data["t"] - data["t"].min())
    expected = fit(mt.LocalPolynomialRegressor(period=24), hours, ["t"]).predict(hours)
    assert_allclose(fit(smoother, dated, ["t"]).predict(dated), expected, atol=1e-6)
    assert "summer time" in smoother.notes_[-1]


def test_one_of_two_covariates_may_repeat():
    data = clock().assign(x=lambda d: np.cos(np.arange(len(d))), y=lambda d: d["y"] + 3 * d["x"])
    model = fit(mt.LocalPolynomialRegressor([4, 9], period=[24, None]), data, ["t", "x"])
    found = model.predict(pd.DataFrame({"t": [1, 25, 1], "x": [0, 0, 0.5]}))
    assert_allclose(found - found[0], [0, 0, 1.5], atol=0.15)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_weights_divide_the_error_variances(weighting):
    weights, x = np.random.default_rng(0).uniform(100, 2000, len(DATA)), DATA["t"].to_numpy()
    model = mt.LocalPolynomialRegressor(1.7, weighting=weighting)
    model.fit(DATA[["t"]], DATA["y"], DATA["subject"], sample_weight=weights)
    shared = relative_covariance(np.ones((len(x), 1)), model.random_covariance_, DATA["subject"]) - np.eye(len(x))
    V = shared + np.diag(model.sigma2_ / weights)
    if weighting == "independent":
        twin = plain.local(x, GRID["t"], 1.7, 1, lambda kernel: np.diag(kernel * weights))
    else:
        twin = getattr(plain, weighting.replace("efficient", "recentred"))(x, GRID["t"].to_numpy(), 1.7, 1, V)
    assert_allclose(model.predict(GRID), twin @ DATA["y"], rtol=1e-6)
    low, high = model.predict_band(GRID, errors="model")
    assert_allclose((high - low) / 2, 1.959964 * np.sqrt(np.diag(twin @ V @ twin.T)), rtol=1e-5)


@pytest.mark.parametrize("params", [{}, {"weighting": "marginal"}, {"random": "0"}], ids=str)
def test_a_wide_weighted_window_gives_the_weighted_linear_model(params):
    arguments = DATA[["t"]], DATA["y"], DATA["subject"], np.arange(len(DATA)) % 4
    model = mt.LocalPolynomialRegressor(1e4, **params).fit(*arguments)
    line = mt.LinearMixedModel("t", params.get("random", "1"), method="ml").fit(*arguments)
    assert_allclose(model.predict(DATA, DATA["subject"]), line.predict(DATA, DATA["subject"]), rtol=1e-4)
    assert_allclose(model.log_density(DATA, DATA["y"]), line.log_density(DATA, DATA["y"]), rtol=1e-3)
    assert "no weight" in model.notes_[0]


def test_a_local_variance_is_that_of_weight_one():
    rng, data = np.random.default_rng(0), panel(n_subjects=150, jitter=1)
    weights = np.where(data["t"] < 3, 1, 25.0)
    y = rng.normal(size=150)[data["subject"]] + rng.normal(size=len(data)) / np.sqrt(weights)
    model = mt.LocalPolynomialRegressor("cv", variance="local").fit(data[["t"]], y, data["subject"], weights)
    assert_allclose(model.predict_variance(GRID), 1, atol=0.3)


def test_effects_find_the_subject_in_the_group_column():
    model = mt.LocalPolynomialRegressor(group_column="subject").fit(DATA[["t", "subject"]], DATA["y"])
    assert_allclose(model.predict(DATA, effects=True), model.predict(DATA[["t"]], DATA["subject"]))
    assert model.score(DATA, DATA["y"], groups=DATA["subject"]) > model.score(DATA, DATA["y"]) + 0.3
    with pytest.raises(ValueError, match="effects need groups"):
        model.predict(DATA[["t"]], effects=True)


def test_the_summary_has_each_curve_with_its_band():
    model = fit(mt.LocalPolynomialRegressor(by="arm"), DATA)
    summary = model.summary()
    rows = pd.DataFrame(summary.record["tables"]["curve"])
    assert_allclose(rows["estimate"], model.predict(rows))
    assert_allclose(rows[["lower", "upper"]].T, model.predict_band(rows))
    assert "bias of smoothing" in " ".join(summary.split())
    assert json.loads(json.dumps(summary.record, allow_nan=False))["parameters"]["by"] == "arm"


@pytest.mark.parametrize("order", [0, 1])
def test_the_plot_shows_each_curve_in_its_band(order):
    model = fit(mt.LocalPolynomialRegressor(by="arm"), DATA)
    figure, (other, ax) = plt.subplots(1, 2)
    assert model.plot(ax=ax, order=order, simultaneous=True) is figure
    assert not other.has_data()
    assert len(figure.axes) == len(ax.collections) == 2
    x, y = next(line for line in ax.lines if len(line.get_xdata()) == 200).get_data()
    rows = pd.DataFrame({"t": x, "arm": "a"})
    assert_allclose(y, model.predict_derivative(rows, order))
    highest = model.predict_band(rows, order=order, simultaneous=True)[1].max()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(highest)
    plt.close(figure)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"by": "t", "covariates": "t"}, "both by and one of the covariates"),
        ({"by": "site"}, "unknown column 'site'"),
        ({"by": "arm", "period": -1}, "period must be a positive number"),
        ({"by": "arm", "period": np.timedelta64(24, "h")}, "durations are in days"),
        ({"by": "arm", "period": [24, 7]}, "each of the 1 covariate"),
        ({"by": "arm", "period": 1e-3, "bandwidth": 5}, "periods in a window.*Lower the bandwidth"),
    ],
)
def test_bad_options_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        fit(mt.LocalPolynomialRegressor(**params), DATA)


@pytest.mark.parametrize("params", [{"by": "arm"}, {"period": 3}])
def test_goodness_of_fit_refuses_what_it_would_ignore(params):
    with pytest.raises(ValueError, match="by and period are not offered"):
        fit(mt.GoodnessOfFitTest(smoother=mt.LocalPolynomialRegressor(covariates="t", **params)), DATA)
