"""The picture of a goodness-of-fit test."""

from dataclasses import replace

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Panel
from mixedtests.procedures.goodness_of_fit.calibration import Curves
from mixedtests.procedures.pictures import row_picture
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Resampler
from mixedtests.smoothing.bands import Spread
from mixedtests.smoothing.normal import chosen_errors, shares_of

_POINTS = 150


def draw_curves(panel: Panel, smoothed: list[str], curves: Curves, _: Resampler) -> Picture:
    """The profiles under both curves, with the stretches where those part."""
    null = curves.null
    if fit := null.working:
        means = {"null model": [fit.predict()], "smoother": [fit.predict(curves.departure[:, 0])]}
        return row_picture(panel, smoothed, means)
    mean = panel.y - null.residuals[:, 0]
    if len(smoothed) > 1:
        smooth = mean + (curves.smoother.fitted(null.curve + null.residuals) - null.curve)[:, 0]
        return row_picture(panel, smoothed, {"null model": [mean], "smoother": [smooth]})

    x = panel.numeric(smoothed[0])
    grid = np.linspace(x.min(), x.max(), _POINTS)
    offset = (mean - null.curve[:, 0]).mean()
    distinct, first = np.unique(x, return_index=True)
    lines = [
        Curve("null model", distinct, offset + null.curve[first, 0], 0, "dashed"),
        Curve("smoother", grid, offset - null.level + curves.smooth(grid[:, None]), 1),
    ]
    picture = row_picture(panel, smoothed, {})
    label = "apart (5% at each point)"
    return replace(picture, curves=lines, marks=grid, marked=_apart(curves, grid), marks_label=label)


def _apart(curves: Curves, grid: Floats) -> Bools:
    """Where the smoothed null residuals are far from zero, allowing for the fit of the null model."""
    null, apart = curves.null, []
    residuals = null.residuals - curves.departure
    nodes = curves.smoother.windows.in_bandwidths(grid[:, None])
    for weights in curves.smoother.influences(nodes, 0):
        weights -= null.solver.T @ (null.design.fixed.T @ weights)
        errors = chosen_errors("auto", null.covariance)
        margins = Spread.of(shares_of(null.covariance, residuals, weights), errors).margins(0.95)
        apart.append(np.abs(null.residuals[:, 0] @ weights) > margins)
    return np.concatenate(apart)
