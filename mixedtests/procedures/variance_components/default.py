"""What stands in for F, what `"auto"` stands for, and its guards. Each rule is given the `NestedCovariances`."""

from typing import Any

import numpy as np

from mixedtests.arrays import Ints
from mixedtests.models.scores.skew import WITHIN
from mixedtests.resampling.combining import Component, Rule, components
from mixedtests.thresholds import CHECK_LEVEL, UNBALANCED_FROM


def _mixes_rows(case: Any) -> bool:
    """Whether rows flip alone after a whitening that has mixed them. Without kept terms, flips allow any variances."""
    return bool(case.model.is_linear and case.kept and case.units is None)


def _has_faults(case: Any) -> bool:
    residuals = case.residuals
    return residuals.is_skewed or min(residuals.inequality(), float(residuals.correlation())) < CHECK_LEVEL


def _are_unequal(sizes: Ints) -> bool:
    return bool(sizes.max() >= UNBALANCED_FROM * sizes.min())


STATISTIC = (
    # F would take the errors' covariance as known.
    Rule("score", lambda case: case.model.errors and case.method != "asymptotic" and case.directions is not None),
    Rule("rlrt", lambda case: case.model.errors),
    Rule("f", lambda case: case.method == "sign_flip" or (case.method == "auto" and case.has_f)),
    Rule("lrt", lambda case: not case.model.is_linear),
    Rule(
        "rlrt",
        lambda case: case.method == "auto",
        "These models have no F statistic, so auto uses the restricted likelihood ratio and the model's bootstrap.",
    ),
    Rule("f"),
)
METHOD = (
    Rule("sign_flip", lambda case: case.model.errors and case.is_signed),
    Rule("permutation", lambda case: case.model.errors),
    Rule("bootstrap", lambda case: not case.has_f or (case.name == "lrt" and not case.model.is_linear)),
    Rule("weighted_flip", lambda case: _mixes_rows(case) and case.residuals.change_of_size() < CHECK_LEVEL),
    Rule("sign_flip"),
)
GUARDS = (
    Rule(
        "permuted",
        lambda case: case.name == "score" and case.is_signed and case.residuals.is_skewed,
        "The errors are skewed and flips make them symmetric, so the p-value is at least that of permutations.",
        lambda case: case.shuffled_rows(),
        words="permutations of the same residuals",
    ),
    Rule(
        "relabelled",
        lambda case: case.name == "score" and case.arms is not None and _are_unequal(np.bincount(case.arms)),
        "The arms differ in size, and subjects' scores for a covariance are skewed, so the p-value is at least that of "
        "the guard which relabels subjects.",
        lambda case: case.relabelled(),
        words="permutations of whole subjects between the arms",
    ),
)
TAIL_GUARDS = (
    Rule(
        "shuffled",
        lambda case: case.method.endswith("flip") and _mixes_rows(case) and case.strata and _has_faults(case),
        "The errors are skewed, correlated or unequal between subjects, so this small p-value is at least that of "
        "shuffles within subjects.",
        lambda case: case.shuffled_within(case.strata),
        words=WITHIN,
    ),
)


def tail_guards(case: Any) -> list[Component]:
    """Those that apply. A fitted test keeps this function, which pickles as rules do not."""
    return components(TAIL_GUARDS, case)
