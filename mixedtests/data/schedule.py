"""When the rows were measured, for checks that look along time in tests that may not be told which column it is."""

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel
from mixedtests.data.labels import factorize


def find_times(panel: Panel, time: Column | None = None) -> Floats | None:
    """The values of `time_column`, if there is one. Labels that were not named count in their order."""
    if (name := time_column(panel, time)) is None:
        return None
    is_labels = time is None and panel.table.is_categorical(name)
    return 1.0 * panel.table.levels(name)[0] if is_labels else panel.numeric(name)


def time_column(panel: Panel, time: Column | None = None) -> str | None:
    """The column `time`, or else the covariate most like one; `None` if none varies within subjects.

    A time takes more values within subjects than other covariates do, and subjects share its values more.
    """
    return panel.shared(time_column, lambda: _most_like_time(panel)) if time is None else panel.table.name(time, "time")


def _most_like_time(panel: Panel) -> str | None:
    best, found = (len(panel.subjects), 0), None
    for name in panel.covariates:
        is_labels = panel.table.is_categorical(name)
        codes, levels = panel.table.levels(name) if is_labels else factorize(panel.numeric(name))
        merit = len(pd.unique(panel.subjects.codes * len(levels) + codes)), -len(levels)
        if merit > best:
            best, found = merit, name
    return found


def periods(times: Floats, most: int) -> Ints:
    """Each row's place among the distinct times, or among `most` equally full stretches if there are more."""
    distinct, codes = np.unique(times, return_inverse=True)
    if len(distinct) <= most:
        return codes
    edges = np.quantile(codes, np.arange(1, most) / most, method="lower")
    return np.unique(np.searchsorted(edges, codes), return_inverse=True)[1]
