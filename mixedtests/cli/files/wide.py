"""A sheet with one row per subject, made into one with a row per measurement."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixedtests.cli.files import dates
from mixedtests.cli.files.cells import Cells
from mixedtests.cli.files.sheet import Sheet
from mixedtests.cli.options import Options

_NUMBERED = re.compile(r"(\D*?)((?:(?<![\w])-)?\d+(?:[.,]\d+)?)(\D*)")


def lengthen(
    sheet: Sheet,
    options: Options,
    match: Callable[[Sheet, list[str], set[str]], list[str]],
    words: list[str],
    given: Mapping[str, Any],
) -> tuple[Sheet, list[str], str]:
    """The long sheet, with the names of its response and of its subjects.

    The times are the columns that `--y` matches, or else those with a number or a date in their header. A `--y`
    that is no column and no pattern names the response, and `--time` the times.
    """
    patterns, response = options.y or [], "y"
    if len(patterns) == 1 and patterns[0] not in sheet.names and not re.search(r"[*?\[,]", patterns[0]):
        patterns, response = [], patterns[0]
    free = [name for name in sheet.names if name not in words and name not in sheet.unnamed]
    timed = [name for name in free if re.search(r"\d", name)]
    visits = match(sheet, patterns, set(words)) if patterns else timed if len(timed) > 1 else free
    if len(visits) < 2:
        raise ValueError("--wide needs two or more columns of measurements. Name them with --y, as in --y 'week*'.")
    time, subject = given.get("time") or given.get("covariates", ["time"])[0], options.groups or "row"
    if time in sheet.names:
        raise ValueError(
            f"With --wide the times come from the headers, but {time!r} is a column. Give --time a new name."
        )

    cells, n_rows = Cells(sheet, options, visits), len(sheet.rows)
    if options.groups in sheet.names:
        _refuse_repeats(cells, subject, options.by or [])
    times, note = _times(visits, options)
    long = {time: np.tile(times, n_rows), response: np.column_stack([cells.numbers(v) for v in visits]).ravel()}
    if options.groups is None:
        long[subject] = np.repeat(sheet.rows, len(visits))
    kept = [at for at, name in enumerate(sheet.names) if name not in visits and name not in long]
    lengthened = Sheet(
        names=[*long, *(sheet.names[at] for at in kept)],
        columns=[*long.values(), *(np.repeat(sheet.columns[at], len(visits)) for at in kept)],
        rows=np.repeat(sheet.rows, len(visits)),
        notes=[*sheet.notes, note],
        unnamed=sheet.unnamed,
        codebooks={new: sheet.codebooks[at] for new, at in enumerate(kept, len(long)) if at in sheet.codebooks},
    )
    return lengthened, [response], subject


def _refuse_repeats(cells: Cells, subject: str, by: list[str]) -> None:
    first: dict[Any, int] = {}
    keys = zip(*(cells.labels(name) for name in [subject, *by] if name in cells.sheet.names), strict=True)
    for row, key in zip(cells.sheet.rows, keys, strict=True):
        if key[0] is not None and first.setdefault(key, row) != row:
            raise ValueError(
                f"Subject {key[0]} is in rows {first[key]} and {row}, but --wide means one row per subject. "
                "Give each its own label, or leave out --wide."
            )


def _times(headers: list[str], options: Options) -> tuple[np.ndarray, str]:
    """The time of each column, and a note that says what was understood."""
    lead = f"Took the {len(headers)} columns from {headers[0]!r} to {headers[-1]!r} as"
    if all(map(dates.looks_like_time, headers)):
        parsed = dates.parse_times(headers, options.date_order, "headers")
        if not parsed.hasnans:
            return parsed.to_numpy(object), f"{lead} dates."
    found = [match for header in headers if (match := _NUMBERED.fullmatch(header))]
    if len(found) == len(headers) and len({(m[1].casefold(), m[3].casefold()) for m in found}) == 1:
        times = np.array([float(match[2].replace(",", ".")) for match in found])
        return times, f"{lead} times {times[0]:g} to {times[-1]:g}."
    if any(re.search(r"\d", header) for header in headers) and not options.y:
        raise ValueError(
            f"The headers {', '.join(headers[:8])} do not read as times of one measurement. Name the columns of "
            "the measurement with --y, as in --y 'week*'."
        )
    return np.arange(len(headers), dtype=float), f"{lead} evenly spaced times 0 to {len(headers) - 1}."
