"""What every engine answers. The general tests and the tables see this, and nothing behind it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design, Subjects
from mixedtests.data.subjects import Sample
from mixedtests.inference import Curvature
from mixedtests.inference.separation import Separation
from mixedtests.models import stacks
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.errors.model import Errors
from mixedtests.models.likelihood import Likelihood, Point
from mixedtests.models.optimise import ZERO, Advance, Optimum, minimise
from mixedtests.models.surface import LinearSurface, Surface, Variances
from mixedtests.models.terms import RandomTerm, blocks_of, nesting

_MOST_PROBES = 64


class Whitener(Protocol):
    """V in units of σ², applied to (n_rows, n_vectors) arrays. Independent units never mix."""

    def whiten(self, values: Floats) -> Floats:
        """W `values`, where W V W′ = I."""


class RowCovariance(Whitener, Protocol):
    """All that is asked of V."""

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`."""

    def colour(self, values: Floats) -> Floats:
        """W⁻¹ `values`."""


class Model(ABC):
    """Everything about a mixed model that does not depend on the response.

    `fixed` is (n_rows, n_fixed) with orthonormal columns, to which a fit's coefficients refer. `units` are the sets
    of rows that the model takes as independent; crossed factors leave none, nor does one field. `errors` is any model
    of those.

    Unless a model `is_linear`, what is asked of V and of residuals is answered by the working linear model at a fit.
    Such residuals give the scores, but cannot be rearranged into a new response.
    """

    errors: Errors | None = None
    is_linear = True

    def __init__(self, fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None) -> None:
        self.fixed, self.terms, self.units = fixed, tuple(terms), units
        self.n_rows, self.n_fixed = fixed.shape
        self.blocks = blocks_of(terms)

    @abstractmethod
    def with_fixed(self, fixed: Floats) -> Self:
        """The same random terms beside other fixed ones."""

    @abstractmethod
    def check_identified(self) -> None:
        """Refuse a model whose variances no response could determine."""

    @abstractmethod
    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> "Fit":
        """Fit one response, shaped (n_rows,); by ML whatever the `method`, if the model is not linear.

        `advance` is told of each step.
        """

    @abstractmethod
    def likelihood(self, responses: Floats, reml: bool) -> Likelihood:
        """That of a batch, shaped (n_rows, n_responses)."""

    @abstractmethod
    def covariance(self, relative: Floats) -> RowCovariance:
        """V at one Ψ."""

    @abstractmethod
    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        """tr(V⁻¹Gₐ) and tr(V⁻¹GₐV⁻¹G_b), where Gₐ is the change of V along each of `blocks.directions`.

        Any parameters of the errors follow those.
        """

    @abstractmethod
    def curvature(self, fit: "Fit") -> Curvature:
        """How the coefficients of one of its fits depend on the variances, and how well those are known."""

    @property
    @abstractmethod
    def footprint(self) -> int:
        """Roughly the numbers that a refit holds for one response."""

    @property
    def n_parameters(self) -> int:
        """Those of V, beside σ²."""
        return len(self.blocks.directions)

    @property
    def joined(self) -> str:
        """In words, what leaves it without `units`, if it has none."""
        return "crossed factors leave" if self.all_terms else "one series or field leaves"

    @property
    def part(self) -> str:
        """The parameter of a family that all this is about, unless that is the mean."""
        return ""

    @property
    def scale(self) -> str:
        """That of the coefficients, if it is not the response's."""
        return ""

    @property
    def all_terms(self) -> Sequence[RandomTerm]:
        """With those of a family's other parameters."""
        return self.terms

    def fits_of_others(self, fit: "Fit") -> Mapping[str, "Fit"]:
        """One of its fits, as each of those parameters sees it."""
        return {}

    def pooled(self, names: Collection[str]) -> Self | None:
        """With these variables taken out of those parameters' terms; `None` if they are not there."""
        return None

    @property
    def overlap(self) -> str:
        """In words, any variances that show only in their sum. That does no harm to the coefficients."""
        return ""

    def holding(self, known: Floats, y: Floats) -> tuple["Model", Floats]:
        """The model and the response, where `known` is a further part of the linear predictor."""
        return self, y - known

    def fit_many(self, Y: Floats, method: str, columns: Bools) -> "BatchFit | None":
        """What `fit` gives for those of some `columns` of `Y` that need no special care, if the engine can batch.

        NaN marks a gap, whose row gets the weight zero. The other rows must determine all coefficients.
        """
        return None

    def whiten_many(self, relative: Floats, weights: Floats | None) -> Callable[[Floats], Floats]:
        """`BatchFit.whiten`, of such fits."""
        raise NotImplementedError

    def refine(self, *fits: "Fit") -> tuple["Fit", ...]:
        """Fits of this model or of nested ones, all made again by a slower method if one of them is doubtful."""
        return fits

    def fit_from(self, y: Floats, method: str, start: Floats) -> "Fit":
        """By a search from these parameters of V, where the usual one may miss the highest maximum."""
        return self.fit(y, method)

    def fit_at(
        self, likelihood: Likelihood, y: Floats, method: str, relative: Floats, at: Point | None = None
    ) -> "Fit":
        """The fit of a linear model whose V has these parameters, given the `likelihood` of that one response."""
        at = at or likelihood.at(relative[..., None])
        coef, sigma2 = likelihood.coef(at)[:, 0], float(at.sigma2[0])
        estimates = coef, sigma2 * at.unscaled[..., 0], relative, sigma2
        return Fit(self, method, *estimates, float(at.deviance[0]), (y - self.fixed @ coef)[:, None])

    def take(self, sample: Sample, fixed: Floats) -> Self:
        """The same model of some rows, which have these `fixed` columns."""
        return type(self)(fixed, [term.take(sample) for term in self.terms], self.units and sample.of(self.units))

    def fit_like(self, fit: "Fit", y: Floats) -> "Fit":
        """As `fit` was made, which is one to much the same data, and so a good start."""
        return self.fit(y, fit.method)

    def refits(self, fit: "Fit", responses: Floats) -> list["Fit | None"]:
        """Those of a batch that `fit` simulated. `None` leaves one to `fit_like`."""
        if fit.method == "vls":
            return [None for _ in responses]
        likelihood = self.likelihood(responses.T, fit.method == "reml")
        optimum = likelihood.maximise(1e-10)
        at = likelihood.at(np.where(np.isfinite(optimum.deviance), optimum.point, fit.relative[..., None]))
        coef = likelihood.coef(at)

        def one(number: int) -> Fit:
            return replace(
                fit,
                coef=coef[:, number],
                coef_covariance=at.sigma2[number] * at.unscaled[..., number],
                relative=optimum.point[..., number],
                sigma2=float(at.sigma2[number]),
                deviance=float(at.deviance[number]),
                residuals=(responses[number] - self.fixed @ coef[:, number])[:, None],
            )

        return [one(number) if np.isfinite(deviance) else None for number, deviance in enumerate(optimum.deviance)]

    def coef_without(self, fit: "Fit", levels: Subjects, which: Ints) -> Floats:
        """The coefficients, as columns, of refits without each of some `levels`; NaN unless the engine can batch."""
        return np.full((self.n_fixed, len(which)), np.nan)

    def surface(self, fit: "Fit") -> Surface:
        """The deviance about a fit."""
        reml = fit.method == "reml"
        df = self.n_rows - reml * self.n_fixed
        return LinearSurface(self.likelihood(fit.residuals, reml), fit.relative, fit.sigma2, df)

    def likelihood_ratio(self, null: "Fit", full: "Fit") -> "LikelihoodRatio":
        """That of `full`, a fit of this model, over the `null` fit of a nested one, by the method of the latter."""
        return LikelihoodRatio(null, full)

    def lift(self, null: "Model", relative: Floats) -> Floats:
        """A batch of the parameters of a nested model's V, as those of this one."""
        return stacks.congruent(relative, nesting(null.terms, self.terms).T[..., None])

    def changes(self, relative: Floats, along: Floats) -> Callable[[Floats], Floats]:
        """For a model of the errors: the function that gives W G W′ v for whitened v, in each direction `along`."""
        raise NotImplementedError

    def probes(self) -> list[Floats]:
        """Batches of vectors z, over which z′Az adds up to the trace of any A that keeps the units apart.

        Each has one row of every unit. In longer units rows share a vector, and random signs keep the sum unbiased.
        """
        places = np.arange(self.n_rows)
        places = (self.units.ranks(1.0 * places) if self.units else places) % _MOST_PROBES
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.n_rows, 1))
        n_batches = min(places.max() + 1, 1 + self.n_rows * (places.max() + 1) * self.n_parameters // 2**21)
        return [signs * (places[:, None] == some) for some in np.array_split(np.arange(places.max() + 1), n_batches)]

    def over(self, plain: "Model") -> "Model":
        """This model's errors beside the terms of `plain`, whose own are independent."""
        return plain

    def given(self, fit: "Fit") -> "Model":
        """With variances that follow the fitted values held at those of `fit`, so that two models are nested."""
        return self


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates for one response, in the coordinates of `model`."""

    model: Model
    method: str
    coef: Floats  # (n_fixed,)
    coef_covariance: Floats
    relative: Floats  # Ψ, (n_random, n_random), with any parameters of the errors further along its diagonal
    sigma2: float
    deviance: float
    residuals: Floats  # (n_rows, 1), about the fixed part
    is_exact: bool = False  # no error was left, so σ² stands for zero
    separation: Separation | None = None
    scale: str = ""  # that of the coefficients, if it is not the response's

    @cached_property
    def covariance(self) -> RowCovariance:
        """V̂, in units of σ²."""
        return self.model.covariance(self.relative)

    @cached_property
    def by_term(self) -> list[tuple[RandomTerm, Floats]]:
        """Each term with its block of Ψ."""
        blocks = zip(self.model.terms, self.model.blocks.slices, strict=True)
        return [(term, self.relative[rows, rows]) for term, rows in blocks]

    @cached_property
    def effects(self) -> list[Floats]:
        """Each term's best linear predictors, shaped (n_columns, n_levels, 1)."""
        weighted = self.covariance.solve(self.residuals)
        return [stacks.apply(block[..., None, None], term.project(weighted)) for term, block in self.by_term]

    @property
    def error_estimates(self) -> ErrorEstimates | None:
        """Those of any model of the errors."""
        return None

    @property
    def parameters(self) -> dict[str, float]:
        """Those of the errors, by name."""
        found = self.error_estimates
        return {"sigma2": found.sigma2} | found.by_name() if found else {"sigma2": self.sigma2}

    @property
    def variance_parameters(self) -> Variances:
        """As a batch of one."""
        return Variances(self.relative[..., None], np.array([self.sigma2]), np.empty((0, 1)))

    @property
    def weights(self) -> Floats:
        """Those of the rows in the working linear model."""
        return np.ones(self.model.n_rows)

    @property
    def observed_covariance(self) -> Floats:
        """That of the coefficients as it is reported, which counts the variances wherever those move them."""
        return self.coef_covariance

    def linearised(self, design: Design) -> Design:
        """That of this model, or of one that it is nested in, as it is at this fit. Only a curve's columns move."""
        return design

    def bias(self, design: Design) -> Floats:
        """That which an approximate likelihood would leave in the coefficients of such a design, were this fit true."""
        return np.zeros(design.basis.shape[1])

    def effective_scores(self, fixed: Floats, order: Ints | None = None) -> tuple[Floats, Floats] | None:
        """The rows' scores for these columns, freed of the model's other parameters, and their information.

        That is the observed one, or Fisher's for rows that have an `order` whatever the input's. `None` where those
        parameters are orthogonal to the mean, so that the whitened residuals give the scores.
        """
        return None

    def predict(self, change: Floats | float = 0.0) -> Floats:
        """Each row's mean over all subjects, with any `change` of the linear predictor."""
        return self.model.fixed @ self.coef + change

    def band(self) -> tuple[str, Floats, Floats]:
        """What the variances mean for the response: a label, and a line on either side of `predict`."""
        mean, sds = self.predict(), np.sqrt(self.variances())
        return "mean ± 2 sd", mean - 2 * sds, mean + 2 * sds

    def marginal_residuals(self) -> tuple[Floats, Floats, Floats]:
        """Those about `predict`; their sds; and as columns, the ways in which estimation moves that mean."""
        return self.residuals[:, 0], np.sqrt(self.variances()), self.model.fixed

    def simulate(self, rng: np.random.Generator, n_responses: int) -> Floats:
        """Responses with new effects, shaped (n_responses, n_rows)."""
        normals = np.sqrt(self.sigma2) * rng.standard_normal((self.model.n_rows, n_responses))
        return self.predict() + self.covariance.colour(normals).T

    def with_response(self, y: Floats) -> Self:
        """A quick fit of a response that this one simulated. It holds Ψ and θ, which hardly change its residuals."""
        fixed, residuals = self.model.fixed, (y - self.predict())[:, None]
        weighted = self.covariance.solve(fixed)
        shift = np.linalg.solve(weighted.T @ fixed, weighted.T @ residuals)
        residuals = residuals - fixed @ shift
        squares = (residuals * self.covariance.solve(residuals)).sum()
        sigma2 = float(squares / (len(y) - (self.method == "reml") * len(shift)))
        fit = replace(self, coef=self.coef + shift[:, 0], sigma2=sigma2, residuals=residuals)
        vars(fit)["covariance"] = self.covariance
        return fit

    def doubt(self, response: str) -> str:
        """Why the fit may be a false maximum, and has no standard errors; nothing if it is sound."""
        return ""

    def warnings(self, response: str) -> list[str]:
        """Signs that the model or its approximation does not suit the data."""
        return []

    def errors(self) -> Floats:
        """The residuals less all predicted effects, shaped (n_rows,)."""
        return self.covariance.solve(self.residuals)[:, 0]

    @cached_property
    def lacks_errors(self) -> bool:
        """Whether σ² is at its boundary of zero. Elsewhere the errors' squares over σ² are their degrees of freedom."""
        if self.is_exact or self.relative.max(initial=0) < 100:
            return False
        return bool((self.decorrelate(self.errors()[:, None]) ** 2).sum() < 1e-3 * self.sigma2)

    def decorrelate(self, values: Floats) -> Floats:
        """(n_rows, n_vectors) on the scale where the errors are independent, with the variance σ²."""
        return values

    def error_variances(self) -> Floats:
        """Each row's, in units of σ²."""
        return np.ones(self.model.n_rows)

    def variances(self) -> Floats:
        """Each row's own."""
        return self.effect_variances() + self.sigma2 * self.error_variances()

    def effect_variances(self) -> Floats:
        """The part of those that the random terms make."""
        shares = [np.einsum("ai,ab,bi->i", term.columns, block, term.columns) for term, block in self.by_term]
        return self.sigma2 * sum(shares, np.zeros(self.model.n_rows))


@dataclass(frozen=True, eq=False)
class BatchFit:
    """The estimates for some `columns` of many responses, which run along the last axis."""

    model: Model
    columns: Bools
    coef: Floats
    relative: Floats
    sigma2: Floats
    residuals: Floats
    weights: Floats | None = None  # those of the rows in each one's working model

    def take(self, columns: Bools) -> "BatchFit":
        """Those of fewer columns."""
        parts = self.coef, self.relative, self.sigma2, self.residuals, self.weights
        own: list[Any] = [None if each is None else each.compress(columns[self.columns], axis=-1) for each in parts]
        return self if np.array_equal(columns, self.columns) else BatchFit(self.model, columns, *own)

    @cached_property
    def whiten(self) -> Callable[[Floats], Floats]:
        """Each response's own W, applied to a column for each, or to one for all."""
        return self.model.whiten_many(self.relative, self.weights)


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """Twice the gain in log-likelihood from the model of `null` to that of `full`.

    `along` a contrast of the latter's coefficients, it is the root of that, with the sign of the estimate.
    """

    null: Fit
    full: Fit
    along: Floats | None = field(default=None, kw_only=True)

    def __call__(self, responses: Floats) -> Floats:
        """With both refitted to each of a batch, shaped (n_rows, n_responses)."""
        return self._over(self.null.model.likelihood(responses, self.null.method == "reml").maximise(), responses)

    @property
    def observed(self) -> float:
        """That of the data."""
        restricted = Optimum(self.null.relative[..., None], np.array([self.null.deviance]))
        with np.errstate(all="ignore"):
            return float(self._over(restricted, self.null.residuals)[0])

    @property
    def resampled(self) -> float:
        """The same, computed as it is for replicates."""
        with np.errstate(all="ignore"):
            return float(self(self.null.residuals)[0])

    def _over(self, restricted: Optimum, responses: Floats) -> Floats:
        likelihood = self.full.model.likelihood(responses, self.null.method == "reml")
        optimum = likelihood.maximise()
        # The larger model cannot fit worse; where it seems to, it has stopped at a lesser maximum.
        if len(behind := np.flatnonzero(optimum.deviance > restricted.deviance + ZERO)):
            start = self.full.model.lift(self.null.model, restricted.point[..., behind])
            optimum.improve(behind, minimise(likelihood.take(behind), start))
        return self.signed(
            restricted.deviance - optimum.deviance, lambda: likelihood.coef(likelihood.at(optimum.point))
        )

    def signed(self, ratios: Floats, coef: Callable[[], Floats]) -> Floats:
        """`coef` finds the coefficients, shaped (n_fixed, n_responses)."""
        ratios = np.where(ratios < ZERO, 0.0, ratios)
        return ratios if self.along is None else np.sign(self.along @ coef()) * np.sqrt(ratios)
