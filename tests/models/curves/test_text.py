"""A curve's text: its arithmetic, its derivatives, the self-starting curves, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import mixedtests as mt
from mixedtests.data import Table
from mixedtests.models.curves.means import read_mean
from mixedtests.models.curves.operations import FUNCTIONS
from tests.models.curves.support import ANSWERS, DATA

X = np.array([0.5, 2, 7])


def program(text, x=X, **start):
    table = Table.from_any(pd.DataFrame({"x": x, "my x": x, "arm": np.resize(["u", "v"], len(x))}))
    table = table.clean(table.names)
    return read_mean(text, start, table).on(table)


def at(*values):
    return [np.array([[value]], dtype=float) for value in values]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + x", X - 9),
        ("a^-x^2", 3 ** -(X**2)),
        ("a ** x / 2 / x - 1 - x", 3**X / 2 / X - 1 - X),
        ("a * (x > 1 + 1) + 1e-1 * pi", [0.1 * np.pi, 0.1 * np.pi, 3 + 0.1 * np.pi]),
        ('`my x` + a * (arm == "v")', [0.5, 5, 7]),
        ("ifelse(x < a, pmax(x, 1), np.exp(a))", [1, 2, np.exp(3)]),
    ],
)
def test_arithmetic_has_the_precedence_of_r(text, expected):
    assert program(text, a=3)(at(3))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [f"{name}(a * x / 30 + b)" for name, each in FUNCTIONS.items() if len(each.slopes) == 1]
    + ["pmin(a * x, 9 * b)", "pmax(a * x, 9 * b)", "ifelse(x > 1, a^b, a / (b - x))", "(a * x)^b"],
)
def test_derivatives_are_those_of_differences(text):
    curve, point = program(text, a=1, b=1), np.array([1.3, 0.2])
    expected = [(curve(at(*point + step)) - curve(at(*point - step)))[0] / 2e-6 for step in 1e-6 * np.eye(2)]
    assert pytest.approx(np.array(expected), abs=1e-7) == curve.with_slopes(at(*point))[1][0].T


def test_a_power_of_zero_has_the_slope_of_its_limit():
    with np.errstate(all="ignore"):
        assert not program("x^a", np.zeros(1), a=2).with_slopes(at(2))[1].any()


def named(call):
    """R's call with names for its parameters, and their values."""
    head, _, tail = call[:-1].partition("x, ")
    values = dict(zip("pqrs", map(float, tail.split(",")), strict=False))
    return f"{head}x, {', '.join(values)})", values


@pytest.mark.parametrize("call", ANSWERS["values"])
@pytest.mark.parametrize("unit", [1, 1e-4])
def test_self_starting_curves_are_those_of_r_and_find_least_squares(call, unit):
    text, truth = named(call)
    assert program(text, **truth)(at(*truth.values()))[0] == pytest.approx(ANSWERS["values"][call])
    x = np.linspace(0, 10, 60)
    curve = program(text, x, **truth)
    y = curve(at(*truth.values()))[0] + np.random.default_rng(0).normal(0, 0.2, 60)
    best = curve_fit(lambda _, *values: curve(at(*values))[0], x, y, list(truth.values()))[0]
    model = mt.fit_nonlinear(f"y ~ {text}", {"x": x / unit, "y": y * unit})
    assert model.predict(pd.DataFrame({"x": x / unit})) / unit == pytest.approx(curve(at(*best))[0], abs=1e-4)
    assert unit != 1 or model.coef_ == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a * __import__('os').getcwd()", "Cannot read the curve"),
        ("a * eval(t)", "cannot call 'eval'"),
        ("a * t[0]", "has an index"),
        ("a * (t", "ends too soon"),
        ("a t", "product needs"),
        ("a * t + (a | id)", "Give those as random"),
        pytest.param("(" * 3000 + "a" + ")" * 3000, "nested beyond", id="deep"),
        ("a * log(t, 2)", "takes 1 argument"),
        ("SSlogis(t, a, m)", r"SSlogis\(input, Asym, xmid, scal\)"),
        ("a * arm", "arm has labels"),
        ('a * (arm == "c")', "'c'"),
        ("a * visits", "If visits is the column 'visit'"),
        ("t * visit", "no parameter"),
    ],
)
def test_what_is_no_curve_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_nonlinear(f"y ~ {text}", DATA, start={"a": 1})
