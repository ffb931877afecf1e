"""A formula that R accepts gives R's model, or a refusal."""

import gzip
import json
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.data import Table
from mixedtests.data.design import build_design
from mixedtests.data.formulas import parse_terms
from mixedtests.subspaces import orth
from tests.support import ROOT

FROM_R = json.loads(gzip.decompress((ROOT / "tests/reference/generated.json.gz").read_bytes()))
DATA = pd.DataFrame(FROM_R["data"])
DATA["f"] = pd.Categorical(DATA["f"], FROM_R["levels"]["f"])
DATA["o"] = pd.Categorical(DATA["o"], FROM_R["levels"]["o"], ordered=True)
WHOLE = DATA.assign(y=np.random.default_rng(0).normal(size=len(DATA)), id=np.arange(len(DATA)) // 5)
TRAPS = re.compile("with itself|one of its sides has none|lacks its margin")


def design(formula, data=DATA):
    table = Table.from_any(data)
    table = table.clean(parse_terms(formula, table, "fixed").variables).without_unused_labels()
    return build_design(parse_terms(formula, table, "fixed"), table, "fixed")


def matrix(formula, data=DATA):
    found = design(formula, data)
    return found.basis @ found.coordinates


def projection(columns):
    basis = orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), 1e-9)
    return basis @ basis.T


