"""The efficient smoother, held to the level of the data.

That estimator learns the curve's level from differences between subjects alone. Where subjects differ far more than
their rows do, it multiplies the bias of smoothing by about nᵢτ²/σ², and the whole curve drifts off the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import comb

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.models import Covariance, stacks
from mixedtests.smoothing.drift import drifting_shapes
from mixedtests.smoothing.efficient import EfficientSmoother
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.windows import Windows, exponents_of, monomials

_MAX_RANDOM_TERMS = 4


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Monomials over the range of the data, with `exponents` shaped (n_terms, n_covariates).

    Those of a covariate that repeats would not, and are not `kept`.
    """

    exponents: Ints
    radius: Floats
    kept: Bools

    @classmethod
    def of(cls, windows: Windows, covariance: Covariance) -> "Polynomial":
        """At least a line, with the smoother's degree or as many terms as the random effects."""
        n_covariates = windows.sites.shape[1]
        n_random = min(len(covariance.factor), _MAX_RANDOM_TERMS)
        terms = monomials(n_covariates, max(1, len(windows.terms[-1]), (n_random - 1) // n_covariates))
        radius = windows.sites.max(axis=0) / 2
        exponents = exponents_of(terms, n_covariates)
        return cls(exponents, np.where(radius > 0, radius, 1), exponents @ windows.periods == 0)

    def taylor(self, nodes: Floats, term: int) -> Floats:
        """The coefficient of `term` in the expansion of each monomial about each node, shaped (n_nodes, n_terms)."""
        exponents, radius = self.exponents, self.radius
        left = (nodes[:, None] / radius - 1) ** np.maximum(exponents - exponents[term], 0)
        return (left * comb(exponents, exponents[term]) / radius ** exponents[term]).prod(axis=2)[:, self.kept]


class RecentredSmoother(Smoother):
    """m + P(y − m), where m is the `plain` curve, and P fits the `polynomial` and any further `shapes` by GLS.

    The shapes are known at the nodes of the data only. One pass through the smoother's equation takes them anywhere.
    """

    def __init__(self, plain: EfficientSmoother, polynomial: Polynomial, shapes: Floats) -> None:
        assert plain.covariance
        self.plain, self.polynomial = plain, polynomial
        self.windows, self.covariance = plain.windows, plain.covariance
        nodes, interpolate = self.windows.own_nodes
        self.shapes = interpolate @ shapes
        self._at_nodes = self._design(nodes, 0)
        self.basis = interpolate @ self._at_nodes
        self.weighted = self.covariance.solve(self.basis)
        self._of_nodes = (interpolate.T @ self.weighted).T
        self.inverse = stacks.invert_independent((self.basis.T @ self.weighted)[..., None], 1e-12)[0][..., 0]

    def feedback(self, at_nodes: Floats) -> Floats:
        """That of the plain smoother, less what recentring takes out of it."""
        fed_back = self.plain.feedback(at_nodes)
        return fed_back - self._at_nodes @ (self.inverse @ (self._of_nodes @ fed_back))

    def fitted(self, responses: Floats) -> Floats:
        return self._fitted(self.covariance.solve(responses))

    def fitted_to_white(self, white: Floats, covariance: Covariance) -> Floats:
        return self._fitted(covariance.solve_white(white))

    def _fitted(self, weighted: Floats) -> Floats:
        at_nodes = self.plain.at_own_nodes(weighted)
        coef = self.inverse @ (self.basis.T @ weighted - self._of_nodes @ at_nodes)
        return self.windows.own_nodes[1] @ (at_nodes + self._at_nodes @ coef)

    def at_nodes(self, nodes: Floats, responses: Floats, term: int) -> Floats:
        curves = self.plain.fitted(responses)
        coef = self.inverse @ (self.weighted.T @ (responses - curves))
        return self.plain.about(curves, nodes, responses, term) + self._design(nodes, term) @ coef

    def influence(self, nodes: Floats, term: int) -> Floats:
        return self.plain.influence(nodes, term) + self._influence_on_coef @ self._design(nodes, term).T

    def by_subject(self, nodes: Floats, responses: Floats, subjects: Subjects) -> Floats:
        of_coef = subjects.blocks(responses.T) @ self._influence_on_coef @ self._design(nodes, 0).T
        return self.plain.by_subject(nodes, responses, subjects) + of_coef.reshape(-1, len(subjects), len(nodes))

    @cached_property
    def _influence_on_coef(self) -> Floats:
        return (self.weighted - self.plain.transposed(self.weighted)) @ self.inverse

    def _design(self, nodes: Floats, term: int) -> Floats:
        """The coefficient of `term` in each monomial and each shape, shaped (n_nodes, n_terms + n_shapes)."""
        design = self.polynomial.taylor(nodes, term)
        if not self.shapes.size:
            return design
        return np.hstack([design, self.plain.about(self.shapes, nodes, np.zeros_like(self.shapes), term)])


def along_polynomial(windows: Windows, covariance: Covariance) -> RecentredSmoother:
    """The smoother that is recentred along no further shapes."""
    no_shapes = windows.own_nodes[0][:, :0]
    return RecentredSmoother(EfficientSmoother(windows, covariance), Polynomial.of(windows, covariance), no_shapes)


def efficient_smoother(windows: Windows, covariance: Covariance) -> Smoother:
    """The recentred smoother; or the ordinary one, if the rows are independent or too many shapes would drift."""
    if covariance.factor.any():
        first = along_polynomial(windows, covariance)
        if (shapes := drifting_shapes(first.feedback, len(windows.own_nodes[0]))) is not None:
            return RecentredSmoother(first.plain, first.polynomial, shapes) if shapes.size else first
    return EfficientSmoother(windows, None)
