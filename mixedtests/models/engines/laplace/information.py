"""Stand-ins for the Hessian of the deviance, which cost about as much as its value."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.crossed.elimination import Elimination
from mixedtests.models.engines.crossed.products import joined, turned
from mixedtests.models.engines.laplace.approximation import Integrator, Laplace, Trial
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.families import Predictors
from mixedtests.models.families.jets import Jet, up_to

_LEAST_CURVATURE = 0.02  # of what the levels say of a variance, which keeps the first steps away from zero short


def working_information(
    integral: Integrator, trial: Trial, at: Jet, blocks: Sequence[Predictors], is_pooled: bool = False
) -> tuple[Floats, Elimination | None]:
    """That of the working linear model whose weights are minus the second derivatives `at` the rows.

    Each of the `blocks` has the Jacobians of some coefficients. A batch that `is_pooled` is averaged over.
    """

    def pool(values: Floats) -> Floats:
        return values.mean(axis=0, keepdims=True) if is_pooled else values

    ends = np.cumsum([next(iter(block.values())).shape[-1] for block in blocks]).tolist()
    spans = list(map(slice, [0, *ends], ends))
    information, weighted = np.zeros((len(at.value), ends[-1], ends[-1])), dict[str, Floats]()
    for name in integral.family.variables:
        rows = np.zeros((len(at.value), ends[-1], at.value.shape[1]))  # NumPy is quick along the last axis alone
        for span, block in zip(spans, blocks, strict=True):
            for other, jacobian in block.items():
                rows[:, span] -= np.atleast_2d(at.derivative(name, other))[:, None] * turned(jacobian)
        columns = turned(rows)
        for span, block in zip(spans, blocks, strict=True):
            information[:, span] += block[name].swapaxes(-1, -2) @ columns if name in block else 0
        if isinstance(integral, Laplace) and name in integral.random:
            weighted[name] = pool(columns)
    if not isinstance(integral, Laplace):
        return pool(information), None
    pairs = {key: pool(at.derivative(*key) + 0 * at.value) for key in map(tuple, map(sorted, integral.pairs))}
    elimination, projected = integral.eliminate(trial, Jet(pairs, ())), integral.project_columns(weighted)
    return pool(information) - projected.swapaxes(1, 2) @ elimination.effects(projected), elimination


def second_derivatives(deviance: Deviance, trial: Trial, mode: Floats) -> Jet:
    """Those of the rows' log densities, at these effects."""
    keys = up_to(*combinations_with_replacement(deviance.family.variables, 2))
    return deviance.integral.local(trial, deviance.integral.expand(mode), keys, is_whole=False)


def rough_hessian(deviance: Deviance, parameters: Floats, mode: Floats) -> Floats:
    """That of the working linear model for the coefficients, and a count of what the levels say for the root."""
    trial, integral, n_coef = deviance.trial(parameters), deviance.integral, deviance.n_coef
    at, jacobians = second_derivatives(deviance, trial, mode), deviance.jacobians(parameters)
    of_coef, elimination = working_information(integral, trial, at, jacobians)
    hessian, of_root = np.zeros((*parameters.shape, parameters.shape[1])), np.ones(trial.root.shape)
    hessian[:, :n_coef, :n_coef] = 2 * of_coef
    if elimination and isinstance(integral, Laplace):
        totals = np.abs(np.einsum("raa->ra", elimination.gradient()))
        variances = (trial.root**2).sum(axis=2)
        for factor in integral.products.factors:
            precision = totals[:, factor.picks] / len(factor.levels)
            share = np.clip(precision * variances[:, factor.picks], 0.1, 1)
            of_root[:, factor.picks] = (4 * totals[:, factor.picks] * share)[..., None] + 1e-6
    hessian += deviance.pack([np.zeros((len(mode), n_coef))], of_root)[..., None] * np.eye(hessian.shape[1])
    return _finite(hessian)


def average_information(deviance: Deviance, parameters: Floats, mode: Floats) -> Floats:
    """A closer one (Gilmour et al. 1995). A change E of Ψ counts as a coefficient of Z E a / √2, where a = Ψ⁻¹b."""
    trial, integral, n_coef = deviance.trial(parameters), deviance.integral, deviance.n_coef
    assert isinstance(integral, Laplace)
    at, jacobians = second_derivatives(deviance, trial, mode), deviance.jacobians(parameters)
    rows, columns = deviance.blocks.entries
    half = np.eye(trial.root.shape[1])[:, rows, None] * turned(trial.root)[:, None, columns]
    changes = (half + half.swapaxes(1, 3)) / np.sqrt(2)  # (n_responses, n_random, n_entries, n_random)
    dual = integral.project({name: at.derivative(name) for name in integral.random})[..., None]
    duals = [(factor.picks, factor.split(dual)[..., 0]) for factor in integral.products.factors]
    moved = [np.einsum("ramb,rlb->rlam", changes[:, picks][..., picks], own) for picks, own in duals]
    jacobians.append(integral.expand_columns(np.concatenate(list(map(joined, moved)), axis=1)))
    information, elimination = working_information(integral, trial, at, jacobians)

    # A root bends Ψ, and that is all the curvature that a variance near zero has.
    assert elimination
    gradient = elimination.gradient()
    floor = _LEAST_CURVATURE * np.abs(np.einsum("raa->ra", gradient))[:, rows, None] + 1e-6
    for picks, own in duals:
        gradient[:, picks[:, None], picks] -= turned(own) @ own
    root = deviance.blocks.root(gradient.transpose(1, 2, 0)).transpose(2, 0, 1)[:, rows]
    information[:, n_coef:, n_coef:] += root @ turned(root) * (columns[:, None] == columns) + floor * np.eye(len(rows))
    return _finite(2 * information)


def _finite(hessians: Floats) -> Floats:
    return np.where(np.isfinite(hessians).all(axis=(1, 2), keepdims=True), hessians, np.eye(hessians.shape[1]))


def positive(hessians: Floats) -> Floats:
    """Turned up along any direction in which they bend down, with all parameters on one scale."""
    hessians = hessians + 1e-12 * np.eye(hessians.shape[1])
    try:
        np.linalg.cholesky(hessians)
    except np.linalg.LinAlgError:
        scales = np.sqrt(np.abs(np.einsum("rpp->rp", hessians)))[..., None] + 1e-9
        values, vectors = np.linalg.eigh(hessians / scales / scales.swapaxes(1, 2))
        floors = np.where(values[:, :1] > 0, 1e-15, 1e-2)
        return (scales * vectors * np.maximum(np.abs(values), floors)[:, None]) @ (scales * vectors).swapaxes(1, 2)
    return hessians
