"""Where a figure's panels go, and how its labels and its series stay apart in print and in greyscale."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mixedtests.extras import require
from mixedtests.report.plots import PALETTE, finish, finish_panel, shown_figure
from mixedtests.report.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MOST_LINES = 3


@dataclass(frozen=True)
class Canvas:
    """An empty `figure`, or one panel `ax` of the user's own. With neither, pyplot makes a figure."""

    figure: "Figure | None" = None
    ax: "Axes | None" = None

    def __post_init__(self) -> None:
        is_axes = [isinstance(each, require("matplotlib.axes", "plot").Axes) for each in (self.figure, self.ax)]
        if is_axes[0] or (self.ax is not None and (self.figure is not None or not is_axes[1])):
            raise ValueError("Give either figure, an empty matplotlib Figure, or one of its Axes as ax=.")

    def panels(self, n_panels: int, n_columns: int, size: tuple[float, float], **sharing: bool) -> list["Axes"]:
        """Each of this `size` in inches, unless the user's figure has a size that is not one of ours."""
        if self.ax is not None:
            if n_panels > 1:
                raise ValueError(f"This plot has {n_panels} panels, and ax is one. Give figure, or ask for one panel.")
            return [self.ax]
        n_columns, figure = min(n_columns, n_panels), self.figure or shown_figure()
        n_rows = -(-n_panels // n_columns)
        if self.figure is None or figure.get_label() == "blank":
            figure.set_size_inches(max(size[0] * n_columns, 4.5), max(size[1] * n_rows, 2))
        panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
        for at, axes in enumerate(panels[n_panels:], n_panels):
            axes.remove()
            panels[at - n_columns].tick_params(labelbottom=True)
        return panels[:n_panels]

    def finished(self, panels: list["Axes"]) -> "Figure":
        """The figure, in the style of all."""
        whole: Any = panels[0].figure
        return finish(whole) if self.ax is None else finish_panel(self.ax)


def style(number: int) -> dict[str, Any]:
    """That of a series, which differs from the others in more than its colour."""
    colour = PALETTE[number % len(PALETTE)]
    face = "white" if number % 2 else colour
    return {
        "color": colour,
        "marker": _MARKERS[number % len(_MARKERS)],
        "mfc": face,
        "ls": _DASHES[number % len(_DASHES)],
    }


def wrapped(label: Any, width: int) -> str:
    """On a few lines. One that is too long for them loses its middle, as labels often differ only at their ends."""
    text, most = printable(str(label)), _MOST_LINES * (width - 3)
    return textwrap.fill(text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}", width)
