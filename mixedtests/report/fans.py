"""The figure of a centile chart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats
from mixedtests.report.plots import PALETTE, finish, finish_panel, panels_on, shown_figure, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_CHECKED = np.array([0.03, 0.5, 0.97])
_MOST_POINTS = 10_000
_MOST_BANDS, _FEWEST_IN_BAND = 12, 100


@dataclass(frozen=True, eq=False)
class Fan:
    """A chart and its data. `ages`, `y` and `z` have an entry for each row, and `centiles` a row for each quantile."""

    title: str
    x_label: str
    y_label: str
    ages: Floats
    y: Floats
    z: Floats
    grid: Floats
    quantiles: Floats
    centiles: Floats


def draw_fans(fans: Sequence[Fan], figure: "Figure | None") -> "Figure":
    """A row for each chart: its centiles over the data, beside its z-scores by age."""
    figure = figure or shown_figure()
    if len(fans) > 1:
        figure.set_figheight(figure.get_figheight() * len(fans))
    panels = figure.subplots(len(fans), 2, width_ratios=[3, 2], squeeze=False)
    for fan, (left, right) in zip(fans, panels, strict=True):
        _draw_centiles(left, fan)
        _draw_z_scores(right, fan)
    return finish(figure)


def draw_fan(fan: Fan, figure: "Figure | None", ax: "Axes") -> "Figure":
    """Its centiles over the data alone, on a panel of the user's."""
    _draw_centiles(panels_on(figure, ax, [1])[0], fan)
    return finish_panel(ax)


def _draw_rows(axes: "Axes", ages: Floats, values: Floats) -> int:
    shown = thin(np.argsort(ages, kind="stable"), _MOST_POINTS)
    size = float(np.clip(150 / np.sqrt(len(shown)), 2.2, 7))
    axes.plot(ages[shown], values[shown], ".", color="0.55", alpha=0.5, ms=size, mew=0, rasterized=len(shown) > 2000)
    return len(shown)


def _draw_centiles(axes: "Axes", fan: Fan) -> None:
    n_shown = _draw_rows(axes, fan.ages, fan.y)
    for quantile, curve in zip(fan.quantiles, fan.centiles, strict=True):
        axes.plot(fan.grid, curve, color=PALETTE[0], lw=2.2 if quantile == 0.5 else 1.1)
    heights = fan.centiles[:, -1].copy()
    room = 0.032 * np.ptp(axes.get_ylim())
    for at in range(1, len(heights)):
        heights[at] = max(heights[at], heights[at - 1] + room)
    heights -= np.mean(heights - fan.centiles[:, -1])
    for quantile, height in zip(fan.quantiles, heights, strict=True):
        axes.text(fan.grid[-1], height, f" {100 * quantile:g}", color=PALETTE[0], fontsize="small", va="center")
    thinned = f"{n_shown:,} of {len(fan.y):,} rows shown" if n_shown < len(fan.y) else ""
    axes.set(xlabel=fan.x_label, ylabel=fan.y_label, title=fan.title)
    axes.set_title(thinned, fontsize="small", loc="left")


def _draw_z_scores(axes: "Axes", fan: Fan) -> None:
    """In each band of ages, the z-scores' own centiles should lie on the normal's."""
    _draw_rows(axes, fan.ages, fan.z)
    n_bands = int(np.clip(len(fan.z) // _FEWEST_IN_BAND, 3, _MOST_BANDS))
    bands = np.searchsorted(np.quantile(fan.ages, np.arange(1, n_bands) / n_bands), fan.ages)
    members = [bands == band for band in np.unique(bands)]
    centres = [np.median(fan.ages[rows]) for rows in members]
    found = np.array([np.quantile(fan.z[rows], _CHECKED) for rows in members])
    expected = [axes.axhline(z, color=PALETTE[0], lw=1.1) for z in ndtri(_CHECKED)]
    observed = axes.plot(centres, found, "o-", color=PALETTE[1], ms=4, lw=1.1)
    outside = np.mean(np.abs(fan.z) > ndtri(_CHECKED[-1]))
    axes.set(xlabel=fan.x_label, ylabel="z-score")
    axes.set_title(f"{outside:.1%} of rows lie outside the 3rd to 97th centiles", fontsize="small", loc="left")
    axes.margins(y=0.15)
    labels = ["centiles 3, 50 and 97", "as observed"]
    axes.legend([expected[0], observed[0]], labels, fontsize="small", frameon=False, loc="upper center", ncols=2)
