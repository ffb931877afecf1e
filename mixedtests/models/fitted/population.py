"""Means over the population for a family: each fitted row's, with its random effects integrated out, averaged."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design
from mixedtests.inference.curved import Curved
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.grid import Setting
from mixedtests.inference.means import Averages, Means, flat
from mixedtests.inference.scales import Transform
from mixedtests.models.engines.laplace.fit import GeneralisedFit

_STEP = 1e-3  # in η


@dataclass(frozen=True, eq=False)
class PopulationMeans(Means):
    """`rows` and `offsets` give the mean of η. The `values` have `gradients` in all the parameters of the `fit`."""

    _: KW_ONLY
    fit: GeneralisedFit
    values: Floats
    gradients: Floats
    trusts_model: bool

    @classmethod
    def of(cls, averages: Averages, fit: GeneralisedFit, trusts_model: bool) -> "PopulationMeans":
        """Unless a table `trusts_model`, the coefficients' covariance comes from its reference distribution."""
        linear = averages.over_rows()
        found = np.zeros((len(linear.rows), 1 + len(fit.parameter_covariance)))
        for setting in averages.settings():
            own = _mean_and_gradient(fit, averages.design, setting)
            found[setting.entry, : len(own)] += setting.share * own
        return cls(**vars(linear), fit=fit, values=found[:, 0], gradients=found[:, 1:], trusts_model=trusts_model)

    def each(self) -> Estimands:
        return self._summed(flat(self.index), np.eye(len(self.values)), range(len(self.values)), is_curved=True)

    def combined(self, index: pd.Index, weights: Floats, own: Sequence[int]) -> Estimands:
        """The model's own test of a contrast is Wald's, as it is in R."""
        return self._summed(index, weights, own, is_curved=not self.trusts_model)

    def _summed(self, index: pd.Index, weights: Floats, own: Sequence[int], is_curved: bool) -> Estimands:
        """By the delta method. A sandwich takes the variances as known, so its Jacobian is stretched to count them."""
        fit, fixed, whole = self.fit, slice(len(self.fit.coef)), self.fit.parameter_covariance
        linear, gradients = super().combined(index, weights, own), weights @ self.gradients[own]
        covariance = gradients @ whole @ gradients.T
        given = whole[:, fixed.stop :] @ np.linalg.pinv(whole[fixed.stop :, fixed.stop :]) @ whole[fixed.stop :]
        known = ((gradients[:, fixed] @ (whole - given)[fixed, fixed]) * gradients[:, fixed]).sum(axis=1)
        jacobian = gradients[:, fixed] * np.sqrt(np.diag(covariance) / np.maximum(known, 1e-300))[:, None]
        return replace(
            linear,
            jacobian=jacobian,
            offsets=weights @ self.values[own] - jacobian @ fit.coef,
            estimable=np.abs(weights) @ ~self._are_known[own] == 0,
            linear=linear.jacobian,
            covariance=covariance if self.trusts_model else None,
            curved=[self._curved(row[row != 0], np.array(own)[row != 0]) for row in weights] if is_curved else (),
        )

    def _curved(self, weights: Floats, own: Ints) -> Curved:
        link = self.fit.family.link
        with np.errstate(all="ignore"):  # a mean of 0 or 1 is not estimable, and never tested
            centres = link(self.values[own])
            gradients = np.nan_to_num(self.gradients[own] / link.slope(centres)[:, None], posinf=0, neginf=0)
        variances, axes = np.linalg.eigh(gradients @ self.fit.parameter_covariance @ gradients.T)
        return Curved(weights, centres, axes * np.sqrt(np.abs(variances)), Transform("", link.mean, link.slope))

    @property
    def _are_known(self) -> Bools:
        """The means that need no empty cell, and no level whose η is infinite."""
        linear, separation = super().each(), self.fit.separation
        return linear.estimable & (separation.is_finite(linear.jacobian) if separation else True)


def _mean_and_gradient(fit: GeneralisedFit, design: Design, setting: Setting) -> Floats:
    """In β and the root of Ψ. By the heat equation, a row's slope in its variance is half its curvature in η."""
    table, root = setting.table, fit.trial.root[0]
    fixed = design.encoder.columns(table, setting.bands).matrix @ design.encoder.projection
    random = np.hstack([np.empty((table.n_rows, 0)), *(term.encode(table) for term in fit.model.terms)])
    eta, loads = fixed @ fit.coef + design.offset_at(table), random @ root
    steps = _STEP * np.array([[-1], [0], [1]])
    below, mean, above = fit.family.marginal_mean(eta + steps, (loads**2).sum(axis=1))
    by_root = (random.T * (above - 2 * mean + below) / _STEP**2) @ loads
    totals = np.r_[mean.sum(), (above - below) / (2 * _STEP) @ fixed, by_root[fit.model.blocks.entries]]
    return totals / table.n_rows
