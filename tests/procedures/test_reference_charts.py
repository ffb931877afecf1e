import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.support import (
    by_subject,
    fit,
    fit_case,
    from_r,
    gls,
    line,
    panel,
    real,
    relative_covariance,
    replicates,
    squares_left,
)

pytestmark = pytest.mark.filterwarnings('ignore:method="nominal"')


def intercept_covariance(data, ratio):
    return relative_covariance(np.ones((len(data), 1)), np.array([[max(ratio, 0)]]), data["subject"])


def moments(data):
    """Henderson's third method."""
    X, Z, y = line(data), by_subject(np.ones((len(data), 1)), data["subject"]), data["y"]
    error = squares_left(np.hstack([X, Z]), y) / (len(y) - Z.shape[1] - 1)
    return (squares_left(X, y) - (len(y) - 2) * error) / squares_left(X, Z), error


def thesis_gls(data):
    """(5.6), then the scale of the whitened residuals."""
    subjects = [part for _, part in data.groupby("subject")]
    between = np.var([np.polyfit(part["t"], part["y"], 1)[1] for part in subjects])
    ratio = between / (sum(squares_left(line(part), part["y"]) for part in subjects) / (len(data) - 2 * len(subjects)))
    V = intercept_covariance(data, ratio)
    residuals = data["y"] - line(data) @ gls(line(data), data["y"], V)
    error = residuals @ np.linalg.solve(V, residuals) / (len(data) - 2)
    return ratio * error, error


def likelihood(data):
    model = fit(mt.LinearMixedModel("t", method="ml"), data)
    return model.random_covariance_.item(), model.sigma2_


def lines(data, estimator):
    """Each population's line, its covariance and the total variance."""
    for _, part in data.groupby("arm"):
        between, error = estimator(part)
        X, V = line(part), error * intercept_covariance(part, between / error)
        yield gls(X, part["y"], V), np.linalg.inv(X.T @ np.linalg.solve(V, X)), between + error


@pytest.mark.parametrize(("estimator", "twin"), {"gls": thesis_gls, "ml": likelihood, "moments": moments}.items())
def test_the_nominal_tests_equal_the_plain_twin(estimator, twin):
    data = panel()
    test = fit(mt.ReferenceChartTest.published(estimator=estimator), data)
    (coef, covariance, total), other = lines(data, twin)
    wald, ratio = (coef - other[0]) @ np.linalg.solve(covariance + other[1], coef - other[0]), total / other[2]
    tail = stats.f.sf(ratio, *(data.groupby("arm").size() - 2))
    pvalues = [stats.chi2.sf(wald, 2), 2 * min(tail, 1 - tail)]
    table = test.test().table
    assert_allclose(table["statistic"][:2], [wald, ratio], rtol=1e-5)
    assert_allclose(table["pvalue"], [*pvalues, 1 - (1 - min(pvalues)) ** 2], rtol=1e-4)
    centiles = test.predict_quantiles([0, 4], [0.5, 0.97]).loc["a"]
    assert_allclose(
        centiles, (coef[0] + coef[1] * np.array([[0], [4]])) + total**0.5 * stats.norm.ppf([0.5, 0.97]), rtol=1e-5
    )


def test_on_balanced_data_satterthwaite_is_the_textbook_formula():
    data = panel(missing=0)
    means, found = [], []
    for _, part in data.groupby("arm"):
        values = part["y"].to_numpy().reshape(-1, 6)
        between, within = values.mean(axis=1).var(ddof=1), 5 / 6 * values.var(axis=1, ddof=1).mean()
        df = (between + within) ** 2 / (between**2 / (len(values) - 1) + within**2 / (5 * len(values)))
        found.append((between + within, df))
        means.append(values.mean(axis=1))
    tail = stats.f.sf(found[0][0] / found[1][0], found[0][1], found[1][1])
    table = fit(mt.ReferenceChartTest(degree=0, method="asymptotic"), data).test().table
    assert_allclose(table["pvalue"][:2], [stats.ttest_ind(*means, equal_var=False).pvalue, 2 * min(tail, 1 - tail)])


