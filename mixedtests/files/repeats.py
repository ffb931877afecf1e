"""Rows that an analysis would pool as repeated measurements, although the file tells them apart or repeats them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.checks import Duplicates
from mixedtests.data.labels import combine
from mixedtests.data.visits import times_of
from mixedtests.files import dates, numbers
from mixedtests.files.sheet import Sheet, row_list, tidy

_OF_MEASURES = re.compile(r"param|measure|variable|outcome|endpoint|analyte|marker|test(cd)?$", re.IGNORECASE)
_OF_ARMS = re.compile(r"arm|group|treat|trt|site|cent(re|er)|cohort", re.IGNORECASE)
_MOST_COLUMNS = 50
_MOST_LEVELS = 500


def pooled_rows(sheet: Sheet, frame: pd.DataFrame, groups: Sequence[str], outcomes: Sequence[str]) -> list[str]:
    """Notes on the columns of `sheet` that `frame` leaves out."""
    y = frame[outcomes[0]].to_numpy()
    rows, measured = np.flatnonzero(~np.isnan(y)), set(outcomes)
    unused = [at for at, name in enumerate(sheet.names) if name not in frame and name not in sheet.unnamed]
    if not unused or not len(rows):
        return []
    keys = {name: pd.factorize(frame[name])[0][rows] for name in frame if name not in measured}
    cells = combine(list(keys.values()))
    subjects = combine([keys[name] for name in groups])
    if _count(cells) == len(rows):
        return []
    codes = {at: sheet.distinct(at)[0][rows] for at in unused[:_MOST_COLUMNS]}
    for at, levels in codes.items():
        if _tells_apart(sheet, at, cells, combine([cells, levels]), has_time=_count(cells) > _count(subjects)):
            name = sheet.names[at]
            labels = ", ".join(map(tidy, sheet.distinct(at)[1][:4]))
            return [
                f"Rows with the same {' and '.join(keys)} differ in {name!r} ({labels}), and are pooled. If they are "
                "different measures, test each apart; if they are different subjects, add that column to groups=."
            ]
    if len(Duplicates.among(cells).copies(y[rows])):  # the analysis sees these itself
        return []
    copies = sheet.rows[rows[Duplicates.among(combine([cells, *codes.values()])).copies(y[rows])]]
    return [f"Duplicates of earlier rows count twice: {row_list(copies)}."] if len(copies) else []


def _tells_apart(sheet: Sheet, position: int, cells: Ints, finer: Ints, has_time: bool) -> bool:
    """Whether a column that is no time splits the cells, as the measures of a stacked file do."""
    name = sheet.names[position]
    levels = [tidy(level) for level in sheet.distinct(position)[1][: _MOST_LEVELS + 1]]
    if _count(finer) < 1.2 * _count(cells) or len(levels) > min(_MOST_LEVELS, len(cells) / 4):
        return False
    if _OF_MEASURES.search(name) and not any(map(numbers.readings, levels)):
        return True
    is_time = any(numbers.readings(level) or dates.looks_like_time(level) for level in levels) or times_of(levels)
    leaves_few = len(cells) - _count(finer) < 0.2 * (len(cells) - _count(cells))
    return has_time and leaves_few and bool(not is_time or _OF_ARMS.search(name) or _OF_MEASURES.search(name))


def _count(codes: Ints) -> int:
    return int(codes.max()) + 1
