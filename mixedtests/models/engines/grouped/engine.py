"""The one-factor engine behind the model interface."""

from collections.abc import Callable, Sequence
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
            random = RandomDesign(units or Subjects.single(self.n_rows), np.empty((0, self.n_rows, 1)))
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
        Y = Y.compress(columns, axis=1)
        has_gaps = np.isnan(Y).any()
        if has_gaps and (method == "vls" or not self.terms):
            return None
        with np.errstate(all="ignore"):
            is_sound, *estimates = fit_ordinary(self.design, Y, method, self.terms[0].to_named if self.terms else None)
        residuals, weights = np.nan_to_num(Y - self.fixed @ estimates[0]), 1.0 * ~np.isnan(Y) if has_gaps else None
        found = columns.copy()
        found[columns] = is_sound
        return BatchFit(self, columns, estimates[0], estimates[1], estimates[2], residuals, weights).take(found)

    def whiten_many(self, relative: Floats, weights: Floats | None) -> Callable[[Floats], Floats]:
        random, root = self.design.random, stacks.root(relative)
        if weights is None:
            return Covariance(random, root).whiten
        scales = np.sqrt(weights)
        covariance = Covariance(RandomDesign(random.subjects, random.columns * scales), root)
        return lambda values: covariance.whiten(scales * values)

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
        """Ψ may be a batch, whose axis comes last."""
        roots = self.design.roots.reshape(*self.design.roots.shape, *[1] * (relative.ndim - 2))
        loaded = stacks.add_identity(stacks.congruent(relative[:, :, None], stacks.transpose(roots)))
        precision = stacks.congruent(stacks.invert(loaded)[0], roots)
        moved = np.einsum("ab...,mbc->mac...", precision, self.blocks.directions)
        counted = np.einsum("mabg...,g->mabg...", moved, self.design.counts)
        return np.einsum("maag...->m...", counted), np.einsum("mabg...,nbag...->mn...", counted, moved)

    def curvature(self, fit: Fit) -> Curvature:
        return linear_curvature(fit)

    @property
    def footprint(self) -> int:
        return self.design.footprint
