"""What degrees of freedom need, by the observed information throughout, as SAS's PROC MIXED and R's mmrm have it.

The information is the difference of gradients, in θ and in a factor of Ψ, so that a zero variance stays zero. Where
the visits have many parameters, those get theirs in closed form.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats, Ints
from mixedtests.inference import Curvature
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.blocks import FactorSteps
from mixedtests.models.engines.serial.information import ByVisits
from mixedtests.models.engines.serial.likelihood import Profile, SerialLikelihood
from mixedtests.models.stacks import inverse_root

_STEP = 1e-3  # in standard errors


def observed_curvature(likelihood: SerialLikelihood, relative: Floats, coef: Floats) -> Curvature:
    """At the maximum `relative` of one response. The parameters are turned to be uncorrelated, with variance 1."""
    at = likelihood.at(relative[..., None])
    by_visits = ByVisits.build(at, relative)
    others = np.setdiff1d(np.arange(len(likelihood.shape.axes)), by_visits.parameters if by_visits else [])
    along = _standard_directions(likelihood, relative, at, others, by_visits)
    forms, visits_alone = [], np.empty((0, 0))
    if by_visits:  # turned so that all but the first few directions move only the parameters of the visits
        along = along @ np.linalg.qr(along[others].T, mode="complete")[0]
        along, visits_alone = along[:, : len(others)], along[by_visits.parameters, len(others) :]
        forms = list(by_visits.forms(visits_alone))
    columns = np.concatenate([at.basis, at.white], axis=2)[0]
    forms += [columns.T @ moved for moved in _changes(at, columns, along)]
    # σ̂² has an error of its own, and also follows the other parameters, at the rate −w′Hw / df.
    identity = np.eye(len(coef))
    slopes = [np.sqrt(2 / at.df) * identity, *(form[:-1, :-1] - form[-1, -1] / at.df * identity for form in forms)]
    to_coef = np.sqrt(at.sigma2[0]) * at.to_coef[0]
    known = by_visits.inflation(visits_alone) if by_visits and at.reml else 0 * identity
    return Curvature(
        coef=coef,
        covariance=to_coef @ to_coef.T,
        slopes=to_coef @ np.array(slopes) @ to_coef.T,
        inflation=partial(_inflation, likelihood, relative, along, known) if at.reml else None,
        restricted=np.eye(len(slopes)) if at.reml else None,
        observed=np.eye(len(slopes)),
        residual_df=at.df,
    )


def _inflation(likelihood: SerialLikelihood, relative: Floats, along: Floats, known: Floats) -> Floats:
    """From Σ Q′H (I − QQ′) HQ over the directions: those `along`, and others whose sum is `known`."""
    at = likelihood.at(relative[..., None])
    basis, total = at.basis[0], known.copy()
    for moved in _changes(at, basis, along):
        kept = basis.T @ moved
        total += moved.T @ moved - kept.T @ kept
    return 2 * at.sigma2[0] * at.to_coef[0] @ total @ at.to_coef[0].T


def _changes(at: Profile, columns: Floats, along: Floats) -> Iterator[Floats]:
    """H `columns`, one direction at a time."""
    for some in batches(along.shape[1], columns.size):
        yield from np.moveaxis(at.covariances.changes(columns[None], along[:, some])[0], -1, 0)


def _standard_directions(
    likelihood: SerialLikelihood, relative: Floats, at: Profile, others: Ints, by_visits: ByVisits | None
) -> Floats:
    """Columns whose outer products add up to the covariance of the estimates."""
    shape, blocks = likelihood.shape, likelihood.blocks
    psi, theta = shape.split(relative[..., None])
    steps = FactorSteps.at(blocks, psi)
    rows, columns = blocks.entries
    jacobian = block_diag(np.einsum("mab,abn->mn", blocks.directions, steps.changes[..., 0]), np.eye(theta.shape[1]))

    def gradient(moves: Floats) -> Floats:
        triangle = np.zeros((*psi.shape[:2], len(moves)))
        triangle[rows, columns] = moves[:, : len(rows)].T
        factor = steps.vectors * steps.scales + stacks.multiply(steps.vectors, triangle)
        found = likelihood.profile(stacks.outer(factor), theta + moves[:, len(rows) :]).gradient
        of_psi = np.tensordot(blocks.directions, found[:, : len(rows)], (0, 1))
        of_factor = 2 * stacks.multiply(stacks.transpose(steps.vectors), stacks.multiply(of_psi, factor))
        return np.hstack([of_factor[rows, columns].T, found[:, len(rows) :]])

    hessian = np.zeros(jacobian.shape)
    if by_visits:
        hessian[np.ix_(by_visits.parameters, by_visits.parameters)] = by_visits.hessian()
    if len(others):
        natural = np.r_[1 + steps.scales[rows, 0] ** 2, np.ones(theta.shape[1])]
        sizes = _STEP / np.sqrt((jacobian * (at.information[0] @ jacobian)).sum(axis=0).clip(0) + 100 / natural)
        moves = np.vstack([np.diag(sizes)[others], -np.diag(sizes)[others]])
        width = at.basis.size + sum(layer.columns.size for layer in shape.layers) + at.white.size
        above, below = np.split(np.vstack([gradient(moves[some]) for some in batches(len(moves), 4 * width)]), 2)
        differences = (above - below) / (2 * sizes[others, None])
        hessian[:, others] = differences.T
        hessian[others] = differences
    if not np.isfinite(hessian).all():
        raise ValueError(
            "The fitted covariance is all but singular, so it gives no standard errors. Choose a simpler one."
        )
    return np.sqrt(2) * jacobian @ inverse_root(hessian, 1e-6)
