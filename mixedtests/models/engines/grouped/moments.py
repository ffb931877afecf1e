"""Variance least squares (Amemiya 1977; Demidenko 2004), in closed form for a batch."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign, Summary


class VarianceLeastSquares:
    """The unbiased estimator (2.4) of Drikvandi et al. (2013).

    It equates Σ Zᵢ′êᵢêᵢ′Zᵢ and ê′ê, from the least-squares residuals, to their expectations under D and σ².
    """

    def __init__(self, design: MixedDesign) -> None:
        self.design = design
        self.expectations, self._scale = design.expectations

    def check_identified(self, names: Sequence[str]) -> None:
        """Refuse a model whose variances no response could determine. `names` are those of the random terms."""
        design = self.design
        if design.n_rows <= design.n_fixed:
            raise ValueError(
                f"The {design.n_fixed} fixed terms leave no residual degrees of freedom in {design.n_rows} rows. "
                "Drop terms or give more data."
            )
        information = self.expectations / self._scale / self._scale[:, None]
        span = _symmetric(len(names))
        information = span @ information @ span.T

        def lacks(n_terms: int) -> bool:
            size = 1 + n_terms * (n_terms + 1) // 2
            return bool(np.linalg.eigvalsh(information[:size, :size])[0] < 1e-10)

        if names and lacks(len(names)):
            name = next(name for n_terms, name in enumerate(names, 1) if lacks(n_terms))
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
        solution = stacks.pseudo_inverse(self.expectations, 1e-13) @ moments
        df = self.design.residual_df
        sigma2 = summary.remainder / df if df else np.maximum(solution[-1], 1e-6 * summary.total / self.design.n_rows)
        return solution[:-1].reshape(n_random, n_random, n_responses), sigma2


@cache
def _symmetric(order: int) -> Floats:
    """σ², and then a basis of the symmetric matrices on ever more terms, as rows over the entries of D and σ²."""
    axes, (rows, columns) = np.eye(order**2 + 1), np.tril_indices(order)
    return np.vstack([axes[-1], axes[rows * order + columns] + axes[columns * order + rows]])
