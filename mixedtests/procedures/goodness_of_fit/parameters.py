"""A null that is a curve with random parameters. Its tangent at the fit stands for it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats
from mixedtests.data import Panel, Table
from mixedtests.models import MixedDesign, NonlinearMixedModel, RandomDesign, stacks
from mixedtests.models.curve_specification import CurveSpecification
from mixedtests.models.curves.means import is_self_starting
from mixedtests.models.engines.alternation.engine import CurveFit
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.procedures.goodness_of_fit.errors import sphered
from mixedtests.procedures.goodness_of_fit.nulls import NullFit

_N_PAIRS = 16


def specified_curve(params: Mapping[str, Any]) -> CurveSpecification | None:
    """That of the test's parameters, if its null is such a curve."""
    null, random, p0 = params["null"], params["random"], params["p0"]
    if isinstance(null, NonlinearMixedModel):
        if p0 is not None or str(random) not in ("1", str(null.random)):
            raise ValueError("A null that is a model has its own random and p0. Leave those of the test out.")
        if null.approximation != CurveSpecification.approximation:
            raise ValueError("The test is made on Lindstrom and Bates's fit. Leave the null's approximation out.")
        if getattr(null, "_was_weighted", False):
            raise ValueError(
                'The null was fitted with weights, and the test takes none. Use a variance such as "power(x)".'
            )
        return None if callable(null.random) else CurveSpecification.of(null.get_params())
    has_bars = isinstance(random, str) and "|" in random
    if is_self_starting(null) or (isinstance(null, str) and hasattr(p0, "keys")) or (callable(null) and has_bars):
        return CurveSpecification.of({"mean": null, "random": random, "p0": p0})
    return None


def refit_notes(null: Any, panel: Panel) -> list[str]:
    """A fitted model gives only its settings, and not the left side of its formula."""
    old = getattr(null, "_fitted", None)
    if not old or (len(old.panel.y) == len(panel.y) and np.allclose(np.sort(old.panel.y), np.sort(panel.y))):
        return []
    return [
        f"The null was fitted to {old.panel.response}, and is fitted anew here to other values, {panel.response}. "
        "If its formula transforms the response, transform y likewise."
    ]


def along(specified: CurveSpecification, panel: Panel) -> list[str]:
    """The curve's own numeric columns that change within subjects, or else all of those."""
    table, subjects = panel.table, panel.subjects
    names = [name for name in specified.curve(table).columns if not table.is_categorical(name)]
    within = [name for name in names if np.abs(subjects.centre(own := table.numeric(name))).max() > 1e-9 * np.ptp(own)]
    return within or names


def fit_curve(specified: CurveSpecification, panel: Panel) -> NullFit:
    """Only the residuals are smoothed. They are weighted by the subjects' own effects and the errors' variances."""
    fit = specified.fit(panel)
    own = [pair for pair in fit.by_term if pair[0].levels.is_same(panel.subjects)]
    columns = np.vstack([np.empty((0, len(panel.y))), *(term.columns for term, _ in own)])
    random = RandomDesign(panel.subjects, columns[..., None])
    root = stacks.root(block_diag(*(block for _, block in own))[..., None]) if own else np.empty((0, 0, 1))
    covariance = with_scales(random, root, np.sqrt(fit.error_variances())[:, None] if fit.model.errors else None)
    design = fit.tangent.design()
    estimates = dict(zip(design.names, design.to_coef @ fit.coef, strict=True))
    for term, block in fit.by_term:
        variances = fit.sigma2 * np.diag(term.named_covariance(block))
        estimates |= {
            f"var({name} | {term.factor_name})": each for name, each in zip(term.names, variances, strict=True)
        }
    return NullFit(
        MixedDesign(np.linalg.qr(design.encode(panel.table))[0], random),
        0 * fit.residuals,
        0.0,
        0 * design.basis,
        covariance.colour(covariance.colour(covariance.scales * _centred_scores(fit)) / covariance.scales),
        covariance,
        fit.sigma2,
        estimates | fit.parameters | {"loglik": -fit.deviance / 2},
        (partial(_typical, fit), np.ones(1)),
        fit,
    )


def check_testable(null: NullFit, x: Floats, method: str) -> None:
    """Refuse a curve that passes through any means, and flips of rows that its weights do not make independent."""
    fit = null.working
    assert isinstance(fit, CurveFit)
    if (n_values := len(np.unique(x, axis=0))) <= len(fit.model.layout.designs):
        raise ValueError(
            f"The null has as many parameters as the covariates have distinct values, {n_values}, so there is nothing "
            "to test. Choose a simpler null, or give data at more values."
        )
    is_correlated = fit.model.errors and fit.model.errors.terms.covariance
    if method == "row_flip" and (is_correlated or len(null.covariance.factor) < sum(fit.model.blocks.sizes)):
        raise ValueError(
            "With nested factors or correlated errors, this test flips whole subjects, and needs at least 6 of them. "
            "Leave method out, or give the null one factor and independent errors."
        )


def _centred_scores(fit: CurveFit) -> Floats:
    """V⁻¹r, less its mean under the null. That is not zero, and many subjects would show it as a lack of fit.

    The mean is simulated. The effects are the predicted ones, spread out to their fitted covariance and shuffled, so
    that they need not be normal; the errors come with both signs. It is part of the statistic, with a seed of its own.
    """
    rng, pools = np.random.default_rng(0), fit.named_variances.standardised(fit.tangent.point)
    effects = [np.array([rng.permutation(sphered(pool[0].T).T) for _ in range(_N_PAIRS)]) for pool in pools]
    curves, errors = fit.population.drawn(effects, rng.standard_normal((_N_PAIRS, len(fit.y))))
    if not np.isfinite(responses := np.vstack([curves + errors, curves - errors])).all():
        raise ValueError(
            "The null's random effects reach values at which its curve is not finite, so it cannot be simulated. Write "
            "a parameter that must be positive as exp of another."
        )
    refits = map(fit.with_response, responses)
    return fit.covariance.solve(fit.residuals) - np.mean(
        [each.covariance.solve(each.residuals) for each in refits], axis=0
    )


def _typical(fit: CurveFit, table: Table) -> Floats:
    with np.errstate(all="ignore"):
        return fit.model.layout.at(table).curve(fit.tangent.point.beta).T
