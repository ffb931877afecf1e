"""Bandwidths: given, by rule, or by leaving subjects out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.models import Covariance, stacks
from mixedtests.smoothing.kernels import Kernel
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.windows import Windows

FOLDS = 5
_FEWEST_TO_JUDGE = 10
_MULTIPLES = 2 ** np.linspace(3, -2, 11)  # of the rule; widest first, so that a tie goes to the smoother curve


@dataclass(frozen=True, eq=False)
class Recipe:
    """A smoother, but for its data and bandwidth."""

    kernel: Kernel
    degree: int
    weighted: Callable[[Windows, Covariance], Smoother]
    periods: Floats | float = 0.0

    def windows(self, x: Floats, bandwidth: Floats, weights: Floats | None = None) -> Windows:
        """The windows of `x`."""
        return Windows(x, bandwidth, self.kernel, self.degree, self.periods, weights)

    def build(
        self, x: Floats, bandwidth: Floats, covariance: Covariance, weights: Floats | None = None, rows: Any = None
    ) -> Smoother:
        """The smoother of the rows at `x`, which have this covariance, or of some of them."""
        if rows is not None:
            x, covariance, weights = x[rows], covariance.select(rows), None if weights is None else weights[rows]
        return self.weighted(self.windows(x, bandwidth, weights), covariance)


def far_values(x: Floats) -> Bools:
    """Which values lie beyond the middle 80% of their covariate by over 1.5 times its width: 5 sd, if it is normal."""
    low = np.quantile(x, 0.1, axis=0, method="higher")
    high = np.quantile(x, 0.9, axis=0, method="lower")
    fence = np.where((high > low) & (len(x) >= _FEWEST_TO_JUDGE), 1.5 * (high - low), np.inf)
    return (x < low - fence) | (x > high + fence)


def far_notes(bandwidth: Any, x: Floats, names: Sequence[str]) -> list[str]:
    """What the choice of a bandwidth has passed over."""
    if not isinstance(bandwidth, str):
        return []
    return [
        f"{far.sum():,} value(s) of {name}, such as {values[far][0]:g}, lie far from the rest. They are fitted, but "
        "had no say in the bandwidth."
        for name, values, far in zip(names, x.T, far_values(x).T, strict=True)
        if far.any()
    ]


def read_bandwidth(bandwidth: Any, x: Floats) -> Floats:
    """One bandwidth per covariate. `"rule"` is range × n^−0.3 without far values, and `"cv"` starts from it."""
    if isinstance(bandwidth, str) and bandwidth in ("rule", "cv"):
        ranges = np.array([np.ptp(values[~far]) for values, far in zip(x.T, far_values(x).T, strict=True)])
        return np.where(ranges > 0, ranges, 1) * len(x) ** -0.3
    values = np.atleast_1d(bandwidth)
    valid = values.dtype.kind in "iuf" and values.shape in ((1,), x.shape[1:])
    if not valid or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(
            f'bandwidth must be "rule", "cv", a positive number, or one for each of the {x.shape[1]} '
            f"covariate(s); got {bandwidth!r}."
        )
    return values * np.ones(x.shape[1])


def candidate_bandwidths(x: Floats) -> Floats:
    """Multiples of the rule, among which cross-validation chooses."""
    return _MULTIPLES[:, None] * read_bandwidth("rule", x)


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Five-fold cross-validation over subjects, among multiples of the rule.

    The variances stay fixed, and errors are whitened by them, so that subjects' own levels do not drown the curve.
    """

    recipe: Recipe
    x: Floats
    covariance: Covariance
    weights: Floats | None = None

    @property
    def candidates(self) -> Floats:
        """Shaped (n_candidates, n_covariates)."""
        return candidate_bandwidths(self.x)

    def choose(self, responses: Floats) -> np.ndarray:
        """The number of the best candidate for each response."""
        random, errors = self.covariance.random, []
        folds = random.subjects.codes % FOLDS
        far = far_values(self.x).any(axis=1)
        for bandwidth in self.candidates:
            residuals = responses.copy()
            for fold in np.unique(folds):
                kept = folds != fold
                smoother = self.recipe.build(self.x, bandwidth, self.covariance, self.weights, kept)
                residuals[~kept] -= smoother.predict(self.x[~kept], responses[kept])
            residuals[far] = 0  # no bandwidth predicts them, and their errors would drown all others
            errors.append(stacks.dot(residuals, self.covariance.solve(residuals)))
        return (errors <= np.min(errors, axis=0) * (1 + 1e-9)).argmax(axis=0)
