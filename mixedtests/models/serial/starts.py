"""Where the search for each response's maximum begins."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.interface import Model
from mixedtests.models.serial.covariance import Shape
from mixedtests.models.serial.errors import Errors

_MOST_RESTARTED = 20_000  # rows


def starts(shape: Shape, plain: Model, residuals: Floats) -> list[Floats]:
    """Trials for least-squares `residuals`, (n_rows, n_responses). `plain` is the model with independent errors.

    Random terms and a serial correlation can stand in for each other, so the likelihood may have a maximum near each.
    """
    errors, n_responses = shape.errors, residuals.shape[1]
    if not plain.terms:
        theta = _by_moments(errors, residuals)
        return [shape.join(np.empty((0, 0, n_responses)), theta)]
    psi = np.nan_to_num(plain.likelihood(residuals, True).maximise(1e-2).relative)
    psi = psi + 0.05 * np.eye(len(psi))[..., None]
    mixes = [(1, 0.2), (0.02, 0.8)] if errors.pairs and len(residuals) <= _MOST_RESTARTED else [(1, 0.2)]
    return [shape.join(share * psi, np.tile(generic(errors, rho), (n_responses, 1))) for share, rho in mixes]


def generic(errors: Errors, rho: float) -> Floats:
    """The θ of equal variances, at which neighbouring rows typically have the correlation `rho`."""
    theta = np.zeros(errors.n_parameters)
    if errors.pairs:
        places = errors.rows.places[: np.max(errors.pairs) + 1]
        gap = np.median(np.concatenate([(after - before)[pair[pair >= 0]] for before, after, pair in _steps(errors)]))
        own = errors.structure.parameters(rho ** (np.abs(places[:, None] - places) / gap), places)
        theta[errors.slices[0].start :] = np.tile(own, len(errors.slices))
    return theta


def _steps(errors: Errors) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    return [visits.steps for _, visits in errors.parts]


def _by_moments(errors: Errors, residuals: Floats) -> Floats:
    """Variances from the squares. Where each visit has its own, the correlations come from the products too."""
    theta, cells = np.tile(generic(errors, 0.4), (residuals.shape[1], 1)), errors.cells
    squares = cells.sum(residuals**2) / cells.counts[:, None]
    logs = np.log(squares + 1e-3 * squares.mean(axis=0) + 1e-300) / 2
    logs -= cells.counts @ logs / len(residuals)
    means = cells.sum(errors.design) / cells.counts[:, None]
    theta[:, : means.shape[1]] = np.linalg.lstsq(means, logs, rcond=1e-8)[0].T
    for (own, visits), parameters in zip(errors.parts, errors.slices, strict=True):
        if errors.structure.variance_by_visit:
            table = np.zeros((residuals.shape[1], len(visits.series), len(visits.places)))
            table[:, visits.series.codes, visits.visits] = residuals[own].T
            table /= np.linalg.norm(table, axis=1, keepdims=True) + 1e-300
            # Zeros for missed visits keep the matrix positive definite, and understate its correlations.
            matrices = 0.999 * table.swapaxes(1, 2) @ table + 0.001 * np.eye(len(visits.places))
            theta[:, parameters] = [errors.structure.parameters(matrix, visits.places) for matrix in matrices]
    return theta
