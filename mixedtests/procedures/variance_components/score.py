"""Score statistics for parameters of a covariance, which need no refit.

At the null fit, with w the whitened residuals, a parameter's score is w′Hw less its mean. The tested directions are
first made orthogonal to the null's own, in Fisher's information, so that estimating those changes nothing to first
order (Neyman 1959). That is what tells a random slope from serial correlation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.models import stacks
from mixedtests.models.stacks import inverse_root


def efficient_directions(information: Floats, kept: Floats, tested: Floats) -> Floats:
    """Columns that span what the `tested` directions add to the `kept`, each with the information 1."""
    if not tested.size:
        return tested
    own = kept @ inverse_root(kept.T @ information @ kept, 1e-9)
    tested = tested / np.sqrt(np.maximum(np.einsum("at,ab,bt->t", tested, information, tested), 1e-6))
    left = tested - own @ (own.T @ information @ tested)
    values, vectors = np.linalg.eigh(left.T @ information @ left)
    directions = left @ vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return directions * np.where(np.einsum("at,ab,b->t", directions, information, left[:, 0]) < 0, -1, 1)


@dataclass(frozen=True, eq=False)
class CovarianceScores:
    """Along the directions in which the null's covariance `changes`.

    `basis` spans the whitened X, and `probes` give traces.
    """

    changes: Callable[[Floats], Floats]
    basis: Floats
    probes: list[Floats]

    def signed(self, white: Floats) -> Floats:
        """That of the first direction, a variance, plus half the length of the others, its covariances.

        All are in standard deviations. Subjects' lines seldom pivot about the middle of the study, so a slope tends
        to covary with the level there, one way or the other. This is the best score within that cone.
        """
        scores = self._by_row(white).sum(axis=0) / np.sqrt(2)
        return scores[:, 0] + np.linalg.norm(scores[:, 1:], axis=1) / 2

    def studentised(self, pieces: Subjects, white: Floats) -> Floats:
        """‖Σ uᵢ‖² / Σ ‖uᵢ‖² for the scores uᵢ of independent `pieces`, which heavy tails inflate alike."""
        rows = self._by_row(white)
        scores = pieces.sum(rows.reshape(len(rows), -1)).reshape(len(pieces), *rows.shape[1:])
        return (scores.sum(axis=0) ** 2).sum(axis=1) / np.einsum("irt,irt->r", scores, scores)

    def of_pieces(self, pieces: Subjects, white: Floats) -> Floats:
        """One response's scores for σ² and then for each direction, shaped (n_pieces, 1 + n_directions)."""
        room = 1 - (self.basis**2).sum(axis=1)
        of_scale = white**2 / (white @ white) * room.sum() - room
        return pieces.sum(np.column_stack([of_scale, self._by_row(white[:, None])[:, 0]]))

    def _by_row(self, white: Floats) -> Floats:
        """Each row's share, shaped (n_rows, n_responses, n_directions), with β and σ² estimated anew."""
        white = white - self.basis @ (self.basis.T @ white)
        white = white / np.sqrt(stacks.dot(white, white) / (len(white) - self.basis.shape[1]))
        means, scale = self._centring
        shares = self.changes(white)  # all that follows keeps its order in memory, which is much quicker
        shares -= np.multiply(white[..., None], scale, out=np.empty_like(shares))
        shares *= white[..., None]
        shares -= means[:, None]
        return shares

    @cached_property
    def _centring(self) -> tuple[Floats, Floats]:
        """The rows' means, once the multiple of the identity that σ² explains is taken from H; and that multiple."""
        diagonal = np.sum([self._diagonal(probe) for probe in self.probes], axis=0) - self._diagonal(self.basis)
        room = 1 - (self.basis**2).sum(axis=1, keepdims=True)
        scale = diagonal.sum(axis=0) / room.sum()
        return diagonal - room * scale, scale

    def _diagonal(self, vectors: Floats) -> Floats:
        if not vectors.size:
            return np.zeros((len(vectors), 1))
        return np.einsum("nv,nvt->nt", vectors, self.changes(vectors))


def between_arms(scores: Floats, labels: Ints) -> Floats:
    """The studentised score of the arms' differences in subjects' centred `scores`, under each row of `labels`."""
    members = 1.0 * (labels == np.arange(labels[0].max() + 1)[:, None, None])  # (n_arms, n_replicates, n_subjects)
    sizes = members.sum(axis=2)
    between = ((members @ scores) ** 2).sum(axis=2) / sizes
    expected = members @ (scores**2).sum(axis=1) * (1 / sizes - 1 / len(scores))
    return between.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
