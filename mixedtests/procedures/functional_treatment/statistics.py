"""The statistics of Wang, Higgins and Blasi (2010), from sums over pairs of times. The batch axis is last."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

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
    n = sizes[:, None].astype(float)
    own = np.einsum("iir->ir", sums.products)
    fourfold = (n - 1) * (n - 2) * own + sums.diagonals - n * (n - 1) * sums.fourths
    fourfold /= np.maximum(n * (n - 1) * (n - 2) * (n - 3), 1)
    return np.where(n >= 4, fourfold, np.where(n == 3, (own - sums.diagonals / 2) / 4, own / 3))


@dataclass(frozen=True, eq=False)
class MeanSquare:
    """The mean square m′Wm of the arms' means m at each time, where `form` is W and has trace 1.

    `scale` makes up for the degree of freedom that curves centred over time have lost.
    """

    form: Floats
    scale: float = 1.0

    @classmethod
    def build(cls, name: str, between: Floats, n_times: int) -> "MeanSquare":
        """The simple effect, the interaction or the time effect. `between` is the form of the first two."""
        form = np.full(between.shape, 1 / len(between)) if name == "time" else between
        return cls(form, 1 if name == "simple" else n_times / (n_times - 1))

    def excess(self, means: Floats, squares: Floats, sizes: Ints) -> Floats:
        """b(AMφ − AME), b(AMγ − AMEγ) or b(MSβ − AMEγ); the last two are of curves centred over time.

        `means` holds the inner products of the arms' mean curves, and `squares` each arm's squares about its own.
        """
        error = np.diag(self.form) / (sizes * (sizes - 1.0)) @ squares
        return self.scale * (np.einsum("ij,ijr->r", self.form, means) - error)

    def variance(self, sums: Sums, sizes: Ints) -> Floats:
        """That of the excess. For all contrasts it is b(ζ₁ + ζ₂/(a − 1)²), and for time b(ζ₁ + ζ₂)."""
        weights = 1 / (sizes * (sizes - 1.0))
        own = weights * np.diag(self.form) ** 2 @ squared_covariances(sums, sizes)
        cross = np.outer(weights, weights) * self.form**2 * (1 - np.eye(len(sizes)))
        return 2 * (own + np.einsum("ij,ijr->r", cross, sums.products))


def approximate_f(form: Floats, means: Floats, sums: Sums, sizes: Ints) -> tuple[float, float]:
    """AMφ / AME, and its p-value in the F distribution whose two parts have their first two moments (Box 1954).

    A small arm's moments are too rough to stand alone. So the degrees of freedom are at most those of arms whose
    covariances differ by a factor only: the curves' effective dimension, and that times Welch's.
    """
    between = float((form * means).sum())
    shares, df = np.diag(form) / sizes, sizes - 1
    traces, squares = np.sqrt(sums.diagonals[:, 0]) / df, squared_covariances(sums, sizes)[:, 0]
    error = shares @ traces
    if error <= 1e-20 * between or not between > 0:
        return (np.inf, 0.0) if between > 0 else (0.0, 1.0)
    of_error = max(2 * shares**2 / df @ squares, 1e-12 * error**2)
    of_between = max(MeanSquare(form).variance(sums, sizes)[0] - of_error, 1e-12 * error**2)
    twice_square = 2 * max(error**2 - of_error, error**2 / 3)  # error² overestimates its mean's square
    varies = traces > 1e-12 * traces.max()
    concentration = np.average(np.clip(squares[varies] / traces[varies] ** 2, 1e-12, 1), weights=df[varies])
    first = min(max(twice_square / of_between, 1), 1 / concentration)
    second = min(max(twice_square / of_error, df.min()), first * error**2 / ((shares * traces) ** 2 / df).sum())
    # The F tail of SciPy 1.12 is wrong where both degrees of freedom are huge, and its incomplete beta is not.
    return between / error, float(betainc(second / 2, first / 2, second / (second + first * between / error)))


def wald(contrast: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Theorem 3.2's quadratic form in the arms' means, and the leverage of each arm's variance."""
    inverse, _ = stacks.invert_independent(np.einsum("ai,bi,ir->abr", contrast, contrast, variances), 1e-15)
    differences = contrast @ means
    leverages = np.einsum("ai,abr,bi->ir", contrast, inverse, contrast) * variances
    return stacks.dot(differences, stacks.apply(inverse, differences)), leverages


def arm_moments(values: Floats, sizes: Ints, labels: Ints, counts: Floats | int = 1) -> tuple[Floats, Floats]:
    """The arms' means of `values` (n_subjects, ...) and their variances, shaped (n_arms, n_replicates, ...).

    Each replicate has its own `labels`, or its own `counts` of how often each subject enters.
    """
    members = (labels == np.arange(len(sizes))[:, None, None]) * counts / sizes[:, None, None]
    means, squares = members @ values, members @ values**2
    variances = np.maximum(squares - means**2, 1e-13 * squares + 1e-150)
    return means, (variances.T / (sizes - 1)).T


def welch(contrast: Floats, subject_means: Floats, sizes: Ints, labels: Ints) -> tuple[Floats, Floats]:
    """The F of the main effect for each row of `labels`, and its denominator degrees of freedom."""
    statistic, leverages = wald(contrast, *arm_moments(subject_means, sizes, labels))
    return welch_f(statistic, len(contrast), 1 / (sizes - 1) @ leverages**2)


def pointwise(form: Floats, curves: Floats, sizes: Ints, labels: Ints, counts: Floats | int = 1) -> Floats:
    """AMφ / AME at each time alone, shaped (n_replicates, n_times). For two arms it is Welch's t²."""
    means, variances = arm_moments(curves, sizes, labels, counts)
    between = np.einsum("irt,irt->rt", np.tensordot(form, means, 1), means)
    return np.maximum(between, 0) / np.tensordot(np.diag(form), variances, 1)
