"""The check that subjects leave the study for reasons unrelated to the response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Panel, Subjects
from mixedtests.data.schedule import periods
from mixedtests.models.diagnostics import mid_ranks

_ALPHA = 0.01
_FEWEST_LEAVERS = 3
_AS_FAR_AS = 'The model allows for that as far as the covariance {!r} is right; "unstructured" assumes less.'
_OF_FAMILY = "A p-value allows for that only as far as the family and the random terms are right."
_CONSEQUENCES = {
    None: "Later visits then show a selected group, which can make a p-value wrong. FixedEffectTest or "
    'LinearMixedModel with random="0", covariance="unstructured" and time allows for that.',
    "unstructured": "The unstructured covariance allows for that, if leaving depends only on values that were seen.",
}


@dataclass(frozen=True, eq=False)
class _Visits:
    """One entry for each subject in each period. Entries of one period and arm are `peers`."""

    rows: Subjects  # the entry of each row
    peers: Subjects
    times: Floats  # about the peers' mean, as shares of the whole study
    is_last: Bools


def dropout_notes(
    panel: Panel, times: Floats | None, values: Floats, arms: Ints | None = None, covariance: str | None = None
) -> list[str]:
    """A note if subjects at their last visit differ in `values` from those who were seen then and came back.

    `values` are the response, or its residuals in a model whose covariates may explain who leaves. With each
    subject's code in `arms`, leavers are compared within their own arm. `covariance` is that of any model.
    """
    return dropout_notes_of(panel, times, values[:, None], [panel.response], arms, covariance)[0]


def dropout_notes_of(
    panel: Panel,
    times: Floats | None,
    values: Floats,
    names: Sequence[str],
    arms: Ints | None = None,
    covariance: str | None = None,
) -> list[list[str]]:
    """The same for each column of `values`."""
    notes: list[list[str]] = [[] for _ in names]
    if times is None or not (visits := panel.shared(_Visits, lambda: _read_visits(panel.subjects, times, arms))):
        return notes
    scores = _leavers_scores(visits, values)
    consequence = _OF_FAMILY if panel.is_discrete else _CONSEQUENCES.get(covariance, _AS_FAR_AS.format(covariance))
    for at in np.flatnonzero(2 * ndtr(-np.abs(scores)) < _ALPHA).tolist():
        notes[at].append(
            "Dropout depends on the response: subjects who leave early had "
            f"{'higher' if scores[at] > 0 else 'lower'} values of {names[at]} at their last visit than those who "
            f"stayed. {consequence}"
        )
    return notes


def _read_visits(subjects: Subjects, times: Floats, arms: Ints | None) -> _Visits | None:
    """`None` if too few subjects leave before the last period."""
    period = periods(times, max(2 * subjects.counts.max(), int(len(times) ** (1 / 3))))
    n_periods = period.max() + 1
    if len(subjects) - len(np.unique(subjects.codes[period == n_periods - 1])) < _FEWEST_LEAVERS:
        return None
    rows = _grouped(subjects.codes * n_periods + period)
    subject, period = np.divmod(rows.labels, n_periods)
    peers = _grouped(period if arms is None else arms[subject] * n_periods + period)
    offsets = peers.centre(rows.sum((times - times.min()) / np.ptp(times)) / rows.counts)
    return _Visits(rows, peers, offsets, np.r_[np.diff(subject) > 0, True])


def _grouped(keys: Ints) -> Subjects:
    labels, codes = np.unique(keys, return_inverse=True)
    return Subjects(codes, labels)


def _leavers_scores(visits: _Visits, values: Floats) -> Floats:
    """The rank sum of the leavers among their peers, in standard deviations: van Elteren's test."""
    peers = visits.peers
    sizes = visits.peers.counts
    times = visits.times[:, None]
    values = peers.centre(visits.rows.sum(values) / visits.rows.counts[:, None])
    # Where times differ within a period, a late row is both likelier to be the last and further along any trend.
    squares = peers.sum(times**2)
    slopes = peers.sum(times * values) / np.where(squares > 1e-20, squares, np.inf)
    ranks = peers.centre(mid_ranks(values - slopes[peers.codes] * times, peers.codes)) / (sizes + 1)[peers.codes, None]
    leavers = peers.sum(visits.is_last.astype(float))
    variances = (leavers * (sizes - leavers) / (sizes * np.maximum(sizes - 1, 1))) @ peers.sum(ranks**2)
    return ranks[visits.is_last].sum(axis=0) / np.sqrt(np.where(variances > 0, variances, np.inf))
