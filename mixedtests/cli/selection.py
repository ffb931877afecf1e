"""The columns of a file that an analysis uses, as numbers, dates and labels."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

import mixedtests
from mixedtests.cli.curves import curve_kinds, mean_of
from mixedtests.cli.errors import covariances
from mixedtests.cli.files import naming_flags, read_options, with_flags
from mixedtests.cli.options import Options, flag_name
from mixedtests.cli.parameters import build_test, categories, formulas, mentioned, role_kinds
from mixedtests.data import Table
from mixedtests.data.discrete import GAUSSIAN, ORDINAL
from mixedtests.data.labels import factorize
from mixedtests.data.table import check_columns
from mixedtests.data.visits import baseline_stem, mentions_time
from mixedtests.files import Header, read_table
from mixedtests.files.conditions import Condition, read_conditions
from mixedtests.files.guesses import is_number, is_time
from mixedtests.files.matrix import Matrix, read_samples
from mixedtests.files.options import ReadOptions, as_list
from mixedtests.files.sheet import tidy
from mixedtests.files.wide import ROW, Visits
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.resampling import ResamplingTest


@dataclass(frozen=True, eq=False)
class Selection:
    """A test and its data. `unreadable` gives the reason for each outcome of a screen that could not be read."""

    test: ResamplingTest
    X: pd.DataFrame
    Y: pd.DataFrame
    groups: pd.DataFrame
    strata: pd.DataFrame
    is_screen: bool
    unreadable: dict[str, str]
    notes: list[str]

    def subjects(self) -> pd.DataFrame | None:
        """The `groups`. Bar terms need none."""
        return None if self.groups.columns.empty else self.groups


@dataclass(frozen=True)
class Reading:
    """What the reader says of a frame, in the command's terms."""

    groups: list[str]
    unreadable: dict[str, str]
    notes: list[str]


def read_columns(
    options: Options,
    assign: Callable[[Header], Mapping[str, str]],
    words: list[str],
    time: str,
    visits: Callable[[Header], Visits] | None = None,
) -> tuple[pd.DataFrame, Reading]:
    """The columns that `assign` picks. The flags' `words` may name columns; a wide file's times are `time`.

    Its measures are those of `--y`, unless `visits` chooses them.
    """
    with naming_flags():
        frame = read_table(
            options.file,
            groups=options.groups,
            columns=assign,
            expected=words if options.wide else [*as_list(options.y), *words],
            wide=options.wide,
            y=(visits or options.y) if options.wide else None,
            time=time,
            where=options.where,
            levels=options.levels,
            **read_options(options),
        )
    return frame, _take_reading(frame)


def _take_reading(frame: pd.DataFrame) -> Reading:
    """What the reader left in the frame's `attrs`, which are cleared."""
    about, frame.attrs = frame.attrs, {}
    unreadable = {name: with_flags(reason) for name, reason in about["unreadable"].items()}
    return Reading(about.get("groups", []), unreadable, list(map(with_flags, about["notes"])))


def subject_words(options: Options) -> list[str]:
    """The words of `--groups`, whole and between commas."""
    parts = [part.strip() for name in as_list(options.groups) for part in [name, *name.split(",")]]
    return parts or ([ROW] if options.wide else [])


def only_filters(options: Options, names: list[str], words: Collection[str]) -> list[Condition]:
    """Those of `--where` whose columns neither `--levels` nor the other `words` name. They are no covariates."""
    named = {*words, *(each.column for each in read_conditions("levels", options.levels, names))}
    return [each for each in read_conditions("where", options.where, names) if each.column not in named]


def response_kind(family: str | None) -> str:
    """Successes and grades may be labels."""
    return "category" if family in ("binomial", ORDINAL) else "outcome"


def strata_of(columns: pd.DataFrame) -> dict[str, pd.Index]:
    """The rows of each combination of values, under a label such as "sex=female"."""
    complete = columns.dropna()
    parts = complete.groupby([_ranks(column) for _, column in complete.items()])
    return {", ".join(f"{name}={value}" for name, value in part.iloc[0].items()): part.index for _, part in parts}


def _ranks(column: pd.Series) -> Any:
    return column.cat.codes.to_numpy() if isinstance(column.dtype, pd.CategoricalDtype) else factorize(column)[0]


