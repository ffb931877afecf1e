"""Binomial fits whose effects are so large that most levels are all successes or all failures."""

from dataclasses import replace

import numpy as np

from mixedtests.models.engines.laplace.engine import GeneralisedFit, GeneralisedModel, Rule
from mixedtests.models.engines.laplace.quadrature import Quadrature
from mixedtests.models.engines.laplace.trapezoid import Trapezoid

# The sd in the log odds up to which Wald's tests of Laplace's fit keep their level: see the study of steady subjects.
WIDEST_SD = 6.0
_N_NODES = 101


def settled(*fits: GeneralisedFit) -> tuple[GeneralisedFit, ...]:
    """The fits as they are; or all by the trapezoid rule, if one is doubtful and that rule gives each a maximum."""
    if not any(map(is_doubtful, fits)):
        return fits
    found = tuple(filter(None, map(_integrated, fits)))
    return found if len(found) == len(fits) else fits


def is_doubtful(fit: GeneralisedFit) -> bool:
    """Whether the fit may be a false maximum of its approximation."""
    return fit.model.response.family.has_trials and not is_integrated(fit) and fit.spread > WIDEST_SD


def is_integrated(fit: GeneralisedFit) -> bool:
    """Whether the fit is by the trapezoid rule."""
    return fit.model.response.rule is Trapezoid


def by_laplace(fit: GeneralisedFit) -> GeneralisedFit:
    """The quick fit that an integrated one took the place of."""
    return _with_rule(fit.model, Quadrature, 1).fit(fit.y) if is_integrated(fit) else fit


def without_effects(fit: GeneralisedFit) -> GeneralisedFit:
    """That of the fixed terms alone, on the same independent units."""
    model = fit.model
    return GeneralisedModel(model.linear, model.fixed, (), model.units, model.response).fit(fit.y)


def doubt(fit: GeneralisedFit, response: str) -> str:
    """Why a fit that stays doubtful has no standard errors."""
    factor = max(fit.by_term, key=lambda pair: np.trace(pair[1]) * len(pair[0].levels))[0].factor_name
    return (
        f"The effects of {factor} all but decide {response}, as they do if within a level it hardly ever changes, or "
        "only one way. Their size cannot be estimated, so the coefficients have no standard errors or p-values."
    )


def _integrated(fit: GeneralisedFit) -> GeneralisedFit | None:
    """`None` unless the model has one random intercept, whose variance is finite."""
    terms = fit.model.terms
    if fit.model.blocks.sizes != (1,) or np.ptp(terms[0].columns) > 1e-9:
        return None
    successes, failures = (terms[0].levels.sum(each) for each in (fit.y, fit.model.response.trials - fit.y))
    if not (successes * failures).any():
        return None
    try:
        found = _with_rule(fit.model, Trapezoid, _N_NODES).fit(fit.y)
    except ValueError:
        return None
    # A search that runs away stops where the rule loses its accuracy, or where twice the parameters do as well.
    finer = _with_rule(fit.model, Trapezoid, 3 * _N_NODES).deviance(fit.y[None]).take(np.zeros(2, dtype=np.intp))
    with np.errstate(all="ignore"):
        same, doubled = finer.at(found.found.parameters * [[1], [2]], found.found.mode.repeat(2, axis=0)).deviance
    return found if abs(same - found.deviance) < 1e-3 < doubled - same else None


def _with_rule(model: GeneralisedModel, rule: Rule, n_nodes: int) -> GeneralisedModel:
    response = replace(model.response, n_nodes=n_nodes, rule=rule)
    return GeneralisedModel(model.linear, model.fixed, model.terms, model.units, response)
