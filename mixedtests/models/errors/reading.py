"""From the columns that `ErrorTerms` name to the series, visits and arms of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Subjects
from mixedtests.data.parameters import check_choice
from mixedtests.data.subjects import label_text
from mixedtests.data.visits import order_of, times_of
from mixedtests.limits import MAX_ERROR_PARAMETERS, MAX_MATRIX_CELLS, check_limit
from mixedtests.models.errors.model import Errors, Rows
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.terms import RandomTerm


def check_terms(terms: ErrorTerms, prefix: str = "") -> None:
    """Refuse what is wrong whatever the data."""
    if terms.covariance is not None:
        check_choice(f"{prefix}covariance", terms.structure_name, [name for name in STRUCTURES if name])
    if "(" in str(terms.covariance) and not str(terms.covariance).rstrip().endswith(")"):
        raise ValueError(f"{prefix}covariance={terms.covariance!r} lacks its closing bracket. Add it.")
    if terms.coordinates and terms.structure.places != "coordinates":
        raise ValueError(
            f"{prefix}covariance={terms.structure_name!r} takes no coordinates. Name its visits with time."
        )
    if not isinstance(terms.variance_power, bool | np.bool_):
        raise ValueError(f"{prefix}variance_power must be True or False; got {terms.variance_power!r}.")


def read_errors(panel: Panel, terms: ErrorTerms, random: Sequence[RandomTerm]) -> tuple[Errors, list[str]]:
    """The model of the errors, and what to tell the user about it."""
    table = panel.table
    notes = []
    series = _series(panel, terms, random)
    if terms.covariance and series.counts.max() < 2:
        if terms.time is None or len(table.levels(table.name(terms.time, "time"))[1]) > 1:
            raise ValueError(
                f"covariance={terms.covariance!r} is within subjects, and none has two rows. See that groups names the "
                "subject of each row, or leave covariance out."
            )
        notes.append(f"There is one visit, so covariance={terms.covariance!r} has no correlations to estimate.")
        terms = replace(terms, covariance=None)
    structure = terms.structure
    if structure.places and terms.time is None and not terms.coordinates:
        terms = replace(terms, time=_only_time(panel, series, terms))
        notes.append(f"The visits of the covariance are taken from {terms.time}. Name another column with time.")
    named = {key: table.name(column, key) for key, column in terms.columns if key != "covariance"}
    terms = replace(terms, **named)  # type: ignore[arg-type]
    visits, times = _visits(panel, series, terms)
    arms, levels = (_levels(panel, column) for column in (terms.covariance_by, terms.variance_by))
    rows = Rows(series, visits, times if structure.is_continuous else np.arange(len(times)), arms, levels)
    check_rows(rows, terms)
    _check_sizes(rows, terms)
    if structure.places == "order" and not structure.variance_by_visit:
        notes += _spacing_notes(rows, times, terms)
    return Errors(terms, rows, panel.scales), notes


def check_rows(rows: Rows, terms: ErrorTerms) -> None:
    """Refuse two rows at one visit, and a subject in two arms."""
    series, visits, arms = rows.series, rows.visits, rows.arms
    cells, counts = np.unique(series.codes * len(visits) + visits.codes, return_counts=True)
    if terms.structure.places and counts.max() > 1:
        subject, visit = divmod(cells[counts.argmax()], len(visits))
        raise ValueError(
            f"Subject {label_text(series.labels[subject])} has {counts.max()} rows at {terms.along} = "
            f"{label_text(visits.labels[visit])}, and covariance={terms.covariance!r} needs one row a visit. Average "
            "or drop the repeats, or if they are separate series, name those in groups too."
        )
    if terms.covariance and not series.is_within(arms):
        subject = series.codes[(series.owners(arms)[series.codes] != arms.codes).argmax()]
        raise ValueError(
            f"Subject {label_text(series.labels[subject])} is in two arms of covariance_by={terms.covariance_by!r}. "
            "Correct the column, or use variance_by for one that changes within subjects."
        )


def _series(panel: Panel, terms: ErrorTerms, random: Sequence[RandomTerm]) -> Subjects:
    """The groups, or else the innermost factor."""
    if panel.groups is not None or not random:
        return panel.groups or panel.subjects
    finest = max((term.levels for term in random), key=len)
    if terms.covariance and not all(finest.is_within(term.levels) for term in random):
        raise ValueError(f"The factors cross, so say within which covariance={terms.covariance!r} holds. Give groups.")
    return finest


def _only_time(panel: Panel, series: Subjects, terms: ErrorTerms) -> str:
    """The one covariate that tells each subject's rows apart."""

    def tells_apart(name: str) -> bool:
        codes, labels = panel.table.levels(name)
        return len(np.unique(series.codes * len(labels) + codes)) == len(codes)

    if len(found := list(filter(tells_apart, panel.covariates))) != 1:
        raise ValueError(f"covariance={terms.covariance!r} needs to know the visits. Name their column with time.")
    return found[0]


