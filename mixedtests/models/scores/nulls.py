"""A fitted model under some null hypothesis, and the score test of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, Panel, Subjects
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.models.interface import Fit, Whitener
from mixedtests.models.scores.outcomes import ScoreTest, ScoreTests
from mixedtests.models.scores.relabel import Arms
from mixedtests.models.specification import linear_model


@dataclass(frozen=True, eq=False)
class Held:
    """The `residuals` about some `coef` of the design's basis, and the `fit` whose covariance weights them."""

    fit: Fit
    coef: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False)
class _Reordered:
    """A covariance whose whitened rows come in another `order`."""

    plain: Whitener
    order: Ints

    def whiten(self, values: Floats) -> Floats:
        return self.plain.whiten(values)[self.order]


@dataclass(frozen=True, eq=False)
class Nulls:
    """The `full` fit of a `design` to a `panel` with independent `units`.

    What a seed draws must not depend on the input's order, so whitened rows are put into `order`, if that is given.
    """

    panel: Panel
    design: Design
    full: Fit
    units: Subjects
    order: Ints | None = None

    @cached_property
    def free(self) -> Held:
        """At the estimates."""
        return Held(self.full, self.full.coef, self.full.residuals)

    def held(self, rows: Floats, values: Floats, refit: bool = True) -> Held:
        """With these independent contrasts at these values, and by ML; for a family, by Laplace's, as in a test.

        Flips hold under any weights, so the full fit's serve without a `refit`, or where that fails.
        """
        model, coef = self.full.model, np.linalg.lstsq(rows, values, rcond=None)[0]
        if refit:
            others = rotation_of(rows)[:, : -len(rows)]
            plain = linear_model(model.fixed @ others, model.terms, model.units)
            smaller, y = model.over(plain).holding(model.fixed @ coef, self.panel.scaled)
            try:
                (fit,) = model.refine(smaller.fit(y, "ml", allow_exact=True))
            except ValueError:
                return self.held(rows, values, refit=False)
            return Held(fit, coef + others @ fit.coef, fit.residuals)
        return Held(self.full, coef, self.full.residuals + model.fixed @ (self.full.coef - coef)[:, None])

    def pooled(self, held: Held, arms: Arms | None) -> Held:
        """The same, with the arms alike in a family's other parts too. Only then is relabelling exact."""
        if not arms or not (model := held.fit.model.pooled(arms.names)):
            return held
        try:
            fit = model.fit(self.panel.scaled, "ml")
        except ValueError:
            return held
        moved = self.design.basis.T @ (model.fixed @ (fit.coef - held.fit.coef))
        return Held(fit, held.coef + moved, held.residuals - held.fit.residuals + fit.residuals)

    def arms(self, held: Held, arms: Arms | None) -> Arms | None:
        """With their columns as they are at that fit."""
        design = held.fit.linearised(self.design)
        return arms.in_design(self.panel, design) if arms and design is not self.design else arms

    def whitener(self, held: Held) -> Whitener:
        """Its covariance."""
        return held.fit.covariance if self.order is None else _Reordered(held.fit.covariance, self.order)

    def whitened(self, held: Held, rotation: Floats | None = None) -> Whitened:
        """The design, times any `rotation`, and the residuals, less any mean that the null leaves in their scores."""
        basis = held.fit.linearised(self.design).basis
        fixed = basis if rotation is None else basis @ rotation
        residuals = held.residuals - basis @ held.fit.bias(self.design)[:, None]
        return Whitened.build(self.whitener(held).whiten, self._ordered_units, fixed, residuals)

    def effective(self, held: Held, plain: Whitened, rotation: Floats | None = None) -> Whitened:
        """That `plain` model with its scores freed of any other parameters of a family."""
        basis = self.design.basis
        if not (found := held.fit.effective_scores(basis, np.arange(len(basis)) if self.order is None else self.order)):
            return plain
        turn = np.eye(basis.shape[1]) if rotation is None else rotation
        shift = (basis @ turn).T @ (held.residuals - held.fit.residuals)[:, 0]
        return plain.with_scores(self.units.sum(found[0]) @ turn, turn.T @ found[1] @ turn, shift)

    def score_test(self, held: Held, rotation: Floats, n_kept: int, arms: Arms | None, side: int) -> ScoreTest:
        """That of the columns of `rotation` after the first `n_kept`. One column may be tested on one `side`."""
        plain, pooled = self.whitened(held, rotation), self.pooled(held, arms)
        effective = self.effective(held, plain, rotation)
        arms = self.arms(pooled, arms)
        described = rotation, n_kept, arms, self.full.model.is_linear, [self.whitener(pooled)].__getitem__, side
        rows = None if effective is plain and pooled is held else WhitenedBatch.of(self.whitened(pooled, rotation))
        steady = self._steady_triangle(rotation, n_kept)
        return ScoreTest(ScoreTests(WhitenedBatch.of(effective), *described, rows, steady_triangle=steady), 0)

    def _steady_triangle(self, rotation: Floats, n_kept: int) -> Floats | None:
        """As in `ScoreTests`, if several tested columns mostly compare sets of rows with variances of their own."""
        errors, n_tested = self.full.model.errors, len(rotation) - n_kept
        if not errors or n_tested < 2 or len(errors.cells) < 2:
            return None
        columns = self.design.basis @ rotation
        if (errors.cells.centre(columns[:, n_kept:]) ** 2).sum() >= n_tested / 2:
            return None
        residuals = self.full.residuals[:, 0]
        by_cell = pd.Series(residuals).groupby(errors.cells.codes)
        ranges = (by_cell.quantile(0.75) - by_cell.quantile(0.25)).to_numpy()
        # Ties can leave next to no range. Such rows share one scale, as their own sd would follow their mean again.
        ranges = np.where(ranges > by_cell.std() / 4, ranges, residuals.std())
        ranges = np.maximum(ranges, 1e-6 * ranges.max() + 1e-150)
        return np.linalg.qr(columns / ranges[errors.cells.codes, None])[1][n_kept:, n_kept:]

    @cached_property
    def _ordered_units(self) -> Subjects:
        return self.units if self.order is None else self.units.select(self.order)


def rotation_of(rows: Floats) -> Floats:
    """Orthonormal columns, of which the last span these independent rows. That of a single row points its way."""
    basis, triangle = np.linalg.qr(rows.T, mode="complete")
    return np.column_stack([basis[:, len(rows) :], basis[:, : len(rows)] * np.sign(np.diag(triangle))])
