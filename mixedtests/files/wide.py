"""A sheet with one row per subject, made into one with a row per measurement."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.scales import listing
from mixedtests.data.visits import baseline_stem, mentions_time, order_of, series, stem_of, times_of
from mixedtests.files import dates
from mixedtests.files.cells import Cells
from mixedtests.files.options import ReadOptions, as_list
from mixedtests.files.sheet import Sheet, some

Visits: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str] | None] | None

ROW = "row"  # the column of subjects, where the file has none
_NAME_THEM = "Name the columns of the measurement with y=, as in y='week*'."
_NO_MEASURE = ("age", "x", "y")  # R writes the header 8 as X8
_LIKE_A_VISIT = re.compile(r"(?<![^\W_])(screen|post|after|final|end|last|follow)", re.IGNORECASE)


@dataclass(frozen=True)
class Measure:
    """The columns of one measurement, their times, and what the times are for a note."""

    headers: list[str]
    times: list[Any]
    meaning: str
    stem: str = ""


@dataclass(frozen=True, eq=False)
class Wide:
    """The `measures` of a wide `sheet`, by name. With `takes_labels`, a measure may be words, such as yes and no."""

    sheet: Sheet
    options: ReadOptions
    time: str
    measures: dict[str, Measure]
    notes: list[str]
    takes_labels: bool

    @classmethod
    def find(cls, sheet: Sheet, options: ReadOptions, y: Visits, time: str, named: Collection[str]) -> "Wide":
        """The `named` columns have other roles, and so are no visits."""
        if time in sheet.names:
            raise ValueError(
                f"With wide=True the times come from the headers, but {time!r} is a column. Give time= a new name."
            )
        free = [name for name in sheet.names if name not in named and name not in sheet.unnamed]
        if isinstance(y, Mapping):
            measures = _named_measures(sheet, free, y, time, options)
        else:
            measures = _measures(sheet, free, as_list(y), options)
        taken = {header for measure in measures.values() for header in measure.headers}
        notes = [f"Took {len(each.headers)} columns of {name} as {each.meaning}." for name, each in measures.items()]
        stems = {each.stem for each in measures.values()}
        if left := _left_visits([name for name in free if name not in taken], stems):
            notes.append(f"Not taken as visits: {some(left)}. To make one a visit, give it a header like the others.")
        return cls(sheet, options, time, measures, notes, bool(y) or all(stems))

    @property
    def times(self) -> Sheet:
        """A row for each time."""
        pairs = [pair for each in self.measures.values() for pair in zip(each.headers, each.times, strict=True)]
        times = np.array(list(dict.fromkeys(time for _, time in pairs)))
        return Sheet([self.time], [times], np.arange(len(times)) + 1, aliases={self.time: dict(pairs)})

    def to_long(self, sheet: Sheet, at: Sheet, subject: list[str]) -> Sheet:
        """The long sheet of some rows of the wide one, `at` some of the `times`. No other cell is read."""
        visits = [header for measure in self.measures.values() for header in measure.headers]
        cells = Cells(sheet, self.options, visits, self.sheet)
        times = at.columns[0].tolist()
        long = {self.time: np.tile(at.columns[0], len(sheet.rows))}
        long |= {name: _stacked(cells, each, times, self.takes_labels) for name, each in self.measures.items()}
        if not subject:
            long[ROW] = np.repeat(sheet.rows, len(times))
        sources = np.repeat(np.arange(len(sheet.rows)), len(times))
        taken = set(visits)
        kept = [place for place, name in enumerate(sheet.names) if name not in taken]
        return replace(
            sheet,
            names=[*long, *(f"{name} (wide)" if (name := sheet.names[old]) in long else name for old in kept)],
            columns=[*long.values(), *(sheet.columns[old][sources] for old in kept)],
            rows=sheet.rows[sources],
            notes=[*sheet.notes, *self.notes, *at.notes, *cells.notes],
            codebooks={new: sheet.codebooks[old] for new, old in enumerate(kept, len(long)) if old in sheet.codebooks},
            measures=tuple(self.measures),
            aliases=at.aliases,
        )


def could_be_a_visit(header: str) -> bool:
    """Whether a header has a number, or a word such as baseline or post."""
    return bool(re.search(r"\d", header) or _LIKE_A_VISIT.search(header)) or baseline_stem(header) is not None


def refuse_repeats(keys: pd.DataFrame, rows: Ints) -> None:
    """Refuse a subject, the first of the `keys`, that came from two `rows` of one stratum."""
    firsts = keys.set_axis(rows)[np.r_[True, np.diff(rows) > 0]].dropna()
    if len(repeated := firsts[firsts.duplicated(keep=False)]):
        first, second = repeated.index[(repeated == repeated.iloc[0]).all(axis=1)][:2]
        raise ValueError(
            f"Subject {repeated.iat[0, 0]} is in rows {first} and {second}, but wide=True means one row per subject. "
            "Give each its own label, or leave out wide=True."
        )


def _measures(sheet: Sheet, free: list[str], patterns: list[str], options: ReadOptions) -> dict[str, Measure]:
    """Those that the `patterns` name, or else the one whose columns they pick."""
    if all(pattern not in sheet.names and not re.search(r"[*?\[,]", pattern) for pattern in patterns):
        return _choose(_find_measures(free, options), patterns)
    return {"y": _one_measure(sheet.header.matching(patterns, set(sheet.names) - set(free)), options)}


def _named_measures(
    sheet: Sheet, free: list[str], y: Mapping[str, Any], time: str, options: ReadOptions
) -> dict[str, Measure]:
    """Each from its patterns, or if it has none, from the headers that start with its name or name no measure."""
    measures = {}
    for name in filter(y.get, y):
        first, *others = _measures(sheet, free, as_list(y[name]), options).values()
        if others:
            raise ValueError(f"y= gives several measures for {name!r}. Give it the columns of one.")
        measures[name] = first
        free = [header for header in free if header not in first.headers]
    rest = [name for name in y if name not in measures]
    found = _find_measures(free, options) if rest else []
    for name in rest:
        alike = [each for each in found if each.stem == stem_of(name)]
        alike = alike or [each for each in found if set(stem_of(name).split()) <= set(each.stem.split())]
        alike = alike or [each for each in found if name == "y" or not _names_a_measure(each, time)]
        if len(alike) != 1:
            shown = some([f"{each.headers[0]!r} to {each.headers[-1]!r}" for each in found]) or "no others"
            raise ValueError(f"The headers do not show which columns hold {name!r}: there are {shown}. {_NAME_THEM}")
        measures[name] = alike[0]
        found.remove(alike[0])
    return measures


def _names_a_measure(measure: Measure, time: str) -> bool:
    times = times_of(measure.headers)
    return times is not None and times.names_a_measure and times.stem not in (*_NO_MEASURE, stem_of(time))


def _find_measures(free: list[str], options: ReadOptions) -> list[Measure]:
    """The dates among the headers, or else each set that differs in a number alone, with its baseline."""
    if len(dated := [name for name in free if _is_date(name)]) > 1:
        return [_one_measure(dated, options)]
    measures: list[Measure] = []
    for visits in series(free):
        stem = next(iter(visits.values())).stem
        stems = [stem] if measures else [stem, ""]  # a plain "Baseline" goes with the first measure
        baselines = [name for name in free if baseline_stem(name) in stems]
        with_baseline = [name for name in free if name in visits or name in baselines[:1]]
        measures.append(_one_measure(with_baseline if times_of(with_baseline) else list(visits), options))
    if measures:
        return measures
    if sum(bool(re.search(r"\d", name)) for name in free) > 1:
        raise ValueError(f"The headers {', '.join(free[:8])} do not read as times of one measurement. {_NAME_THEM}")
    return [_one_measure(free, options)]


def _choose(measures: list[Measure], wanted: list[str]) -> dict[str, Measure]:
    """By name. Beside a set of headers that speak of time, CD4 and CD8 are covariates."""
    by_stem = {measure.stem: measure for measure in measures}
    if wanted and all(stem_of(name) in by_stem for name in wanted):
        return {name: by_stem[stem_of(name)] for name in wanted}
    timed = [each for each in measures if (times := times_of(each.headers)) and (times.speak_of_time or not each.stem)]
    measures = [each for each in measures if not timed or any(each.times == other.times for other in timed)]
    if len(measures) == 1 and len(wanted) < 2:
        return {wanted[0] if wanted else "y": measures[0]}
    if wanted:
        raise ValueError(
            f"The headers show the measures {', '.join(by_stem)}. Give y= as one of them, or as a pattern."
        )
    return {_as_written(measure): measure for measure in measures}


def _one_measure(headers: list[str], options: ReadOptions) -> Measure:
    if len(headers) < 2:
        raise ValueError(f"wide=True needs two or more columns of measurements. {_NAME_THEM}")
    if all(map(_is_date, headers)):
        parsed, notes = dates.parse_times(headers, options.date_order, "headers")
        if not parsed.hasnans:
            meaning = " ".join([f"dates, {headers[0]} to {headers[-1]}", *notes])
            return Measure(headers, list(parsed), meaning.rstrip("."))
    if times := times_of(headers):
        meaning = f"{times.unit or 'times'}: {listing(headers, times.values)}"
        return Measure(headers, times.values.tolist(), meaning, times.stem)
    order = order_of(headers)
    if order is None and len(several := list(series(headers))) > 1:
        first, second = (next(iter(visits)) for visits in several[:2])
        raise ValueError(f"The columns {first!r} and {second!r} belong to different measures. {_NAME_THEM}")
    places = 1.0 * (np.arange(len(headers)) if order is None else order)
    return Measure(headers, places.tolist(), f"evenly spaced times: {listing(headers, places)}")


def _stacked(cells: Cells, measure: Measure, times: list[Any], takes_labels: bool) -> np.ndarray:
    """A measure's values, subject by subject, with NaN at the times of other measures."""
    counts = Counter(measure.times)
    if repeated := [header for header, time in zip(measure.headers, measure.times, strict=True) if counts[time] > 1]:
        raise ValueError(f"The columns {repeated[0]!r} and {repeated[1]!r} stand for the same time. {_NAME_THEM}")
    places = {time: at for at, time in enumerate(times)}
    headers = {
        header: places[time] for header, time in zip(measure.headers, measure.times, strict=True) if time in places
    }
    are_labels = takes_labels and _are_words(cells, headers)
    values = np.full((len(cells.sheet.rows), len(times)), np.nan, dtype=object if are_labels else float)
    for header, place in headers.items():
        values[:, place] = cells.labels(header) if are_labels else cells.numbers(header)
    return values.ravel()


