"""The one-factor engine behind the model interface."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.inference import Curvature
from mixedtests.models import stacks
from mixedtests.models.engines.curvature import linear_curvature
from mixedtests.models.engines.grouped.covariance import Covariance, RandomDesign
from mixedtests.models.engines.grouped.deletion import changes_without
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.engines.grouped.estimates import fit_mixed, fit_ordinary
from mixedtests.models.engines.grouped.moments import VarianceLeastSquares
from mixedtests.models.engines.grouped.search import GroupedLikelihood
from mixedtests.models.interface import BatchFit, Fit, Model
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm


class GroupedModel(Model):
    """A model with one random term, or with none beside some `units`."""

    def __init__(
        self, fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None, design: MixedDesign | None = None
    ) -> None:
        super().__init__(fixed, terms, units)
        if terms:
            random = RandomDesign(terms[0].levels, terms[0].columns[..., None])
        else:
            everyone = Subjects(np.zeros(self.n_rows, dtype=np.intp), np.zeros(1))
            random = RandomDesign(units or everyone, np.empty((0, self.n_rows, 1)))
        self.design = design or MixedDesign(fixed, random)

    def with_fixed(self, fixed: Floats) -> Self:
        return type(self)(fixed, self.terms, self.units)

    def check_identified(self) -> None:
        VarianceLeastSquares(self.design).check_identified([name for term in self.terms for name in term.names])

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> Fit:
        to_named = self.terms[0].to_named if self.terms else None
        fit = fit_mixed(self.design, y, method, to_named, allow_exact=allow_exact, advance=advance)
        estimates = fit.coef, fit.coef_covariance, fit.relative, fit.sigma2
        return Fit(self, method, *estimates, fit.deviance, fit.residuals, fit.is_exact)

    def fit_many(self, Y: Floats, method: str, columns: Bools) -> BatchFit | None:
        columns, coef, relative = fit_ordinary(self.design, Y, method == "reml", columns)
        whiten = Covariance(self.design.random, stacks.root(relative)).whiten
        return BatchFit(self, columns, coef, relative, Y[:, columns] - self.fixed @ coef, whiten)

    def coef_without(self, fit: Fit, levels: Subjects, which: Ints) -> Floats:
        subjects = self.design.random.subjects
        if fit.method == "vls" or not levels.is_same(subjects):
            return super().coef_without(fit, levels, which)
        own = levels.owners(subjects)[which]
        return fit.coef[:, None] + changes_without(self.design, fit.residuals, fit.relative, fit.method == "reml", own)

    def likelihood(self, responses: Floats, reml: bool) -> GroupedLikelihood:
        return GroupedLikelihood(self.design, self.design.summarise(responses), reml)

    def covariance(self, relative: Floats) -> Covariance:
        return Covariance(self.design.random, stacks.root(relative[..., None]))

    def traces(self, relative: Floats) -> tuple[Floats, Floats]:
        roots, counts = self.design.roots, self.design.counts
        loaded = stacks.add_identity(stacks.congruent(relative[..., None], stacks.transpose(roots)))
        moved = np.einsum("abg,mbc->macg", stacks.congruent(stacks.invert(loaded)[0], roots), self.blocks.directions)
        return np.einsum("maag,g->m", moved, counts), np.einsum("mabg,nbag->mn", moved * counts, moved)

    def curvature(self, fit: Fit) -> Curvature:
        return linear_curvature(fit)

    @property
    def footprint(self) -> int:
        return self.design.footprint
