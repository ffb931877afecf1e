"""Variance least squares (Amemiya 1977; Demidenko 2004), in closed form for a batch."""

from collections.abc import Sequence

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.grouped.design import MixedDesign, Summary


class VarianceLeastSquares:
    """The unbiased estimator (2.4) of Drikvandi et al. (2013).

    It equates Σ Zᵢ′êᵢêᵢ′Zᵢ and ê′ê, from the least-squares residuals, to their expectations under D and σ².
    """

    def __init__(self, design: MixedDesign) -> None:
        self.design, size = design, design.n_random**2
        gram = np.einsum("cag,cbg->abg", design.roots, design.roots)
        cross = np.einsum("cag,cgp->apg", design.roots, design.between)  # √count Z′X, and X′X = I
        leverage = np.einsum("apg,bpg->abg", cross, cross)
        spanned = np.tensordot(cross, cross, (2, 2))
        h = _kronecker_sum(gram * design.counts - leverage, gram) - _kronecker_sum(gram, leverage)
        h += np.einsum("apbq,cpdq->abcd", spanned, spanned).reshape(size, size)
        c = (gram @ design.counts - leverage.sum(axis=-1)).reshape(size, 1)
        self.expectations = np.block([[h, c], [c.T, design.n_rows - design.n_fixed]])
        self._scale = np.sqrt(np.r_[np.diag(_kronecker_sum(gram * design.counts, gram)), design.n_rows])

    def check_identified(self, names: Sequence[str]) -> None:
        """Refuse a model whose variances no response could determine. `names` are those of the random terms."""
        design = self.design
        if design.n_rows <= design.n_fixed:
            raise ValueError(
                f"The {design.n_fixed} fixed terms leave no residual degrees of freedom in {design.n_rows} rows. "
                "Drop terms or give more data."
            )
        information = self.expectations / np.outer(self._scale, self._scale)
        for last, name in enumerate(names):
            # Symmetric matrices on the terms so far, and σ².
            entries = np.eye(len(information))
            pairs = zip(*np.tril_indices(last + 1), strict=True)
            free = [entries[a * len(names) + b] + entries[b * len(names) + a] for a, b in pairs]
            span = np.array([*free, entries[-1]])
            if np.linalg.eigvalsh(span @ information @ span.T)[0] < 1e-10:
                raise ValueError(
                    f"The data cannot identify the random term {name}: there are no degrees of freedom to tell "
                    "its variance from the error's, another random term's or the fixed effects. Drop it from "
                    "random, or give subjects more visits at which it differs."
                )

    def __call__(self, summary: Summary) -> tuple[Floats, Floats]:
        """D̂, shaped (n_random, n_random, n_responses) and possibly indefinite, and σ̂².

        σ̂² is the residual variance with subject effects taken as fixed, where that exists.
        """
        n_random, _, n_responses = summary.means.shape
        pairs = self.design.root_pairs
        moments = np.vstack([pairs.T @ summary.products().reshape(len(pairs), n_responses), summary.total])
        solution = np.linalg.pinv(self.expectations, 1e-13, hermitian=True) @ moments
        df = self.design.residual_df
        sigma2 = summary.remainder / df if df else np.maximum(solution[-1], 1e-6 * summary.total / self.design.n_rows)
        return solution[:-1].reshape(n_random, n_random, n_responses), sigma2


def _kronecker_sum(left: Floats, right: Floats) -> Floats:
    size = len(left) ** 2
    return np.tensordot(left, right, (2, 2)).transpose(0, 2, 1, 3).reshape(size, size)
