"""The residual checks of any model, made on its finest factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Column, Panel, Subjects, checks, orthonormalise
from mixedtests.data.schedule import find_times, time_column
from mixedtests.limits import MAX_RANDOM_COLUMNS, MAX_UNSTRUCTURED_VISITS
from mixedtests.models.checks.dropout import Dropout
from mixedtests.models.checks.residuals import Residuals
from mixedtests.models.engines.grouped.covariance import RandomDesign
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.engines.grouped.engine import GroupedModel
from mixedtests.models.engines.grouped.gaps import WithGaps
from mixedtests.models.errors.reading import counts_shared_visits
from mixedtests.models.interface import BatchFit, Fit, Model


@dataclass(frozen=True, eq=False)
class Series:
    """The rows as series: `panel` has the levels of the finest factor as its subjects."""

    panel: Panel
    times: Floats | None

    @classmethod
    def of(cls, panel: Panel, model: Model, time: Column | None = None) -> "Series":
        """Among crossed factors, the finest is the one with the most levels."""
        levels = [model.errors.rows.series] if model.errors else [term.levels for term in model.terms]
        finest = max(levels, key=len, default=panel.subjects)
        if not finest.is_same(panel.subjects):
            panel = panel.shared((Series, finest), lambda: replace(panel, subjects=finest, cache={}))
        # Visits may be labels, which have no times.
        is_labels = time is None or panel.table.is_categorical(panel.table.name(time, "time"))
        visits = model.errors.visits if model.errors and is_labels else None
        return cls(panel, find_times(panel, time) if visits is None else 1.0 * visits)

    @property
    def serial_covariance(self) -> str | None:
        """The structure that a note may offer for correlated neighbours; none if a subject has two rows at one time."""
        if self.times is None:
            return None
        subjects = self.panel.subjects
        labels, codes = np.unique(self.times, return_inverse=True)
        if len(np.unique(subjects.codes * len(labels) + codes)) < len(codes) or subjects.counts.max() < 2:
            return None
        return "ar1" if counts_shared_visits(subjects, Subjects(codes, labels)) else "car1"

    @property
    def has_few_visits(self) -> bool:
        """Whether each can have a variance of its own."""
        return self.times is not None and len(np.unique(self.times)) <= MAX_UNSTRUCTURED_VISITS

    def dropout_notes(self, fit: Fit, covariance: str | None) -> list[str]:
        """Those of `Dropout`. Among crossed factors a missing row is seldom a subject who left."""
        dropout = Dropout(self.panel, self.times, covariance=covariance)
        return dropout.notes(fit.residuals[:, 0]) if fit.model.units else []

    def dropout_notes_of(self, fits: BatchFit, Y: Floats, names: Sequence[str]) -> list[list[str]]:
        """The same for each column of `Y`, in which NaN marks a gap."""
        return Dropout(self.panel, self.times).notes_of(np.where(np.isnan(Y), np.nan, fits.residuals), names)

    def keeps_times(self, seen: Bools) -> Bools:
        """For each column of rows that are `seen`, whether the same covariate would be taken for their time."""
        if checks.n_changing(self.panel.table, self.panel.subjects) < 2:
            return np.ones(seen.shape[1], dtype=bool)
        return np.array(
            [time_column(self.panel.select(np.flatnonzero(own))) == time_column(self.panel) for own in seen.T]
        )

    def fault_notes(self, fit: Fit, texts: Mapping[str, str]) -> list[str]:
        """Those of `Residuals.notes`, whose checks are not made for working residuals."""
        return self.residuals(fit).notes(**texts) if texts and fit.model.is_linear else []

    def residuals_of(self, fits: BatchFit, Y: Floats) -> Residuals:
        """`residuals` of the columns of `Y`, which have one factor."""
        assert isinstance(fits.model, GroupedModel)
        design, seen = fits.model.design, ~np.isnan(Y)
        own = design if seen.all() else WithGaps(design.fixed.T[..., None], design.random, seen)
        return Residuals(own, fits.residuals, Y, self.times)

    def residuals(self, fit: Fit) -> Residuals:
        """With the effects of that factor taken as fixed, and those of factors that cross it as predicted.

        Any model of the errors is taken out, so that the checks see what it leaves.
        """
        panel, model, values = self.panel, fit.model, self.panel.scaled
        if isinstance(model, GroupedModel):
            return Residuals(model.design, values, panel.y, self.times)
        columns = []
        for term, effects in zip(model.terms, fit.effects, strict=True):
            if panel.subjects.is_within(term.levels):
                columns.append(term.columns)
            else:
                values = values - term.expand(effects)[:, 0]

        def build() -> MixedDesign:
            own = fit.decorrelate(np.vstack([np.empty((0, len(values))), *columns]).T)
            fixed = np.linalg.qr(fit.decorrelate(model.fixed))[0] if model.errors else model.fixed
            basis = orthonormalise(own)[0][:, :MAX_RANDOM_COLUMNS]
            return MixedDesign(fixed, RandomDesign.from_basis(panel.subjects, basis))

        design = build() if model.errors else panel.shared((Residuals, model), build)
        return Residuals(design, fit.decorrelate(values[:, None])[:, 0], panel.y, self.times)
