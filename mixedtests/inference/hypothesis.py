"""What is asked of estimands. Tests, intervals and adjustments are applied here, and nowhere else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.multiplicity import ADJUSTMENTS
from mixedtests.inference.reference import ReferenceDistribution

_COLUMNS = ["estimate", "se", "df", "statistic", "pvalue", "lower", "upper"]


@dataclass(frozen=True)
class Hypothesis:
    """That each estimand is `null`, against either side. `adjust` applies within a family."""

    null: float = 0.0
    confidence: float = 0.95
    adjust: str = "none"

    def table(self, families: Sequence[Estimands], reference: ReferenceDistribution) -> pd.DataFrame:
        """A row for each estimand. One that is infinite has no test, and one that is not estimable is NaN."""
        index = families[0].index.append([each.index for each in families[1:]])
        return pd.DataFrame(np.vstack([self._figures(each, reference) for each in families]), index, _COLUMNS)

    def _figures(self, family: Estimands, reference: ReferenceDistribution) -> Floats:
        jacobian, figures = family.jacobian, np.full((len(family.index), len(_COLUMNS)), np.nan)
        # Where the model's form leaves an estimand no coefficients, there is nothing to test.
        is_free = jacobian.any(axis=1)
        figures[:, 0] = np.where(family.estimable, reference.estimates(jacobian) + family.offsets, np.nan)
        figures[family.estimable & ~is_free, 1] = 0
        if (finite := is_free & np.isfinite(figures[:, 0])).any():
            figures[finite, 2] = reference.df(jacobian[finite])
        if (tested := ~np.isnan(figures[:, 2])).any():
            estimates, errors, df = figures[tested, 0], reference.errors(jacobian[tested]), figures[tested, 2]
            t = (estimates - self.null) / errors
            pvalues, multiples = ADJUSTMENTS[self.adjust](t, np.minimum(df, 1e12), family.n_means, 1 - self.confidence)
            margins = multiples * errors
            figures[tested, 1:] = np.column_stack([errors, df, t, pvalues, estimates - margins, estimates + margins])
        return figures
