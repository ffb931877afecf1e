"""The engine for a family, behind the model interface. Near a fit, it is a weighted linear mixed model for η."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.inference import Curvature
from mixedtests.inference.separation import Separation
from mixedtests.models.engines.laplace.approximation import Independent, Laplace
from mixedtests.models.engines.laplace.covariance import observed_covariance
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.quadrature import Quadrature
from mixedtests.models.engines.laplace.search import Found, best_of_starts, information, regression
from mixedtests.models.families import Family, Trials
from mixedtests.models.interface import Fit, Model, RowCovariance
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm

Engine = Callable[[Floats, Sequence[RandomTerm], Subjects | None], Model]
Rule = Callable[[Family, Trials, RandomTerm, int], Laplace]
_NOT_CONVERGED = "The fit did not converge. Drop the random terms that the data say least about."
_SEPARATED = "Separation: the fixed terms predict some responses without fail, so there is no fit. Drop or merge terms."


@dataclass(frozen=True, eq=False)
class Response:
    """What a family needs beside the counts."""

    family: Family
    trials: Trials
    offset: Floats | float
    n_nodes: int = 1
    rule: Rule = Quadrature  # for several nodes

    @property
    def is_binary(self) -> bool:
        """Whether every row is one trial."""
        return self.family.has_trials and np.max(self.trials) == 1


@dataclass(frozen=True, eq=False)
class _Weighted:
    """W⁻¹ + ZΨZ′, from the covariance of rows that have been multiplied by the `roots` of their weights."""

    scaled: RowCovariance
    roots: Floats

    def solve(self, values: Floats) -> Floats:
        return self.roots * self.scaled.solve(self.roots * values)

    def whiten(self, values: Floats) -> Floats:
        return self.scaled.whiten(self.roots * values)

    def colour(self, values: Floats) -> Floats:
        return self.scaled.colour(values) / self.roots


class GeneralisedModel(Model):
    """What the interface asks of a linear model is answered by the working one, with the `weights` of a fit."""

    def __init__(
        self,
        linear: Engine,
        fixed: Floats,
        terms: Sequence[RandomTerm],
        units: Subjects | None,
        response: Response,
        weights: Floats | None = None,
    ) -> None:
        super().__init__(fixed, terms, units)
        self.linear, self.response = linear, response
        self.weights = np.ones(self.n_rows) if weights is None else weights

    @cached_property
    def integral(self) -> Independent:
        """The way to integrate the effects out."""
        family, trials = self.response.family, self.response.trials
        if self.response.n_nodes > 1:
            return self.response.rule(family, trials, self.terms[0], self.response.n_nodes)
        return Laplace(family, trials, self.terms, self.blocks) if self.terms else Independent(family, trials)

    def with_fixed(self, fixed: Floats) -> Self:
        return self._like(fixed, self.weights)

    def over(self, plain: Model) -> Self:
        return type(self)(self.linear, plain.fixed, plain.terms, plain.units, self.response)

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.response.family.n_shapes

    def check_identified(self) -> None:
        """The family fixes the errors' variance, so one term may have a level for each row, unless those are binary."""
        if self.response.n_nodes > 1 and self.blocks.sizes != (1,):
            raise ValueError("n_quadrature above 1 is for one random effect, such as (1 | id). Set it to 1.")
        own = [term for term in self.terms if len(term.levels) == self.n_rows]
        if own and (self.response.is_binary or len(own) > 1 or len(own[0].names) > 1):
            raise ValueError(
                f"The data cannot identify the random terms of {own[-1].factor_name}: each level has one row, and such "
                "a row shows too little of its spread. Drop them from random."
            )
        if others := [term for term in self.terms if term not in own]:
            self.linear(self.fixed, others, self.units).check_identified()

    def deviance(self, responses: Floats) -> Deviance:
        """That of a batch, shaped (n_responses, n_rows)."""
        return Deviance(self.integral, self.fixed, self.response.offset, self.blocks, responses)

    def fit(
        self, y: Floats, method: str = "ml", *, allow_exact: bool = False, advance: Advance = None
    ) -> "GeneralisedFit":
        """By maximum likelihood, whatever the `method`. Under separation it is near the limit."""
        deviance = self.deviance(y[None])
        with np.errstate(all="ignore"):
            coef, (step,) = regression(deviance, 1e-9)
            found = best_of_starts(deviance, coef, advance)
            if separation := Separation.find(
                self.fixed, step * self.response.family.unit
            ):  # there is no maximum to converge to
                found.deviance[:] = deviance.at(found.parameters, found.mode).deviance
            if not np.isfinite(found.deviance[0]):
                raise ValueError(_SEPARATED if separation else _NOT_CONVERGED)
            return self._linearised(deviance, found, separation)

    def likelihood(self, responses: Floats, reml: bool) -> Likelihood:
        return self._working.likelihood(np.sqrt(self.weights)[:, None] * responses, reml)

    def covariance(self, relative: Floats) -> RowCovariance:
        return _Weighted(self._working.covariance(relative), np.sqrt(self.weights)[:, None])

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        return self._working.traces(relative)

    def curvature(self, fit: Fit) -> Curvature:
        """The coefficients' covariance counts the estimated variances already, and is taken as known."""
        assert isinstance(fit, GeneralisedFit)
        nothing = np.empty((0, self.n_fixed, self.n_fixed))
        return Curvature(fit.coef, fit.observed_covariance, nothing, None, None, np.empty((0, 0)), np.inf)

    @property
    def footprint(self) -> int:
        products = self.integral.products if isinstance(self.integral, Laplace) else None
        crossing = (products.n_chain + products.n_tail) * products.n_tail if products else 0
        return 2 * self.n_rows * (self.n_fixed + 4) + 4 * crossing

    def working(self, weights: Floats) -> Model:
        """The linear model whose rows are multiplied by the roots of these weights."""
        sds = weights**-0.5
        terms = [each.over(sds) for each in self.terms]
        return self.linear(np.linalg.qr(self.fixed / sds[:, None])[0], terms, self.units)

    @cached_property
    def _working(self) -> Model:
        return self.working(self.weights)

    def _like(self, fixed: Floats, weights: Floats) -> Self:
        model = type(self)(self.linear, fixed, self.terms, self.units, self.response, weights)
        model.integral = self.integral
        return model

    def _linearised(self, deviance: Deviance, found: Found, separation: Separation | None) -> "GeneralisedFit":
        """The working residuals r are those for which V⁻¹r is each row's score, so that X′V⁻¹r is the gradient in β."""
        trial = deviance.trial(found.parameters)
        family = self.response.family
        trials = self.response.trials
        eta = trial.eta + self.integral.expand(found.mode)
        relative = trial.root[0] @ trial.root[0].T
        weights = np.fmax((trials * family.link.slope(eta)) ** 2 / family.variance(eta, trials, trial.shape), 1e-12)[0]
        scores = -deviance.at(found.parameters, found.mode).of_eta.T / 2
        residuals = scores / weights[:, None]
        for term, rows in zip(self.terms, self.blocks.slices, strict=True):
            residuals += term.expand(np.tensordot(relative[rows, rows], term.project(scores), 1))
        rough = 2 * np.linalg.inv(
            information(deviance, found.parameters, found.mode)[0, : self.n_fixed, : self.n_fixed]
        )
        estimates = found.parameters[0, : self.n_fixed], rough, relative, 1.0, float(found.deviance[0]), residuals
        model = self._like(self.fixed, weights)
        return GeneralisedFit(model, "ml", *estimates, y=deviance.y[0], found=found, eta=eta[0], separation=separation)


