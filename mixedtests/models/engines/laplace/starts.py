"""Where a search begins: at the plain regression, or near another fit."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Laplace
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.parts import Linear, unit_of
from mixedtests.models.families import DISPERSION, MEAN, ZERO
from mixedtests.models.families.jets import up_to
from mixedtests.models.optimise import irls
from mixedtests.models.terms import nesting

_MOST_RESTARTED = 2_000  # rows
_START_SD = 0.7  # of a level's effect on θ
_RESTARTS = ((0.15, -2.0, 1.0), (2.0, 3.0, -1.5))  # times the sds; and steps of the dispersion, to narrower, and of ζ


@dataclass(frozen=True, eq=False)
class Regression:
    """The mean's `coef` without random terms, and the last `step` of each row's θ, which separation keeps large.

    The effects of a level cannot be much larger than the `spread` of the rows' working residuals.
    """

    coef: Floats
    step: Floats
    spread: Floats

    @classmethod
    def of(cls, deviance: Deviance, tolerance: float) -> "Regression":
        """Until a step would gain less than `tolerance`."""
        family, trials, link = deviance.family.plain, deviance.integral.trials, deviance.family.link
        fixed, offset = deviance.mean.basis, deviance.mean.offset
        y, counts, start = deviance.family.for_regression(deviance.y, trials)
        counts = counts if deviance.weights is None else counts * deviance.weights

        def working(eta: Floats) -> tuple[Floats, Floats]:
            at = family.local(there := {**start, MEAN: eta}, y, trials, up_to((MEAN, MEAN)), is_whole=False)
            weights = family.information(MEAN, there, trials) if link.is_bounded else -at.derivative(MEAN, MEAN)
            return counts * at.derivative(MEAN), counts * weights

        def overshoot(eta: Floats, step: Floats) -> Floats:
            if link.is_bounded:
                return 2 * np.abs(step * link.pace(offset + eta, y))
            return family.distribution.overshoot(offset + eta, step, y)

        scores, weights = working(start[MEAN])
        coef = _solve((fixed.T * weights[:, None]) @ fixed, (scores + weights * (start[MEAN] - offset)) @ fixed)
        if link.is_bounded:  # that may be out of bounds, which one mean for all rows is not
            coef = deviance.mean.nearest(link(link.mean(start[MEAN]).mean(axis=1, keepdims=True)))
        coef, step, _ = irls(
            fixed,
            coef,
            lambda eta: working(offset + eta),
            overshoot,
            lambda step, weights: not ((weights * step**2).sum(axis=1) >= tolerance).any(),
            _solve,
        )
        scores, weights = working(deviance.mean.at(coef))
        spread = np.sqrt((scores**2).sum(axis=1) / (weights**2).sum(axis=1))
        return cls(coef, step * family.unit * (not link.is_bounded), spread)


def _solve(gram: Floats, gradient: Floats) -> Floats:
    ridge = (1e-14 * np.einsum("rpp->r", gram) + 1e-300)[:, None, None] * np.eye(gram.shape[1])
    return np.linalg.solve(gram + ridge, gradient[..., None])[..., 0]


def first_trial(deviance: Deviance, regression: Regression) -> Floats:
    """Moderate effects about the regression."""
    family, eta = deviance.family, deviance.mean.at(regression.coef)
    values = family.starts(eta, deviance.y, deviance.integral.trials)
    others = [part.nearest(values[part.name]) for part in deviance.parts[1:]]
    root = np.tile(_usual_root(deviance), (len(eta), 1, 1))
    own = slice(sum(len(term.columns) for term in deviance.mean.terms))
    root[:, own] *= np.clip(np.nan_to_num(regression.spread * family.unit, nan=1), 1e-6, 1)[:, None, None]
    return deviance.pack([regression.coef, *others], root)


def restarts(deviance: Deviance, first: Floats) -> Floats:
    """Rounds of starts. Effects, a dispersion and zeros can stand in for each other, so each may have a maximum."""
    if not {DISPERSION, ZERO} & deviance.spans.keys() or not deviance.terms or deviance.y.shape[1] > _MOST_RESTARTED:
        return first
    starts = [first]
    for share, narrower, zeros in _RESTARTS:
        steps = {DISPERSION: narrower * deviance.family.distribution.narrowing, ZERO: zeros}
        coef = [
            part.nearest(part.at(own) + steps[part.name]) if part.name in steps else own
            for part, own in deviance.split(first)
        ]
        starts.append(deviance.pack(coef, share * deviance.root(first)))
    return np.vstack(starts)


def near(deviance: Deviance, other: Deviance, parameters: Floats, share: float = 0.01) -> Floats:
    """A start for each response, from the parameters of the same model or a smaller one.

    It is a little inside, by this `share` of the usual variances, so that none stays stuck at a boundary.
    """
    parameters = np.broadcast_to(parameters, (len(deviance.y), parameters.shape[1]))
    known = {part.name: (part, own) for part, own in other.split(parameters)}
    usual = deviance.family.starts(other.mean.at(known[MEAN][1]), deviance.y, deviance.integral.trials)
    coef = []
    for part in deviance.parts:
        smaller, own = known.get(part.name, (None, None))
        if smaller is None or own is None:
            coef.append(part.nearest(usual[part.name]))
            continue
        if isinstance(part, Linear) and isinstance(smaller, Linear):
            own = own @ (smaller.basis.T @ part.basis)
        coef.append(part.inside(own, deviance.family))
    lifted = nesting(other.terms, deviance.terms) @ other.root(parameters)
    return deviance.pack(coef, np.linalg.cholesky(lifted @ lifted.swapaxes(1, 2) + share * _usual_root(deviance) ** 2))


def _usual_root(deviance: Deviance) -> Floats:
    scales, integral = np.zeros(sum(deviance.blocks.sizes)), deviance.integral
    if isinstance(integral, Laplace):
        units = np.array([unit_of(name, deviance.family) for name in integral.random])[integral.owners]
        sharing = np.bincount(integral.owners)[integral.owners]
        for factor in integral.products.factors:
            scales[factor.picks] = deviance.y.shape[1] / len(factor.levels)
        scales = _START_SD * np.sqrt(scales / sharing) / units
    return np.diag(scales)
