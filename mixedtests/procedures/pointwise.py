"""P-values at many times, with the family-wise error controlled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.resampling import Redraw, Resampled, Resampler, Scheme, SignFlips
from mixedtests.resampling.pvalue import tail_share

AtEachTime = Callable[[np.ndarray], Floats]  # takes draws to (n_replicates, n_times)


@dataclass(frozen=True, eq=False)
class Largest:
    """The sorted replicates of the largest statistic over the times (Westfall and Young's max-T)."""

    null: Floats
    exact: bool

    @classmethod
    def of(cls, part: Resampled, resampler: Resampler) -> "Largest":
        """From a part that has that one statistic."""
        return cls(np.sort(resampler.null(part)[0]), resampler.blocks(part).exact)

    def pvalues(self, observed: Floats) -> Floats:
        """The share of them that reach each statistic."""
        counts = len(self.null) - np.searchsorted(self.null, observed * (1 - 1e-7))
        return np.asarray(tail_share(counts, len(self.null), self.exact))

    def critical(self, confidence: float) -> float:
        """The statistic above which that is at most 1 − `confidence`; infinite if the replicates are too few."""
        shares = tail_share(1.0 * np.arange(len(self.null)), len(self.null), self.exact)
        n_above = np.count_nonzero(shares <= round(1 - confidence, 12))
        return float(self.null[-n_above]) / (1 - 1e-7) if n_above else np.inf


def largest(observed: Floats, statistic: AtEachTime, scheme: Scheme, footprint: int, resampler: Resampler) -> Largest:
    """Those of a `statistic` at each time."""
    return Largest.of(Resampled({"max": observed.max()}, scheme, partial(_largest, statistic), footprint), resampler)


def stretches(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """The runs of times at which a table of `pointwise` rejects, each within one contrast and of one sign."""
    rows = table.reset_index()
    is_found = rows["adjusted_pvalue"] <= alpha
    keys = rows.filter(["contrast"]).assign(is_found=is_found, is_above=rows["estimate"] > 0)
    runs = (keys != keys.shift()).any(axis=1).cumsum()[is_found]
    found = rows[is_found].groupby(runs)
    sizes = rows["statistic"] if "statistic" in rows else (rows["estimate"] / rows["se"]).abs()
    peaks = rows.loc[sizes[is_found].groupby(runs).idxmax()].rename(columns={"time": "peak"})
    ends = pd.DataFrame({"start": found["time"].first(), "end": found["time"].last()})
    shown = peaks.filter(["peak", "estimate", "adjusted_pvalue", "contrast"])
    return pd.concat([ends.reset_index(drop=True), shown.reset_index(drop=True)], axis=1)


def against_zero(subjects: Ints, times: Ints, values: Floats, resampler: Resampler) -> Floats:
    """For a mean of zero at each time, the larger of max-T's p-values under two schemes. Both codes run from 0.

    Flips of whole subjects are exact for symmetric values, but reject too often for skewed ones. Redrawing the
    centred subjects keeps their skew.
    """
    means = np.bincount(times, values) / np.bincount(times)
    shape = len(means), int(subjects.max()) + 1
    raw, centred = (sparse.csr_array((each, (times, subjects)), shape) for each in (values, values - means[times]))
    observed = _normalised_sums(raw, np.ones((1, shape[1])))[0]
    flipped = largest(observed, partial(_normalised_sums, raw), SignFlips(shape[1]), shape[0], resampler)
    redrawn = largest(observed, partial(_normalised_sums, centred), Redraw(shape[1]), shape[0], resampler)
    return np.maximum(flipped.pvalues(observed), redrawn.pvalues(observed))


def _normalised_sums(table: sparse.csr_array, weights: Floats) -> Floats:
    """|Σ d| / √Σ d² at each time. It rises with |t|, and stays bounded where values are few."""
    return (np.abs(table @ weights.T) / np.sqrt(table**2 @ np.abs(weights.T) + 1e-300)).T


def _largest(statistic: AtEachTime, draws: np.ndarray) -> Floats:
    return statistic(draws).max(axis=1)
