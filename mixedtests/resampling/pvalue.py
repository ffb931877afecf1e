"""From a null distribution to a p-value."""

import numpy as np
from scipy.special import betaincinv

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_chance


def tie_tolerance(observed: Floats | float, null: Floats) -> Floats:
    """How far a replicate may be from the observed value and still equal it up to rounding.

    It follows the spread of the null as well as the size of the values, so it holds in any unit and at zero.
    Replicates run along the last axis, so there may be a row of them for each of many outcomes.
    """
    sample = null[..., :: max(1, null.shape[-1] // 250)]
    is_finite = np.isfinite(sample)
    sample = np.sort(np.where(is_finite, sample, np.inf))
    count = is_finite.sum(axis=-1, keepdims=True)
    cut = count // 10
    places = np.concatenate([cut, count - 1 - cut, count - 1 - cut // 10], axis=-1)
    low, high, top = np.moveaxis(np.where(count > 0, np.take_along_axis(sample, places, -1), 0), -1, 0)
    size = np.where(np.isfinite(observed), np.abs(observed), 0)
    return 1e-7 * (high - low) + 1e-9 * np.maximum(size, np.abs(top))


def tail_share(count: Floats | float, n_replicates: int, exact: bool) -> Floats | float:
    """The p-value when `count` replicates are at least as extreme. An enumeration has the data among them."""
    return np.maximum(count, 1) / n_replicates if exact else (count + 1) / (n_replicates + 1)


def pvalue(observed: float, null: Floats, exact: bool) -> float:
    """The upper-tail p-value. Ties and failed replicates count as at least as extreme."""
    if np.isnan(observed):
        return np.nan
    below = int(np.count_nonzero(null < observed - tie_tolerance(observed, null)))
    return float(tail_share(len(null) - below, len(null), exact))


def mid_pvalue(observed: float, null: Floats, exact: bool) -> float:
    """The p-value with ties counted as halves."""
    above = len(null) - np.count_nonzero(null <= observed + tie_tolerance(observed, null))
    return (pvalue(observed, null, exact) + above / (len(null) + (not exact))) / 2


def resampling_notes(null: Floats, exact: bool, *, is_final: bool = True) -> list[str]:
    """What the reader should know about a null distribution. Unless it `is_final`, more replicates can follow."""
    notes = []
    if n_failed := int(np.count_nonzero(np.isnan(null))):
        notes.append(
            f"{n_failed:,} of {len(null):,} replicates failed. They count as at least as extreme as the data, "
            "so the p-value errs on the high side."
        )
    smallest = float(tail_share(n_failed, len(null), exact))
    if exact and n_failed < len(null):
        smallest = pvalue(np.nanmax(null), null, exact)
    if smallest > 0.05 and is_final:
        remedy = "more subjects or visits" if exact else "a larger n_resamples"
        notes.append(
            f"The smallest attainable p-value is {smallest:.3g}, so nothing can be rejected at 0.05; "
            f"that takes {remedy}."
        )
    return notes


def binomial_interval(count: int, total: int, confidence: float) -> tuple[float, float]:
    """The Clopper–Pearson interval for a proportion."""
    check_chance("confidence", confidence)
    tail = (1 - confidence) / 2
    low = betaincinv(count, total - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return float(low), float(high)
