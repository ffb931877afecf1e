"""The replicates of one contrast's statistic, at every value that might be tested under one covariance.

If the estimate exceeds the tested value by δ units, the null residuals are the full model's plus δ q. A replicate's b₁
is then linear in δ, and its Σ uᵢ² quadratic, so five sums give its statistic at any value.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from mixedtests.arrays import Floats, Ints
from mixedtests.inference import Whitened
from mixedtests.models.scores.rearranged import Rearrangement, Refits
from mixedtests.resampling import Resampled, Resampler, SignFlips
from mixedtests.resampling.pvalue import tail_share

_SUMS = ("fixed", "moving", "fixed²", "product", "moving²")
_DISTANCES = 2.0 ** np.arange(-1, 21)  # in standard errors
_STEPS = 20


@dataclass(frozen=True, eq=False)
class Replicates:
    """δ is in multiples of `scale` on the contrast's own. The data's statistic is δ² / `variance`."""

    sums: Floats  # (5, n_replicates)
    exact: bool
    scale: float
    variance: float

    @classmethod
    def of(cls, model: Whitened, contrast: Floats, scheme: Rearrangement | None, resampler: Resampler) -> "Replicates":
        """Under a guard's `scheme`, or else by flips."""
        direction, unit = direction_of(model, contrast)
        scores, moving = model.residual_scores, model.basis @ direction
        error = float(np.linalg.norm(scores @ direction))
        scale = max(error, 1e-9 * float(np.linalg.norm(model.residuals)))  # a stand-in that is never zero
        names = dict.fromkeys(_SUMS, 0.0)
        if scheme:
            fits = scheme.fits(direction[:, None], [model.residuals / scale, moving])
            part = Resampled(names, scheme.scheme, partial(_rearranged_sums, fits), footprint=2 * fits.footprint)
        else:
            sums = partial(_sums, direction, scores / scale, model.scores(moving))
            part = Resampled(names, SignFlips(len(scores)), sums, footprint=6 * len(direction))
        return cls(resampler.null(part), resampler.blocks(part).exact, unit * scale, (error / scale) ** 2)

    @property
    def ratios(self) -> Floats:
        """The signed statistics at the estimate itself."""
        return self.sums[0] / np.sqrt(np.maximum(self.sums[2], 1e-6 * self.variance + 1e-300))

    def reach(self, side: int, alpha: float, is_signed: bool, rivals: Floats | None) -> float:
        """How far the estimate may lie on this `side` of a value that is not rejected.

        `rivals` has each replicate's largest statistic among the other rows of a family.
        """
        accepts = partial(self._accepts, side, alpha, is_signed, rivals)
        near = 0.0
        for far in _DISTANCES:
            if not accepts(far):
                break
            near = far
        else:
            return np.inf
        for _ in range(_STEPS):
            middle = (near + far) / 2
            near, far = (middle, far) if accepts(middle) else (near, middle)
        return self.scale * (near + far) / 2

    def _accepts(self, side: int, alpha: float, is_signed: bool, rivals: Floats | None, size: float) -> bool:
        sums, distance = self.sums, side * size
        estimates = sums[0] + distance * sums[1]
        left = sums[2] + distance * (2 * sums[3] + distance * sums[4])
        # The slack keeps the replicates that equal the data, whose `left` is a difference of terms of size δ².
        is_extreme = estimates**2 * self.variance >= size**2 * (left - 1e-9 - 1e-14 * size**2)
        if is_signed:
            is_extreme &= side * estimates > 0
        if rivals is not None:
            is_extreme |= rivals * np.sqrt(self.variance) >= size
        return bool(tail_share(int(np.count_nonzero(is_extreme)), len(is_extreme), self.exact) > alpha)


def direction_of(model: Whitened, contrast: Floats) -> tuple[Floats, float]:
    """The contrast as a unit vector of the whitened basis, and the size of that unit."""
    direction = solve_triangular(model.triangle, contrast, trans="T")
    unit = float(np.linalg.norm(direction))
    return direction / unit, unit


def _rearranged_sums(fits: Refits, draws: Ints) -> Floats:
    """As `_sums`, for rearranged data."""
    (fixed, fixed_scores), (moving, moving_scores) = fits(draws)
    squares = [fixed_scores**2, fixed_scores * moving_scores, moving_scores**2]
    return np.array([fixed[:, 0], moving[:, 0], *(each.sum(axis=(1, 2)) for each in squares)])


def _sums(direction: Floats, fixed: Floats, moving: Floats, signs: Floats) -> Floats:
    """The coefficients of b₁ and of Σ uᵢ², from the subjects' scores of the residuals and of q."""
    totals = [signs @ scores for scores in (fixed, moving)]
    tested = [scores @ direction for scores in (fixed, moving)]
    overlaps = [signs @ (moving * own[:, None]) for own in tested]
    refit = moving.T @ moving

    def product(a: int, b: int) -> Floats:
        refitted = (totals[a] @ refit - overlaps[a]) * totals[b] - overlaps[b] * totals[a]
        return tested[a] @ tested[b] + refitted.sum(axis=1)

    return np.array([totals[0] @ direction, totals[1] @ direction, product(0, 0), product(0, 1), product(1, 1)])
