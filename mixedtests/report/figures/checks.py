"""Panels of residuals, beside what the model itself would give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report.figures.canvas import Canvas, label_axis, wrapped
from mixedtests.report.plots import PALETTE, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000


class Trace(NamedTuple):
    """A summary of the data at each x, with its envelope."""

    x: Floats
    y: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Check:
    """One panel. Its `traces` are joined by lines if they `are_lines`, over any `points`, which are x and y."""

    x_label: str
    y_label: str
    traces: Sequence[Trace]
    are_lines: bool = True
    points: tuple[Floats, Floats] | None = None
    reference: float | None = None
    ticks: tuple[Floats, Sequence[str]] | None = None
    title: str = ""


def draw_checks(checks: Sequence[Check], n_simulated: int, canvas: Canvas) -> "Figure":
    """A panel for each."""
    size = (3.6, 3.1) if checks[1:] else (5.5, 3.8)
    panels = canvas.panels(len(checks), 2 if len(checks) == 4 else 3, size)
    for axes, check in zip(panels, checks, strict=True):
        _draw(axes, check)
    legend = f"Grey: the middle 95%, at each point, of {n_simulated} data sets simulated from the fit."
    if canvas.ax is None:
        panels[0].figure.supxlabel(legend, fontsize="small", color="0.3")
    return canvas.finished(panels)


def _draw(axes: "Axes", check: Check) -> None:
    title = check.title
    if check.reference is not None:
        axes.axhline(check.reference, color="0.5", linewidth=0.8, zorder=1)
    if check.points:
        x, y = check.points
        shown = np.union1d(thin(np.argsort(x), _MOST_POINTS), np.argsort(np.abs(y))[-50:])  # with any outliers
        axes.plot(x[shown], y[shown], ".", color=PALETTE[5], ms=_size(len(shown)), alpha=0.7, mew=0, zorder=1)
        title += f"\n{len(shown):,} of {len(x):,} rows shown" if len(shown) < len(x) else ""
    for trace in check.traces:
        if len(trace.x) > 1:
            axes.fill_between(trace.x, trace.lower, trace.upper, color="0.45", alpha=0.3, lw=0)
        else:
            axes.vlines(trace.x, trace.lower, trace.upper, color="0.45", alpha=0.3, lw=12)
        if check.are_lines:
            axes.plot(trace.x, trace.y, "o-", color="black", lw=1, ms=3)
        else:
            axes.plot(trace.x, trace.y, ".", color=PALETTE[0], ms=_size(len(trace.x)), mew=0)
    axes.set(xlabel=wrapped(check.x_label, 40), ylabel=wrapped(check.y_label, 32))
    axes.set_title(title, fontsize="small", loc="left")
    if check.ticks:
        label_axis(axes, *check.ticks)
    else:
        axes.locator_params(axis="x", nbins=6, integer=all(trace.x.dtype.kind == "i" for trace in check.traces))


def _size(n_points: int) -> float:
    return float(np.clip(100 / np.sqrt(n_points), 3, 9))