def test_formulas_drawn_by_lot_span_what_rs_matrices_do():
    columns, wrong, refused = np.array(FROM_R["columns"], dtype=float), [], []
    for formula, places in FROM_R["answers"].items():
        try:
            if not np.allclose(projection(design(formula).basis), projection(columns[places].T), atol=1e-6):
                wrong.append(formula)
        except ValueError as error:
            assert TRAPS.search(str(error)), formula
            refused.append(formula)
    assert not wrong
    assert len(refused) < 0.08 * len(FROM_R["answers"])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("x * on", "Intercept x on x:on"),
        ("0 + on + a", "on a[p] a[q] a[r]"),
        ("I(x>5) + C(up)", "Intercept I(x_>_5) C(up)[T.1]"),
        ("0 + on", "on[False] on[True]"),
        ("x:on", "Intercept x:on[False] x:on[True]"),
        ("on + x %in% on", "Intercept on[T.True] on[False]:x on[True]:x"),
        ("interaction(f, on)", "Intercept " + " ".join(f"interaction(f,_on)[T.{each}]" for each in ("top.1", "low.0"))),
    ],
)
def test_a_logical_is_one_column_where_that_is_rs_model(formula, names):
    found = [name.replace(" ", "_") for name in design(formula).names]
    assert found[: len(names.split())] == names.split()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("cut(x, c(0, 4, 11), labels=FALSE)", 1 + (DATA["x"] > 4)),
        ("as.numeric(f)", DATA["f"].map({"top": 1, "low": 3, "mid": 4})),
        ("I(on + up - (x > 3))", 1 * DATA["on"] + DATA["up"] - (DATA["x"] > 3)),
        ("I(7 * k %/% 3 + k * k %% 2)", 7 * (DATA["k"] // 3) + DATA["k"] * (DATA["k"] % 2)),
        ("I((7 * k) %/% 3L)", 7 * DATA["k"] // 3),
        ("dummy(a, 'q')", DATA["a"] == "q"),
        ("I(o > 'pre' & a != \"(p]\")", DATA["o"] != "pre"),
        ("I(x / var(x))", DATA["x"] / DATA["x"].var()),
        ("qlogis(x / 11)", np.log(DATA["x"] / (11 - DATA["x"]))),
        ("I(qnorm(pnorm(z)) + plogis(z))", DATA["z"] + 1 / (1 + np.exp(-DATA["z"]))),
        ("I(sin(asin(x / 11)) + cos(acos(x / 11)) + tan(atan(z)))", 2 * DATA["x"] / 11 + DATA["z"]),
        ("base::log (x - mean(x, na.rm=TRUE) + 9)", np.log(DATA["x"] - DATA["x"].mean() + 9)),
    ],
)
def test_the_values_of_a_term(formula, expected):
    assert_allclose(matrix(formula)[:, 1], np.asarray(expected, dtype=float), atol=1e-12)


@pytest.mark.parametrize("name", ["contr.sum", "'contr.sum'", "sum", "'sum'"])
def test_contrasts_by_any_of_their_names(name):
    expected = np.column_stack([1 * (DATA["a"] == level) - (DATA["a"] == "r") for level in "pq"])
    assert_allclose(matrix(f"C(a, {name})")[:, 1:], expected, atol=1e-12)


@pytest.mark.parametrize(
    "formula", ["x:on", "ifelse(on, x, 0)", "I(on == TRUE & !up)", "I(x * on)", "as.numeric(on):z"]
)
@pytest.mark.parametrize("form", ["boolean", object, "text", "polars"])
def test_a_logical_may_come_in_any_form(formula, form):
    data = DATA[["x", "z", "on", "up"]]
    if form == "text":
        data = data.assign(**{name: np.where(data[name], "TRUE", "FALSE") for name in ("on", "up")})
    else:
        data = pl.from_pandas(data) if form == "polars" else data.astype({"on": form, "up": form})
    assert_allclose(projection(matrix(formula, data)), projection(matrix(formula)), atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x:z + x:a", "lacks its margin x.*Add x to"),
        ("y ~ 1 / x", r"write I\(1 / x\)"),
        ("y ~ x + 2", "2 is no term"),
        ("y ~ is.na(x)", "is.na.* looks for missing values"),
        ("y ~ I(x.fillna(0))", "looks for missing values"),
        ("y ~ nchar(a)", "unknown function 'nchar'. Compute"),
        ("y ~ sqrt(x, z)", r"sqrt\(x, z\).* takes one argument"),
        ("y ~ I(a > 'p')", "labels have no order"),
        ("y ~ I(x == 'p')", "compares numbers with the label 'p'"),
        ("y ~ I(log(z) > 0)", "undefined for some rows"),
        ("y ~ I(2 * a)", "'.' is a label"),
        ("y ~ C(a, 'total')", "'total'.*contr.sum"),
        ("y ~ C(a, c(-1, 0, 1))", "must be a matrix"),
        ("y ~ as.numeric(dose)", r"as.numeric\(as.character\(x\)\) for the numbers"),
        ("y ~ bs(x, knots=c(3, 30))", "beyond the boundary"),
        ("y ~ I(log)", r"I\(log\).* for each row"),
        ("y, ~ x", "y,.* for each row"),
        ("y ~ log(x", "never closed"),
        ("y ~ x > 2", r"inside I\("),
        ("y ~ I(x * 9^9^9^9)", "Cannot evaluate"),
        ("y ~ cut(x, 1e9)", "limit"),
        ("y ~ I(x %in% 1:1e12)", "limit"),
        ("y ~ " + "(" * 900 + "x" + ")" * 900, "limit"),
        ("y ~ (" + " + ".join(f"I(x + {at})" for at in range(40)) + ")^9", "limit of 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_their_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_formula(formula, WHOLE.assign(dose=WHOLE["k"].astype("category")))


def test_the_remedies_for_a_category_of_numbers_work():
    data = DATA.astype({"k": "category"})
    assert_allclose(matrix("as.numeric(as.character(k))", data)[:, 1], DATA["k"], atol=1e-12)
    assert_allclose(matrix("as.numeric(factor(k))", data)[:, 1], DATA["k"].rank(method="dense"))


def test_doubled_signs_beside_bars_change_nothing():
    plain = mt.fit_formula("y ~ x + a + (1 | id)", WHOLE)
    assert mt.fit_formula("y ~ + x + + a + + (1 | id)", WHOLE).loglik_ == plain.loglik_


def test_a_nested_polars_column_does_harm_only_where_it_is_used():
    data = pl.from_pandas(WHOLE[["x", "y"]]).with_columns(both=pl.struct("x", "y"))
    data = data.with_columns(pair=pl.concat_list("x", "y").list.to_array(2))
    assert_allclose(mt.fit_formula("y ~ x", data).coef_, np.polyfit(WHOLE["x"], WHOLE["y"], 1)[::-1])
    for name in ("both", "pair"):
        with pytest.raises(ValueError, match=f"'{name}' holds lists"):
            mt.fit_formula(f"y ~ {name}", data)


def test_threads_leave_the_filters_of_warnings_alone():
    model = mt.fit_formula("y ~ ns(x, 3) + a * z + (1 | id)", WHOLE)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
            warnings.resetwarnings()
            list(pool.map(model.predict, [WHOLE] * 100))
            warnings.warn("the caller's own", stacklevel=1)
    finally:
        sys.setswitchinterval(interval)
    assert "the caller's own" in [str(each.message) for each in caught]


def test_the_limit_counts_the_columns_that_a_factorial_has():
    cells = pd.MultiIndex.from_product(7 * [["u", "v"]], names=list("abcdefg")).to_frame(index=False)
    assert matrix("a * b * c * d * e * f * g", cells).shape == (128, 128)
    many = pd.DataFrame({"a": np.arange(80) % 40, "b": np.arange(80) % 30}).astype(str)
    for formula in ("a * b", "a:b", "a / b", "0 + a:b"):
        with pytest.raises(ValueError, match="1,200 design columns"):
            matrix(formula, many)
