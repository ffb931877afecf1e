"""The kinds of residuals, and where the rows lie in their series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Subjects, Table
from mixedtests.data.columns import check_aligned
from mixedtests.data.labels import label_text
from mixedtests.data.schedule import time_column
from mixedtests.models.checks.pairs import Distances, Lags
from mixedtests.models.checks.series import Series
from mixedtests.models.fitted.estimates import Fitted

KINDS: dict[str, Callable[[Fitted, np.random.Generator], Floats]] = {
    "response": lambda state, rng: state.observed - state.fitted_values,
    "marginal": lambda state, rng: state.observed - state.fit.predict() / state.panel.scales,
    "pearson": lambda state, rng: state.pearson(),
    "normalized": lambda state, rng: state.normalized(),
    "quantile": lambda state, rng: state.quantiles(rng),
}
_NO_TIME = (
    "None of the model's columns says in what order a subject's rows come. Give time, as one of those columns or as "
    "the time of each row of the data."
)


@dataclass(frozen=True, eq=False)
class Ordered:
    """The `series`, and each row's `places` in them, shaped (n_rows, n_coordinates), which have this `name`."""

    series: Subjects
    places: Floats
    name: str

    @classmethod
    def find(cls, state: Fitted) -> "Ordered | None":
        """By what the model knows, if that is enough."""
        found, errors = Series.of(state.panel, state.fit.model, state.time), state.fit.model.errors
        series = found.panel.subjects
        if series.counts.max() < 2:
            return None
        if errors and errors.structure.places == "coordinates":
            return cls(series, errors.rows.places[errors.rows.visits.codes], errors.terms.along)
        name = errors.terms.time if errors and errors.visits is not None else time_column(found.panel, state.time)
        return None if found.times is None else cls(series, found.times[:, None], str(name))

    @classmethod
    def of(cls, state: Fitted, time: Any) -> "Ordered":
        """With the user's `time`, if one is given."""
        series = Series.of(state.panel, state.fit.model).panel.subjects
        if series.counts.max() < 2:
            raise ValueError("No subject has two rows, so there are no pairs. See that the model names the subjects.")
        if time is not None:
            times, name = _read_times(state, time)
            return cls(series, times[:, None], name)
        if not (found := cls.find(state)):
            raise ValueError(_NO_TIME)
        return found

    def lags(self, max_lag: int | None) -> Lags:
        """Those up to `max_lag`."""
        if self.places.shape[1] > 1:
            raise ValueError(f"Places in {self.name} have no order, and so no lags. Use the variogram, or give time.")
        return Lags.of(self.series, self.places[:, 0], self.name, max_lag)

    def ticks(self, state: Fitted) -> tuple[Floats, list[str]] | None:
        """The places and the names of visits that are labels."""
        table = state.panel.table
        if self.name not in table.columns or not table.is_categorical(self.name):
            return None
        places, firsts = np.unique(self.places[:, 0], return_index=True)
        return places, list(map(label_text, table.columns[self.name][firsts]))

    def distances(self, n_bins: int) -> Distances:
        """Those in at most so many bins."""
        return Distances(self.series, self.places, n_bins)


def _read_times(state: Fitted, time: Any) -> tuple[Floats, str]:
    panel = state.panel
    if not np.ndim(time):
        if (name := panel.table.name(time, "time")) not in panel.table.columns:
            raise ValueError(f"The model did not keep the column {name!r}. Give its values, as time=data[{name!r}].")
        return panel.numeric(name, "time"), name
    name = str(getattr(time, "name", None) or "time")
    check_aligned(data=None if panel.index is None else pd.DataFrame(index=panel.index), time=time)
    if np.shape(time) != (panel.n_input_rows,):
        raise ValueError(f"time must have a value for each of the {panel.n_input_rows:,} rows; got {np.shape(time)}.")
    table = Table.from_any(pd.DataFrame({name: time})).clean([name]).take(panel.rows)
    if table.missing().any():
        raise ValueError(
            f"time is missing at row {panel.rows[table.missing().argmax()]} (counting from 0). Fill it in."
        )
    return table.in_days().numeric(name), name
