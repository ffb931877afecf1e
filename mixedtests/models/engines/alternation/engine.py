"""A curve with random parameters behind the model interface. Near a fit, it is the linear model of its tangent."""

from collections.abc import Iterator
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Subjects
from mixedtests.data.subjects import Sample
from mixedtests.inference import Curvature
from mixedtests.models.engines.alternation.faults import NoFit
from mixedtests.models.engines.alternation.laplace import LaplaceSurface
from mixedtests.models.engines.alternation.layout import Layout, Point
from mixedtests.models.engines.alternation.rounds import Alternation, NamedVariances, TangentFit
from mixedtests.models.engines.alternation.simulation import Population
from mixedtests.models.engines.alternation.starts import starts
from mixedtests.models.engines.alternation.tangent import CurveDesign, Tangent
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.errors.model import Errors
from mixedtests.models.interface import Fit, LikelihoodRatio, Model, RowCovariance
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance
from mixedtests.models.surface import Surface

LAPLACE = "laplace"
APPROXIMATIONS = ("lindstrom_bates", LAPLACE)


class CurveModel(Model):
    """Only a fit says what the fixed and the random columns are.

    The model of a first fit has that as its `anchor`, and the anchor's tangent as `fixed`. It and the models that are
    made from it keep those coordinates for all their fits: β is `origin` plus `free` times the coefficients.
    """

    is_linear = False

    def __init__(
        self, layout: Layout, units: Subjects | None, errors: Errors | None, method: str, approximation: str
    ) -> None:
        super().__init__(np.empty((len(layout.scales), 0)), layout.terms, units)
        self.layout, self.errors, self.method, self.approximation = layout, errors, method, approximation
        self.free, self.origin = np.eye(len(layout.owners)), np.zeros(len(layout.owners))
        self.anchor: TangentFit | None = None
        self.response = np.empty(0)  # that of the anchor
        self.working: Model | None = None

    def with_fixed(self, fixed: Floats) -> Self:
        model = copy(self)
        model.fixed, model.n_fixed, model.free = fixed, fixed.shape[1], self._to_beta(fixed)
        return model

    def over(self, plain: Model) -> Self:
        if plain.terms != self.terms:
            raise ValueError("The random terms of a curve are those of its parameters.")
        return self.with_fixed(plain.fixed)

    def holding(self, known: Floats, y: Floats) -> tuple[Model, Floats]:
        model = copy(self)
        model.origin = self.origin + self._to_beta(known)
        return model, y

    def take(self, sample: Sample, fixed: Floats) -> Self:
        units, errors = self.units and sample.of(self.units), self.errors and self.errors.take(sample)
        return type(self)(self.layout.take(sample), units, errors, self.method, self.approximation)

    def check_identified(self) -> None:
        """That depends on the tangent, so `fit` sees to it."""

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> "CurveFit":
        """By this model's own method."""
        if self.anchor and self.n_fixed == len(self.origin) and np.array_equal(y, self.response):
            return self.wrapped(y, self.anchor)
        return self._fitted(y, self.anchor, advance)

    def fit_like(self, fit: Fit, y: Floats) -> Fit:
        return self._afresh()._fitted(y, _own(fit).tangent_fit)

    def refits(self, fit: Fit, responses: Floats) -> list[Fit | None]:
        return [None for _ in responses]

    def likelihood_ratio(self, null: Fit, full: Fit) -> LikelihoodRatio:
        return _Ratio(null, full)

    def likelihood(self, responses: Floats, reml: bool) -> Likelihood:
        return self._linear.likelihood(responses, reml)

    def covariance(self, relative: Floats) -> RowCovariance:
        return self._linear.covariance(relative)

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        return self._linear.traces(relative)

    def curvature(self, fit: Fit) -> Curvature:
        """The tangent's, with the coefficients' covariance as it is reported."""
        fit = _own(fit)
        own, turn = self._linear.curvature(fit.working), fit.turn * np.sqrt(fit.inflation)
        inflation = own.inflation and _Turned(own, turn)
        covariance, slopes = turn @ own.covariance @ turn.T, turn @ own.slopes @ turn.T
        df = self.n_rows - self.n_fixed
        return replace(own, coef=fit.coef, covariance=covariance, slopes=slopes, inflation=inflation, residual_df=df)

    def surface(self, fit: Fit) -> Surface:
        fit = _own(fit)
        if self.approximation == LAPLACE:
            return LaplaceSurface(self.alternation(fit.y), fit.tangent_fit, fit.sigma2)
        return self._linear.surface(fit.working)

    @property
    def footprint(self) -> int:
        return max(self._linear.footprint, 2 * self.n_rows * (self.n_fixed + 4))

    @property
    def n_parameters(self) -> int:
        return self._linear.n_parameters

    @property
    def overlap(self) -> str:
        return self._linear.overlap

    def alternation(self, y: Floats) -> Alternation:
        """That which fits it."""
        return Alternation(self.layout, self.units, self.errors and self.errors.sized(None), self.free, y, self.method)

    def wrapped(self, y: Floats, tangent_fit: TangentFit) -> "CurveFit":
        """The fit at a tangent."""
        (tangent, working), model = tangent_fit, copy(self)
        basis, to_beta = tangent.fixed
        if self.anchor is None:
            model.anchor, model.free, model.response = tangent_fit, to_beta, y
        Model.__init__(model, self.fixed if self.anchor else basis, working.model.terms, self.units)
        model.working, model.errors = working.model, working.model.errors
        sizes = np.linalg.norm(model.free, axis=1, keepdims=True) + 1e-300
        wanted = np.column_stack([tangent.point.beta[0] - self.origin, to_beta])
        found = np.linalg.lstsq(model.free / sizes, wanted / sizes, rcond=None)[0]
        coef, turn = found[:, 0], found[:, 1:]
        estimates = coef, turn @ working.coef_covariance @ turn.T, working.relative, working.sigma2, working.deviance
        return CurveFit(
            model, self.method, *estimates, tangent.residuals(y)[:, None], y=y, tangent_fit=tangent_fit, turn=turn
        )

    @property
    def _linear(self) -> Model:
        assert self.working
        return self.working

    def _afresh(self) -> Self:
        return type(self)(self.layout, self.units, self.errors, self.method, self.approximation)

    def _to_beta(self, values: Floats) -> Floats:
        assert self.anchor
        basis, to_beta = self.anchor.tangent.fixed
        return to_beta @ (basis.T @ values)

    def _fitted(self, y: Floats, near: TangentFit | None, advance: Advance = None) -> "CurveFit":
        """From the first start that leads to a fit. If none does, the fault of the first is told."""
        alternation, faults = self.alternation(y), []
        with np.errstate(all="ignore"):
            for point, variances in self._starts(y, near):
                try:
                    tangent_fit = alternation.converge(point, variances, advance)
                    if self.approximation != LAPLACE or not self.terms:
                        return self.wrapped(y, tangent_fit)
                    tangent_fit, sigma2, deviance = LaplaceSurface(
                        alternation, tangent_fit, tangent_fit.working.sigma2
                    ).maximum()
                    return replace(self.wrapped(y, tangent_fit), sigma2=sigma2, deviance=deviance)
                except (NoFit, np.linalg.LinAlgError) as fault:
                    faults.append(fault)
        told = [str(fault) for fault in faults if isinstance(fault, NoFit)]
        raise ValueError(told[0] if told else _BROKE_DOWN)

    def _starts(self, y: Floats, near: TangentFit | None) -> Iterator[tuple[Point, NamedVariances | None]]:
        layout = self.layout
        if near:
            known = NamedVariances.of(near.working.model, near.working.relative)
            point = layout.without_effects(self._allowed(near.tangent.point.beta[0]))
            if near.tangent.layout is not layout and self.errors:
                known = known._replace(errors=self.errors.sized(layout.values(point)[0] / layout.scales))
            if not self.errors or known.theta.size == known.errors.n_parameters:  # type: ignore[union-attr]
                yield point, known
        yield from ((layout.without_effects(self._allowed(beta)), None) for beta in starts(layout, y))

    def _allowed(self, beta: Floats) -> Floats:
        """The nearest β that this model can have, by the anchor's information."""
        if not self.anchor or self.n_fixed == len(beta):
            return beta[None]
        to_beta, covariance = self.anchor.tangent.fixed[1], self.anchor.working.coef_covariance
        white = np.linalg.solve(
            to_beta @ np.linalg.cholesky(covariance), np.column_stack([self.free, beta - self.origin])
        )
        return (self.origin + self.free @ np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0])[None]


