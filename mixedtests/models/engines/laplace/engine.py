"""The engine for a family, behind the model interface. Near a fit, it is a weighted linear mixed model for η."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import Sample
from mixedtests.inference.separation import Separation
from mixedtests.limits import batches
from mixedtests.models.engines.laplace.approximation import Independent, Laplace
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.quadrature import Quadrature
from mixedtests.models.engines.laplace.refits import GeneralisedRatio
from mixedtests.models.engines.laplace.search import (
    Found,
    at_limit,
    best_of_starts,
    information,
    maximise,
    near,
    regression,
)
from mixedtests.models.engines.laplace.surface import GeneralisedSurface
from mixedtests.models.engines.laplace.trapezoid import Trapezoid
from mixedtests.models.engines.working import WorkingModel, linear_model
from mixedtests.models.families import Family, Trials
from mixedtests.models.interface import Fit, Model
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm

_N_TRAPEZOID_NODES = 101
_ABSENT = -40.0  # an η at which a response of zero is certain, so that its row has no part in the likelihood
_FARTHEST = 3.0  # a change of η that may be on its way to infinity, which a whole fit would see
_NOT_CONVERGED = "The fit did not converge. Drop the random terms that the data say least about."
_SEPARATED = "Separation: the fixed terms predict some responses without fail, so there is no fit. Drop or merge terms."


class GeneralisedModel(WorkingModel):
    """The effects are integrated out by Laplace's approximation, or else by quadrature at `n_nodes`."""

    def __init__(
        self,
        fixed: Floats,
        terms: Sequence[RandomTerm],
        units: Subjects | None,
        family: Family,
        trials: Trials,
        offset: Floats | float,
        n_nodes: int = 1,
    ) -> None:
        super().__init__(fixed, terms, units)
        self.family, self.trials, self.offset = family, trials, offset
        if n_nodes == 1:
            self.integral = Laplace(family, trials, self.terms, self.blocks) if terms else Independent(family, trials)
        elif self.blocks.sizes == (1,):
            self.integral = Quadrature(family, trials, self.terms[0], n_nodes)
        else:
            raise ValueError("n_quadrature above 1 is for one random effect, such as (1 | id). Set it to 1.")

    def over(self, plain: Model) -> Self:
        return type(self)(plain.fixed, plain.terms, plain.units, self.family, self.trials, self.offset)

    def holding(self, known: Floats, y: Floats) -> tuple[Self, Floats]:
        model = self.with_fixed(self.fixed)
        model.offset = self.offset + known
        return model, y

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + self.family.n_shapes

    def check_identified(self) -> None:
        """The family fixes the errors' variance, so one term may have a level for each row, unless those are binary."""
        own = [term for term in self.terms if len(term.levels) == self.n_rows]
        if own and (self.integral.is_binary or len(own) > 1 or len(own[0].names) > 1):
            raise ValueError(
                f"The data cannot identify the random terms of {own[-1].factor_name}: each level has one row, and such "
                "a row shows too little of its spread. Drop them from random."
            )
        if others := [term for term in self.terms if term not in own]:
            linear_model(self.fixed, others, self.units).check_identified()

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> GeneralisedFit:
        """Under separation the fit is near the limit."""
        return self._fit(Deviance(self.integral, self.fixed, self.offset, self.blocks, y[None]), advance)

    def refine(self, *fits: Fit) -> tuple[Fit, ...]:
        """By the trapezoid rule, if that gives each of them a maximum."""
        if not any(fit.doubt("") for fit in fits):
            return fits
        found = tuple(filter(None, map(_by_trapezoid, fits)))
        return found if len(found) == len(fits) else fits

    def take(self, sample: Sample, fixed: Floats) -> Self:
        trials, offset = (np.broadcast_to(each, self.n_rows)[sample.rows] for each in (self.trials, self.offset))
        terms, units = [term.take(sample) for term in self.terms], self.units and sample.of(self.units)
        return type(self)(fixed, terms, units, self.family, trials, offset, self.integral.n_nodes)

    def fit_like(self, fit: Fit, y: Floats) -> Fit:
        return self.refine(self.fit(y, "ml"))[0]

    def refits(self, fit: Fit, responses: Floats) -> list[Fit | None]:
        own = _own(fit)[1]
        deviance = replace(own.objective, y=responses)
        steps, found = regression(deviance, 1e-9)[1], maximise(deviance, near(deviance, own.found.parameters), 1e-9)

        def one(number: Ints) -> Fit | None:
            if np.isnan(found.deviance[number]) or Separation.find(self.fixed, steps[number[0]] * self.family.unit):
                return None
            refit = self._linearised(alone := deviance.take(number), at_limit(alone, found.take(number)), None)
            return None if refit.doubt("") else refit

        return [one(number) for number in np.arange(len(responses))[:, None]]

    def coef_without(self, fit: Fit, levels: Subjects, which: Ints) -> Floats:
        own, found = _own(fit)[1], super().coef_without(fit, levels, which)
        for some in () if own.is_integrated or own.separation else batches(len(which), self.footprint):
            is_kept = levels.codes != which[some, None]
            offset = self.offset + np.where(is_kept, 0, _ABSENT - own.trial.eta)
            deviance = replace(own.objective, y=own.y * is_kept, offset=offset)
            optimum = maximise(deviance, near(deviance, own.found.parameters), 1e-9)
            coef = optimum.parameters[:, : self.n_fixed]
            is_near = np.abs((coef - own.coef) @ self.fixed.T).max(axis=1) < _FARTHEST
            found[:, some] = np.where(is_near & np.isfinite(optimum.deviance), coef.T, np.nan)
        return found

    def surface(self, fit: Fit) -> GeneralisedSurface:
        return GeneralisedSurface(_own(fit)[1])

    def likelihood_ratio(self, null: Fit, full: Fit) -> GeneralisedRatio:
        return GeneralisedRatio(_own(null)[1], _own(full)[1], _by_laplace)

    @property
    def footprint(self) -> int:
        products = self.integral.products if isinstance(self.integral, Laplace) else None
        return super().footprint + 4 * ((products.n_chain + products.n_tail) * products.n_tail if products else 0)

    def _fit(self, deviance: Deviance, advance: Advance = None) -> GeneralisedFit:
        with np.errstate(all="ignore"):
            coef, (step,) = regression(deviance, 1e-9)
            found = best_of_starts(deviance, coef, advance)
            if separation := Separation.find(self.fixed, step * self.family.unit):  # there is no maximum to converge to
                found.deviance[:] = deviance.at(found.parameters, found.mode).deviance
            if not np.isfinite(found.deviance[0]):
                raise ValueError(_SEPARATED if separation else _NOT_CONVERGED)
            return self._linearised(deviance, found, separation)

    def _linearised(self, deviance: Deviance, found: Found, separation: Separation | None) -> GeneralisedFit:
        """The working residuals r are those for which V⁻¹r is each row's score, so that X′V⁻¹r is the gradient in β."""
        trial, family, fixed = deviance.trial(found.parameters), self.family, slice(self.n_fixed)
        eta = trial.eta + deviance.integral.expand(found.mode)
        relative = trial.root[0] @ trial.root[0].T
        slopes = self.trials * family.link.slope(eta)
        weights = np.fmax(slopes**2 / family.variance(eta, self.trials, trial.shape), 1e-12)[0]
        scores = -deviance.at(found.parameters, found.mode).of_eta.T / 2
        residuals = scores / weights[:, None]
        for term, rows in zip(self.terms, self.blocks.slices, strict=True):
            residuals += term.expand(np.tensordot(relative[rows, rows], term.project(scores), 1))
        rough = 2 * np.linalg.inv(information(deviance, found.parameters, found.mode)[0, fixed, fixed])
        estimates = found.parameters[0, fixed], rough, relative, 1.0, float(found.deviance[0]), residuals
        model = self.near(self.fixed, self.terms, weights)
        return GeneralisedFit(
            model, "ml", *estimates, False, separation, family.link.scale, objective=deviance, found=found, eta=eta[0]
        )


