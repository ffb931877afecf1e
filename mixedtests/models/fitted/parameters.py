"""A fitted curve whose parameters have terms of their own, in the user's terms."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Table, Terms
from mixedtests.data.formulas import Part
from mixedtests.data.subjects import Sample
from mixedtests.inference import ReferenceDistribution, Whitened
from mixedtests.inference.anova import TermContrasts
from mixedtests.inference.scales import Scale, Transform
from mixedtests.models.curves.means import Called, unknown_parameter
from mixedtests.models.engines.alternation.engine import LAPLACE, CurveFit
from mixedtests.models.engines.alternation.layout import Layout
from mixedtests.models.engines.alternation.tangent import CurveDesign
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.models.interface import Fit
from mixedtests.report.literature import listed

_TANGENT = "They are those of the curve's tangent at the fit."
_NO_FLIPS = (
    "df=\"resampling\" flips the scores of Lindstrom and Bates's fit, whose estimates are not those of Laplace's. "
    'Leave approximation out, or use df="jackknife".'
)


@dataclass(frozen=True, eq=False)
class CurveFitted(Fitted):
    """The `design` is the curve's tangent at the fit. With a `parameter`, the tables are of that alone."""

    fit: CurveFit
    design: CurveDesign
    of_parameters: Sequence[Terms] = ()  # the fixed terms of each
    parameter: str | None = None

    is_curve = True

    @property
    def curve(self) -> Layout:
        """The curve on the fitted rows."""
        return self.fit.model.layout

    def only(self, parameter: str) -> Self:
        """With the tables of one."""
        if parameter not in self.curve.mean.parameters:
            raise unknown_parameter("parameter()", parameter, self.curve.mean.parameters)
        return replace(self, parameter=parameter)

    @cached_property
    def by_parameter(self) -> dict[str, "ParameterFitted"]:
        """Each of those in question, as the linear predictor that it is."""
        layout, found = self.curve, {}
        for name, terms, own, span in zip(
            layout.mean.parameters, self.of_parameters, layout.designs, layout.spans, strict=True
        ):
            to_own = self.design.to_beta[span]
            design = replace(own, encode=replace(own.encoder, projection=own.encoder.projection @ to_own))
            found[name] = ParameterFitted(self.panel, terms, design, fit=self.fit, name=name, to_own=to_own)
        return {name: each for name, each in found.items() if self.parameter in (None, name)}

    @property
    def shown(self) -> Bools:
        parameters = np.array(self.curve.mean.parameters)[self.curve.owners]
        return parameters == self.parameter if self.parameter else super().shown

    def axis(self, time: str | None) -> str | None:
        table = self.panel.table
        own = [name for name in self.curve.mean.columns if not table.is_categorical(name)]
        return time if time in own else max(own, key=lambda name: len(table.levels(name)[1]), default=None)

    @cached_property
    def parts(self) -> list[tuple[Part, ...]]:
        return [term for each in self.by_parameter.values() for term in each.parts]

    def of_means(self, names: Sequence[str]) -> Fitted:
        """The one parameter whose terms have them."""
        known = {
            name: {each for term in own.parts for part in term for each in (part.label, *part.variables)}
            for name, own in self.by_parameter.items()
        }
        having = [name for name, words in known.items() if words.issuperset(names)]
        if len(having) == 1:
            return self.by_parameter[having[0]]
        if having:
            raise ValueError(
                f"{listed(names)} is in the terms of {listed(having)}. Choose one, as "
                f"model.parameter({having[0]!r}) and the command's --parameter do."
            )
        lacks = f"{self.parameter} lacks" if self.parameter else "none has"
        raise ValueError(
            f"A curve's means and contrasts are those of a parameter, and {lacks} {listed(names)} among its fixed "
            "terms. Add that with fixed; or for the curve itself, use predict_interval."
        )

    def term_hypotheses(self, kind: int) -> tuple[list[TermContrasts], list[str]]:
        found, notes = [], []
        for name, own in self.by_parameter.items():
            hypotheses, more = replace(own, panel=replace(self.panel, weights=None)).term_hypotheses(kind)
            found += [
                replace(each, term=f"{name}:{each.term}", contrasts=each.contrasts @ own.to_own) for each in hypotheses
            ]
            notes += more
        if not found:
            raise ValueError("No parameter in question has terms to test. Give some with fixed, or see coef_table.")
        return found, list(dict.fromkeys(notes))

    @property
    def scale(self) -> Scale:
        return Scale(self.parameter or "the curve's parameters", is_plain=True)

    @cached_property
    def whitened(self) -> Whitened:
        """Laplace's estimates are not the tangent's own, so the residuals are about those, and the centre is kept."""
        y = self.design.basis @ self.fit.coef + self.fit.working.residuals[:, 0]
        return Whitened.build(self.fit.covariance.whiten, self.units, self.design.basis, y)

    def chosen(self, df: str) -> str:
        """Subjects may differ in other parameters than the model lets vary, so the default is robust."""
        if df == RESAMPLING and self._is_laplace:
            raise ValueError(_NO_FLIPS)
        units = self.fit.model.units
        return "jackknife" if df == "auto" and units and units.counts.max() > 1 else super().chosen(df)

    def reference(self, df: str) -> ReferenceDistribution:
        """The jackknife's errors are root mean squares: with many subjects, the approximation's bias outgrows them."""
        found = super().reference(df)
        if self.chosen(df) == self.robust:
            bias = self.fit.bias(self.design)
            found.covariance = found.covariance + np.outer(bias, bias)
        return found

    @property
    def robust(self) -> str:
        return "jackknife"

    @property
    def can_flip(self) -> bool:
        return super().can_flip and not self._is_laplace

    def for_predictions(self) -> ReferenceDistribution:
        return self.reference(super().chosen("auto"))

    def cautions(self, df: str) -> list[str]:
        working = replace(
            self.panel, y=(self.fit.residuals[:, 0] + self.design.basis @ self.fit.coef) / self.panel.scales, cache={}
        )
        first, *others = _Tangential(working, None, self.design, self.fit.working, self.time).cautions(df)
        return [f"{first} {_TANGENT}", *others]

    def beside(self, other: Fitted, order: Ints) -> Fitted:
        """Its terms at the other's tangent, if both are the same curve."""
        if not isinstance(other, CurveFitted) or self.curve.mean.identity != other.curve.mean.identity:
            return self
        values = other.fit.tangent.slopes[np.argsort(order)]
        tangent = replace(self.fit.tangent, slopes=values)
        model = copy(self.fit.model)
        model.terms = tuple(tangent.terms)
        return replace(self, design=tangent.design(), fit=replace(self.fit, model=model))

    def with_fit(self, fit: Fit, y: Floats) -> Self:
        assert isinstance(fit, CurveFit)
        return replace(super().with_fit(fit, y), design=fit.tangent.design())

    def refit(self, sample: Sample) -> Self:
        panel = self.panel.take(sample)
        fit = self.fit.model.take(sample, self.design.basis[sample.rows]).fit_like(self.fit, panel.scaled)
        return replace(self, panel=panel).with_fit(fit, panel.scaled)

    def mean_at(self, table: Table) -> Floats:
        return self.curve_at(table, None)

    def slopes_at(self, table: Table) -> Floats:
        return self.design.encode(table)

    def curve_at(self, table: Table, like: Ints | None) -> Floats:
        pairs = zip(self.fit.model.terms, self.fit.effects, strict=True)
        effects = [None if like is None else own[:, term.levels.codes[like], 0].T for term, own in pairs]
        return self.given(table, effects)[0][0]

    def given(
        self, table: Table, effects: Sequence[Floats | None], coef: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The curve at new rows and its slopes, as `Layout.with_slopes` has them, for any other named `coef`.

        `effects` are those of each row for some of the fit's terms, perhaps as a batch.
        """
        layout, beta = self.curve.at(table), self.fit.tangent.point.beta
        beta = beta if coef is None else beta + layout.coordinates @ (coef - self.coef)
        shares = [
            np.zeros((1, 1, len(own.names))) if each is None else own.encode(table) * (each @ term.to_named.T)
            for own, term, each in zip(layout.terms, self.fit.model.terms, effects, strict=True)
        ]
        with np.errstate(all="ignore"):
            return layout.with_slopes(beta, shares)

    @property
    def fixed_part(self) -> Floats:
        return self.fit.predict() / self.panel.scales

    def test_words(self, df: str) -> str:
        is_widened = self.chosen(df) == self.robust and self.fit.bias(self.design).any()
        widened = ", widened by the simulated bias of that approximation" if is_widened else ""
        return f"{super().test_words(df)}, for the curve's tangent at the fit{widened}"

    def effect_words(self, name: str) -> str:
        is_own = name.partition(":")[0] in self.curve.mean.parameters
        return f"a random effect in {name}" if is_own else super().effect_words(name)

    @property
    def model_words(self) -> str:
        return "a nonlinear mixed model" if self.factors else "a nonlinear model"

    @property
    def fit_words(self) -> str:
        if self._is_laplace:
            return (
                "maximum likelihood, with Laplace's approximation and a Gauss-Newton Hessian (Pinheiro and Bates 1995)"
            )
        is_exact = not (self.factors or (self.errors and self.errors.errors.terms.follows_fit))
        return super().fit_words + ("" if is_exact else " in an alternating linearisation (Lindstrom and Bates 1990)")

    @property
    def mean_words(self) -> str:
        mean, curve = self.curve.mean, self.curve.mean.text.strip()
        if isinstance(mean, Called):
            curve = "a curve" if mean.text == "<lambda>" else f"the curve {mean.text}"
        terms = {name: own.term_labels for name, own in self.by_parameter.items()}
        followed = "".join(f" {name} had the fixed terms {listed(own)}." for name, own in terms.items() if own)
        return f"The mean was {curve}, with the parameters {listed(mean.parameters)}.{followed}{self._aliased_words}"

    @property
    def _is_laplace(self) -> bool:
        return self.fit.model.approximation == LAPLACE and bool(self.fit.model.terms)


class _Tangential(Fitted):
    """The linear model of a curve's tangent, which speaks for it."""

    robust = "jackknife"


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterFitted(Fitted):
    """The `design` of one parameter, whose new rows are in the fit's coordinates. `to_own` takes those to its basis."""

    fit: CurveFit
    name: str
    to_own: Floats

    @property
    def scale(self) -> Scale:
        if not self.fit.model.layout.mean.is_logarithm(self.name):
            return Scale(self.name, is_plain=True)
        means = Transform.power(f"exp({self.name}), as geometric means", np.e)
        return Scale(self.name, means, Transform.power(f"ratios of the geometric means of exp({self.name})", np.e))
