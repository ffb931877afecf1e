"""Whole formulas, fitted."""

from dataclasses import replace
from typing import Any

from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas.bars import split_formula, split_sides
from mixedtests.data.formulas.response import left_side_columns, trials_of
from mixedtests.data.named import NamedColumns
from mixedtests.formula.frames import (
    Frame,
    as_frame,
    built,
    column_names,
    column_of,
    curve_sides,
    other_terms,
    sides,
)
from mixedtests.models import GeneralizedLinearMixedModel, LinearMixedModel, NonlinearMixedModel
from mixedtests.models.curves.means import is_self_starting
from mixedtests.models.families import find_family
from mixedtests.report.records import as_call


def fit_formula(
    formula: str, data: Any, *, groups: Any = None, weights: Any = None, family: str = GAUSSIAN, **params: Any
) -> Any:
    """Fit a `LinearMixedModel`, or with a family a `GeneralizedLinearMixedModel`, that is written as for lme4.

    Parameters
    ----------
    formula : str
        Such as `"log(rt) ~ x + (x | subject) + (1 | item)"`. Without a bar there are no random terms. Incomplete
        rows are dropped first, so a spline's knots and the breaks of `cut` are those of the rows that are fitted.
    data : pandas or Polars frame, or dict of columns
    groups, weights : name of a column, or array, default=None
        The subjects, which bar terms do not need, and the rows' weights. Those of a binomial share are its trials.
    family : str, default="gaussian"
        Any other is as in `GeneralizedLinearMixedModel`. Successes may be written as `cbind(successes, failures)`.
    **params
        Further parameters of the model, such as `link="probit"`, `zero_inflation="arm"`, `method="ml"`,
        `covariance="exponential(x, y)"`, or `covariance="ar1"` with `time="week"`.

    Returns
    -------
    model : LinearMixedModel or GeneralizedLinearMixedModel
        Fitted. Its `predict` and `simulate` take a frame like `data`.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> round(fit_formula("Reaction ~ Days + (Days || Subject)", load_sleepstudy()).loglik_, 3)
    -871.835
    """
    if is_self_starting(formula) or "start" in params:
        raise ValueError("This is a curve with parameters. Give it to fit_nonlinear, with any bars as random.")
    response, fixed, bars = split_formula(formula)
    frame = as_frame(data)
    X, y = sides(frame, response, [fixed, bars, *other_terms(params)], [groups, weights])
    terms = {"fixed": fixed, "random": bars or "0"}
    find_family(params | {"family": family})
    if family == GAUSSIAN:
        model = built(LinearMixedModel, terms, {key: params[key] for key in params if key != "link"})
    elif params.pop("method", "ml") == "ml":
        model = built(GeneralizedLinearMixedModel, terms, params | {"family": family})
    else:
        raise ValueError("method is for a normal response; a family is fitted by maximum likelihood. Leave it out.")
    call = {"family": family, **params}
    return _fitted(model, ("fit_formula", formula, call), data, frame, X, y, groups, weights)


def fit_nonlinear(
    formula: str,
    data: Any,
    *,
    random: str | None = None,
    fixed: Any = None,
    start: Any = None,
    groups: Any = None,
    weights: Any = None,
    **params: Any,
) -> NonlinearMixedModel:
    """Fit a `NonlinearMixedModel` that is written as a curve, as for nlme.

    Parameters
    ----------
    formula : str
        Such as `"conc ~ SSfol(Dose, Time, lKe, lKa, lCl)"` or `"y ~ a * exp(-k * t)"`. The parameters are the names
        that are no columns of `data`.
    data : pandas or Polars frame, or dict of columns
    random : str or None, default=None
        Bars that name parameters, such as `"(lKa + lCl || Subject)"`. By default there are no random effects.
    fixed : dict, str or None, default=None
        The covariates of some parameters, such as `{"lCl": "arm"}`.
    start : dict or None, default=None
        The start of each parameter's intercept, unless the curve is a self-starting one.
    groups, weights : name of a column, or array, default=None
        As for `fit_formula`.
    **params
        Further parameters of the model, such as `variance="power(.)"` or `approximation="laplace"`.

    Returns
    -------
    model : NonlinearMixedModel
        Fitted. Its `predict` and `simulate` take a frame like `data`.

    Examples
    --------
    >>> from mixedtests.datasets import load_orange
    >>> curve = "circumference ~ SSlogis(age, Asym, xmid, scal)"
    >>> round(fit_nonlinear(curve, load_orange(), random="(Asym | Tree)").loglik_, 3)
    -131.585
    """
    given = {key: each for key, each in {"random": random, "fixed": fixed, "start": start}.items() if each is not None}
    terms, X, y = curve_sides(formula, frame := as_frame(data), given | params, [groups, weights])
    model = built(NonlinearMixedModel, terms, {key: params[key] for key in params if key != "p0"})
    return _fitted(model, ("fit_nonlinear", formula, given | params), data, frame, X, y, groups, weights)


def _fitted(
    model: Any,
    call: tuple[str, str, dict[str, Any]],
    data: Any,
    frame: Frame,
    X: Any,
    y: Any,
    groups: Any,
    weights: Any,
) -> Any:
    """With what it is to remember of the function, the formula and the keywords that made it."""
    function, formula, params = call
    table, response = frame.table, split_sides(formula)[0]
    model.fit(X, y, column_of(frame, groups, "groups"), column_of(frame, weights, "weights"))
    sizes = f"`{weights}`" if isinstance(weights, str) else trials_of(response)
    model._named = NamedColumns.of(table, column_names(groups), sizes)
    if left_side_columns(response, table) != (response.strip("`"),):
        model._fitted = replace(model._fitted, left_side=response)
    if where := getattr(data, "attrs", {}).get("where"):
        model._fitted = replace(model._fitted, where=where)
    given = {key: each for key, each in (("groups", groups), ("weights", weights)) if each is not None}
    named = {key: each if column_names(each) else "<values>" for key, each in given.items()}
    model._call = as_call(function, repr(formula), "data", **named, **params)
    return model
