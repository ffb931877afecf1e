"""From the columns that `ErrorTerms` name to the series, visits and arms of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Subjects, Table
from mixedtests.data.labels import label_text
from mixedtests.data.parameters import check_flag
from mixedtests.data.visits import order_of, times_of
from mixedtests.limits import MAX_DENSE_ORDER, MAX_ERROR_PARAMETERS, MAX_MATRIX_CELLS, check_limit
from mixedtests.models.errors.field import Field
from mixedtests.models.errors.model import Errors, Rows
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.terms import RandomTerm


def check_terms(terms: ErrorTerms, prefix: str = "") -> None:
    """Refuse what is wrong whatever the data."""
    try:
        _ = terms.structure, terms.sd
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
    if terms.variance_power and terms.variance is not None:
        raise ValueError(
            f'{prefix}variance_power stands for variance="power(.)", and {prefix}variance is given too. Leave one out.'
        )
    check_flag(f"{prefix}variance_power", terms.variance_power)


def read_errors(panel: Panel, terms: ErrorTerms, random: Sequence[RandomTerm]) -> tuple[Errors, list[str]]:
    """The model of the errors, and what to tell the user about it."""
    table = panel.table
    notes = []
    series = _series(panel, terms, random)
    if is_one_series(panel, terms):
        notes.append(f"No groups are given, so covariance={terms.covariance!r} runs over all the rows as one series.")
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
    named = {key: table.name(column, key) for key, column in terms.columns if key not in ("covariance", "variance")}
    terms = replace(terms, **named)  # type: ignore[arg-type]
    visits, times = _visits(panel, series, terms)
    by = terms.covariance_by, terms.variance_by, terms.sd and terms.sd.strata
    arms, levels, strata = (_levels(panel, column) for column in by)
    places = times if structure.is_continuous else np.arange(len(times))
    rows = Rows(series, visits, places, arms, levels, strata, read_sizes(table, terms))
    check_rows(rows, terms)
    _check_sizes(rows, terms)
    if structure.places == "order" and not structure.variance_by_visit:
        notes += _spacing_notes(rows, times, terms)
    return Errors(terms, rows, panel.scales), notes


def check_rows(rows: Rows, terms: ErrorTerms) -> None:
    """Refuse two rows at one visit, and a subject in two arms."""
    series, visits, arms = rows.series, rows.visits, rows.arms
    cells, counts = np.unique(series.codes * len(visits) + visits.codes, return_counts=True)
    if terms.structure.places and not terms.structure.has_nugget and counts.max() > 1:
        subject, visit = divmod(cells[counts.argmax()], len(visits))
        who = f"Subject {label_text(series.labels[subject])} has" if len(series) > 1 else "There are"
        remedy = "Give it nugget=True" if terms.structure.kind is Field and terms.structure.is_continuous else ""
        raise ValueError(
            f"{who} {counts.max()} rows at {terms.along} = {label_text(visits.labels[visit])}, and "
            f"covariance={terms.covariance!r} needs one row a {'place' if remedy else 'visit'}. "
            f"{remedy or 'Average or drop the repeats'}, or if they are separate series, name those in groups too."
        )
    if terms.covariance and not series.is_within(arms):
        subject = series.codes[(series.owners(arms)[series.codes] != arms.codes).argmax()]
        raise ValueError(
            f"Subject {label_text(series.labels[subject])} is in two arms of covariance_by={terms.covariance_by!r}. "
            "Correct the column, or use variance_by for one that changes within subjects."
        )


def read_sizes(table: Table, terms: ErrorTerms) -> Floats | None:
    """The covariate of the variance function, if that is a column."""
    if not terms.sd or terms.sd.column is None:
        return None
    if table.is_categorical(name := table.name(terms.sd.column, "variance")):
        raise ValueError(
            f"variance={terms.variance!r} needs numbers, and {name} has labels. Use variance_by for those."
        )
    sizes = table.numeric(name)
    if terms.sd.name == "power" and not sizes.all():
        raise ValueError(
            f"variance={terms.variance!r} gives no variance where {name} is zero, as it is in {(sizes == 0).sum():,} "
            f'row(s). Use "const_power({name})" or "exp({name})".'
        )
    return sizes


def is_one_series(panel: Panel, terms: ErrorTerms) -> bool:
    """Whether nothing names the subjects, and the covariance can do without."""
    return not panel.is_grouped and terms.structure.is_stationary


def _series(panel: Panel, terms: ErrorTerms, random: Sequence[RandomTerm]) -> Subjects:
    """The groups, or else the innermost factor."""
    if is_one_series(panel, terms):
        return Subjects.single(len(panel.y), "all")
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
        other = f', or coordinates as in "{terms.structure_name}(x, y)"' if terms.structure.n_ranges else ""
        raise ValueError(
            f"covariance={terms.covariance!r} needs to know the visits. Name their column with time{other}."
        )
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
        return Subjects.single(len(panel.y), "")
    return Subjects(*panel.table.levels(panel.table.name(column, "variance")))


def _check_sizes(rows: Rows, terms: ErrorTerms) -> None:
    structure = terms.structure
    n_visits = len(rows.visits)
    if structure.most_visits:
        remedy = 'Group the times into fewer visits, or use covariance="ar1" or "car1".'
        check_limit(n_visits, structure.most_visits, f"visits for covariance={terms.covariance!r}", remedy)
    if structure.kind is Field:
        remedy, longest = "Give groups that divide the rows into smaller fields.", rows.series.counts.max()
        remedy += ' Along one axis, covariance="ar1" and "car1" have no limit.' if rows.places[0].size == 1 else ""
        check_limit(longest, MAX_DENSE_ORDER, f"rows in one field of covariance={terms.covariance!r}", remedy)
        check_limit(len(rows.series) * longest**2, MAX_DENSE_ORDER**2, "pairs of rows", remedy)
        if n_visits <= max(after for _, after in structure.pairs(n_visits)):
            raise ValueError(
                f"{terms.along} takes {n_visits} value(s), too few for covariance={terms.covariance!r}. Choose a "
                "simpler one."
            )
    own = structure.n_parameters(n_visits) + len(rows.levels) + structure.variance_by_visit * n_visits
    own += len(terms.sd.function.names) * len(rows.strata) if terms.sd else 0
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
