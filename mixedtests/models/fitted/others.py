"""The tables of one parameter among several, and that of the thresholds of grades."""

from itertools import compress, pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.generalised import GeneralisedFitted
from mixedtests.models.fitted.tables import Tables


class PartTables(Tables):
    """The tables of a zero part, a dispersion or a curve's parameter, which are called as those of the mean are.

    Attributes
    ----------
    coef_, coef_names_
        As in `LinearMixedModel`.
    """

    def __init__(self, state: Fitted) -> None:
        self._fitted = state
        self.coef_ = state.coef[state.shown]
        self.coef_names_ = list(compress(state.design.names, state.shown))

    @property
    def _state(self) -> Fitted:
        return self._fitted


def threshold_table(state: GeneralisedFitted, df: str, confidence: float) -> pd.DataFrame:
    """Wald's intervals. A threshold of zero means nothing, so there are no tests."""
    estimates, gradients = state.thresholds
    errors = np.sqrt(((gradients @ state.joint_covariance(df)) * gradients).sum(axis=1))
    errors, link = np.where(np.isfinite(estimates), errors, np.nan), state.fit.family.link.name
    ends = estimates + ndtri((1 + confidence) / 2) * errors * [[-1], [1]]
    index = pd.Index(map("|".join, pairwise(state.grades)), name="threshold")
    table = pd.DataFrame({"estimate": estimates, "se": errors, "lower": ends[0], "upper": ends[1]}, index)
    table.attrs["scale"] = f"Each is the {link} of the chance of at most the lower grade, where all terms are zero."
    return state.with_methods(table, f"The thresholds have {100 * confidence:.6g}% Wald intervals.")
