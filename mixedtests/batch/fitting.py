"""A test fitted to a chunk of outcomes: all at once where it can be, and otherwise one by one."""

import copy
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mixedtests.batch.outcomes import Outcomes
from mixedtests.data import Panel
from mixedtests.resampling import Analyses, Analysis, Effect, Resampled, ResamplingTest
from mixedtests.resampling.blocks import evaluate, spawn
from mixedtests.resampling.overrides import goes_with

_FEW_ALIKE = 50  # outcomes with the same gaps, below which a design of their own costs more than it saves


@dataclass
class Row:
    """What is found for the outcome at `position`.

    `guard_pvalue` is the largest of any guards, and `score` the statistic on the scale common to all.
    """

    position: int
    statistic: float = np.nan
    pvalue: float = np.nan
    error: str | None = None
    n_observations: int = 0
    notes: str = ""
    effect: Effect = field(default_factory=Effect)
    pvalue_method: str = ""
    guard_pvalue: float = np.nan
    score: float = np.nan


@dataclass
class Fitted:
    """Rows that lack their p-values. Those of a batch share their draws; the others need none."""

    batches: list[tuple[list[Row], Analyses]] = field(default_factory=list)
    tabulated: list[tuple[Row, Analysis]] = field(default_factory=list)
    refused: list[Row] = field(default_factory=list)

    def add(self, batch: tuple[list[Row], Analyses] | None, outcomes: Outcomes) -> Outcomes:
        """Keep any batch, and return those of the `outcomes` that it does not cover."""
        if not batch:
            return outcomes
        self.batches.append(batch)
        return outcomes[~np.isin(outcomes.positions, [row.position for row in batch[0]])]


@dataclass(frozen=True, eq=False)
class Fitter:
    """`panel` has the design, and no gaps but those of the covariates."""

    test: ResamplingTest
    panel: Panel

    def __call__(self, outcomes: Outcomes) -> Fitted:
        test, fitted = copy.copy(self.test), Fitted()  # `analyse` may store things, and threads would share them
        by_scheme: dict[Hashable, list[tuple[Row, Analysis]]] = defaultdict(list)
        for alike in self._with_any_gaps(test, outcomes, fitted).by_gaps():
            panel = self.panel.with_response(alike.values[0], alike.names[0])
            alike = fitted.add(_together(test, panel, alike), alike)
            for at, position in enumerate(alike.positions):
                row, analysis = _alone(test, _with_outcome(panel, alike, at), position)
                if analysis is None:
                    fitted.refused.append(row)
                elif isinstance(analysis.main, Resampled):
                    by_scheme[analysis.main.scheme.key].append((row, analysis))
                else:
                    fitted.tabulated.append((row, analysis))
        fitted.batches += [_gathered(*zip(*members, strict=True)) for members in by_scheme.values()]
        return fitted

    def _with_any_gaps(self, test: ResamplingTest, outcomes: Outcomes, fitted: Fitted) -> Outcomes:
        """Fit together those whose gaps few others share, if they have the same subjects. Return all the others."""
        if not (test._batches_gaps and goes_with(type(test), "_batches_gaps", "analyse_many")):
            return outcomes
        runs = [alike.positions for alike in outcomes.by_gaps() if len(alike) < _FEW_ALIKE]
        rare = outcomes[np.isin(outcomes.positions, np.concatenate(runs)) if runs[1:] else slice(0)]
        for alike, rows in rare.by_subjects(self.panel):
            panel = self.panel.select(rows)
            # Its response only has to be one that the family could have.
            panel = replace(panel, y=np.full(len(rows), np.fmax.reduce(alike.values[0][panel.rows])))
            outcomes = fitted.add(_together(test, panel, alike), outcomes)
        return outcomes

    def first_analysis(self, outcomes: Outcomes) -> tuple[Analysis | None, bool]:
        """That of the first outcome that has one, and whether it can be batched. A fault of the design is raised."""
        errors = set()
        for at, (name, y) in enumerate(zip(outcomes.names, outcomes.values, strict=True)):
            try:
                panel = self.panel.with_response(y, name).check()
                return self.test.analyse(panel), bool(_together(self.test, panel, outcomes[[at, at]]))
            except ValueError as error:
                errors.add(str(error))
        noise = spawn(0).standard_normal(self.panel.n_input_rows)
        trial = self.panel.with_response(1.0 * (noise > 0) if self.panel.is_discrete else noise, "y")
        if (fault := _alone(self.test, trial, 0)[0].error) in errors:
            raise ValueError(fault)
        return None, False


def _together(test: ResamplingTest, panel: Panel, alike: Outcomes) -> tuple[list[Row], Analyses] | None:
    if len(alike) < 2 or len(panel.subjects) < 2 or not goes_with(type(test), "analyse_many", "analyse"):
        return None
    Y = alike.values.T[panel.rows]
    is_ordinary = (np.fmax.reduce(Y) > np.fmin.reduce(Y)) & (alike.units == "") & (alike.remarks == "")
    if not is_ordinary.all():
        Y, alike = Y[:, is_ordinary], alike[is_ordinary]
    try:
        found = test.analyse_many(panel, np.ascontiguousarray(Y), alike.names.tolist()) if len(alike) else None
    except ValueError:  # each outcome then gets the error from `analyse`
        return None
    if found is None:
        return None
    Y, alike = Y[:, found.columns], alike[found.columns]
    of_data, sizes = panel.notes_of(Y, alike.names.tolist()), np.isfinite(Y).sum(axis=0).tolist()
    each = alike.positions.tolist(), found.observed.tolist(), sizes, of_data, found.notes, found.effects
    rows = [
        Row(position, statistic, np.nan, None, size, " ".join([*before, *notes]), effect)
        for position, statistic, size, before, notes, effect in zip(*each, strict=True)
    ]
    return rows, found


def _with_outcome(panel: Panel, outcomes: Outcomes, at: int) -> Panel:
    remarks = (*panel.remarks, outcomes.remarks[at]) if outcomes.remarks[at] else panel.remarks
    y = outcomes.values[at][panel.rows]
    return replace(panel, y=y, response=outcomes.names[at], unit=outcomes.units[at], remarks=remarks)


def _alone(test: ResamplingTest, panel: Panel, position: int) -> tuple[Row, Analysis | None]:
    try:
        analysis = test.analyse(panel.check())
    except ValueError as error:
        return Row(position, error=str(error)), None
    reasons = [guard.reason for guard in analysis.guards_of(analysis.name) if guard.reason]
    notes = " ".join([*panel.notes, *analysis.notes, *reasons])
    effect = analysis.effect() if analysis.effect else Effect()
    return Row(position, analysis.statistic, np.nan, None, len(panel.y), notes, effect), analysis


def _gathered(rows: Sequence[Row], analyses: Sequence[Analysis]) -> tuple[list[Row], Analyses]:
    """Outcomes that were fitted one by one, as if they had been fitted together."""
    mains = [each.main.only(each.name) for each in analyses if isinstance(each.main, Resampled)]
    return list(rows), Analyses(
        columns=np.ones(len(rows), dtype=bool),
        observed=np.array([row.statistic for row in rows]),
        statistics=lambda some, draws: np.vstack([evaluate(part, draws) for part in mains[some]]),
        part=mains.__getitem__,
        notes=(),
        effects=(),
        guards=lambda at: analyses[at].guards_of(analyses[at].name),
        tail_guard=lambda at: find() if (find := analyses[at].tail_guard) else None,
    )
