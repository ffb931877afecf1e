"""The maximum of each response's likelihood: the plain regression first, then BFGS steps for the whole batch."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Laplace
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.families.distributions import FAMILIES
from mixedtests.models.likelihood import Advance

_MAX_STEPS, _MAX_REGRESSIONS = 500, 60
_MOST_RESTARTED = 2_000  # rows
_START_SD = 0.7  # of a level's effect on η


@dataclass(frozen=True, eq=False)
class Found:
    """Each response's parameters, the mode of its effects, and its deviance: NaN if the search failed."""

    parameters: Floats
    mode: Floats
    deviance: Floats


def regression(deviance: Deviance, tolerance: float) -> tuple[Floats, Floats]:
    """β without random terms or a shape, and the last step of each row's η, which is not small under separation."""
    family = deviance.family
    fixed = deviance.fixed
    trials = deviance.integral.trials
    family = FAMILIES["poisson"] if family.n_shapes else family
    none = np.empty((len(deviance.y), 0))
    eta = family.start(deviance.y, trials)
    for count in range(_MAX_REGRESSIONS):
        at = family.local(eta, deviance.y, trials, none)
        gram = (fixed.T * at.weight[:, None]) @ fixed
        gram += 1e-14 * np.einsum("rpp->r", gram)[:, None, None] * np.eye(fixed.shape[1])
        if not count:
            coef = np.linalg.solve(gram, ((at.score + at.weight * (eta - deviance.offset)) @ fixed)[..., None])[..., 0]
        else:
            change = np.linalg.solve(gram, (at.score @ fixed)[..., None])[..., 0]
            step = change @ fixed.T
            coef = coef + change / np.maximum(step / family.safe_rise(eta, deviance.y), 1).max(axis=1, keepdims=True)
            if (at.weight * step**2).sum(axis=1).max() < tolerance:
                break
        eta = deviance.offset + coef @ fixed.T
    return coef, step


def first_trial(deviance: Deviance, coef: Floats) -> Floats:
    """Moderate effects about the regression's `coef`."""
    scales = np.zeros(sum(deviance.blocks.sizes))
    if isinstance(deviance.integral, Laplace):
        for factor in deviance.integral.products.factors:
            scales[factor.picks] = _START_SD * np.sqrt(len(deviance.fixed) / len(factor.levels) / len(scales))
    return deviance.pack(
        coef, np.tile(np.diag(scales), (len(coef), 1, 1)), np.ones((len(coef), deviance.family.n_shapes))
    )


def best_of_starts(deviance: Deviance, coef: Floats, advance: Advance) -> Found:
    """For one response. Effects and a shape can stand in for each other, so there may be a maximum near each."""
    starts = first_trial(deviance, coef)
    if deviance.family.n_shapes and deviance.integral.n_effects and len(deviance.fixed) <= _MOST_RESTARTED:
        usual = deviance.trial(starts)
        others = [deviance.pack(coef, share * usual.root, usual.shape + shift) for share, shift in ((0.15, -2), (2, 3))]
        starts = np.vstack([starts, *others])
    found = maximise(deviance.take(np.zeros(len(starts), dtype=np.intp)), starts, 1e-9, advance)
    best = [np.nan_to_num(found.deviance, nan=np.inf).round(5).argmin()]
    found = Found(found.parameters[best], found.mode[best], found.deviance[best])
    return _at_limit(deviance, found) if deviance.family.n_shapes else found


def _at_limit(deviance: Deviance, found: Found) -> Found:
    """A search for an infinite shape stops anywhere on a plateau, so it is put at the end of that."""
    limit = np.column_stack([found.parameters[:, :-1], deviance.most_shape])
    value = deviance.at(limit, found.mode)
    return Found(limit, value.mode, value.deviance) if value.deviance[0] < found.deviance[0] + 1e-5 else found


