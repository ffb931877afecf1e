"""The functions that densities are made of. Each gives its value and its derivatives up to an `order` of at most 3."""

import numpy as np
from scipy.special import digamma, gammaln

from mixedtests.arrays import Floats

_SERIES_FROM, _SHIFT = 1e3, 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66)
_WIDEST = 100.0  # a logarithm whose cube's exponential is still a number


def exp(x: Floats, order: int) -> list[Floats]:
    """eˣ."""
    return [np.exp(np.minimum(x, _WIDEST))] * (order + 1)


def log(x: Floats, order: int) -> list[Floats]:
    """log x."""
    inverse = 1 / x
    return [np.log(x), inverse, -(inverse**2), 2 * inverse * inverse**2]


def softplus(x: Floats, order: int) -> list[Floats]:
    """log(1 + eˣ)."""
    odds = np.exp(-np.abs(x))
    found = [np.maximum(x, 0) + np.log1p(odds)]
    if order:
        commoner = 1 / (1 + odds)
        rarer = odds * commoner
        found += [np.where(x > 0, commoner, rarer), rarer * commoner]
    return [*found, found[2] * (1 - 2 * found[1])] if order == 3 else found


def log_complement(x: Floats, order: int) -> list[Floats]:
    """log(1 − eˣ), for x below 0."""
    rest = -np.expm1(np.where(x > 0, np.nan, np.minimum(x, -1e-100)))
    first = -np.exp(x) / rest
    second = first / rest
    return [np.log(rest), first, second, second * (1 - 2 * first)]


def stirling(t: Floats, order: int) -> list[Floats]:
    """log Γ(x) − x log x + x, as a function of t = log x."""
    x = np.exp(np.clip(t, -_WIDEST, _WIDEST))
    return _in_logarithm(x, _stirling(x, order))


def stirling_gain(y: Floats | float, t: Floats, order: int) -> list[Floats]:
    """What that gains from x to x + y."""
    x = np.exp(np.clip(t, -_WIDEST, _WIDEST))
    return _in_logarithm(x, [a - b for a, b in zip(_stirling(x + y, order), _stirling(x, order), strict=True)])


def log_rising(y: Floats | float, t: Floats, order: int) -> list[Floats]:
    """log(Γ(x + y) / Γ(x) xʸ), which keeps its digits as it vanishes for a huge x."""
    x = np.exp(np.clip(t, -_WIDEST, _WIDEST))
    logs, share = np.log1p(y / x), y / (x + y)
    second = x * logs - y + y * share
    rest = [(x + y) * logs - y, x * logs - y, second, second - y * share * (1 - share)]
    return [a + b for a, b in zip(stirling_gain(y, t, order), rest, strict=False)]


def _in_logarithm(x: Floats, in_x: list[Floats]) -> list[Floats]:
    found = in_x[:1]
    if in_x[1:]:
        found.append(x * in_x[1])
    if in_x[2:]:
        found.append(found[1] + x * x * in_x[2])
    if in_x[3:]:
        found.append(3 * found[2] - 2 * found[1] + x * x * x * in_x[3])
    return found


def _stirling(x: Floats, order: int) -> list[Floats]:
    """In x itself, by Stirling's series where the differences would lose their digits."""
    logs, is_small = np.log(x), x < _SERIES_FROM
    found = [np.where(is_small, gammaln(x) - x * (logs - 1), (np.log(2 * np.pi) - logs) / 2 + 1 / (12 * x))]
    if order:
        found.append(np.where(is_small, digamma(x) - logs, -(1 + 1 / (6 * x)) / (2 * x)))
    return found + _polygammas(x, order) if order > 1 else found


def _polygammas(x: Floats, order: int) -> list[Floats]:
    """ψ′(x) − 1/x and ψ″(x) + 1/x², by the series at x + 8 and the recurrence. SciPy's take five times as long."""
    inverse, near = 1 / (x + _SHIFT), 1 / x
    square, gap = inverse * inverse, -_SHIFT * inverse * near
    steps = [near, *(1 / (x + step) for step in range(1, _SHIFT))]
    found = [square * (0.5 + inverse * np.polyval(_BERNOULLI[::-1], square)) + gap + sum(each * each for each in steps)]
    if order == 3:
        series = np.polyval([(2 * at + 3) * each for at, each in enumerate(_BERNOULLI)][::-1], square)
        cubes = sum(each * each * each for each in steps)
        found.append(-square * (inverse + square * series) - gap * (inverse + near) - 2 * cubes)
    return found
