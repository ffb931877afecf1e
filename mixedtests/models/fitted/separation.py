"""In words, the coefficients of a family's fit that are not finite."""

import numpy as np

from mixedtests.models.families import DISPERSION, ZERO
from mixedtests.models.fitted.generalised import GeneralisedFitted
from mixedtests.report.literature import listed

_NO_ESTIMATE = "Merge or drop those rows or terms, or test them with FixedEffectTest, which needs no estimate of them."
_NO_EXTRA_ZEROS = (
    "There are no more zeros than the {} gives, so the chance of an extra one is zero, and this is the fit without "
    "zero_inflation. Its coefficients have no tests."
)
_OF_PART = "In {rows:,} rows the {scale} has run to its boundary, or the data leave it open. So {terms} no test."


def limit_notes(state: GeneralisedFitted, needs_estimates: bool) -> list[str]:
    """Separation is refused where it leaves no effect to estimate."""
    limits, fixed = state.fit.maximum.boundary.parts, state.design
    notes = [note for name in state.of_others if name in limits for note in _of_part(state.others[name])]
    if not (separation := state.fit.separation):
        return notes
    cause = separation.describe(state.panel, fixed)
    is_estimated = separation.is_finite(fixed.to_coef) & np.array(list(map(bool, fixed.variables)))
    if needs_estimates and not is_estimated.any() and ZERO not in state.of_others:
        raise ValueError(f"{cause} {_NO_ESTIMATE}")
    return [f"{cause} Estimates that need those rows have no test; all others are those of that limit.", *notes]


def _of_part(state: GeneralisedFitted) -> list[str]:
    """The fit itself speaks of a dispersion that all rows share."""
    fit, name = state.fit, state.fit.part.name
    if not fit.separation or (name == DISPERSION and fit.is_at_limit):
        return []
    if name == ZERO and "extra" in fit.scale and fit.separation.rows.all() and fit.maximum.typical[ZERO].max() < 0:
        return [_NO_EXTRA_ZEROS.format(fit.family.distribution.name)]
    names = [name for name, value in zip(state.design.names, state.coef, strict=True) if not np.isfinite(value)]
    terms = f"its {'coefficients' if names[1:] else 'coefficient'} {listed(names)} {'have' if names[1:] else 'has'}"
    return [_OF_PART.format(rows=fit.separation.rows.sum(), scale=fit.scale, terms=terms)]
