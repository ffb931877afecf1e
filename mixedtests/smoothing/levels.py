"""A curve for each level of a column, or one for all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Table
from mixedtests.data.labels import label_text, match_labels
from mixedtests.smoothing.fitting import FittedCurve, Smoothing


@dataclass(frozen=True, eq=False)
class Levels:
    """The `curves` of the `labels` of the column `by`. All have one bandwidth, so that they are smoothed alike."""

    by: str | None
    labels: np.ndarray
    curves: list[FittedCurve]

    @classmethod
    def fit(cls, smoothing: Smoothing, panel: Panel, by: str | None, bandwidth: Floats, searches: bool) -> "Levels":
        """Where each level `searches`, all get the geometric mean of their choices."""
        if by is None:
            return cls(by, np.array([""]), [smoothing.fit(panel, bandwidth, searches)])
        (codes, labels), curves = panel.table.levels(by), []
        for code, label in enumerate(labels):
            try:
                curves.append(smoothing.fit(panel.select(np.flatnonzero(codes == code)).check(), bandwidth, searches))
            except ValueError as error:
                raise ValueError(f"Where {by} = {label_text(label)}: {error}") from error
        if searches:
            chosen = np.exp(np.log([curve.fit.windows.bandwidth for curve in curves]).mean(axis=0))
            return cls.fit(smoothing, panel, by, chosen, False)
        return cls(by, labels, curves)

    @property
    def names(self) -> list[str]:
        """Such as "arm = A"; empty without `by`."""
        return [f"{self.by} = {label_text(label)}" if self.by else "" for label in self.labels]

    @property
    def notes(self) -> list[str]:
        """Those of the curves."""
        pairs = zip(self.names, self.curves, strict=True)
        return [f"{name}: {note}" if name else note for name, curve in pairs for note in curve.notes]

    def attribute(self, read: Callable[[FittedCurve], Any]) -> Any:
        """That of the one curve, or a dict by level."""
        found = [read(curve) for curve in self.curves]
        return found[0] if self.by is None else dict(zip(self.labels.tolist(), found, strict=True))

    def split(self, table: Table) -> list[tuple[FittedCurve, Ints]]:
        """Each curve that some of these rows lie on, with those rows."""
        levels = np.zeros(table.n_rows, dtype=np.intp)
        if self.by is not None and table.n_rows:
            codes, labels = table.levels(self.by)
            levels = match_labels(labels, self.labels, f"Column {self.by!r}")[codes]
        return [(self.curves[level], np.flatnonzero(levels == level)) for level in np.unique(levels)]