@dataclass(frozen=True, eq=False)
class GeneralisedFit(Fit):
    """`residuals` are the working ones, and `coef_covariance` takes the variances as known. `eta` has the effects."""

    model: GeneralisedModel
    _: KW_ONLY
    y: Floats
    found: Found
    eta: Floats
    separation: Separation | None

    @property
    def shape(self) -> Floats:
        """The family's, shaped (1, n_shapes)."""
        return self.model.deviance(self.y[None]).trial(self.found.parameters).shape

    @property
    def is_at_limit(self) -> bool:
        """Whether the shape is infinite."""
        return not self.model.deviance(self.y[None]).is_free(self.found.parameters).all()

    @property
    def fixed_part(self) -> Floats:
        """η without the effects."""
        return self.model.response.offset + self.model.fixed @ self.coef

    @cached_property
    def effects(self) -> list[Floats]:
        """Their mode."""
        if not isinstance(integral := self.model.integral, Laplace):
            return []
        rows = np.empty(len(self.relative), dtype=object)
        for factor in integral.products.factors:
            for pick, own in zip(factor.picks, factor.split(self.found.mode[..., None])[0].swapaxes(0, 1), strict=True):
                rows[pick] = own
        return [np.array(list(rows[own])) for own in self.model.blocks.slices]

    @cached_property
    def observed_covariance(self) -> Floats:
        """That of the coefficients, which counts the estimated variances."""
        free = self.separation.free if self.separation else np.eye(self.model.n_fixed)
        batch_size = max(1, 2**20 // self.model.footprint)
        with np.errstate(all="ignore"):
            return observed_covariance(self.model.deviance(self.y[None]), self.found, free, batch_size)

    @cached_property
    def spread(self) -> float:
        """The sd of the effects in a typical row, on the natural scale."""
        return self.model.response.family.unit * float(np.sqrt(max(np.mean(self.variances() - 1), 0)))

    def errors(self) -> Floats:
        """Pearson's residuals, given the effects."""
        family = self.model.response.family
        trials = self.model.response.trials
        return (self.y - trials * family.link.mean(self.eta)) / np.sqrt(
            family.variance(self.eta, trials, self.shape[0])
        )

    def mean(self) -> Floats:
        """That of one trial over all subjects, at each row."""
        return self.model.response.family.marginal_mean(self.fixed_part, self.variances() - 1)

    def mean_of_subject(self, n_sds: float) -> Floats:
        """The same for a subject whose effects are so many standard deviations above zero."""
        return self.model.response.family.link.mean(
            self.fixed_part + n_sds * np.sqrt(np.maximum(self.variances() - 1, 0))
        )

    def working(self, null: Fit) -> Floats:
        return self.model.fixed @ self.coef + self.residuals[:, 0] - null.model.fixed @ null.coef
