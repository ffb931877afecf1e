"""What can be said at little cost of whether a family's fit can be trusted."""

import numpy as np
from scipy.special import chdtrc

from mixedtests.models.engines.laplace.approximation import Integrator, Laplace, Trial
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.parts import unit_of
from mixedtests.models.engines.laplace.trapezoid import Trapezoid
from mixedtests.models.families import MEAN, ZERO, Family, Ordinal
from mixedtests.models.families.jets import Jet
from mixedtests.models.interface import Fit
from mixedtests.thresholds import OVERDISPERSED_FROM, OVERDISPERSION_LEVEL, ROUGH_SD, WIDEST_SD

OVERDISPERSED = (
    "The response is overdispersed: Pearson's chi-square is {:.2g} times {}, so the model's own p-values are too "
    "small. Use {}, or add random slopes."
)
HIGHER_AT_BOUNDARY = (
    "The log-likelihood is higher by {:.3g} where some coefficients of the zeros are infinite. This fit is the "
    "maximum at which all are finite, but the data say little of them. See whether fewer terms there change the answer."
)


def doubt(fit: Fit, family: Family, name: str, response: str) -> str:
    """Effects so large that most levels are all successes or all failures mislead the approximations."""
    is_either_or = name == ZERO or (name == MEAN and family.span(1.0))
    if not is_either_or or _sd(fit) * unit_of(name, family) <= WIDEST_SD:
        return ""
    factor = max(fit.by_term, key=lambda pair: np.trace(pair[1]) * len(pair[0].levels))[0].factor_name
    what = response if name == MEAN else f"whether {response} is zero"
    return (
        f"The effects of {factor} all but decide {what}, as they do if within a level it hardly ever changes, "
        "or only one way. Their size cannot be estimated, so the coefficients have no standard errors or p-values."
    )


def of_dispersion(fit: Fit, deviance: Deviance, trial: Trial) -> list[str]:
    """By Pearson's χ², for plain counts and successes."""
    family, integral = deviance.family, deviance.integral
    is_plain = family.is_orthogonal and family.distribution.is_discrete
    if not is_plain or integral.is_binary or trial.weights is not None or any(each.part for each in deviance.terms):
        return []
    squares = float((fit.errors() ** 2).sum())
    df: float = fit.model.n_rows - fit.model.n_fixed - (fit.separation.rows.sum() if fit.separation else 0)
    if isinstance(integral, Laplace):  # the effects take some too
        df -= (
            integral.eliminate(trial, Jet({(MEAN, MEAN): -fit.weights[None]}, ())).gradient()[0] * fit.relative
        ).sum()
    df = max(df, 1)
    if squares <= OVERDISPERSED_FROM * df or not chdtrc(df, squares) < OVERDISPERSION_LEVEL:
        return []
    return [OVERDISPERSED.format(squares / df, "its degrees of freedom", family.distribution.if_overdispersed)]


def of_limit(family: Family) -> str:
    """For a dispersion that adds nothing to the variance."""
    limit, value = family.distribution.limit, "infinite" if family.distribution.narrowing > 0 else "zero"
    return f"The counts vary no more than a {limit}'s do, so the dispersion is {value}, and this is the {limit} fit."


def of_approximation(fit: Fit, integral: Integrator, name: str, doubted: str) -> list[str]:
    """Large effects on rows that say little."""
    size, is_one_effect = f"The effects have an sd of {_sd(fit):.3g} in the {fit.scale}", fit.model.blocks.sizes == (1,)
    if doubted:
        remedies = ["Test terms with compare, which needs none."]
        if not is_one_effect:
            remedies.append("Fewer random terms may have a fit.")
        if fit.model.units:
            remedies.append("With groups and no random terms, the tables give the population's effects.")
        return [" ".join([doubted, *remedies])]
    if isinstance(integral, Trapezoid):
        return [f"{size}. Approximations fail at such sizes, so the likelihood is integrated on a fine grid."]
    rows = "grades" if isinstance(integral.family, Ordinal) else "binary rows" if integral.is_binary else ""
    if rows and integral.n_nodes == 1 and _sd(fit) * unit_of(name, integral.family) > ROUGH_SD:
        remedy = " Use n_quadrature=25." if is_one_effect else ""
        return [f"{size}, at which Laplace's approximation is rough for {rows}.{remedy}"]
    return []


def _sd(fit: Fit) -> float:
    """That of the effects in a typical row."""
    return float(np.sqrt(max(fit.effect_variances().mean(), 0)))
