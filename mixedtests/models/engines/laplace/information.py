"""A rough Hessian of the deviance, which costs about as much as its value."""

from itertools import combinations_with_replacement

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Laplace
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.families.jets import up_to


def rough_hessian(deviance: Deviance, parameters: Floats, mode: Floats) -> Floats:
    """That of the working linear model for the coefficients, and a count of what the levels say for the root."""
    trial, integral, names = deviance.trial(parameters), deviance.integral, deviance.family.variables
    at = integral.local(trial, integral.expand(mode), up_to(*combinations_with_replacement(names, 2)), is_whole=False)
    jacobians = [part.jacobians(coef, deviance.y) for part, coef in deviance.split(parameters)]
    n_coef, hessian = deviance.n_coef, np.zeros((*parameters.shape, parameters.shape[1]))
    of_coef, weighted = hessian[:, :n_coef, :n_coef], dict[str, Floats]()
    for part, own in zip(deviance.parts, jacobians, strict=True):
        for name, jacobian in own.items():
            columns = np.zeros((*deviance.y.shape, n_coef))
            for span, others in zip(deviance.spans.values(), jacobians, strict=True):
                for other, values in others.items():
                    columns[..., span] -= np.asarray(at.derivative(name, other))[..., None] * values
            of_coef[:, deviance.spans[part.name]] += 2 * jacobian.swapaxes(-1, -2) @ columns
            weighted |= {name: columns} if part.terms else {}
    of_root = np.ones(trial.root.shape)
    if isinstance(integral, Laplace):
        elimination = integral.eliminate(trial, at)
        projected = integral.project_columns(weighted)
        of_coef -= 2 * projected.swapaxes(1, 2) @ elimination.effects(projected)
        totals = np.abs(np.einsum("raa->ra", elimination.gradient()))
        variances = (trial.root**2).sum(axis=2)
        for factor in integral.products.factors:
            precision = totals[:, factor.picks] / len(factor.levels)
            share = np.clip(precision * variances[:, factor.picks], 0.1, 1)
            of_root[:, factor.picks] = (4 * totals[:, factor.picks] * share)[..., None] + 1e-6
    hessian += deviance.pack([np.zeros((len(mode), n_coef))], of_root)[..., None] * np.eye(hessian.shape[1])
    return np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian, np.eye(hessian.shape[1]))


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
