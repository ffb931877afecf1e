"""The guard for populations that are seen at different ages.

Where the mean bends, or the spread changes with age, a line and one variance depend on the ages at which they are
fitted. Populations on different schedules then seem to differ, and reassigning subjects does not allow for it. So the
comparison is repeated on residuals that have the mean 0 and the variance 1 in every band of ages.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.special import chdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Subjects
from mixedtests.procedures.reference_charts.hypotheses import ChartComparison
from mixedtests.procedures.reference_charts.totals import Totals
from mixedtests.procedures.reference_charts.trends import age_polynomials
from mixedtests.resampling import Component
from mixedtests.thresholds import SCHEDULE_LEVEL

_FEWEST_IN_A_BAND = 10  # rows


def schedule_guards(case: ChartComparison, panel: Panel, time: str, basis: Floats) -> list[Component]:
    """One for each row of the table, if the populations' schedules differ. `basis` spans the model of the mean."""
    if not _schedules_differ(panel, time, case.arms):
        return []
    ages = panel.numeric(time)
    populations = Subjects(case.arms[panel.subjects.codes], np.arange(case.arms.max() + 1))
    common = standardised_by_age(ages, case.common, sparse.csr_array(basis))
    own = standardised_by_age(ages, case.common, populations.blocks(basis.T).T)
    with np.errstate(all="ignore"):
        (part,) = replace(case, observed=case.fitter(common)(case.arms[None]), common=common, own=own).relabelled()
    reason = (
        f"The populations are not seen at the same values of {time}, which alone can make their charts seem to differ. "
        f"So the p-value is at least that of the residuals standardised within bands of {time}."
    )
    words = f"the same permutations of residuals that were standardised within bands of {time}"
    return [Component(f"{name}_by_age", part.only(name), reason, name, words) for name in part.observed]


def _schedules_differ(panel: Panel, time: str, arms: Ints) -> bool:
    """In the subjects' numbers of visits, in how late those are, or in how far apart."""
    sums = panel.subjects.sum(age_polynomials(panel, time)[:, :3]) * np.sqrt(len(panel.y))
    scores = Totals(np.ones((len(arms), 1)), sums - sums.mean(axis=0)).scores(arms[None])
    return bool(scores.size * chdtrc(arms.max(), scores.max()) < SCHEDULE_LEVEL)


def standardised_by_age(ages: Floats, y: Floats, design: sparse.csr_array) -> Floats:
    """The residuals from `design` and a line in each band of ages, over their root mean square in that band."""
    bands = _bands(ages)
    lines = bands.orthonormalise(np.array([np.ones(len(ages)), (ages - ages.mean()) / (np.ptp(ages) or 1)]))[0]
    columns = sparse.hstack([design, bands.blocks(lines).T], format="csr")
    residuals = y - columns @ lsqr(columns, y, atol=1e-12, btol=1e-12, conlim=0)[0]
    sds = np.sqrt(bands.sum(residuals**2) / bands.counts)
    return residuals / np.maximum(sds, 1e-4 * y.std())[bands.codes]


def _bands(ages: Floats) -> Subjects:
    """About √n of like size. The rows of one age stay together."""
    n_bands = max(min(np.sqrt(len(ages)), len(ages) / _FEWEST_IN_A_BAND) // 1, 1)
    _, places, sizes = np.unique(ages, return_inverse=True, return_counts=True)
    labels, codes = np.unique((np.cumsum(sizes) - sizes / 2) * n_bands // len(ages), return_inverse=True)
    return Subjects(codes[places], labels)
