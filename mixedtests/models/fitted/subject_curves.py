"""Some subjects' data, with their fitted curves."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Table
from mixedtests.data.labels import label_text, match_labels
from mixedtests.limits import check_limit
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.residuals import Ordered
from mixedtests.report.figures.subjects import Subject, SubjectPanels

_USUAL, _MOST = 20, 100  # panels
_N_POINTS = 60


def subject_curves(state: Fitted, ordered: Ordered, wanted: Any) -> SubjectPanels:
    """Those `wanted` by label. By default they are spread evenly from the lowest subject to the highest."""
    series, caption = ordered.series, ""
    if wanted is not None:
        labels = pd.Series(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]).to_numpy()
        check_limit(len(labels), _MOST, "subjects in one plot", "Draw them in several.")
        if not len(labels):
            raise ValueError("subjects is empty. Give some labels, or leave it out.")
        chosen = match_labels(labels, series.labels, "subjects")
    elif len(series) <= _USUAL:
        chosen = np.arange(len(series))
    else:
        levels = series.sum(state.observed - state.fit.predict() / state.panel.scales) / series.counts
        chosen = np.argsort(levels)[np.linspace(0, len(series) - 1, _USUAL).round().astype(int)]
        caption = f"{_USUAL} of {len(series):,} subjects, evenly from the lowest to the highest"
    each = [_subject(state, ordered, code) for code in chosen]
    return SubjectPanels(each, ordered.name, state.panel.response, caption, bool(state.by_factor), ordered.ticks(state))


def _subject(state: Fitted, ordered: Ordered, code: int) -> Subject:
    rows = np.flatnonzero(ordered.series.codes == code)
    rows = rows[np.argsort(ordered.places[rows, 0])]
    x, table = ordered.places[rows, 0], state.panel.table.take(rows)
    curves = x, *_curves(state, table, rows)
    others = [values for name, values in table.columns.items() if name != ordered.name]
    if (
        ordered.name in table.columns
        and not table.is_categorical(ordered.name)
        and all(len(pd.unique(v)) < 2 for v in others)
    ):
        grid, first = np.linspace(x[0], x[-1], _N_POINTS), np.zeros(_N_POINTS, dtype=np.intp)
        with suppress(ValueError):  # a time that the formula takes as a category has no values in between
            dense = replace(table.take(first), columns={**table.take(first).columns, ordered.name: grid})
            curves = grid, *_curves(state, dense, rows[first])
    return Subject(label_text(ordered.series.labels[code]), x, (state.observed + state.offset)[rows], *curves)


def _curves(state: Fitted, table: Table, like: Ints) -> tuple[Floats, Floats]:
    """With and without the effects of the fitted rows `like`."""
    return state.curve_at(table, like), state.curve_at(table, None)
