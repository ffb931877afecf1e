"""Pieces of the pictures that several tests draw."""

from collections.abc import Iterable, Mapping

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Panel
from mixedtests.data.subjects import label_text
from mixedtests.report import Curve, Picture
from mixedtests.report.picture import Style

_MAX_DISTINCT = 60


def mean_curve(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean of `values` at each x, or in 20 equally full bins where values of x rarely repeat."""
    distinct, bins = np.unique(x, return_inverse=True)
    if len(distinct) > _MAX_DISTINCT and len(x) < 8 * len(distinct):
        edges = np.quantile(x, np.linspace(0, 1, 21)[1:-1])
        bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, values) / counts


def row_picture(
    panel: Panel, candidates: Iterable[str], curves: Mapping[str, list[Floats]], split: str | None = None
) -> Picture:
    """The profiles along the best of the `candidates`, under curves given by their values at the rows.

    `curves` has the null's lines, then the alternative's. Each level of `split` gets its own, in its own colour.
    """
    names = sorted(candidates, key=panel.table.is_categorical)
    ticks: list[str] = []
    if not names:
        label = "subject, in order of label"
        x = panel.subjects.codes + 1.0
    elif panel.table.is_categorical(names[0]):
        codes, levels = panel.table.levels(names[0])
        label = names[0]
        x = codes.astype(float)
        ticks = list(map(label_text, levels))
    else:
        label, x = panel.axis_label(names[0]), panel.numeric(names[0])

    arms, arm_labels = panel.table.levels(split) if split else (np.zeros(len(x), dtype=int), np.array([""]))
    drawn = []
    for arm, arm_label in enumerate(arm_labels):
        rows = arms == arm
        suffix = f", {split} = {label_text(arm_label)}" if split else ""
        for position, (name, lines) in enumerate(curves.items()):
            for line, values in enumerate(lines):
                points = mean_curve(x[rows], values[rows])
                style: Style = "solid" if position else "dashed"
                drawn.append(Curve("" if line else name + suffix, *points, arm if split else position, style))
    return Picture(
        label, panel.response, x, panel.y, panel.subjects.codes, drawn, arms if split else None, x_ticks=ticks
    )
