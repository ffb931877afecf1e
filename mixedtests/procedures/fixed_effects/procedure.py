"""Is that fixed effect needed?"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc, stdtrit

from mixedtests.arrays import Bools
from mixedtests.data import Design, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_pair
from mixedtests.models import MixedDesign, MixedFit, fit_mixed
from mixedtests.models.estimates import build_model
from mixedtests.models.information import satterthwaite
from mixedtests.models.ratio import likelihood_ratio, wald
from mixedtests.procedures.diagnostics import error_notes
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.replicates import OfResponses, white_errors
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, Resampled, Resampler, ResamplingTest, Tabulated


def _lrt(null: MixedDesign, full: MixedDesign) -> OfResponses:
    return partial(likelihood_ratio, null, full, False)


def _wald(null: MixedDesign, full: MixedDesign) -> OfResponses:
    return partial(wald, null, full)


STATISTICS = {"lrt": _lrt, "wald": _wald}
PAIRS = dict.fromkeys(STATISTICS, ("bootstrap", "permutation", "sign_flip", "asymptotic"))


class FixedEffectTest(ResamplingTest):
    """Are some of the fixed effects needed?

    The null hypothesis is that the mean follows `null_fixed`, which is nested in `fixed`. Both models are fitted
    by maximum likelihood in every replicate. Except under `"sign_flip"`, `random` must describe the covariance.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    null_fixed : formula or list of columns, default="1"
    random : formula or list of columns, default="1"
    statistic : {"lrt", "wald"}, default="lrt"
    method : {"bootstrap", "permutation", "sign_flip", "asymptotic"}, default="bootstrap"
        Draw from the fitted null model; shuffle its whitened residuals; flip the signs of whole subjects'
        residuals, which allows any covariance; or use χ², which rejects too often with few subjects.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
        These four are as in `ResamplingTest`.

    Notes
    -----
    The result's `estimates` hold each tested coefficient of the REML fit, with `"<name> lower"` and
    `"<name> upper"` for its 95% interval on Satterthwaite's degrees of freedom.

    Examples
    --------
    >>> from mixedtests.datasets import load_orthodont
    >>> df = load_orthodont()
    >>> test = FixedEffectTest("age * Sex", "age + Sex", "1 + age", random_state=0)
    >>> result = test.fit(df[["age", "Sex"]], df["distance"], df["Subject"]).test()
    >>> round(result.statistic, 3), round(result.estimates["age:Sex[T.Male]"], 3)
    (5.029, 0.305)
    """

    def __init__(
        self,
        fixed: Terms = None,
        null_fixed: Terms = "1",
        random: Terms = "1",
        *,
        statistic: str = "lrt",
        method: str = "bootstrap",
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(n_resamples=n_resamples, random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.fixed = fixed
        self.null_fixed = null_fixed
        self.random = random
        self.statistic = statistic
        self.method = method

    def check_parameters(self) -> None:
        check_pair("statistic", self.statistic, self.method, PAIRS)

    def columns(self, table: Table) -> list[str]:
        return variables_of(table, random=self.random, fixed=self.fixed, null_fixed=self.null_fixed)

    def analyse(self, panel: Panel) -> Analysis:
        fixed, kept = panel.design(self.fixed, "fixed"), panel.design(self.null_fixed, "null_fixed")
        random = panel.design(self.random, "random")
        rotation, tested = fixed.extend(kept, "fixed", "null_fixed")
        named = build_model(panel, fixed, random)
        null = fit_mixed(build_model(panel, kept, random), panel.y, "ml")
        full = fit_mixed(named, panel.y, "reml")

        statistic = STATISTICS[self.statistic](null.design, MixedDesign(fixed.basis @ rotation, named.random))
        observed = float(statistic(null.residuals)[0])
        part: Resampled | Tabulated
        if self.method == "asymptotic":
            part = Tabulated(self.statistic, observed, float(chdtrc(tested.sum(), observed)))
        else:
            whitened = null.covariance.whiten(null.residuals)[:, 0]
            errors = white_errors(self.method, whitened, null.sigma2, panel.subjects)
            replicate = errors.then(null.covariance.colour, statistic)
            part = Resampled({self.statistic: observed}, errors.scheme, replicate, named.footprint, iterates=True)

        names = ", ".join(np.array(fixed.names)[tested])
        return Analysis(
            name=self.statistic,
            parts=[part],
            method=self.method,
            null_hypothesis=f"The mean of {panel.response} needs no fixed effect for {names}.",
            alternative="At least one of these coefficients is not zero.",
            estimates=_intervals(fixed, tested, full),
            notes=[*fixed.notes("fixed"), *kept.notes("null_fixed"), *self._notes(panel, named)],
            picture=partial(_picture, panel, self.columns(panel.table), fixed, tested, null, full),
        )

    def _notes(self, panel: Panel, design: MixedDesign) -> list[str]:
        if self.method == "sign_flip":
            return []
        remedy = 'This method does not allow for that; method="sign_flip" does.'
        notes = error_notes(design, panel.y, remedy, remedy, remedy)
        if self.method == "asymptotic" and design.n_subjects < 50:
            notes.append("With fewer than 50 subjects the χ² p-value is often too small.")
        return notes


def _intervals(fixed: Design, tested: Bools, fit: MixedFit) -> dict[str, float]:
    contrasts = fixed.to_coef[tested]
    errors = np.sqrt(np.einsum("cp,pq,cq->c", contrasts, fit.coef_covariance, contrasts))
    margins = stdtrit(satterthwaite(fit, contrasts), 0.975) * errors
    estimates: dict[str, float] = {}
    for name, coef, margin in zip(np.array(fixed.names)[tested], contrasts @ fit.coef, margins, strict=True):
        estimates |= {f"{name}": coef, f"{name} lower": coef - margin, f"{name} upper": coef + margin}
    return estimates


def _picture(
    panel: Panel, columns: list[str], fixed: Design, tested: Bools, null: MixedFit, full: MixedFit, _: Resampler
) -> Picture:
    involved = {name for used, is_tested in zip(fixed.variables, tested, strict=True) if is_tested for name in used}
    # Averaged over the arms that it compares, a tested effect would not show.
    arms = [name for name in columns if name in involved and len(panel.table.levels(name)[1]) <= 4]
    arms.sort(key=lambda name: (not panel.table.is_categorical(name), len(panel.table.levels(name)[1])))
    split = arms[0] if arms and len(set(columns)) > 1 else None
    curves = {"null model": [panel.y - null.residuals[:, 0]], "full model": [panel.y - full.residuals[:, 0]]}
    return row_picture(panel, [name for name in columns if name != split], curves, split)
