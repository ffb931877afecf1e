"""A fitted function whose random effects enter linearly, in the user's terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Table
from mixedtests.data.formulas import Part
from mixedtests.data.parameters import check_choice
from mixedtests.data.subjects import Sample
from mixedtests.inference import SANDWICHES, ReferenceDistribution
from mixedtests.models.engines.nonlinear.curve import every_column
from mixedtests.models.engines.nonlinear.engine import NonlinearFit
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.interface import Fit
from mixedtests.report.literature import listed

_STEP = 1e-3  # in standard errors
_NOTICED = 1e-3  # in standard errors
_STEPPED = (
    "These estimates are by generalised least squares on the curve's tangent at the fit. They differ from coef_, as "
    'the likelihood also learns the parameters from the random terms\' spread. df="satterthwaite" gives its own.'
)
_TRUSTING = "These p-values are those of the curve's tangent at the fit, and {}."


@dataclass(frozen=True, eq=False)
class NonlinearFitted(Fitted):
    """The `design` is the curve's tangent at the fit."""

    fit: NonlinearFit

    can_flip = False

    @cached_property
    def parts(self) -> list[tuple[Part, ...]]:
        raise ValueError("A curve has parameters, and no terms or levels to compare. Use estimate or predict_interval.")

    def chosen(self, df: str) -> str:
        """Subjects differ in a curve's other parameters too, which the model cannot say, so the default is robust."""
        check_choice("df, for a curve,", df, ["auto", "satterthwaite", *SANDWICHES])
        return "jackknife" if df == "auto" and len(self.units) > 1 else super().chosen(df)

    def for_predictions(self) -> ReferenceDistribution:
        return self.reference(super().chosen("auto"))

    def estimate_notes(self, df: str) -> list[str]:
        """Robust errors are those of least squares, and would be wrong for the likelihood's estimates."""
        if self.chosen(df) not in SANDWICHES:
            return []
        reference = self.reference(df)
        change = np.abs(reference.coef - self.fit.coef)
        return [_STEPPED] if (change > _NOTICED * np.sqrt(np.diag(reference.covariance))).any() else []

    def cautions(self, df: str) -> list[str]:
        return [_TRUSTING.format("need only independent subjects" if df in SANDWICHES else "trust the model")]

    def with_fit(self, fit: Fit, y: Floats) -> Self:
        assert isinstance(fit, NonlinearFit)
        return replace(super().with_fit(fit, y), design=fit.design)

    def refit(self, sample: Sample) -> Self:
        panel = self.panel.take(sample)
        fit = self.fit.model.take(sample, self.design.basis[sample.rows]).fit_like(self.fit, panel.y)
        return replace(self, panel=panel).with_fit(fit, panel.y)

    def mean_at(self, table: Table) -> Floats:
        return replace(self.fit.curve, x=every_column(table)).means(self.fit.theta[:, None])[:, 0]

    def slopes_at(self, table: Table) -> Floats:
        curve, theta, steps = replace(self.fit.curve, x=every_column(table)), self.fit.theta[:, None], self.fit.steps
        rises = curve.means(theta + _STEP * steps) - curve.means(theta - _STEP * steps)
        return rises @ np.linalg.inv(2 * _STEP * self.design.coordinates @ steps)

    @property
    def fixed_part(self) -> Floats:
        return self.fit.predict()

    def test_words(self, df: str) -> str:
        words = super().test_words(df)
        if self.chosen(df) in SANDWICHES:
            return f"estimates by generalised least squares on the curve's tangent at that fit, and {words}"
        return f"{words} for the tangent, at most the subjects less one"

    @property
    def model_words(self) -> str:
        return "a nonlinear mixed model" if self.factors else "a nonlinear model"

    @property
    def mean_words(self) -> str:
        name = getattr(self.fit.curve.function, "__name__", "<lambda>")
        curve = "a curve" if name == "<lambda>" else f"the curve {name}"
        return f"The mean was {curve}, with the parameters {listed(self.design.names)}."
