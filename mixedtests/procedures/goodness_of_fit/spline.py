"""A polynomial against a penalised spline, by the restricted likelihood ratio (Greven et al. 2008)."""

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import Covariance, MixedDesign, fit_mixed
from mixedtests.models.blocks import pack_factor, unpack_factor
from mixedtests.models.engines.grouped.spectral import Spectrum
from mixedtests.models.optimise import ZERO, minimise_function
from mixedtests.resampling import ChiSquares, Resampled

_MAX_KNOTS = 20


def spline_basis(x: Floats, degree: int) -> Floats:
    """Truncated powers, with knots at evenly spaced quantiles of the distinct values."""
    x = (x - x.min()) / np.ptp(x)
    distinct = np.unique(x)
    n_knots = min(_MAX_KNOTS, len(distinct) - degree - 1)
    beyond = x[:, None] - np.quantile(distinct, np.arange(1, n_knots + 1) / (n_knots + 1))
    return np.where(beyond > 0, beyond**degree, 0)


def spline_test(design: MixedDesign, y: Floats, basis: Floats) -> Resampled:
    """Test that the spline's coefficients have no variance, with the other variances re-estimated.

    The null distribution is that of the model whitened at the null fit, which has this one variance alone.
    """
    null = fit_mixed(design, y, "reml")
    columns = np.hstack([design.fixed, basis, null.residuals])
    df = design.n_rows - design.n_fixed

    def reduce(covariance: Covariance) -> tuple[Floats, Floats, float]:
        """The spline's eigenvalues, the response's squares along them and beyond, and the log-determinants."""
        gram, p = columns.T @ covariance.solve(columns), design.n_fixed
        left = gram[p:, p:] - gram[p:, :p] @ np.linalg.solve(gram[:p, :p], gram[:p, p:])
        values, vectors = np.linalg.eigh(left[:-1, :-1])
        kept = values > 1e-12 * values[-1]
        squares = (left[-1, :-1] @ vectors[:, kept]) ** 2 / values[kept]
        logdet = covariance.logdet[0] + np.linalg.slogdet(gram[:p, :p])[1]
        return np.r_[values[kept], 0], np.r_[squares, left[-1, -1] - squares.sum()], logdet

    def deviance_at(covariance: Covariance, weight: Floats) -> Floats:
        values, squares, logdet = reduce(covariance)
        loaded = 1 + weight[:, None] * values
        return logdet + np.log(loaded).sum(axis=1) + df * np.log((squares / loaded).sum(axis=1))

    values = reduce(null.covariance)[0]
    spectrum = Spectrum.build(values, np.r_[np.ones(len(values) - 1), df - len(values) + 1], df, values)
    units = np.array([spectrum.grid[deviance_at(null.covariance, spectrum.grid).argmin()], 3 / values.max()])

    def deviance(points: Floats, problems: Ints) -> Floats:
        factors = unpack_factor(points[1:], design.n_random)
        weights = units[problems] * points[0] ** 2
        each = np.arange(len(problems))[:, None]
        return np.hstack([deviance_at(Covariance(design.random, factors[..., i]), weights[i]) for i in each])

    start = np.r_[[[1.0]], pack_factor(null.relative[..., None])].repeat(2, axis=1)
    with np.errstate(all="ignore"):
        minima = minimise_function(deviance, start, 1e-8).deviance
        ratio = deviance_at(null.covariance, np.zeros(1))[0] - np.fmin.reduce(minima)
    observed = {"rlrt": 0.0 if ratio < ZERO else float(ratio)}
    return Resampled(observed, ChiSquares(spectrum.multiplicities), spectrum.ratio, footprint=1000)
