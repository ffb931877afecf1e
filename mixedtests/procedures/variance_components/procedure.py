"""The test of variance components."""

from functools import partial
from typing import Any, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Table, Terms
from mixedtests.data.formulas.bars import random_bars
from mixedtests.data.parameters import check_pair
from mixedtests.methods import pairs
from mixedtests.methods.variance_components import METHODS
from mixedtests.models.description import Description
from mixedtests.models.fitted import Fitted
from mixedtests.models.grouped.engine import GroupedModel
from mixedtests.models.interface import Fit
from mixedtests.models.structure import describe, lift, read_structure
from mixedtests.procedures.mixed import MixedModelTest, leaving_notes
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.variance_components.case import Case
from mixedtests.procedures.variance_components.comparison import Comparison, compare
from mixedtests.procedures.variance_components.one_factor import OneFactor
from mixedtests.procedures.variance_components.several_terms import SeveralTerms
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, Resampler

PAIRS = pairs(METHODS)
_WEIGHT_BELOW = 0.05  # the p-value of a change in the errors' size at which auto weights
_CORRELATED = "That alone can make this p-value small, with no need for the tested random effects."
_NO_F = "These models have no F statistic, so auto uses the restricted likelihood ratio and the model's bootstrap."


class VarianceComponentTest(MixedModelTest):
    """Are some or all of the random effects needed?

    The null hypothesis is that the terms of `random` that `null_random` lacks have zero variance. The default
    allows error variances that differ by subject, arm or time. Errors must be uncorrelated: serial correlation makes
    subjects' curves differ too, and is detected as such.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    random : formula or list of columns, default="1"
        The random terms of the full model, which may be bar terms as in `LinearMixedModel`.
    null_random : formula or list of columns, default="0"
        Those kept under the null.
    time : str, int or None, default=None
        The column along which the error variance may change; by default the covariate most like a time. If it is
        given, permutations stay among the same visit of different subjects.
    weights : str, int or None, default=None
        The column of `X` whose values divide the rows' error variances.
    statistic : {"f", "trace", "lrt", "rlrt"}, default="f"
        The F ratio with subject effects taken as fixed; the paper's trace; the (restricted) likelihood ratio.
        Where bar terms leave F undefined, `method="auto"` takes `"rlrt"` and the bootstrap.
    method : str, default="auto"
        `"sign_flip"` flips the sign of each whitened residual of the null model, and `"weighted_flip"` does so
        after giving each visit its own variance. `"auto"` takes the second if the residuals' size changes over time.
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
        terms they are by REML, and laid out as in `LinearMixedModel`.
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
        time: Column | None = None,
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
        self.time = time
        self.weights = weights
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: the trace statistic, with residuals about the BLUP shuffled within visits."""
        return cls(statistic="trace", method="blup_permutation").set_params(**params)

    def check_parameters(self) -> None:
        check_pair("statistic", self.statistic, self.method, PAIRS)

    @property
    def description(self) -> Description:
        return Description(
            {"fixed": self.fixed}, {"random": self.random, "null_random": self.null_random}, self.weights
        )

    def columns(self, table: Table) -> list[str]:
        time, described = [] if self.time is None else [table.name(self.time, "time")], self.description
        return [
            *time,
            *described.random_columns(table),
            *described.fixed_columns(table),
            *described.roles(table).columns,
        ]

    def analyse(self, panel: Panel) -> Analysis:
        terms = self.description.terms("fixed", panel.table)
        case = self._case(panel, fixed := panel.design(terms, "fixed"))
        residuals, notes, method = case.series.residuals(case.full), [], self.method
        if method == "auto" and isinstance(case, SeveralTerms) and not case.has_f:
            method = "bootstrap"
            if case.name == "f":
                case.name, notes = "rlrt", [_NO_F]
        elif method == "auto":  # without kept terms nothing is whitened, and plain flips allow any variances
            is_uneven = case.kept and case.units is None and residuals.change_of_size() < _WEIGHT_BELOW
            method = "weighted_flip" if is_uneven else "sign_flip"
        entry, fitted = METHODS[method], Fitted(panel, terms, fixed, case.full)
        part = entry.draws(case)
        self.coef_names_, self.coef_ = list(fixed.names), fixed.to_coef @ case.full.coef
        self.random_names_, self.random_covariance_, self.random_effects_, self.subjects_ = fitted.attributes()
        self.sigma2_ = case.full.sigma2

        beside = f", beside those for {', '.join(case.kept)}" if case.kept else ""
        is_one = isinstance(case, OneFactor)
        variances = {
            f"var({name}{'' if is_one else f' | {factor}'})": variance
            for factor, found in fitted.factors.items()
            for name, variance in zip(found.names, np.diag(found.covariance), strict=True)
        }
        return Analysis(
            name=case.name,
            parts=[part],
            method=method,
            null_hypothesis=f"{panel.response} needs no random effect for {', '.join(case.tested)}{beside}.",
            alternative=case.alternative,
            estimates={**variances, "sigma2": self.sigma2_},
            notes=[
                *fixed.notes("fixed"),
                *read_structure(panel, self.random).notes,
                *leaving_notes(case.series, case.full),
                *notes,
                *entry.notes(case),
                *case.notes,
                *residuals.notes(correlated=_CORRELATED, **entry.faults(case)),
            ],
            picture=partial(_picture, case.series.panel, case.null, case.full),
        )

    def _case(self, panel: Panel, fixed: Design) -> Case:
        full, null = describe(panel, fixed, self.random), describe(panel, fixed, self.null_random, "null_random")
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


def _picture(panel: Panel, null: Fit, full: Fit, _: Resampler) -> Picture:
    def band(fit: Fit) -> list[Floats]:
        mean, sd = panel.y - fit.residuals[:, 0] / panel.scales, np.sqrt(fit.variances()) / panel.scales
        return [mean, mean - 2 * sd, mean + 2 * sd]

    return row_picture(panel, panel.covariates, {"null model, mean ± 2 sd": band(null), "full model": band(full)})
