"""Two models, and the test that tells them apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data import Table
from mixedtests.data.columns import check_aligned
from mixedtests.data.formulas import term_set
from mixedtests.data.formulas.bars import join_bars, random_bars, split_bars, split_formula
from mixedtests.data.intake import read_weights
from mixedtests.formula.frames import (
    Frame,
    as_frame,
    built,
    column_of,
    curve_sides,
    is_curve,
    other_terms,
    sides,
)
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.families import PARTS, given_part
from mixedtests.models.specification import SAME
from mixedtests.procedures import FixedEffectTest, VarianceComponentTest, ZeroInflationTest
from mixedtests.resampling import HypothesisResult, ResamplingTest

_WEIGHTS = "(weights)"  # the column for those that come as an array
_BOTH_DIFFER = (
    "The models differ in both their fixed and their random terms or errors, and no test here is valid for both at "
    "once. Give them the same bar terms and covariance, or the same fixed terms."
)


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
    frame, weights = as_frame(data), params.get("weights")
    if weights is not None and np.ndim(weights):
        check_aligned(data=(whole := frame.part(frame.table)), weights=weights)
        frame = as_frame(whole.assign(**{_WEIGHTS: read_weights(weights, len(whole))}))
        params = params | {"weights": _WEIGHTS}
    nested = _of_curve if is_curve(formula, params) else _of_formulas
    test, X, y = nested(formula, formula if null_formula is None else null_formula, frame, groups, params)
    subjects = column_of(frame, groups, "groups")
    is_named = subjects is not None or "|" in str(test.random) or ErrorTerms.of(params).structure.is_stationary
    return test, frame.part(X), y, subjects if is_named else range(len(y))


def _of_curve(
    formula: str, null_formula: str, frame: Frame, groups: Any, params: dict[str, Any]
) -> tuple[Any, Table, Any]:
    if "".join(formula.split()) != "".join(null_formula.split()):
        raise ValueError(
            "Both models must have the same curve, and null_fixed or null_random says how they differ. To test a "
            "parameter's value use coef_table(null=...), and to weigh two curves use compare_models."
        )
    terms, X, y = curve_sides(formula, frame, params, [groups])
    params = {key: each for key, each in params.items() if key not in (*terms, "start")}
    if params.pop("approximation", "lindstrom_bates") != "lindstrom_bates":
        raise ValueError("The tests are made on Lindstrom and Bates's fit. Leave approximation out.")
    null_fixed, null_random = params.pop("null_fixed", SAME), params.pop("null_random", SAME)
    if null_random in (SAME, terms["random"]) and not _tests_errors(params):
        return built(FixedEffectTest, terms | {"null_fixed": None if null_fixed == SAME else null_fixed}, params), X, y
    if null_fixed not in (SAME, terms["fixed"]):
        raise ValueError(_BOTH_DIFFER)
    _refuse_hypothesis(params)
    null_random = terms["random"] if null_random == SAME else null_random or "0"
    return built(VarianceComponentTest, terms | {"null_random": null_random}, params), X, y


def _tests_errors(params: Mapping[str, Any]) -> bool:
    return any(f"null_{key}" in params for key in vars(ErrorTerms()))


def _refuse_hypothesis(params: Mapping[str, Any]) -> None:
    if given := params.keys() & {"confidence", "null", "alternative", "margin"}:
        raise ValueError(f"{min(given)} is for a test of fixed terms, and these are the same. Leave it out.")


def _of_formulas(
    formula: str, null_formula: str, frame: Frame, groups: Any, params: dict[str, Any]
) -> tuple[Any, Table, Any]:
    (response, fixed, bars), (null_response, null_fixed, null_bars) = map(split_formula, (formula, null_formula))
    if "".join(response.split()) != "".join(null_response.split()):
        raise ValueError(f"The formulas have different responses, {response} and {null_response}. Give them one.")
    table, y = sides(frame, response, [fixed, bars, null_fixed, null_bars, *other_terms(params)], [groups])
    random = bars or "0"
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
    return built(kind, terms, params), table, y


def _of_part(
    key: str, terms: dict[str, str], params: dict[str, Any], table: Table
) -> tuple[type[ResamplingTest], dict[str, str], dict[str, Any]]:
    """The test of one part of a family, with the mean's `terms` and its other parameters."""
    own, null = given_part(params, key), given_part(params, f"null_{key}")
    if own and not null and key != "dispersion":
        return ZeroInflationTest, terms, {name: each for name, each in params.items() if name != f"null_{key}"}
    bars = [_bar_set(join_bars(split_bars(each or "1")[1]), table) for each in (own, null)]
    if bars[0] == bars[1]:
        return FixedEffectTest, terms | {"null_fixed": terms["fixed"]}, params
    return VarianceComponentTest, terms | {"null_random": terms["random"]}, params


def _bar_set(bars: str, table: Table) -> set[Any]:
    found = random_bars(bars or "0", table, "the formula")
    return {(term_set(bar.terms, table), frozenset(bar.factor), bar.correlated) for bar in found}
