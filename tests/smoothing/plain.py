"""The three smoothers as dense matrices, straight from their definitions."""

import numpy as np

from tests.support import matrix_power


def epanechnikov(u):
    return np.maximum(1 - u**2, 0)


def local(x, targets, bandwidth, degree, middle, term=0):
    """The weights of the coefficient `term` when each window is weighted by `middle(kernel weights)`."""
    rows = []
    for target in targets:
        P, W = np.vander(x - target, degree + 1, increasing=True), middle(epanechnikov((x - target) / bandwidth))
        rows.append(np.linalg.solve(P.T @ W @ P, P.T @ W)[term])
    return np.array(rows)


def independent(x, targets, bandwidth, degree, V, term=0):
    return local(x, targets, bandwidth, degree, np.diag, term)


def marginal(x, targets, bandwidth, degree, V, term=0):
    precision = matrix_power(V, -1)
    return local(x, targets, bandwidth, degree, lambda k: np.outer(k, k) ** 0.5 * precision, term)


def efficient(x, targets, bandwidth, degree, V, term=0):
    precision, identity = np.linalg.inv(V), np.eye(len(x))
    diagonal = np.diag(precision)
    S, new = (
        local(x, at, bandwidth, degree, lambda k: np.diag(k * diagonal), j) for at, j in [(x, 0), (targets, term)]
    )
    scaled = precision / diagonal[:, None]
    fitted = np.linalg.solve(identity - S @ (identity - scaled), S @ scaled)
    return new @ (fitted + scaled @ (identity - fitted))


def recentred(x, targets, bandwidth, degree, V, term=0):
    P = np.vander(x, degree + 1, increasing=True)
    weighted = np.linalg.solve(V, P)
    coef = np.linalg.solve(P.T @ weighted, weighted.T) @ (np.eye(len(x)) - efficient(x, x, bandwidth, degree, V))
    polynomial = np.polynomial.polynomial
    at_targets = polynomial.polyval(targets, polynomial.polyder(coef, term)).T / max(term, 1)
    return efficient(x, targets, bandwidth, degree, V, term) + at_targets
