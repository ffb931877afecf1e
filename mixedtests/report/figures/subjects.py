"""A panel for each subject: its data, its own curve, and that of a typical subject like it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report.figures.canvas import Canvas, label_axis, wrapped
from mixedtests.report.plots import PALETTE, thin

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Subject(NamedTuple):
    """The data, and the two curves over `grid`."""

    label: str
    x: Floats
    y: Floats
    grid: Floats
    own: Floats
    typical: Floats


@dataclass(frozen=True, eq=False)
class SubjectPanels:
    """`caption` says which are shown."""

    each: Sequence[Subject]
    x_label: str
    y_label: str
    caption: str
    has_effects: bool
    ticks: tuple[Floats, Sequence[str]] | None


def draw_subjects(subjects: SubjectPanels, canvas: Canvas) -> "Figure":
    """All on the same scales."""
    n_columns = int(np.ceil(np.sqrt(1.2 * len(subjects.each))))
    size = (1.9, 1.75) if len(subjects.each) > 6 else (2.8, 2.8)
    panels = canvas.panels(len(subjects.each), n_columns, size, sharex=True, sharey=True)
    for axes, subject in zip(panels, subjects.each, strict=True):
        marker = "_" if np.ptp(subject.grid) == 0 else ""
        shown = thin(np.arange(len(subject.x)), 1000)
        axes.plot(subject.x[shown], subject.y[shown], "o", color="black", ms=3 if len(shown) < 40 else 1, label="data")
        if subjects.has_effects:
            axes.plot(subject.grid, subject.own, color=PALETTE[0], lw=1.6, marker=marker, label="with its effects")
        label = "without them" if subjects.has_effects else "fitted mean"
        axes.plot(subject.grid, subject.typical, "--", color=PALETTE[4], lw=1.3, marker=marker, label=label)
        axes.set_title(wrapped(subject.label, 22), fontsize="small")
        axes.tick_params(labelsize="small")
        if subjects.ticks:
            label_axis(axes, *subjects.ticks)
    x_label, y_label = wrapped(subjects.x_label, 80), wrapped(subjects.y_label, 50)
    if canvas.ax is not None:
        canvas.ax.set(xlabel=x_label, ylabel=y_label)
        canvas.ax.legend(frameon=False, fontsize="small")
        return canvas.finished(panels)
    whole: Any = panels[0].figure
    whole.supxlabel(x_label, fontsize="medium")
    whole.supylabel(y_label, fontsize="medium")
    where = "outside upper center" if whole.get_layout_engine() else "upper center"
    whole.legend(*panels[0].get_legend_handles_labels(), loc=where, ncols=3, frameon=False, title=subjects.caption)
    return canvas.finished(panels)
