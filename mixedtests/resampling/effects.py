"""The one effect size that stands for an outcome in a screen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mixedtests.arrays import Floats


class Effect(NamedTuple):
    """An estimate with the ends of its interval, by default at 95%.

    Attributes
    ----------
    name : str, default=""
        What is estimated.
    estimate, lower, upper : float, default=NaN
    """

    name: str = ""
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def strongest(
    names: Sequence[str], figures: Floats | Sequence[Floats], n_choices: int | None = None, alpha: float = 0.05
) -> list[Effect]:
    """For each outcome, the estimate that lies the most standard errors from zero.

    `figures` are the estimates, their errors and degrees of freedom, each shaped (n_names, n_outcomes). The t interval
    is Bonferroni's for the `n_choices`, by default the names, so that choosing does not spoil it.
    """
    with np.errstate(all="ignore"):
        chosen = np.nan_to_num(np.abs(figures[0] / figures[1])).argmax(axis=0)
    estimates, errors, df = (values[chosen, np.arange(len(chosen))] for values in figures)
    margins = stdtrit(df, 1 - alpha / 2 / (n_choices or len(names))) * errors
    ends = estimates.tolist(), (estimates - margins).tolist(), (estimates + margins).tolist()
    return list(map(Effect, (names[at] for at in chosen), *ends))
