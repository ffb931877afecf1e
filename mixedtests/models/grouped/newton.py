"""Maximum likelihood for a whole batch of responses, by Newton's method on a factor of Ψ."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.models.grouped.design import MixedDesign, Summary
from mixedtests.models.grouped.likelihood import derivatives, profile
from mixedtests.models.grouped.starts import other_starts, starting_point

_MAX_STEPS = 200
_OTHER_STARTS = (1.0, 30.0)
_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Optimum:
    """Ψ, shaped (n_random, n_random, n_responses), and the deviance there: NaN if the search failed."""

    relative: Floats
    deviance: Floats

    def improve(self, responses: Ints, other: "Optimum") -> None:
        """Take over the fits of `other`, further tries at some responses, where they are better."""
        ranked = np.argsort(other.deviance)
        tries = ranked[np.unique(responses[ranked], return_index=True)[1]]  # each response's best
        current = self.deviance[responses[tries]]
        tries = tries[(other.deviance[tries] < current) | np.isnan(current)]
        self.relative[..., responses[tries]] = other.relative[..., tries]
        self.deviance[responses[tries]] = other.deviance[tries]


def maximise(design: MixedDesign, summary: Summary, reml: bool, tolerance: float = 1e-8) -> Optimum:
    """Fit every response at the highest maximum of its likelihood."""
    optimum = climb(design, summary, reml, starting_point(design, summary), tolerance)
    if not design.n_random:
        return optimum
    failed = np.flatnonzero(np.isnan(optimum.deviance))
    for size in _OTHER_STARTS if len(failed) else ():
        start = size * np.eye(design.n_random)[..., None] * np.ones(len(failed))
        optimum.improve(failed, climb(design, summary.take(failed), reml, start, tolerance))

    batch = max(len(summary.total), _CELLS // design.footprint)
    for responses, starts in other_starts(design, summary, reml, optimum.relative, optimum.deviance):
        for at in range(0, len(responses), batch):
            some = responses[at : at + batch]
            optimum.improve(some, climb(design, summary.take(some), reml, starts[..., at : at + batch], tolerance))
    return optimum


def climb(design: MixedDesign, summary: Summary, reml: bool, trial: Floats, tolerance: float = 1e-8) -> Optimum:
    """Go from `trial` until a further step would lower the deviance by less than `tolerance`."""
    n_random, _, n_responses = summary.means.shape
    if not n_random:
        return Optimum(trial, profile(design, summary, trial, reml).deviance)
    noise = 1e-13 * design.n_rows  # of the deviance itself
    result = Optimum(trial.copy(), np.full(n_responses, np.nan))

    # The state of the responses still in play. A trial is (factor + t step)(factor + t step)′ + t lift.
    active, best = np.arange(n_responses), np.full(n_responses, np.inf)
    move, gain = np.zeros((3, *trial.shape)), np.zeros(n_responses)
    length = np.ones(n_responses)
    for _ in range(_MAX_STEPS):
        at = profile(design, summary, trial, reml)
        accepted = at.deviance < best - 1e-3 * length * gain + noise
        new_move, new_gain = _next_move(trial, *derivatives(design, summary, at, reml), tolerance + noise)
        move, gain = np.where(accepted, new_move, move), np.where(accepted, new_gain, gain)
        best, length = np.where(accepted, at.deviance, best), np.where(accepted, 1.0, length / 3)
        result.relative[..., active[accepted]] = trial[..., accepted]

        # A step that has been cut until it promises next to nothing has met rounding, not a slope.
        finished = (gain * length < tolerance + noise) & (gain < 1e-3)
        result.deviance[active[finished]] = best[finished]
        going = np.flatnonzero(~finished & np.isfinite(best) & (length > 1e-14))
        if not len(going):
            break
        if len(going) < len(active):
            summary, move = summary.take(going), move.take(going, axis=-1)
            active, best, gain, length = active[going], best[going], gain[going], length[going]
        factor, step, lift = move
        trial = stacks.outer(factor + length * step) + length * lift
    return result


def _next_move(relative: Floats, gradient: Floats, hessian: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The factor, step and lift of the next trial, and the fall in deviance that they promise.

    The factor is taken afresh in the eigenvectors of Ψ, so its zero columns come last and its free entries, a
    lower triangle in that basis, stay well conditioned on the boundary.
    """
    values, vectors = stacks.eigen(relative)
    scales = np.sqrt(np.maximum(values, 0))
    rows, columns = np.tril_indices(len(relative))
    half = vectors[:, None, rows] * (vectors * scales)[:, columns]
    changes = half + stacks.transpose(half)  # (a, b, free entry, response)
    slope = np.einsum("abr,abmr->mr", gradient, changes)
    curvature = np.einsum("abmr,abnr->mnr", changes, np.einsum("abcdr,cdnr->abnr", hessian, changes))
    turned = stacks.congruent(gradient, vectors)
    curvature += 2 * turned[rows[:, None], rows] * (columns[:, None] == columns)[..., None]

    entries = stacks.descent_step(curvature, slope)
    entries /= np.maximum(1, np.abs(entries).max(axis=0) / (0.5 + 0.9 * scales[0]))
    gain = -stacks.dot(entries, slope) / 2
    triangle = np.zeros_like(relative)
    triangle[rows, columns] = entries
    move = np.array([vectors * scales, stacks.multiply(vectors, triangle), np.zeros_like(relative)])

    # A zero column of the factor is always stationary. Before stopping, try to leave the boundary along
    # the direction in which the deviance falls fastest.
    slow = np.flatnonzero(gain < max(tolerance, 1e-2))
    values, vectors = stacks.eigen(gradient[..., slow])
    direction, fall = vectors[:, None, -1] * vectors[:, -1], np.maximum(-values[-1], 0)
    bend = np.einsum("abr,abcdr,cdr->r", direction, hessian[..., slow], direction)
    distance = fall / np.maximum(np.abs(bend), fall / (1 + scales[0, slow] ** 2) + 1e-300)
    leaves = fall * distance / 2 > np.maximum(2 * gain[slow], tolerance)
    move[1][..., slow[leaves]] = 0
    move[2][..., slow[leaves]] = (distance * direction)[..., leaves]
    gain[slow[leaves]] = (fall * distance / 2)[leaves]
    return move, gain
