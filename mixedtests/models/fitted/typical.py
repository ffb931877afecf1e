"""The curve of a typical subject in each arm, which stands for the means of a model that is a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mixedtests.data.labels import combine, label_text
from mixedtests.data.parameters import check_chance
from mixedtests.limits import MAX_ARMS, check_limit
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.report.figures.estimates import Lines

_N_POINTS = 61


def typical_curves(
    state: Fitted, along: str, factors: Sequence[str], at: Mapping[str, Any], df: str = "auto", confidence: float = 0.95
) -> Lines:
    """A line for each combination of the categories, and of any numbers among the `factors`, that the data have.

    Other numbers are at their means, unless `at` gives them a value. The bands are by the delta method.
    """
    check_chance("confidence", confidence)
    table, used = state.panel.table, state.design.columns_read
    for name in (*factors, *at, along):
        if name not in used or (name in (*at, along) and table.is_categorical(name)) or np.size(at.get(name, 0)) > 1:
            raise ValueError(
                f"The typical curves cannot be drawn with {name}. Among {', '.join(used)}, give factor the columns "
                "that tell the lines apart, and at one value for any other number."
            )
    apart = [name for name in used if name != along and (name in factors or table.is_categorical(name))]
    codes = [table.levels(name)[0] for name in apart] or [np.zeros(table.n_rows, dtype=np.intp)]
    firsts = np.unique(combine(codes), return_index=True)[1]
    check_limit(len(firsts), MAX_ARMS, "curves in one plot", 'Draw "subjects", or use predict_interval.')
    held = {name: float(np.ravel(at.get(name, table.columns[name].mean()))[0]) for name in used if name not in apart}
    grid = np.linspace(table.columns[along].min(), table.columns[along].max(), _N_POINTS)
    reference, frames = state.reference(state.robust if df == RESAMPLING else df), {}
    for row in firsts[np.lexsort([each[firsts] for each in reversed(codes)])]:
        own = table.take(np.full(_N_POINTS, row))
        own = replace(
            own, columns={**own.columns, **{name: value + 0 * grid for name, value in held.items()}, along: grid}
        )
        means, slopes = state.mean_at(own), state.slopes_at(own)
        is_free, reach = slopes.any(axis=1), np.zeros(_N_POINTS)
        reach[is_free] = stdtrit(reference.df(slopes[is_free]), (1 + confidence) / 2) * reference.errors(
            slopes[is_free]
        )
        label = ", ".join(label_text(table.columns[name][row]) for name in apart)
        frames[label] = pd.DataFrame({"x": grid, "estimate": means, "lower": means - reach, "upper": means + reach})
    title = ", ".join(f"{name} = {value:.4g}" for name, value in held.items() if name != along)
    label = f"{state.panel.response} of a typical subject, with {100 * confidence:g}% intervals"
    return Lines({title: frames}, along, label, ", ".join(apart), None, True)
