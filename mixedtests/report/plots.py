"""Figures of results."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.extras import require
from mixedtests.report.picture import Picture
from mixedtests.report.text import number, probability, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
_STYLES: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 2.2},
    "dashed": {"linewidth": 1.8, "linestyle": "--"},
}
_MAX_PROFILES = 200
_MAX_POINTS = 2000


def blank_figure() -> "Figure":
    """A figure for a file, which needs no display, and whose size a plot may choose."""
    return require("matplotlib.figure", "plot").Figure(figsize=(11, 4.4), layout="constrained", label="blank")


def saved(figure: "Figure", form: str, dpi: int) -> bytes:
    """As the content of a file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def draw_result(
    record: Mapping[str, Any], null: Floats | None, picture: Picture | None, figure: "Figure | None", ax: "Axes | None"
) -> "Figure":
    """The data panel beside the null distribution; either is left out if there is none. `ax` gets the first."""
    if picture is None and null is None:
        raise ValueError("This result holds neither data nor a null distribution. Plot the one test() returned.")
    null = null if ax is None or picture is None else None
    panels = panels_on(figure, ax, [width for width, shown in ((3, picture), (2, null)) if shown is not None])
    if picture is not None:
        _draw_picture(panels[0], picture)
    if null is not None:
        _draw_null(panels[-1], record, null)
    if ax is not None:
        return finish_panel(ax)
    whole: Any = panels[0].figure
    guard = f", that of the guard {record['decided_by']}" if record.get("decided_by") else ""
    whole.suptitle(f"{title(record)}: p-value {probability(record['pvalue'])}{guard}")
    return finish(whole)


def draw_picture(picture: Picture, figure: "Figure | None", ax: "Axes | None") -> "Figure":
    """As the one panel of a figure, or on `ax`."""
    (axes,) = panels_on(figure, ax, [1])
    _draw_picture(axes, picture)
    return finish_panel(axes)


def panels_on(figure: "Figure | None", ax: "Axes | None", widths: list[int]) -> list["Axes"]:
    """The user's own panel, or else a row of new ones."""
    check_figure_or_axes(figure, ax)
    if ax is not None:
        return [ax]
    figure = figure or shown_figure(11 if len(widths) > 1 else 7)
    return list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])


def check_figure_or_axes(figure: Any, ax: Any) -> None:
    """Refuse both at once, and either in the place of the other."""
    axes = require("matplotlib.axes", "plot").Axes
    if isinstance(figure, axes) or (ax is not None and (figure is not None or not isinstance(ax, axes))):
        raise ValueError("Give either figure, an empty matplotlib Figure, or one of its Axes as ax=.")


