"""A matrix of outcomes, in either orientation, joined by identifier to a table of its samples."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.parameters import check_choice
from mixedtests.files.cells import Cells
from mixedtests.files.options import ReadOptions
from mixedtests.files.repairs import without_summary_rows
from mixedtests.files.sheet import Header, Sheet, fold, some, tidy
from mixedtests.files.sources import read_sheet

ORIENTATIONS = ("rows", "columns")
_MOST_LEADING = 12  # the columns of a matrix among which its identifiers are looked for


@dataclass(frozen=True, eq=False)
class Join:
    """The column `identifier` of the samples matches a `column` of the matrix or, if that is `None`, its header."""

    identifier: str
    column: int | None
    key: Callable[[str], str]
    pairs: frozenset[tuple[int, int]]  # the places that match, among the samples and in the matrix


@dataclass(frozen=True, eq=False)
class Matrix:
    """A file of outcomes, and how it joins the samples."""

    sheet: Sheet
    options: ReadOptions
    join: Join

    @classmethod
    def read(
        cls, path: str, options: ReadOptions, samples: Sheet, identifier: str | None, samples_in: str | None
    ) -> "Matrix":
        """The join is found from the identifiers themselves, unless `identifier` and `samples_in` settle it."""
        if samples_in is not None:
            check_choice("samples_in=", samples_in, ORIENTATIONS)
        if identifier is not None and identifier not in samples.names:
            raise ValueError(
                f"The samples have no column {identifier!r}. For sample_id=, choose from {some(samples.names)}."
            )
        names = samples.names if identifier is None else [identifier]
        candidates = {name: _texts(samples, samples.names.index(name)) for name in names}
        try:
            sheet = read_sheet(path, options, ())
        except ValueError:  # a header of numbers looks like data, until it is known to hold the identifiers
            if path == "-":
                raise
            sheet = read_sheet(path, options, max(candidates.values(), key=lambda texts: len(set(texts))))
        join = _best_join(sheet, candidates, samples_in)
        if join.column is None and not options.exact_labels and not sheet.is_typed:
            sheet = without_summary_rows(sheet, [])
        return cls(sheet, options, join)

    def outcomes(self, identifiers: Sequence[str], patterns: Sequence[str], samples: Sheet) -> pd.DataFrame:
        """A row for each of `identifiers` that the matrix has, under its position, and a column for each outcome.

        `samples` is their whole table, with the rows that a filter left out.
        `attrs` has `notes` and `unreadable`, as for `read_table`.
        """
        join, sheet = self.join, self.sheet
        own = sheet.names if join.column is None else _texts(sheet, join.column)
        wanted = _keys(identifiers, join.key, "The samples have")
        present = {join.key(text) for text in own}
        found = _keys([text if join.key(text) in wanted else "" for text in own], join.key, "The matrix has")
        if not found:
            raise ValueError(f"The matrix has none of the samples that where= keeps: {some(identifiers)}. Widen it.")
        rows, places = np.array([(at, found[key]) for key, at in wanted.items() if key in found]).T
        known = {*wanted, *_places(_texts(samples, samples.names.index(join.identifier)), join.key)}
        spare = [at for at, text in enumerate(own) if join.key(text) not in known]
        if join.column is None:
            frame, spare = self._of_columns(places, spare, patterns)
        else:
            frame = self._of_rows(places, patterns, {sheet.names[join.column], *samples.names})
        side = "column" if join.column is None else "row"
        how = "" if join.key is str else ", ignoring letter case, punctuation and a leading X"
        notes = [f"Joined {len(rows):,} samples by {join.identifier!r} to the {side}s of the matrix{how}."]
        if lacking := [text or "a blank" for text in identifiers if not text or join.key(text) not in present]:
            notes.append(f"Left out {len(lacking):,} sample(s) that the matrix lacks: {some(lacking)}.")
        if spare:
            names = some([own[at] or "a blank" for at in spare])
            notes.append(f"Left out {len(spare):,} {side}(s) of the matrix that the samples lack: {names}.")
        frame.index, frame.attrs["notes"] = rows, [*sheet.notes, *notes, *frame.attrs["notes"]]
        return frame

    def _of_rows(self, places: Ints, patterns: Sequence[str], others: set[str]) -> pd.DataFrame:
        """An outcome that cannot be read does not stop the others."""
        sheet = self.sheet.take(places)
        names = sheet.header.matching(patterns or ["*"], others)
        cells = Cells(sheet, self.options, names)
        values = np.full((len(names), len(places)), np.nan)
        unreadable = {}
        for row, name in zip(values, names, strict=True):
            sheet.position(name)  # refuses a name that two columns have
            try:
                row[:] = cells.numbers(name)
            except ValueError as error:
                unreadable[name] = str(error)
        return _frame(values, names, list(cells.notes), unreadable)

    def _of_columns(self, places: Ints, spare: list[int], patterns: Sequence[str]) -> tuple[pd.DataFrame, list[int]]:
        """With the `spare` columns that remain once one has given the outcomes their names."""
        worded = [at for at in spare if pd.to_numeric(pd.Series(_texts(self.sheet, at)), "coerce").isna().mean() > 0.9]
        numbered = [at for count, at in enumerate(spare) if at == count]  # those before any sample
        naming = [*(at for at in worded if not self.sheet.blanks(at).all()), *numbered, -1][0]
        labels = _texts(self.sheet, naming) if naming >= 0 else [""] * len(self.sheet.rows)
        counts = Counter(labels)
        names = [
            label if label and counts[label] == 1 else f"{label} (row {row})" if label else f"row {row}"
            for label, row in zip(labels, self.sheet.rows, strict=True)
        ]
        repeated = [label for label, count in counts.items() if label and count > 1]
        notes = [f"Outcomes that share a name are told apart by their rows: {some(repeated)}."] if repeated else []
        chosen = Header(names).matching(patterns) if patterns else names
        sheet = self.sheet.take(pd.Index(names).get_indexer(chosen)) if patterns else self.sheet
        samples = [sheet.names[at] for at in places]
        cells = Cells(sheet, self.options, samples)
        values = np.column_stack([cells.numbers(name) for name in samples])
        return _frame(values, chosen, [*notes, *cells.notes], {}), [at for at in spare if at != naming]


def read_samples(
    path: str, options: ReadOptions, sheet: str | None, wanted: Sequence[str]
) -> tuple[Sheet, ReadOptions]:
    """The raw table of samples, and its options: those of the matrix that do not describe a file's layout."""
    if path == "-":
        raise ValueError("Standard input can hold the matrix only. Give the samples as a file.")
    own = replace(options, sheet=sheet, sep=None, skip_rows=None)
    return read_sheet(path, own, wanted).spelt_as(wanted), own


