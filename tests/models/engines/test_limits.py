"""Fits at the edge of their parameters, and data that the usual approximations cannot follow."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

import mixedtests as mt

FEW = {"n_resamples": 99, "random_state": 0}


def visits(n_subjects, n_times):
    subjects, times = np.divmod(np.arange(n_subjects * n_times), n_times)
    return pd.DataFrame({"id": subjects, "t": times, "arm": subjects % 2})


def steady(flipped=()):
    """9 of 20 subjects in one arm always say yes, and 11 in the other, but for the `flipped` rows."""
    data = visits(40, 5)
    yes = (data["id"] < 18) | data["id"].isin([19, 21])
    return data.assign(y=1 * (yes ^ data.index.isin(flipped)))


def test_subjects_who_hardly_change_get_the_integrated_likelihood_and_no_false_effect():
    data = steady([7, 157])
    model = mt.fit_formula("y ~ arm + (1 | id)", data, family="binomial")
    sd, total = np.sqrt(model.random_covariance_[0, 0]), 0
    effects = np.linspace(-8 * sd, 8 * sd, 4001)
    for _, rows in data.groupby("id"):
        chances = expit(model.predict(rows[:1], scale="link") + effects)
        given = chances ** rows["y"].sum() * (1 - chances) ** (1 - rows["y"]).sum()
        total += np.log(integrate.simpson(given * stats.norm.pdf(effects, scale=sd), x=effects))
    assert model.loglik_ == pytest.approx(total, abs=1e-4)
    plain = stats.chi2_contingency([[9, 11], [11, 9]], correction=False).pvalue
    assert model.coef_table().loc["arm", "pvalue"] == pytest.approx(plain, abs=0.1)
    assert "fine grid" in model.notes_[0]
    formulas = "y ~ arm + (1 | id)", "y ~ (1 | id)"
    for statistic in ("lrt", "wald"):
        found = mt.compare(*formulas, data, family="binomial", statistic=statistic, method="asymptotic")
        assert found.pvalue == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(
    ("terms", "flipped", "params"),
    [
        ("(1 | id)", [], {}),
        ("(1 | id)", [], {"n_quadrature": 25}),
        ("t + (1 | id)", [0, 199], {}),
        ("(t | id)", [7], {}),
    ],
)
def test_effects_without_a_size_give_predictions_but_no_table(terms, flipped, params):
    model = mt.fit_formula(f"y ~ arm + {terms}", data := steady(flipped), family="binomial", **params)
    assert (model.predict(data, effects=True).round() == data["y"]).mean() > 0.98
    with pytest.raises(ValueError, match=r"effects of id all but decide y.*compare"):
        model.coef_table()


def test_the_remedies_for_subjects_who_never_change_work():
    formulas, data = ("y ~ arm + (1 | id)", "y ~ (1 | id)"), steady()
    result = mt.compare(*formulas, data, family="binomial", **FEW)
    assert result.pvalue > 0.3 and not result.estimates and np.isnan(result.table.loc["lrt", "pvalue"])
    json.dumps(result.to_dict(), allow_nan=False)
    assert mt.fit_formula("y ~ arm", data, groups="id", family="binomial").coef_table().loc["arm", "pvalue"] > 0.3
    with pytest.raises(ValueError, match="all but decide"):
        mt.compare(*formulas, data, family="binomial", method="asymptotic")


def test_the_default_test_of_subjects_who_never_change_is_close_to_fishers():
    data = visits(40, 5).assign(y=lambda frame: 1 * (frame["id"] < np.where(frame["arm"], 18, 4)))
    found = mt.compare("y ~ arm + (1 | id)", "y ~ (1 | id)", data, family="binomial", random_state=0)
    assert found.pvalue == pytest.approx(stats.fisher_exact([[9, 11], [2, 18]]).pvalue, abs=0.02)


def test_the_likelihood_ratio_of_a_slope_is_not_read_from_false_maxima():
    formulas, data = ("y ~ t + (t | id)", "y ~ t + (1 | id)"), steady([7, 157, 60])
    assert np.isnan(mt.compare(*formulas, data, family="binomial", **FEW).table.loc["lrt", "pvalue"])
    with pytest.raises(ValueError, match="ratio fails too"):
        mt.compare(*formulas, data, family="binomial", method="asymptotic")
    intercept = mt.compare(formulas[1], "y ~ t", data, family="binomial", method="asymptotic")
    full, null = (mt.fit_formula(formula, data, family="binomial") for formula in (formulas[1], "y ~ t"))
    assert intercept.statistic == pytest.approx(2 * (full.loglik_ - null.loglik_))


def sites(family, empty):
    data, rng = visits(48, 4), np.random.default_rng(0)
    eta = data["arm"] - 0.5 + rng.normal(size=48)[data["id"]]
    y = rng.logistic(size=192) < eta if family == "binomial" else rng.poisson(np.exp(eta) * rng.gamma(2, 1, 192))
    site = np.array(list("ABCD"))[data["id"] // 12]
    return data.assign(site=site, y=y * ~np.isin(site, list(empty)))


@pytest.mark.parametrize(("family", "empty"), [("binomial", "D"), ("binomial", "A"), ("negative_binomial", "BC")])
def test_a_site_without_events_leaves_the_fit_of_the_other_sites(family, empty):
    data = sites(family, empty)
    rest = data[~data["site"].isin(list(empty))]
    model, expected = (mt.fit_formula("y ~ arm + site + (1 | id)", each, family=family) for each in (data, rest))
    assert model.loglik_ == pytest.approx(expected.loglik_, abs=1e-5)
    for df in ("auto", "sandwich"):
        assert_allclose(model.coef_table(df).loc["arm"], expected.coef_table(df).loc["arm"], rtol=1e-3)
    assert f"site = {' or '.join(empty)}" in model.notes_[0]
    infinite = model.coef_table().loc["Intercept" if empty == "A" else f"site[T.{empty[0]}]"]
    assert infinite["estimate"] == -np.inf and infinite[["se", "pvalue", "lower"]].isna().all()
    assert model.anova()["pvalue"].isna().tolist() == [False, True]
    assert model.marginal_means("site")["estimable"].tolist() == [site not in empty for site in "ABCD"]
    assert model.predict(data.drop(rest.index)).max() < 1e-8
    json.dumps(model.record(), allow_nan=False)
    found, plain = (
        mt.compare("y ~ arm + site + (1 | id)", "y ~ site + (1 | id)", each, family=family, method="asymptotic")
        for each in (data, rest)
    )
    assert found.estimates == pytest.approx(plain.estimates, rel=1e-3)


def test_very_unequal_counts_have_one_standard_error_in_any_order():
    data = visits(6, 4)
    means = np.array([0, 1e6, 1e6, 1e6, 1e6, 0])[data["id"]] + (data["id"] == 5) * 5 * 9.0 ** data["t"]
    data["y"] = np.random.default_rng(0).poisson(means)
    first, *others = (
        mt.fit_formula("y ~ t + (t | id)", data.sample(frac=1, random_state=seed), family="poisson").coef_table()["se"]
        for seed in range(3)
    )
    assert_allclose(others, [first, first], rtol=0.01)
    assert first["t"] > 0.3  # five slopes near 0 and one of 2.2 allow no less


def test_simulated_counts_that_make_a_matrix_singular_leave_the_notes_whole():
    data = visits(5, 4)
    means = np.array([1e-3, 4e5, 4e5, 4e5, 0])[data["id"]] + (data["id"] == 4) * 10 * 7.0 ** data["t"]
    for rng in map(np.random.default_rng, range(3, 6)):
        notes = mt.fit_formula("y ~ t + (t | id)", data.assign(y=rng.poisson(means)), family="poisson").notes_
        assert not any("zeros" in note or "dispersed" in note for note in notes)


@pytest.mark.parametrize("level", [10, 10**7])
def test_counts_without_overdispersion_have_an_infinite_dispersion_and_the_poisson_fit(level):
    data, rng = visits(20, 5), np.random.default_rng(0)
    data["y"] = rng.binomial(level * rng.integers(1, 5, 20)[data["id"]], 0.5)
    poisson, model = (
        mt.fit_formula("y ~ t + (1 | id)", data, family=name) for name in ("poisson", "negative_binomial")
    )
    assert model.dispersion_ == np.inf and "Poisson" in model.notes_[0]
    assert model.loglik_ == pytest.approx(poisson.loglik_, abs=1e-3)
    assert_allclose(model.coef_table()["se"], poisson.coef_table()["se"], rtol=1e-3)
    assert json.loads(json.dumps(model.record(), allow_nan=False))["dispersion"] == "inf"


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_an_error_variance_of_zero_gives_students_test_of_the_subjects_slopes(df):
    """Those whose second visit is later have slopes that vary more, which no error could cause."""
    data, rng = visits(24, 2), np.random.default_rng(0)
    gaps = np.linspace(0.5, 2, 24)
    slopes = gaps**2 * rng.normal(size=24)
    data["t"] = data["t"] * gaps[data["id"]]
    data["y"] = rng.normal(size=24)[data["id"]] + slopes[data["id"]] * data["t"]
    expected = stats.ttest_ind(slopes[1::2], slopes[::2])
    for rows in (data, data[::-1]):
        model = mt.fit_formula("y ~ t * arm + (t | id)", rows)
        assert "error variance is estimated as zero" in model.notes_[0]
        found = model.coef_table(df).loc["t:arm", ["statistic", "df"]]
        assert_allclose(found, [expected.statistic, 22], rtol=1e-3)


def test_tiny_errors_leave_the_degrees_of_freedom_as_they_were():
    data, rng = visits(12, 4)[3:], np.random.default_rng(0)
    lines = rng.normal(size=12)[data["id"]] + rng.normal(size=12)[data["id"]] * data["t"]
    errors = rng.normal(size=len(data))
    small, tiny = (
        mt.fit_formula("y ~ t + arm + (t | id)", data.assign(y=lines + sd * errors)).coef_table("kenward_roger")
        for sd in (1e-2, 1e-4)
    )
    assert_allclose(tiny[["se", "df"]], small[["se", "df"]], rtol=0.02)


def test_variances_that_show_only_in_their_sum_leave_the_fixed_effects_their_tests():
    """In a partial replicate design the test product is given once, so one error variance says as much as two."""
    data, rng = visits(24, 3), np.random.default_rng(0)
    data["product"] = np.where(data["t"] == data["id"] % 3, "T", "R")
    own = rng.normal(size=(24, 2)) @ [[1, 0.6], [0, 0.8]]
    data["y"] = own[data["id"], 1 * (data["product"] == "T")] + 0.4 * rng.normal(size=72)
    formula = "y ~ factor(t) + product + (0 + product | id)"
    model, plain = mt.fit_formula(formula, data, variance_by="product"), mt.fit_formula(formula, data)
    assert model.loglik_ == pytest.approx(plain.loglik_, abs=1e-5)
    assert_allclose(model.coef_table(), plain.coef_table(), rtol=1e-2)
    assert "not its split" in model.notes_[0]
    null = "y ~ factor(t) + (0 + product | id)"
    test = mt.compare(formula, null, data, variance_by="product", method="satterthwaite")
    assert test.pvalue == pytest.approx(model.coef_table()["pvalue"].iloc[-1])
    with pytest.raises(ValueError, match="without a test"):
        mt.compare(formula, formula, data, variance_by="product", null_variance_by=None)


def test_a_covariance_over_one_visit_is_the_analysis_of_covariance():
    data = visits(30, 1).assign(y=np.random.default_rng(0).normal(size=30))
    arms = [rows for _, rows in data.groupby("arm")["y"]]
    for by in (None, "arm"):
        model = mt.fit_formula("y ~ arm", data, groups="id", time="t", covariance="unstructured", covariance_by=by)
        expected = stats.ttest_ind(*arms, equal_var=by is None).pvalue
        assert model.coef_table().loc["arm", "pvalue"] == pytest.approx(expected, rel=1e-4)
        assert "one visit" in model.notes_[0]
        assert np.isfinite(model.simulate(data)).all()