def draw_autocorrelation(arms: Mapping[str, Floats], figure: "Figure | None") -> "Figure":
    """A panel for each arm, from two rows over the lags: of its mean curve, and of its subjects about that."""
    figure, n_columns = figure or shown_figure(), min(len(arms), 4)
    panels = figure.subplots(-(-len(arms) // n_columns), n_columns, sharey=True, squeeze=False).ravel()
    for axes, (label, (mean, subjects)) in zip(panels, arms.items(), strict=False):
        axes.axhline(0, color="0.6", linewidth=1)
        axes.vlines(range(len(mean)), 0, mean, color=PALETTE[0], label="the mean curve")
        axes.plot(subjects, ".-", color=PALETTE[1], label="subjects about it")
        axes.set(title=label, xlabel="lag, in visits")
        axes.locator_params(axis="x", integer=True)
    for axes in panels[len(arms) :]:
        axes.remove()
    panels[0].set_ylabel("autocorrelation")
    panels[0].legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return finish(figure)


def shown_figure(width: float = 11) -> "Figure":
    """A figure that pyplot can show."""
    return require("matplotlib.pyplot", "plot").figure(figsize=(width, 4.4), layout="constrained")


def finish(figure: "Figure") -> "Figure":
    """The figure, in the style of all."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    _as_plain_text(figure)
    return figure


def finish_panel(axes: "Axes") -> "Figure":
    """The same for one panel, whose figure may have others that are not ours."""
    axes.spines[["top", "right"]].set_visible(False)
    _as_plain_text(axes)
    figure: Any = axes.figure
    return figure.figure  # the whole, of a subfigure


def _as_plain_text(artist: Any) -> None:
    """A label such as "$ spent" is not TeX."""
    for text in artist.findobj(require("matplotlib.text", "plot").Text):
        text.set_parse_math(False)


def thin(values: np.ndarray, most: int) -> np.ndarray:
    """At `most` so many evenly spaced values."""
    return values[:: -(-len(values) // most) or 1]


def _draw_picture(axes: "Axes", picture: Picture) -> None:
    if len(picture.x):
        _draw_profiles(axes, picture)
    entries: list[tuple[Any, str]] = []
    for curve in picture.curves:
        x, y = thin(curve.x, _MAX_POINTS), thin(curve.y, _MAX_POINTS)
        colour = PALETTE[curve.colour % len(PALETTE)]
        (line,) = axes.plot(x, y, color=colour, **_STYLES[curve.style])
        if curve.band is not None:
            axes.fill_between(x, *thin(curve.band, _MAX_POINTS).T, color=colour, alpha=0.25, lw=0, zorder=2)
        if curve.label:
            entries.append((line, curve.label))
    if picture.marks is not None and picture.marked is not None:
        x = picture.marks
        edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
        changes = np.flatnonzero(np.diff(np.r_[False, picture.marked, False]))
        spans = [(edges[start], edges[stop] - edges[start]) for start, stop in changes.reshape(-1, 2)]
        label = picture.marks_label if spans else f"{picture.marks_label}: nowhere"
        bars = axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="#F0E442", alpha=0.3, lw=0)
        bars.set_zorder(0)
        entries.append((bars, label))
    if picture.reference is not None:
        axes.axhline(picture.reference, color="0.4", linewidth=1)
    if picture.caption:
        axes.set_title(picture.caption, fontsize="small", loc="right")
    if picture.x_ticks:
        axes.set_xticks(range(len(picture.x_ticks)), picture.x_ticks)
    axes.set(xlabel=picture.x_label, ylabel=picture.y_label)
    if entries:
        handles, labels = zip(*entries, strict=True)
        legend = axes.legend(handles, [""] * len(labels), fontsize="small", framealpha=0.85, edgecolor="none")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # given beforehand, a label that starts with an underscore could be left out


def _draw_profiles(axes: "Axes", picture: Picture) -> None:
    order = np.lexsort((picture.x, picture.subjects))
    starts = np.r_[0, np.flatnonzero(np.diff(picture.subjects[order])) + 1, len(order)]
    shown = thin(np.arange(len(starts) - 1), _MAX_PROFILES)
    alpha = float(np.clip(3 / np.sqrt(len(shown)), 0.15, 0.6))
    for subject in shown:
        rows = thin(order[starts[subject] : starts[subject + 1]], _MAX_POINTS)
        colour = "0.55" if picture.colours is None else PALETTE[picture.colours[rows[0]] % len(PALETTE)]
        marker = "." if len(rows) < 15 else ""
        axes.plot(picture.x[rows], picture.y[rows], color=colour, alpha=alpha, lw=0.6, marker=marker, ms=3)
    if len(shown) < len(starts) - 1:
        axes.set_title(f"{len(shown):,} of {len(starts) - 1:,} {picture.lines_are} shown", fontsize="small", loc="left")


def _draw_null(axes: "Axes", record: Mapping[str, Any], null: Floats) -> None:
    finite = null[np.isfinite(null)]
    observed = float(record["statistic"])
    label = f"observed {number(observed)}"
    axes.hist(finite, bins=40 if len(finite) and np.ptp(finite) > 1e-9 * abs(finite).max() else 1, color="0.7")
    low, high = axes.get_xlim()
    if observed > high + 2 * (high - low):  # drawn to scale, it would squeeze the histogram into a line
        observed = high + 0.1 * (high - low)
        label = f"{label}, far to the right"
    axes.axvline(observed, ymax=0.88, color=PALETTE[1], linewidth=2, label=label)
    axes.set(xlabel=f"{record['statistic_name']} under the null ({record['method']})", ylabel="replicates")
    axes.margins(y=0.15)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="small", framealpha=0.85, edgecolor="none", loc="upper right")
