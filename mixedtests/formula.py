"""R's way in: a whole formula and a frame. These only split the formula and call the classes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data import Table
from mixedtests.data.checks import missing_codes
from mixedtests.data.columns import as_values, refuse_other_orders, split_columns
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas import possible_columns, term_set
from mixedtests.data.formulas.bars import random_bars, split_bars, split_formula
from mixedtests.data.formulas.response import left_side_columns, read_left_side, trials_of
from mixedtests.data.intake import REMARKS, read_weights
from mixedtests.data.named import NamedColumns
from mixedtests.data.table import unknown_column
from mixedtests.models import GeneralizedLinearMixedModel, LinearMixedModel
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.families import PARTS, find_family, given_part
from mixedtests.models.specification import SAME
from mixedtests.procedures import FixedEffectTest, VarianceComponentTest, ZeroInflationTest
from mixedtests.report.records import as_call
from mixedtests.resampling import HypothesisResult, ResamplingTest

__all__ = ["compare", "fit_formula"]

_WEIGHTS = "(weights)"  # the column for those that come as an array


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
    model.fit(X, y, _column(frame, groups, "groups"), _column(frame, weights, "weights"))
    sizes = f"`{weights}`" if isinstance(weights, str) else trials_of(response)
    model._named = NamedColumns.of(table := Table.from_any(frame), _names(groups), sizes)
    if left_side_columns(response, table) != (response.strip("`"),):
        model._fitted = replace(model._fitted, left_side=response)
    if where := getattr(data, "attrs", {}).get("where"):
        model._fitted = replace(model._fitted, where=where)
    given = {key: each for key, each in (("groups", groups), ("weights", weights)) if each is not None}
    named = {key: each if _names(each) else "<values>" for key, each in given.items()}
    model._call = as_call("fit_formula", repr(formula), "data", **named, family=family, **params)
    return model


def compare(formula: str, null_formula: str, data: Any, *, groups: Any = None, **params: Any) -> HypothesisResult:
    """Test a model against a simpler one, on the rows that are complete for both.

    Parameters
    ----------
    formula, null_formula : str
        They differ in their fixed terms, for `FixedEffectTest`, or in their bar terms, for `VarianceComponentTest`.
        Or they are the same, and the latter tests `covariance` against `null_covariance`, or the like. So too
        `null_hurdle="1"` tests the terms of `hurdle`, and `null_zero_inflation=None` runs `ZeroInflationTest`.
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
    formula: str, null_formula: str, data: Any, groups: Any, params: dict[str, Any]
) -> tuple[ResamplingTest, pd.DataFrame, Any, Any]:
    """The test that `compare` runs, with its X, y and groups."""
    (response, fixed, bars), (null_response, null_fixed, null_bars) = map(split_formula, (formula, null_formula))
    if "".join(response.split()) != "".join(null_response.split()):
        raise ValueError(f"The formulas have different responses, {response} and {null_response}. Give them one.")
    if params.get("group_column") is not None:
        raise ValueError("With a formula, the column of subjects is named by groups. Give it so, not as group_column.")
    frame, weights = _frame(data), params.get("weights")
    if weights is not None and np.ndim(weights):
        refuse_other_orders(data=frame, weights=weights)
        frame = frame.assign(**{_WEIGHTS: read_weights(weights, len(frame))})
        params = params | {"weights": _WEIGHTS}
        weights = _WEIGHTS
    named = [*_other_terms(params), *(f"`{name}`" for name in _names(weights))]
    X, y = _sides(frame, response, [fixed, bars, null_fixed, null_bars, *named], [groups])
    table, random = Table.from_any(X), bars or "0"
    kind: type[ResamplingTest]
    tests_errors = any(f"null_{key}" in params for key in vars(ErrorTerms()))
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
        if given := params.keys() & {"confidence", "null", "alternative", "margin"}:
            raise ValueError(f"{min(given)} is for a test of fixed terms, and these are the same. Leave it out.")
        kind = VarianceComponentTest
        terms = {"fixed": fixed, "random": random, "null_random": null_bars or "0"}
    else:
        raise ValueError(
            "The models differ in both their fixed and their random terms or errors, and no test here is valid for "
            "both at once. Give them the same bar terms and covariance, or the same fixed terms."
        )
    subjects = _column(frame, groups, "groups")
    return _built(kind, terms, params), X, y, range(len(y)) if subjects is None and not bars else subjects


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


def _built(kind: Any, terms: dict[str, str], params: dict[str, Any]) -> Any:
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
    return [*(f"`{params[key]}`" for key in keys if params.get(key)), *filter(None, of_parts)]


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
