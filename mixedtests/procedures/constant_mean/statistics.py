"""The statistics of Lim, Wang, Lee and Jung (2008), for values centred within subjects.

Each is a function of a linear map of the totals by time. Flipping subjects' signs is linear too, so the map is
applied to the profiles once and a batch of replicates is one matrix product. All but `lrt` also take a column for each
of many outcomes, and `reduce` then gets an axis for them before the last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, fdtrc

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.procedures.constant_mean.bridge import bridge_tail
from mixedtests.procedures.constant_mean.visits import Visits
from mixedtests.resampling.tilting import along_any_axis, in_any_direction

_MAX_TIMES_FOR_SIGMA = 1000


@dataclass(frozen=True)
class Statistic:
    """`reduce(transform(totals))`, for totals shaped (n_times, n_replicates), and its asymptotic tail.

    `of_values` replaces it, given all rows, if shuffling within subjects changes more than the totals. `forms` takes
    the transformed profiles, shaped (n_subjects, n_values), to those of `Resampled`.
    """

    transform: Callable[[Floats], Floats]
    reduce: Callable[[Floats], Floats]
    tail: Callable[[float], float]
    of_values: Callable[[Floats], Floats] | None = None
    forms: Callable[[Floats], Floats | None] = in_any_direction


def dip(visits: Visits, centred: Floats) -> Statistic:
    """Equation (4): the largest absolute partial sum, over √(nm)."""
    scale = 1 / np.sqrt(len(visits.subjects) * len(visits.times))
    tail = partial(_dip_tail, visits, centred, scale)
    return Statistic(partial(_partial_sums, scale), _largest, tail, forms=along_any_axis)


def _partial_sums(scale: float, totals: Floats) -> Floats:
    return scale * totals[:-1].cumsum(axis=0)  # the last one is zero


def _largest(sums: Floats) -> Floats:
    return np.maximum.reduce(np.abs(sums, out=sums))


def _dip_tail(visits: Visits, centred: Floats, scale: float, statistic: float) -> float:
    """Theorem 1, on a clock that counts the rows so far."""
    squares = centred @ centred
    df = len(centred) - len(visits.subjects)
    if len(visits.times) <= _MAX_TIMES_FOR_SIGMA and df >= 2 * len(visits.contrasts):
        # Without the time effects, the estimate of σ is consistent under the alternative too.
        squares -= ((visits.contrasts @ (visits.by_time @ centred)) ** 2).sum()
        df -= len(visits.contrasts)
    rows = np.cumsum(np.bincount(visits.codes, visits.informative[visits.subjects.codes]))
    clock = np.unique(rows[(rows > 0) & (rows < rows[-1])]) / rows[-1]
    if squares <= 0:
        return float(statistic == 0)
    return bridge_tail(statistic / scale / np.sqrt(rows[-1] * squares / df), clock)


def f_linear(visits: Visits, centred: Floats) -> Statistic:
    """F–LT, model (3): a linear trend, tested within subjects."""
    times = visits.times - visits.times.mean()
    return _f_test(visits, centred, times[None] / np.linalg.norm(visits.subjects.centre(times[visits.codes])))


def f_anova(visits: Visits, centred: Floats) -> Statistic:
    """F–NT, model (2): a mean for every time, tested within subjects."""
    return _f_test(visits, centred, visits.contrasts)


def _f_test(visits: Visits, centred: Floats, contrasts: Floats) -> Statistic:
    df = len(centred) - len(visits.subjects) - len(contrasts)
    if df < 1:
        raise ValueError(
            'The F test has no residual degrees of freedom: too few subjects share these times. Use statistic="dip".'
        )
    return Statistic(
        partial(np.matmul, contrasts),
        partial(_f_ratio, stacks.dot(centred, centred)[..., None], df),
        partial(fdtrc, len(contrasts), df),
    )


def _f_ratio(total: Floats, df: int, effects: Floats) -> Floats:
    explained = stacks.dot(effects, effects)
    return explained / len(effects) / (np.maximum(total - explained, 1e-14 * total + 1e-300) / df)


def lrt(visits: Visits, centred: Floats) -> Statistic:
    """n log(det S₀ / det S₁), for normal profiles with any covariance."""
    n_subjects, n_times = len(visits.subjects), len(visits.times)
    if not visits.is_complete or n_subjects < n_times:
        raise ValueError(
            'statistic="lrt" estimates the covariance of every pair of times, so it needs each subject once at '
            f'every time and at least as many subjects ({n_subjects}) as times ({n_times}). Use statistic="dip".'
        )
    changes = centred.reshape(n_subjects, n_times)[:, :-1]
    if np.linalg.matrix_rank(changes) < n_times - 1:
        raise ValueError('The profiles have a singular covariance, which statistic="lrt" cannot use. Use "dip".')
    whitener = np.linalg.inv(np.linalg.qr(changes, mode="r")).T @ np.eye(n_times)[:-1]
    return Statistic(
        partial(np.matmul, whitener),
        partial(_log_ratio, n_subjects),
        partial(chdtrc, n_times - 1),
        partial(_lrt_of_values, n_subjects),
    )


def _log_ratio(n_subjects: int, whitened: Floats) -> Floats:
    return -n_subjects * np.log(np.maximum(1 - stacks.dot(whitened, whitened) / n_subjects, 1e-14))


def _lrt_of_values(n_subjects: int, values: Floats) -> Floats:
    changes = values.T.reshape(values.shape[1], n_subjects, -1)[..., :-1]
    # A shuffle of tied values can leave the profiles singular, and then the missing directions count for nothing.
    left, lengths, _ = np.linalg.svd(changes, full_matrices=False)
    return _log_ratio(n_subjects, (left.sum(axis=1) * (lengths > 1e-10 * lengths[:, :1])).T)


STATISTICS = {"dip": dip, "f_linear": f_linear, "f_anova": f_anova, "lrt": lrt}
