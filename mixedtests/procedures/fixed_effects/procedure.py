"""The test of fixed effects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Column, Design, Panel, Terms
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_pair
from mixedtests.inference import Satterthwaite
from mixedtests.methods import pairs
from mixedtests.methods.fixed_effects import METHODS
from mixedtests.models.checks.series import Series
from mixedtests.models.engines.laplace.large_effects import settled
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.specification import Description
from mixedtests.models.structure import describe, describe_generalised, read_structure
from mixedtests.procedures.discrete import drawn_means, family_notes, per_trial
from mixedtests.procedures.fixed_effects import with_family
from mixedtests.procedures.fixed_effects.case import Case, Fits
from mixedtests.procedures.fixed_effects.choice import choose
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.intervals import Inversion, from_model, model_effect
from mixedtests.procedures.fixed_effects.many import ManyFits
from mixedtests.procedures.fixed_effects.relabel import Arms
from mixedtests.procedures.fixed_effects.slopes import add_slopes_guard
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.procedures.pictures import row_picture
from mixedtests.report import Picture
from mixedtests.resampling import Analyses, Analysis, Resampler

PAIRS = pairs(METHODS)
_MOST_BATCHED = 40  # fixed columns, beyond which one outcome at a time is as quick


class FixedEffectTest(MixedModelTest):
    """Are some of the fixed effects needed?

    The null hypothesis is that the mean follows `null_fixed`, which is nested in `fixed`. The default flips the
    signs of whole subjects' scores, so it allows any covariance within a subject: `random` only sets the weights.
    With nested factors it flips the levels of the outermost. With crossed ones it is Kenward and Roger's F, guarded
    by the same test with random slopes. Methods that flip no signs need `random` to describe the covariance.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    null_fixed : formula or list of columns, default="1"
    random : formula or list of columns, default="1"
        These may be bar terms, as in `LinearMixedModel`.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}, default="gaussian"
        As in `GeneralizedLinearMixedModel`. The default flips scores here too, and with crossed factors bootstraps
        the likelihood ratio.
    covariance, time, variance_by, variance_power, covariance_by
        The model of the errors, as in `LinearMixedModel`. Where subjects leave because of their response, give
        `covariance="unstructured"` with `random="0"`.
    weights : str, int or None, default=None
        The column of `X` whose values divide the rows' error variances.
    statistic : {"auto", "score", "lrt", "wald", "f"}, default="auto"
        The studentised score; the likelihood ratio or Wald's χ², with both models refitted in every replicate; or
        the REML fit's F. `"auto"` is `"score"` where `method="auto"` flips signs, `"f"` under its methods, and
        `"lrt"` otherwise.
    method : {"auto", "sign_flip", "bootstrap", "permutation", "asymptotic", "kenward_roger", "satterthwaite"}
        Flip the signs of whole subjects' residuals; draw from the fitted null model; shuffle its whitened
        residuals; or use χ², which rejects too often with few subjects. The last two are for `"f"`. The default,
        `"auto"`, flips signs from 6 subjects on, and below that draws from the model.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
        These four are as in `ResamplingTest`.

    Notes
    -----
    The result's `estimates` hold each tested coefficient of the REML fit, with `"<name> lower"` and
    `"<name> upper"` for its 95% interval. By default that holds the values which the score test does not reject.
    Under a named method of `"lrt"` or `"wald"` it is the model's, on Satterthwaite's degrees of freedom.
    If `null_fixed` is coded otherwise, as `"1"` is beside `"0 + arm"`, the differences that it sets to zero come first.

    Examples
    --------
    >>> from mixedtests.datasets import load_orthodont
    >>> df = load_orthodont()
    >>> test = FixedEffectTest("age * Sex", "age + Sex", "1 + age", random_state=0)
    >>> result = test.fit(df[["age", "Sex"]], df["distance"], df["Subject"]).test()
    >>> round(result.statistic, 3), round(result.estimates["age:Sex[T.Male]"], 3)
    (6.803, 0.305)
    """

    def __init__(
        self,
        fixed: Terms = None,
        null_fixed: Terms = "1",
        random: Terms = "1",
        *,
        family: str = GAUSSIAN,
        covariance: str | None = None,
        time: Column | None = None,
        variance_by: Column | None = None,
        variance_power: bool = False,
        covariance_by: Column | None = None,
        weights: Column | None = None,
        statistic: str = "auto",
        method: str = "auto",
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(n_resamples=n_resamples, random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.fixed = fixed
        self.null_fixed = null_fixed
        self.random = random
        self.family = family
        self.covariance = covariance
        self.time = time
        self.variance_by = variance_by
        self.variance_power = variance_power
        self.covariance_by = covariance_by
        self.weights = weights
        self.statistic = statistic
        self.method = method

    def check_parameters(self) -> None:
        super().check_parameters()
        check_pair("statistic", self.statistic, self.method, PAIRS)
        if self.family != GAUSSIAN:
            check_pair("statistic", self.statistic, self.method, with_family.STATISTICS, " with a family")

    @property
    def description(self) -> Description:
        fixed = {"fixed": self.fixed, "null_fixed": self.null_fixed}
        return Description(fixed, {"random": self.random}, self.weights, {"": ErrorTerms.of(self)})

    def analyse(self, panel: Panel) -> Analysis:
        fixed, kept = self._designs(panel)
        panel = panel.less_offset(fixed)
        rotation, tested = fixed.extend(kept, "fixed", "null_fixed")
        fits = self._fit(panel, fixed, kept, rotation)
        model, full = fits.full.model, fits.full
        choice = choose(self.statistic, self.method, fits, panel.is_discrete)
        name, method = choice.statistic, choice.method
        reported = Contrasts.find(fixed, kept, rotation, tested)
        is_infinite = with_family.lacks_estimates(full, reported.rows)
        of_family = family_notes(panel, fixed, full, trusts_model=name != "score", has_estimates=not is_infinite)
        if is_infinite:
            with_family.check_valid(full, name, method, of_family)
        of_subjects = [] if method == "sign_flip" else self._independence_notes(panel, model)

        arms = _arms(panel, fixed, kept, tested) if model.units else None
        kind = with_family.WithFamily if panel.is_discrete else Case
        case = kind(with_family.for_flips(fits) if name == "score" else fits, name, self.method != "auto", arms)
        entry = METHODS[method]
        found = entry.draws(case)
        has_several_factors = len({term.factor for term in model.terms}) > 1
        if self.method == "auto" and method != "sign_flip" and has_several_factors and not is_infinite:
            found.degrees = found.degrees or [Satterthwaite(case.curvature)]
            add_slopes_guard(found, case, panel, fixed, tested)

        series = Series.of(panel, model, self.time)
        faults = {} if panel.is_discrete else entry.faults(case)
        analysis = Analysis(
            name=name,
            parts=found.parts,
            method=method,
            null_hypothesis=f"The mean of {panel.response} needs no fixed effect for {', '.join(reported.tested)}.",
            alternative="At least one of these coefficients is not zero.",
            notes=[
                *self._design_notes(panel, fixed, kept),
                *of_subjects,
                *([model.overlap] if model.overlap else []),
                *of_family,
                *series.leaving_notes(full, self.covariance),
                *choice.reasons,
                *(series.residuals(full).notes(**faults) if faults else []),
                *entry.notes(case),
                *found.notes,
            ],
            picture=partial(_picture, series.panel, fixed, tested, fits),
            least_pvalue=found.least_pvalue,
            guards=found.guards,
        )
        if is_infinite:
            return replace(analysis, notes=[*analysis.notes, "The test holds even so, and gives no estimates."])
        if name == "score" or (self.method, method) == ("auto", "sign_flip"):
            inversion = Inversion(reported, full, fits.null, fits.units, case.rearrange, refits=not panel.is_discrete)
            return replace(analysis, intervals=inversion, effect=inversion.effect)
        degrees = found.degrees or [Satterthwaite(case.curvature)]
        estimates = from_model(reported, degrees) | found.estimates
        return replace(analysis, estimates=estimates, effect=partial(model_effect, reported, degrees))

    def analyse_many(self, panel: Panel, Y: Floats, names: Sequence[str]) -> Analyses | None:
        """Offered for the score test of a normal response with one random term and independent errors."""
        is_score = (self.statistic, self.method) in (("auto", "auto"), ("score", "auto"), ("score", "sign_flip"))
        if not is_score or panel.is_discrete:
            return None
        fixed, kept = self._designs(panel)
        rotation, tested = fixed.extend(kept, "fixed", "null_fixed")
        model, smaller = (describe(panel, each, self.random, errors=ErrorTerms.of(self)) for each in (fixed, kept))
        series = Series.of(panel, model, self.time)
        if series.panel is not panel or model.n_fixed > _MOST_BATCHED:
            return None
        Y = Y - np.reshape(fixed.offset_at(panel.table), (-1, 1))
        if not (fits := ManyFits.build(smaller, model, Y, panel.scales, rotation)):
            return None
        reported = Contrasts.find(fixed, kept, rotation, tested)
        names = list(compress(names, fits.full.columns))
        arms = _arms(panel, fixed, kept, tested)
        notes = self._design_notes(panel, fixed, kept)
        return fits.analyses(series, names, reported, arms, notes)

    def _designs(self, panel: Panel) -> tuple[Design, Design]:
        fixed, kept = (panel.design(self.description.terms(key, panel.table), key) for key in ("fixed", "null_fixed"))
        if not np.allclose(fixed.offset_at(panel.table), kept.offset_at(panel.table), rtol=1e-12, atol=0):
            raise ValueError("fixed and null_fixed have different offsets, so they are not nested. Give both the same.")
        return fixed, kept

    def _design_notes(self, panel: Panel, fixed: Design, kept: Design) -> list[str]:
        structure = read_structure(panel, self.random, errors=ErrorTerms.of(self))
        return [*fixed.notes("fixed"), *kept.notes("null_fixed"), *structure.notes]

    def _fit(self, panel: Panel, fixed: Design, kept: Design, rotation: Floats) -> Fits:
        if panel.is_discrete:
            larger, null = settled(
                *(describe_generalised(panel, each, self.random).fit(panel.y) for each in (fixed, kept))
            )
            return Fits(null, larger, rotation)
        model, smaller = (describe(panel, each, self.random, errors=ErrorTerms.of(self)) for each in (fixed, kept))
        full = model.fit(panel.scaled, "reml")
        return Fits(smaller.given(full).fit(panel.scaled, "ml"), full, rotation)


def _arms(panel: Panel, fixed: Design, kept: Design, tested: Bools) -> Arms | None:
    return panel.shared((Arms, fixed, kept), lambda: Arms.find(panel, fixed, tested))


def _picture(panel: Panel, fixed: Design, tested: Bools, fits: Fits, _: Resampler) -> Picture:
    columns = [
        name
        for name in panel.table.columns
        if name in panel.covariates or any(name in used for used in fixed.variables)
    ]
    # Averaged over the arms that it compares, a tested effect would not show.
    arms = [name for name in columns if name in fixed.variables_in(tested) and len(panel.table.levels(name)[1]) <= 4]
    arms.sort(key=lambda name: (not panel.table.is_categorical(name), len(panel.table.levels(name)[1])))
    split = arms[0] if arms and len(columns) > 1 else None
    null, full = (drawn_means(panel, fit) for fit in (fits.null, fits.full))
    return row_picture(
        per_trial(panel),
        [name for name in columns if name != split],
        {"null model": [null], "full model": [full]},
        split,
    )
