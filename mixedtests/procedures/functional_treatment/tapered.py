"""The paper's normal limits, whose variances keep nearby times only."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy.special import chdtrc, ndtr

from mixedtests.arrays import Floats
from mixedtests.procedures.functional_treatment.factors import Layout
from mixedtests.procedures.functional_treatment.gram import gram_sums
from mixedtests.procedures.functional_treatment.statistics import MeanSquare, Sums, wald
from mixedtests.resampling import Tabulated

Taper = Callable[[Floats, Floats], tuple[Sums, Floats]]

FEWEST = 4  # subjects in an arm, for the fourfold sum (3.2). The main effect needs no such sum.


def weak(window: int | None, residuals: Floats, members: Floats) -> tuple[Sums, Floats]:
    """Theorems 3.1 and 3.2: the sums over lags up to `window`, and each arm's sum of S over them."""
    n_times = residuals.shape[1]
    window = int(n_times**0.25 + 1e-9) + 1 if window is None else window
    diagonal = members @ residuals**2
    parts, totals = [], np.zeros(len(members))
    for lag in range(min(window, n_times - 1) + 1):
        pairs = residuals[:, lag:] * residuals[:, : n_times - lag]
        sides = 2 if lag else 1
        scatter = members @ pairs
        diagonals = np.einsum("ij,ij->i", diagonal[:, lag:], diagonal[:, : n_times - lag])
        fourths = members @ np.einsum("kj,kj->k", pairs, pairs)
        parts.append(Sums(*(sides * values[..., None] for values in (scatter @ scatter.T, diagonals, fourths))))
        totals += sides * scatter.sum(axis=1)
    return reduce(add, parts), totals


def big_blocks(sizes: tuple[int, float] | None, n_times: int) -> list[slice]:
    """(3.6), for the `sizes` p and q of the big blocks and of the gaps between them; by default those of §4.1."""
    if sizes is None:
        gap = n_times ** (3 / 8)
        n_blocks = round(0.5 + 0.75 * np.log(gap))
        length = int(n_times / n_blocks - gap)
        if length < 1:
            raise ValueError(f'{n_times} times are too few for the blocks of method="long_range". Use method="auto".')
    else:
        length, gap = sizes
        n_blocks = int(n_times / (length + gap))
        if n_blocks < 1:
            raise ValueError(f"blocks={sizes} needs {length + gap:g} times, but there are {n_times}. Lower the sizes.")
    return [slice(start, start + length) for start in (np.arange(n_blocks) * (length + gap)).astype(int)]


def long_range(stretches: list[slice], residuals: Floats, members: Floats) -> tuple[Sums, Floats]:
    """Theorems 3.3 and 3.4: the same within the big blocks."""
    blocks = [residuals[:, stretch] for stretch in stretches]
    sums = reduce(add, (gram_sums((block @ block.T)[None], members[None]) for block in blocks))
    return sums, members @ (np.array([block.sum(axis=1) for block in blocks]) ** 2).sum(axis=0)


def tapered_tests(taper: Taper, curves: Floats, layout: Layout, contrast: Floats) -> list[Tabulated]:
    """All four effects, or with few subjects the main one. A statistic is NaN if its variance is not positive."""
    arms = layout.codes
    sizes = layout.sizes
    n_times = curves.shape[1]
    members = (arms == np.arange(len(sizes))[:, None]).astype(float)
    means = members @ curves / sizes[:, None]
    residuals = curves - means[arms]
    sums, totals = taper(residuals, members)

    size = 1 / (sizes * (sizes - 1.0)) @ members @ (residuals**2).sum(axis=1) + 1e-20  # the scale of rounding

    def normal(effect: str) -> Tabulated:
        centred, left = (v - v.mean(axis=1, keepdims=True) * (effect != "simple") for v in (means, residuals))
        if effect != "time":
            centred = layout.contrast.T @ (layout.contrast @ centred)
        tested = MeanSquare.build(effect, layout.form, n_times)
        squares = members @ np.einsum("kj,kj->k", left, left)
        difference = tested.excess((centred @ centred.T)[..., None], squares[:, None], sizes)[0]
        spread = tested.variance(sums, sizes)[0]
        statistic = difference / np.sqrt(spread) if spread > 1e-12 * size**2 else np.nan
        return Tabulated(effect, float(statistic), float(ndtr(-statistic)))

    variances = totals / (n_times**2 * sizes * (sizes - 1))
    usable = np.linalg.eigvalsh(contrast * variances @ contrast.T)[0] > 1e-12 * size / n_times**2
    form = float(wald(contrast, means.mean(axis=1)[:, None], variances[:, None])[0][0]) if usable else np.nan
    main = Tabulated("main", form, float(chdtrc(len(contrast), form)))
    return [normal("simple"), main, normal("interaction"), normal("time")] if sizes.min() >= FEWEST else [main]
