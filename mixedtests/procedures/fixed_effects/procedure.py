"""The test of fixed effects."""

from dataclasses import replace
from functools import partial
from typing import Any

from mixedtests.arrays import Bools
from mixedtests.data import Column, Design, Panel, Terms
from mixedtests.data.parameters import check_pair
from mixedtests.inference import Satterthwaite
from mixedtests.methods import FEWEST_TO_FLIP, pairs
from mixedtests.methods.fixed_effects import METHODS
from mixedtests.models.checks import Series
from mixedtests.models.description import Description, ErrorTerms
from mixedtests.models.structure import describe, read_structure
from mixedtests.procedures.fixed_effects.case import Case, Fits
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.intervals import Inversion, from_model
from mixedtests.procedures.fixed_effects.relabel import Arms
from mixedtests.procedures.fixed_effects.score import n_informative
from mixedtests.procedures.fixed_effects.slopes import add_slopes_guard
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.procedures.pictures import row_picture
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, Resampler

PAIRS = pairs(METHODS)
_TRUSTING = "It assumes normal data whose covariance the model describes."
_TOO_FEW = (
    f"With fewer than {FEWEST_TO_FLIP} subjects, flips of their signs cannot reach 5%, so auto uses the model's "
    f"bootstrap. {_TRUSTING}"
)
_CROSSED = f"Crossed factors leave no independent subjects to flip, so auto uses a method of the model. {_TRUSTING}"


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

    @property
    def description(self) -> Description:
        fixed = {"fixed": self.fixed, "null_fixed": self.null_fixed}
        return Description(fixed, {"random": self.random}, self.weights, {"": ErrorTerms.of(self)})

    def analyse(self, panel: Panel) -> Analysis:
        fixed, kept = (panel.design(self.description.terms(key, panel.table), key) for key in ("fixed", "null_fixed"))
        rotation, tested = fixed.extend(kept, "fixed", "null_fixed")
        errors = ErrorTerms.of(self)
        model, smaller = (describe(panel, design, self.random, errors=errors) for design in (fixed, kept))
        full = model.fit(panel.scaled, "reml")
        model, null = full.model, smaller.given(full).fit(panel.scaled, "ml")
        arms = panel.shared((Arms, fixed, kept), lambda: Arms.find(panel, fixed, tested)) if model.units else None
        name, method, reasons = self._choose(fits := Fits(null, full, rotation))
        case, entry = Case(fits, name, self.method != "auto", arms), METHODS[method]
        found = entry.draws(case)
        if self.method == "auto" and method != "sign_flip" and len({term.factor for term in model.terms}) > 1:
            found.degrees = found.degrees or [Satterthwaite(case.curvature)]
            add_slopes_guard(found, fits, panel, fixed, tested)

        reported, series, faults = (
            Contrasts.find(fixed, kept, rotation, tested),
            Series.of(panel, model, self.time),
            entry.faults(case),
        )
        analysis = Analysis(
            name=name,
            parts=found.parts,
            method=method,
            null_hypothesis=f"The mean of {panel.response} needs no fixed effect for {', '.join(reported.tested)}.",
            alternative="At least one of these coefficients is not zero.",
            notes=[
                *fixed.notes("fixed"),
                *kept.notes("null_fixed"),
                *read_structure(panel, self.random, errors=errors).notes,
                *series.leaving_notes(full, self.covariance),
                *reasons,
                *(series.residuals(full).notes(**faults) if faults else []),
                *entry.notes(case),
                *found.notes,
            ],
            picture=partial(_picture, series.panel, fixed, tested, fits),
            least_pvalue=found.least_pvalue,
            guards=found.guards,
        )
        if name == "score" or (self.method, method) == ("auto", "sign_flip"):
            return replace(analysis, intervals=Inversion(reported, full, null, fits.units, arms))
        intervals = from_model(reported, found.degrees or [Satterthwaite(case.curvature)])
        return replace(analysis, estimates=intervals | found.estimates)

    def _choose(self, fits: Fits) -> tuple[str, str, list[str]]:
        """The statistic and the method that `"auto"` stands for, and why if that is not plain."""
        model, method, reasons = fits.full.model, self.method, []
        if method == "auto" and model.units is None and self.statistic != "score":
            method, reasons = "kenward_roger" if self.statistic in ("auto", "f") else "bootstrap", [_CROSSED]
        elif method == "auto" and self.statistic == "f":
            method, reasons = "kenward_roger", [f"This is Kenward and Roger's test. {_TRUSTING}"]
        elif method == "auto":
            if self.statistic == "score" or n_informative(fits.whitened, fits.n_kept) >= FEWEST_TO_FLIP:
                outer = [term.factor_name for term in model.terms if term.levels.is_same(fits.units)]
                is_nested = outer and not all(term.levels.is_same(fits.units) for term in model.terms)
                reasons = (
                    [f"The subjects here are the levels of {outer[0]}, the outermost factor."] if is_nested else []
                )
                return "score" if self.statistic == "auto" else self.statistic, "sign_flip", reasons
            method, reasons = "bootstrap", [_TOO_FEW]
        if self.statistic != "auto":
            return self.statistic, method, reasons
        return "f" if "f" in METHODS[method].statistics else "lrt", method, reasons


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
    null, full = (panel.y - fit.residuals[:, 0] / panel.scales for fit in (fits.null, fits.full))
    return row_picture(
        panel, [name for name in columns if name != split], {"null model": [null], "full model": [full]}, split
    )
