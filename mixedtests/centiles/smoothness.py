"""The choice of one curve's smoothness, by a marginal likelihood that counts subjects.

Let G be the curve's information, P its roughness, and J the sum of the squares of whole subjects' scores. In axes that
make G and P diagonal, REML takes the λ that minimises

    deviance + λ β′Pβ + Σ dⱼ log(1 + Gⱼ / λPⱼ)

with every dⱼ = 1. Here dⱼ = Jⱼ / Gⱼ, the design effect of axis j. If every row is repeated r times, all the terms grow
r-fold, and the curve stays as it was.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from mixedtests.arrays import Floats

_LAMBDAS = np.logspace(-11, 2, 53)  # λ, for each unit of the rows' total weight
_TYPICAL = 1e-5  # one that balances G and P


@dataclass(frozen=True)
class ChosenSmoothness:
    """λ, its `place` among those tried, and the curve's degrees of freedom, plain and weighted by design effects."""

    value: float
    place: int
    df: float
    optimism: float


@dataclass(frozen=True, eq=False)
class Smoothness:
    """For a curve whose `roughness` leaves `n_free` axes unpenalised. `penalty` scales the criterion's last term."""

    roughness: Floats
    n_free: int
    penalty: float
    most_df: float

    def choose(self, coef: Floats, gradient: Floats, information: Floats, score_covariance: Floats) -> ChosenSmoothness:
        """From the deviance's quadratic approximation about `coef`, for all λ at once."""
        total = information.sum()
        metric = information + _TYPICAL * total * self.roughness
        informed, axes = eigh(information, metric, check_finite=False)
        bound = slice(len(coef) - self.n_free)
        free = slice(len(coef) - self.n_free, None)
        informed = np.r_[np.clip(informed[bound], 1e-14, 1), np.ones(self.n_free)]
        rough = _LAMBDAS[:, None] / _TYPICAL * (1 - informed)  # (n_lambdas, n_terms)
        now, slopes = axes.T @ metric @ coef, axes.T @ gradient
        after = (informed * now + slopes) / (informed + rough)
        shares = informed / (informed + rough)
        penalised = ((informed * (after - now) - 2 * slopes) * (after - now) + rough * after**2).sum(axis=1)
        turned = axes.T @ score_covariance @ axes
        varied = np.r_[np.diag(turned)[bound], np.linalg.eigvalsh(turned[free, free])]  # free axes can turn any way
        # A curve that runs through a lone subject leaves it no score, so no design effect is taken as below one.
        effects = np.maximum(varied / informed, 1)
        volumes = np.log1p(informed[bound] / np.maximum(rough[:, bound], 1e-300)) @ effects[bound]
        allowed = shares.sum(axis=1) <= max(self.most_df, shares[-1].sum())
        best = int(np.argmin(np.where(allowed, penalised + self.penalty * volumes, np.inf)))
        return ChosenSmoothness(_LAMBDAS[best] * total, best, shares[best].sum(), shares[best] @ effects)
