"""The check of a model's standard errors against the sandwich's.

Under the model, ν (se_sandwich / se_model)² is about χ² on the sandwich's ν degrees of freedom. A joint test is checked
along the one contrast that gives its whole F, which the model makes independent of the residuals. An average over its
contrasts would miss a covariance that is too small along some of them and too large along others.
"""

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.inference.reference import ReferenceDistribution
from mixedtests.thresholds import CHECK_LEVEL, MOST_CHECKED


class CovarianceWarning(UserWarning):
    """The data contradict the standard errors of a table, so that its p-values are too small."""


def contradicted(rows: Floats, errors: Floats, sandwich: ReferenceDistribution, n_units: int) -> dict[int, float]:
    """By their places, the rows whose `errors` are too small, with the sandwich's as multiples, the largest first.

    The level is shared among the rows, so that a long table is as quiet as a short one.
    """
    ratios, level = sandwich.errors(rows) / errors, CHECK_LEVEL / max(len(rows), 1)
    # Degrees of freedom cost far more than errors, and never exceed the units.
    suspects = np.argsort(-ratios)[:MOST_CHECKED]
    suspects = suspects[chdtrc(n_units, n_units * ratios[suspects] ** 2) < level]
    df = sandwich.df(rows[suspects])
    return {int(at): float(ratios[at]) for at in suspects[chdtrc(df, df * ratios[suspects] ** 2) < level]}


def strongest_contrast(rows: Floats, reference: ReferenceDistribution) -> Floats:
    """The combination of `rows` with the largest t ratio."""
    found = np.linalg.solve(rows @ reference.covariance @ rows.T, rows @ reference.coef) @ rows
    return found if found.any() else rows[0]
