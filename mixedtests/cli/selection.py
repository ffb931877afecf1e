"""The columns of a file that an analysis uses, as numbers, dates and labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.cli.files import Sheet, read_sheet
from mixedtests.cli.files.cells import Cells
from mixedtests.cli.files.sheet import fold
from mixedtests.cli.files.wide import lengthen
from mixedtests.cli.options import Options
from mixedtests.cli.parameters import build_test, categories, formulas, mentioned
from mixedtests.data import Table
from mixedtests.data.table import unknown_column
from mixedtests.resampling import ResamplingTest


@dataclass(frozen=True, eq=False)
class Selection:
    """A test and its data. `unreadable` gives the reason for each outcome of a screen that could not be read."""

    test: ResamplingTest
    X: pd.DataFrame
    Y: pd.DataFrame
    groups: np.ndarray
    strata: pd.DataFrame
    is_screen: bool
    unreadable: dict[str, str]
    notes: list[str]


def select(test_name: str, given: Mapping[str, Any], options: Options) -> Selection:
    """Read the file and pick out what the flags name."""
    patterns, by = options.y or [], options.by or []
    words = [*filter(None, [options.groups]), *by, *mentioned(given)]
    sheet = read_sheet(options, [*patterns, *words]).spelt_as([*patterns, *words])
    subject = options.groups
    if options.wide:
        sheet, patterns, subject = lengthen(sheet, options, _matches, words, given)
    if not patterns or subject is None:
        needed = "--groups, the column of subjects" if patterns else "--y, the column of the response"
        raise ValueError(f"Give {needed}. The file has: {', '.join(sheet.names[:20])}.")
    for flag, name in [("--groups", subject), *(("--by", name) for name in by)]:
        if name not in sheet.names:
            raise unknown_column(name, sheet.names, flag)
    outcomes = _matches(sheet, patterns, {subject, *by, *words})
    if subject in outcomes:
        raise ValueError(f"{subject!r} cannot be both --y and --groups. Name two different columns.")

    taken = {subject, *by, *outcomes, *sheet.unnamed}
    names = [name for name in sheet.names if name not in taken]
    if "null" in formulas(given) and "covariates" not in given and set(words) & set(names):
        names = [name for name in names if name in words]
    test = build_test(test_name, given, options, names)
    used = sorted(set(test.columns(Table(tuple(names), dict.fromkeys(names), 0))), key=names.index)

    cells = Cells(sheet, options, [*used, *outcomes])
    arms, times = ({getattr(test, key, None) for key in ("treatment", "population")}, {getattr(test, "time", None)})
    readers = dict.fromkeys(
        categories(given, Table(tuple(names), dict.fromkeys(names), 0)), cells.category
    ) | dict.fromkeys(times, cells.times)
    readers |= dict.fromkeys(arms, cells.labels)
    X = pd.DataFrame({name: readers.get(name, cells.covariate)(name) for name in used}, range(len(sheet.rows)))
    is_screen = bool(by) or outcomes != patterns or len(outcomes) > 1
    Y, unreadable = _responses(cells, outcomes, is_screen)
    measured = Y.notna().any(axis=1).to_numpy()
    notes = list(sheet.notes)
    if implied := [name for name in used if name not in words]:
        notes.append(f"Using {', '.join(implied[:20])} from the file, as no flag named these columns' roles.")
    strata = pd.DataFrame({name: cells.labels(name, required=measured) for name in by})
    return Selection(test, X, Y, cells.labels(subject, required=measured), strata, is_screen, unreadable, notes)


def _matches(sheet: Sheet, patterns: list[str], others: set[str]) -> list[str]:
    """The columns that `--y` names. A pattern passes over those with another role."""
    found, names = [], set(sheet.names)
    for pattern in patterns:
        for part in [pattern] if pattern in names else map(str.strip, pattern.split(",")):
            candidates = (name for name in sheet.names if name not in others and name not in sheet.unnamed)
            matched = [part] if part in names else [n for n in candidates if fnmatchcase(fold(n), fold(part))]
            if not matched:
                raise unknown_column(part, sheet.names, "--y")
            found += matched
    return list(dict.fromkeys(found))


def _responses(cells: Cells, outcomes: list[str], is_screen: bool) -> tuple[pd.DataFrame, dict[str, str]]:
    values, unreadable = np.full((len(outcomes), len(cells.sheet.rows)), np.nan), {}
    for position, name in enumerate(outcomes):
        try:
            values[position] = cells.numbers(name)
        except ValueError as error:
            unreadable[name] = str(error)
    if unreadable and (not is_screen or len(unreadable) == len(outcomes)):
        raise ValueError(next(iter(unreadable.values())))
    return pd.DataFrame(values.T, columns=outcomes), unreadable
