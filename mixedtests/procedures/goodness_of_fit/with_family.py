"""A binary or count response, whose null curve is on the scale of the link.

`glr` smooths the null fit's working response as it would a normal one with known weights. `cusum` adds up the residuals
about the mean over all subjects, as Pan and Lin (2005) do.
"""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, orthonormalise
from mixedtests.models import MixedDesign, stacks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.models.engines.laplace.engine import GeneralisedFit
from mixedtests.models.structure import generalised, of_subjects
from mixedtests.procedures.goodness_of_fit.nulls import NullFit
from mixedtests.procedures.goodness_of_fit.statistics import supremum, totals_by_value
from mixedtests.procedures.replicates import flipped, multiplied
from mixedtests.resampling import Resampled

STATISTICS = {"glr": ("auto", "sign_flip", "row_flip"), "cusum": ("auto", "sign_flip", "multiplier")}
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class WorkingNull(NullFit):
    """The working linear model of a generalised `fit`."""

    _: KW_ONLY
    fit: GeneralisedFit

    def linearised(self) -> "WorkingNull":
        return self


def fit_working(
    panel: Panel, random: Design, offset: Floats | float, design: MixedDesign, tangent: Floats
) -> tuple[NullFit, Floats]:
    """The null fit, and its coefficients of `design.fixed`."""
    fit = generalised(panel, design.fixed, of_subjects(panel, random), offset).fit(panel.y)
    if fit.separation:
        raise ValueError(
            f"Separation: the null curve predicts {panel.response} without fail in some rows, so it has no finite "
            "estimate to test. Choose a simpler null, or drop the levels that have no event."
        )
    covariance = with_scales(design.random, stacks.root(fit.relative[..., None]), fit.model.weights[:, None] ** -0.5)
    curve = (tangent @ fit.coef)[:, None]
    estimates = {"loglik": -fit.deviance / 2}
    level = float(curve.mean())
    return WorkingNull(
        design, curve - level, level, tangent, fit.residuals, covariance, 1.0, estimates, fit=fit
    ), fit.coef


def cumulative_residuals(fit: GeneralisedFit, x: Floats, method: str) -> Resampled:
    """Estimation moves the residuals along the mean's derivatives, so data and replicates alike lose those."""
    model, mean = fit.model, fit.mean()
    family = model.response.family
    trials = model.response.trials
    subjects = model.units
    assert subjects
    eta, variances = fit.fixed_part, fit.variances() - 1
    by_eta = family.marginal_mean(eta + _STEP, variances) - mean
    by_variance = family.marginal_mean(eta, variances + _STEP) - mean
    products = [
        z * other for term in model.terms for at, z in enumerate(term.columns) for other in term.columns[: at + 1]
    ]
    changes = np.column_stack([by_eta[:, None] * model.fixed, *(by_variance * each for each in products)])
    sds = np.sqrt(family.variance(family.link(mean), trials, fit.shape[0]))[:, None]
    basis = orthonormalise(np.reshape(trials, (-1, 1)) * changes / sds, 1e-3)[0]
    residuals = _beyond(basis, sds, (fit.y - trials * mean)[:, None])

    statistic = partial(supremum, totals_by_value(x), len(subjects))
    errors = (multiplied if method == "multiplier" else flipped)(residuals[:, 0], subjects.codes)
    return Resampled(
        {"cusum": statistic(residuals)[0]},
        errors.scheme,
        errors.then(partial(_beyond, basis, sds), statistic),
        4 * len(x),
    )


def _beyond(basis: Floats, sds: Floats, values: Floats) -> Floats:
    return values - sds * (basis @ (basis.T @ (values / sds)))
