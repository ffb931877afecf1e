"""The engine for a family, behind the model interface. Near a fit, it is a weighted linear mixed model for one part."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import Sample
from mixedtests.inference.separation import Separation
from mixedtests.limits import batches
from mixedtests.models.engines.laplace import many
from mixedtests.models.engines.laplace.approximation import Integrator, Laplace
from mixedtests.models.engines.laplace.boundary import Boundary
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.information import rough_hessian
from mixedtests.models.engines.laplace.maximum import Maximum
from mixedtests.models.engines.laplace.parts import Cuts, Linear, Part
from mixedtests.models.engines.laplace.quadrature import Quadrature
from mixedtests.models.engines.laplace.refits import GeneralisedRatio
from mixedtests.models.engines.laplace.search import Found, maximise
from mixedtests.models.engines.laplace.starts import Regression, first_trial, near, restarts
from mixedtests.models.engines.laplace.surface import GeneralisedSurface
from mixedtests.models.engines.laplace.trapezoid import Trapezoid
from mixedtests.models.engines.working import WorkingModel, linear_model
from mixedtests.models.families import DISPERSION, MEAN, ZERO, Family, Ordinal, Trials
from mixedtests.models.families.ordinal import NO_INTERCEPT
from mixedtests.models.families.zeros import Inflated
from mixedtests.models.interface import BatchFit, Fit, Model
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm, blocks_of

_N_TRAPEZOID_NODES = 101
_FARTHEST = 3.0  # a change of θ that may be on its way to infinity, which a whole fit would see
_NOT_CONVERGED = "The fit did not converge. Drop the random terms that the data say least about."
_AT_BOUND = (
    "The fit with link={!r} did not converge, as happens where the best mean of some rows is at the end of its range. "
    'Leave link out; scale="marginal" gives differences of the means under any link.'
)
_TWO_MODES = (
    "The fit did not converge. Laplace's approximation fails where a level's effects have two modes, as "
    "when its zeros could be extra ones or come of a low mean. {}, or try {}another family."
)
_SEPARATED = "Separation: the fixed terms predict some responses without fail, so there is no fit. Drop or merge terms."


class GeneralisedModel(WorkingModel):
    """The interface sees the first of the `parts`. The effects of all are integrated out by Laplace's approximation, or
    else by quadrature at `n_nodes`. Any `multiples` are those of the rows' log densities."""

    def __init__(
        self,
        parts: Sequence[Linear],
        units: Subjects | None,
        family: Family,
        trials: Trials,
        multiples: Floats | None = None,
        n_nodes: int = 1,
    ) -> None:
        super().__init__(parts[0].basis, parts[0].terms, units)
        self.name, self.offset, self.others = parts[0].name, parts[0].offset, tuple(parts[1:])
        self.family, self.trials, self.multiples = family, trials, multiples
        self.integral = Integrator(family, trials)
        if n_nodes > 1:
            if blocks_of(self.all_terms).sizes != (1,):
                raise ValueError("n_quadrature above 1 is for one random effect, such as (1 | id). Set it to 1.")
            self.integral = Quadrature(family, trials, self.parts, n_nodes)
        elif self.all_terms:
            self.integral = Laplace(family, trials, self.parts)

    @property
    def part(self) -> str:
        return "" if self.name == MEAN else self.name

    @property
    def scale(self) -> str:
        return self.family.scale_of(self.name)[0]

    @property
    def own(self) -> Linear:
        """The part that the interface sees."""
        return Linear(self.name, self.fixed, self.offset, self.terms)

    @property
    def parts(self) -> list[Part]:
        """All, in the family's order."""
        linear = sorted([self.own, *self.others], key=lambda part: self.family.parameters.index(part.name))
        return [*linear, Cuts(self.family)] if isinstance(self.family, Ordinal) else [*linear]

    @property
    def all_terms(self) -> Sequence[RandomTerm]:
        return [term for part in self.parts for term in part.terms]

    def deviance(self, y: Floats) -> Deviance:
        """That of a batch, shaped (n_responses, n_rows)."""
        return Deviance.of(self.integral, self.parts, y, self.multiples)

    def over(self, plain: Model) -> Self:
        own = Linear(self.name, plain.fixed, self.offset, plain.terms)
        return type(self)([own, *self.others], plain.units, self.family, self.trials, self.multiples)

    def holding(self, known: Floats, y: Floats) -> tuple[Self, Floats]:
        model = self.with_fixed(self.fixed)
        model.offset = self.offset + known
        return model, y

    @property
    def n_parameters(self) -> int:
        return len(blocks_of(self.all_terms).directions) + sum(part.size for part in self.parts) - self.n_fixed

    def check_identified(self) -> None:
        """A family that fixes the errors' variance lets one term have a level for each row, unless those are binary."""
        if self.integral.is_binary and len(self.family.parameters) > 1:
            raise ValueError(
                f"Rows of one trial cannot show how a {self.family.name} differs from a binomial. Give successes and "
                'failures as two columns, or use family="binomial" alone.'
            )
        if isinstance(self.family, Ordinal) and np.abs(self.fixed @ self.fixed.sum(axis=0) - 1).max() > 1e-6:
            raise ValueError(NO_INTERCEPT)
        for part in (self.own, *self.others):
            own = [term for term in part.terms if len(term.levels) == self.n_rows]
            is_counted = part.name == MEAN and self.family.distribution.is_discrete and not self.integral.is_binary
            if own and (not is_counted or isinstance(self.family, Ordinal) or own[1:] or own[0].names[1:]):
                raise ValueError(
                    f"The data cannot identify the random terms of {own[-1].factor_name}: each level has one row, and "
                    "such a row shows too little of its spread. Drop them from random."
                )
            if others := [term for term in part.terms if term not in own]:
                linear_model(part.basis, others, self.units).check_identified()
        if DISPERSION in self.family.parameters and not self.family.distribution.limit and self.n_rows <= self.n_fixed:
            raise ValueError(f"The {self.n_fixed} fixed terms leave nothing to show the dispersion. Drop some.")

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> GeneralisedFit:
        """Under separation the fit is near the limit."""
        return self._fit(self.deviance(y[None]), advance)

    def fit_many(self, Y: Floats, method: str, columns: Bools) -> BatchFit | None:
        family, seen = self.family, ~np.isnan(Y)
        is_plain = family.is_orthogonal and not family.link.is_bounded and all(each.is_constant for each in self.others)
        if not is_plain or self.part or len(self.terms) > 1 or self.multiples is not None:
            return None
        Y = np.where(seen, Y, np.fmax.reduce(Y))
        columns = columns & ~family.distribution.fault(Y)[0].any(axis=0)
        if not columns.any():
            return None
        weights = None if seen.all() else 1.0 * seen.T[columns]
        with np.errstate(all="ignore"):
            return many.fit_many(self, Deviance.of(self.integral, self.parts, Y.T[columns], weights), columns)

    def fits_of_others(self, fit: Fit) -> Mapping[str, Fit]:
        maximum, found = _own(fit)[1].maximum, {}
        for part in self.others:
            model = self.near(part.basis, part.terms, self.weights)
            model.name, model.offset = part.name, part.offset
            model.others = tuple(each for each in (self.own, *self.others) if each is not part)
            with np.errstate(all="ignore"):
                found[part.name] = GeneralisedFit.of(model, maximum, part)
        return found

    def pooled(self, names: Collection[str]) -> Self | None:
        others = [part.without(names) for part in self.others]
        if [part.size for part in others] == [part.size for part in self.others]:
            return None
        model = self.with_fixed(self.fixed)
        model.others = tuple(others)
        return model

    def refine(self, *fits: Fit) -> tuple[Fit, ...]:
        """By the trapezoid rule, if that gives each of them a maximum."""
        if not any(fit.doubt("") for fit in fits):
            return fits
        found = tuple(filter(None, map(_by_trapezoid, fits)))
        return found if len(found) == len(fits) else fits

    def take(self, sample: Sample, fixed: Floats) -> Self:
        parts = [replace(self.own.take(sample), basis=fixed), *(part.take(sample) for part in self.others)]
        trials = np.broadcast_to(self.trials, self.n_rows)[sample.rows]
        multiples = None if self.multiples is None else self.multiples[sample.rows]
        units = self.units and sample.of(self.units)
        return type(self)(parts, units, self.family, trials, multiples, self.integral.n_nodes)

    def fit_like(self, fit: Fit, y: Floats) -> Fit:
        return self.refine(self.fit(y, "ml"))[0]

    def refits(self, fit: Fit, responses: Floats) -> list[Fit | None]:
        own = _own(fit)[1]
        deviance = own.objective.with_responses(responses)
        steps = Regression.of(deviance, 1e-9).step
        found = maximise(deviance, near(deviance, own.objective, own.found.parameters), 1e-9)

        def one(number: Ints) -> Fit | None:
            if np.isnan(found.deviance[number]) or Separation.find(deviance.mean.basis, steps[number[0]]):
                return None
            maximum = self._maximum(deviance.take(number), found.take(number), steps[number[0]])
            refit = GeneralisedFit.of(self, maximum, self.own)
            return None if refit.doubt("") else refit

        return [one(number) for number in np.arange(len(responses))[:, None]]

    def coef_without(self, fit: Fit, levels: Subjects, which: Ints) -> Floats:
        own, found = _own(fit)[1], super().coef_without(fit, levels, which)
        for some in () if own.is_integrated or own.separation else batches(len(which), self.footprint):
            weights = (levels.codes != which[some, None]) * (1.0 if self.multiples is None else self.multiples)
            deviance = own.objective.with_responses(own.objective.y.repeat(len(weights), axis=0), weights)
            optimum = maximise(deviance, near(deviance, own.objective, own.found.parameters), 1e-9)
            coef = optimum.parameters[:, deviance.spans[self.name]]
            is_near = np.abs((coef - own.coef) @ self.fixed.T).max(axis=1) * self.family.unit < _FARTHEST
            found[:, some] = np.where(is_near & np.isfinite(optimum.deviance), coef.T, np.nan)
        return found

    def surface(self, fit: Fit) -> GeneralisedSurface:
        return GeneralisedSurface(_own(fit)[1])

    def likelihood_ratio(self, null: Fit, full: Fit) -> GeneralisedRatio:
        return GeneralisedRatio(_own(null)[1], _own(full)[1], _by_laplace)

    @property
    def footprint(self) -> int:
        products = self.integral.products if isinstance(self.integral, Laplace) else None
        of_others = 2 * self.n_rows * sum(part.size for part in self.parts if part.name != self.name)
        of_tail = 4 * (products.n_chain + products.n_tail) * products.n_tail if products else 0
        of_root = 2 * self.n_rows * len(blocks_of(self.all_terms).directions)
        return super().footprint + of_root + of_tail + (0 if self.family.is_orthogonal else of_others)

    def _fit(self, deviance: Deviance, advance: Advance = None) -> GeneralisedFit:
        with np.errstate(all="ignore"):
            regression = Regression.of(deviance, 1e-9)
            starts, (step,) = restarts(deviance, first_trial(deviance, regression)), regression.step
            found = maximise(copies := deviance.copies(len(starts)), starts, 1e-9, advance)
            if separation := Separation.find(deviance.mean.basis, step):  # there is no maximum to reach
                found.deviance[:] = copies.at(found.parameters, found.mode).deviance
            if not np.isfinite(found.deviance).any():
                raise ValueError(self._failure(bool(separation)))
            return GeneralisedFit.of(self, self._best(deviance, found, step), self.own)

    def _failure(self, is_separated: bool) -> str:
        """The likeliest reason why no search found a maximum."""
        if self.family.link.is_bounded:
            return _AT_BOUND.format(self.family.link.name)
        if is_separated:
            return _SEPARATED
        if not (isinstance(self.integral, Laplace) and self.integral.may_be_nonconcave):
            return _NOT_CONVERGED
        other = "a hurdle or " if isinstance(self.family, Inflated) else ""
        if parts := [term.part for term in self.all_terms if term.part]:
            return _TWO_MODES.format(f"Take the random terms out of the {parts[0]} part", other)
        is_one = blocks_of(self.all_terms).sizes == (1,) and self.integral.n_nodes == 1
        return _TWO_MODES.format("Fit it with n_quadrature=25" if is_one else "Drop some random terms", other)

    def _best(self, deviance: Deviance, found: Found, step: Floats) -> Maximum:
        """The highest, unless that only comes of sending some rows' chance of an extra zero to 0 or 1.

        A mixture often has such a supremum beside the maximum that the usual start leads to, which is the estimate.
        """
        number = int(np.nan_to_num(found.deviance, nan=np.inf).round(5).argmin())
        best = self._maximum(deviance, found.take(np.array([number])), step)
        limit = best.boundary.parts.get(ZERO)
        if not number or not limit or limit.rows.all() or np.isnan(found.deviance[0]):
            return best
        usual = self._maximum(deviance, found.take(np.array([0])), step)
        is_inside = ZERO not in usual.boundary.parts
        return replace(usual, shortfall=float(found.deviance[0] - found.deviance[number]) / 2) if is_inside else best

    def _maximum(self, deviance: Deviance, found: Found, step: Floats) -> Maximum:
        value = deviance.at(found.parameters, found.mode)
        rough = rough_hessian(deviance, found.parameters, value.mode)[0]
        boundary = Boundary.find(deviance, found.parameters, rough, step)
        return Maximum(deviance, replace(found, mode=value.mode), value.of_rows, rough, boundary, self.footprint)


