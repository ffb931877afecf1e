import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.data.labels import label_text
from tests.support import ROOT

SETS = json.loads(gzip.decompress((ROOT / "tests/reference/means.json.gz").read_bytes()))["sets"]
DATA = pd.DataFrame(SETS[0]["data"])
SPELLINGS = {"TRUE": ("1", "True"), "FALSE": ("0", "False")}


def fit(terms, data=DATA, **params):
    return mt.fit_formula(f"y ~ {terms} + (1 | id)", data, **params)


def notes(table):
    return " ".join(table.attrs["notes"])


def figures(table):
    return table.to_numpy(dtype=float)


def compare_with_r(data, case):
    model, question = fit(case["ours"], pd.DataFrame(data)), (case["factor"], case.get("by"))
    means = model.marginal_means(*question, at=case.get("at"))
    ours = means.index.to_frame(index=False).map(lambda label: label_text(label).replace(" ", ""))
    theirs = pd.DataFrame(case["labels"])[ours.columns]
    theirs = theirs.map(lambda label: SPELLINGS[label]["I(" in case["factor"]] if label in SPELLINGS else label)
    expected = pd.DataFrame(case["means"])[["emmean", "SE", "df"]].set_axis(pd.MultiIndex.from_frame(theirs))
    assert len(means) == len(expected)
    assert_allclose(means[["estimate", "se", "df"]], expected.loc[pd.MultiIndex.from_frame(ours)], rtol=1e-3)
    pvalues = model.contrasts(*question, at=case.get("at"))["pvalue"]
    assert_allclose(np.sort(pvalues), case["pvalues"], rtol=2e-3, atol=1e-7)
    if "f" in case:  # which emmeans rounds
        assert model.anova().loc[case["joint"], "statistic"] == pytest.approx(case["f"], abs=1e-3, rel=1e-4)
        assert model.anova()["estimable"].all()
    if "anova" in case:
        assert_allclose(model.anova()["statistic"], case["anova"]["F value"], rtol=1e-3, atol=1e-6)
        assert_allclose(model.anova()["df_den"], case["anova"]["DenDF"], rtol=1e-3)


@pytest.mark.parametrize(
    ("data", "case"),
    [
        pytest.param(each["data"], case, id=f"{case['ours']}: {case['factor']}")
        for each in SETS
        for case in each["cases"]
    ],
)
def test_means_contrasts_and_tests_are_those_of_emmeans_and_lmertest(data, case):
    compare_with_r(data, case)


def test_a_logical_keeps_its_labels_and_may_be_set_in_any_spelling():
    model = fit("arm * smoker")
    assert model.marginal_means("smoker").index.tolist() == [0.0, 1.0]
    expected = figures(model.marginal_means("arm", "smoker").loc[1.0])
    for value in (True, np.True_, 1, "TRUE", "true", [True, 1]):
        assert_allclose(figures(model.marginal_means("arm", at={"smoker": value})), expected)
    listed = mt.LinearMixedModel(["arm", "smoker"]).fit(DATA[["arm", "smoker"]], DATA["y"], DATA["id"])
    assert_allclose(figures(listed.marginal_means("arm")), figures(fit("arm + factor(smoker)").marginal_means("arm")))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(age > 20 * x + 20)", DATA["age"] > 20 * DATA["x"] + 20),
        ("cut(age, 3)", pd.cut(DATA["age"], 3)),
        ('ifelse(x > 1, "high", "low")', np.where(DATA["x"] > 1, "high", "low")),
        ("interaction(region, slot)", DATA["region"] + DATA["slot"]),
    ],
)
def test_a_category_made_of_columns_has_the_means_of_a_column_that_holds_it(term, column):
    model, expected = fit(f"arm * {term}"), fit("arm * made", DATA.assign(made=column))
    assert_allclose(figures(model.marginal_means("arm")), figures(expected.marginal_means("arm")), rtol=1e-5)
    assert_allclose(figures(model.contrasts(term, "arm")), figures(expected.contrasts("made", "arm")), rtol=1e-5)
    last = model.marginal_means(term).index[-1]
    ours, theirs = model.marginal_means("arm", at={term: str(last)}), model.marginal_means("arm", term).loc[last]
    assert_allclose(figures(ours), figures(theirs))


def test_a_condition_follows_a_number_that_has_a_value_of_its_own():
    rows = pd.DataFrame({"arm": ["drug", "placebo"]})
    model = fit("arm * I(age > 40)")
    assert_allclose(model.marginal_means("arm", at={"age": 60})["estimate"], model.predict(rows.assign(age=60)))
    model = fit("arm * I(age > 40) + age")
    assert_allclose(model.marginal_means("arm")["estimate"], model.predict(rows.assign(age=DATA["age"].mean())))
    assert f"age = {DATA['age'].mean():.5g}" in notes(model.marginal_means("arm"))


