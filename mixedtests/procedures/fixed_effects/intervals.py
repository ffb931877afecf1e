"""95% intervals for the tested coefficients: from the model, or the values that the score test does not reject."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.special import stdtrit

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.inference import ReferenceDistribution, Whitened, WhitenedBatch
from mixedtests.models.interface import Fit, RowCovariance
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.rearranged import Rearrangement, Refits
from mixedtests.procedures.fixed_effects.sandwich import TraceSandwich
from mixedtests.resampling import Effect, Resampled, Resampler, SignFlips
from mixedtests.resampling.effects import strongest
from mixedtests.resampling.pvalue import tail_share
from mixedtests.thresholds import MOST_TO_REFIT

_ALPHA = 0.05
_SUMS = ("fixed", "moving", "fixed²", "product", "moving²")
_DISTANCES = 2.0 ** np.arange(-1, 21)  # in standard errors
_STEPS = 20
_MAX_REFITS = 6


def _entries(name: str, estimate: float, lower: float, upper: float) -> dict[str, float]:
    return {name: estimate, f"{name} lower": lower, f"{name} upper": upper}


def from_model(reported: Contrasts, fits: Sequence[ReferenceDistribution]) -> dict[str, float]:
    """The first fit's estimates, with the ends that lie furthest out among the fits' t intervals."""
    rows = reported.rows
    estimates: dict[str, float] = {}
    centres = np.array([rows @ each.coef for each in fits])
    margins = np.array([stdtrit(each.df(rows), 1 - _ALPHA / 2) * each.errors(rows) for each in fits])
    figures = centres[0], (centres - margins).min(axis=0), (centres + margins).max(axis=0)
    for name, *ends in zip(reported.names, *figures, strict=True):
        estimates |= _entries(name, *ends)
    return estimates


def model_effect(reported: Contrasts, fits: Sequence[ReferenceDistribution]) -> Effect:
    """The strongest tested estimate of the first fit, with an interval that holds those of all the fits."""
    rows = reported.tested_rows
    at = int(np.abs(rows @ fits[0].coef / fits[0].errors(rows)).argmax())
    row, name = rows[[at]], reported.tested[at : at + 1]
    found = [strongest(name, np.array([[row @ f.coef], [f.errors(row)], [f.df(row)]]), len(rows))[0] for f in fits]
    return found[0]._replace(lower=min(each.lower for each in found), upper=max(each.upper for each in found))


@dataclass(frozen=True, eq=False)
class Inversion:
    """Each coefficient's interval with the others free.

    The test of a value whitens by the covariance that is fitted at that value. The search starts from the full
    fit's, which with many subjects is as good, and with few refits a linear model at each end until it settles.
    """

    reported: Contrasts
    full: Fit
    null: Fit
    units: Subjects
    rearrangements: Sequence[Callable[[RowCovariance, Whitened, Floats], Rearrangement]]

    def __call__(self, resampler: Resampler, pvalue: float) -> dict[str, float]:
        estimates: dict[str, float] = {}
        sandwich = self._sandwich(self.full)
        # Each coefficient's value in the null fit, which is taken out of the response for the sake of the digits.
        names, contrasts = self.reported.names, self.reported.rows
        offsets = contrasts @ self.full.model.fixed.T @ (self.null.model.fixed @ self.null.coef)
        for name, contrast, offset in zip(names, contrasts, offsets, strict=True):
            estimate, *ends = interval(sandwich, contrast, resampler)
            if self.full.model.is_linear and len(self.units) < MOST_TO_REFIT:
                ends = [self._settled(contrast, estimate, end, resampler) for end in ends]
            for lower, upper in self._rearranged(self.full, contrast, resampler):
                ends = [min(ends[0], lower), max(ends[1], upper)]
            if self.reported.tested == [name] and (ends[0] <= 0 <= ends[1]) != (pvalue > _ALPHA):
                nearest = int(abs(ends[1]) < abs(ends[0]))  # so near the null's value that its covariance decides
                limits = [interval(self._sandwich(self.null), contrast, resampler)[1 + nearest]]
                limits += [each[nearest] for each in self._rearranged(self.null, contrast, resampler)]
                ends[nearest] = max(limits) if nearest else min(limits)
            estimates |= _entries(name, *(offset + np.array([estimate, *ends])))
        return estimates

    def effect(self) -> Effect:
        """The strongest tested estimate with a sandwich interval, which costs far less than the search."""
        rows = self.reported.tested_rows
        _, errors, df = WhitenedBatch.of(self._sandwich(self.full).model).sandwich(rows)
        return strongest(self.reported.tested, [rows @ self.full.coef[:, None], errors, df])[0]

    def _sandwich(self, fit: Fit) -> TraceSandwich:
        fixed, y = self.full.model.fixed, fit.working(self.null)
        return TraceSandwich(Whitened.build(fit.covariance.whiten, self.units, fixed, y))

    def _rearranged(self, fit: Fit, contrast: Floats, resampler: Resampler) -> Iterator[Floats]:
        """The ends of the values that each guard against skewness does not reject."""
        for rearrange in self.rearrangements:
            model = self._sandwich(fit).model
            direction, unit = _direction(model, contrast)
            error, scale = _error_and_scale(model, direction)
            rearranged = rearrange(fit.covariance, model, np.eye(len(contrast)))
            fits = rearranged.fits(direction[:, None], [model.residuals / scale, model.basis @ direction])
            sums = partial(_rearranged_sums, fits)
            part = Resampled(dict.fromkeys(_SUMS, 0.0), rearranged.scheme, sums, footprint=2 * fits.footprint)
            yield unit * (direction @ model.coef + scale * _reaches(part, (error / scale) ** 2, resampler) * [-1, 1])

    def _settled(self, contrast: Floats, estimate: float, end: float, resampler: Resampler) -> float:
        fixed, side = self.full.model.fixed, 1 + (end > estimate)
        others = self.full.model.with_fixed(fixed @ null_space(contrast[None]))
        for _ in range(_MAX_REFITS if np.isfinite(end) and len(self.full.relative) else 0):
            y = self.null.residuals[:, 0] - fixed @ contrast * (end / (contrast @ contrast))
            fit = others.fit(y, "ml", allow_exact=True)
            last = end
            end = interval(self._sandwich(fit), contrast, resampler)[side]
            if not 1e-3 * abs(last - estimate) < abs(end - last) < np.inf:
                break
        return end


def interval(sandwich: TraceSandwich, contrast: Floats, resampler: Resampler) -> Floats:
    """The estimate of one contrast, and the ends of the values that flips or their guard do not reject."""
    model = sandwich.model
    direction, unit = _direction(model, contrast)
    # If the estimate exceeds the tested value by δ units, the null residuals are the full model's plus δ q.
    fixed = model.scores(model.residuals)
    moving = model.scores(model.basis @ direction)
    error, scale = _error_and_scale(model, direction)
    sums = partial(_sums, direction, fixed / scale, moving)
    part = Resampled(dict.fromkeys(_SUMS, 0.0), SignFlips(len(fixed)), sums, footprint=6 * len(direction))
    below, above = scale * _reaches(part, (error / scale) ** 2, resampler)
    if guard := sandwich.guard(direction[:, None]):
        below = max(below, guard.margin(_ALPHA))
        above = max(above, guard.margin(_ALPHA))
    return unit * (direction @ model.coef + np.array([0, -below, above]))


def _direction(model: Whitened, contrast: Floats) -> tuple[Floats, float]:
    """The contrast as a unit vector of the whitened basis, and the size of that unit."""
    direction = solve_triangular(model.triangle, contrast, trans="T")
    unit = float(np.linalg.norm(direction))
    return direction / unit, unit


def _error_and_scale(model: Whitened, direction: Floats) -> tuple[float, float]:
    """The sandwich error along `direction`, and a stand-in that is never zero."""
    error = float(np.linalg.norm(model.scores(model.residuals) @ direction))
    return error, max(error, 1e-9 * float(np.linalg.norm(model.residuals)))


def _reaches(part: Resampled, variance: float, resampler: Resampler) -> Floats:
    """How far below and above the estimate the replicates of `part` start to reject."""
    accepts = partial(_accepts, resampler.null(part), resampler.blocks(part).exact, variance)
    return np.array([_reach(accepts, side) for side in (1, -1)])


def _rearranged_sums(fits: Refits, draws: Ints) -> Floats:
    """As `_sums`, for rearranged data."""
    (fixed, fixed_scores), (moving, moving_scores) = fits(draws)
    squares = [fixed_scores**2, fixed_scores * moving_scores, moving_scores**2]
    return np.array([fixed[:, 0], moving[:, 0], *(each.sum(axis=(1, 2)) for each in squares)])


def _sums(direction: Floats, fixed: Floats, moving: Floats, signs: Floats) -> Floats:
    """The coefficients of b₁, which is linear in δ, and of Σ uᵢ², which is quadratic."""
    totals = [signs @ scores for scores in (fixed, moving)]
    tested = [scores @ direction for scores in (fixed, moving)]
    overlaps = [signs @ (moving * own[:, None]) for own in tested]
    refit = moving.T @ moving

    def product(a: int, b: int) -> Floats:
        refitted = (totals[a] @ refit - overlaps[a]) * totals[b] - overlaps[b] * totals[a]
        return tested[a] @ tested[b] + refitted.sum(axis=1)

    return np.array([totals[0] @ direction, totals[1] @ direction, product(0, 0), product(0, 1), product(1, 1)])


def _accepts(sums: Floats, exact: bool, variance: float, distance: float) -> bool:
    """Whether p > 0.05 at δ = `distance`, where the data's own statistic is δ² / `variance`."""
    explained = (sums[0] + distance * sums[1]) ** 2
    left = sums[2] + distance * (2 * sums[3] + distance * sums[4])
    # The slack keeps the replicates that equal the data, whose `left` is a difference of terms of size δ².
    count = np.count_nonzero(explained * variance >= distance**2 * (left - 1e-9 - 1e-14 * distance**2))
    return bool(tail_share(int(count), sums.shape[1], exact) > _ALPHA)


def _reach(accepts: Callable[[float], bool], side: int) -> float:
    """The distance on one side at which the test starts to reject."""
    near = 0.0
    for far in _DISTANCES:
        if not accepts(side * far):
            break
        near = far
    else:
        return np.inf
    for _ in range(_STEPS):
        middle = (near + far) / 2
        near, far = (middle, far) if accepts(side * middle) else (near, middle)
    return (near + far) / 2
