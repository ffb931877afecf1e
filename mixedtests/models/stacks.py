"""Linear algebra on stacks of small matrices, shaped (rows, columns, ...)."""

from collections.abc import Callable

import numpy as np

from mixedtests.arrays import Floats

_LAPACK_FROM = 12  # below this order, calling LAPACK once per matrix costs more than the arithmetic


def multiply(left: Floats, right: Floats) -> Floats:
    """The matrix products."""
    return np.einsum("ij...,jk...->ik...", left, right)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """The products of matrices with vectors, shaped (length, ...)."""
    return np.einsum("ij...,j...->i...", matrices, vectors)


def dot(left: Floats, right: Floats) -> Floats:
    """The inner products of vectors."""
    return np.einsum("i...,i...->...", left, right)


def transpose(matrices: Floats) -> Floats:
    """The transposes."""
    return matrices.swapaxes(0, 1)


def outer(factors: Floats) -> Floats:
    """F F′."""
    return multiply(factors, transpose(factors))


def congruent(matrices: Floats, by: Floats) -> Floats:
    """B′ M B."""
    return multiply(transpose(by), multiply(matrices, by))


def add_identity(matrices: Floats) -> Floats:
    """Add the identity in place."""
    for position in range(len(matrices)):
        matrices[position, position] += 1
    return matrices


def _sweep(matrices: Floats, adjust: Callable[[Floats, Floats], Floats]) -> tuple[Floats, Floats]:
    """Goodnight's sweep of every row, with each pivot replaced by `adjust(pivot, diagonal entry)`."""
    swept = np.array(matrices, dtype=float)
    pivots = np.empty(matrices.shape[1:])
    for j in range(len(matrices)):
        pivots[j] = adjust(swept[j, j], matrices[j, j])
        row = swept[j] / pivots[j]
        swept -= swept[:, j, None] * row
        swept[j] = swept[:, j] = row
        swept[j, j] = -1 / pivots[j]
    return np.negative(swept, out=swept), pivots


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and log-determinants of positive definite matrices."""
    order = len(matrices)
    if order == 1:
        return 1 / matrices, np.log(matrices[0, 0])
    if order == 2:
        determinant = matrices[0, 0] * matrices[1, 1] - matrices[0, 1] ** 2
        inverse = matrices[::-1, ::-1] * (1 / determinant)
        inverse[0, 1] *= -1
        inverse[1, 0] = inverse[0, 1]
        return inverse, np.log(determinant)
    if order < _LAPACK_FROM:
        inverse, pivots = _sweep(matrices, lambda pivot, _: pivot)
        return inverse, np.log(pivots).sum(axis=0)
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    return np.moveaxis(np.linalg.inv(stacked), (-2, -1), (0, 1)), np.linalg.slogdet(stacked)[1]


def invert_independent(matrices: Floats, tolerance: float = 1e-9, floor: float = 0.0) -> tuple[Floats, Floats]:
    """Generalised inverses of semidefinite matrices, and their ranks.

    A row is left out if the rows before it explain all but `tolerance` of it, or leave less than `floor`.
    """
    inverse, pivots = _sweep(matrices, lambda pivot, size: np.where(pivot > tolerance * size + floor, pivot, np.inf))
    return inverse, np.isfinite(pivots).sum(axis=0)


def descent_step(hessians: Floats, gradients: Floats) -> Floats:
    """Newton's step, turned downhill along any direction in which the Hessian is not positive."""
    inverse, _ = _sweep(hessians, lambda pivot, size: np.maximum(np.abs(pivot), 1e-8 * np.abs(size) + 1e-30))
    return -apply(inverse, gradients)


def eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues of symmetric matrices, largest first, and the eigenvectors as columns."""
    order = len(matrices)
    if order <= 1:
        return matrices.sum(axis=0), np.ones_like(matrices)
    if order == 2:
        middle = (matrices[0, 0] + matrices[1, 1]) / 2
        gap = (matrices[0, 0] - matrices[1, 1]) / 2
        radius = np.sqrt(gap**2 + matrices[0, 1] ** 2)
        angle = np.arctan2(matrices[0, 1], gap) / 2
        cos, sin = np.cos(angle), np.sin(angle)
        return np.array([middle + radius, middle - radius]), np.array([[cos, -sin], [sin, cos]])
    values, vectors = np.linalg.eigh(np.moveaxis(np.nan_to_num(matrices), (0, 1), (-2, -1)))
    return np.moveaxis(values, -1, 0)[::-1], np.moveaxis(vectors, (-2, -1), (0, 1))[:, ::-1].copy()


def root(matrices: Floats) -> Floats:
    """A factor F of the nearest semidefinite matrices, F F′."""
    values, vectors = eigen(matrices)
    return vectors * np.sqrt(np.maximum(values, 0))


def semidefinite(matrices: Floats) -> Floats:
    """The nearest positive semidefinite matrices."""
    return outer(root(matrices))


def pseudo_inverse(matrix: Floats, tolerance: float) -> Floats:
    """Of symmetric matrices, with any batch first. An eigenvalue below `tolerance` times the largest is zero."""
    values, vectors = np.linalg.eigh(matrix)
    is_kept = np.abs(values) > tolerance * np.abs(values).max(axis=-1, keepdims=True, initial=0)
    return (vectors / np.where(is_kept, values, np.inf)[..., None, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(matrix: Floats, tolerance: float) -> Floats:
    """A factor of the inverse of the positive part, with all parameters on one scale."""
    scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 * scales * scales[:, None])
    return scales[:, None] * vectors[:, values > tolerance] / np.sqrt(values[values > tolerance])
