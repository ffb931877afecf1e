"""How much of a fitted mean each column of `X` accounts for."""

from collections.abc import Collection, Sequence

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design


def importances(design: Design, coef: Floats, columns: Sequence[str], of_subjects: Collection[str]) -> Floats:
    """The length of what Xβ loses if it is refitted without a column's terms, as a share of that of all columns.

    `coef` is for the design's orthonormal basis, in which those terms alone add the span of their rows of `to_coef`.
    A column that only names subjects gets just over the largest share, so that a selection of features never drops it.
    """
    to_coef, lengths = design.to_coef, np.zeros(len(columns))
    for at, name in enumerate(columns):
        if (is_own := np.array([name in variables for variables in design.variables], dtype=bool)).any():
            lengths[at] = np.linalg.norm(coef @ np.linalg.qr(to_coef[is_own].T)[0])
    is_kept = [name in of_subjects and name not in design.columns_read for name in columns]
    shares = lengths / (lengths.sum() or 1)
    return np.where(is_kept, shares.max(initial=0) + 1e-9, shares)