def _are_words(cells: Cells, headers: Collection[str]) -> bool:
    found = (cell for header in headers for cell in cells.sheet.distinct(cells.sheet.position(header))[1])
    return all(isinstance(cell, str) and not re.search(r"\d", cell) for cell in found)


def _as_written(measure: Measure) -> str:
    """The stem with the capitals that it has in the file."""
    pattern = r"[\W_]+".join(map(re.escape, measure.stem.split()))
    found = re.search(pattern, measure.headers[-1], re.IGNORECASE)
    return (found[0] if found else measure.stem) or "y"


def _is_date(header: str) -> bool:
    return dates.looks_like_time(header) or dates.looks_like_month(header)


def _left_visits(headers: list[str], stems: set[str]) -> list[str]:
    """The `headers` that look like visits of the measures with these `stems`, and not like those of another measure."""
    found = [(visits, times) for visits in series(headers) if (times := times_of(list(visits)))]
    others = {name for visits, times in found if times.names_a_measure and times.stem not in stems for name in visits}

    def is_like_a_visit(header: str) -> bool:
        has_stem = any(stem and stem_of(header).startswith(stem) for stem in stems)
        is_worded = baseline_stem(header) is not None or bool(_LIKE_A_VISIT.search(header))
        return is_worded or (header not in others and (has_stem or mentions_time(header) or _is_date(header)))

    return list(filter(is_like_a_visit, headers))
