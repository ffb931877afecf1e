"""The test of variance components."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Terms
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_choice, check_pair
from mixedtests.methods import pairs
from mixedtests.methods.variance_components import EFFECT_DISTRIBUTIONS, FOR_ANY_EFFECT, FOR_ANY_RESPONSE, METHODS
from mixedtests.models.checks.series import Series
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.interface import Fit
from mixedtests.models.specification import SAME
from mixedtests.procedures.mixed import MixedModelTest, fit_notes, with_rows_repeated
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.variance_components import default
from mixedtests.procedures.variance_components.choice import choose, one_factor
from mixedtests.procedures.variance_components.nested import Asked
from mixedtests.procedures.variance_components.one_factor.many import analyse_many
from mixedtests.procedures.variance_components.one_factor.nested import OneFactor
from mixedtests.procedures.variance_components.serial import BesideSerialCorrelation
from mixedtests.procedures.variance_components.sizes import tested_effect
from mixedtests.report import Picture
from mixedtests.resampling import Analyses, Analysis, Resampler
from mixedtests.resampling.combining import components


class VarianceComponentTest(MixedModelTest):
    """Are some or all of the random effects needed? Or is a simpler covariance of the errors enough?

    The null hypothesis is that the terms of `random` that `null_random` lacks have zero variance. The default
    allows error variances that differ by subject, arm or time. Serial correlation makes subjects' curves differ too,
    and counts against the null unless `covariance` models it. So the default test of a slope in time also gives the
    test with AR(1) errors, in the row `ar1` or `car1` of its `table`, and a note says which claim the two support.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    random : formula or list of columns, default="1"
        The random terms of the full model, which may be bar terms as in `LinearMixedModel`.
    null_random : formula or list of columns, default="0"
        Those kept under the null.
    mean, p0
        A curve and its start, as in `NonlinearMixedModel`. The terms are then those of its parameters, and the test
        is that of the linear model which is its tangent at the null fit.
    family, link, zero_inflation, hurdle, dispersion, thresholds
        As in `GeneralizedLinearMixedModel`, but the default family is `"gaussian"`. F is then that of the working
        response, and `"bootstrap"` and `"asymptotic"` are for the likelihood ratio.
    null_zero_inflation, null_hurdle, null_dispersion : str, default="same"
        The null's, if it is the bar terms of that part that are tested. `null_random` must then equal `random`.
    covariance, variance, variance_by, variance_power, covariance_by
        The model of the errors, as in `LinearMixedModel`.
    null_covariance, null_variance, null_variance_by, null_variance_power, null_covariance_by : default="same"
        The null's, if it is the errors that are tested. `random` and `null_random` must then be the same.
    time : str, int or None, default=None
        The visits of `covariance`, along which the error variance may also change; by default the covariate most
        like a time. If it is given, permutations stay among the same visit of different subjects.
    weights : str, int or None, default=None
        The column of `X` whose values divide the rows' error variances, or with a family multiply their log densities.
    statistic : {"f", "trace", "lrt", "rlrt", "score"}, default="f"
        The F ratio with subject effects taken as fixed; the paper's trace; the (restricted) likelihood ratio.
        Where bar terms leave F undefined, `method="auto"` takes `"rlrt"` and the bootstrap. With a model of the
        errors, `"score"` stands in for F: the score at the null fit, freed of the parameters that are estimated there.
    method : str, default="auto"
        `"sign_flip"` flips the sign of each whitened residual of the null model, and `"weighted_flip"` does so
        after giving each visit its own variance. `"auto"` takes the second if the residuals' size changes over time,
        and permutations to test a covariance.
        `"permutation"` shuffles them, and `"bootstrap"` draws normal ones. `"asymptotic"` is the exact F test or
        the χ² mixture. `"exact"` simulates the likelihood ratio of a single variance from its spectrum.
        `"blup_permutation"` is the paper's scheme for `"trace"`.
    effect_distribution : {"normal", "t3", "lognormal"}, default="normal"
        That of a single random effect in `statistic="lrt"`, scaled to have mean 0 and the tested variance. The paper
        has `method="permutation"` with them. A wrong choice costs power, and does not change the level.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Attributes
    ----------
    random_covariance_, sigma2_
        The variance-least-squares estimates of the full model, in the order of `random_names_`. With several bar
        terms or a model of the errors they are by REML, and laid out as in `LinearMixedModel`.
    coef_ : ndarray of shape (n_fixed,)
        Generalised least squares (2.7), in the order of `coef_names_`.
    random_effects_ : ndarray of shape (n_subjects, n_random)
        The predictors (2.8), in the order of `subjects_`.

    References
    ----------
    Drikvandi, Verbeke, Khodadadi and Partovi Nia (2013). Testing multiple variance components in linear
    mixed-effects models. Biostatistics 14, 144–159.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> test = VarianceComponentTest("Days", "1 + Days", "1", random_state=0)
    >>> result = test.fit(df[["Days"]], df["Reaction"], df["Subject"]).test()
    >>> round(result.statistic, 3), result.pvalue < 0.001
    (5.418, True)
    """

    _pairs = pairs(METHODS), FOR_ANY_RESPONSE

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        null_random: Terms = "0",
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
        null_covariance: str | None = SAME,
        null_variance: str | None = SAME,
        null_variance_by: Column | None = SAME,
        null_variance_power: bool | str = SAME,
        null_covariance_by: Column | None = SAME,
        weights: Column | None = None,
        statistic: str = "f",
        method: str = "auto",
        effect_distribution: str = "normal",
        n_resamples: int = 9999,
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
        self.random = random
        self.null_random = null_random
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
        self.null_covariance = null_covariance
        self.null_variance = null_variance
        self.null_variance_by = null_variance_by
        self.null_variance_power = null_variance_power
        self.null_covariance_by = null_covariance_by
        self.weights = weights
        self.statistic = statistic
        self.method = method
        self.effect_distribution = effect_distribution

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: the trace statistic, with residuals about the BLUP shuffled within visits.

        Parameters
        ----------
        **params : dict
            Any parameters of the constructor, which take precedence.

        Returns
        -------
        test : VarianceComponentTest
        """
        return cls(statistic="trace", method="blup_permutation").set_params(**params)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("effect_distribution", self.effect_distribution, EFFECT_DISTRIBUTIONS)
        if self.effect_distribution != "normal":
            where = f" with effect_distribution={self.effect_distribution!r}"
            check_pair("statistic", self.statistic, self.method, FOR_ANY_EFFECT, where)

    def analyse(self, panel: Panel) -> Analysis:
        panel = panel if self.method == "asymptotic" else with_rows_repeated(panel)
        specified, rows, of_curve = self.specification.linearised(panel)
        fixed = specified.design(rows)
        if specified.both[-1].design(rows).names != fixed.names:
            raise ValueError(
                "The models differ in their fixed terms, which FixedEffectTest tests. Make those the same."
            )
        rows = rows.less_offset(fixed)
        asked = Asked(self.statistic, self.method, self.time, self.effect_distribution)
        case, reasons = choose(specified, rows, fixed, asked)
        is_auto = self.method == "auto"
        of_subjects = self._independence_notes(panel, case.full.model)
        entry = METHODS[case.method]
        null, full, named, of_tangent = of_curve() if of_curve else (case.null, case.full, fixed, [])
        fitted = Fitted(rows, None, named, full)
        is_followed_up = is_auto and not of_curve
        drawn = replace(case.series.panel, y=panel.y) if of_curve else case.series.panel
        part = entry.draws(case)
        self.coef_names_ = list(named.names)
        self.coef_ = named.to_coef @ full.coef
        self.random_names_, self.random_covariance_, self.random_effects_, self.subjects_ = fitted.attributes()
        self.sigma2_ = fitted.sigma2

        is_one = isinstance(case, OneFactor) or not panel.factors
        variances = {
            f"var({name}{'' if is_one else f' | {factor}'})": variance
            for factor, found in fitted.factors.items()
            for name, variance in zip(found.names, np.diag(found.covariance), strict=True)
        }
        return Analysis(
            name=case.name,
            parts=[part, *case.companions()],
            method=case.method,
            null_hypothesis=case.hypothesis(panel.response),
            alternative=case.alternative,
            estimates={**variances, **full.parameters},
            notes=[
                *fixed.notes(self.specification.names[0]),
                *self.specification.notes(panel),
                *of_subjects,
                *of_tangent,
                *case.series.dropout_notes(case.full, self.covariance),
                *fit_notes(panel, fixed, case.full, trusts_model=case.name == "lrt"),
                *entry.notes(case),
                *reasons,
                *case.notes,
                *case.fault_notes(entry.faults(case)),
            ],
            guards=components(default.GUARDS, case) if is_auto else (),
            effect=partial(tested_effect, null, full, is_one),
            tail_guard=partial(default.tail_guards, case) if is_auto else None,
            follow_up=BesideSerialCorrelation.find(self.specification, fixed, case) if is_followed_up else None,
            picture=partial(_picture, drawn, null, full),
        )

    def analyse_many(self, panel: Panel, Y: Floats, names: Sequence[str]) -> Analyses | None:
        """Offered for the default test of a normal response with one factor and independent errors.

        Parameters
        ----------
        panel, Y, names
            As in `ResamplingTest`.

        Returns
        -------
        analyses : Analyses or None
        """
        specified = self.specification
        if (self.statistic, self.method) != ("f", "auto") or not specified.is_linear or panel.has_family:
            return None
        if not (models := one_factor(specified, panel, fixed := specified.design(panel))):
            return None
        if (series := Series.of(panel, models.full, self.time)).panel is not panel:
            return None
        notes = [
            *fixed.notes(specified.names[0]),
            *specified.notes(panel),
            *self._independence_notes(panel, models.full),
        ]

        def alone(at: int) -> Analysis:
            return self.analyse(replace(panel, y=Y[:, at].copy(), response=names[at]))

        return analyse_many(models, series, Y - np.reshape(fixed.offset_at(panel.table), (-1, 1)), names, notes, alone)


def _picture(panel: Panel, null: Fit, full: Fit, _: Resampler) -> Picture:
    curves = {}
    for fit in (null, full):
        label, *sides = fit.band()
        name = f"null model, {label}" if fit is null else "full model"
        curves[name] = [line / panel.scales for line in (fit.predict(), *sides)]
    return row_picture(panel, panel.covariates, curves)
