"""Formulas as the users of R and of formulaic type them, and what they mean at new rows."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.data import Table
from mixedtests.data.formulas import parse_terms, possible_columns
from tests.support import ROOT, panel

FROM_R = json.loads((ROOT / "tests/reference/formulas.json").read_text())
DATA = panel(jitter=1).assign(dose=lambda df: df["subject"] % 3 * 0.5)
DATA["visit"] = "Week " + (2 * DATA["t"].astype(int)).astype(str)
DATA["stage"] = pd.Categorical.from_codes(DATA["t"].astype(int), list("fedcba"), ordered=True)
DATA["day"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(DATA["t"].astype(int), "D")
X = DATA.drop(columns=["y", "subject"])


def model(fixed, X=X, y=DATA["y"]):
    return mt.LinearMixedModel(fixed).fit(X, y, DATA["subject"])


@pytest.mark.parametrize("case", FROM_R["answers"], ids=lambda case: case["formula"])
def test_model_matrices_are_rs_at_old_and_new_rows(case):
    data = pd.DataFrame(FROM_R["data"])
    old, both = (Table.from_any(rows).clean(data.columns) for rows in (data[:10], data))
    matrix = parse_terms(case["formula"], old, "fixed").learn(old, "fixed").evaluate(both).matrix
    assert_allclose(matrix, case["matrix"], atol=1e-9)


@pytest.mark.parametrize(
    ("spelt", "plain", "renamed"),
    [
        ("y ~ t + arm", "t + arm", {}),
        ("~ -1 + arm", "0 + arm", {}),
        ("y ~ . - dose", "t + arm", {}),
        ("age (years)", "t", {"t": "age (years)"}),
        ("Q('age in years') * arm", "t * arm", {"t": "age in years"}),
        ("C + C(arm)", "t + arm", {"t": "C"}),
        ("sqrt(yield) + C(class)", "np.sqrt(t) + arm", {"t": "yield", "arm": "class"}),
        ("I(T^2) + scale", "I(t**2) + dose", {"t": "T", "dose": "scale"}),
        ("I(Base.line - Base.line.mean())", "center(t)", {"t": "Base.line"}),
        ("f1 * f0", "t * arm", {"t": "f1", "arm": "f0"}),
        ("exp10(dose)", "I(10**dose)", {}),
        ("I((t > 2) ^ (dose > 0))", "I((t > 2) != (dose > 0))", {}),
        ("C(dose, contr.treatment(base=1))", "C(dose, levels=[1, 0, 0.5])", {}),
    ],
)
def test_spellings_of_one_model(spelt, plain, renamed):
    columns = X[["t", "arm", "dose"]]
    assert_allclose(model(spelt, columns.rename(columns=renamed)).coef_, model(plain, columns).coef_)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("t + (t)^2", r"write I\(t\*\*2\)"),
        ("t + (t - 2)**2", r"write I\(t\*\*2\)"),
        ("log(dose + 1)^2", r"write I\(log\(dose \+ 1\)\*\*2\)"),
        ("t + t * t", r"write I\(t\*\*2\)"),
        ("arm + t - 2", r"write I\(t - 2\)"),
        ("t + (1 + log(t) | arm)", "without bars"),
        ("weight ~ t", "has weight on its left, but the response is height"),
        ("log(height) ~ t", "already transformed"),
        ("logit(t)", "unknown function 'logit'"),
        ("log(Base.line)", "unknown column 'Base.line'"),
        ("relevel(arm, 'c')", "'c' is not a level"),
        ("factor(arm, levels=c('a'))", "level 'b'"),
        ("cut(t, c(1, 3))", "undefined for some rows"),
        ("t arm", "between `t` and `arm`"),
        *((f"{call}(t, 1200)", "above the limit of 1,000") for call in ("bs", "ns", "cr", "poly")),
        ("bs(t, 40) : bs(dose, 40)", "above the limit of 1,000"),
    ],
)
def test_what_would_mislead_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        model(formula, y=DATA["y"].rename("height"))


def test_coefficients_keep_their_levels_apart():
    levels = X.assign(batch=np.array(["v0", "v1", "v1.0"])[DATA["subject"] % 3], Intercept=X["t"])
    assert model("C(batch)", levels).coef_names_[1:] == ["C(batch)[T.v1]", "C(batch)[T.v1.0]"]
    assert model("C(dose)").coef_names_[1:] == ["C(dose)[T.0.5]", "C(dose)[T.1]"]
    assert model("t * arm", X.assign(arm=pd.Categorical(DATA["subject"] % 2, [1, 0]))).coef_names_[-1] == "t:arm[T.0]"
    assert model("Intercept * arm", levels).coef_names_[:2] == ["Intercept", "`Intercept`"]
    assert model("I((2*t)^2) + I(t**3)").coef_names_[1:] == ["I((2 * t)^2)", "I(t ** 3)"]


def test_the_words_of_a_formula_are_found_without_a_table():
    assert possible_columns("y ~ `a b` * log(Base.line, base=2) + I(x.mean())") == ["y", "a b", "Base.line", "x"]


FITTED = [
    *map(model, ["t + arm + stage", "factor(dose) * t + as.numeric(stage)", "ns(t, 3) + relevel(arm, 'b') + day"]),
    *map(model, ["I((t - mean(t)) / sd(t)) + I(t > t.median())", "I(center(t) * center(t)) + as.numeric(visit)"]),
    *map(model, ["bs(t, knots=quantile(t, c(0.3, 0.7))) + cut(dose, 2)", "interaction(arm, dose) + I(t - min(t))"]),
    *(mt.LocalPolynomialRegressor(3.0, covariates=name).fit(X, DATA["y"], DATA["subject"]) for name in X.columns[3:]),
]


@pytest.mark.parametrize("fitted", FITTED, ids=lambda each: str(getattr(each, "fixed", None) or each.covariates))
@given(st.lists(st.integers(0, len(X) - 1), min_size=1, max_size=8), st.booleans())
def test_predictions_of_any_rows_are_those_rows_of_the_whole(fitted, rows, as_text):
    part = X.iloc[rows].astype({"stage": str} if as_text else {})
    copy = pickle.loads(pickle.dumps(fitted))
    assert_allclose(copy.predict(part), fitted.predict(X)[rows], rtol=1e-9)
    assert_allclose(copy.predict(part, DATA["subject"].iloc[rows]), fitted.predict(X, DATA["subject"])[rows], rtol=1e-9)


def test_a_term_that_depends_on_other_rows_is_predicted_for_those_rows_alone():
    ranked = model("I(t.rank())")
    assert_allclose(ranked.predict(X), model("t", X.assign(t=X["t"].rank())).predict(X.assign(t=X["t"].rank())))
    with pytest.raises(ValueError, match="depends on the other rows"):
        ranked.predict(X[:5])


@pytest.mark.parametrize("fixed", ["t + dose", "t * dose"])
@pytest.mark.parametrize("form", [float, str, "category"])
def test_a_category_may_come_back_in_another_type(fixed, form):
    fitted = model(fixed, X.astype({"dose": "category"}))
    assert_allclose(fitted.predict(X[-3:].astype({"dose": form})), fitted.predict(X)[-3:])
    with pytest.raises(ValueError, match="level '7'"):
        fitted.predict(X[-3:].assign(dose=7))


def test_dates_and_numbers_are_not_mixed_up_at_predict():
    with pytest.raises(ValueError, match="'t' holds dates, but was fitted as plain numbers"):
        model("t").predict(X.assign(t=X["day"]))
    with pytest.raises(ValueError, match="'day' holds durations, but was fitted as days since 2021-03-01"):
        model("day").predict(X.assign(day=X["day"] - X["day"].min()))


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_cell_without_data_gets_nan_and_a_warning(empty):
    lost = (X["arm"] == empty) & (X["visit"] == "Week 4")
    fitted = model("visit * arm", y=DATA["y"].mask(lost))
    with pytest.warns(UserWarning, match="do not determine"):
        assert (np.isnan(fitted.predict(X)) == lost).all()


@pytest.mark.filterwarnings("error")
def test_collinear_columns_are_predicted_where_they_stay_collinear():
    both = X.assign(hours=24 * X["t"] + 1e6)
    assert_allclose(model("t + hours", both).predict(both), model("t").predict(X))


@pytest.mark.parametrize("text", ["a * b * x", "x * log(x) + factor(k) * a", "b + a + a:b", "I(x^2) * C(k)"])
def test_the_short_cut_for_usual_formulas_equals_formulaic(text):
    rng = np.random.default_rng(0)
    columns = {"a": rng.choice(list("pqr"), 40), "b": rng.choice(list("uvw"), 40), "k": rng.integers(0, 3, 40)}
    table = Table.from_any(pd.DataFrame(columns).assign(x=rng.random(40))).clean(list("abkx"))
    formula = parse_terms(text, table, "fixed").learn(table, "fixed")
    values = {label: learnt.evaluate(table) for label, learnt in formula.learnt.items()}
    short, plain = formula._multiplied(values, 40), formula._by_formulaic(values, 40)
    assert (short.names, short.variables) == (plain.names, plain.variables)
    assert short.matrix == pytest.approx(plain.matrix, rel=1e-14)


@pytest.mark.parametrize("term", ["cs(Days | Subject)", "diag(Days | Subject)", "ar1(0 + factor(Days) | Subject)"])
def test_a_covariance_around_a_bar_is_refused_with_our_spelling(term):
    with pytest.raises(ValueError, match=r"names a covariance within the formula.*\(t \|\| id\).*covariance="):
        mt.fit_formula(f"Reaction ~ Days + {term}", mt.datasets.load_sleepstudy())
