"""The check of a model's standard errors against the subjects' own scores.

Under the model each subject's CR2 score has a known variance hᵢ. A weighted mean of the scores' squares over those is
then about χ² / ν. With the weights hᵢ it is (se_sandwich / se_model)². That rests on a small arm or a few long series,
so the weights √hᵢ are tried too, under which the other subjects can show a fault that all share.

The estimates are independent of the residuals, so they may choose what is checked, and how strictly. A joint test is
checked along the one contrast that gives its whole F: an average over its contrasts would miss a covariance that is
too small along some and too large along others. And less evidence is asked of a finding that the sandwich overturns.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, ndtri, stdtr

from mixedtests.arrays import Floats
from mixedtests.inference.reference import ReferenceDistribution
from mixedtests.inference.whitened import Whitened
from mixedtests.limits import batches
from mixedtests.thresholds import CHECK_LEVEL, OVERTURNED_LEVEL


class CovarianceWarning(UserWarning):
    """The data contradict the standard errors of a table, so that its p-values are too small."""


def contradicted(
    model: Whitened, rows: Floats, errors: Floats, pvalues: Floats, alpha: float, is_overdispersed: Callable[[], bool]
) -> dict[int, float]:
    """By their places, the rows whose `errors` are too small, with the sandwich's as multiples, the largest first.

    The level is shared between the two means and among the rows, so that a long table is as quiet as a short one. The
    tail of χ² is too light far out, above all for counts, so the usual level falls a little faster than that.
    Where another check has shown that the model `is_overdispersed`, a finding needs no further evidence.
    """
    directions = solve_triangular(model.triangle, rows.T, trans="T") / errors
    found = [_mean_squares(model, directions[:, some]) for some in batches(len(rows), 4 * len(model.y))]
    squares, df = np.concatenate(found, axis=-1)
    ratios = np.sqrt(squares[0])
    with np.errstate(all="ignore"):
        is_overturned = (pvalues <= alpha) & (2 * stdtr(df[0], ndtri(pvalues / 2) / ratios) > alpha)
    levels = np.where(is_overturned, OVERTURNED_LEVEL, CHECK_LEVEL / 2 / np.sqrt(len(rows))) / len(rows)
    is_found = (chdtrc(df, df * squares).min(axis=0) < levels) & (ratios > 1)
    if (is_in_doubt := (pvalues <= alpha) & (ratios > 1) & ~is_found).any() and is_overdispersed():
        is_found |= is_in_doubt
    return {int(at): float(ratios[at]) for at in np.argsort(-ratios) if is_found[at]}


def strongest_contrast(rows: Floats, reference: ReferenceDistribution) -> Floats:
    """The combination of `rows` with the largest t ratio."""
    found = np.linalg.solve(rows @ reference.covariance @ rows.T, rows @ reference.coef) @ rows
    return found if found.any() else rows[0]


def _mean_squares(model: Whitened, directions: Floats) -> Floats:
    """Both means and their ν, shaped (2, 2, n_directions). Each direction has the standard error 1 under the model."""
    scores, variances = [], []
    for stack in model.stacks:
        loads = stack.loads(directions)
        scores.append(np.einsum("ikq,ik->iq", loads, stack.residuals))
        variances.append(np.einsum("ikq,ikq,ik->iq", loads, loads, 1 - stack.leverages))
    shares = np.maximum(np.vstack(variances) / (directions**2).sum(axis=0), 1e-30)
    weights = np.array([shares, np.sqrt(shares)])
    totals = weights.sum(axis=1)
    squares = (weights * np.vstack(scores) ** 2 / shares).sum(axis=1) / totals
    return np.array([squares, np.maximum(totals**2 / (weights**2).sum(axis=1) - 1, 1)])
