"""What every engine answers. The general tests and the tables see this, and nothing behind it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.inference import Curvature
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm


class RowCovariance(Protocol):
    """V in units of σ², applied to (n_rows, n_vectors) arrays. Independent units never mix."""

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`."""

    def whiten(self, values: Floats) -> Floats:
        """W `values`, where W V W′ = I."""

    def colour(self, values: Floats) -> Floats:
        """W⁻¹ `values`."""


class Model(ABC):
    """Everything about a mixed model that does not depend on the response.

    `fixed` is (n_rows, n_fixed) with orthonormal columns, to which a fit's coefficients refer. `units` are the sets
    of rows that the model takes as independent; crossed factors leave none. A model of the errors also knows the
    `series` within which they are correlated, and perhaps each row's number among the `visits`.
    """

    series: Subjects | None = None
    visits: Ints | None = None

    def __init__(self, fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None) -> None:
        self.fixed, self.terms, self.units = fixed, tuple(terms), units
        self.n_rows, self.n_fixed = fixed.shape
        self.blocks = Blocks(tuple(len(term.columns) for term in terms))

    @abstractmethod
    def with_fixed(self, fixed: Floats) -> Self:
        """The same random terms beside other fixed ones."""

    @abstractmethod
    def check_identified(self) -> None:
        """Refuse a model whose variances no response could determine."""

    @abstractmethod
    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> "Fit":
        """Fit one response, shaped (n_rows,). `advance` is told of each step."""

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
    def overlap(self) -> str:
        """In words, any variances that show only in their sum. That does no harm to the coefficients."""
        return ""

    def fit_many(self, Y: Floats, method: str, columns: Bools) -> "BatchFit | None":
        """What `fit` gives for those of some `columns` of `Y` that need no special care, if the engine can batch."""
        return None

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

    def errors(self) -> Floats:
        """The residuals less all predicted effects, shaped (n_rows,)."""
        return self.covariance.solve(self.residuals)[:, 0]

    @cached_property
    def lacks_errors(self) -> bool:
        """Whether σ² is at its boundary of zero. Elsewhere the errors' squares over σ² are their degrees of freedom."""
        if self.is_exact or self.relative.max(initial=0) < 100:
            return False
        return bool((self.decorrelate(self.errors()[:, None]) ** 2).sum() < 1e-3 * self.sigma2)

    def working(self, null: "Fit") -> Floats:
        """The response less the mean of a `null` fit, on the scale where this fit is linear."""
        return null.residuals[:, 0]

    def decorrelate(self, values: Floats) -> Floats:
        """(n_rows, n_vectors) on the scale where the errors are independent, with the variance σ²."""
        return values

    def error_variances(self) -> Floats:
        """Each row's, in units of σ²."""
        return np.ones(self.model.n_rows)

    def variances(self) -> Floats:
        """Each row's own."""
        shares = [np.einsum("ai,ab,bi->i", term.columns, block, term.columns) for term, block in self.by_term]
        return self.sigma2 * sum(shares, self.error_variances())


@dataclass(frozen=True, eq=False)
class BatchFit:
    """The estimates for some `columns` of many responses, which run along the last axis."""

    model: Model
    columns: Bools
    coef: Floats
    relative: Floats
    residuals: Floats
    whiten: Callable[[Floats], Floats]  # each response's own W, applied to a column for each, or to one for all
