"""Where a figure's panels go, and how its labels and its series stay apart in print and in greyscale."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report.plots import PALETTE, check_figure_or_axes, finish, finish_panel, shown_figure, thin
from mixedtests.report.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MOST_LINES = 5
_MOST_TICKS = 16
_LETTER, _LINE = 0.085, 0.17  # inches


@dataclass(frozen=True)
class Canvas:
    """An empty `figure`, or one panel `ax` of the user's own. With neither, pyplot makes a figure."""

    figure: "Figure | None" = None
    ax: "Axes | None" = None

    def __post_init__(self) -> None:
        check_figure_or_axes(self.figure, self.ax)

    def panels(self, n_panels: int, n_columns: int, size: tuple[float, float], **sharing: bool) -> list["Axes"]:
        """Each of this `size` in inches, unless the figure is the user's own."""
        if self.ax is not None:
            if n_panels > 1:
                raise ValueError(f"This plot has {n_panels} panels, and ax is one. Give figure, or ask for one panel.")
            return [self.ax]
        n_columns, figure = min(n_columns, n_panels), self.figure or shown_figure()
        n_rows = -(-n_panels // n_columns)
        if self._is_ours:
            figure.set_size_inches(max(size[0] * n_columns, 4.5), max(size[1] * n_rows, 2))
        panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
        for at, axes in enumerate(panels[n_panels:], n_panels):
            axes.remove()
            panels[at - n_columns].tick_params(labelbottom=True)
        return panels[:n_panels]

    def finished(self, panels: list["Axes"]) -> "Figure":
        """The figure, in the style of all."""
        whole: Any = panels[0].figure
        if self._is_ours:  # long labels must not take the panels' room
            whole.set_figheight(whole.get_figheight() + max(map(_depth_of_ticks, panels)))
        return finish(whole) if self.ax is None else finish_panel(self.ax)

    @property
    def _is_ours(self) -> bool:
        """Whether the figure's size is ours to choose."""
        return self.ax is None and (self.figure is None or self.figure.get_label() == "blank")


def _depth_of_ticks(axes: "Axes") -> float:
    """In inches, beyond that of one line."""
    depths = [
        _LETTER * max(map(len, lines)) if label.get_rotation() else _LINE * len(lines)
        for label in axes.get_xticklabels()
        if (lines := label.get_text().splitlines())
    ]
    return max([_LINE, *depths]) - _LINE


def label_axis(axes: "Axes", places: Floats, labels: Sequence[str]) -> None:
    """Ticks along x, which break between words, and stand upright where they would still run into each other."""
    shown, whole = thin(np.arange(len(places)), _MOST_TICKS), axes.get_figure()
    places, texts = np.asarray(places)[shown], [labels[at] for at in shown]
    share = np.diff(places).min() / np.ptp(places) if len(places) > 1 else 1
    inches = whole.bbox.width / whole.dpi * axes.get_position().width if whole else 5
    room = int(np.clip(0.9 * share * inches / _LETTER, 2, 24))
    is_tight = any(len(word) > room for text in texts for word in text.split()) or max(map(len, texts)) > 4 * room
    width = max(30, *map(len, texts)) if share * inches < 2 * _LINE else 30
    axes.set_xticks(
        places, [wrapped(text, min(width, 45) if is_tight else room) for text in texts], rotation=90 * is_tight
    )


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
    text, most = printable(str(label)), _MOST_LINES * max(width - 3, 3)
    return textwrap.fill(text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}", width)
