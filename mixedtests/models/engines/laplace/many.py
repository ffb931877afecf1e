"""The fits of many responses at once, for a screen. One that needs any special care is left to `fit`."""

import numpy as np

from mixedtests.arrays import Bools
from mixedtests.inference.separation import is_still_moving
from mixedtests.models import stacks
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.search import maximise
from mixedtests.models.engines.laplace.starts import Regression, first_trial, restarts
from mixedtests.models.engines.working import WorkingModel
from mixedtests.models.families import MEAN
from mixedtests.models.interface import BatchFit
from mixedtests.thresholds import WIDEST_SD


def fit_many(model: WorkingModel, deviance: Deviance, columns: Bools) -> BatchFit | None:
    """`deviance` has the responses of these `columns`, and any weights of 0 for their gaps.

    Only the mean has effects, and it is orthogonal to any other parameter.
    """
    family, n_responses, regression = deviance.family, len(deviance.y), Regression.of(deviance, 1e-9)
    (ordinary,) = np.nonzero(~is_still_moving(regression.step))
    if not len(ordinary):
        return None
    starts = restarts(deviance, first_trial(deviance, regression))
    starts = starts.reshape(-1, n_responses, starts.shape[1])[:, ordinary]
    found = maximise(deviance.take(np.tile(ordinary, len(starts))), starts.reshape(-1, starts.shape[2]), 1e-9)
    best = np.nan_to_num(found.deviance, nan=np.inf).round(5).reshape(len(starts), -1).argmin(axis=0)
    found, deviance = found.take(best * len(ordinary) + np.arange(len(ordinary))), deviance.take(ordinary)

    # As in `GeneralisedFit.of`.
    value, trial = deviance.at(found.parameters, found.mode), deviance.trial(found.parameters)
    weights = family.information(MEAN, trial.shifted(deviance.integral.expand(value.mode)), deviance.integral.trials)
    weights = np.fmax(weights, 1e-12 * family.unit**2).T
    relative, scores = stacks.outer(trial.root.transpose(1, 2, 0)), -value.of_rows[MEAN].T / 2
    residuals, variances = scores / weights, np.zeros(len(ordinary))
    for term in model.terms:
        residuals += term.expand(stacks.apply(relative[:, :, None], term.project(scores)))
        variances += np.einsum("ai,abr,bi->r", term.columns, relative, term.columns, optimize=True) / model.n_rows

    fitted = np.zeros(len(columns), dtype=bool)
    fitted[np.flatnonzero(columns)[ordinary]] = True
    coef = found.parameters[:, deviance.spans[MEAN]].T
    seen = 1.0 if deviance.weights is None else deviance.weights.T
    fits = BatchFit(model, fitted, coef, relative, np.ones(len(ordinary)), residuals, weights * seen)
    is_doubtful = bool(family.span(1.0)) & (variances > (WIDEST_SD / 2) ** 2)
    is_sound = fitted.copy()
    is_sound[fitted] = np.isfinite(found.deviance + residuals.sum(axis=0)) & ~is_doubtful
    return fits.take(is_sound)
