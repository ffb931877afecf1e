"""R's way in: a whole formula and a frame. These only split the formula and call the classes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data import Table
from mixedtests.data.checks import missing_codes
from mixedtests.data.columns import as_values, refuse_other_orders, split_columns
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas import possible_columns, term_set
from mixedtests.data.formulas.bars import random_bars, split_bars, split_formula, split_sides
from mixedtests.data.formulas.response import left_side_columns, read_left_side, trials_of
from mixedtests.data.intake import REMARKS, read_weights
from mixedtests.data.named import NamedColumns
from mixedtests.data.table import unknown_column
from mixedtests.models import GeneralizedLinearMixedModel, LinearMixedModel, NonlinearMixedModel
from mixedtests.models.curves.means import is_self_starting
from mixedtests.models.curves.terms import columns_named
from mixedtests.models.errors.terms import ErrorTerms, columns_of_variances
from mixedtests.models.families import PARTS, find_family, given_part
from mixedtests.models.specification import SAME
from mixedtests.procedures import FixedEffectTest, VarianceComponentTest, ZeroInflationTest
from mixedtests.report.records import as_call
from mixedtests.resampling import HypothesisResult, ResamplingTest

__all__ = ["compare", "fit_formula", "fit_nonlinear"]

_WEIGHTS = "(weights)"  # the column for those that come as an array
_BOTH_DIFFER = (
    "The models differ in both their fixed and their random terms or errors, and no test here is valid for both at "
    "once. Give them the same bar terms and covariance, or the same fixed terms."
)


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
    frame = _frame(data)
    X, y = _sides(frame, response, [fixed, bars, *_other_terms(params)], [groups, weights])
    terms = {"fixed": fixed, "random": bars or "0"}
    find_family(params | {"family": family})
    if family == GAUSSIAN:
        model = _built(LinearMixedModel, terms, {key: params[key] for key in params if key != "link"})
    elif params.pop("method", "ml") == "ml":
        model = _built(GeneralizedLinearMixedModel, terms, params | {"family": family})
    else:
        raise ValueError("method is for a normal response; a family is fitted by maximum likelihood. Leave it out.")
    call = {"family": family, **params}
    return _fitted(model, ("fit_formula", formula, call), data, X, y, groups, weights)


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
    terms, X, y = _curve(formula, _frame(data), given | params, [groups, weights])
    model = _built(NonlinearMixedModel, terms, {key: params[key] for key in params if key != "p0"})
    return _fitted(model, ("fit_nonlinear", formula, given | params), data, X, y, groups, weights)


def _curve(
    formula: str, frame: pd.DataFrame, params: dict[str, Any], roles: list[Any]
) -> tuple[dict[str, Any], pd.DataFrame, Any]:
    """The parameters that say what the curve is, with X and y."""
    response, mean = split_sides(formula)
    if "start" in params and "p0" in params:
        raise ValueError("start and p0 are the same thing. Leave one out.")
    terms = {"mean": mean, "p0": params.get("start", params.get("p0")), "fixed": params.get("fixed")}
    terms["random"] = "0" if params.get("random") is None else params["random"]
    named = [f"`{name}`" for name in columns_named(mean, params)]
    return terms, *_sides(frame, response, [*named, *_other_terms(params)], roles)


def _fitted(
    model: Any, call: tuple[str, str, dict[str, Any]], data: Any, X: Any, y: Any, groups: Any, weights: Any
) -> Any:
    """With what it is to remember of the function, the formula and the keywords that made it."""
    function, formula, params = call
    frame, response = _frame(data), split_sides(formula)[0]
    model.fit(X, y, _column(frame, groups, "groups"), _column(frame, weights, "weights"))
    sizes = f"`{weights}`" if isinstance(weights, str) else trials_of(response)
    model._named = NamedColumns.of(table := Table.from_any(frame), _names(groups), sizes)
    if left_side_columns(response, table) != (response.strip("`"),):
        model._fitted = replace(model._fitted, left_side=response)
    if where := getattr(data, "attrs", {}).get("where"):
        model._fitted = replace(model._fitted, where=where)
    given = {key: each for key, each in (("groups", groups), ("weights", weights)) if each is not None}
    named = {key: each if _names(each) else "<values>" for key, each in given.items()}
    model._call = as_call(function, repr(formula), "data", **named, **params)
    return model


def compare(
    formula: str, null_formula: str | None, data: Any, *, groups: Any = None, **params: Any
) -> HypothesisResult:
    """Test a model against a simpler one, on the rows that are complete for both.

    Parameters
    ----------
    formula, null_formula : str
        They differ in their fixed terms, for `FixedEffectTest`, or in their bar terms, for `VarianceComponentTest`.
        Or they are the same, and the latter tests `covariance` against `null_covariance`, or the like. So too
        `null_hurdle="1"` tests the terms of `hurdle`, and `null_zero_inflation=None` runs `ZeroInflationTest`.

        For a curve, the second is the same as the first, or `None`. It has the keywords of `fit_nonlinear`, and
        `null_fixed`, `null_random` or one such as `null_variance` says how the null differs. With none of those, all
        the covariates in `fixed` are tested.
    data, groups
        As for `fit_formula`.
    **params
        Further parameters of that test, such as `random_state` or `weights`.

    Returns
    -------
    result : HypothesisResult
        Its `test_name` says which test ran.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> full, null = "Reaction ~ Days + (Days | Subject)", "Reaction ~ Days + (1 | Subject)"
    >>> compare(full, null, load_sleepstudy(), random_state=0).pvalue
    0.0001
    """
    test, X, y, subjects = comparison(formula, null_formula, data, groups, params)
    return test.fit(X, y, subjects).test()


def comparison(
    formula: str, null_formula: str | None, data: Any, groups: Any, params: dict[str, Any]
) -> tuple[ResamplingTest, pd.DataFrame, Any, Any]:
    """The test that `compare` runs, with its X, y and groups."""
    if params.get("group_column") is not None:
        raise ValueError("With a formula, the column of subjects is named by groups. Give it so, not as group_column.")
    frame, weights = _frame(data), params.get("weights")
    if weights is not None and np.ndim(weights):
        refuse_other_orders(data=frame, weights=weights)
        frame = frame.assign(**{_WEIGHTS: read_weights(weights, len(frame))})
        params = params | {"weights": _WEIGHTS}
    nested = _of_curve if is_curve(formula, params) else _of_formulas
    test, X, y = nested(formula, formula if null_formula is None else null_formula, frame, groups, params)
    subjects = _column(frame, groups, "groups")
    is_named = subjects is not None or "|" in str(test.random) or ErrorTerms.of(params).structure.is_stationary
    return test, X, y, subjects if is_named else range(len(y))


def is_curve(formula: str, params: Mapping[str, Any]) -> bool:
    """Whether a formula with these keywords is one for `fit_nonlinear`."""
    return is_self_starting(formula) or params.get("start") is not None or params.get("p0") is not None


def _of_curve(
    formula: str, null_formula: str, frame: pd.DataFrame, groups: Any, params: dict[str, Any]
) -> tuple[Any, pd.DataFrame, Any]:
    if "".join(formula.split()) != "".join(null_formula.split()):
        raise ValueError(
            "Both models must have the same curve, and null_fixed or null_random says how they differ. To test a "
            "parameter's value use coef_table(null=...), and to weigh two curves use compare_models."
        )
    terms, X, y = _curve(formula, frame, params, [groups])
    params = {key: each for key, each in params.items() if key not in (*terms, "start")}
    if params.pop("approximation", "lindstrom_bates") != "lindstrom_bates":
        raise ValueError("The tests are made on Lindstrom and Bates's fit. Leave approximation out.")
    null_fixed, null_random = params.pop("null_fixed", SAME), params.pop("null_random", SAME)
    if null_random in (SAME, terms["random"]) and not _tests_errors(params):
        return _built(FixedEffectTest, terms | {"null_fixed": None if null_fixed == SAME else null_fixed}, params), X, y
    if null_fixed not in (SAME, terms["fixed"]):
        raise ValueError(_BOTH_DIFFER)
    _refuse_hypothesis(params)
    null_random = terms["random"] if null_random == SAME else null_random or "0"
    return _built(VarianceComponentTest, terms | {"null_random": null_random}, params), X, y


def _tests_errors(params: Mapping[str, Any]) -> bool:
    return any(f"null_{key}" in params for key in vars(ErrorTerms()))


def _refuse_hypothesis(params: Mapping[str, Any]) -> None:
    if given := params.keys() & {"confidence", "null", "alternative", "margin"}:
        raise ValueError(f"{min(given)} is for a test of fixed terms, and these are the same. Leave it out.")


def _of_formulas(
    formula: str, null_formula: str, frame: pd.DataFrame, groups: Any, params: dict[str, Any]
) -> tuple[Any, pd.DataFrame, Any]:
    (response, fixed, bars), (null_response, null_fixed, null_bars) = map(split_formula, (formula, null_formula))
    if "".join(response.split()) != "".join(null_response.split()):
        raise ValueError(f"The formulas have different responses, {response} and {null_response}. Give them one.")
    X, y = _sides(frame, response, [fixed, bars, null_fixed, null_bars, *_other_terms(params)], [groups])
    table, random = Table.from_any(X), bars or "0"
    kind: type[ResamplingTest]
    tests_errors = _tests_errors(params)
    same_bars = _bar_set(bars, table) == _bar_set(null_bars, table)
    same_fixed = term_set(fixed, table) == term_set(null_fixed, table)
    if same_bars and same_fixed and not tests_errors and "covariance" in params:
        raise ValueError("The formulas are the same. To test the covariance, give null_covariance, which may be None.")
    if tested := [key for key in PARTS if params.get(f"null_{key}", SAME) != SAME]:
        if not (same_bars and same_fixed):
            raise ValueError(
                f"null_{tested[0]} tests that part, so the two formulas must be the same. Test one at a time."
            )
        kind, terms, params = _of_part(tested[0], {"fixed": fixed, "random": random}, params, table)
    elif same_bars and not tests_errors:
        kind = FixedEffectTest
        terms = {"fixed": fixed, "null_fixed": null_fixed, "random": random}
    elif same_fixed:
        _refuse_hypothesis(params)
        kind = VarianceComponentTest
        terms = {"fixed": fixed, "random": random, "null_random": null_bars or "0"}
    else:
        raise ValueError(_BOTH_DIFFER)
    return _built(kind, terms, params), X, y


def _of_part(
    key: str, terms: dict[str, str], params: dict[str, Any], table: Table
) -> tuple[type[ResamplingTest], dict[str, str], dict[str, Any]]:
    """The test of one part of a family, with the mean's `terms` and its other parameters."""
    own, null = given_part(params, key), given_part(params, f"null_{key}")
    if own and not null and key != "dispersion":
        return ZeroInflationTest, terms, {name: each for name, each in params.items() if name != f"null_{key}"}
    bars = [_bar_set(" + ".join(f"({bar})" for bar in split_bars(each or "1")[1]), table) for each in (own, null)]
    if bars[0] == bars[1]:
        return FixedEffectTest, terms | {"null_fixed": terms["fixed"]}, params
    return VarianceComponentTest, terms | {"null_random": terms["random"]}, params


