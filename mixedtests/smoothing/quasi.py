"""The curve of a binary or count response, by local quasi-likelihood.

At each target, a polynomial on the scale of the link solves Σ K(x − x₀) p(x)(y − μ) = 0. Rows count as independent,
so the curve is the mean over all subjects, whatever their effects and whatever the overdispersion.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.models import stacks
from mixedtests.models.families import MEAN, Family
from mixedtests.models.families.jets import up_to
from mixedtests.models.optimise import irls
from mixedtests.smoothing.bands import Shares
from mixedtests.smoothing.bandwidth import FOLDS, Recipe, candidate_bandwidths, far_values
from mixedtests.smoothing.windows import Block, Windows

_PRIOR = 0.01  # of one trial at the overall mean, which keeps a window without events finite
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class QuasiCurve:
    """`y` of `trials`, at the rows of `windows`. `family` has no dispersion."""

    windows: Windows
    family: Family
    y: Floats
    trials: Floats

    def eta(self, x: Floats, term: int = 0) -> Floats:
        """The curve at new covariates on the scale of the link, or another coefficient of its polynomial."""
        nodes, interpolate = self.windows.nodes(x)
        found = np.empty(len(nodes))
        for block, coef, _ in self._fits(nodes, term):
            found[block.targets] = coef[term]
        return interpolate @ found

    def trials_near(self, x: Floats) -> Floats:
        """The number of trials whose plain mean would be as precise as the curve."""
        (nodes, interpolate), trials = self.windows.nodes(x), self._totals[1]
        variances = np.empty(len(nodes))
        for block in self.windows.blocks(nodes, trials):
            variances[block.targets] = block.equivalent(0) ** 2 @ trials[block.sites]
        return 1 / (interpolate @ variances)

    def shares(self, own: Floats, subjects: Subjects) -> Callable[[Floats, int, float], Shares]:
        """What finds those of the subjects in `eta`, or in the slope of the mean, given the covariates of the rows.

        It takes sorted nodes, and the term of the slope with its unit.
        """
        eta, link = self.eta(own), self.family.link
        residuals, variances = (
            (subjects.indicator * values) @ self.windows.pool.T
            for values in (self.y - self.trials * link.mean(eta), self.trials * link.slope(eta))
        )

        def find(nodes: Floats, term: int, unit: float) -> Shares:
            found = np.empty((2, len(subjects), len(nodes)))
            for block, coef, inverse in self._fits(nodes, term):
                gradient = inverse[0]
                if term:  # of μ′(η) η′, by the delta method
                    bend = (link.slope(coef[0] + _STEP) - link.slope(coef[0] - _STEP)) / (2 * _STEP)
                    gradient = unit * (link.slope(coef[0]) * inverse[term] + bend * coef[term] * inverse[0])
                influence = (block.weights * np.einsum("bt,bts->ts", gradient, block.powers)).T
                found[0][:, block.targets] = residuals[:, block.sites] @ influence
                found[1][:, block.targets] = variances[:, block.sites] @ influence**2
            return Shares(*found)

        return find

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        return self.windows.pool @ self.y, self.windows.pool @ self.trials

    def _fits(self, nodes: Floats, term: int) -> Iterator[tuple[Block, Floats, Floats]]:
        """Each block with its coefficients, (n_terms, n_targets), and the inverses of their information."""
        overall = (self.y.sum() + 0.5) / (self.trials.sum() + 1)
        for block in self.windows.blocks(nodes, self._totals[1], term):
            y, trials = (block.weights * total[block.sites] for total in self._totals)
            prior = _PRIOR * trials * block.weights.max(axis=1, keepdims=True) / trials.sum(axis=1, keepdims=True)
            yield block, *self._regression(block, y + overall * prior, trials + prior)

    def _regression(self, block: Block, y: Floats, trials: Floats) -> tuple[Floats, Floats]:
        link, counts = self.family.link, trials > 1e-6 * trials.max(axis=1, keepdims=True)
        start = np.zeros(block.powers.shape[1::-1])
        start[:, 0] = link(y.sum(axis=1) / trials.sum(axis=1))
        coef, _, gram = irls(
            block.powers.transpose(1, 2, 0),
            start,
            working=lambda eta: (y - trials * link.mean(eta), trials * link.slope(eta)),
            overshoot=lambda eta, step: np.abs(step) * counts / 3,
            is_done=lambda step, weights: np.abs(step * counts).max() < 1e-7,
            solve=lambda gram, gradient: stacks.apply(stacks.invert_independent(gram.T)[0], gradient.T).T,
        )
        return coef.T, stacks.invert_independent(gram.T)[0]


def cross_validated(recipe: Recipe, x: Floats, like: QuasiCurve, subjects: Subjects) -> Floats:
    """The bandwidth with the best quasi-likelihood on subjects that are left out."""
    folds = subjects.codes % FOLDS
    is_near = ~far_values(x).any(axis=1)
    scores = []
    for bandwidth in (candidates := candidate_bandwidths(x)):
        eta = np.empty(len(x))
        for kept in (folds != fold for fold in np.unique(folds)):
            curve = QuasiCurve(recipe.windows(x[kept], bandwidth), like.family, like.y[kept], like.trials[kept])
            eta[~kept] = curve.eta(x[~kept])
        scores.append(like.family.local({MEAN: eta}, like.y, like.trials, up_to()).value[is_near].sum())
    return candidates[np.argmax(np.round(scores, 9))]
