"""Penalised nonlinear least squares: the effects, and perhaps β, that are most likely at given variances.

The effects are b = Λu, for a root Λ of their covariance, and ‖W(y − f)‖² + ‖u‖² is brought to its minimum by Gauss and
Newton's steps. Each step eliminates one factor after another, the finest first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.models.engines.alternation.layout import Layout, Point

_MOST_HALVINGS, _MOST_CUTS = 4, 12


class Mode(NamedTuple):
    """The `point` with its u; the least sum of squares; and log det (I + T′T), for the whitened columns T of u."""

    point: Point
    standard: Sequence[Floats]
    squares: Floats
    logdet: Floats


class _Step(NamedTuple):
    """That of β, the new u, and each unit's sum of squares before it and as it promises."""

    beta: Floats
    standard: list[Floats]
    before: Floats
    promised: Floats
    logdet: Floats


@dataclass(frozen=True, eq=False)
class Penalised:
    """For a batch of `roots`, each (n_points or 1, n_columns, n_columns). β may move along the columns of `free`.

    `whiten` is that of the errors, on arrays shaped (n_points, n_rows, n_vectors). `y` may be a batch too.
    """

    layout: Layout
    y: Floats
    units: Subjects
    roots: Sequence[Floats]
    whiten: Callable[[Floats], Floats]
    free: Floats

    def mode(self, beta: Floats, standard: Sequence[Floats], tolerance: float, most_steps: int) -> Mode:
        """From β and u, until a step promises less than `tolerance` in units of σ², or a hundredth of the first."""
        least = None
        for _ in range(most_steps):
            step = self.step(beta, standard)
            total, gain = step.before.sum(axis=1), (step.before - step.promised).sum(axis=1)
            least = (
                tolerance * total / self.y.shape[-1] + (gain / 100 if self.free.size else 0) if least is None else least
            )
            if not (gain > least).any():
                beta, standard = beta + step.beta, step.standard
                break
            beta, standard, has_moved = self._along(beta, standard, step)
            if not has_moved:
                break
        return Mode(self._point(beta, standard), standard, step.promised.sum(axis=1), step.logdet)

    def _point(self, beta: Floats, standard: Sequence[Floats]) -> Point:
        return Point(beta, [own @ root.swapaxes(1, 2) for own, root in zip(standard, self.roots, strict=True)])

    def step(self, beta: Floats, standard: Sequence[Floats]) -> _Step:
        """One from β and u, in full."""
        layout, terms = self.layout, self.layout.terms
        values, slopes = layout.with_slopes(beta, layout.shares(self._point(beta, standard)))
        random = [terms[at].columns.T * slopes[..., terms[at].owners] @ self.roots[at] for at in self._order]
        fixed = layout.columns * slopes[..., layout.owners] @ self.free
        columns = self.whiten(np.concatenate([*random, fixed, (self.y - values)[..., None]], axis=2))
        before, start = self._by_unit(columns[..., -1], standard), 0
        for levels, own in self._factors:  # the working response has the effects in it
            known = np.concatenate([standard[at] for at in own], axis=2).take(levels.codes, axis=1)
            columns[..., -1] += np.einsum("rnq,rnq->rn", columns[..., start : start + known.shape[2]], known)
            start += known.shape[2]

        solved, logdet, loads, start = columns, np.zeros(len(beta)), [], 0
        for levels, own in self._factors:
            width = sum(len(terms[at].names) for at in own)
            products = _sums(levels, columns[..., start : start + width, None] * solved[:, :, None])
            inner = products[..., :width] + np.eye(width)
            loads.append(np.linalg.solve(inner, products[..., width:]))
            solved = solved[..., width:] - np.einsum(
                "rnq,rnqc->rnc", solved[..., :width], loads[-1].take(levels.codes, axis=1)
            )
            logdet += 0 if self.free.size else np.linalg.slogdet(inner)[1].sum(axis=1)
            start += width
        normal = columns[..., start:-1].swapaxes(1, 2) @ solved
        shift = np.linalg.solve(normal[..., :-1] + 1e-300 * np.eye(normal.shape[1]), normal[..., -1:])
        errors = solved[..., -1] - (solved[..., :-1] @ shift)[..., 0]

        found, start = list(standard), 0
        for at in self._order:
            width = len(terms[at].names)
            found[at] = _sums(terms[at].levels, columns[..., start : start + width] * errors[..., None])
            start += width
        return _Step(shift[..., 0] @ self.free.T, found, before, self._by_unit(errors, found), logdet)

    def _along(self, beta: Floats, standard: Sequence[Floats], step: _Step) -> tuple[Floats, Sequence[Floats], bool]:
        """Each unit halves its own step until that keeps half its promise, and all are cut if the total still rises."""
        changes = [new - old for new, old in zip(step.standard, standard, strict=True)]

        def moved(lengths: Floats) -> list[Floats]:
            parts = zip(standard, changes, self._owners, strict=True)
            return [old + lengths.take(owners, axis=1)[..., None] * change for old, change, owners in parts]

        share, before = np.ones((len(beta), 1)), step.before.sum(axis=1)
        enough = step.promised + np.abs(step.before - step.promised) / 2 + 1e-12 * step.before.mean()
        for _ in range(_MOST_CUTS):
            trial, lengths, best = beta + share * step.beta, share + 0 * enough, np.inf + enough
            for halving in range(_MOST_HALVINGS if changes else 1):
                own = moved(share / 2**halving + 0 * enough)
                residuals = self.whiten((self.y - self.layout.values(self._point(trial, own)))[..., None])[..., 0]
                found = self._by_unit(residuals, own)
                lengths, best = np.where(found < best, share / 2**halving, lengths), np.fmin(found, best)
                if (best < enough).all():
                    break
            if not self.free.size:  # the units are then problems of their own
                lengths = lengths * (best < step.before + 1e-12 * step.before.mean())
                best = np.minimum(best, step.before)
            promised = share[:, 0] * (before - step.promised.sum(axis=1))
            if (is_lower := best.sum(axis=1) < before * (1 + 1e-13) - bool(self.free.size) * promised / 10).all():
                return trial, moved(lengths), True
            share = np.where(is_lower[:, None], share, share / 3)
        return beta, standard, False

    def _by_unit(self, residuals: Floats, standard: Sequence[Floats]) -> Floats:
        """Each one's sum of squares, shaped (n_points, n_units)."""
        found = np.array([self.units.sum(each) for each in residuals**2])
        for own, owners in zip(standard, self._owners, strict=True):
            found += [np.bincount(owners, each, len(self.units)) for each in np.einsum("rlq,rlq->rl", own, own)]
        return found

    @cached_property
    def _owners(self) -> list[np.ndarray]:
        return [term.levels.owners(self.units) for term in self.layout.terms]

    @cached_property
    def _factors(self) -> list[tuple[Subjects, list[int]]]:
        """Each with the places of its terms."""
        terms, places = self.layout.terms, dict[tuple[str, ...], list[int]]()
        for at, term in enumerate(terms):
            places.setdefault(term.factor, []).append(at)
        return sorted(((terms[own[0]].levels, own) for own in places.values()), key=lambda pair: -len(pair[0]))

    @cached_property
    def _order(self) -> list[int]:
        return [at for _, own in self._factors for at in own]


def _sums(levels: Subjects, values: Floats) -> Floats:
    """Over each level's rows, which are the second axis."""
    rows = values.swapaxes(0, 1)
    return (levels.indicator @ rows.reshape(len(rows), -1)).reshape(len(levels), *rows.shape[1:]).swapaxes(0, 1)
