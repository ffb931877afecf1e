"""Variances about a given curve: constant, or with an error variance σ²(x) (González-Manteiga et al. 2016, §2)."""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, MixedDesign, RandomDesign, stacks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.models.engines.grouped.search import maximise
from mixedtests.smoothing.bandwidth import far_values
from mixedtests.smoothing.windows import Windows

VARIANCES = ("constant", "local")
ROUNDS = 2  # of fitting σ²(x) to a curve's residuals, and the curve again by σ²(x)

_LARGEST = 1e8  # of Ψ: data without error would send it to infinity
_PRIOR_DF = 8.0  # what the trend counts for in each window, so that a few rows cannot set a variance
_RIDGE = 0.1
_MAX_STEPS, _CONVERGED = 30, 0.01


def maximum_likelihood(design: MixedDesign, residuals: Floats) -> tuple[Floats, float]:
    """The factor of the most likely Ψ of zero-mean `residuals`, and their deviance: NaN if there is no maximum."""
    with np.errstate(all="ignore"):
        optimum = maximise(design, design.summarise(residuals), False, 1e-10)
    relative = np.nan_to_num(optimum.point)
    return stacks.root(relative / max(1.0, np.abs(relative).max() / _LARGEST)), optimum.deviance[0]


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """σ²(x)/σ²: a log-linear trend, times the kernel average of what that leaves. It is positive everywhere.

    `totals` has, by site, the squared errors over the trend and their degrees of freedom. The trend is flat beyond
    the `limits`, where the data end, and along a covariate that repeats.
    """

    windows: Windows
    limits: Floats  # (2, n_covariates)
    coef: Floats  # (1 + n_covariates,)
    totals: Floats  # (n_sites, 2)
    unit: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        nodes, interpolate = self.windows.nodes(np.where(self.windows.periods, x, np.clip(x, *self.limits)))
        sums = np.empty((len(nodes), 2))
        for block in self.windows.blocks(nodes, self.windows.pool @ np.ones(self.windows.n_rows)):
            sums[block.targets] = np.maximum(block.weights @ self.totals[block.sites], 0) + _PRIOR_DF
        return np.exp(self.columns(x) @ self.coef + interpolate @ np.log(sums[:, 0] / sums[:, 1])) / self.unit

    def columns(self, x: Floats) -> Floats:
        """The design of the trend."""
        low, high = self.limits
        centred = (2 * np.clip(x, low, high) - low - high) / np.where(high > low, high - low, 1)
        return np.column_stack([np.ones(len(x)), centred * (self.windows.periods == 0)])

    def refitted(self, x: Floats, squares: Floats, df: Floats) -> "VarianceFunction":
        """After one damped Newton step of the trend, in a gamma likelihood of each row's `squares` on `df`."""
        columns = self.columns(x)
        ridge = _RIDGE * (np.arange(len(self.coef)) > 0)
        ratios = squares / np.exp(columns @ self.coef)
        hessian = columns.T * np.maximum(ratios, df) @ columns + np.diag(ridge)
        coef = self.coef + 1.5 * np.linalg.solve(hessian, columns.T @ (ratios - df) - ridge * self.coef)
        totals = self.windows.pool @ np.column_stack([squares / np.exp(columns @ coef), df])
        return replace(self, coef=coef, totals=totals)


def local_variances(
    x: Floats, windows: Windows, start: Covariance, residuals: Floats
) -> tuple[VarianceFunction, Covariance]:
    """σ²(x), with mean 1 over the rows, and the covariance that has it and the most likely Ψ.

    A row's predicted error is σ²(x) V⁻¹r, and has the share σ²(x) diag V⁻¹ of a degree of freedom: subjects' effects
    take the rest. Their ratio in a window is the variance that the local likelihood of the errors would give.
    The `windows` are of degree 0, and a row's weight there divides its σ²(x).
    """
    weights = 1.0 if windows.row_weights is None else windows.row_weights
    near = x[~far_values(x).any(axis=1)]
    limits = np.array([near.min(axis=0), near.max(axis=0)])
    function = VarianceFunction(windows, limits, np.zeros(1 + x.shape[1]), np.zeros((len(windows.sites), 2)))
    if not (size := np.sqrt(start.sum_of_squares(residuals)[0] / len(x))) > 0:
        return function, start
    residuals = residuals / size
    covariance = start
    variances = np.ones(len(x)) * np.ravel(start.scales) ** 2
    for _ in range(_MAX_STEPS):
        errors = variances * covariance.solve(residuals)[:, 0]
        function = function.refitted(x, weights * errors**2, variances * covariance.precision_diagonal())
        last, absolute = variances, function(x)
        variances = absolute / absolute.mean() / weights
        covariance = _with_variances(start.terms, variances, residuals)
        if np.abs(np.log(variances / last)).max() < _CONVERGED:
            break
    return replace(function, unit=float(absolute.mean())), covariance


def _with_variances(terms: RandomDesign, variances: Floats, residuals: Floats) -> Covariance:
    scales = np.sqrt(variances)[:, None]
    factor = np.zeros((0, 0, 1))
    if len(terms.columns):
        factor, _ = maximum_likelihood(MixedDesign(residuals[:, :0], terms.over(scales)), residuals / scales)
    return with_scales(terms, factor, scales)
