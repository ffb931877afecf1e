"""A family's means that are not linear in its coefficients: those over the population, and the chances of grades."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.inference.curved import Curved
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.means import Means, flat
from mixedtests.inference.scales import Transform
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.parts import Linear, unit_of
from mixedtests.models.families import MEAN, Predictors
from mixedtests.models.families.links import Link
from mixedtests.models.families.population import averaged, check_finite_mean

_STEP = 1e-3  # in a predictor

Outcome = Callable[[Predictors], Floats]  # shaped (n_rows, n_outcomes)


class Rows(NamedTuple):
    """By the part: the columns in its basis, and the offsets. `random` has those of any effects to average over."""

    fixed: Predictors
    offsets: Predictors
    random: Floats | None = None


def with_gradient(fit: GeneralisedFit, outcome: Outcome, rows: Rows) -> Floats:
    """Each row's outcomes, then their slopes in all parameters, shaped (n_rows, n_outcomes, 1 + n_parameters).

    By the heat equation, the slope in the variance of a predictor is half the curvature in that predictor.
    """
    deviance, parameters = fit.objective, fit.found.parameters
    owners = np.array([term.part or deviance.mean.name for term in deviance.terms for _ in term.columns], dtype=str)
    at = {
        part.name: rows.fixed[part.name] @ coef[0] + rows.offsets[part.name]
        if isinstance(part, Linear)
        else part.at(coef)[0]
        for part, coef in deviance.split(parameters)
    }
    random = np.zeros((len(at[deviance.mean.name]), len(owners))) if rows.random is None else rows.random
    loads = random @ fit.maximum.trial.root[0]
    variances = {name: (loads[:, owners == name] ** 2).sum(axis=1) for name in dict.fromkeys(owners.tolist())}

    if fit.part.name == MEAN:
        check_finite_mean(fit.family, at, variances)

    def moved(**changed: Floats) -> Floats:
        return averaged(outcome, at | changed, variances)

    values, slopes, bends = moved(), [], {}
    for part, coef in deviance.split(parameters):
        if isinstance(part, Linear):
            step = _STEP / unit_of(part.name, fit.family)
            below, above = (moved(**{part.name: at[part.name] + side * step}) for side in (-1, 1))
            slopes.append(((above - below) / (2 * step))[..., None] * rows.fixed[part.name][:, None])
            bends[part.name] = (above - 2 * values + below) / step**2
            continue
        for step in _STEP * np.eye(part.size):
            below, above = (moved(**{part.name: part.at(coef + side * step)[0]}) for side in (-1, 1))
            slopes.append(((above - below) / (2 * _STEP))[..., None])
    of_root = [
        bends[owners[a]] * (random[:, a] * loads[:, b])[:, None] for a, b in zip(*deviance.blocks.entries, strict=True)
    ]
    return np.concatenate([values[..., None], *slopes, *(each[..., None] for each in of_root)], axis=2)


@dataclass(frozen=True, eq=False)
class CurvedMeans(Means):
    """`rows` and `offsets` give the mean of η. The `values` have `gradients` in all the parameters of the `fit`.

    Those have the `covariance`, unless that is left to a table's reference distribution. The values are about normal on
    the scale of the `link`. A table that `trusts_model` has Wald's tests of their contrasts, as R's do.
    """

    _: KW_ONLY
    fit: GeneralisedFit
    values: Floats
    gradients: Floats
    link: Link
    covariance: Floats | None
    trusts_model: bool

    @classmethod
    def of(cls, linear: Means, found: Floats, grades: Iterable[str], **others: Any) -> Self:
        """From `found`, as `with_gradient` gives it for each entry. Any `grades` become the first strata."""
        if labels := list(grades):
            keys = [(label, *key) for label in labels for key in linear.index]
            index = pd.MultiIndex.from_tuples(keys, names=["grade", *linear.index.names])
            rows, offsets = np.tile(linear.rows, (len(labels), 1)), np.tile(linear.offsets, len(labels))
            linear = replace(linear, index=index, n_by=linear.n_by + 1, rows=rows, offsets=offsets)
        found = found.swapaxes(0, 1).reshape(len(linear.rows), -1)
        return cls(**vars(linear), values=found[:, 0], gradients=found[:, 1:], **others)

    def each(self) -> Estimands:
        return self._summed(flat(self.index), np.eye(len(self.values)), range(len(self.values)), is_curved=True)

    def combined(self, index: pd.Index, weights: Floats, own: Sequence[int]) -> Estimands:
        return self._summed(index, weights, own, is_curved=not self.trusts_model)

    def _summed(self, index: pd.Index, weights: Floats, own: Sequence[int], is_curved: bool) -> Estimands:
        """By the delta method. The Jacobian is a sum's regression on β, stretched to count all the other parameters."""
        fit, whole = self.fit, self.fit.maximum.covariance
        fixed = fit.objective.spans[fit.part.name]
        linear, gradients = super().combined(index, weights, own), weights @ self.gradients[own]
        known = slice(fixed.stop if fit.is_orthogonal else fit.objective.n_coef, None)  # as a sandwich takes them
        left = whole - whole[:, known] @ np.linalg.pinv(whole[known, known]) @ whole[known]
        slopes = gradients[:, fixed]
        if not fit.is_orthogonal:
            slopes = gradients @ left[:, fixed] @ np.linalg.pinv(left[fixed, fixed], hermitian=True)
        seen = ((slopes @ left[fixed, fixed]) * slopes).sum(axis=1)
        jacobian = slopes * np.sqrt(((gradients @ whole) * gradients).sum(axis=1) / np.maximum(seen, 1e-300))[:, None]
        return replace(
            linear,
            jacobian=jacobian,
            offsets=weights @ self.values[own] - jacobian @ fit.coef,
            estimable=np.abs(weights) @ ~self._are_known[own] == 0,
            linear=linear.jacobian,
            covariance=None if self.covariance is None else gradients @ self.covariance @ gradients.T,
            curved=[self._curved(row[row != 0], np.array(own)[row != 0]) for row in weights] if is_curved else (),
        )

    def _curved(self, weights: Floats, own: Ints) -> Curved:
        link = self.link
        with np.errstate(all="ignore"):  # a mean of 0 or 1 is not estimable, and never tested
            centres = link(self.values[own])
            gradients = np.nan_to_num(self.gradients[own] / link.slope(centres)[:, None], posinf=0, neginf=0)
        variances, axes = np.linalg.eigh(gradients @ self.fit.maximum.covariance @ gradients.T)
        return Curved(weights, centres, axes * np.sqrt(np.abs(variances)), Transform("", link.mean, link.slope))

    @property
    def _are_known(self) -> Bools:
        """The means that need no empty cell, and no level whose η is infinite."""
        linear, separation = super().each(), self.fit.separation
        return linear.estimable & (separation.is_finite(linear.jacobian) if separation else True)
