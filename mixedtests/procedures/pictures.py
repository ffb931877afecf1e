"""Pieces of the pictures that several tests draw."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, lsqr, splu

from mixedtests.arrays import Floats
from mixedtests.data import Panel, Subjects
from mixedtests.data.labels import label_text
from mixedtests.report import Curve, Picture
from mixedtests.report.picture import Style

_N_STRETCHES = 20
_MAX_DISTINCT = 60


def mean_curve(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean of `values` at each x, or in equally full bins where values of x rarely repeat."""
    distinct, bins = np.unique(x, return_inverse=True)
    if _rarely_repeat(len(distinct), len(x)):
        edges = np.quantile(x, np.linspace(0, 1, _N_STRETCHES + 1)[1:-1])
        bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, values) / counts


def adjusted_means(subjects: Subjects, times: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The knots and values of m in the least-squares fit of y = m(time) + a level for each subject.

    m is free at each time, or a broken line where few subjects share one. Of all the levels that fit, LSQR finds
    the smallest: they sum to zero, even within each of several cohorts that share no time.
    """
    knots = np.unique(times)
    if len(knots) == 1:
        return knots, y.mean(keepdims=True)
    if _rarely_repeat(len(knots), len(times)) and 2 * len(times) < len(knots) * len(subjects):
        knots = np.unique(np.quantile(times, np.linspace(0, 1, _N_STRETCHES + 1), method="nearest"))
    hats = BSpline.design_matrix(times, np.r_[knots[0], knots, knots[-1]], 1)
    solve = splu(sparse.csc_matrix(hats.T @ hats)).solve

    def about_curve(values: Floats) -> Floats:
        return values - hats @ solve(hats.T @ values)

    of_levels = LinearOperator(
        (len(y), len(subjects)),
        matvec=lambda levels: about_curve(levels[subjects.codes]),
        rmatvec=lambda values: subjects.sum(about_curve(values)),
        dtype=float,
    )
    left = about_curve(y - y.mean())
    unit = np.ptp(y) or 1.0
    levels = unit * lsqr(of_levels, left / unit, atol=1e-10, btol=1e-10, iter_lim=10 * len(subjects))[0]
    return knots, solve(hats.T @ (y - levels[subjects.codes]))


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
    colours = arms if split else None
    return Picture(label, panel.response, x, panel.shares, panel.subjects.codes, drawn, colours, x_ticks=ticks)


def _rarely_repeat(n_distinct: int, n_rows: int) -> bool:
    return n_distinct > _MAX_DISTINCT and n_rows < 8 * n_distinct
