"""Orthonormal bases of a matrix's subspaces. In SciPy 1.12 the functions of these names refuse an empty matrix."""

import numpy as np

from mixedtests.arrays import Floats


def orth(matrix: Floats, rcond: float | None = None) -> Floats:
    """Columns that span those of the `matrix`. Singular values up to `rcond` times the largest count as zero."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, : _rank(matrix, values, rcond)]


def null_space(matrix: Floats, rcond: float | None = None) -> Floats:
    """Columns that span what the `matrix` takes to zero, with the same `rcond`."""
    _, values, right = np.linalg.svd(matrix)
    return right[_rank(matrix, values, rcond) :].T


def _rank(matrix: Floats, values: Floats, rcond: float | None) -> int:
    rcond = float(np.finfo(float).eps) * max(matrix.shape) if rcond is None else rcond
    return int((values > rcond * values.max(initial=0)).sum())
