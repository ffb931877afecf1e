"""The chart's components, its whole distribution, its covariates, and what each population's fit exposes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.support import fit, panel, real, replicates

COLUMNS = ("t", "arm", "height", "diet")


def cohort(seed=0, n_subjects=24, **params):
    data, rng = panel(seed, n_subjects, slope_sd=0, **params), np.random.default_rng(seed + 1)
    data = data.assign(height=rng.normal(size=n_subjects)[data["subject"]], diet=rng.choice(["x", "y"], len(data)))
    return data.assign(y=data["y"] + data["t"])


def chart(data, **params):
    return fit(mt.ReferenceChartTest("t", "arm", **{"n_resamples": 199, "random_state": 0} | params), data, COLUMNS)


def relabelled(data, labels):
    return data.assign(arm=np.array(["a", "b"])[labels[data["subject"]]])


def test_components_of_balanced_data_are_those_of_the_analysis_of_variance():
    data, squares = cohort(missing=0).assign(y=lambda df: df["y"] - df["t"]), {}
    for arm, rows in data.groupby("arm"):
        table = rows.pivot(index="subject", columns="t", values="y").to_numpy()
        df = table.size - len(table), len(table) - 1
        squares[arm] = table.var(axis=1, ddof=1).mean(), 6 * table.mean(axis=1).var(ddof=1), *df
    within, between, within_df, between_df = np.array(list(squares.values())).T
    test = chart(data, degree=0, hypothesis="components", method="asymptotic")
    table, subject = test.test().table, (between - within) / 6
    assert_allclose([test.sigma2_, test.intercept_variance_], [within, np.maximum(subject, 0)])

    tail = stats.f.cdf(within[0] / within[1], *within_df)
    assert_allclose(table.loc["error_variance"], [within[0] / within[1], 2 * min(tail, 1 - tail)])
    common = np.average(subject, weights=between_df)
    variances = 2 * (common + within / 6) ** 2 / between_df + 2 * (within / 6) ** 2 / within_df
    wald = np.diff(subject)[0] ** 2 / variances.sum()
    assert_allclose(table.loc["intercept_variance"], [wald, stats.chi2.sf(wald, 1)])
    assert_allclose(table.loc["components", "pvalue"], 1 - (1 - table["pvalue"][:3].min()) ** 3)


@pytest.mark.parametrize("hypothesis", ["components", "distribution", "chart"])
@pytest.mark.parametrize("covariates", [None, "height + diet"])
def test_a_replicate_is_the_statistic_of_the_relabelled_data(hypothesis, covariates):
    data, settings = cohort(), {"hypothesis": hypothesis, "covariates": covariates}
    draws, found = replicates(chart(data, **settings), 3)
    assert_allclose(found[-1], [chart(relabelled(data, labels), **settings).statistic_ for labels in draws])


def test_the_comparison_of_residuals_equals_the_plain_twin():
    data = cohort()
    residuals = data["y"] - np.polyval(np.polyfit(data["t"], data["y"], 1), data["t"])
    places, total = 2 * (stats.rankdata(residuals) - 0.5) / len(data) - 1, 0
    for order in (1, 2, 3, 4):
        means, variances, df = [], [], []
        for _, rows in data.assign(score=np.polynomial.Legendre.basis(order)(places)).groupby("arm"):
            sums = (rows["score"] - rows["score"].mean()).groupby(rows["subject"]).sum()
            means.append(rows["score"].mean())
            variances.append(len(sums) / (len(sums) - 1) * (sums**2).sum() / len(rows) ** 2)
            df.append(len(sums) - 1)
        t, df = np.diff(means)[0] / np.sqrt(sum(variances)), sum(variances) ** 2 / (np.square(variances) / df).sum()
        total += stats.chi2.isf(2 * stats.t.sf(abs(t), df), 1)
    table = chart(data, hypothesis="distribution").test().table["statistic"]
    assert_allclose(table[["residuals", "distribution"]], [total, total + table["mean"]])


def test_each_hypothesis_finds_what_equal_charts_hide():
    rng, data = np.random.default_rng(0), cohort(n_subjects=100, missing=0)
    first, levels = data["arm"] == "a", rng.normal(size=100)[data["subject"]]
    errors = rng.normal(size=len(data))
    split = data.assign(y=np.where(first, 3 * levels + errors, levels + 3 * errors))
    assert (chart(split, hypothesis="components").test().table["pvalue"][1:] <= 0.01).all()
    skewed = data.assign(y=np.where(first, errors, rng.exponential(size=len(data)) - 1))
    assert chart(skewed, hypothesis="distribution").test().pvalue <= 0.01 < chart(skewed).test().pvalue


@pytest.mark.parametrize(
    "params", [{"hypothesis": "components"}, {"hypothesis": "distribution", "covariates": "height"}]
)
def test_level(params, assert_level):
    def simulate(rng):
        data = cohort(rng.integers(2**30))
        return data[list(COLUMNS)], np.exp(data["y"] - data["t"]) + 9 * data["height"] * len(params), data["subject"]

    assert_level(mt.ReferenceChartTest("t", "arm", **params), simulate, 80)


@pytest.mark.parametrize(
    ("degree", "covariates", "fixed"),
    [
        (2, None, "t + I(t**2)"),
        (1, ["height", "diet"], "t + height + diet"),
        ("log(t + 1)", "diet + t:height", "log(t + 1) + diet + t:height"),
    ],
)
def test_each_population_gets_its_own_mixed_model(degree, covariates, fixed):
    data = cohort()
    test = chart(data, degree=degree, covariates=covariates, estimator="ml")
    for at, (arm, rows) in enumerate(data.groupby("arm")):
        model = fit(mt.LinearMixedModel(fixed, method="ml"), rows, COLUMNS)
        assert_allclose(test.coef_[at], model.coef_, rtol=1e-4)
        variances = [test.sigma2_[at], test.intercept_variance_[at]]
        assert_allclose(variances, [model.sigma2_, model.random_covariance_[0, 0]], rtol=1e-4)
        medians = test.predict_quantiles(rows[list(COLUMNS)], [0.5]).xs(arm)[0.5]
        assert_allclose(medians, model.predict(rows[list(COLUMNS)]), rtol=1e-5)
    assert test.analysis_.estimates[f"coef[{test.coef_names_[1]}](b)"] == test.coef_[1, 1]


def test_with_independent_rows_and_covariates_it_is_chows_test():
    data = cohort()
    columns = pd.get_dummies(data[["t", "height", "diet"]], dtype=float).to_numpy()
    left = [np.linalg.lstsq(columns[rows], data["y"][rows])[1][0] for rows in (data["arm"] == "a", data["arm"] == "b")]
    f = (np.linalg.lstsq(columns, data["y"])[1][0] / sum(left) - 1) * (len(data) - 8) / 4
    table = chart(data, covariates=["height", "diet"], random="0", method="asymptotic").test().table
    assert_allclose(table.loc["mean"], [f, stats.f.sf(f, 4, len(data) - 8)])


def test_a_covariate_explains_a_difference_and_is_at_its_average_unless_given():
    data = cohort(n_subjects=60)
    data["height"] += 1.5 * (data["arm"] == "a")
    data["y"] += 4 * data["height"]
    test = chart(data, covariates="height")
    assert chart(data).test().pvalue <= 0.01 < test.test().pvalue
    average = pd.DataFrame({"t": [1, 4], "height": data["height"].mean()})
    for each in (test, chart(data, covariates="height + t:height")):
        assert_allclose(each.predict_quantiles([1, 4]), each.predict_quantiles(average))


def test_empirical_centiles_cut_off_their_share_of_skewed_data():
    data = real("chickweight").assign(weight=lambda df: df["weight"] - 8 * df["Time"], Diet=lambda df: df["Diet"] > 1)
    test = mt.ReferenceChartTest(centiles="empirical").fit(data[["Time", "Diet"]], data["weight"], data["Chick"])
    for diet, rows in data.groupby("Diet"):
        limits = test.predict_quantiles(rows["Time"], [0.1, 0.5, 0.9]).loc[str(int(diet))].to_numpy()
        assert_allclose((rows[["weight"]].to_numpy() <= limits).mean(axis=0), [0.1, 0.5, 0.9], atol=0.03)
    with pytest.warns(UserWarning, match="too few for an empirical tail of 0.001"):
        test.predict_quantiles([0], [0.999])


@pytest.mark.parametrize("hypothesis", ["components", "distribution"])
def test_one_value_among_zeros_is_no_evidence(hypothesis):
    data = cohort(missing=0).assign(y=0.0)
    data.loc[8, "y"] = 0.3
    assert (chart(data, hypothesis=hypothesis).test().table["pvalue"] > 0.3).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"hypothesis": "distribution", "method": "asymptotic"}, "permutation"),
        ({"hypothesis": "components", "method": "nominal"}, "asymptotic"),
        ({"hypothesis": "components", "random": "0"}, "leaves one variance"),
        ({"covariates": "arm"}, "leave 'arm' out"),
        ({"covariates": "I(2 * t)"}, "collinear with the curve"),
        ({"covariates": "0 + diet"}, "share the chart's intercept"),
        ({"covariates": "height", "estimator": "gls"}, "constant within them"),
        ({"centiles": "lms"}, "empirical"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        chart(cohort(), **params)


def test_components_need_repeated_visits():
    with pytest.raises(ValueError, match="too few repeated visits"):
        chart(cohort(jitter=1).drop_duplicates("subject"), hypothesis="components")