@pytest.mark.parametrize("estimator", ["moments", "gls", "ml"])
def test_replicates_are_the_scores_of_the_relabelled_data(estimator):
    data = panel()
    draws, values = replicates(fit(mt.ReferenceChartTest(estimator=estimator), data))
    for labels, found in zip(draws, values.T, strict=True):
        test = mt.ReferenceChartTest(estimator=estimator, method="asymptotic")
        scores = stats.chi2.isf(fit(test, data.assign(arm=labels[data["subject"]])).test().table["pvalue"][:2], [2, 1])
        assert_allclose(found, [*scores, scores.sum()], rtol=1e-4)


@from_r("charts")
def test_without_intercepts_they_are_rs_f_tests(case):
    test = mt.ReferenceChartTest.published(time=case["time"], population=case["population"], random="0")
    table = fit_case(test, case).test().table
    for hypothesis in {"mean", "spread"} & set(case):
        assert_allclose(table.loc[hypothesis], case[hypothesis], rtol=1e-6)


def test_three_populations_without_intercepts_get_bartletts_test():
    data = panel().assign(arm=lambda df: df["subject"] % 3)
    result = fit(mt.ReferenceChartTest.published(degree=0, random="0", hypothesis="spread"), data).test()
    assert_allclose([result.statistic, result.pvalue], stats.bartlett(*(y for _, y in data.groupby("arm")["y"])))


def test_the_published_test_warns_of_its_level():
    with pytest.warns(UserWarning, match="level is wrong"):
        test = fit(mt.ReferenceChartTest.published(), panel())
    assert "level is wrong" in test.test().notes[0]


def test_distant_means_are_exact_and_do_not_pass_for_spread():
    data = panel(n_subjects=8).assign(arm=lambda df: df["subject"] % 2)
    result = fit(mt.ReferenceChartTest(), data.assign(y=data["y"] + 100 * data["arm"])).test()
    assert (result.exact, result.pvalue) == (True, 2 / 70)
    assert result.table.loc["spread", "pvalue"] > 0.1


def test_spline_charts_hold_their_share_of_the_berkeley_children():
    data = real("berkeley_growth")
    test = mt.ReferenceChartTest(degree="bs(age, df=6)", n_resamples=199, random_state=0)
    assert test.fit(data[["age", "group"]], data["height_cm"], data["subject"]).test().pvalue == 0.005
    chart = test.predict_quantiles(np.unique(data["age"]), [0.05, 0.95]).loc[
        list(zip(data["group"], data["age"], strict=True))
    ]
    assert 0.87 < data["height_cm"].between(chart[0.05].to_numpy(), chart[0.95].to_numpy()).mean() < 0.93


def test_the_default_holds_its_level_with_skewed_data_and_gaps(assert_level):
    def simulate(rng):
        values = rng.lognormal(size=(14, 5)) + rng.lognormal(size=(14, 1))
        X, y, groups = mt.to_long(np.where(rng.random(values.shape) < 0.2, np.nan, values))
        return X.assign(arm=groups < 5), y, groups

    assert_level(mt.ReferenceChartTest(), simulate)


def growing(rng, leaving=0.8, shift=0.0):
    """A mean that bends and a spread that grows. Only the first 10 of 30 subjects may leave, or are shifted."""
    ages, is_first = np.linspace(0, 1, 8), np.arange(30)[:, None] < 10
    z = 0.8 * rng.normal(size=(30, 1)) + 0.6 * rng.normal(size=(30, 8))
    last = np.where(is_first & (rng.random((30, 1)) < leaving), rng.integers(1, 8, (30, 1)), 8)
    values = 40 * np.exp(1.6 * ages + (0.04 + 0.2 * ages) * z) + shift * is_first
    X, y, groups = mt.to_long(np.where(np.arange(8) < last, values, np.nan))
    return X.assign(arm=groups < 10), y, groups


def test_the_default_holds_its_level_where_one_population_leaves_early(assert_level):
    assert_level(mt.ReferenceChartTest(), growing, conservative=True)


