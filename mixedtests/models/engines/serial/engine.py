"""The engine for a model of the errors, behind the model interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats
from mixedtests.data.subjects import Sample
from mixedtests.inference import Curvature
from mixedtests.limits import BATCH_CELLS
from mixedtests.models.engines.serial.covariance import Covariances, OneCovariance, Shape
from mixedtests.models.engines.serial.curvature import observed_curvature
from mixedtests.models.engines.serial.effects import layers
from mixedtests.models.engines.serial.identification import check_identified
from mixedtests.models.engines.serial.likelihood import SerialLikelihood
from mixedtests.models.engines.serial.ranges import RangeLikelihood
from mixedtests.models.engines.serial.starts import starts
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.errors.field import Field
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.nesting import lift_errors, n_variants
from mixedtests.models.interface import Fit, Model
from mixedtests.models.likelihood import Likelihood, Point
from mixedtests.models.optimise import Advance, minimise
from mixedtests.models.surface import LinearSurface, Surface

_TOLERANCE = 1e-8
_MAX_ROUNDS = 100
_SHORT = 80  # for units of so few rows, it is quicker to hold H as a sparse matrix than to work through its factors
_NOT_CONVERGED = (
    "The fit did not converge: its covariance tends to a singular one, as it does with too few subjects for the "
    "parameters, a visit whose values are all alike, or one that copies another. Choose a simpler covariance, or "
    "leave that visit out."
)


class SerialModel(Model):
    """The terms of the `plain` model, beside these `errors`."""

    errors: Errors

    def __init__(self, plain: Model, errors: Errors) -> None:
        super().__init__(plain.fixed, plain.terms, plain.units)
        self.plain = plain
        self.errors = errors
        terms = list(zip(self.terms, self.blocks.slices, strict=True))
        self.shape = Shape(errors, self.blocks, layers(terms, errors.rows.series, self.units))

    def with_fixed(self, fixed: Floats) -> Self:
        return type(self)(self.plain.with_fixed(fixed), self.errors)

    def over(self, plain: Model) -> Self:
        return type(self)(plain, self.errors)

    def given(self, fit: Fit) -> Self:
        if not self.errors.terms.follows_fit or not fit.model.errors:
            return self
        return type(self)(
            self.plain, self.errors.sized(fit.model.errors.rows.sizes if fit.model.errors.terms.follows_fit else None)
        )

    def take(self, sample: Sample, fixed: Floats) -> Self:
        return type(self)(self.plain.take(sample, fixed), self.errors.take(sample))

    def fit_like(self, fit: Fit, y: Floats) -> Fit:
        if self._has_rivals or self.errors.terms.follows_fit or self.n_parameters != fit.model.n_parameters:
            return type(self)(self.plain, self.errors.sized(None)).fit(y, fit.method)
        return self.fit_from(y, fit.method, fit.relative)

    def surface(self, fit: Fit) -> Surface:
        surface = super().surface(fit)
        assert isinstance(surface, LinearSurface)
        if self._has_rivals:
            surface.elsewhere = [
                surface.point_at(each[..., 0]) for each in starts(self.shape, self.plain, fit.residuals)
            ]
        return surface

    @property
    def _has_rivals(self) -> bool:
        """Whether a search from a fit may be stuck: at one of two maxima, or on the plateau of a vanishing range."""
        errors = self.errors
        return errors.structure.is_continuous or n_variants(errors) > 1 or bool(self.terms and errors.pairs)

    def refits(self, fit: Fit, responses: Floats) -> list[Fit | None]:
        """Variances that follow the fitted values have to settle for each response."""
        return [None for _ in responses] if self.errors.terms.follows_fit else super().refits(fit, responses)

    @property
    def n_parameters(self) -> int:
        return len(self.shape.axes)

    def check_identified(self) -> None:
        self.plain.check_identified()
        _ = self.overlap

    @cached_property
    def overlap(self) -> str:
        return check_identified(self.shape, self.terms, self.fixed)

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> "SerialFit":
        if method == "vls":
            raise ValueError('method="vls" is for independent errors of one variance. Use "reml" or "ml".')
        if np.linalg.norm(y - self.fixed @ (self.fixed.T @ y)) <= 1e-13 * np.linalg.norm(y):
            raise ValueError("The fixed terms fit the response exactly, so it has no errors. Check the response.")
        if self.errors.needs_sizes:
            return self._settled(y, method, advance)
        return self.fit_from(y, method, None, advance)

    def likelihood(self, responses: Floats, reml: bool) -> SerialLikelihood:
        ols = self.fixed.T @ responses
        first = partial(starts, self.shape, self.plain)
        kind = RangeLikelihood if self.errors.structure.n_ranges else SerialLikelihood
        return kind(self.shape, self.fixed, reml, ols, responses - self.fixed @ ols, first)

    def covariance(self, relative: Floats) -> OneCovariance:
        return OneCovariance(Covariances(self.shape, *self.shape.split(relative[..., None])))

    def changes(self, relative: Floats, along: Floats) -> Callable[[Floats], Floats]:
        changes, units = partial(self.covariance(relative).changes, along=along), self.units
        if not units or units.counts.max() > min(_SHORT, BATCH_CELLS / self.n_rows / along.shape[1]):
            return changes
        places = np.eye(units.counts.max())[units.ranks(1.0 * np.arange(self.n_rows))]
        by_place = sparse.vstack([units.blocks(each).T for each in changes(places).T], format="csr")
        return partial(_products, by_place @ units.blocks(places.T))

    def lift(self, null: Model, relative: Floats) -> Floats:
        assert isinstance(null, SerialModel)
        psi, theta = null.shape.split(relative)
        lifted = np.array([lift_errors(null.errors, self.errors, each) for each in theta])
        return self.shape.join(super().lift(null, psi), lifted)

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        covariance = self.covariance(relative)
        n_directions = self.n_parameters
        single = np.zeros(n_directions)
        pairs = np.zeros((n_directions, n_directions))
        for probe in self.probes():
            moved = covariance.changes(probe, self.shape.axes)
            single += np.tensordot(probe, moved, 2)
            pairs += np.tensordot(moved, moved, ((0, 1), (0, 1)))
        return single, pairs

    def curvature(self, fit: Fit) -> Curvature:
        return observed_curvature(self.likelihood(fit.residuals, fit.method == "reml"), fit.relative, fit.coef)

    @property
    def footprint(self) -> int:
        width = self.n_fixed + self.n_parameters + sum(layer.columns.shape[1] for layer in self.shape.layers)
        rows = self.errors.rows
        n_visits = len(rows.places) if self.errors.structure.most_visits else 0
        n_visits = rows.series.counts.max() if self.errors.structure.kind is Field else n_visits
        return 2 * (self.n_rows + len(rows.series) * n_visits) * (width + n_visits) + self.n_parameters * n_visits**2

    def fit_from(self, y: Floats, method: str, start: Floats | None, advance: Advance = None) -> "SerialFit":
        """From these parameters, or else the usual starts."""
        likelihood = self.likelihood(y[:, None], method == "reml")
        with np.errstate(all="ignore"):
            if start is None:
                optimum = likelihood.maximise(_TOLERANCE, advance)
            else:
                optimum = minimise(likelihood, start[..., None], _TOLERANCE, advance)
        if np.isnan(optimum.deviance[0]):
            raise ValueError(_NOT_CONVERGED)
        return self.fit_at(likelihood, y, method, optimum.point[..., 0])

    def fit_at(
        self, likelihood: Likelihood, y: Floats, method: str, relative: Floats, at: Point | None = None
    ) -> "SerialFit":
        return SerialFit(**vars(super().fit_at(likelihood, y, method, relative, at)))

    def _settled(self, y: Floats, method: str, advance: Advance) -> "SerialFit":
        """Fit with the fitted values of the last round, their effects included, until those no longer change."""
        sizes, start = self._sizes(y, self.plain.fit(y, method)), None
        type(self)(self.plain, self.errors.sized(sizes)).check_identified()
        last, pace = np.zeros(len(y)), 1.0
        for _ in range(_MAX_ROUNDS):
            fit = type(self)(self.plain, self.errors.sized(sizes)).fit_from(y, method, start, advance)
            change = self._sizes(y, fit) - sizes
            if (np.abs(change) < 1e-7 * (np.abs(sizes) + 1e-2 * np.ptp(sizes))).all():
                return fit
            pace = pace / 2 if change @ last < -0.5 * (last @ last) else pace  # rounds that swing to and fro
            sizes, start, last = sizes + pace * change, fit.relative, change
        raise ValueError(
            "The fit did not converge: the fitted values and their variances never agree. Use variance_by."
        )

    def _sizes(self, y: Floats, fit: Fit) -> Floats:
        return (y - fit.errors()) / self.errors.scales


@dataclass(frozen=True, eq=False)
class SerialFit(Fit):
    """`sigma2` is the geometric mean of the rows' error variances."""

    model: SerialModel

    @cached_property
    def covariance(self) -> OneCovariance:
        return self.model.covariance(self.relative)

    @cached_property
    def error_estimates(self) -> ErrorEstimates:
        return ErrorEstimates(self.model.errors, self.model.shape.split(self.relative)[1], self.sigma2)

    def errors(self) -> Floats:
        effects = zip(self.model.terms, self.effects, strict=True)
        return (self.residuals - sum(term.expand(each) for term, each in effects))[:, 0]

    def decorrelate(self, values: Floats) -> Floats:
        return self.covariance.batch.within.whiten(values[None])[0]

    def error_variances(self) -> Floats:
        return self.covariance.batch.within.sds.ravel() ** 2


def _products(stacked: sparse.csr_array, white: Floats) -> Floats:
    return np.moveaxis((stacked @ white).reshape(-1, *white.shape), 0, -1)