def select(test_name: str, given: Mapping[str, Any], options: Options) -> Selection:
    """Read the file and pick out what the flags name."""
    time = _name_of_times(given)
    if options.wide and given.get("family", GAUSSIAN) != GAUSSIAN:  # --time only names the times
        given = {key: value for key, value in given.items() if key != "time"}
    roles = _Roles(test_name, given, options)
    if options.samples:
        return _select_joined(roles, options.samples)
    if stray := [key for key in ("sample_id", "samples_in", "samples_sheet") if getattr(options, key)]:
        raise ValueError(f"{flag_name(stray[0])} is for a matrix of outcomes. Give --samples too.")
    frame, about = read_columns(options, roles.assign, roles.words, time)
    return _selection(roles, frame, frame[roles.outcomes], about)


def _select_joined(roles: "_Roles", path: str) -> Selection:
    """The outcomes come from a matrix, and all else from the table of samples at `path`."""
    options = roles.options
    if options.wide:
        raise ValueError("--wide is for a row for each subject, and --samples for a matrix. Give one of them.")
    with naming_flags():
        of_matrix = ReadOptions(**read_options(options))
        sheet, own = read_samples(path, of_matrix, options.samples_sheet, [*as_list(options.sample_id), *roles.words])
        matrix = Matrix.read(options.file, of_matrix, sheet, options.sample_id, options.samples_in)
    roles.identifier = matrix.join.identifier
    of_samples = replace(options, file=path, y=None, **vars(own))
    frame, about = read_columns(of_samples, roles.assign, [*as_list(options.sample_id), *roles.words], "time")
    with naming_flags():
        identifiers = ["" if pd.isna(cell) else tidy(cell) for cell in frame[roles.identifier]]
        Y = matrix.outcomes(identifiers, as_list(options.y), sheet)
    found = _take_reading(Y)
    return _selection(roles, frame.loc[Y.index], Y, Reading(about.groups, found.unreadable, about.notes + found.notes))


def _selection(roles: "_Roles", frame: pd.DataFrame, Y: pd.DataFrame, about: Reading) -> Selection:
    if about.unreadable and (not roles.is_screen or len(about.unreadable) == Y.shape[1]):
        raise ValueError(next(iter(about.unreadable.values())))
    notes = [
        *about.notes,
        *(f"Column {name!r} only picks rows. To analyse it too, name it in a flag." for name in roles.passed),
    ]
    if implied := [name for name in roles.used if name not in roles.words]:
        notes.append(f"Using {', '.join(implied[:20])} from the file, as no flag named these columns' roles.")
    X, groups, strata = (frame[names] for names in (roles.used, about.groups, as_list(roles.options.by)))
    return Selection(roles.test, X, Y, groups, strata, roles.is_screen, about.unreadable, notes)


