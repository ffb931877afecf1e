"""Covariates that repeat, as seasons and clocks do. A period of 0 stands for one that does not."""

from itertools import product
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_PERIODS, check_limit


def read_periods(period: Any, n_covariates: int) -> Floats:
    """One for each covariate."""
    if period is None:
        return np.zeros(n_covariates)
    given = list(period) if np.iterable(period) else [period]
    are_valid = all(each is None or (np.asarray(each).dtype.kind in "iuf" and 0 < each < np.inf) for each in given)
    if len(given) != n_covariates or not are_valid:
        raise ValueError(
            f"period must be a positive number for each of the {n_covariates} covariate(s), or None for one that does "
            f"not repeat; got {period!r}. Dates and durations are in days."
        )
    return np.array([each or 0 for each in given], dtype=float)


def fold(x: Floats, periods: Floats) -> Floats:
    """Each value's place within its period, rounded so that the same time of two days is one value."""
    if not periods.any():
        return x
    turns = np.round(x / np.where(periods > 0, periods, 1) % 1, 10) % 1
    return np.where(periods > 0, turns * periods, x)


def repeated(sites: Floats, periods: Floats, reach: float) -> tuple[Floats, Ints]:
    """The `sites` of one period with their copies in all that a window can `reach`, sorted, and where each is from."""
    n_turns = [int(np.ceil(reach / period)) if period else 0 for period in periods]
    check_limit(int(np.prod(2.0 * np.array(n_turns) + 1)), MAX_PERIODS, "periods in a window", "Lower the bandwidth.")
    shifts = np.array(list(product(*(range(-n, n + 1) for n in n_turns)))) * periods
    copies = (shifts[:, None] + sites).reshape(-1, len(periods))
    order = np.argsort(copies[:, 0], kind="stable")
    return copies[order], order % len(sites)
