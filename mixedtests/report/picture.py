"""What the data panel of a plot shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints

Style = Literal["solid", "dashed"]


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted curve. `colour` numbers the palette; a curve without a label stays out of the legend.

    A `band` has its lower and upper limits, and is shaped (n_points, 2).
    """

    label: str
    x: Floats
    y: Floats
    colour: int = 0
    style: Style = "solid"
    band: Floats | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """Subjects' profiles, with curves over them and some values of x marked.

    `x`, `y`, `subjects` and `colours` have one entry per row. `marked` flags entries of `marks`. A line is drawn
    across at any `reference`.
    """

    x_label: str
    y_label: str
    x: Floats
    y: Floats
    subjects: Ints
    curves: Sequence[Curve] = ()
    colours: Ints | None = None
    marks: Floats | None = None
    marked: Bools | None = None
    marks_label: str = ""
    x_ticks: Sequence[str] = ()
    lines_are: str = "subjects"
    caption: str = ""
    reference: float | None = None

    @classmethod
    def of_curves(cls, x_label: str, y_label: str, curves: Sequence[Curve], **more: Any) -> "Picture":
        """One without subjects."""
        return cls(x_label, y_label, np.empty(0), np.empty(0), np.empty(0, dtype=np.intp), curves, **more)