def _built(kind: Any, terms: dict[str, Any], params: dict[str, Any]) -> Any:
    if both := terms.keys() & params.keys():
        raise ValueError(f"The formula already gives {min(both)}. Leave that keyword out.")
    return kind(**terms).set_params(**params)


def _other_terms(params: dict[str, Any]) -> list[str]:
    """Those of a family's parts, and the errors' columns, so that they stay in X even where they name the subjects too.

    A position has no meaning here.
    """
    keys = [prefix + key for prefix in ("", "null_") for key in ("time", "variance_by", "covariance_by")]
    for key in keys:
        if not isinstance(params.get(key), str | None):
            raise ValueError(f"With a formula, {key} must be a column's name; got {params[key]!r}.")
    of_parts = (given_part(params, prefix + key) for prefix in ("", "null_") for key in PARTS)
    named = [
        *(params[key] for key in keys if params.get(key)),
        *columns_of_variances(params),
        *_names(params.get("weights")),
    ]
    return [*(f"`{name}`" for name in named), *filter(None, of_parts)]


def _bar_set(bars: str, table: Table) -> set[Any]:
    found = random_bars(bars or "0", table, "the formula")
    return {(term_set(bar.terms, table), frozenset(bar.factor), bar.correlated) for bar in found}


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | dict):
        return pd.DataFrame(data)
    if not hasattr(data, "columns"):
        raise ValueError(f"data must be a frame or a dict of columns; got {type(data).__name__}. Try read_table.")
    return pd.DataFrame({name: as_values(column) for name, column in split_columns(data).items()})