def test_the_guard_is_the_test_of_residuals_that_are_standardised_at_each_age():
    X, y, groups = growing(np.random.default_rng(0), shift=3)
    by_age = pd.Series(y).groupby(X["time"])
    z = (y - by_age.transform("mean")) / by_age.transform("std", ddof=0)
    test = mt.ReferenceChartTest(n_resamples=199, random_state=0)
    result, plain = (test.fit(X, each, groups).test() for each in (y, z))
    assert_allclose(result.table.loc["chart_by_age"], plain.table.loc["chart_alone"], rtol=1e-6)
    assert result.pvalue == result.table.loc[["chart_alone", "chart_by_age"], "pvalue"].max()
    assert "not seen at the same values of time" in result.notes[-1]
    assert "standardised at each time" in result.methods_text()


@pytest.mark.parametrize("second", [[8.1, 10.1, 12.1, 14.1], [8, 10.7, 13.3, 16]])
def test_populations_on_staggered_visits_still_show_a_difference(second):
    rng = np.random.default_rng(0)
    X, y, groups = mt.to_long(rng.normal(size=(40, 4)) + rng.normal(size=(40, 1)))
    X = X.assign(arm=groups % 2, time=np.where(groups % 2, np.tile(second, 40), 8 + 2 * X["time"]))
    result = mt.ReferenceChartTest(n_resamples=199, random_state=0).fit(X, y + X["time"] + 3 * X["arm"], groups).test()
    assert "chart_by_age" in result.guards and result.pvalue <= 0.01


@pytest.mark.parametrize("hypothesis", ["components", "distribution"])
def test_the_stricter_hypotheses_hold_where_the_errors_change_with_age(hypothesis, assert_level):
    def simulate(rng):
        ages, errors = np.arange(8), rng.normal(size=(40, 8))
        is_split = hypothesis == "components"
        values = rng.normal(size=(40, 1)) + (0.3 + 0.3 * ages) * errors if is_split else np.exp(0.15 * ages * errors)
        last = np.where((np.arange(40) < 20) & (rng.random(40) < 0.8), rng.integers(2, 6, 40), 8)
        X, y, groups = mt.to_long(np.where(ages < last[:, None], ages + values, np.nan))
        return X.assign(arm=groups < 20), y, groups

    assert_level(mt.ReferenceChartTest(hypothesis=hypothesis), simulate, 50, conservative=True)


def test_like_schedules_have_no_guard_and_unlike_ones_still_show_a_difference():
    test, rng = mt.ReferenceChartTest(n_resamples=199, random_state=0), np.random.default_rng(0)
    assert test.fit(*growing(rng, leaving=0)).test().table.index.tolist() == ["mean", "spread", "chart"]
    result = test.fit(*growing(rng, shift=30)).test()
    assert "chart_by_age" in result.guards and result.pvalue <= 0.01


@pytest.mark.parametrize(
    "params", [{"hypothesis": "components"}, {"hypothesis": "distribution"}, {"random": "0"}, {"covariates": "x"}]
)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_guard_ignores_the_units_of_time_and_response(params, is_sparse):
    rng = np.random.default_rng(1)
    X, y, groups = growing(rng)
    X = X.assign(time=X["time"] + 0.5 * rng.random(len(y)), x=rng.normal(size=len(y)))
    y = np.maximum(y - 70, 0) if is_sparse else y
    test = mt.ReferenceChartTest(n_resamples=99, random_state=0, **params)
    table = test.fit(X, y, groups).test().table
    assert table.index.str.endswith("_by_age").any() and table.notna().all(axis=None)
    assert_allclose(test.fit(X.assign(time=1e3 * X["time"] + 1e6), 1e-6 * y + 1, groups).test().table, table, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_the_unit_of_the_response_changes_nothing(unit):
    data, test = panel(), mt.ReferenceChartTest(n_resamples=99, random_state=0)
    table, variances = fit(test, data).test().table, test.sigma2_
    assert_allclose(fit(test, data.assign(y=unit * data["y"])).test().table, table, rtol=1e-6)
    assert_allclose(test.sigma2_, unit**2 * variances)
