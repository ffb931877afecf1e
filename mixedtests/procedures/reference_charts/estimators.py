"""Estimators of each population's variances: that of the intercepts, then that of the errors."""

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.optimise import minimise_function
from mixedtests.procedures.reference_charts.sums import Populations, add_up, regress


def independent(populations: Populations) -> tuple[Floats, Floats]:
    """Least squares without intercepts (Chen 2010, §3)."""
    return np.zeros(len(populations.df)), populations.squares / populations.df


def moments(populations: Populations) -> tuple[Floats, Floats]:
    """Henderson's third method. The first variance may be negative, which keeps their sum unbiased."""
    repeated = populations.within_df > 0
    error = populations.within_squares / np.maximum(populations.within_df, 1)
    error = np.where(repeated, error, populations.squares / populations.df)
    return (populations.squares - populations.df * error) / populations.loading, error


def gls(populations: Populations) -> tuple[Floats, Floats]:
    """The correlation (5.6) from a regression for each subject, then the scale from generalised least squares."""
    n_fits, first, second, squares, df = add_up(populations.sums.own_fits, populations.members)
    ratio = np.maximum(second / n_fits - (first / n_fits) ** 2, 0) / (squares / df)
    ratio = np.where(df > 0, ratio, np.nan)
    return _scaled(populations, ratio, populations.df)


def ml(populations: Populations) -> tuple[Floats, Floats]:
    """Maximum likelihood, (5.8). Without a covariate, §4 divides by one less than the number of rows."""
    counts = populations.sums.counts[:, None]

    def deviance(roots: Floats, sets: Ints) -> Floats:
        squares = regress(populations.whitened(roots[0] ** 2, sets))[2]
        logdet = np.einsum("ir,ir->r", populations.members[:, sets], np.log1p(counts * roots[0] ** 2))
        return logdet + populations.n_rows[sets] * np.log(squares)

    subject, error = moments(populations)
    roots, minima = minimise_function(deviance, np.sqrt(np.maximum(subject / error, 0.1 / counts.mean()))[None], 1e-11)
    # Subjects of very different sizes can each give the likelihood a maximum at their own scale.
    for size in (counts.max(), counts.min() / 3) if counts.max() > 4 * counts.min() else ():
        other, lower = minimise_function(deviance, np.full_like(roots, size**-0.5), 1e-11)
        roots = np.where((lower < minima) | np.isnan(minima), other, roots)
        minima = np.fmin(lower, minima)
    ratio = np.where(np.isnan(minima), np.nan, roots[0] ** 2)
    ratio[populations.squares < 1e-12 * populations.plain[-1, -1]] = 0  # all at a floor: the search saw only rounding
    return _scaled(populations, ratio, populations.n_rows - (len(populations.within) == 2))


def _scaled(populations: Populations, ratio: Floats, divisor: Floats) -> tuple[Floats, Floats]:
    error = regress(populations.whitened(ratio))[2] / divisor
    return ratio * error, error


ESTIMATORS = {"moments": moments, "gls": gls, "ml": ml}
