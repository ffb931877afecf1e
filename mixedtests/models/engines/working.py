"""Linear models of any random terms, and the working one that stands for another kind near its fit."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.inference import Curvature
from mixedtests.models.engines.crossed.engine import CrossedModel
from mixedtests.models.engines.grouped.engine import GroupedModel
from mixedtests.models.interface import Fit, Model, RowCovariance
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.terms import RandomTerm


def linear_model(fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None) -> Model:
    """With independent errors of one variance."""
    return (GroupedModel if len(terms) <= 1 else CrossedModel)(fixed, terms, units)


def reweighted(model: Model, sds: Floats) -> Model:
    """The linear model of the same terms, with each row divided by its error's sd."""
    terms = [term.over(sds) for term in model.terms]
    return linear_model(np.linalg.qr(model.fixed / sds[:, None])[0], terms, model.units)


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


class WorkingModel(Model):
    """What the interface asks of a linear model is answered by the working one, with the `weights` of a fit."""

    is_linear = False

    def __init__(self, fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None) -> None:
        super().__init__(fixed, terms, units)
        self.weights: Floats = np.ones(self.n_rows)

    def with_fixed(self, fixed: Floats) -> Self:
        return self.near(fixed, self.terms, self.weights)

    def near(self, fixed: Floats, terms: Sequence[RandomTerm], weights: Floats) -> Self:
        """The model as it is linearised at some fit."""
        model = copy(self)
        Model.__init__(model, fixed, terms, self.units)
        model.weights = weights
        vars(model).pop("_working", None)
        return model

    def likelihood(self, responses: Floats, reml: bool) -> Likelihood:
        return self._working.likelihood(np.sqrt(self.weights)[:, None] * responses, reml)

    def covariance(self, relative: Floats) -> RowCovariance:
        return _Weighted(self._working.covariance(relative), np.sqrt(self.weights)[:, None])

    def whiten_many(self, relative: Floats, weights: Floats | None) -> Callable[[Floats], Floats]:
        return linear_model(self.fixed, self.terms, self.units).whiten_many(relative, weights)

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        return self._working.traces(relative)

    def curvature(self, fit: Fit) -> Curvature:
        """The coefficients' covariance counts the estimated variances already, and is taken as known."""
        nothing = np.empty((0, self.n_fixed, self.n_fixed))
        return Curvature(fit.coef, fit.observed_covariance, nothing, None, None, np.empty((0, 0)), np.inf)

    @property
    def footprint(self) -> int:
        return 2 * self.n_rows * (self.n_fixed + 4)

    @cached_property
    def _working(self) -> Model:
        return reweighted(self, self.weights**-0.5)
