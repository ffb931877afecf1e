"""Distances between the null model and the data, for batches shaped (n_rows, n_replicates)."""

from collections.abc import Callable

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.models import stacks

Measure = Callable[[Floats, Floats], Floats]  # of the whitened residuals about m̂₀ and about m̂


def distances(null: Floats, smooth: Floats) -> Floats:
    """`glr`, `cvm` and `ks`, shaped (3, n_replicates)."""
    return np.vstack([glr(null, smooth), between_distributions(null, smooth)])


def glr(null: Floats, smooth: Floats) -> Floats:
    """The ratio of the sums of squares, shaped (1, n_replicates)."""
    squares = stacks.dot(null, null)
    return (squares / np.maximum(stacks.dot(smooth, smooth), 1e-14 * squares))[None]


def between_distributions(null: Floats, smooth: Floats, jitter: Floats | None = None) -> Floats:
    """`cvm` and `ks`: T_CM and T_KS of González-Manteiga et al. (§3), after adding `jitter` to both samples."""
    if jitter is not None:
        null, smooth = null + jitter, smooth + jitter
    n_rows, squares = len(null), stacks.dot(null, null)

    # One sort merges the two samples: the last bit of each value says which it came from.
    merged = np.empty((null.shape[1], 2 * n_rows))
    merged[:, :n_rows], merged[:, n_rows:] = null.T, smooth.T
    bits = merged.view(np.int64)
    bits[:, :n_rows] |= 1
    bits[:, n_rows:] &= ~1
    merged.sort(axis=1)
    from_null = bits.astype(np.int8) & 1
    gaps = np.cumsum(2 * from_null - 1, axis=1, dtype=np.int32)  # n (F̂₀ − F̂) after each value
    _share_among_ties(gaps, np.diff(merged, axis=1) <= 1e-10 * np.sqrt(squares / n_rows)[:, None])
    cvm = np.einsum("ri,ri->r", gaps * from_null, gaps, dtype=np.int64 if n_rows < 2**21 else float) / n_rows**2
    ks = np.maximum(gaps.max(axis=1), -gaps.min(axis=1)) / np.sqrt(n_rows)
    return np.where((squares > 0) & np.isfinite(smooth.sum(axis=0)), [cvm, ks], np.nan)


def _share_among_ties(gaps: Ints, is_tied: Bools) -> None:
    """Equal values all get the gap after the last of them. `is_tied` says which equal the next."""
    rows, places = np.divmod(np.flatnonzero(is_tied), is_tied.shape[1])
    flat = rows * gaps.shape[1] + places
    lasts = flat[np.diff(flat, append=-1) != 1]
    gaps.flat[flat] = gaps.flat[lasts[np.searchsorted(lasts, flat)] + 1]