def _own(fit: Fit) -> tuple[GeneralisedModel, GeneralisedFit]:
    assert isinstance(fit, GeneralisedFit) and isinstance(fit.model, GeneralisedModel)
    return fit.model, fit


def _by_laplace(fit: Fit) -> GeneralisedFit:
    """The quick fit that an integrated one took the place of."""
    model, fit = _own(fit)
    return model.fit(fit.y, "ml") if fit.is_integrated else fit


def _by_trapezoid(fit: Fit) -> GeneralisedFit | None:
    """`None` unless the model has one random intercept, in its mean, whose variance is finite."""
    model, fit = _own(fit)
    span = model.family.span(model.trials)
    if (
        not span
        or fit.objective.blocks.sizes != (1,)
        or (term := model.all_terms[0]).part
        or np.ptp(term.columns) > 1e-9
    ):
        return None
    if not (term.levels.sum(fit.y - span[0]) * term.levels.sum(span[1] - fit.y)).any():
        return None
    usual, finer = (
        replace(fit.objective, integral=Trapezoid(model.family, model.trials, model.parts, times * _N_TRAPEZOID_NODES))
        for times in (1, 3)
    )
    try:
        fit = model._fit(usual)
    except ValueError:
        return None
    # A search that runs away stops where the rule loses its accuracy, or where a scale twice as large does as well.
    coef = [part.nearest(2 * part.at(own)) for part, own in finer.split(fit.found.parameters)]
    points = np.vstack([fit.found.parameters, finer.pack(coef, 2 * fit.maximum.trial.root)])
    with np.errstate(all="ignore"):
        same, doubled = finer.copies(2).at(points, fit.found.mode.repeat(2, axis=0)).deviance
    return fit if abs(same - fit.deviance) < 1e-3 < doubled - same else None