def maximise(deviance: Deviance, start: Floats, tolerance: float, advance: Advance = None) -> Found:
    """Go from `start` until a further step would lower the deviance by less than `tolerance`."""
    value = deviance.at(start, np.zeros((len(start), deviance.integral.n_effects)))
    found = Found(start.copy(), value.mode.copy(), np.full(len(start), np.nan))
    active = np.arange(len(start))
    best = value.deviance
    gradient = deviance.gradient(start, value)
    inverse = np.linalg.inv(information(deviance, start, value.mode))
    length = np.ones(len(start))
    for _ in range(_MAX_STEPS):
        point = found.parameters[active]
        step = -(inverse @ gradient[..., None])[..., 0]
        gain = -(step * gradient).sum(axis=1) / 2
        least = tolerance + 1e-13 * np.abs(best)
        # A step that has been cut until it promises next to nothing has met rounding, not a slope.
        finished = (gain * length < least) & (gain < 1e-3)
        found.deviance[active[finished]] = best[finished]
        going = np.flatnonzero(~finished & np.isfinite(best + gain) & (length > 1e-12))
        if not len(going):
            break
        if len(going) < len(active):
            deviance = deviance.take(going)
            active = active[going]
            best = best[going]
            length = length[going]
            gradient, inverse, point, step, gain = (each[going] for each in (gradient, inverse, point, step, gain))
        share = length * longest(deviance, point, step)
        trial = point + share[:, None] * step
        value = deviance.at(trial, np.nan_to_num(found.mode[active]))
        slopes = deviance.gradient(trial, value)
        accepted = value.deviance < best - 1e-3 * share * gain
        inverse[accepted] = _updated(inverse[accepted], (trial - point)[accepted], (slopes - gradient)[accepted])
        found.parameters[active[accepted]], found.mode[active[accepted]] = trial[accepted], value.mode[accepted]
        best = np.where(accepted, value.deviance, best)
        gradient = np.where(accepted[:, None], slopes, gradient)
        length = np.where(accepted, 1.0, length / 3)
        if advance:
            advance(1)
    return found


def information(deviance: Deviance, parameters: Floats, mode: Floats) -> Floats:
    """A rough Hessian: that of the working linear model for β, and a count of what the levels say for the rest."""
    trial = deviance.trial(parameters)
    integral = deviance.integral
    fixed = deviance.fixed
    weights = deviance.family.local(trial.eta + integral.expand(mode), trial.y, integral.trials, trial.shape).weight
    weighted = fixed * weights[..., None]
    own = np.ones(trial.root.shape)
    of_coef = fixed.T @ weighted
    if isinstance(integral, Laplace):
        elimination = integral.eliminate(trial, weights)
        projected = integral.project_columns(weighted)
        of_coef -= projected.swapaxes(1, 2) @ elimination.effects(projected)
        totals = np.einsum("raa->ra", elimination.gradient())
        variances = (trial.root**2).sum(axis=2)
        for factor in integral.products.factors:
            precision = totals[:, factor.picks] / len(factor.levels)
            share = np.clip(precision * variances[:, factor.picks], 0.1, 1)
            own[:, factor.picks] = (4 * totals[:, factor.picks] * share)[..., None] + 1e-6
    rest = deviance.pack(
        np.full((len(mode), fixed.shape[1]), 1e-12), own, np.full(trial.shape.shape, 1 + len(fixed) / 10)
    )
    hessian = rest[..., None] * np.eye(rest.shape[1])
    hessian[:, : fixed.shape[1], : fixed.shape[1]] += 2 * of_coef
    return np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian, np.eye(rest.shape[1]))


def longest(deviance: Deviance, point: Floats, step: Floats) -> Floats:
    """The share of each step that moves η by about 3 at most, the root by its own size, and the shape by 2."""
    n_fixed = deviance.fixed.shape[1]
    n_shapes = deviance.family.n_shapes
    of_root = slice(n_fixed, step.shape[1] - n_shapes)
    of_shape = slice(step.shape[1] - n_shapes, None)
    size = 1 + np.abs(point[:, of_root]).max(axis=1, initial=0, keepdims=True)
    of_eta = step[:, :n_fixed] @ deviance.fixed.T / (3 + np.abs(point[:, :n_fixed] @ deviance.fixed.T) / 4)
    moves = np.hstack([of_eta, step[:, of_root] / size, step[:, of_shape] / 2])
    return 1 / np.maximum(np.abs(moves).max(axis=1), 1)


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """The formula of Broyden, Fletcher, Goldfarb and Shanno. Where the deviance bends down, longer steps are tried."""
    bend = (step * change).sum(axis=1)[:, None, None]
    step = step[..., None]
    change = change[..., None]
    safe = np.where(bend > 0, bend, 1)
    turn = np.eye(inverse.shape[1]) - step * change.swapaxes(1, 2) / safe
    return np.where(bend > 0, turn @ inverse @ turn.swapaxes(1, 2) + step * step.swapaxes(1, 2) / safe, 2 * inverse)
