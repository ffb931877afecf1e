"""The test of variance components."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Terms
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas.bars import random_bars
from mixedtests.data.parameters import check_pair
from mixedtests.methods import pairs
from mixedtests.methods.variance_components import METHODS
from mixedtests.models.engines.grouped.engine import GroupedModel
from mixedtests.models.engines.laplace.engine import GeneralisedFit
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.errors.reading import read_errors
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.interface import Fit, Model
from mixedtests.models.specification import Description
from mixedtests.models.structure import describe, describe_generalised, lift, read_structure
from mixedtests.procedures.discrete import drawn_means, family_notes, per_trial
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.variance_components import with_family
from mixedtests.procedures.variance_components.case import Case
from mixedtests.procedures.variance_components.comparison import Comparison, compare
from mixedtests.procedures.variance_components.one_factor import OneFactor
from mixedtests.procedures.variance_components.several_terms import SeveralTerms
from mixedtests.procedures.variance_components.sizes import tested_effect
from mixedtests.procedures.variance_components.with_errors import WithErrors
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, Resampler

PAIRS = pairs(METHODS)
SAME = "same"


class VarianceComponentTest(MixedModelTest):
    """Are some or all of the random effects needed? Or is a simpler covariance of the errors enough?

    The null hypothesis is that the terms of `random` that `null_random` lacks have zero variance. The default
    allows error variances that differ by subject, arm or time. Serial correlation makes subjects' curves differ too,
    and is detected as such unless `covariance` models it.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    random : formula or list of columns, default="1"
        The random terms of the full model, which may be bar terms as in `LinearMixedModel`.
    null_random : formula or list of columns, default="0"
        Those kept under the null.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}, default="gaussian"
        As in `GeneralizedLinearMixedModel`. F is then that of the working response, and `"bootstrap"` and
        `"asymptotic"` are for the likelihood ratio.
    covariance, variance_by, variance_power, covariance_by
        The model of the errors, as in `LinearMixedModel`.
    null_covariance, null_variance_by, null_variance_power, null_covariance_by : default="same"
        The null's, if it is the errors that are tested. `random` and `null_random` must then be the same.
    time : str, int or None, default=None
        The visits of `covariance`, along which the error variance may also change; by default the covariate most
        like a time. If it is given, permutations stay among the same visit of different subjects.
    weights : str, int or None, default=None
        The column of `X` whose values divide the rows' error variances.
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
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
        These four are as in `ResamplingTest`.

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

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        null_random: Terms = "0",
        *,
        family: str = GAUSSIAN,
        covariance: str | None = None,
        time: Column | None = None,
        variance_by: Column | None = None,
        variance_power: bool = False,
        covariance_by: Column | None = None,
        null_covariance: str | None = SAME,
        null_variance_by: Column | None = SAME,
        null_variance_power: bool | str = SAME,
        null_covariance_by: Column | None = SAME,
        weights: Column | None = None,
        statistic: str = "f",
        method: str = "auto",
        n_resamples: int = 9999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(n_resamples=n_resamples, random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.fixed = fixed
        self.random = random
        self.null_random = null_random
        self.family = family
        self.covariance = covariance
        self.time = time
        self.variance_by = variance_by
        self.variance_power = variance_power
        self.covariance_by = covariance_by
        self.null_covariance = null_covariance
        self.null_variance_by = null_variance_by
        self.null_variance_power = null_variance_power
        self.null_covariance_by = null_covariance_by
        self.weights = weights
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: the trace statistic, with residuals about the BLUP shuffled within visits."""
        return cls(statistic="trace", method="blup_permutation").set_params(**params)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_pair("statistic", self.statistic, self.method, PAIRS)
        if self.family != GAUSSIAN:
            check_pair("statistic", self.statistic, self.method, with_family.STATISTICS, " with a family")

    @property
    def description(self) -> Description:
        errors = ErrorTerms.of(self)
        given = {key: getattr(self, f"null_{key}") for key in vars(errors) if key != "time"}
        null = replace(errors, **{key: value for key, value in given.items() if value != SAME})
        random = {"random": self.random, "null_random": self.null_random}
        return Description({"fixed": self.fixed}, random, self.weights, {"": errors, "null_": null})

    def analyse(self, panel: Panel) -> Analysis:
        terms = self.description.terms("fixed", panel.table)
        fixed = panel.design(terms, "fixed")
        panel = panel.less_offset(fixed)
        case = self._case(panel, fixed)
        method = case.choose(self.method)
        of_subjects = self._independence_notes(panel, case.full.model)
        entry = METHODS[method]
        fitted = Fitted(panel, terms, fixed, case.full)
        part = entry.draws(case)
        self.coef_names_ = list(fixed.names)
        self.coef_ = fixed.to_coef @ case.full.coef
        self.random_names_, self.random_covariance_, self.random_effects_, self.subjects_ = fitted.attributes()
        self.sigma2_ = fitted.sigma2

        is_one = isinstance(case, OneFactor) or not panel.factors
        of_errors = {} if panel.is_discrete else {"sigma2": self.sigma2_}
        of_errors |= fitted.errors.by_name() if fitted.errors else {}
        of_family = family_notes(panel, fixed, case.full, trusts_model=case.name == "lrt")
        variances = {
            f"var({name}{'' if is_one else f' | {factor}'})": variance
            for factor, found in fitted.factors.items()
            for name, variance in zip(found.names, np.diag(found.covariance), strict=True)
        }
        return Analysis(
            name=case.name,
            parts=[part, *case.companions()],
            method=method,
            null_hypothesis=case.hypothesis(panel.response),
            alternative=case.alternative,
            estimates={**variances, **of_errors},
            notes=[
                *fixed.notes("fixed"),
                *read_structure(panel, self.random, errors=ErrorTerms.of(self)).notes,
                *of_subjects,
                *case.series.leaving_notes(case.full, self.covariance),
                *(of_family if panel.is_discrete else entry.notes(case)),
                *case.notes,
                *case.fault_notes(entry.faults(case)),
            ],
            guards=case.guards,
            effect=partial(tested_effect, case.null, case.full, is_one, not panel.is_discrete),
            tail_guard=case.tail_guard if self.method == "auto" and method.endswith("flip") else None,
            picture=partial(_picture, case.series.panel, case.null, case.full),
        )

    def _case(self, panel: Panel, fixed: Design) -> Case:
        if panel.is_discrete:
            kept, whole = (
                describe_generalised(panel, fixed, getattr(self, key), key) for key in ("null_random", "random")
            )
            return with_family.WithFamily(panel, kept, whole, self.statistic, self.time)
        errors = self.description.errors
        full = describe(panel, fixed, self.random, errors=errors[""])
        if full.overlap:
            raise ValueError(f"{full.overlap} That leaves its variances without a test. Choose a simpler model.")
        null = describe(panel, fixed, self.null_random, "null_random")
        if any(each.settings for each in errors.values()):
            smaller, larger = (
                _with_errors(panel, model, terms, full)
                for model, terms in ((null, errors["null_"]), (full, errors[""]))
            )
            return WithErrors(panel, smaller, larger, self.statistic, self.time)
        if not isinstance(full, GroupedModel) or not isinstance(null, GroupedModel):
            return SeveralTerms(panel, null, full, self.statistic, self.time)
        if panel.factors:
            lift(null, full)  # refuses two different factors
        designs = [
            panel.design(random_bars(terms, panel.table, key)[0].terms, key)
            for key, terms in (("null_random", self.null_random), ("random", self.random))
        ]
        models = panel.shared((Comparison, null, full), lambda: compare(null, full, *designs))
        return OneFactor(panel, models, self.statistic, self.time)


def _with_errors(panel: Panel, model: Model, terms: ErrorTerms, full: Model) -> SerialModel:
    """Both models have their errors within the series that the `full` one implies, even if those are independent."""
    if isinstance(model, SerialModel):
        return model
    return panel.shared(
        (SerialModel, model, terms, full), lambda: SerialModel(model, read_errors(panel, terms, full.terms)[0])
    )


def _picture(panel: Panel, null: Fit, full: Fit, _: Resampler) -> Picture:
    def band(fit: Fit) -> list[Floats]:
        if isinstance(fit, GeneralisedFit):  # the subjects' own means, which is all that the variances change
            return [fit.mean(), fit.mean_of_subject(-2), fit.mean_of_subject(2)]
        mean = drawn_means(panel, fit)
        sd = np.sqrt(fit.variances()) / panel.scales
        return [mean, mean - 2 * sd, mean + 2 * sd]

    label = "subjects at ± 2 sd" if panel.is_discrete else "mean ± 2 sd"
    return row_picture(
        per_trial(panel), panel.covariates, {f"null model, {label}": band(null), "full model": band(full)}
    )
