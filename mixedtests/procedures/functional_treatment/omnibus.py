"""The best of several views of the curves, for effects that the plain distance would miss.

Each view's distance goes to a common scale, a normal score, and the largest counts: that is the view with the smallest
p-value. Neither the views nor their scales look at who is in which arm, so permuting the largest stays exact.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.functional_treatment.gram import Studentised
from mixedtests.procedures.functional_treatment.statistics import MeanSquare
from mixedtests.resampling import Relabel, Resampled, Resampler
from mixedtests.thresholds import LEVELS_SHARE

_N_REFERENCE = 999


def whitened(curves: Floats) -> Floats:
    """Coordinates of centred curves, whitened by their covariance plus a ridge at its median eigenvalue.

    About the plain mean, the curves of a quiet arm would share the noise of a loud one, and whitening would magnify
    that into an effect. So the covariance is about a mean that gives loud curves less weight.
    """
    quietness = 1 - 1 / len(curves) - (_ridge_whitened(curves) ** 2).sum(axis=1)
    white = _ridge_whitened(curves - np.average(curves, axis=0, weights=np.maximum(quietness, 1e-9)))
    return white - white.mean(axis=0)


def _ridge_whitened(curves: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curves @ curves.T)
    kept = values > 1e-10 * values[-1]
    if not kept.any():
        return curves
    return vectors[:, kept] * np.sqrt(values[kept] / (values[kept] + np.median(values[kept])))


@dataclass(frozen=True, eq=False)
class View:
    """A distance, with the first three moments of its permutations."""

    distance: Studentised
    mean: float
    sd: float
    skew: float

    @classmethod
    def build(cls, curves: Floats, arms: Ints, footprint: int) -> "View":
        """The permutations only set a scale, so they have a seed of their own and start from sorted labels."""
        n_arms = arms.max() + 1
        distance = Studentised(MeanSquare((np.eye(n_arms) - 1 / n_arms) / (n_arms - 1)), curves, arms)
        part = Resampled({"distance": 0.0}, Relabel(np.sort(arms)), distance.relabelled, footprint)
        values = Resampler(_N_REFERENCE, 0, 1).null(part)[0]
        if values.std() <= 1e-7 * np.abs(values).max():
            return cls(distance, 0.0, np.inf, 1.0)  # no permutation changes this view
        skew = np.mean((values - values.mean()) ** 3) / values.std() ** 3
        return cls(distance, values.mean(), values.std(), float(np.clip(skew, 0.01, 4)))

    def score(self, labels: Ints) -> Floats:
        """Wilson and Hilferty's normal score in the gamma distribution of those moments; linear below the mean."""
        standard = (self.distance.relabelled(labels) - self.mean) / self.sd
        above = 6 / self.skew * (np.cbrt(1 + self.skew * np.maximum(standard, 0) / 2) - 1)
        return above + np.minimum(standard, 0) + self.skew / 6


def _largest(views: list[View], labels: Ints) -> Floats:
    return np.max([view.score(labels) for view in views], axis=0)


def omnibus_test(plain: list[Floats], arms: Ints) -> Resampled:
    """Over some `plain` views, each centred on the common mean curve, and the first of them whitened."""
    footprint = 2 * (arms.max() + 1) * len(arms)
    statistic = partial(_largest, [View.build(curves, arms, footprint) for curves in [*plain, whitened(plain[0])]])
    return Resampled({"omnibus": statistic(arms[None])[0]}, Relabel(arms), statistic, footprint)


def swamping_notes(curves: Floats) -> list[str]:
    """A note if the subjects' levels make up much of the variation. It is blind to the arms, so it biases no choice."""
    deviations = curves - curves.mean(axis=0)
    n_times = curves.shape[1]
    total = np.mean(deviations**2)
    share = (n_times * np.mean(deviations.mean(axis=1) ** 2) / total - 1) / (n_times - 1) if total > 1e-26 else 0.0
    if share < LEVELS_SHARE:
        return []
    return [
        f"Differences in subjects' levels make up {share:.0%} of the variation between curves, so this distance sees "
        'little else. statistic="omnibus" also finds differences in shape.'
    ]
