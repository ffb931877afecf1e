"""A fit at its rows: their fitted values and residuals, and the same fit of other rows or responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Column, Design, Panel, Table, Terms
from mixedtests.data.intake import sorted_rows
from mixedtests.data.subjects import Sample
from mixedtests.models.checks.series import Series
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.interface import Fit


@dataclass(frozen=True, eq=False)
class FittedRows:
    """A `fit` with the data and the fixed terms behind it."""

    panel: Panel
    fixed: Terms
    design: Design
    fit: Fit
    time: Column | None = None
    sorted_by: Sequence[str] = ()  # the columns that order a subject's rows in a test
    left_side: str | None = None  # any expression that a formula made the response by
    where: str = ""  # the filters that kept these rows of a file

    residual_name = "normalized residual"  # what `quantiles` are called
    is_curve = False  # whether the mean has parameters, which the terms are those of

    @property
    def has_spread(self) -> bool:
        """Whether a family may be wrong about the variance."""
        return False

    @property
    def coef(self) -> Floats:
        """Those of the named columns, which separation may make infinite."""
        separation, to_coef = self.fit.separation, self.design.to_coef
        return separation.estimates(to_coef, self.fit.coef) if separation else to_coef @ self.fit.coef

    @property
    def shown(self) -> Bools:
        """Those of them that the user sees."""
        return np.ones(len(self.design.names), dtype=bool)

    @cached_property
    def errors(self) -> ErrorEstimates | None:
        """Those of any model of the errors."""
        return self.fit.error_estimates

    @cached_property
    def order(self) -> Ints:
        """That into which a test would sort the rows, so that a seed draws the same for them in any order."""
        return sorted_rows(self.panel, self.sorted_by)

    def with_fit(self, fit: Fit, y: Floats) -> Self:
        """For another response on the same rows, as the model sees it."""
        return replace(self, panel=replace(self.panel, y=y / self.panel.scales), fit=fit)

    def like(self, y: Floats) -> Self:
        """The same by a quick fit, which serves for the residuals of a response that was simulated."""
        like = self.with_fit(self.fit.with_response(y), y)
        vars(like).update(order=self.order, _places=self._places if self.errors else None)
        return like

    def refit(self, sample: Sample) -> Self:
        """The same model of some rows."""
        panel, design = self.panel.take(sample), self.design.take(sample.rows)
        fit = self.fit.model.take(sample, design.basis).fit_like(self.fit, panel.scaled)
        return replace(self, panel=panel, design=design, fit=fit)

    def mean_at(self, table: Table) -> Floats:
        """The linear predictor at new rows, without effects."""
        return self.design.offset_at(table) + self.slopes_at(table) @ self.fit.coef

    def slopes_at(self, table: Table) -> Floats:
        """Its derivatives in the fit's coefficients."""
        return self.design.encoder.encoded(table)[0]

    def curve_at(self, table: Table, like: Ints | None) -> Floats:
        """The mean at new rows, with the effects of any fitted rows that they are `like`."""
        values = self.mean_at(table)
        for term, effects in zip(self.fit.model.terms, self.fit.effects, strict=True) if like is not None else ():
            values = values + (term.encode(table) * effects[:, term.levels.codes[like], 0].T).sum(axis=1)
        return values

    def on_response(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of linear predictors, taken back through any link."""
        return table

    @property
    def multiples(self) -> Floats:
        """How many times each row counts in the likelihood."""
        return np.ones(len(self.panel.y)) if self.panel.multiples is None else self.panel.multiples

    @property
    def fixed_part(self) -> Floats:
        """Xβ of the fitted rows."""
        return self.design.basis @ self.fit.coef / self.panel.scales

    @property
    def error_variance(self) -> float:
        """Their mean one, on that scale."""
        return float(self.fit.sigma2 * (self.fit.error_variances() / self.panel.scales**2).mean())

    @property
    def observed(self) -> Floats:
        """The response, less any offset if it is normal."""
        return self.panel.y

    @property
    def offset(self) -> Floats | float:
        """What was taken from it."""
        return self.design.offset_at(self.panel.table)

    @property
    def fitted_values(self) -> Floats:
        """Its means, given the predicted effects."""
        return self.observed - self.fit.errors() / self.panel.scales

    def pearson(self) -> Floats:
        """What those leave, over each row's sd."""
        return self.fit.errors() / np.sqrt(self.fit.sigma2 * self.fit.error_variances())

    def normalized(self) -> Floats:
        """The same, without any correlation. Rows that the covariance does not order go by their times."""
        if not self.errors:
            return self.pearson()
        return self.errors.normalized(self.fit.errors(), self._places) / np.sqrt(self.fit.sigma2)

    def cdf(self, y: Floats) -> Floats:
        """With a family, each row's chance of a response of at most `y`, given the predicted effects."""
        raise NotImplementedError

    def quantiles(self, rng: np.random.Generator) -> Floats:
        """Residuals that are standard normal if the model holds."""
        return self.normalized()

    @cached_property
    def _places(self) -> Floats:
        times, ranks = Series.of(self.panel, self.fit.model, self.time).times, np.argsort(self.order)
        return 1.0 * (ranks if times is None else np.argsort(np.lexsort((ranks, times))))
