"""Effective scores: those of some terms, less their regression on the scores of other coefficients.

Variances count as known, as their scores are all but uncorrelated with that of a coefficient which is zero.

A sandwich needs the observed information, which holds under a wrong family. Flips need no more than good weights, and
take Fisher's, as the mean product of the scores of simulated responses. Any that depends on the data, if only through
the fitted effects, moves with the tested score, and the flips then reject too often.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.engines.laplace.information import second_derivatives, working_information
from mixedtests.models.engines.laplace.maximum import Maximum
from mixedtests.models.families import CUTS, Predictors
from mixedtests.models.families.jets import Jet

Moves = Callable[[Floats], Sequence[Predictors]]  # from a batch of responses to the Jacobians of some coefficients

_MOST_DRAWS, _CELLS = 40, 2**21


def finite_moves(maximum: Maximum, y: Floats, but: str = "") -> list[Predictors]:
    """Those of the finite coefficients of each part `but` one."""
    moves: list[Predictors] = []
    for part, coef in maximum.objective.split(maximum.found.parameters):
        limit = maximum.boundary.parts.get(part.name)
        if part.name != but:
            moves.append({name: each @ limit.free if limit else each for name, each in part.jacobians(coef, y).items()})
    return moves


def effective_scores(maximum: Maximum, others: Moves, tested: Moves, order: Ints | None) -> tuple[Floats, Floats]:
    """Each row's share of them, shaped (n_rows, n_tested), and their information.

    That is Fisher's, if the rows have an `order` in which to be drawn, and otherwise the observed one.
    """
    deviance, trial = maximum.objective, maximum.trial
    blocks = [*(kept := others(deviance.y)), *tested(deviance.y)]
    of_rows = {name: -each[..., None] / 2 for name, each in maximum.of_rows.items()}
    scores = np.hstack([np.sum([of_rows[name] * block[name] for name in block], axis=(0, 1)) for block in blocks])
    with np.errstate(all="ignore"):
        if order is None:
            at = second_derivatives(deviance, trial, maximum.found.mode)
        else:
            y, at = _drawn(maximum, order, int(np.clip(_CELLS // scores.size, 1, _MOST_DRAWS)))
            blocks = [*others(y), *tested(y)]
        (information,), _ = working_information(deviance.integral, trial, at, blocks, is_pooled=True)
    n_kept = sum(next(iter(block.values())).shape[-1] for block in kept)
    own, crossed = information[:n_kept, :n_kept], information[:n_kept, n_kept:]
    scales = 1 / np.sqrt(np.abs(np.diag(own)) + 1e-300)[:, None]
    regression = scales * (np.linalg.pinv(own * scales * scales.T, 1e-9, hermitian=True) @ (scales * crossed))
    return scores[:, n_kept:] - scores[:, :n_kept] @ regression, information[n_kept:, n_kept:] - crossed.T @ regression


def _drawn(maximum: Maximum, order: Ints, n_draws: int) -> tuple[Floats, Jet]:
    """Responses, with minus the products of their scores in the place of second derivatives.

    A draw beyond the bound of a link counts for nothing.
    """
    integral, shape, rng = maximum.objective.integral, (n_draws, len(order)), np.random.default_rng(0)
    at, y = maximum.objective.with_new_effects(maximum.found.parameters, rng, n_draws), np.empty(shape)
    ordered = {name: each if name == CUTS else np.broadcast_to(each, shape)[:, order] for name, each in at.items()}
    y[:, order] = integral.family.draw(rng, ordered, np.broadcast_to(integral.trials, len(order))[order])
    found = integral.local(replace(maximum.trial, y=y, at=at, weights=None), {}, integral.scores)
    weights = 1.0 if maximum.trial.weights is None else maximum.trial.weights
    pairs = combinations_with_replacement(sorted(integral.family.variables), 2)
    terms = {(): found.value} | {(a, b): -weights * found.derivative(a) * found.derivative(b) for a, b in pairs}
    return y, Jet({key: np.where(np.isfinite(found.value + each), each, 0) for key, each in terms.items()}, ())