@pytest.mark.parametrize("terms", ["arm * I(!smoker)", "arm + arm:I(!smoker)", "0 + I(!smoker) * arm"])
def test_a_condition_is_set_by_its_own_truth_and_not_by_that_of_its_column(terms):
    expected = fit("arm * smoker").marginal_means("arm", at={"smoker": np.array(False)})
    assert_allclose(figures(fit(terms).marginal_means("arm", at={"I(!smoker)": "TRUE"})), figures(expected), rtol=1e-5)
    assert fit(terms).marginal_means("smoker").index.tolist() == [0, 1]


def test_rows_follow_the_order_of_levels_that_was_chosen():
    for term in ("factor(arm, levels=c('placebo', 'drug'))", "relevel(arm, ref='placebo')"):
        assert fit(term).contrasts("arm").index.tolist() == ["placebo - drug"]
    assert fit("factor(week, levels=c(6, 0, 2))").marginal_means("week").index.tolist() == [6, 0, 2]
    assert fit("I(arm == 'drug')").marginal_means("arm").index.tolist() == ["drug", "placebo"]
    labels = ["Baseline", "2 weeks", "12 weeks"]
    visits = DATA["week"].map(dict(zip([0, 2, 6], labels, strict=True)))
    chosen = [labels[at] for at in (1, 0, 2)]
    for column, order in [
        (visits, labels),
        (visits.astype("category"), labels),
        (pd.Categorical(visits, chosen), chosen),
    ]:
        model = mt.fit_formula("y ~ visit", DATA.assign(visit=column), groups="id", time="visit", covariance="ar1")
        assert model.marginal_means("visit").index.tolist() == order


@pytest.mark.parametrize(
    ("terms", "copy"),
    [
        ("arm + week", "day"),
        ("arm * week", "code"),
        ("arm * week", "arm * day"),
        ("arm + week + x", "total"),
        ("arm * week", "treated"),
    ],
)
def test_a_term_that_is_wholly_aliased_changes_no_test_or_mean(terms, copy):
    data = DATA.eval("day = 7 * week + 1\ntotal = week + x\ntreated = 3 * (arm == 'drug')").assign(
        code=DATA["arm"].str[0]
    )
    model, expected = fit(f"{terms} + {copy}", data), fit(terms)
    pd.testing.assert_frame_equal(model.anova().dropna(), expected.anova(), rtol=1e-5)
    assert_allclose(figures(model.marginal_means("arm", "week")), figures(expected.marginal_means("arm", "week")), 1e-5)


def test_an_aliased_number_gets_no_means_and_a_relabelled_factor_gets_its_partners():
    model = fit("arm + week + day + code", DATA.assign(day=7 * DATA["week"], code=DATA["arm"].str[0]))
    means = model.marginal_means("day")
    assert not means["estimable"].any()
    assert "day is aliased" in notes(means)
    assert_allclose(figures(model.marginal_means("code")), figures(model.marginal_means("arm")))


def test_an_outer_factor_has_the_tests_of_either_spelling_and_order():
    expected = fit("region / slot + arm").anova("kenward_roger").rename({"region:slot": "site"})
    for terms in ("region + site + arm", "site + arm + region"):
        table = fit(terms).anova("kenward_roger")
        pd.testing.assert_frame_equal(table.loc[expected.index], expected, rtol=1e-5)
        assert "site is nested in region" in notes(table)


def test_factors_that_cross_in_full_are_not_nested_by_the_formula():
    nested, crossed = fit("factor(week) / arm"), fit("factor(week) * arm")
    pd.testing.assert_frame_equal(nested.contrasts("arm"), crossed.contrasts("arm"), rtol=1e-5)


def test_an_inner_level_settles_its_outer_one():
    model = fit("arm + region + site")
    rows = pd.DataFrame({"arm": ["drug", "placebo"], "region": "east", "site": "s3"})
    assert_allclose(model.marginal_means("arm", at={"site": "s3"})["estimate"], model.predict(rows))
    with pytest.raises(ValueError, match="no site that lies in the chosen levels of region"):
        model.marginal_means("arm", at={"site": "s3", "region": "north"})


