"""A fitted model in sentences for a paper."""

from collections.abc import Iterator, Sequence
from typing import Any

from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.variances import Parameters
from mixedtests.report.literature import counted, listed, rows_with

_WEIGHTED = "variances in inverse proportion to the weights"


def sentences(state: Fitted) -> Iterator[str]:
    """The data, the terms, the errors and the fit."""
    panel, units = state.panel, state.fit.model.units
    data = counted(len(panel.y), "observation")
    if units and len(units) < len(panel.y) and not state.name_of(units):
        data += f" of {counted(len(units), 'subject')}"
    yield rows_with(state.where)
    yield f"We fitted {state.model_words} to {panel.response} ({data}), by {state.fit_words}."
    if state.has_grades:
        yield from (remark.replace(" are ", " were ", 1) for remark in panel.remarks if remark.startswith("The grades"))
    elif panel.labels:
        yield f"The event was {panel.response} = {panel.labels[1]}."
    if dropped := panel.n_input_rows - len(panel.y):
        is_weighted = any(each is not None for each in (panel.weights, panel.trials, panel.multiples))
        fault = "a missing value or no weight" if is_weighted else "a missing value"
        yield f"We left out {counted(dropped, 'row')} with {fault}."
    yield state.mean_words
    yield from _random_terms(state)
    for other in state.others.values():
        if len(other.design.names) > 1 or other.factors or other.design.offsets or "zero" in other.fit.scale:
            yield f"The {other.fit.scale} had a predictor of its own. {other.mean_words.replace('The', 'Its', 1)}"
            yield from _random_terms(other)
    if relations := state.relations():
        yield f"Of these factors, {listed(relations)}."
    if panel.multiples is not None:
        yield "Each row's log-likelihood was multiplied by its weight."
    yield from _errors(state)
    if state.omits_subjects:
        yield "The fit took a subject's rows as independent."
    if at_limit := Parameters(state).on_boundary():
        yield f"The {'estimates' if at_limit[1:] else 'estimate'} of {listed(at_limit)} lay on the boundary."


def of_tables(tables: Sequence[Any]) -> list[str]:
    """What each is, then how they were tested: once if all alike, and otherwise after each."""
    tests = dict.fromkeys(table.attrs["tests"] for table in tables if "tests" in table.attrs)
    leads, shared, later = list[str](), list[str](), list[str]()
    for table in tables:
        lead, *more = table.attrs.get("methods") or [""]
        if "tests" not in table.attrs:
            later += [lead, *more]
            continue
        leads.append(f"{lead[:-1]}, using {table.attrs['tests']}." if len(tests) > 1 else lead)
        shared += more
    return [*leads, *shared, *(f"The tests used {each}." for each in tests if len(tests) == 1), *later]


def _random_terms(state: Fitted) -> Iterator[str]:
    for name, factor in state.factors.items():
        levels = (
            f"levels of {state.name_of(factor.levels) if '(' in name else name}" if name != "groups" else "subjects"
        )
        effects = list(map(state.effect_words, factor.names))
        pairs = len(effects) * (len(effects) - 1) // 2
        relation = {0: ", which were independent", pairs: ", which were correlated"}.get(factor.correlated.sum())
        relation = "" if not pairs else relation or ", which were correlated within each term"
        yield f"Each of the {len(factor.levels):,} {levels} had {listed(effects)}{relation}."


def _errors(state: Fitted) -> Iterator[str]:
    if state.fit.scale:
        return
    if not (errors := state.fit.model.errors):
        variance = "one variance" if state.panel.weights is None else _WEIGHTED
        yield f"The errors were taken as normal and independent, with {variance}."
        return
    terms, rows = errors.terms, errors.rows
    words = [errors.structure.words.format(along=terms.along, n_visits=len(rows.visits))]
    if len(rows.series) < 2:
        words = [words[0].replace(" within subjects,", "").replace(" within subjects", "")]
    words += [f"a variance for each level of {terms.variance_by}"] if terms.variance_by is not None else []
    words += [terms.sd.words] if terms.sd else []
    words += [] if state.panel.weights is None else [_WEIGHTED]
    apart = "" if terms.covariance_by is None else f" Each level of {terms.covariance_by} had its own such parameters."
    yield f"The errors were taken as normal, with {listed(words)}.{apart}"
