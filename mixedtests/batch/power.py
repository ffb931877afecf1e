"""The rejection rate of a test on simulated data."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_integer
from mixedtests.limits import MAX_RESAMPLES, check_limit
from mixedtests.progress import progress
from mixedtests.resampling import ResamplingTest
from mixedtests.resampling.blocks import entropy_from, spawn
from mixedtests.resampling.parallel import spread
from mixedtests.resampling.pvalue import binomial_interval, pvalue

Simulate = Callable[[np.random.Generator], tuple[Any, Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """What `estimate_power` returns.

    Attributes
    ----------
    rejection_rate : float
        The share of all data sets with p ≤ `alpha`: the power, or under a true null the level.
    interval : tuple of float
        Its 95% Clopper–Pearson interval.
    pvalues : ndarray of shape (n_simulations,)
        NaN where the test refused the data set, which counts as no rejection.
    companions : DataFrame
        The p-values of every test in the results' tables, and any mid-p values: one row per data set.
    alpha : float
        The level at which the test was taken to reject.
    errors : dict of str to int
        The reasons for refusals, with their counts.
    """

    rejection_rate: float
    interval: tuple[float, float]
    pvalues: Floats
    companions: pd.DataFrame
    alpha: float
    errors: dict[str, int]

    @property
    def power(self) -> float:
        """Another name for `rejection_rate`."""
        return self.rejection_rate

    @property
    def n_simulations(self) -> int:
        """The number of data sets."""
        return len(self.pvalues)

    @property
    def n_failed(self) -> int:
        """The number of them that the test refused."""
        return sum(self.errors.values())

    def __repr__(self) -> str:
        refused = f", {self.n_failed:,} refused" if self.n_failed else ""
        return (
            f"Rejection rate at {self.alpha:g}: {self.rejection_rate:.3f} (95% interval {self.interval[0]:.3f} to "
            f"{self.interval[1]:.3f}; {self.n_simulations:,} data sets{refused})"
        )


def estimate_power(
    test: ResamplingTest,
    simulate: Simulate,
    *,
    n_simulations: int = 1000,
    alpha: float = 0.05,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> PowerResult:
    """Run `test` on simulated data sets and count its rejections.

    Parameters
    ----------
    test : ResamplingTest
        It gets a fresh seed for each data set. Its `verbose` shows progress over the data sets.
    simulate : callable
        `simulate(rng)` returns `(X, y, groups)`, drawing from the NumPy generator that it is given.
    n_simulations : int, default=1000
        The number of data sets.
    alpha : float, default=0.05
        A p-value of at most this is a rejection.
    random_state : int, Generator, RandomState or None, default=None
        One seed gives one result for any `n_jobs`, and the same data sets to every test.
    n_jobs : int or None, default=None
        Workers over the data sets, as joblib counts them. The test's own `n_jobs` is not used.

    Returns
    -------
    result : PowerResult
        The rejection rate with its interval, and each data set's p-values.

    Examples
    --------
    >>> from mixedtests import ConstantMeanTest, to_long
    >>> def rising(rng):
    ...     return to_long(rng.normal(size=(20, 5)) + [0, 0, 0, 1, 1])
    >>> estimate_power(ConstantMeanTest(n_resamples=199), rising, n_simulations=50, random_state=0).power > 0.9
    True
    """
    check_integer("n_simulations", n_simulations, 1)
    check_limit(n_simulations, MAX_RESAMPLES, "simulations", "Lower n_simulations.")
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha!r}.")
    verbose = test.resampler().verbose
    test.check_parameters()
    work = partial(_simulate_once, clone(test), simulate, entropy_from(random_state))
    outcomes = []
    with progress(n_simulations, "data set", verbose) as advance:
        for outcome in spread(work, range(n_simulations), n_jobs, "processes"):
            outcomes.append(outcome)
            advance(1)

    errors = Counter(outcome.error for outcome in outcomes if outcome.error)
    if errors:
        message = f"The test refused {errors.total():,} of {n_simulations:,} data sets: {errors.most_common(1)[0][0]}"
        if errors.total() == n_simulations:
            raise ValueError(message)
        warnings.warn(message, UserWarning, stacklevel=2)
    if (least := min(outcome.least_pvalue for outcome in outcomes)) > alpha:
        warnings.warn(
            f"No p-value can be below {least:.3g}, so the test cannot reject at alpha={alpha:g}. Raise n_resamples, "
            "or simulate more subjects if all resamples were enumerated.",
            UserWarning,
            stacklevel=2,
        )
    pvalues = np.array([outcome.pvalue for outcome in outcomes])
    rejections = int((pvalues <= alpha).sum())
    return PowerResult(
        rejection_rate=rejections / n_simulations,
        interval=binomial_interval(rejections, n_simulations, 0.95),
        pvalues=pvalues,
        companions=pd.DataFrame([outcome.companions for outcome in outcomes]),
        alpha=alpha,
        errors=dict(errors),
    )


@dataclass(frozen=True)
class _Outcome:
    """What one data set gave. `least_pvalue` is the smallest that its replicates allow."""

    pvalue: float = np.nan
    companions: dict[str, float] = field(default_factory=dict)
    least_pvalue: float = np.inf
    error: str | None = None


def _simulate_once(test: ResamplingTest, simulate: Simulate, entropy: int, number: int) -> _Outcome:
    data = simulate(spawn(entropy, number, 0))
    if not isinstance(data, tuple | list) or len(data) != 3:
        raise ValueError(f"simulate(rng) must return (X, y, groups); got {type(data).__name__}.")
    test = clone(test)
    test.random_state = spawn(entropy, number, 1)
    test.n_jobs = 1
    test.verbose = False
    try:
        test.analysis_ = replace(test.fit(*data).analysis_, intervals=None, follow_up=None)  # p needs neither
        result = test.test()
    except ValueError as error:
        return _Outcome(error=str(error) or repr(error))
    mids = {name: value for name, value in result.estimates.items() if name.endswith("_mid_pvalue")}
    least, null = 0.0, result.null_distribution
    if null is not None:  # enumerated replicates include the data, which can at best tie with the largest
        least = pvalue(np.nanmax(null, initial=-np.inf), null, True) if result.exact else 1 / (len(null) + 1)
    return _Outcome(result.pvalue, result.table["pvalue"].to_dict() | mids, least)