def _visits(panel: Panel, series: Subjects, terms: ErrorTerms) -> tuple[Subjects, Floats]:
    """The visits in their order, and their times. Without a column, a series' rows are numbered from 1."""
    reads = terms.structure.places
    if reads == "coordinates":
        return read_coordinates(panel.numeric, terms)
    if not reads or terms.time is None:
        codes = series.ranks(1.0 * np.arange(len(series.codes)))
        return Subjects(codes, np.arange(codes.max() + 1) + 1), 1.0 * np.arange(codes.max() + 1)
    name = panel.table.name(terms.time, "time")
    is_labels = panel.table.is_categorical(name)
    values = _places(panel, name, reads) if is_labels else panel.numeric(name, "time")
    times, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    return Subjects(codes, np.asarray(panel.table.columns[name][firsts]) if is_labels else times), times


def read_coordinates(numeric: Callable[[str], Floats], terms: ErrorTerms) -> tuple[Subjects, Floats]:
    """Each row's number among the distinct places, and those, shaped (n_places, n_coordinates). By default a time."""
    values = np.column_stack([numeric(name) for name in terms.coordinates or [str(terms.time)]])
    places, codes = np.unique(values, axis=0, return_inverse=True)
    return Subjects(codes.ravel(), np.array([", ".join(map(label_text, place)) for place in places])), places


def _places(panel: Panel, name: str, reads: str) -> Floats:
    """Those of visits that are labels. Where lags only count them, "Cycle 2 Day 1" needs no time."""
    codes, labels = panel.table.levels(name)
    if reads == "labels":
        return 1.0 * codes
    texts = list(map(label_text, labels))
    has_no_times = reads == "order" and not panel.table.columns[name].ordered and times_of(texts) is None
    order = order_of(texts) if has_no_times else None
    return panel.numeric(name, "time") if order is None else 1.0 * order[codes]


def _levels(panel: Panel, column: Column | None) -> Subjects:
    if column is None:
        return Subjects(np.zeros(len(panel.y), dtype=np.intp), np.array([""]))
    return Subjects(*panel.table.levels(str(column)))


def _check_sizes(rows: Rows, terms: ErrorTerms) -> None:
    structure = terms.structure
    n_visits = len(rows.visits)
    if structure.most_visits:
        remedy = 'Group the times into fewer visits, or use covariance="ar1" or "car1".'
        check_limit(n_visits, structure.most_visits, f"visits for covariance={terms.covariance!r}", remedy)
    if structure.places == "coordinates":
        remedy = "Give groups that divide the rows into smaller fields."
        check_limit(len(rows.series) * rows.series.counts.max() ** 2, MAX_MATRIX_CELLS // 10, "pairs of rows", remedy)
    own = len(structure.pairs(n_visits)) + len(rows.levels) + structure.variance_by_visit * n_visits
    remedy = "Choose a simpler covariance, or columns with fewer levels."
    check_limit(own * len(rows.arms), MAX_ERROR_PARAMETERS, f"parameters for {terms}", remedy)
    check_limit(own * len(rows.arms) * len(rows.series.codes), MAX_MATRIX_CELLS // 2, "rows × such parameters", remedy)


def counts_shared_visits(series: Subjects, visits: Subjects) -> bool:
    """Whether a subject's next row is mostly at one of the next two visits."""
    order = np.lexsort((visits.codes, series.codes))
    return bool(np.median(np.diff(visits.codes[order])[np.diff(series.codes[order]) == 0]) <= 2)


def _spacing_notes(rows: Rows, times: Floats, terms: ErrorTerms) -> list[str]:
    """Lags count visits, which only means something where subjects share them."""
    gaps = np.diff(times)
    if gaps.max() < 1.15 * gaps.min():  # as calendar months are
        return []
    if not counts_shared_visits(rows.series, rows.visits):
        raise ValueError(
            f"The lags of covariance={terms.covariance!r} count shared visits, but subjects have times of their own: "
            f'{terms.time} takes {len(times):,} values. Use covariance="car1", or give the visits\' numbers as time.'
        )
    return [f'The visits of {terms.time} are unevenly spaced, and lags count them. covariance="car1" uses the times.']
