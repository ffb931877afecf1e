"""A sheet with one row per subject, made into one with a row per measurement."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.scales import listing
from mixedtests.data.visits import baseline_stem, mentions_time, order_of, series, stem_of, times_of
from mixedtests.files import dates
from mixedtests.files.cells import Cells
from mixedtests.files.options import ReadOptions
from mixedtests.files.sheet import Sheet, some

ROW = "row"  # the column of subjects, where the file has none
_NAME_THEM = "Name the columns of the measurement with y=, as in y='week*'."
_LIKE_A_VISIT = re.compile(r"(?<![^\W_])(screen|post|after|final|end|last|follow)", re.IGNORECASE)


@dataclass(frozen=True)
class Measure:
    """The columns of one measurement, their times, and what the times are for a note."""

    headers: list[str]
    times: list[Any]
    meaning: str
    stem: str = ""


def wide_to_long(
    sheet: Sheet, options: ReadOptions, patterns: list[str], time: str, subject: list[str], named: Collection[str]
) -> Sheet:
    """The long sheet. The `named` columns have other roles, and so are no visits."""
    if time in sheet.names:
        raise ValueError(
            f"With wide=True the times come from the headers, but {time!r} is a column. Give time= a new name."
        )
    free = [name for name in sheet.names if name not in named and name not in sheet.unnamed and name not in subject]
    if all(pattern not in sheet.names and not re.search(r"[*?\[,]", pattern) for pattern in patterns):
        measures = _choose(_find_measures(free, options), patterns)
    else:
        measures = {"y": _one_measure(sheet.header.matching(patterns, [*named, *subject]), options)}
    visits = [header for measure in measures.values() for header in measure.headers]
    cells = Cells(sheet, options, visits)

    times = list(dict.fromkeys(each for measure in measures.values() for each in measure.times))
    long = {time: np.tile(np.array(times), len(sheet.rows))}
    long |= {name: _stacked(cells, measure, times) for name, measure in measures.items()}
    if not subject:
        long[ROW] = np.repeat(sheet.rows, len(times))
    sources = np.repeat(np.arange(len(sheet.rows)), len(times))
    taken = set(visits)
    kept = [at for at, name in enumerate(sheet.names) if name not in taken]
    notes = [f"Took {len(each.headers)} columns of {name} as {each.meaning}." for name, each in measures.items()]
    if left := _left_visits([name for name in free if name not in taken], {each.stem for each in measures.values()}):
        notes.append(f"Not taken as visits: {some(left)}. To make one a visit, give it a header like the others.")
    return replace(
        sheet,
        names=[*long, *(f"{name} (wide)" if (name := sheet.names[at]) in long else name for at in kept)],
        columns=[*long.values(), *(sheet.columns[at][sources] for at in kept)],
        rows=sheet.rows[sources],
        notes=[*sheet.notes, *notes, *cells.notes],
        codebooks={new: sheet.codebooks[at] for new, at in enumerate(kept, len(long)) if at in sheet.codebooks},
        measures=tuple(measures),
    )


def refuse_repeats(keys: pd.DataFrame, rows: Ints) -> None:
    """Refuse a subject, the first of the `keys`, that came from two `rows` of one stratum."""
    firsts = keys.set_axis(rows)[np.r_[True, np.diff(rows) > 0]].dropna()
    if len(repeated := firsts[firsts.duplicated(keep=False)]):
        first, second = repeated.index[(repeated == repeated.iloc[0]).all(axis=1)][:2]
        raise ValueError(
            f"Subject {repeated.iat[0, 0]} is in rows {first} and {second}, but wide=True means one row per subject. "
            "Give each its own label, or leave out wide=True."
        )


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


def _stacked(cells: Cells, measure: Measure, times: list[Any]) -> np.ndarray:
    """A measure's values, subject by subject, with NaN at the times of other measures."""
    counts = Counter(measure.times)
    if repeated := [header for header, time in zip(measure.headers, measure.times, strict=True) if counts[time] > 1]:
        raise ValueError(f"The columns {repeated[0]!r} and {repeated[1]!r} stand for the same time. {_NAME_THEM}")
    values = np.full((len(cells.sheet.rows), len(times)), np.nan)
    places = {time: at for at, time in enumerate(times)}
    for header, time in zip(measure.headers, measure.times, strict=True):
        values[:, places[time]] = cells.numbers(header)
    return values.ravel()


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
