"""The likelihoods of one response without each of some subjects, as one batch on the design of all."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.engines.grouped.likelihood import Profile, profile_of_products
from mixedtests.models.engines.grouped.search import GroupedLikelihood
from mixedtests.models.optimise import minimise


@dataclass(frozen=True, eq=False)
class _WithoutEach(GroupedLikelihood):
    """Each subject is a pattern of its own. One that is `left_out` has no precision, and so no part in any derivative.

    `within` has the other subjects' cross-products of [X, y] within subjects, and `df` the divisors of σ̂².
    """

    left_out: Ints
    within: Floats
    df: Ints

    def take(self, responses: Ints) -> Self:
        own = {name: getattr(self, name)[..., responses] for name in ("left_out", "within", "df")}
        return replace(super().take(responses), **own)

    def at(self, relative: Floats) -> Profile:
        design, means, each = self.design, self.summary.means, np.arange(len(self.left_out))
        loaded = design.root_pairs @ relative.reshape(design.n_random**2, len(each))
        loaded = loaded.reshape(design.n_random, design.n_random, design.n_patterns, len(each))
        precision, logdets = stacks.invert(stacks.add_identity(loaded))
        precision[..., self.left_out, each] = logdets[self.left_out, each] = 0
        return profile_of_products(design, means, self.within, precision, logdets, self.df, self.reml)


def changes_without(design: MixedDesign, residuals: Floats, relative: Floats, reml: bool, which: Ints) -> Floats:
    """The coefficients of a fit's `residuals` without each of some subjects, sought from its Ψ. NaN if that fails."""
    design, subjects = MixedDesign(design.fixed, design.random, is_pooled=False), design.random.subjects
    summary = design.summarise(residuals)
    columns = np.column_stack([design.fixed, residuals - design.fixed @ summary.ols])
    columns -= design.projector.T @ (design.projector @ columns)
    whole, found = columns.T @ columns, []
    for some in batches(len(which), 4 * design.footprint):
        members = subjects.indicator[which[some]]
        own = np.array([(members.multiply(column) @ columns).T for column in columns.T])
        df = design.n_rows - reml * design.n_fixed - subjects.counts[which[some]]
        same = summary.take(np.zeros(len(df), dtype=np.intp))
        likelihood = _WithoutEach(design, same, reml, which[some], whole[..., None] - own, df)
        optimum = minimise(likelihood, relative[..., None].repeat(len(df), axis=2), 1e-9)
        found.append(np.where(np.isfinite(optimum.deviance), likelihood.coef(likelihood.at(optimum.point)), np.nan))
    return np.hstack(found)
