"""From a specification to the fitted comparison that suits it, with its statistic and method."""

from mixedtests.data import Design, Panel
from mixedtests.models.specification import Specification
from mixedtests.models.terms import nesting
from mixedtests.procedures.variance_components import default
from mixedtests.procedures.variance_components.nested import Asked, NestedCovariances
from mixedtests.procedures.variance_components.one_factor.comparison import Comparison, compare
from mixedtests.procedures.variance_components.one_factor.nested import NonNormalEffect, OneFactor
from mixedtests.procedures.variance_components.several_terms import SeveralTerms
from mixedtests.procedures.variance_components.with_errors import WithErrors
from mixedtests.resampling.combining import Rule, first


def choose(specified: Specification, panel: Panel, fixed: Design, asked: Asked) -> tuple[NestedCovariances, list[str]]:
    """The fitted models with the statistic and the method that run, and the reasons for those."""
    case = _nested(specified, panel, fixed, asked)
    of_statistic = first(default.STATISTIC, case) if case.name == "f" else Rule(case.name)
    case.name = of_statistic.name
    case.method = first(default.METHOD, case).name if case.method == "auto" else case.method
    return case, of_statistic.notes(case)


def one_factor(specified: Specification, panel: Panel, fixed: Design) -> Comparison | None:
    """The models, if they are linear in their terms, with one factor and independent errors."""
    null, full = specified.models(panel, fixed)
    if full.errors or not (full.is_linear and specified.is_linear) or max(len(null.terms), len(full.terms)) > 1:
        return None
    if panel.factors:
        nesting(null.terms, full.terms)  # refuses two different factors
    designs = [each.random_designs(panel)[0] for each in specified.both[::-1]]
    return panel.shared((Comparison, null, full), lambda: compare(null, full, *designs))


def _nested(specified: Specification, panel: Panel, fixed: Design, asked: Asked) -> NestedCovariances:
    if overlap := specified.model(panel, fixed).overlap:
        raise ValueError(f"{overlap} That leaves its variances without a test. Choose a simpler model.")
    null, full = specified.models(panel, fixed)
    is_normal = asked.effect_distribution == "normal"
    is_single = not null.terms and [len(term.columns) for term in full.terms] == [1]
    if not is_normal and (full.errors or not (full.is_linear and specified.is_linear) or not is_single):
        raise ValueError(
            f"effect_distribution={asked.effect_distribution!r} is for one random effect against "
            'null_random="0", with a normal response and independent errors. Leave it at "normal" for these models.'
        )
    if full.errors:
        return WithErrors(panel, null, full, asked)
    if not (models := one_factor(specified, panel, fixed)):
        return SeveralTerms(panel, null, full, asked)
    return (OneFactor if is_normal else NonNormalEffect)(panel, models, asked)
