"""The test of variance components."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Design, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_pair
from mixedtests.data.schedule import find_times
from mixedtests.models import MixedFit, fit_mixed
from mixedtests.models.diagnostics import Residuals
from mixedtests.models.grouped.spectral import subject_spectrum
from mixedtests.procedures.dropout import dropout_notes
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.replicates import flipped, normal, permuted
from mixedtests.procedures.variance_components.comparison import Comparison, compare
from mixedtests.procedures.variance_components.mixture import mixture_tail
from mixedtests.procedures.variance_components.statistics import STATISTICS, f_degrees
from mixedtests.procedures.variance_components.weights import weighted_flips
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, ChiSquares, Resampled, Resampler, ResamplingTest, Tabulated

_RESAMPLING = ("auto", "sign_flip", "weighted_flip", "permutation", "bootstrap")
PAIRS = {
    "f": (*_RESAMPLING, "asymptotic"),
    "trace": (*_RESAMPLING, "blup_permutation"),
    "lrt": (*_RESAMPLING, "asymptotic", "exact"),
    "rlrt": (*_RESAMPLING, "asymptotic", "exact"),
}
_SKEWED = 'That can make this p-value somewhat too small; the default, method="auto", errs the other way.'
_UNEQUAL = 'That can make this p-value too small; the default, method="auto", allows for it.'
_WEIGHT_BELOW = 0.05  # the p-value of a change in the errors' size at which auto weights


class VarianceComponentTest(ResamplingTest):
    """Are some or all of the random effects needed?

    The null hypothesis is that the terms of `random` that `null_random` lacks have zero variance. The default
    allows error variances that differ by subject, arm or time. Errors must be uncorrelated: serial correlation makes
    subjects' curves differ too, and is detected as such.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    random : formula or list of columns, default="1"
        The random terms of the full model.
    null_random : formula or list of columns, default="0"
        Those kept under the null.
    time : str, int or None, default=None
        The column along which the error variance may change; by default the covariate most like a time. If it is
        given, permutations stay among the same visit of different subjects.
    statistic : {"f", "trace", "lrt", "rlrt"}, default="f"
        The F ratio with subject effects taken as fixed; the paper's trace; the (restricted) likelihood ratio.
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
        The variance-least-squares estimates of the full model, in the order of `random_names_`.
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
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: the trace statistic, with residuals about the BLUP shuffled within visits."""
        return cls(statistic="trace", method="blup_permutation").set_params(**params)

    def check_parameters(self) -> None:
        check_pair("statistic", self.statistic, self.method, PAIRS)

    def columns(self, table: Table) -> list[str]:
        time = [] if self.time is None else [table.name(self.time, "time")]
        return time + variables_of(table, random=self.random, null_random=self.null_random, fixed=self.fixed)

    def analyse(self, panel: Panel) -> Analysis:
        fixed, random = panel.design(self.fixed, "fixed"), panel.design(self.random, "random")
        kept = panel.design(self.null_random, "null_random")
        models = panel.shared((Comparison, fixed, random, kept), lambda: compare(panel, fixed, random, kept))
        null = fit_mixed(models.null, panel.y, self._criterion)
        full = fit_mixed(models.full, panel.y, "vls", models.to_named)
        times = find_times(panel, self.time)
        residuals = Residuals(models.full, panel.y, panel.y, times)
        method = self.method
        if method == "auto":  # without kept terms nothing is whitened, and plain flips allow any variances
            method = "weighted_flip" if models.kept and residuals.change_of_size() < _WEIGHT_BELOW else "sign_flip"
        part = self._null_distribution(method, panel, models, null, full)
        self._store(fixed, random, full)

        tested = ", ".join(models.tested)
        beside = f", beside those for {', '.join(models.kept)}" if models.kept else ""
        variances = zip(self.random_names_, np.diag(self.random_covariance_), strict=True)
        return Analysis(
            name=self.statistic,
            parts=[part],
            method=method,
            null_hypothesis=f"{panel.response} needs no random effect for {tested}{beside}.",
            alternative=f"Subjects differ in their coefficient of {' or '.join(models.tested)}.",
            estimates={**{f"var({name})": value for name, value in variances}, "sigma2": self.sigma2_},
            notes=[
                *fixed.notes("fixed"),
                *dropout_notes(panel, times, full.residuals[:, 0]),
                *self._notes(models, residuals),
            ],
            picture=partial(_picture, panel, self.columns(panel.table), null, full),
        )

    @property
    def _criterion(self) -> str:
        return "ml" if self.statistic == "lrt" else "reml"

    def _null_distribution(
        self, method: str, panel: Panel, models: Comparison, null: MixedFit, full: MixedFit
    ) -> Resampled | Tabulated:
        name, statistic = self.statistic, STATISTICS[self.statistic](models)
        whitened = null.covariance.whiten(null.residuals)
        # Whitening and colouring move a response only within the span of Z₁, which F does not see.
        steps = [statistic] if name == "f" else [null.covariance.colour, statistic]
        observed = float(statistic(whitened if name == "f" else null.residuals)[0])

        if method == "asymptotic":
            if name == "f":
                return Tabulated(name, observed, float(fdtrc(*f_degrees(models), observed)))
            return Tabulated(name, observed, mixture_tail(observed, models.full, null.relative))
        if method == "exact":
            if models.full.n_random > 1:
                raise ValueError(
                    'method="exact" is for a model with one random term against null_random="0". '
                    'Use method="bootstrap" for this one.'
                )
            spectrum = subject_spectrum(models.full, name == "rlrt")
            return Resampled({name: observed}, ChiSquares(spectrum.multiplicities), spectrum.ratio, footprint=1000)
        if method == "blup_permutation":
            kept = _kept_part(models, full)
            errors = permuted((full.residuals - kept)[:, 0], self._visits(panel))
            steps = [partial(np.add, kept), statistic]
        elif method == "permutation":
            errors = permuted(whitened[:, 0], None if self.time is None else self._visits(panel))
        elif method == "sign_flip":
            errors = flipped(whitened[:, 0], np.arange(len(whitened)))
        elif method == "weighted_flip":
            if (times := find_times(panel, self.time)) is None:
                raise ValueError('method="weighted_flip" needs to know the visits. Name their column with time.')
            errors, steps = weighted_flips(models.null, null.residuals[:, 0], times, self._criterion), [statistic]
        else:
            errors = normal(len(whitened), np.sqrt(null.sigma2))
        footprint = 6 * len(whitened) if name == "f" else models.full.footprint
        return Resampled({name: observed}, errors.scheme, errors.then(*steps), footprint, iterates="lrt" in name)

    def _visits(self, panel: Panel) -> Ints:
        return panel.subjects.ranks(panel.rows if self.time is None else panel.numeric(self.time, "time"))

    def _store(self, fixed: Design, random: Design, full: MixedFit) -> None:
        to_named = full.design.random.to_named(random)
        self.coef_names_, self.random_names_ = list(fixed.names), list(random.names)
        self.coef_ = fixed.to_coef @ full.coef
        self.sigma2_ = full.sigma2
        self.random_covariance_ = full.sigma2 * to_named @ full.relative @ to_named.T
        self.random_effects_ = (to_named @ full.effects()).T
        self.subjects_ = full.design.random.subjects.labels

    def _notes(self, models: Comparison, residuals: Residuals) -> list[str]:
        notes = []
        if self.method == "blup_permutation" and self.time is None:
            notes.append("No time was given, so a row's visit is its place among its subject's rows in the input.")
        if self.method == "blup_permutation" and models.kept:
            notes.append("With skewed errors, this method's p-value is too small.")
        if self.method in ("asymptotic", "exact", "bootstrap"):
            notes.append("This method assumes normal errors.")
        notes.append("The variances among the estimates are by variance least squares, not by likelihood.")
        notes.append("Serially correlated errors also make subjects' curves differ, and count against the null.")
        flips = self.method in ("auto", "sign_flip", "weighted_flip")
        by_visit = flips or (self.method == "permutation" and self.time is not None)
        return notes + residuals.notes(
            correlated="That alone can make this p-value small, with no need for the tested random effects.",
            unequal=None if flips else _UNEQUAL,
            changing=None if by_visit else _UNEQUAL,
            skewed=_SKEWED if self.method == "permutation" and models.kept else None,
        )


def _kept_part(models: Comparison, full: MixedFit) -> Floats:
    """Z₁b̂₁ from the full model's predictors."""
    named = models.to_named @ full.effects()
    named[len(models.kept) :] = 0
    return models.full.random.expand(np.linalg.solve(models.to_named, named)[..., None])


def _picture(panel: Panel, columns: list[str], null: MixedFit, full: MixedFit, _: Resampler) -> Picture:
    def band(fit: MixedFit) -> list[Floats]:
        columns, mean = fit.design.random.columns[..., 0], panel.y - fit.residuals[:, 0]
        sd = np.sqrt(fit.sigma2 * (1 + np.einsum("ai,ab,bi->i", columns, fit.relative, columns)))
        return [mean, mean - 2 * sd, mean + 2 * sd]

    return row_picture(panel, columns, {"null model, mean ± 2 sd": band(null), "full model": band(full)})
