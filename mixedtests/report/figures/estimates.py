"""Estimates with their intervals, from frames that have `estimate`, `lower` and `upper`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report.figures.canvas import Canvas, label_axis, style, wrapped
from mixedtests.report.plots import PALETTE, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 40  # rows of a forest plot
_LABEL = 44  # letters across
_MOST_BARS = 20  # more means than this along a line are a curve, with a band


@dataclass(frozen=True, eq=False)
class Lines:
    """For each panel and each line in it, by their labels, a frame that also has `x`."""

    frames: Mapping[str, Mapping[str, Any]]
    x_label: str
    y_label: str
    legend: str
    ticks: tuple[Floats, Sequence[str]] | None
    are_joined: bool


def draw_means(lines: Lines, canvas: Canvas) -> "Figure":
    """The lines of a panel are moved a little apart, so that their intervals do not hide each other."""
    names = list(dict.fromkeys(name for own in lines.frames.values() for name in own))
    is_long = max(map(len, names)) > 14
    size = 4.0 if len(lines.frames) > 1 else 6.5, 4.2 + 0.2 * len(names) * is_long
    panels, handles = canvas.panels(len(lines.frames), 3, size, sharey=True), {}
    places = np.unique(np.concatenate([frame["x"] for own in lines.frames.values() for frame in own.values()]))
    gap = (
        min(np.diff(places).min(initial=np.ptp(places) or 1) / 2, max(np.ptp(places), 1e-9) / 14)
        if places[1:].size
        else 0.3
    )
    for axes, (title, frames) in zip(panels, lines.frames.items(), strict=True):
        for name, frame in frames.items():
            shift = gap * (names.index(name) - (len(names) - 1) / 2) / max(len(names), 3)
            handles[name] = _draw_line(axes, frame, style(names.index(name)), shift, lines.are_joined)
        axes.set_title(wrapped(title, 40), fontsize="medium")
        axes.set_xlabel(wrapped(lines.x_label, 50))
        axes.margins(x=0.06 if lines.are_joined else 0.25)
        if lines.ticks:
            label_axis(axes, *lines.ticks)
    panels[0].set_ylabel(wrapped(lines.y_label, 42))
    if names[1:]:
        owner: Any = panels[0].figure if canvas.ax is None else canvas.ax
        is_outside = canvas.ax is None and owner.get_layout_engine() is not None
        where = {"loc": "outside upper center", "ncols": min(len(names), 2 if is_long else 5)} if is_outside else {}
        title = wrapped(lines.legend, 60)
        legend = owner.legend(
            [handles[name] for name in names], [""] * len(names), title=title, frameon=False, handlelength=3, **where
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(wrapped(name, 30))  # given beforehand, one that starts with an underscore is left out
    return canvas.finished(panels)


def _draw_line(axes: "Axes", frame: Any, own: dict[str, Any], shift: float, is_joined: bool) -> Any:
    x, estimates, lower, upper = (frame[name].to_numpy(float) for name in ("x", "estimate", "lower", "upper"))
    if is_joined and len(x) > _MOST_BARS:
        axes.fill_between(x, lower, upper, color=own["color"], alpha=0.18, lw=0)
        return axes.plot(x, estimates, color=own["color"], ls=own["ls"], lw=1.8)[0]
    axes.vlines(x + shift, lower, upper, color=own["color"], lw=1.1)
    axes.plot(np.tile(x + shift, 2), np.r_[lower, upper], "_", color=own["color"], ms=5)
    own = own if is_joined else {**own, "ls": "none"}
    return axes.plot(x + shift, estimates, **own, lw=1.4, ms=5.5)[0]


def draw_forests(
    frames: Mapping[str, Any], references: Sequence[float], rows_are: str, canvas: Canvas, is_log: bool = False
) -> "Figure":
    """A panel for each frame, whose name labels the axis. Its rows run downwards, and are named by its index."""
    n_rows = max(len(frame) for frame in frames.values())
    are_named = [frame for frame in frames.values() if len(frame) <= _MOST_NAMED]
    labels = [wrapped(label, _LABEL) for frame in are_named for label in frame.index]
    n_lines = max((label.count("\n") + 1 for label in labels), default=1)
    longest = max((len(line) for label in labels for line in label.splitlines()), default=4)
    height = max((1.1 + (0.05 + 0.17 * n_lines) * max(len(frame), 4) for frame in are_named), default=0.0)
    size = (3.4 if len(frames) > 1 else 5.0) + 0.08 * longest, max(height, 3.6 * (n_rows > _MOST_NAMED))
    panels = canvas.panels(len(frames), 2 if longest > 12 else 3, size)
    for axes, (label, frame) in zip(panels, frames.items(), strict=True):
        axes.set_xlabel(wrapped(label, 60 if len(frames) == 1 else 36))
        if is_log:
            _log_axis(axes)
        _draw_forest(axes, frame, references, rows_are)
    return canvas.finished(panels)


def _draw_forest(axes: "Axes", frame: Any, references: Sequence[float], rows_are: str) -> None:
    estimates, lower, upper = (frame[name].to_numpy(float) for name in ("estimate", "lower", "upper"))
    rows, is_named = np.arange(1, len(frame) + 1), len(frame) <= _MOST_NAMED
    for reference in references:
        axes.axvline(reference, color="0.4", lw=0.9, ls="--")
    axes.plot(estimates, rows, "o", color="black" if not is_named else PALETTE[0], ms=5 if is_named else 1.5, zorder=3)
    seen = [
        axes.plot(each[_are_ends(axes, each)], rows[_are_ends(axes, each)], ls="none")[0] for each in (lower, upper)
    ]
    limits = axes.get_xlim()
    for line in seen:
        line.remove()
    shown = thin(np.arange(len(rows)), 2000)
    width = 1.3 if is_named else float(np.clip(150 / len(shown), 0.3, 1))
    ends = np.clip([lower[shown], upper[shown]], *limits)
    axes.hlines(rows[shown], *ends, color=PALETTE[0] if is_named else PALETTE[5], lw=width, zorder=1)
    for each, limit, arrow in zip((lower, upper), limits, "<>", strict=True):
        if (is_open := ~_are_ends(axes, each) & ~np.isnan(each)).any():
            axes.plot(np.full(is_open.sum(), limit), rows[is_open], arrow, color=PALETTE[0], ms=5, clip_on=False)
    margin = 0.6 if is_named else 0.02 * len(rows)
    axes.set(xlim=limits, ylim=(len(rows) + margin, 1 - margin))
    if is_named:
        axes.set_yticks(rows, [wrapped(label, _LABEL) for label in frame.index], fontsize="small")
    else:
        axes.set_ylabel(wrapped(f"rank among {len(rows):,} {rows_are}", 36))


def _are_ends(axes: "Axes", values: Floats) -> np.ndarray:
    """Those that the axis can show."""
    return np.isfinite(values) & ((values > 0) | (axes.get_xscale() != "log"))


def _log_axis(axes: "Axes") -> None:
    """With plain numbers, and with 2 and 5 among them where there is room."""

    def minor(value: float, _: float) -> str:
        low, high = axes.get_xlim()
        return f"{value:g}" if high < 4 * low or (high < 300 * low and f"{value:e}"[0] in "25") else ""

    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(minor)
