"""Where the search for each response's maximum begins."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.serial.covariance import Shape
from mixedtests.models.errors.correlation import Visits
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.nesting import generic, n_variants
from mixedtests.models.interface import Model

_MOST_RESTARTED = 20_000  # rows


def starts(shape: Shape, plain: Model, residuals: Floats) -> list[Floats]:
    """Trials for least-squares `residuals`, (n_rows, n_responses). `plain` is the model with independent errors.

    Random terms and a serial correlation can stand in for each other, so the likelihood may have a maximum near each.
    """
    errors, n_responses = shape.errors, residuals.shape[1]
    variants = range(n_variants(errors) if len(residuals) <= _MOST_RESTARTED else 1)
    if not plain.terms:
        return [shape.join(np.empty((0, 0, n_responses)), _by_moments(errors, residuals, each)) for each in variants]
    psi = np.nan_to_num(plain.likelihood(residuals, True).maximise(1e-2).point)
    psi = psi + 0.05 * np.eye(len(psi))[..., None]
    mixes = [(1, 0.2), (0.02, 0.8)] if errors.pairs and len(residuals) <= _MOST_RESTARTED else [(1, 0.2)]
    trials = [(share, generic(errors, rho, variant)) for share, rho in mixes for variant in variants]
    return [shape.join(share * psi, np.tile(theta, (n_responses, 1))) for share, theta in trials]


def _by_moments(errors: Errors, residuals: Floats, variant: int) -> Floats:
    """Variances from the squares. Where each visit has its own, the correlations come from the products too."""
    by_visit = errors.structure.variance_by_visit
    cells = errors.cells
    theta = np.tile(generic(errors, 0.4, variant), (residuals.shape[1], 1))
    squares = cells.sum(residuals**2) / cells.counts[:, None]
    logs = np.log(squares + 1e-3 * squares.mean(axis=0) + 1e-300) / 2
    logs -= cells.counts @ logs / len(residuals)
    means = cells.sum(errors.design) / cells.counts[:, None]
    theta[:, : means.shape[1]] = np.linalg.lstsq(means, logs, rcond=1e-8)[0].T
    for (own, visits), parameters in zip(errors.parts, errors.slices, strict=True):
        if by_visit:
            matrices = _pairwise_correlations(visits, residuals[own])
            theta[:, parameters] = [errors.structure.parameters(matrix, visits.places) for matrix in matrices]
    return theta


def _pairwise_correlations(visits: Visits, residuals: Floats) -> Floats:
    """Each over the series that have both visits, then drawn towards zero until the matrix is positive definite."""
    table = np.zeros((residuals.shape[1], len(visits.series), len(visits.places)))
    table[:, visits.series.codes, visits.visits] = residuals.T
    squares = (table**2).swapaxes(1, 2) @ (table != 0)
    matrices = table.swapaxes(1, 2) @ table / np.sqrt(squares * squares.swapaxes(1, 2) + 1e-300)
    identity = np.eye(len(visits.places))
    matrices = np.where(identity, 1, matrices)
    ridge = np.maximum(1e-4 - 2 * np.linalg.eigvalsh(matrices)[:, :1, None], 0)
    return (matrices + ridge * identity) / (1 + ridge)