def _best_join(matrix: Sheet, candidates: dict[str, list[str]], samples_in: str | None) -> Join:
    """The one that pairs the most samples. Two that pair as many in different ways are refused."""
    sides: dict[int | None, list[str]] = {} if samples_in == "rows" else {None: matrix.names}
    if samples_in != "columns":
        sides |= {at: _texts(matrix, at) for at in range(min(len(matrix.names), _MOST_LEADING))}
    joins = []
    for key in (str, _loose):
        theirs = {column: _places(texts, key) for column, texts in sides.items()}
        for name, texts in candidates.items():
            own = _places(texts, key)
            joins += [
                Join(name, column, key, frozenset((own[text], places[text]) for text in own.keys() & places.keys()))
                for column, places in theirs.items()
            ]
        best = max(joins, key=lambda join: len(join.pairs))
        if len(best.pairs) == len(texts):
            break
    n_samples = min(len(texts), len(sides[best.column]))
    if len(best.pairs) < max(2, n_samples / 2 if len(candidates) > 1 else 0):
        raise ValueError(
            f"Too few identifiers of the samples are in the matrix, whose header has {some(matrix.names)} and whose "
            f"first column has {some(_texts(matrix, 0))}. Spell them alike, and name their column with sample_id=."
        )
    for rival in (join for join in joins if join.key is best.key and len(join.pairs) == len(best.pairs)):
        if (rival.column is None) != (best.column is None):
            raise ValueError("The identifiers match both the rows and the columns of the matrix. Give samples_in=.")
        if rival.pairs != best.pairs:
            raise ValueError(
                f"The samples could be joined by {best.identifier!r} or by {rival.identifier!r}, in different ways. "
                "Name the column with sample_id=, and keep one column of identifiers in the matrix."
            )
    return best


def _texts(sheet: Sheet, position: int) -> list[str]:
    codes, cells = sheet.distinct(position)
    return np.array([*map(tidy, cells), ""], dtype=object)[codes].tolist()


def _loose(text: str) -> str:
    """What is left of a name once R has made it syntactic: S-1 becomes S.1, and 12 becomes X12."""
    return re.sub(r"\W|_", ".", re.sub(r"^x(?=\d)", "", fold(text)))


def _places(texts: Sequence[str], key: Callable[[str], str]) -> dict[str, int]:
    return {key(text): at for at, text in enumerate(texts) if text}


def _keys(texts: Sequence[str], key: Callable[[str], str], owner: str) -> dict[str, int]:
    places = _places(texts, key)
    if repeated := [text for at, text in enumerate(texts) if text and places[key(text)] != at]:
        raise ValueError(f"{owner} the identifier {repeated[0]!r} twice. Give each sample its own.")
    return places


def _frame(values: np.ndarray, names: list[str], notes: list[str], unreadable: dict[str, str]) -> pd.DataFrame:
    frame = pd.DataFrame(values.T, columns=names, copy=False)
    frame.attrs = {"notes": notes, "unreadable": unreadable}
    return frame
