"""The fit of one response."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design, Panel
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.covariance import Covariance, RandomDesign
from mixedtests.models.engines.grouped.design import MixedDesign, Summary
from mixedtests.models.engines.grouped.gaps import are_inexact, fit_with_gaps
from mixedtests.models.engines.grouped.likelihood import profile
from mixedtests.models.engines.grouped.moments import VarianceLeastSquares
from mixedtests.models.engines.grouped.search import GroupedLikelihood
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import check_not_aliased

METHODS = ("reml", "ml", "vls")
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class MixedFit:
    """Estimates in the coordinates of `design`."""

    design: MixedDesign
    coef: Floats  # (n_fixed,)
    coef_covariance: Floats
    relative: Floats  # (n_random, n_random)
    sigma2: float
    deviance: float
    residuals: Floats  # (n_rows, 1), about the fixed part
    is_exact: bool  # no error was left, so σ² stands for zero

    @cached_property
    def covariance(self) -> Covariance:
        """V̂, in units of σ²."""
        return Covariance(self.design.random, stacks.root(self.relative[..., None]))

    def effects(self) -> Floats:
        """The predicted random effects, shaped (n_random, n_subjects)."""
        return self.covariance.effects(self.residuals)[..., 0]


def build_model(panel: Panel, fixed: Design, random: Design) -> MixedDesign:
    """The design of a model whose variances the data can identify."""

    def build() -> MixedDesign:
        check_not_aliased(random.aliased)
        design = MixedDesign(fixed.basis, RandomDesign.from_basis(panel.subjects, random.basis))
        VarianceLeastSquares(design).check_identified(random.names)
        return design

    return panel.shared((MixedDesign, fixed, random), build)


def fit_mixed(
    design: MixedDesign,
    y: Floats,
    method: str,
    to_named: Floats | None = None,
    *,
    allow_exact: bool = False,
    advance: Advance = None,
) -> MixedFit:
    """Fit `y`, shaped (n_rows,), by one of `METHODS`.

    An indefinite `"vls"` estimate becomes the nearest semidefinite one in the coordinates `to_named` leads to.
    """
    summary = design.summarise(y[:, None])
    if is_exact := _is_exact(design, summary, y):
        if not allow_exact:
            raise ValueError(
                "The model fits the response exactly, so there is no error variance to estimate. Check that the "
                "response varies within subjects and is not a copy of a covariate."
            )
        floor = 1e-24 * (y @ y) + 1e-9 * summary.total  # gives the likelihood a maximum
        summary = replace(summary, remainder=summary.remainder + floor, total=summary.total + floor)
    reml = method == "reml"
    with np.errstate(all="ignore"):
        if method == "vls":
            covariance, variance = VarianceLeastSquares(design)(summary)
            relative = _nearest_semidefinite(covariance, to_named) / variance
        else:
            relative = _most_likely(GroupedLikelihood(design, summary, reml), advance)
    at = profile(design, summary, relative, reml)
    sigma2 = float(variance[0] if method == "vls" else at.sigma2[0])
    ratio = at.sigma2[0] / sigma2  # 1, unless σ² is not the likelihood's own
    coef = (summary.ols + at.coef)[:, 0]
    return MixedFit(
        design=design,
        coef=coef,
        coef_covariance=sigma2 * at.unscaled[..., 0],
        relative=relative[..., 0],
        sigma2=sigma2,
        deviance=float(at.deviance[0] + design.n_rows * (ratio - 1 - np.log(ratio))),
        residuals=(y - design.fixed @ coef)[:, None],
        is_exact=is_exact,
    )


def fit_ordinary(
    design: MixedDesign, Y: Floats, method: str, to_named: Floats | None
) -> tuple[Bools, Floats, Floats, Floats]:
    """β, Ψ and σ² of the columns of `Y`, after a mark on those that are far from an exact fit and have a maximum."""
    if np.isnan(Y).any():
        return fit_with_gaps(design.fixed, design.random, Y, method == "reml", _TOLERANCE)
    summary = design.summarise(Y)
    left = summary.remainder if design.residual_df else summary.total
    found = are_inexact(left, summary.total, Y)
    likelihood = GroupedLikelihood(design, summary, method == "reml")
    if method == "vls":
        covariance, sigma2 = VarianceLeastSquares(design)(summary)
        relative = _nearest_semidefinite(np.nan_to_num(covariance), to_named) / sigma2
        return found, likelihood.coef(likelihood.at(relative)), relative, sigma2
    relative = np.zeros((design.n_random, design.n_random, len(found)))
    if found.any():
        relative[..., found], deviance = likelihood.take(np.flatnonzero(found)).maximise(_TOLERANCE)
        found[found] = np.isfinite(deviance)
    at = likelihood.at(relative)
    return found & (np.einsum("aar->r", relative) < 1e10), likelihood.coef(at), relative, at.sigma2


def _nearest_semidefinite(covariance: Floats, to_named: Floats | None) -> Floats:
    if not len(covariance) or stacks.eigen(covariance)[0].min() >= 0:
        return covariance
    # Where covariates are far from zero, named coordinates have no digits left to project in.
    if to_named is None or np.linalg.cond(to_named) > 1e6:
        return stacks.semidefinite(covariance)
    named = stacks.semidefinite(stacks.congruent(covariance, to_named.T[..., None]))
    return stacks.congruent(named, np.linalg.inv(to_named).T[..., None])


def _most_likely(likelihood: GroupedLikelihood, advance: Advance) -> Floats:
    optimum = likelihood.maximise(_TOLERANCE, advance)
    if np.isnan(optimum.deviance[0]):
        raise ValueError(
            "The likelihood has no maximum: the random terms can fit these data exactly. "
            "Drop a random term, or give subjects more visits."
        )
    return optimum.point


def _is_exact(design: MixedDesign, summary: Summary, y: Floats) -> bool:
    left = summary.remainder[0] if design.residual_df else summary.total[0]
    return bool(left <= max(1e-29 * (y @ y), 1e-20 * summary.total[0]))
