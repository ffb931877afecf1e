"""What a fitted smoother's summary says, and what its plot shows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel
from mixedtests.data.labels import combine
from mixedtests.report import Curve, Picture
from mixedtests.report.models import model_record
from mixedtests.report.text import number
from mixedtests.smoothing.fitting import FittedCurve
from mixedtests.smoothing.levels import Levels

_LIMITS = (
    "lower and upper are pointwise, at 95%. The limits are for the curve as this bandwidth smooths it, and say nothing "
    "of the bias of smoothing."
)
_N_DRAWN, _N_LISTED = 200, 7


def _along(curve: FittedCurve, axis: int, n_points: int) -> Floats:
    """Even steps over the range or the period of one covariate, with any others at their medians."""
    x = curve.smoothing.x(curve.panel.table)
    period = curve.fit.windows.periods[axis]
    grid = np.tile(np.median(x, axis=0), (n_points, 1))
    low, high = (0, period) if period else (x[:, axis].min(), x[:, axis].max())
    grid[:, axis] = np.linspace(low, high, n_points)
    return grid


def _held(curve: FittedCurve, axis: int) -> str:
    others = [name for at, name in enumerate(curve.smoothing.covariates) if at != axis]
    return f" at the median of {', '.join(others)}" if others else ""


def describe(levels: Levels, panel: Panel, parameters: dict[str, Any], notes: tuple[str, ...]) -> dict[str, Any]:
    """The record of the summary."""
    first = levels.curves[0]
    names, windows = first.smoothing.covariates, first.fit.windows
    widths = [
        f"{number(width)} in {panel.axis_label(name)}" + (f", which repeats after {number(period)}" if period else "")
        for name, width, period in zip(names, windows.bandwidth, windows.periods, strict=True)
    ]
    weighting = f"{panel.family} response" if panel.is_discrete else f"{parameters['weighting']} weighting"
    facts = {
        "Response": panel.response,
        "Data": f"{len(panel.y):,} rows, {len(panel.subjects):,} subjects",
        "Smoother": f"degree {parameters['degree']}, {parameters['kernel']} kernel, {weighting}",
        "Bandwidth": "; ".join(widths),
    }
    tables = {}
    for key, build in {"variance_components": _variances, f"curve{_held(first, 0)}": _values}.items():
        found = levels.attribute(build)
        tables[key] = found if levels.by is None else pd.concat(found, names=[levels.by])
    details = {"bandwidth": windows.bandwidth.tolist(), "n_observations": len(panel.y)}
    return model_record("LocalPolynomialRegressor", details, facts, tables, [*notes, _LIMITS], parameters)


def _variances(curve: FittedCurve) -> pd.DataFrame:
    found = curve.variances
    variances = dict(zip(found.names, np.diag(found.covariance), strict=True))
    column = pd.Series(variances | ({} if curve.panel.is_discrete else {"Residual": found.sigma2}), dtype=float)
    return pd.DataFrame({"variance": column, "sd": np.sqrt(column)}).rename_axis("term")


def _values(curve: FittedCurve) -> pd.DataFrame:
    grid = _along(curve, 0, _N_LISTED)
    lower, upper = curve.fit.band(grid, 0, 0, 0.95, False, "auto").T
    columns = {"estimate": curve.fit.derivative(grid, 0, 0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(grid[:, 0], name=curve.smoothing.covariates[0]))


def picture(levels: Levels, panel: Panel, order: int, axis: int, confidence: float, simultaneous: bool) -> Picture:
    """Each curve with its band, over the subjects' profiles unless it is a derivative."""
    first, drawn = levels.curves[0], []
    name, period = first.smoothing.covariates[axis], first.fit.windows.periods[axis]
    for at, (label, curve) in enumerate(zip(levels.names, levels.curves, strict=True)):
        grid = _along(curve, axis, _N_DRAWN)
        band = curve.fit.band(grid, order, axis, confidence, simultaneous, "auto")
        drawn.append(Curve(label, grid[:, axis], curve.fit.derivative(grid, order, axis), at, band=band))
    caption = f"{100 * confidence:g}% {'simultaneous' if simultaneous else 'pointwise'} band{_held(first, axis)}"
    if order:
        y_label = f"{'slope' if order == 1 else f'derivative {order}'} of {panel.response}"
        return Picture.of_curves(_axis_label(panel, name, period), y_label, drawn, caption=caption, reference=0.0)
    arms = panel.table.levels(levels.by)[0] if levels.by else None
    rows = profiles(panel, name, first.smoothing.x(panel.table)[:, axis], period, arms)
    return replace(rows, curves=drawn, caption=caption)


def profiles(panel: Panel, name: str, x: Floats, period: float, arms: Ints | None) -> Picture:
    """The rows along the column `name`, whose values are `x` within any period. A line ends with its period or arm."""
    keys = [panel.subjects.codes, *([] if arms is None else [arms])]
    if period:
        keys.append(np.unique(np.round((panel.table.matrix([name])[:, 0] - x) / period), return_inverse=True)[1])
    lines = combine(keys)
    kind = "series" if lines.max() >= len(panel.subjects) else "subjects"
    label = _axis_label(panel, name, period)
    return Picture(label, panel.response, x, panel.shares, lines, colours=arms, lines_are=kind)


def _axis_label(panel: Panel, name: str, period: float) -> str:
    return panel.axis_label(name) + (f", within its period of {number(period)}" if period else "")