@dataclass
class _Roles:
    """What each column is to the test. The test itself is built once the file's header is known."""

    test_name: str
    given: Mapping[str, Any]
    options: Options
    identifier: str | None = None  # of the samples, if their outcomes are in a file of their own
    test: ResamplingTest = field(init=False)
    outcomes: list[str] = field(init=False)
    used: list[str] = field(init=False)
    passed: list[str] = field(init=False)
    is_screen: bool = field(init=False)

    @property
    def has_bars(self) -> bool:
        """Whether the random terms name their own factors."""
        takes_bars = mean_of(self.given) or issubclass(getattr(mixedtests, self.test_name), MixedModelTest)
        return "|" in self.given.get("random", "") and bool(takes_bars)

    @property
    def words(self) -> list[str]:
        """Every word of the flags, but for `--y`, that could be a column's name."""
        return [*subject_words(self.options), *as_list(self.options.by), *mentioned(self.given)]

    def assign(self, header: Header) -> dict[str, str]:
        """The kind of each column to read."""
        by = as_list(self.options.by)
        subject = subject_words(self.options)
        patterns = self._patterns(header)
        check_columns(by, header.names, "--by")
        filters = only_filters(self.options, header.names, self.words)
        self.outcomes = header.matching(patterns, {*subject, *self.words, *(each.column for each in filters)})
        if both := set(subject) & set(self.outcomes):
            raise ValueError(f"{min(both)!r} cannot be both --y and --groups. Name two different columns.")
        self.is_screen = bool(by or self.identifier) or self.outcomes != patterns or len(self.outcomes) > 1

        taken = {*subject, *by, *self.outcomes, *header.unnamed, *as_list(self.identifier)}
        words = set(self.words)
        taken -= set(subject) & set(mentioned(self.given)) if self.has_bars else set()
        names = [name for name in header.names if name not in taken]
        if "null" in formulas(self.given) and "covariates" not in self.given and words & set(names):
            names = [name for name in names if name in words]
        names = self._without_filters(names, filters)
        self.test = build_test(self.test_name, self.given, self.options, names)
        table = without_rows(names)
        self.used = sorted(set(self.test.columns(table)), key=names.index)
        kinds = self._kinds(table)
        covariates = {name: kinds.get(name, "covariate") for name in self.used}
        covariates |= dict.fromkeys(as_list(self.identifier), "stratum")
        covariates |= dict.fromkeys(self.outcomes, response_kind(self.test._family()))
        return covariates | dict.fromkeys(by, "stratum")

    def _without_filters(self, names: list[str], filters: list[Condition]) -> list[str]:
        """The `names` that may serve without being named. A filter's column does so only as the time."""
        self.passed = []
        if not (filtered := {each.column for each in filters} & set(names)):
            return names
        test = build_test(self.test_name, self.given, self.options, names)
        free = [name for name in names if name not in self.words]
        has_one_to_smooth = hasattr(test, "smoother") and len(set(names) - _pinned(filters)) == 1
        if getattr(test, "time", None) in filtered or has_one_to_smooth:
            filtered.discard(filtered_time(free, filters, self.options.wide))
        for key in ("treatment", "population"):
            if (name := getattr(test, key, None)) in list(filtered - _pinned(filters)) and key not in self.given:
                raise ValueError(f"--where names {name!r}, which by its place could also be the {key}. Give --{key}.")
        used = test.columns(without_rows(names))
        self.passed = [name for name in names if name in filtered and name in used]
        return [name for name in names if name not in filtered]

    def _patterns(self, header: Header) -> list[str]:
        if len(header.measures) > 1 and not self.options.y:
            raise ValueError(f"The headers show the measures {', '.join(header.measures)}. Give one as --y.")
        patterns = [] if self.identifier else list(header.measures) or as_list(self.options.y)
        is_one_field = self.given.get("random") == "0" and covariances(self.given)[0].structure.is_stationary
        has_response = bool(patterns or self.identifier)
        if not has_response or not (subject_words(self.options) or self.has_bars or is_one_field):
            needed = "--groups, the column of subjects" if has_response else "--y, the column of the response"
            raise ValueError(f"Give {needed}. The file has: {', '.join(header.names[:20])}.")
        return patterns

    def _kinds(self, table: Table) -> dict[Any, str]:
        """Those of the columns that the test or a formula gives a role."""
        smoothed = getattr(getattr(self.test, "smoother", None), "covariates", None)
        has_visits = getattr(self.test, "covariance", None) is not None  # which `role_kinds` knows how to read
        times = [None if has_visits else getattr(self.test, "time", None), *as_list(smoothed)]
        arms = [name for key in ("treatment", "population") for name in as_list(getattr(self.test, key, None))]
        kinds: dict[Any, str] = dict.fromkeys(categories(self.given, table), "category") | dict.fromkeys(times, "time")
        kinds |= curve_kinds(mean, self.given, table) if (mean := mean_of(self.given)) else {}
        # A wide file has a row for each subject and condition, as it may for each stratum.
        condition = {getattr(self.test, "condition", None): "stratum" if self.options.wide else "label"}
        return role_kinds(self.test, table) | kinds | dict.fromkeys(arms, "label") | condition


def filtered_time(free: list[str], filters: list[Condition], is_wide: bool) -> str | None:
    """The column among the `free` ones that is the time although a filter names it, as in `--where "day>=2"`."""
    if is_wide and free:
        return free[0]
    varying = [name for name in free if name not in _pinned(filters)]
    filtered = {each.column for each in filters}
    if len(varying) == 1:
        return varying[0]
    timed = {each.column for each in filters if all(map(_is_like_a_time, each.values))}
    candidates = [name for name in varying if name in timed or name not in filtered]
    if len(candidates) > 1 and candidates[0] in filtered:
        first, second = candidates[:2]
        raise ValueError(f"The times could be in {first!r}, which --where names, or in {second!r}. Give --time.")
    return candidates[0] if candidates else None


def _pinned(filters: list[Condition]) -> set[str]:
    """The columns of which one value is left."""
    return {each.column for each in filters if each.sign == "=" and len(each.values) == 1}


def _is_like_a_time(word: str) -> bool:
    return is_number(word := tidy(word)) or is_time(word) or mentions_time(word) or baseline_stem(word) is not None


def _name_of_times(given: Mapping[str, Any]) -> str:
    """What a wide file's times are to be called. The goodness-of-fit test has them first in a list of covariates."""
    smoothed = given.get("covariates")
    return given.get("time") or (smoothed[0] if isinstance(smoothed, list) else "time")


def without_rows(names: list[str]) -> Table:
    """A table of which only the header is known."""
    return Table(tuple(names), dict.fromkeys(names), 0)
