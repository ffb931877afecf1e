"""The statistics of Wang, Higgins and Blasi (2010), from sums over pairs of times. The batch axis is last."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.procedures.welch import welch_f


@dataclass(frozen=True, eq=False)
class Sums:
    """What the arms' centred curves E (nᵢ × b) give, summed over some pairs of times, with S = E′E."""

    products: Floats  # (n_arms, n_arms, n_replicates), of S ∘ S for each pair of arms
    diagonals: Floats  # (n_arms, n_replicates), of d d′ with d = diag S
    fourths: Floats  # (n_arms, n_replicates), of (E²)′E²

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def squared_covariances(sums: Sums, sizes: Ints) -> Floats:
    """Each arm's estimate of Σ σ²ⱼⱼ′: the fourfold sum (3.2), in closed form.

    It needs 4 subjects. With 3 the estimate is unbiased for normal data only, and with 2 it errs high.
    """
    n, own = sizes[:, None].astype(float), np.einsum("iir->ir", sums.products)
    fourfold = (n - 1) * (n - 2) * own + sums.diagonals - n * (n - 1) * sums.fourths
    fourfold /= np.maximum(n * (n - 1) * (n - 2) * (n - 3), 1)
    return np.where(n >= 4, fourfold, np.where(n == 3, (own - sums.diagonals / 2) / 4, own / 3))


def variance(effect: str, sums: Sums, sizes: Ints) -> Floats:
    """That of b times the difference of mean squares: b(ζ₁ + ζ₂/(a − 1)²), or b(ζ₁ + ζ₂) for time."""
    n_arms, weights = len(sizes), 1 / (sizes * (sizes - 1.0))
    own = weights @ squared_covariances(sums, sizes)
    cross = np.einsum("ij,ijr->r", np.outer(weights, weights) * (1 - np.eye(n_arms)), sums.products)
    return 2 / n_arms**2 * (own + cross / (1 if effect == "time" else (n_arms - 1) ** 2))


def excess(effect: str, means: Floats, squares: Floats, sizes: Ints, n_times: int) -> Floats:
    """b(AMφ − AME), b(AMγ − AMEγ) or b(MSβ − AMEγ); the last two are of curves centred over time.

    `means` holds the inner products of the arms' mean curves, and `squares` each arm's sum of squares about its own.
    """
    n_arms = len(sizes)
    common = means.sum(axis=(0, 1)) / n_arms
    between = common if effect == "time" else (np.einsum("iir->r", means) - common) / (n_arms - 1)
    error = 1 / (sizes * (sizes - 1.0)) @ squares / n_arms
    return (between - error) * (1 if effect == "simple" else n_times / (n_times - 1))


def wald(contrast: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Theorem 3.2's quadratic form in the arms' means, and the leverage of each arm's variance."""
    inverse, _ = stacks.invert_independent(np.einsum("ai,bi,ir->abr", contrast, contrast, variances), 1e-15)
    differences = contrast @ means
    leverages = np.einsum("ai,abr,bi->ir", contrast, inverse, contrast) * variances
    return stacks.dot(differences, stacks.apply(inverse, differences)), leverages


def arm_moments(values: Floats, sizes: Ints, labels: Ints) -> tuple[Floats, Floats]:
    """The arms' means of `values` (n_subjects, ...) and their variances, shaped (n_arms, n_replicates, ...)."""
    members = (labels == np.arange(len(sizes))[:, None, None]) / sizes[:, None, None]
    means, squares = members @ values, members @ values**2
    variances = np.maximum(squares - means**2, 1e-13 * squares + 1e-150)
    return means, (variances.T / (sizes - 1)).T


def welch(contrast: Floats, subject_means: Floats, sizes: Ints, labels: Ints) -> tuple[Floats, Floats]:
    """The F of the main effect for each row of `labels`, and its denominator degrees of freedom."""
    statistic, leverages = wald(contrast, *arm_moments(subject_means, sizes, labels))
    return welch_f(statistic, len(contrast), 1 / (sizes - 1) @ leverages**2)


def pointwise(curves: Floats, sizes: Ints, labels: Ints) -> Floats:
    """AMφ / AME at each time alone, shaped (n_replicates, n_times). For two arms it is Welch's t²."""
    means, variances = arm_moments(curves, sizes, labels)
    return means.var(axis=0, ddof=1) / variances.mean(axis=0)
