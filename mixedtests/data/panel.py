"""Validated repeated measures."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import checks
from mixedtests.data.columns import refuse_infinities
from mixedtests.data.design import Design, build_design
from mixedtests.data.discrete import CONTINUOUS, GAUSSIAN, ORDINAL, check_grades, family_notes
from mixedtests.data.formulas import Terms, parse_terms
from mixedtests.data.labels import label_text
from mixedtests.data.scales import without_rounding_error
from mixedtests.data.subjects import Sample, Subjects
from mixedtests.data.table import Column, Table

T = TypeVar("T")

_WITH_OFFSETS = ("null", "zero_inflation", "hurdle", "dispersion")  # under a family, beside the fixed terms


@dataclass(frozen=True, eq=False)
class Panel:
    """Complete rows of repeated measures. For a test they are sorted by subject, then by covariates.

    Attributes
    ----------
    y : ndarray of shape (n_rows,)
        The response.
    subjects : Subjects
        `codes` numbers each row's subject from 0; `sum` and `centre` work within subjects.
    rows : ndarray of shape (n_rows,)
        Each row's position in the input.
    """

    table: Table
    y: Floats
    subjects: Subjects
    rows: Ints
    response: str
    n_input_rows: int
    n_input_subjects: int
    cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    gaps: tuple[str, ...] = ()  # the covariates whose missing values cost rows
    unit: str = ""  # of a response that came as durations or dates
    weights: Floats | None = None  # each divides its row's error variance
    factors: tuple[tuple[str, ...], ...] = ()  # the columns of each grouping factor of the bar terms
    special: tuple[str, ...] = ()  # those, and the column of weights
    groups: Subjects | None = None  # as given beside bar terms, whose outermost factor may be the subjects instead
    family: str | None = None  # that of `y`, where the estimator offers a choice
    trials: Floats | None = None  # those of which `y` are the successes, if a row may have several
    labels: tuple[str, ...] = ()  # of a failure and of a success, if they are not 0 and 1; or of the grades 1, 2, …
    remarks: tuple[str, ...] = ()  # on how the input was read
    index: Any = None  # that of the input, where a model keeps it
    multiples: Floats | None = None  # a family's weights, each of which multiplies its row's log density
    is_grouped: bool = True  # whether groups or a bar term named the subjects

    @property
    def covariates(self) -> list[str]:
        """The other columns in use."""
        return [name for name in self.table.columns if name not in self.special]

    @property
    def is_discrete(self) -> bool:
        """Whether `y` is modelled as successes, counts or grades."""
        return self.has_family and self.family not in CONTINUOUS

    @property
    def has_family(self) -> bool:
        """Whether it is modelled as anything but normal."""
        return self.family not in (None, GAUSSIAN)

    @property
    def scales(self) -> Floats:
        """What a model multiplies each row by, to give all errors one variance. `design` has done so."""
        return np.ones(len(self.y)) if self.weights is None else np.sqrt(self.weights)

    @property
    def scaled(self) -> Floats:
        """The response, so multiplied."""
        return self.y if self.weights is None else self.y * self.scales

    @property
    def shares(self) -> Floats:
        """The response for each trial, which is `y` itself unless rows have several."""
        return self.y if self.trials is None else self.y / self.trials

    @property
    def notes(self) -> list[str]:
        """What was dropped or converted on the way in, and what the data checks found."""
        return self._of_rows() + self._of_response() if len(self.y) else self._of_rows()

    def notes_of(self, Y: Floats, names: Sequence[str]) -> list[list[str]]:
        """The `notes` that each column of `Y` would have as the response.

        Parameters
        ----------
        Y : ndarray of shape (n_rows, n_outcomes)
            NaN marks a gap, but each column must have some row of every subject.
        names : sequence of str
            One for each outcome.

        Returns
        -------
        notes : list of list of str
        """
        found, n_gaps = self._design_checks(), np.isnan(Y).sum(axis=0).tolist()
        filled = np.where(np.isnan(Y), np.fmax.reduce(Y), Y) if any(n_gaps) else Y
        is_due = checks.may_hold_codes(filled) | found.duplicates.may_copy(filled) | bool(found.reused_labels)
        is_due |= any(n_gaps) and bool(self._of_columns() or checks.may_change_with_gaps(self.table, found.subjects))
        if not self.has_family:
            is_due |= checks.is_binary(filled) | (filled.round() == filled).all(axis=0)
        common = {n: replace(self, n_input_rows=self.n_input_rows + n)._of_rows() for n in set(n_gaps)}
        return [
            replace(self, y=y, response=name)._measured().notes if due else common[n]
            for y, name, n, due in zip(Y.T, names, n_gaps, is_due, strict=True)
        ]

    @property
    def of_dropped_rows(self) -> list[str]:
        """The note on any."""
        if not (dropped := self.n_input_rows - len(self.y)):
            return []
        lost = self.n_input_subjects - len(self.subjects)
        are_sites = lost and len(self.y) and len(self._design_checks().subjects) > len(self.subjects)
        units = "cluster(s) of subjects" if are_sites else "subject(s)"
        subjects = f", and with them {lost:,} {units}" if lost else ""
        gaps = f" There are gaps in {', '.join(self.gaps)}." if self.gaps else ""
        fault = "a missing value" if self.weights is None and self.multiples is None else "a missing value or no weight"
        fault += "" if self.trials is None else " or no trial"
        return [f"Dropped {dropped:,} row(s) with {fault}{subjects}.{gaps}"]

    def _of_rows(self) -> list[str]:
        notes = [*self.remarks, *self.of_dropped_rows]
        notes += [f"{name} is measured in {self.table.unit(name)}." for name in self.table.origins]
        notes += [scale.note for scale in self.table.scales.values() if scale.note]
        if self.unit:
            notes.append(f"{self.response} is measured in {self.unit}.")
        if len(self.y):
            notes += self.shared(Panel._of_columns, self._of_columns)
        return notes

    def _of_columns(self) -> list[str]:
        return checks.column_notes(self.table, self.groups if self.factors else self.subjects, self.special)

    def _design_checks(self) -> checks.DesignChecks:
        def find() -> checks.DesignChecks:
            factors = {names: self.factor(names) for names in self.factors}
            return checks.DesignChecks.find(self.table, self.subjects, factors, self.groups)

        return self.shared(checks.DesignChecks, find)

    def _of_response(self) -> list[str]:
        return [
            *([] if self.unit else checks.missing_codes(self.y, self.response)),
            *self._design_checks().notes(self.y),
            *([] if self.has_family else checks.binary_notes(self.y, self.response)),
            *(family_notes(self.y, self.response) if self.family == GAUSSIAN else []),
        ]

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Compute something once for all outcomes on these rows.

        Parameters
        ----------
        key : hashable
            What tells this value from the others that are kept.
        build : callable
            Takes no arguments, and must not read `y`.

        Returns
        -------
        value : object
            What `build()` returned when `key` was first used.
        """
        if key not in self.cache:
            self.cache[key] = build()
        return self.cache[key]

    def numeric(self, column: Column, parameter: str = "column") -> Floats:
        """A column as numbers; dates and durations are in days. Values that differ by rounding alone are equal.

        Parameters
        ----------
        column : str or int
            Its name or position in `X`.
        parameter : str, default="column"
            The name of the parameter that gave it, for error messages.

        Returns
        -------
        values : ndarray of shape (n_rows,)
        """
        name = self.table.name(column, parameter)
        return self.shared((Panel.numeric, name), lambda: without_rounding_error(self.table.numeric(name)))

    def axis_label(self, column: Column) -> str:
        """A column's name, with its unit if it has one.

        Parameters
        ----------
        column : str or int
            Its name or position in `X`.

        Returns
        -------
        label : str
        """
        name = self.table.name(column, "column")
        return f"{name} ({self.table.unit(name)})" if name in self.table.origins else name

    def design(self, terms: Terms, parameter: str) -> Design:
        """The design matrix of a formula or a list of columns.

        Parameters
        ----------
        terms : str, list of columns or None
            A right-hand side such as `"1 + time"`. A list gets an intercept, and `None` lists every column in use.
        parameter : str
            The name of the parameter that gave the terms, for error messages.

        Returns
        -------
        design : Design
            The model matrix without its aliased columns, as an orthonormal `basis` of shape (n_rows, n_terms) times
            `coordinates`. `names` labels its columns. With weights, its rows are multiplied by their square roots.
        """
        parsed = parse_terms(terms, self.table, parameter)
        parsed.check_response(self.response, parameter)
        takes_offset = "fixed" in parameter or (self.has_family and parameter.endswith(_WITH_OFFSETS))
        if getattr(parsed, "offsets", None) and not takes_offset:
            raise ValueError(
                f"An offset in {parameter} is not offered. Subtract it from the response, as I(y - z) does."
            )
        return self.shared(parsed, lambda: self._weighted(build_design(parsed, self.table, parameter)))

    def less_offset(self, design: Design) -> "Panel":
        """With any offset taken from a normal response, which is all that it means there.

        Parameters
        ----------
        design : Design
            That of the fixed terms.

        Returns
        -------
        panel : Panel
        """
        if self.has_family or not design.offsets:
            return self
        return replace(self, y=self.y - design.offset_at(self.table))

    def _weighted(self, design: Design) -> Design:
        return design if self.weights is None else design.scaled(self.scales)

    def factor(self, names: tuple[str, ...]) -> Subjects:
        """The grouping factor whose levels are the combinations of some columns.

        Parameters
        ----------
        names : tuple of str
            No names stand for the subjects.

        Returns
        -------
        levels : Subjects
        """
        return self.shared((Panel.factor, names), lambda: self.table.factor(names)) if names else self.subjects

    def arms(self, column: Column, parameter: str) -> tuple[Ints, list[str]]:
        """The arms of a column that is constant within subjects. There must be two or more, of at least 2 subjects.

        Parameters
        ----------
        column : str or int
            Its name or position in `X`.
        parameter : str
            The name of the parameter that gave it, for error messages.

        Returns
        -------
        arms : ndarray of shape (n_subjects,)
            Each subject's arm, numbered from 0.
        labels : list of str
            One for each arm.
        """
        name = self.table.name(column, parameter)
        codes, levels = self.table.levels(name)
        labels = [label_text(level) for level in levels]
        arms = np.empty(len(self.subjects), dtype=np.intp)
        arms[self.subjects.codes] = codes
        moved = np.flatnonzero(arms[self.subjects.codes] != codes)
        if len(moved):
            subject = self.subjects.codes[moved[0]]
            raise ValueError(
                f"Subject {label_text(self.subjects.labels[subject])} is in two arms of {name!r}: "
                f"{labels[codes[moved[0]]]} and {labels[arms[subject]]}. "
                "Correct the column, or give subjects of different arms different labels."
            )
        if len(labels) < 2:
            raise ValueError(f"{parameter} column {name!r} has one level only. Give data on two or more.")
        sizes = np.bincount(arms)
        if sizes.min() < 2:
            raise ValueError(
                f"{name!r} = {labels[sizes.argmin()]} has one subject, and each needs at least 2. "
                "Merge it with another or drop it."
            )
        return arms, labels

    def select(self, rows: Ints) -> "Panel":
        """Some rows, in the order given.

        Parameters
        ----------
        rows : ndarray of int
            Positions among the rows of this panel.

        Returns
        -------
        panel : Panel
        """
        return replace(
            self,
            table=self.table.take(rows),
            y=self.y[rows],
            subjects=self.subjects.select(rows),
            rows=self.rows[rows],
            cache={},
            weights=None if self.weights is None else self.weights[rows],
            groups=self.groups and self.groups.select(rows),
            trials=None if self.trials is None else self.trials[rows],
            multiples=None if self.multiples is None else self.multiples[rows],
        )

    def take(self, sample: Sample) -> "Panel":
        """The same for a sample, in which a subject that is drawn again counts as a new one.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        panel : Panel
        """
        groups = self.groups and sample.of(self.groups)
        return replace(self.select(sample.rows), subjects=sample.of(self.subjects), groups=groups)

    def with_response(self, y: Floats, name: str, unit: str = "") -> "Panel":
        """The same design with another outcome.

        Parameters
        ----------
        y : ndarray of shape (n_input_rows,)
            In the order of the input.
        name : str
            The outcome's name.
        unit : str, default=""
            Its unit, if it came as durations or dates.

        Returns
        -------
        panel : Panel
            Without the rows in which `y` is NaN.
        """
        refuse_infinities(y, name)
        return replace(self, y=y[self.rows], response=name, unit=unit)._measured()

    def _measured(self) -> "Panel":
        observed = ~np.isnan(self.y)
        return self if observed.all() else self.select(np.flatnonzero(observed))

    def check(self) -> "Panel":
        """Refuse data without a complete row, with one subject, or with a constant response.

        Returns
        -------
        self : Panel
        """
        if not len(self.y):
            raise ValueError(
                f"Every row has a missing value in {self.response} or a covariate. Give some complete rows."
            )
        if len(self.subjects) < 2:
            raise ValueError(
                f"There is only one subject ({label_text(self.subjects.labels[0])}, {len(self.y)} sample(s)). "
                "Give at least two, and check that groups names the subject of each row."
            )
        shares = self.shares
        if shares.min() == shares.max():
            raise ValueError(
                f"{self.response} is constant ({shares[0]:g} in every row). Choose a response that varies."
            )
        if self.family == ORDINAL:
            check_grades(self.y, self.labels, self.response)
        return self