_BROKE_DOWN = (
    "The fit did not converge: it ran to where some parameter no longer moves the curve. Choose a simpler curve, fewer "
    "random effects, or another start."
)


@dataclass(frozen=True, eq=False)
class CurveFit(Fit):
    """That of `y`. `turn` takes the coefficients of the working fit to the model's."""

    model: CurveModel
    _: KW_ONLY
    y: Floats
    tangent_fit: TangentFit
    turn: Floats

    @property
    def tangent(self) -> Tangent:
        """The curve at the estimates and the predicted effects."""
        return self.tangent_fit.tangent

    @property
    def working(self) -> Fit:
        """That of its linear model."""
        return self.tangent_fit.working

    @cached_property
    def covariance(self) -> RowCovariance:
        return self.working.covariance

    @property
    def error_estimates(self) -> ErrorEstimates | None:
        own = self.working.error_estimates
        return own and replace(own, scale=self.sigma2)

    @property
    def inflation(self) -> float:
        """What gives σ² the divisor n − p in the standard errors, as in least squares."""
        return 1.0 if self.method == "reml" else self.model.n_rows / max(self.model.n_rows - self.model.n_fixed, 1)

    @property
    def observed_covariance(self) -> Floats:
        return self.inflation * self.coef_covariance

    def linearised(self, design: Design) -> Design:
        assert isinstance(design, CurveDesign)
        return design if design.tangent is self.tangent else design.at(self.tangent)

    def predict(self, change: Floats | float = 0.0) -> Floats:
        return self.model.layout.curve(self.tangent.point.beta)[0] + change

    def marginal_residuals(self) -> tuple[Floats, Floats, Floats]:
        return self.residuals[:, 0], np.sqrt(self.variances()), self.tangent.fixed[0]

    def bias(self, design: Design) -> Floats:
        assert isinstance(design, CurveDesign)
        return np.linalg.solve(design.to_beta, self._bias)

    def simulate(self, rng: np.random.Generator, n_responses: int) -> Floats:
        return np.add(*self.population.drawn(*self.population.normals(rng, n_responses)))

    @cached_property
    def population(self) -> Population:
        """That of which its estimates are the truth."""
        return Population(
            self.model.alternation(self.y), self.tangent.point.beta, self.named_variances, self.sigma2**0.5
        )

    @cached_property
    def _bias(self) -> Floats:
        is_alternation = self.model.terms and self.model.approximation != LAPLACE
        try:
            return self.population.bias(self.tangent.point) if is_alternation else 0 * self.model.origin
        except np.linalg.LinAlgError:
            raise ValueError(
                "The curve cannot be fitted to responses like those of its null, so flips cannot allow for its bias. "
                "Look for outliers, or choose a simpler model of the errors."
            ) from None

    @cached_property
    def named_variances(self) -> NamedVariances:
        """Its own, as those of the parameters' effects."""
        return NamedVariances.of(self.working.model, self.relative)

    def with_response(self, y: Floats) -> Self:
        model, known = self.model._afresh(), self.named_variances
        alternation, point = model.alternation(y), model.layout.without_effects(self.tangent.point.beta)
        with np.errstate(all="ignore"):
            for _ in range(3):
                point = alternation.mode(point, known, self.tangent.fixed[1])
                known = known._replace(
                    errors=known.errors and known.errors.sized(model.layout.values(point)[0] / model.layout.scales)
                )
            return model.wrapped(y, alternation.held(point, known))  # type: ignore[return-value]

    def errors(self) -> Floats:
        effects = zip(self.model.terms, self.effects, strict=True)
        return (self.residuals - sum(term.expand(each) for term, each in effects))[:, 0]

    def decorrelate(self, values: Floats) -> Floats:
        return self.working.decorrelate(values)

    def error_variances(self) -> Floats:
        return self.working.error_variances()


@dataclass(frozen=True, eq=False)
class _Turned:
    """Kenward and Roger's inflation, in other coordinates."""

    own: Curvature
    turn: Floats

    def __call__(self) -> Floats:
        assert self.own.inflation
        return self.turn @ self.own.inflation() @ self.turn.T


class _Ratio(LikelihoodRatio):
    """Each response is fitted alone."""

    def __call__(self, responses: Floats) -> Floats:
        found = np.full(responses.shape[1], np.nan)
        for at, y in enumerate(responses.T):
            try:
                found[at] = self._between(*(each.model.fit(y, "ml") for each in (self.null, self.full)))
            except ValueError:
                continue
        return found

    @property
    def observed(self) -> float:
        return self._between(self.null, self.full)

    @property
    def resampled(self) -> float:
        return self.observed

    def _between(self, null: Fit, full: Fit) -> float:
        return float(self.signed(np.array([null.deviance - full.deviance]), lambda: full.coef[:, None])[0])


def _own(fit: Fit) -> CurveFit:
    assert isinstance(fit, CurveFit)
    return fit
