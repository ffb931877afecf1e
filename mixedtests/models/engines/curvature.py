"""How a fit's coefficients depend on its variances, and how well those are known. No n × n matrix is needed.

V is linear in its parameters. The first scales all of V, so that G₀ = V, and the others are the entries of σ²Ψ.
"""

from functools import partial, reduce

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference import Curvature
from mixedtests.models.blocks import FactorSteps
from mixedtests.models.interface import Fit
from mixedtests.models.stacks import inverse_root


def linear_curvature(fit: Fit) -> Curvature:
    """For a fit by REML or ML. Kenward and Roger's W inverts the expected information, as in their paper."""
    model, reml, x = fit.model, fit.method == "reml", slice(-1)
    moments = _Moments(fit)
    once, (of_fixed, of_residuals) = moments.once, moments.twice()
    plain, plain_pairs = _with_scale(*model.traces(fit.relative), model.n_rows)
    # With P = V⁻¹ − V⁻¹XΦX′V⁻¹, these are tr(PGₐ), tr(PGₐPG_b) and r′V⁻¹GₐPG_bV⁻¹r.
    restricted = plain - np.einsum("app->a", once[:, x, x])
    restricted_pairs = plain_pairs - 2 * of_fixed + np.tensordot(once[:, x, x], once[:, x, x], ((1, 2), (1, 2)))
    projected = of_residuals - once[:, -1, x] @ once[:, -1, x].T

    gradient = (restricted if reml else plain) - once[:, -1, -1]
    hessian = 2 * projected - (restricted_pairs if reml else plain_pairs)
    free = np.r_[not fit.lacks_errors, np.ones(len(gradient) - 1)]  # an error variance of zero stays zero
    along = np.sqrt(2) * inverse_root(restricted_pairs * free * free[:, None], 1e-9)
    return Curvature(
        coef=fit.coef,
        covariance=fit.coef_covariance,
        slopes=moments.to_coef @ once[:, x, x] @ moments.to_coef.T,
        inflation=partial(_inflation, fit, along) if reml else None,
        restricted=along @ along.T if reml else None,
        observed=_on_the_cone(fit, gradient, hessian * free * free[:, None]),
        residual_df=model.n_rows - reml * model.n_fixed,
    )


class _Moments:
    """Of F = V⁻¹[X, r / σ], in which X is turned so that X′V⁻¹X = I. `once` is F′GₐF."""

    def __init__(self, fit: Fit) -> None:
        self.model, self.solve = fit.model, fit.covariance.solve
        values, vectors = np.linalg.eigh(fit.coef_covariance)
        self.to_coef = vectors * np.sqrt(np.maximum(values, 0))
        self.columns = np.column_stack([self.model.fixed @ self.to_coef, fit.residuals]) / np.sqrt(fit.sigma2)
        weighted = self.solve(self.columns)
        self.scores = [term.project(weighted) for term in self.model.terms]
        once = [
            sum(np.tensordot(self.scores[at], change, ((0, 1), (0, 1))) for at, change in self._changes(direction))
            for direction in self.model.blocks.directions
        ]
        self.once = np.array([self.columns.T @ weighted, *once])

    def times(self, direction: Floats) -> Floats:
        """G F, along a change of Ψ."""
        return reduce(np.add, (self.model.terms[at].expand(change) for at, change in self._changes(direction)))

    def twice(self) -> Floats:
        """The trace of F′GₐV⁻¹G_bF over the fixed columns, and its last entry; each (n_parameters, n_parameters)."""
        blocks = self.model.blocks
        found = np.empty((2, len(self.once), len(self.once)))
        found[:, 0] = found[:, :, 0] = np.einsum("app->a", self.once[:, :-1, :-1]), self.once[:, -1, -1]
        for b, direction in enumerate(blocks.directions, 1):
            solved = self.solve(self.times(direction))
            products = np.zeros((2, *direction.shape))
            for term, rows, scores in zip(self.model.terms, blocks.slices, self.scores, strict=True):
                projected = term.project(solved)
                whole = np.tensordot(scores, projected, ((1, 2), (1, 2)))
                products[1, rows, rows] = scores[..., -1] @ projected[..., -1].T
                products[0, rows, rows] = whole - products[1, rows, rows]
            found[:, 1:, b] = np.einsum("kab,mab->km", products, blocks.directions)
        return found

    def _changes(self, direction: Floats) -> list[tuple[int, Floats]]:
        """For each term that a change D of Ψ moves, its place and D Z′F."""
        return [
            (at, np.tensordot(direction[rows, rows], self.scores[at], 1))
            for at, rows in enumerate(self.model.blocks.slices)
            if direction[rows, rows].any()
        ]


def _inflation(fit: Fit, along: Floats) -> Floats:
    """For W = `along` `along`′. The scale adds nothing to it, as P G₀ V⁻¹X = 0."""
    moments, total = _Moments(fit), np.zeros(fit.coef_covariance.shape)
    for weights in np.linalg.qr(along[1:].T, mode="r"):
        if weights.any():
            moved = moments.times(np.tensordot(weights, fit.model.blocks.directions, 1))[:, :-1]
            kept = np.tensordot(weights, moments.once[1:, :-1, :-1], 1)
            total += moved.T @ moments.solve(moved) - kept @ kept
    return 2 * moments.to_coef @ total @ moments.to_coef.T


def _with_scale(single: Floats, pairs: Floats, n_rows: int) -> tuple[Floats, Floats]:
    return np.r_[n_rows, single], np.block([[np.array(n_rows), single], [single[:, None], pairs]])


def _on_the_cone(fit: Fit, gradient: Floats, hessian: Floats) -> Floats:
    """The parameters' covariance by the observed information in a factor of Ψ, so that a zero variance stays zero."""
    blocks = fit.model.blocks
    steps = FactorSteps.at(blocks, fit.relative[..., None])
    jacobian = np.eye(len(gradient))
    bend = 0 * hessian
    jacobian[1:, 1:] = np.einsum("mab,abn->mn", blocks.directions, steps.changes[..., 0])
    bend[1:, 1:] = steps.bend(np.tensordot(gradient[1:], blocks.directions, 1)[..., None])[..., 0]
    return 2 * jacobian @ _pseudo_inverse(jacobian.T @ hessian @ jacobian + bend, 1e-6) @ jacobian.T


def _pseudo_inverse(matrix: Floats, tolerance: float) -> Floats:
    root = inverse_root(matrix, tolerance)
    return root @ root.T
