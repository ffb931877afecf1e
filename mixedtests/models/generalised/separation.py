"""Coefficients that are infinite, because the fixed terms set apart rows that have no event, or nothing else."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel
from mixedtests.data.subjects import label_text


def separation(panel: Panel, fixed: Design, drift: Floats | None) -> str | None:
    """What is to blame, in words. `drift` is how each row's η still moves once the likelihood no longer does."""
    if drift is None:
        return None
    rows = np.abs(drift) > 1e-3 * np.abs(drift).max()
    sizes = np.abs(fixed.to_coef @ (fixed.basis.T @ drift)) * np.linalg.norm(fixed.coordinates, axis=0)
    terms = [name for name, size in zip(fixed.names, sizes, strict=True) if size > 1e-3 * sizes.max()]
    consequence = f"so {', '.join(terms[:5])}{' and others' if terms[5:] else ''} would be infinite"
    for name in fixed.encoder.terms.variables:
        codes, labels = panel.table.levels(name)
        if np.array_equal(rows, codes == codes[rows.argmax()]):
            what = "is 0" if not panel.y[rows].any() else "is a success"
            level = label_text(labels[codes[rows.argmax()]])
            return (
                f"Separation: {panel.response} {what} in all {rows.sum():,} rows with {name} = {level}, {consequence}."
            )
    return f"Separation: the fixed terms predict {panel.response} without fail in {rows.sum():,} rows, {consequence}."
