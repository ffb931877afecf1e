"""The paper's normal limits, whose variances keep nearby times only."""

from functools import reduce
from operator import add

import numpy as np
from scipy.special import chdtrc, ndtr

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.functional_treatment.gram import gram_sums
from mixedtests.procedures.functional_treatment.statistics import Sums, excess, variance, wald
from mixedtests.resampling import Tabulated


def weak(residuals: Floats, members: Floats, window: int | None) -> tuple[Sums, Floats]:
    """Theorems 3.1 and 3.2: the sums over lags up to `window`, and each arm's sum of S over them."""
    n_times = residuals.shape[1]
    window = int(n_times**0.25 + 1e-9) + 1 if window is None else window
    diagonal = members @ residuals**2
    parts, totals = [], np.zeros(len(members))
    for lag in range(min(window, n_times - 1) + 1):
        pairs, sides = residuals[:, lag:] * residuals[:, : n_times - lag], 2 if lag else 1
        scatter = members @ pairs
        diagonals = np.einsum("ij,ij->i", diagonal[:, lag:], diagonal[:, : n_times - lag])
        fourths = members @ np.einsum("kj,kj->k", pairs, pairs)
        parts.append(Sums(*(sides * values[..., None] for values in (scatter @ scatter.T, diagonals, fourths))))
        totals += sides * scatter.sum(axis=1)
    return reduce(add, parts), totals


def long_range(residuals: Floats, members: Floats, window: int | None) -> tuple[Sums, Floats]:
    """Theorems 3.3 and 3.4: the same within the big blocks (3.6)."""
    n_times = residuals.shape[1]
    gap = n_times ** (3 / 8)
    n_blocks = round(0.5 + 0.75 * np.log(gap))
    length = int(n_times / n_blocks - gap)
    if length < 1:
        raise ValueError(f'{n_times} times are too few for the blocks of method="long_range". Use method="auto".')
    starts = (np.arange(n_blocks) * (length + gap)).astype(int)
    blocks = [residuals[:, start : start + length] for start in starts]
    sums = reduce(add, (gram_sums((block @ block.T)[None], members[None]) for block in blocks))
    return sums, members @ (np.array([block.sum(axis=1) for block in blocks]) ** 2).sum(axis=0)


TAPERS = {"weak": weak, "long_range": long_range}


def tapered_tests(method: str, curves: Floats, arms: Ints, contrast: Floats, window: int | None) -> list[Tabulated]:
    """All four effects. A statistic is NaN if its tapered variance is not positive."""
    sizes, n_times = np.bincount(arms), curves.shape[1]
    members = (arms == np.arange(len(sizes))[:, None]).astype(float)
    means = members @ curves / sizes[:, None]
    residuals = curves - means[arms]
    sums, totals = TAPERS[method](residuals, members, window)

    size = 1 / (sizes * (sizes - 1.0)) @ members @ (residuals**2).sum(axis=1) + 1e-20  # the scale of rounding

    def normal(effect: str) -> Tabulated:
        centred, left = (v - v.mean(axis=1, keepdims=True) * (effect != "simple") for v in (means, residuals))
        centred = centred - centred.mean(axis=0) * (effect != "time")
        squares = members @ np.einsum("kj,kj->k", left, left)
        difference = excess(effect, (centred @ centred.T)[..., None], squares[:, None], sizes, n_times)[0]
        spread = variance(effect, sums, sizes)[0]
        statistic = difference / np.sqrt(spread) if spread > 1e-12 * size**2 else np.nan
        return Tabulated(effect, float(statistic), float(ndtr(-statistic)))

    variances = totals / (n_times**2 * sizes * (sizes - 1))
    usable = np.linalg.eigvalsh(contrast * variances @ contrast.T)[0] > 1e-12 * size / n_times**2
    form = float(wald(contrast, means.mean(axis=1)[:, None], variances[:, None])[0][0]) if usable else np.nan
    main = Tabulated("main", form, float(chdtrc(len(contrast), form)))
    return [normal("simple"), main, normal("interaction"), normal("time")]
