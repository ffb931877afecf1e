"""Statistics for random effects, as functions of responses shaped (n_rows, n_replicates)."""

from functools import partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.moments import VarianceLeastSquares
from mixedtests.procedures.replicates import OfResponses
from mixedtests.procedures.variance_components.one_factor.comparison import Comparison


def f_degrees(models: Comparison) -> tuple[int, int]:
    """The degrees of freedom of `f`."""
    return models.null.design.residual_df - models.full.design.residual_df, models.full.design.residual_df


def f(models: Comparison) -> OfResponses:
    """The F ratio of the least-squares fits on [X, Z₁] and [X, Z]; (3.14) is its one-way case.

    It is blind to anything in the span of [X, Z₁]. Responses should hold little of that, or digits are lost.
    """
    if min(f_degrees(models)) < 1:
        raise ValueError(
            "With subject effects taken as fixed, no residual degrees of freedom remain for the F statistic. "
            'Use statistic="rlrt" or "trace", which do not need them.'
        )
    return partial(_f, models, np.hstack([models.null.design.within_basis, models.full.design.within_basis]).T.copy())


def _f(models: Comparison, within: Floats, responses: Floats) -> Floats:
    def squares(values: Floats) -> Floats:
        return stacks.dot(values, values)

    kept, tested = np.split(models.full.design.projector @ responses, [models.null.design.projector.shape[0]])
    null_within, full_within = np.split(within @ responses, [len(models.null.design.within)])
    of_null = squares(null_within)
    return f_of_squares(
        models, squares(responses), squares(kept) + of_null, squares(tested) + squares(full_within) - of_null
    )


def f_of_squares(models: Comparison, total: Floats, kept: Floats, gain: Floats) -> Floats:
    """From the sums of squares of the responses, of their fit under the null, and of what the full model adds."""
    null_residual, gain = total - kept, np.maximum(gain, 0)
    df_gain, df_residual = f_degrees(models)
    return gain / df_gain / (np.maximum(null_residual - gain, 1e-14 * null_residual) / df_residual)


def trace(models: Comparison) -> OfResponses:
    """T of (2.3) and (2.9): the mean over subjects of tr(Z₂ D̂₂₂ Z₂′)."""
    tested = np.linalg.inv(models.full.terms[0].to_named)[:, len(models.kept) :]
    return partial(_trace, models, VarianceLeastSquares(models.full.design), tested.T @ tested)


def _trace(models: Comparison, estimator: VarianceLeastSquares, gram: Floats, responses: Floats) -> Floats:
    summary = models.full.design.summarise(responses)
    covariance, _ = estimator(summary)
    named = stacks.semidefinite(stacks.congruent(covariance, models.full.terms[0].to_named.T[..., None]))
    values = np.einsum("ab,abr->r", gram, named[len(models.kept) :, len(models.kept) :])
    return np.where(values < 1e-11 * summary.total / models.full.design.n_subjects, 0.0, values)  # the rounding of zero