def test_outer_levels_that_never_meet_leave_differences_but_no_means():
    model = fit("arm + region + rural + site", DATA.assign(rural=DATA["site"].isin(["s1", "s3"])))
    assert not model.marginal_means("arm")["estimable"].any()
    pd.testing.assert_frame_equal(model.contrasts("arm"), fit("arm + site").contrasts("arm"), rtol=1e-5)


@pytest.mark.parametrize(("terms", "offset"), [("arm * factor(week)", "week / 3"), ("arm + log(age)", "log(age)")])
def test_an_offset_that_the_terms_absorb_changes_no_mean(terms, offset):
    model, expected = fit(f"{terms} + offset({offset})"), fit(terms)
    column = "week" if "week" in terms else "age"
    assert_allclose(figures(model.marginal_means("arm")), figures(expected.marginal_means("arm")), rtol=1e-5)
    ours, theirs = (each.contrasts(column, at={column: [2, 6]}) for each in (model, expected))
    assert_allclose(figures(ours), figures(theirs), rtol=1e-5)


def test_a_familys_means_are_conditional_and_for_one_unit_unless_at_gives_the_exposure():
    data = DATA.assign(y=np.exp(DATA["y"] / 3).round())
    model = fit("arm + offset(log(age))", data, family="poisson")
    rows, means = pd.DataFrame({"arm": ["drug", "placebo"]}), model.marginal_means("arm")
    assert_allclose(means["rate"], model.predict(rows.assign(age=1)))
    for words in ("one unit of exposure", "random effects are zero"):
        assert words in notes(means)
        assert words in " ".join(model.record(means=means)["notes"])
    assert_allclose(model.marginal_means("arm", at={"age": 40})["rate"], model.predict(rows.assign(age=40)))
    assert_allclose(model.marginal_means("arm", "age", at={"age": [1, 2]}).loc[2.0, "rate"], 2 * means["rate"])
    with pytest.raises(ValueError, match="undefined at these values"):
        model.marginal_means("arm", at={"age": 0})


@pytest.mark.parametrize("terms", ["arm * {}", "arm * factor({})"])
@pytest.mark.parametrize("origin", [pd.Timestamp("2021-03-01"), pd.Timestamp("2021-03-01", tz="EST"), pd.Timedelta(0)])
def test_at_takes_dates_and_durations_as_fit_did(origin, terms):
    data = DATA.assign(when=origin + pd.to_timedelta(7 * DATA["week"], unit="D"))
    model, when = fit(terms.format("when"), data), origin + pd.Timedelta(days=14)
    expected = figures(fit(terms.format("week")).marginal_means("arm", at={"week": 2}))
    python = when.to_pydatetime() if isinstance(when, pd.Timestamp) else when.to_pytimedelta()
    for value in (
        when,
        python,
        when.to_numpy(),
        np.array([when.to_numpy()]),
        str(when),
        data["when"][data["week"] == 2],
        14,
    ):
        assert_allclose(figures(model.marginal_means("arm", at={"when": value})), expected, rtol=1e-5)
    json.dumps(model.record(means=model.marginal_means("arm", "when", at={"when": when})))


def test_at_takes_the_dates_of_a_category():
    model = fit("arm * when", DATA.assign(when=pd.Categorical(pd.to_datetime(DATA["week"], unit="D"))))
    expected = figures(fit("arm * factor(week)").marginal_means("arm", at={"week": 2}))
    for value in (pd.Timestamp("1970-01-03"), np.datetime64("1970-01-03"), "1970-01-03"):
        assert_allclose(figures(model.marginal_means("arm", at={"when": value})), expected, rtol=1e-5)


def test_a_value_given_twice_counts_once():
    model = fit("arm * week + region")
    once = {"week": [6, 0], "region": ["west", "east"]}
    twice = {"week": [6, 0, 6.0], "region": ["west", "east", "west"]}
    for question in (("arm",), ("arm", "week"), ("region",)):
        pd.testing.assert_frame_equal(model.contrasts(*question, at=twice), model.contrasts(*question, at=once))


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"week": pd.Timestamp("2020")}, "holds dates, but was fitted as plain numbers"),
        ({"week": []}, "one or more numbers"),
        ({"arm": []}, "is empty"),
        ({"smoker": "maybe"}, "TRUE and FALSE"),
        (["week"], "must give columns their values"),
    ],
)
def test_refusals(at, message):
    with pytest.raises(ValueError, match=message):
        fit("arm + week + smoker").marginal_means("arm", at=at)


def test_a_number_in_place_of_a_factor_gets_the_names():
    with pytest.raises(ValueError, match=r"'0'.*'arm'"):
        fit("arm + week").contrasts(0)
