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
from mixedtests.data.schedule import time_column
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.methods import Pairs, pairs
from mixedtests.methods.fixed_effects import FOR_ANY_RESPONSE, METHODS
from mixedtests.models.checks.series import Series
from mixedtests.models.interface import Fit
from mixedtests.models.scores.relabel import Arms
from mixedtests.models.specification import SAME
from mixedtests.procedures.fixed_effects.comparisons import Comparisons
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.many import ManyFits, keep_the_design
from mixedtests.procedures.fixed_effects.nested import NestedMeans
from mixedtests.procedures.mixed import MixedModelTest, fit_notes, scale_notes, with_rows_repeated
from mixedtests.procedures.pictures import row_picture
from mixedtests.report import Picture
from mixedtests.resampling import Analyses, Analysis, Resampler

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
    mean, p0
        A curve and its start, as in `NonlinearMixedModel`. The terms are then those of its parameters, such as
        `fixed={"a": "arm"}` and `random="(a | id)"`. It has the statistics and methods of a family.
    family, link, zero_inflation, hurdle, dispersion, thresholds
        As in `GeneralizedLinearMixedModel`, but the default family is `"gaussian"`. The default test flips scores here
        too, and with crossed factors bootstraps the likelihood ratio.
    null_zero_inflation, null_hurdle, null_dispersion : str, default="same"
        The null's, if it is the fixed terms of that part that are tested. `null_fixed` must then equal `fixed`.
    covariance, time, variance, variance_by, variance_power, covariance_by
        The model of the errors, as in `LinearMixedModel`. Where subjects leave because of their response, give
        `covariance="unstructured"` with `random="0"`.
    weights : str, int or None, default=None
        The column of `X` whose values divide the rows' error variances, or with a family multiply their log densities.
    statistic : {"auto", "score", "lrt", "wald", "f"}, default="auto"
        The studentised score; the likelihood ratio or Wald's χ², with both models refitted in every replicate; or
        the REML fit's F. `"auto"` is `"score"` where `method="auto"` flips signs, `"f"` under its methods, and
        `"lrt"` otherwise.
    method : {"auto", "sign_flip", "bootstrap", "permutation", "asymptotic", "kenward_roger", "satterthwaite"}
        Flip the signs of whole subjects' residuals; draw from the fitted null model; shuffle its whitened
        residuals; or use χ², which rejects too often with few subjects. The last two are for `"f"`. The default,
        `"auto"`, flips signs from 6 subjects on, and below that draws from the model.
    confidence : float, default=0.95
        That of the intervals.
    null : float, default=0.0
        Where one coefficient is tested, its value under the null hypothesis, on the scale where the model is linear.
    alternative : {"two-sided", "less", "greater", "equivalence"}, default="two-sided"
        Where that coefficient is claimed to lie. A one-sided interval is infinite at one end. Equivalence is two
        one-sided tests, beside the interval at 2 × `confidence` − 1.
    margin : float or None, default=None
        For equivalence, the distance from `null` within which the coefficient is claimed to lie.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Notes
    -----
    The result's `estimates` hold each tested coefficient of the REML fit, with `"<name> lower"` and
    `"<name> upper"` for its interval. By default that holds the values which the score test does not reject.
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

    _pairs = pairs(METHODS), FOR_ANY_RESPONSE

    def __init__(
        self,
        fixed: Terms = None,
        null_fixed: Terms = "1",
        random: Terms = "1",
        *,
        mean: Any = None,
        p0: Any = None,
        family: str = GAUSSIAN,
        link: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        dispersion: str | None = None,
        thresholds: str = "flexible",
        null_zero_inflation: str | None = SAME,
        null_hurdle: str | None = SAME,
        null_dispersion: str | None = SAME,
        covariance: str | None = None,
        time: Column | None = None,
        variance: str | None = None,
        variance_by: Column | None = None,
        variance_power: bool = False,
        covariance_by: Column | None = None,
        weights: Column | None = None,
        statistic: str = "auto",
        method: str = "auto",
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        group_column: Column | None = None,
    ) -> None:
        super().__init__(
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            group_column=group_column,
        )
        self.fixed = fixed
        self.null_fixed = null_fixed
        self.random = random
        self.mean = mean
        self.p0 = p0
        self.family = family
        self.link = link
        self.zero_inflation = zero_inflation
        self.hurdle = hurdle
        self.dispersion = dispersion
        self.thresholds = thresholds
        self.null_zero_inflation = null_zero_inflation
        self.null_hurdle = null_hurdle
        self.null_dispersion = null_dispersion
        self.covariance = covariance
        self.time = time
        self.variance = variance
        self.variance_by = variance_by
        self.variance_power = variance_power
        self.covariance_by = covariance_by
        self.weights = weights
        self.statistic = statistic
        self.method = method
        self.confidence = confidence
        self.null = null
        self.alternative = alternative
        self.margin = margin

    @property
    def offered(self) -> Pairs:
        """A curve's residuals, like a family's, cannot be rearranged and refitted."""
        return super().offered if self.mean is None else FOR_ANY_RESPONSE

    def check_parameters(self) -> None:
        super().check_parameters()
        _ = self._hypothesis

    def analyse(self, panel: Panel) -> Analysis:
        self._check_bars(panel)
        fixed, kept, model, smaller = self.specification.nested(panel)
        given, panel, hypothesis = panel, panel.less_offset(fixed), self._hypothesis
        rotation, added = fixed.extend(kept, *self._names)
        reported = Contrasts.find(fixed, kept, rotation, added)
        nested = partial(NestedMeans, fixed, added, rotation, self.offered, self.statistic, self.method)
        cases = Comparisons.fit(hypothesis, reported, panel, model, smaller, nested)
        reasons = cases.choose()
        case, full = cases.nearest, cases.full
        name, method = case.name, case.method
        if method == "bootstrap" and (repeated := with_rows_repeated(given)) is not given:
            return self.analyse(repeated)
        is_finite = not full.separation or full.separation.is_finite(reported.rows).all()
        has_estimates = bool(is_finite) and not full.doubt(panel.response)
        of_fit = fit_notes(panel, fixed, full, trusts_model=name != "score", has_estimates=has_estimates)
        if full.doubt(panel.response) and method == "asymptotic":
            raise ValueError(f'{of_fit[-1]} Use statistic="auto" with method="auto", which need none.')
        if not has_estimates and name == "wald":
            raise ValueError(f'{of_fit[0]} Wald\'s test then means nothing. Use statistic="auto".')
        of_subjects = [] if method == "sign_flip" else self._independence_notes(panel, model)

        entry, series = METHODS[method], Series.of(panel, model, self.time)
        analysis = Analysis(
            name=name,
            parts=entry.draws(case),
            method=method,
            null_hypothesis=cases.null_hypothesis,
            alternative=cases.alternative,
            notes=[
                *self._design_notes(panel, fixed, kept),
                *of_subjects,
                *([full.model.overlap] if full.model.overlap else []),
                *of_fit,
                *series.dropout_notes(full, self.covariance),
                *reasons,
                *series.fault_notes(full, entry.faults(case)),
                *entry.notes(case),
                *([] if has_estimates else ["The test holds even so, and gives no estimates."]),
            ],
            picture=partial(_picture, series.panel, fixed, added, cases.null_curve, full),
            guards=cases.guards(has_estimates),
        )
        if not has_estimates:
            return analysis
        if name == "score" or (case.is_auto and method == "sign_flip"):
            from_scores = cases.from_scores()
            return replace(analysis, intervals=from_scores, effect=from_scores.effect)
        from_models = cases.from_models()
        return replace(analysis, estimates=from_models.estimates(), effect=from_models.effect)

    _batches_gaps = True

    def analyse_many(self, panel: Panel, Y: Floats, names: Sequence[str]) -> Analyses | None:
        """Offered for the score test with one random term: of independent normal errors, or of a plain family.

        Parameters
        ----------
        panel, Y, names
            As in `ResamplingTest`.

        Returns
        -------
        analyses : Analyses or None
        """
        if (self.statistic, self.method) not in (("auto", "auto"), ("score", "auto"), ("score", "sign_flip")):
            return None
        if self._hypothesis != Hypothesis() or self.mean is not None:
            return None
        fixed, kept, model, smaller = self.specification.nested(panel)
        rotation, tested = fixed.extend(kept, *self._names)
        series = Series.of(panel, model, self.time)
        if series.panel is not panel or model.n_fixed > _MOST_BATCHED or not model.units:
            return None
        reported, columns = Contrasts.find(fixed, kept, rotation, tested), np.ones(Y.shape[1], dtype=bool)
        if not (seen := ~np.isnan(Y)).all():
            designs = [fixed, kept, *self.specification.random_designs(panel)]
            is_fixed = all(each.is_row_by_row and not each.aliased for each in designs)
            if not is_fixed or Arms.depend_on_rows(panel, fixed, tested, reported.tested_rows, model):
                return None
            columns = keep_the_design(model, series, seen) & Arms.keep_variables(panel, fixed, tested, seen)
        Y = Y if panel.has_family else Y - np.reshape(fixed.offset_at(panel.table), (-1, 1))
        if not (fits := ManyFits.build(smaller, model, Y, panel.scales, rotation, columns)):
            return None
        names = list(compress(names, fits.full.columns))
        arms = Arms.of(panel, fixed, tested, reported.tested_rows, model)
        notes = [*self._design_notes(panel, fixed, kept), *scale_notes(model.scale)]
        return fits.analyses(series, names, reported, arms, notes)

    @property
    def _hypothesis(self) -> Hypothesis:
        return Hypothesis(self.confidence, self.null, self.alternative, self.margin)

    @property
    def _names(self) -> list[str]:
        """Those of the parameters that give the two models' terms."""
        return [each.names[0] for each in self.specification.both]

    def _check_bars(self, panel: Panel) -> None:
        if len({repr(each.bars(panel.table)) for each in self.specification.both}) > 1:
            raise ValueError(
                f"{' and '.join(self._names)} differ in their bar terms, which VarianceComponentTest tests. Give both "
                "the same ones here."
            )

    def _design_notes(self, panel: Panel, fixed: Design, kept: Design) -> list[str]:
        return [*fixed.notes(self._names[0]), *kept.notes(self._names[1]), *self.specification.notes(panel)]


def _picture(panel: Panel, fixed: Design, tested: Bools, null: Floats, full: Fit, _: Resampler) -> Picture:
    in_use = set(panel.covariates).union(*fixed.variables)
    columns = [name for name in panel.table.columns if name in in_use]
    # Averaged over the arms that it compares, a tested effect would not show.
    arms = [name for name in columns if name in fixed.variables_in(tested) and len(panel.table.levels(name)[1]) <= 4]
    time, table = time_column(panel), panel.table
    arms.sort(key=lambda name: (name == time, not table.is_categorical(name), len(table.levels(name)[1])))
    split = arms[0] if arms and len(columns) > 1 else None
    curves = {"null model": [null / panel.scales], "full model": [full.predict() / panel.scales]}
    return row_picture(panel, [name for name in columns if name != split], curves, split)