def _own(fit: Fit) -> tuple[GeneralisedModel, GeneralisedFit]:
    assert isinstance(fit, GeneralisedFit) and isinstance(fit.model, GeneralisedModel)
    return fit.model, fit


def _by_laplace(fit: Fit) -> GeneralisedFit:
    """The quick fit that an integrated one took the place of."""
    model, fit = _own(fit)
    return model.fit(fit.y, "ml") if fit.is_integrated else fit


def _by_trapezoid(fit: Fit) -> GeneralisedFit | None:
    """`None` unless the model has one random intercept, whose variance is finite."""
    model, fit = _own(fit)
    if model.blocks.sizes != (1,) or np.ptp((term := model.terms[0]).columns) > 1e-9:
        return None
    if not (term.levels.sum(fit.y) * term.levels.sum(model.trials - fit.y)).any():
        return None
    usual, finer = (
        replace(fit.objective, integral=Trapezoid(model.family, model.trials, term, times * _N_TRAPEZOID_NODES))
        for times in (1, 3)
    )
    try:
        fit = model._fit(usual)
    except ValueError:
        return None
    # A search that runs away stops where the rule loses its accuracy, or where twice the parameters do as well.
    points, mode = fit.found.parameters * [[1], [2]], fit.found.mode.repeat(2, axis=0)
    with np.errstate(all="ignore"):
        same, doubled = finer.take(np.zeros(2, dtype=np.intp)).at(points, mode).deviance
    return fit if abs(same - fit.deviance) < 1e-3 < doubled - same else None