def _sides(frame: pd.DataFrame, response: str, right: list[str], roles: list[Any]) -> tuple[pd.DataFrame, Any]:
    """X and y. A dot in the formula stands for the columns of X, so those with other `roles` are left out of it."""
    table = Table.from_any(frame)
    mentioned = {name for text in right for name in possible_columns(text)}
    values, name = read_left_side(response, table)
    if name in mentioned:
        raise ValueError(f"{name} is on both sides of the formula. Take it out of the terms.")
    sources = left_side_columns(response, table)
    taken = {*sources, *(each for role in roles for each in _names(role))} - mentioned
    X = frame[[each for each in frame.columns if each not in taken]]
    if np.ndim(values) == 2:
        y = pd.DataFrame(values, frame.index, [name, f"not {name}"])
    else:
        y = pd.Series(values, frame.index, name=name)
    # A code such as 999 does not show in its logarithm.
    numeric = [each for each in sources if each != name and pd.api.types.is_numeric_dtype(table.columns[each])]
    known = {each: table.columns[each].dropna().to_numpy(float) for each in numeric}
    y.attrs[REMARKS] = [note for each, raw in known.items() if len(raw) for note in missing_codes(raw, each)]
    return X, y


def _names(given: Any) -> list[str]:
    """The names of columns that `groups` or `weights` are given by, if they are not given as values."""
    if isinstance(given, str):
        return [given]
    is_names = isinstance(given, list | tuple) and 0 < len(given) <= 4 and all(isinstance(name, str) for name in given)
    return list(given) if is_names else []


def _column(frame: pd.DataFrame, given: Any, parameter: str) -> Any:
    for name in (names := _names(given)):
        if name not in frame.columns:
            raise unknown_column(name, list(map(str, frame.columns)), parameter)
    return frame[given if isinstance(given, str) else names] if names else given
