"""The size of a change: the step in the mean, within subjects, at the time where the partial sum peaks."""

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.inference import WhitenedBatch
from mixedtests.procedures.constant_mean.visits import Visits
from mixedtests.resampling.effects import Effect, strongest

_MOST_CHOICES = 20  # the steps at further times are so alike that they add little to the largest


def largest_excursion(visits: Visits, centred: Floats) -> dict[str, float]:
    """The time of the peak, and the step from then to the times after."""
    (peak,), later = steps(visits, centred[:, None])
    weight = later[:, 0] @ later[:, 0]
    return {"change_time": visits.times[peak], "mean_change": later[:, 0] @ centred / weight if weight else 0.0}


def step_effects(visits: Visits, centred: Floats) -> list[Effect]:
    """That step for each column, with an interval that allows for the choice of its time."""
    _, later = steps(visits, centred)
    lengths = np.maximum(np.linalg.norm(later, axis=0), 1e-9)
    model = WhitenedBatch(visits.subjects, (later / lengths)[None], lengths[None, None], centred)
    return strongest(["mean_change"], model.sandwich(np.ones((1, 1))), min(len(visits.times) - 1, _MOST_CHOICES))


def step_effect(visits: Visits, centred: Floats) -> Effect:
    """The same for one response."""
    return step_effects(visits, centred[:, None])[0]


def steps(visits: Visits, centred: Floats) -> tuple[Ints, Floats]:
    """Each column's peak, and which rows come after it, centred within subjects. Of equal peaks the first counts."""
    sums = np.abs((visits.by_time @ centred)[:-1].cumsum(axis=0))
    peaks = (sums >= (1 - 1e-12) * sums.max(axis=0)).argmax(axis=0)
    return peaks, visits.subjects.centre((visits.codes[:, None] > peaks).astype(float))
