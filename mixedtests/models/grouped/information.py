"""What the curvature of the likelihood says about a fit."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.grouped.design import MixedDesign
from mixedtests.models.grouped.estimates import MixedFit
from mixedtests.models.grouped.likelihood import degrees_of_freedom, derivatives, profile


def symmetric_basis(order: int) -> Floats:
    """An orthonormal basis of the symmetric matrices, shaped (n_entries, order, order), row by row."""
    rows, columns = np.tril_indices(order)
    half = np.eye(order)[rows, :, None] * np.eye(order)[columns, None, :]
    basis = half + half.transpose(0, 2, 1)
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def expected_information(design: MixedDesign, relative: Floats) -> Floats:
    """Fisher's information about Ψ at `relative`, with σ² unknown, in the coordinates of `symmetric_basis`."""
    roots, basis = design.roots, symmetric_basis(design.n_random)
    precision, _ = stacks.invert(stacks.add_identity(stacks.congruent(relative[..., None], stacks.transpose(roots))))
    moved = np.einsum("abg,mbc->macg", stacks.congruent(precision, roots), basis)
    traces = np.einsum("maag,g->m", moved, design.counts)
    return (np.einsum("mabg,nbag->mn", moved * design.counts, moved) - np.outer(traces, traces) / design.n_rows) / 2


def satterthwaite(fit: MixedFit, contrasts: Floats) -> Floats:
    """Degrees of freedom for the standard error of each row of `contrasts`, from a REML fit.

    They are 2 / var(log v), with the variance v of the contrast expanded in the factor of Ψ, as a zero variance
    requires, and the uncertainty of that factor read from the Hessian of the deviance.
    """
    design = fit.design
    df, order = degrees_of_freedom(design, True), design.n_random
    if not order:
        return np.full(len(contrasts), float(df))
    summary, relative = design.summarise(fit.residuals), fit.relative[..., None]
    gradient, hessian = derivatives(design, summary, profile(design, summary, relative, True), True)

    factor = stacks.root(relative)
    steps = np.eye(order**2).reshape(order, order, -1)  # every entry; the Hessian ignores rotations
    half = stacks.multiply(steps, stacks.transpose(factor))
    changes = (half + stacks.transpose(half)).reshape(order**2, -1)
    curvature = changes.T @ hessian.reshape(order**2, -1) @ changes + 2 * np.kron(gradient[..., 0], np.eye(order))

    def log_variance(shift: float) -> Floats:
        copies = summary.take(np.zeros(order**2, dtype=np.intp))
        at = profile(design, copies, stacks.outer(factor + shift * steps), True)
        return np.log(at.sigma2 * np.einsum("cp,pqr,cq->cr", contrasts, at.unscaled, contrasts))

    slopes = (log_variance(1e-4) - log_variance(-1e-4)) / 2e-4
    spread = np.einsum("cm,mn,cn->c", slopes, np.linalg.pinv(curvature, 1e-6, hermitian=True), slopes)
    return np.clip(1 / (1 / df + np.maximum(spread, 0)), 1, df)
