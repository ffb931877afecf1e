"""Effective scores: those of some terms, less their regression on the scores of the other parts' coefficients.

The regression is by the observed information, so it holds under a wrong family too. Variances count as known, as their
scores are all but uncorrelated with that of a coefficient which is zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.limits import batches
from mixedtests.models.engines.laplace.boundary import Boundary
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.parts import unit_of
from mixedtests.models.engines.laplace.search import Found
from mixedtests.models.families import Predictors

_STEP = 1e-5  # in a predictor


def directions(deviance: Deviance, found: Found, boundary: Boundary, but: str = "") -> list[Predictors]:
    """How the finite coefficients of each part `but` one move the rows' variables, shaped (n_rows, n_finite)."""
    moves: list[Predictors] = []
    for part, coef in deviance.split(found.parameters):
        free = boundary.parts[part.name].free if part.name in boundary.parts else np.eye(part.size)
        if part.name != but and free.size:
            own = part.jacobians(coef, deviance.y)
            moves.append({name: each.reshape(each.shape[-2:]) @ free for name, each in own.items()})
    return moves


def effective_scores(
    deviance: Deviance, found: Found, tested: Predictors, others: Sequence[Predictors], footprint: int
) -> tuple[Floats, Floats]:
    """Each row's share of them, shaped (n_rows, n_tested), and their information."""
    trial, blocks = deviance.trial(found.parameters), [*others, tested]
    of_rows = deviance.integral(trial, found.mode).of_rows
    scores = np.hstack([sum(-of_rows[name].T / 2 * each for name, each in block.items()) for block in blocks])
    rows = []
    for block in blocks:
        sizes = [np.abs(each).max(axis=0) * unit_of(name, deviance.family) for name, each in block.items()]
        steps = _STEP / (np.maximum.reduce(sizes) + 1e-300)
        for some in batches(len(steps), footprint):
            size = len(steps[some])
            copies = deviance.copies(size).trial(found.parameters.repeat(size, axis=0))
            at = copies.shifted({name: (each[:, some] * steps[some]).T for name, each in block.items()})
            moved = deviance.integral(replace(copies, at=at), found.mode.repeat(size, axis=0)).of_rows
            slopes = {name: (moved[name] - of_rows[name]) / (2 * steps[some, None]) for name in moved}
            rows.append(np.hstack([sum(slopes[name] @ each for name, each in own.items()) for own in blocks]))
    information, n_others = (np.vstack(rows) + np.vstack(rows).T) / 2, scores.shape[1] - len(steps)
    own, crossed = information[:n_others, :n_others], information[:n_others, n_others:]
    scales = 1 / np.sqrt(np.abs(np.diag(own)) + 1e-300)[:, None]
    regression = scales * (np.linalg.pinv(own * scales * scales.T, 1e-7, hermitian=True) @ (scales * crossed))
    left = information[n_others:, n_others:] - crossed.T @ regression
    return scores[:, n_others:] - scores[:, :n_others] @ regression, left
