"""Coefficients that run off to infinity, or that the data leave open: the likelihood is flat along them.

A search stops anywhere on such a plateau. The mean's regression shows one by its last step. For the other parameters,
and for a mean that is tied to them, it is a curvature of next to nothing for a change of 1 in a predictor, or of
the effects' sd, which blur any smaller one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats
from mixedtests.inference.separation import Separation
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.parts import Linear, Part, unit_of
from mixedtests.models.families import MEAN
from mixedtests.subspaces import null_space, orth
from mixedtests.thresholds import FLAT_BELOW

_FAR = 6.0  # a value of a predictor that has run off, and was not merely left where it started


@dataclass(frozen=True, eq=False)
class Boundary:
    """`free` spans the coefficients of all parts that are finite, and `parts` has what each lacks, if anything."""

    free: Floats
    parts: dict[str, Separation]

    @classmethod
    def find(cls, deviance: Deviance, parameters: Floats, hessian: Floats, step: Floats) -> "Boundary":
        """For one response, from the rough `hessian` at its maximum and the last `step` of its regression."""
        n_coef, separated = deviance.n_coef, Separation.find(deviance.mean.basis, step)
        parts, flat = {}, np.zeros((n_coef, 0))
        if separated:
            parts[MEAN], flat = separated, np.eye(n_coef)[:, deviance.spans[MEAN]] @ null_space(separated.free.T)
        if len(deviance.parts) > 1:
            doubtful = np.eye(n_coef)[:, deviance.mean.size :] if deviance.family.is_orthogonal else _rest(flat)
            blur = 1 + np.mean(deviance.variances(parameters).get(MEAN, 0.0)) * deviance.family.unit**2
            flat = np.hstack([flat, _flat_axes(deviance, blur * hessian[:n_coef, :n_coef], doubtful)])
        if flat.shape[1] > (deviance.mean.size - separated.free.shape[1] if separated else 0):
            flat /= _sizes(deviance, flat)
            found = {part.name: _of_part(deviance, part, flat, own[0]) for part, own in deviance.split(parameters)}
            parts = {name: each for name, each in found.items() if each}
            # What little the axes have in the finite coefficients is rounding.
            axes = [_rest(parts[p.name].free) if p.name in parts else np.zeros((p.size, 0)) for p in deviance.parts]
            flat = block_diag(*axes) @ block_diag(*axes).T @ flat
        return cls(_rest(flat), parts)


def _rest(axes: Floats) -> Floats:
    return null_space(orth(axes, 1e-6).T) if axes.any() else np.eye(len(axes))


def _rows(deviance: Deviance, part: Part) -> Floats:
    """What takes its coefficients to the natural scale."""
    return part.basis * unit_of(part.name, deviance.family) if isinstance(part, Linear) else np.eye(part.size)


def _sizes(deviance: Deviance, axes: Floats) -> Floats:
    """The largest change along each."""
    changes = (np.abs(_rows(deviance, part) @ own.T) for part, own in deviance.split(axes.T))
    return np.maximum.reduce([each.max(axis=0, initial=0) for each in changes])


def _flat_axes(deviance: Deviance, hessian: Floats, doubtful: Floats) -> Floats:
    scales = 1 / _sizes(deviance, np.eye(len(hessian)))[:, None]
    axes = np.linalg.qr(doubtful / scales)[0] * scales
    bends, turn = np.linalg.eigh(axes.T @ hessian @ axes)
    axes = axes @ turn
    return axes[:, np.abs(bends) < FLAT_BELOW * _sizes(deviance, axes) ** 2]


def _of_part(deviance: Deviance, part: Part, flat: Floats, coef: Floats) -> Separation | None:
    rows = _rows(deviance, part)
    basis = part.basis if isinstance(part, Linear) else rows
    moves = np.abs(rows @ flat[deviance.spans[part.name]]).max(axis=1)
    found = Separation.find(basis, 1.0 * (moves > 2e-3)) if part.size else None
    if not found or found.free.shape[1] == part.size:
        return None
    values = rows @ coef
    drift = basis.T @ (np.sign(values) * found.rows * (np.abs(values) > _FAR))
    return replace(found, drift=drift - found.free @ (found.free.T @ drift))
