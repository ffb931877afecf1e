"""The check that subjects leave the study for reasons unrelated to the response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Panel, Subjects
from mixedtests.data.schedule import periods
from mixedtests.limits import MAX_UNSTRUCTURED_VISITS
from mixedtests.models.checks.residuals import mid_ranks
from mixedtests.thresholds import DROPOUT_LEVEL, FEWEST_DROPOUTS

_SELECTED = "Later visits then show a selected group, which can make a p-value wrong. "


@dataclass(frozen=True, eq=False)
class _Visits:
    """One entry for each subject in each period. Entries of one period and arm are `peers`."""

    rows: Subjects  # the entry of each row
    peers: Subjects
    times: Floats  # of the rows, as shares of the whole study
    subjects: Subjects  # of each entry
    is_final: Bools  # the entries of the last period


@dataclass(frozen=True, eq=False)
class Dropout:
    """Do subjects at their last visit differ in some values from those who were seen then and came back?

    The values are the residuals of a model, whose covariates may explain who leaves, or else the response. With each
    subject's code in `arms`, dropouts are compared within their own arm. `covariance` is that of any model.
    """

    panel: Panel
    times: Floats | None
    arms: Ints | None = None
    covariance: str | None = None
    are_residuals: bool = True

    def notes(self, values: Floats) -> list[str]:
        """A note if they do."""
        return self.notes_of(values[:, None], [self.panel.response])[0]

    def notes_of(self, values: Floats, names: Sequence[str]) -> list[list[str]]:
        """The same for each column of `values`, in which NaN marks a gap."""
        panel, times, arms = self.panel, self.times, self.arms
        notes: list[list[str]] = [[] for _ in names]
        if times is None:
            return notes
        if np.isnan(values).any():
            for at in np.flatnonzero(self._may_have_note(times, values)).tolist():
                rows = np.flatnonzero(~np.isnan(values[:, at]))
                own = replace(self, panel=panel.select(rows), times=times[rows])
                notes[at] = own.notes_of(values[rows, at, None], names[at : at + 1])[0]
            return notes
        visits = panel.shared(_Visits, lambda: _read_visits(panel.subjects, times, arms))
        scores = _dropout_scores(visits, values, np.ones((len(values), 1), dtype=bool))
        peers = "those who stayed" if arms is None else "those of their group who stayed"
        given = ", relative to what the model expects of each" if self.are_residuals else ""
        for at in np.flatnonzero(2 * ndtr(-np.abs(scores)) < DROPOUT_LEVEL).tolist():
            side = "higher" if scores[at] > 0 else "lower"
            notes[at].append(
                f"Dropout depends on the response: subjects who leave early had {side} values of {names[at]} at their "
                f"last visit than {peers}{given}. {_consequence(panel, times, self.covariance)}"
            )
        return notes

    def _may_have_note(self, times: Floats, values: Floats) -> Bools:
        """A column with gaps can be judged on the visits of all rows, if each time is a period in any case."""
        subjects, seen = self.panel.subjects, ~np.isnan(values)
        is_regular = len(np.unique(times)) <= 2 * subjects.sum(1.0 * seen).max(axis=0)
        is_regular &= seen[times == times.max()].any(axis=0)
        scores = _dropout_scores(_read_visits(subjects, times, self.arms), np.nan_to_num(values), seen)
        return ~is_regular | (2 * ndtr(-np.abs(scores)) < DROPOUT_LEVEL)


def _consequence(panel: Panel, times: Floats, covariance: str | None) -> str:
    if panel.has_family:
        return "A p-value allows for that only as far as the family and the random terms are right."
    if covariance == "unstructured":
        return "The unstructured covariance allows for that, if leaving depends only on values that were seen."
    is_regular = panel.shared(_suits_unstructured, lambda: _suits_unstructured(panel.subjects, times))
    if covariance is not None:
        remedy = '; "unstructured" assumes less' if is_regular else ""
        return f"The model allows for that as far as the covariance {covariance!r} is right{remedy}."
    if is_regular:
        return (
            f'{_SELECTED}FixedEffectTest or LinearMixedModel with random="0", covariance="unstructured" and time '
            "allows for that."
        )
    return f"{_SELECTED}A LinearMixedModel allows for that only as far as its random terms and covariance are right."


def _suits_unstructured(subjects: Subjects, times: Floats) -> bool:
    """Whether subjects have one row at each of a few visits, and more of them share any two than there are visits."""
    distinct, codes = np.unique(times, return_inverse=True)
    if len(distinct) > MAX_UNSTRUCTURED_VISITS:
        return False
    seen = np.zeros((len(subjects), len(distinct)))
    np.add.at(seen, (subjects.codes, codes), 1)
    return bool(seen.max() == 1 and (seen.T @ seen).min() > len(distinct))


def _read_visits(subjects: Subjects, times: Floats, arms: Ints | None) -> _Visits:
    period = periods(times, max(2 * subjects.counts.max(), int(len(times) ** (1 / 3))))
    n_periods = period.max() + 1
    rows = Subjects.of_values(subjects.codes * n_periods + period)
    subject, period = np.divmod(rows.labels, n_periods)
    peers = Subjects.of_values(period if arms is None else arms[subject] * n_periods + period)
    shares = (times - times.min()) / (np.ptp(times) or 1)
    return _Visits(rows, peers, shares, Subjects(subject, subjects.labels), period == n_periods - 1)


def _dropout_scores(visits: _Visits, values: Floats, seen: Bools) -> Floats:
    """The rank sum of the dropouts among their peers, in standard deviations: van Elteren's test.

    It is zero if too few subjects leave before the last period. `seen` has one column for all, or one for each.
    """
    peers, subjects, counts = visits.peers, visits.subjects, visits.rows.sum(1.0 * seen)
    present = counts > 0
    if not (has_dropouts := len(subjects) - present[visits.is_final].sum(axis=0) >= FEWEST_DROPOUTS).any():
        return np.zeros(values.shape[1])
    places = present * np.arange(1, len(present) + 1)[:, None]
    is_last = present & (places == np.maximum.reduceat(places, subjects.starts)[subjects.codes])
    times, values = (
        peers.centre(visits.rows.sum(each * seen) / np.maximum(counts, 1), present)
        for each in (visits.times[:, None], values)
    )
    # Where times differ within a period, a late row is both likelier to be the last and further along any trend.
    squares, sizes = peers.sum(times**2), peers.sum(1.0 * present)
    values -= (peers.sum(times * values) / np.where(squares > 1e-20, squares, np.inf))[peers.codes] * times
    ranks = mid_ranks(np.where(present, values, 2 * np.abs(values).max(axis=0)), peers.codes)
    ranks, dropouts = peers.centre(ranks, present) / (sizes + 1)[peers.codes], peers.sum(1.0 * is_last)
    variances = (dropouts * (sizes - dropouts) / np.maximum(sizes * (sizes - 1), 1) * peers.sum(ranks**2)).sum(axis=0)
    return has_dropouts * (ranks * is_last).sum(axis=0) / np.sqrt(np.where(variances > 0, variances, np.inf))
