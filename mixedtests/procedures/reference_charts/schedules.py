"""The guard for populations that are seen at different ages.

Where the mean bends, or the spread changes with age, a line and one variance depend on the ages at which they are
fitted. Populations on different schedules then seem to differ, and reassigning subjects does not allow for it. So the
comparison is repeated on residuals that have the mean 0 and the variance 1 at every age.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.special import chdtrc
from scipy.stats import rankdata

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Subjects
from mixedtests.data.subjects import by_rows
from mixedtests.procedures.reference_charts.hypotheses import ChartComparison
from mixedtests.procedures.reference_charts.totals import Totals
from mixedtests.procedures.reference_charts.trends import age_polynomials
from mixedtests.resampling import Component, Resampled, Shuffle
from mixedtests.thresholds import SCHEDULE_LEVEL

_FEWEST_FOR_A_KNOT = 10  # rows
_N_STRATA = 8  # at most


def schedule_guards(case: ChartComparison, panel: Panel, time: str, basis: Floats) -> list[Component]:
    """One for each row of the table, if the populations' schedules differ. `basis` spans the model of the mean."""
    if not _schedules_differ(panel, time, case.arms):
        return []
    populations = Subjects(case.arms[panel.subjects.codes], np.arange(case.arms.max() + 1))
    places = _places(panel.numeric(time), populations)
    designs = sparse.csr_array(basis), populations.blocks(basis.T).T
    hats = _hats(places)
    common, own = (_standardised(case.common, design, hats) for design in designs)
    with np.errstate(all="ignore"):
        (part,) = replace(case, observed=case.fitter(common)(case.arms[None]), common=common, own=own).relabelled()
    words = f"permutations of residuals that were standardised at each {time}"
    if case.hypothesis.name != "chart":  # the variance's parts, and the skew, may change with age too
        part = _within_like_schedules(part, case.arms, panel.subjects, places)
        words += ", among subjects on like schedules"
    reason = (
        f"The populations are not seen at the same values of {time}, which alone can make their charts seem to differ. "
        f"So the p-value is at least that of {words}. It has no power where only one population is seen."
    )
    return [Component(f"{name}_by_age", part.only(name), reason, name, words) for name in part.observed]


def _schedules_differ(panel: Panel, time: str, arms: Ints) -> bool:
    """In the subjects' numbers of visits, in how late those are, or in how far apart."""
    sums = panel.subjects.sum(age_polynomials(panel, time)[:, :3]) * np.sqrt(len(panel.y))
    scores = Totals(np.ones((len(arms), 1)), sums - sums.mean(axis=0)).scores(arms[None])
    return bool(scores.size * chdtrc(arms.max(), scores.max()) < SCHEDULE_LEVEL)


def _standardised(y: Floats, design: sparse.csr_array, hats: sparse.csr_array) -> Floats:
    """The residuals from `design` and a broken line in age, over their sd there. `hats` is the basis of such lines."""
    columns = sparse.hstack([design, hats / np.sqrt((hats**2).sum(axis=0))], format="csr")
    residuals = y - columns @ lsqr(columns, y, atol=1e-12, btol=1e-12, conlim=0)[0]
    variances = hats @ (residuals**2 @ hats / hats.sum(axis=0))
    return residuals / np.maximum(np.sqrt(variances), 1e-4 * y.std())


def _places(ages: Floats, populations: Subjects) -> Floats:
    """Each row's place among about √n knots, counted from 0, which lie at quantiles of the ages.

    A line that bent at every population's own visits would take up any difference between them. So within the ages of
    the largest population, it bends only where that one is seen.
    """
    own = ages[populations.codes == populations.counts.argmax()]
    allowed = np.unique(np.r_[own, ages[(ages < own.min()) | (ages > own.max())]])
    n_knots = max(int(min(np.sqrt(len(ages)), len(ages) / _FEWEST_FOR_A_KNOT)), 2)
    wanted = np.quantile(ages, np.linspace(0, 1, n_knots), method="nearest")
    knots = np.unique(allowed[np.searchsorted(allowed, wanted)])
    return np.interp(ages, knots, np.arange(len(knots)))


def _hats(places: Floats) -> sparse.csr_array:
    """Each row's shares of the two knots beside it."""
    below, share = np.divmod(places, 1)
    columns = np.column_stack([below, np.minimum(below + 1, places.max())]).astype(np.intp)
    return by_rows(np.column_stack([1 - share, share]), columns, int(places.max()) + 1)


def _within_like_schedules(part: Resampled, arms: Ints, subjects: Subjects, places: Floats) -> Resampled:
    """The same test, where subjects change places only with those whose visits are about as late."""
    ranks = rankdata(np.round(subjects.sum(places) / subjects.counts), method="min") - 1
    strata = np.unique(ranks * _N_STRATA // len(ranks), return_inverse=True)[1]
    return replace(part, scheme=Shuffle(strata), statistic=partial(_of_shuffled, part.statistic, arms))


def _of_shuffled(statistic: Callable[[Ints], Floats], arms: Ints, orders: Ints) -> Floats:
    return statistic(arms[orders])
