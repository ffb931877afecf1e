"""P-values and intervals that allow for the number of comparisons in a family."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import stdtr, stdtrit
from scipy.stats import false_discovery_control

from mixedtests.arrays import Floats
from mixedtests.inference import tukey
from mixedtests.inference.multivariate_t import LargestT

_MOST_QUANTILES = 16  # each takes a search, so more are interpolated in 1 / df
_N_HALVINGS = 36

Tail = Callable[[Floats, Floats], Floats]  # of the largest ratio, at some values and degrees of freedom


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _sidak(pvalues: Floats, power: float) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.expm1(power * np.log1p(-pvalues))


@dataclass(frozen=True)
class Separate:
    """An adjustment that needs only the rows' own `pvalues`. `alpha` takes a family's, and its size, to a row's."""

    pvalues: Callable[[Floats], Floats]
    alpha: Callable[[float, int], float] = lambda alpha, size: alpha / size


# A step-down and a false discovery rate have no intervals of their own, so they take Bonferroni's.
SEPARATE = {
    "none": Separate(lambda pvalues: pvalues, lambda alpha, size: alpha),
    "holm": Separate(holm),
    "bonferroni": Separate(lambda pvalues: np.minimum(len(pvalues) * pvalues, 1)),
    "sidak": Separate(lambda each: _sidak(each, len(each)), lambda alpha, size: 1 - (1 - alpha) ** (1 / size)),
    "fdr_bh": Separate(false_discovery_control),
}
# The others refer each row to the largest statistic of its family. Under resampling they are all max-T.
ADJUSTMENTS = ("tukey", "multivariate_t", "dunnett", "max_t", *SEPARATE)
WORDS = {
    "tukey": "Tukey's method",
    "multivariate_t": "the multivariate t",
    "max_t": "max-T",
    "holm": "Holm's method, with Bonferroni's intervals",
    "bonferroni": "Bonferroni's method",
    "sidak": "Šidák's method",
    "fdr_bh": "Benjamini and Hochberg's false discovery rate, with Bonferroni's intervals",
}
SOURCES = {
    "multivariate_t": "Hothorn et al. 2008",
    "max_t": "Westfall and Young 1993",
    "holm": "Holm 1979",
    "fdr_bh": "Benjamini and Hochberg 1995",
}


def cited(adjust: str) -> str:
    """Its `WORDS`, with any source."""
    return f"{WORDS[adjust]} ({SOURCES[adjust]})" if adjust in SOURCES else WORDS[adjust]


@dataclass(frozen=True, eq=False)
class Ratios:
    """A family of t ratios, which may be all the pairs of `n_means` means."""

    adjust: str
    df: Floats
    n_means: int
    correlation: Callable[[], Floats]

    def pvalues(self, t: Floats, n_sides: int) -> Floats:
        """Large values speak against the null. With two sides, they are sizes."""
        if tail := self._tail(n_sides):
            return tail(t, self.df)
        return self._separate(n_sides).pvalues(n_sides * stdtr(self.df, -t))

    def multiples(self, alpha: float, n_sides: int) -> Floats:
        """Those of the standard errors that make intervals."""
        if not (tail := self._tail(n_sides)):
            return stdtrit(self.df, 1 - self._separate(n_sides).alpha(alpha, len(self.df)) / n_sides)
        quantile = partial(_quantile, tail, alpha, n_sides, max(len(self.df), self.n_means**2))
        distinct, places = np.unique(self.df, return_inverse=True)
        if len(distinct) <= _MOST_QUANTILES:
            return quantile(distinct)[places]
        curve = Chebyshev.interpolate(lambda x: np.arcsinh(quantile(1 / x)), _MOST_QUANTILES, [0, 1 / distinct[0]])
        return np.sinh(curve(1 / self.df))

    def _tail(self, n_sides: int) -> Tail | None:
        if self.adjust == "tukey" and n_sides == 2 and self.n_means > 2:
            return partial(tukey.tail, n_means=self.n_means)
        if self.adjust == "multivariate_t" and len(self.df) > 1:
            return LargestT.of(self.correlation(), n_sides).tail
        return None

    def _separate(self, n_sides: int) -> Separate:
        """The tests of equivalence have one side, and a range has two."""
        return SEPARATE.get(self.adjust, SEPARATE["sidak" if n_sides == 1 else "none"])


def _quantile(tail: Tail, alpha: float, n_sides: int, n_rows: int, df: Floats) -> Floats:
    """The t whose `tail` is `alpha`, which lies between Student's and Bonferroni's."""
    low, high = (np.arcsinh(-stdtrit(df, alpha / n_sides / size)) for size in (1, n_rows))
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        is_beyond = tail(np.sinh(middle), df) < alpha
        low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    return np.sinh((low + high) / 2)
