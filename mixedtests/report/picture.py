"""What the data panel of a plot shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mixedtests.arrays import Bools, Floats, Ints

Style = Literal["solid", "dashed"]


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted curve. `colour` numbers the palette; a curve without a label stays out of the legend."""

    label: str
    x: Floats
    y: Floats
    colour: int = 0
    style: Style = "solid"


@dataclass(frozen=True, eq=False)
class Picture:
    """Subjects' profiles, with curves over them and some values of x marked.

    `x`, `y`, `subjects` and `colours` have one entry per row. `marked` flags entries of `marks`.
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
