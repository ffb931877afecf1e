"""The ways in which a curve has no fit, each with the parameter or the rows to blame."""

from collections.abc import Mapping

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data.labels import label_text
from mixedtests.models.engines.alternation.layout import Layout
from mixedtests.report.literature import listed

EXACT = "The curve fits the response exactly, so there is no error variance to estimate. Check the response."


class NoFit(ValueError):
    """From one start. Another may yet have one."""


def not_finite(layout: Layout, start: Mapping[str, float], values: Floats) -> ValueError:
    """For `values` of the curve at a `start`, which is empty if the curve found no start of its own."""
    rows = np.flatnonzero(~np.isfinite(values))
    first = rows[layout.numbered[rows].argmin()]
    there = [f"{name} = {label_text(layout.table.columns[name][first])}" for name in layout.mean.columns[:5]]
    return ValueError(
        f"The curve is not finite at {f'its start, {_settings(start)},' if start else 'any start'} in {len(rows):,} "
        f"row(s), first at row {layout.numbered[first]} (counting from 0){', where ' if there else ''}{listed(there)}. "
        f"{'Give another start, or drop' if start else 'Choose another curve, or drop'} those rows."
    )


def undetermined(layout: Layout, beta: Floats, columns: Floats, free: Floats) -> NoFit:
    """For the curve's slopes in β, which are collinear along the directions that are `free`."""
    lengths = np.linalg.norm(np.nan_to_num(columns, posinf=0, neginf=0) @ layout.coordinates, axis=0)
    where = f"At {_settings(layout.typical(beta))}"
    if (is_idle := ~(lengths > 1e-100) | ~np.isfinite(columns).all(axis=0)).any():
        names = listed([layout.names[at] for at in np.flatnonzero(is_idle)])
        return NoFit(
            f"The data cannot determine {names}. {where}, its derivative is zero or not finite. Put a "
            "number in its place, choose a simpler curve, or add data that show it; or try another start."
        )
    allowed = np.linalg.qr(np.linalg.solve(layout.coordinates, free) * lengths[:, None])[0]
    scaled = columns @ layout.coordinates / lengths @ allowed
    weights = np.abs(allowed @ np.linalg.eigh(scaled.T @ scaled)[1][:, 0])
    names = listed([layout.names[at] for at in np.flatnonzero(weights > 0.05 * weights.max())])
    return NoFit(
        f"The data cannot determine {names} apart. {where}, a change of one is undone by the rest. Put a number in "
        "the place of one, choose a simpler curve, or add data that tell them apart; or try another start."
    )


def not_converged(layout: Layout, beta: Floats, change: Floats, covariance: Floats) -> NoFit:
    """For a last `change` of β, whose estimate has this `covariance`."""
    to_named = np.linalg.inv(layout.coordinates)
    moves = np.abs(to_named @ change) / np.sqrt(np.diag(to_named @ covariance @ to_named.T))
    remedy = (
        "Drop the random effects that the data say least about, or their correlations with ||" if layout.terms else ""
    )
    return NoFit(
        f"The fit did not converge: {layout.names[moves.argmax()]} was still moving, near "
        f"{_settings(layout.typical(beta))}. {remedy or 'Put a number in its place'}; or choose a simpler curve, or "
        "another start."
    )


def _settings(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
