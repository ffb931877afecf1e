"""A fit of a family behind the interface, as one of its parts sees it."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.engines.laplace import soundness
from mixedtests.models.engines.laplace.approximation import Laplace
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.maximum import Maximum
from mixedtests.models.engines.laplace.parts import Linear
from mixedtests.models.engines.laplace.scores import effective_scores, finite_moves
from mixedtests.models.engines.laplace.search import Found
from mixedtests.models.engines.laplace.trapezoid import Trapezoid
from mixedtests.models.engines.working import WorkingModel
from mixedtests.models.families import DISPERSION, MEAN, Family, Predictors, Trials
from mixedtests.models.families.population import averaged, marginal_mean
from mixedtests.models.interface import Fit
from mixedtests.models.surface import Variances

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class GeneralisedFit(Fit):
    """The coefficients, terms and effects are those of one `part`, which is the mean unless another is tested.

    `residuals` are the working ones, and `coef_covariance` takes all else as known.
    """

    model: WorkingModel
    _: KW_ONLY
    maximum: Maximum
    part: Linear
    _effective: dict[tuple[int, bool], tuple[Floats, tuple[Floats, Floats]]] = field(
        default_factory=dict, init=False, repr=False
    )

    lacks_errors = False

    @classmethod
    def of(cls, model: WorkingModel, maximum: Maximum, part: Linear) -> Self:
        """The working residuals r are those for which V⁻¹r is each row's score, so that X′V⁻¹r is the gradient in β."""
        deviance, name = maximum.objective, part.name
        family, span, rows = deviance.family, deviance.spans[name], _rows_of(deviance, part)
        weights = np.broadcast_to(family.information(name, maximum.conditional, deviance.integral.trials), model.n_rows)
        weights = np.fmax(weights * (1.0 if deviance.weights is None else deviance.weights), 1e-12 * family.unit**2)
        root, scores = maximum.trial.root[0, rows, rows], -maximum.of_rows[name].T / 2
        relative, residuals = root @ root.T, scores / weights[:, None]
        for term, own in zip(model.terms, model.blocks.slices, strict=True):
            residuals += term.expand(np.tensordot(relative[own, own], term.project(scores), 1))
        rough = 2 * np.linalg.inv(maximum.rough[span, span] + 1e-12 * np.eye(part.size))
        estimates = maximum.found.parameters[0, span], rough, relative, 1.0, float(maximum.found.deviance[0]), residuals
        model, separation = model.near(model.fixed, model.terms, weights), maximum.boundary.parts.get(name)
        return cls(model, "ml", *estimates, False, separation, family.scale_of(name)[0], maximum=maximum, part=part)

    @property
    def objective(self) -> Deviance:
        """That which was minimised."""
        return self.maximum.objective

    @property
    def found(self) -> Found:
        """Its minimum."""
        return self.maximum.found

    @property
    def family(self) -> Family:
        """That of the response."""
        return self.objective.family

    @property
    def trials(self) -> Trials:
        """Each row's."""
        return self.objective.integral.trials

    @property
    def y(self) -> Floats:
        """The response."""
        return self.objective.y[0]

    @property
    def has_one_dispersion(self) -> bool:
        """Whether all rows share it."""
        return any(part.name == DISPERSION and part.is_constant for part in self.objective.parts)

    @property
    def is_at_limit(self) -> bool:
        """Whether that adds nothing to the variance, so that the distribution is a simpler one."""
        own = self.family.distribution
        is_flat = self.has_one_dispersion and DISPERSION in self.maximum.boundary.parts
        return bool(is_flat and own.limit and own.narrowing * self.maximum.typical[DISPERSION][0] > 0)

    @property
    def is_orthogonal(self) -> bool:
        """Whether estimating the other parts changes nothing for this one, to first order."""
        return self.family.is_orthogonal and self.part.name == MEAN

    @property
    def is_integrated(self) -> bool:
        """Whether the fit is by the trapezoid rule."""
        return isinstance(self.objective.integral, Trapezoid)

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def variance_parameters(self) -> Variances:
        root, shape = self.maximum.trial.root[0], np.empty((0, 1))
        if self.has_one_dispersion:
            shape = self.maximum.trial.at[DISPERSION]
            shape = np.copysign(np.inf, shape) if DISPERSION in self.maximum.boundary.parts else shape
        return Variances((root @ root.T)[..., None], np.ones(1), shape)

    @property
    def weights(self) -> Floats:
        return self.model.weights

    @cached_property
    def effects(self) -> list[Floats]:
        """Their mode."""
        if not isinstance(integral := self.objective.integral, Laplace):
            return []
        rows = np.empty(sum(self.objective.blocks.sizes), dtype=object)
        for factor in integral.products.factors:
            for pick, own in zip(factor.picks, factor.split(self.found.mode[..., None])[0].swapaxes(0, 1), strict=True):
                rows[pick] = own
        return [np.array(list(rows[_rows_of(self.objective, self.part)][own])) for own in self.model.blocks.slices]

    @property
    def observed_covariance(self) -> Floats:
        span = self.objective.spans[self.part.name]
        return self.maximum.covariance[span, span]

    def effective_scores(self, fixed: Floats, order: Ints | None = None) -> tuple[Floats, Floats] | None:
        if self.is_orthogonal:
            return None
        if (key := (id(fixed), order is None)) not in self._effective:  # which keeps `fixed`, and so its id
            others, tested = partial(finite_moves, self.maximum, but=self.part.name), [{self.part.name: fixed}]
            self._effective[key] = fixed, effective_scores(self.maximum, others, lambda _: tested, order)
        return self._effective[key][1]

    @cached_property
    def joint_scores(self) -> tuple[Floats, Floats]:
        """The rows' scores for all the coefficients, and the inverse of their observed information."""
        split, free = list(self.objective.split(self.found.parameters)), self.maximum.boundary.free
        scores, information = effective_scores(
            self.maximum, lambda _: [], lambda y: [p.jacobians(c, y) for p, c in split], None
        )
        return scores, free @ np.linalg.pinv(free.T @ information @ free, hermitian=True) @ free.T

    def errors(self) -> Floats:
        """Pearson's residuals, given the effects."""
        at, family = self.maximum.conditional, self.family
        return (self.y - self.trials * family.mean(at, self.trials)) / np.sqrt(
            family.variance(at, self.trials) + 1e-300
        )

    def predict(self, change: Floats | float = 0.0) -> Floats:
        """That of one trial."""
        return marginal_mean(self.family, self._moved(change), self.maximum.variances, self.trials)

    def band(self) -> tuple[str, Floats, Floats]:
        """The subjects' own means are all that the variances change."""
        sds = np.sqrt(self.maximum.variances.get(self.part.name, 0.0))
        low, high = (self.family.mean(self._moved(side * sds), self.trials) for side in (-2, 2))
        return "subjects at ± 2 sd", low, high

    def marginal_residuals(self) -> tuple[Floats, Floats, Floats]:
        family, at, variances = self.family, self.maximum.typical, self.maximum.variances
        mean, step = self.predict(), _STEP / family.unit
        by_eta = self.predict(step) - mean
        wider = {**variances, MEAN: variances.get(MEAN, np.zeros(())) + step / family.unit}
        by_variance = marginal_mean(family, at, wider, self.trials) - mean
        pairs = np.vstack([np.empty((0, len(mean))), *(term.columns for term in self.model.terms)])
        products = np.prod(pairs[np.array(self.model.blocks.entries)], axis=0)
        changes = self.trials * np.vstack([by_eta * self.model.fixed.T, by_variance * products])
        with np.errstate(all="ignore"):  # a mean may round to 1
            eta = family.link(averaged(lambda there: family.link.mean(there[MEAN]), at, variances))
            sds = np.sqrt(np.fmax(family.variance({**at, MEAN: eta}, self.trials), 1e-12 * mean.max() ** 2))
        return self.y - self.trials * mean, sds, changes.T

    def simulate(self, rng: np.random.Generator, n_responses: int) -> Floats:
        return self.objective.simulate(self.found.parameters, rng, n_responses)

    def with_response(self, y: Floats) -> Self:
        """Only the effects are found again."""
        objective = self.objective.with_responses(y[None])
        value = objective.at(self.found.parameters, 0 * self.found.mode)
        found = replace(self.found, mode=value.mode)
        return replace(self, maximum=replace(self.maximum, objective=objective, found=found, of_rows=value.of_rows))

    def doubt(self, response: str) -> str:
        return "" if self.is_integrated else soundness.doubt(self, self.family, self.part.name, response)

    def warnings(self, response: str) -> list[str]:
        integral, name = self.objective.integral, self.part.name
        return [
            *soundness.of_dispersion(self, self.objective, self.maximum.trial),
            *([soundness.of_limit(self.family)] if self.is_at_limit else []),
            *([soundness.HIGHER_AT_BOUNDARY.format(self.maximum.shortfall)] if self.maximum.shortfall else []),
            *soundness.of_approximation(self, integral, name, self.doubt(response)),
        ]

    def _moved(self, change: Floats | float) -> Predictors:
        return {**self.maximum.typical, self.part.name: self.maximum.typical[self.part.name] + change}


def _rows_of(deviance: Deviance, part: Linear) -> slice:
    """Its rows of Ψ."""
    sizes = {each.name: sum(len(term.columns) for term in each.terms) for each in deviance.parts}
    start = sum(list(sizes.values())[: list(sizes).index(part.name)])
    return slice(start, start + sizes[part.name])
