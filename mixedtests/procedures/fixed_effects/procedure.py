"""The test of fixed effects."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Bools
from mixedtests.data import Design, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_pair
from mixedtests.data.schedule import find_times
from mixedtests.models import MixedDesign, MixedFit, fit_mixed
from mixedtests.models.diagnostics import Residuals
from mixedtests.models.grouped.estimates import build_model
from mixedtests.models.grouped.newton import Optimum
from mixedtests.models.ratio import likelihood_ratio, ratio_over, wald
from mixedtests.procedures.dropout import dropout_notes
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.guard import Sandwich
from mixedtests.procedures.fixed_effects.intervals import Inversion, from_model
from mixedtests.procedures.fixed_effects.relabel import Arms, Relabelling
from mixedtests.procedures.fixed_effects.score import Whitened, n_informative, score_test
from mixedtests.procedures.pictures import row_picture
from mixedtests.procedures.replicates import FEWEST_TO_FLIP, OfResponses, white_errors
from mixedtests.report import Picture
from mixedtests.resampling import Analysis, Resampled, Resampler, ResamplingTest, Tabulated


def _lrt(null: MixedDesign, full: MixedDesign) -> OfResponses:
    return partial(likelihood_ratio, null, full, False)


def _wald(null: MixedDesign, full: MixedDesign) -> OfResponses:
    return partial(wald, null, full)


STATISTICS = {"lrt": _lrt, "wald": _wald}  # those that refit the model
_METHODS = ("auto", "bootstrap", "permutation", "sign_flip", "asymptotic")
PAIRS = {"auto": _METHODS, "score": ("auto", "sign_flip"), **dict.fromkeys(STATISTICS, _METHODS)}
_TOO_FEW = (
    f"With fewer than {FEWEST_TO_FLIP} subjects, flips of their signs cannot reach 5%, so auto uses the model's "
    "bootstrap. It assumes normal data whose covariance the random terms describe."
)
_COMPANION_MISLED = "The p-value allows for that, but that of the companion, lrt, does not."
_RELABELLED = "The arms differ in size, so the p-value is at least that of the companion which relabels subjects."
_GUARDED = (
    "The tested effect rests on few subjects ({df:.1f} degrees of freedom), so the p-value is at least "
    "that of the CR2 sandwich test, {pvalue:.3g}."
)


class FixedEffectTest(ResamplingTest):
    """Are some of the fixed effects needed?

    The null hypothesis is that the mean follows `null_fixed`, which is nested in `fixed`. The default flips the
    signs of whole subjects' scores, so it allows any covariance within a subject: `random` only sets the weights.
    Methods that flip no signs need `random` to describe the covariance.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    null_fixed : formula or list of columns, default="1"
    random : formula or list of columns, default="1"
    statistic : {"auto", "score", "lrt", "wald"}, default="auto"
        The studentised score; or the likelihood ratio or Wald's χ², with both models refitted in every replicate.
        `"auto"` is `"score"` where `method="auto"` flips signs, and `"lrt"` otherwise.
    method : {"auto", "sign_flip", "bootstrap", "permutation", "asymptotic"}, default="auto"
        Flip the signs of whole subjects' residuals; draw from the fitted null model; shuffle its whitened
        residuals; or use χ², which rejects too often with few subjects. `"auto"` flips signs from 6 subjects on,
        and below that draws from the model.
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

        nested = fixed.basis @ rotation  # its first columns are those of the null
        at_null = Whitened.build(null.covariance, nested, null.residuals)
        n_kept, times = len(kept.names), find_times(panel)
        name, method = self._choose(n_informative(at_null, n_kept))

        reported = Contrasts.find(fixed, kept, rotation, tested)
        notes = [*fixed.notes("fixed"), *kept.notes("null_fixed"), *dropout_notes(panel, times, full.residuals[:, 0])]
        if method != "sign_flip":
            notes += self._model_notes(Residuals(named, panel.y, panel.y, times))
        elif name == "score":
            notes += Residuals(named, panel.y, panel.y, times).notes(correlated=_COMPANION_MISLED)
        arms = panel.shared((Arms, fixed, kept), lambda: Arms.find(panel, fixed, tested))
        if name == "score":
            relabelling = Relabelling.build(arms, null.covariance, at_null, rotation) if arms else None
            found = _flipped(at_null, n_kept, relabelling)
            found.parts.insert(1, _trusting_the_model(null, named))
        else:
            found = _Calibration([_refitted(name, method, null, MixedDesign(nested, named.random))])

        analysis = Analysis(
            name=name,
            parts=found.parts,
            method=method,
            null_hypothesis=f"The mean of {panel.response} needs no fixed effect for {', '.join(reported.tested)}.",
            alternative="At least one of these coefficients is not zero.",
            notes=notes + found.notes,
            picture=partial(_picture, panel, self.columns(panel.table), fixed, tested, null, full),
            least_pvalue=found.least_pvalue,
            guards=found.guards,
        )
        if name != "score" and (self.method, method) != ("auto", "sign_flip"):
            return replace(analysis, estimates=from_model(reported, full))
        return replace(analysis, intervals=Inversion(reported, full, null, arms))

    def _choose(self, n_subjects: int) -> tuple[str, str]:
        """The statistic and the method that `"auto"` stands for."""
        if self.method != "auto":
            return "lrt" if self.statistic == "auto" else self.statistic, self.method
        if n_subjects >= FEWEST_TO_FLIP or self.statistic == "score":
            return "score" if self.statistic == "auto" else self.statistic, "sign_flip"
        return "lrt" if self.statistic == "auto" else self.statistic, "bootstrap"

    def _model_notes(self, residuals: Residuals) -> list[str]:
        """Those of the methods that trust the model."""
        if self.method == "auto":
            remedy = "That can make this p-value too small."
            return [_TOO_FEW, *residuals.notes(correlated=remedy, changing=remedy, unequal=remedy)]
        remedy = 'This method does not allow for that; the default, method="auto", does.'
        notes = residuals.notes(correlated=remedy, changing=remedy, unequal=remedy)
        if self.method == "asymptotic" and len(residuals.subjects) < 50:
            notes.append("With fewer than 50 subjects the χ² p-value is often too small.")
        return notes


@dataclass
class _Calibration:
    """The parts of an `Analysis` that differ by statistic."""

    parts: list[Resampled | Tabulated]
    notes: list[str] = field(default_factory=list)
    guards: list[str] = field(default_factory=list)
    least_pvalue: float = 0.0


def _flipped(at_null: Whitened, n_kept: int, relabelling: Relabelling | None) -> _Calibration:
    """The score test, with whichever guards the design needs."""
    found = _Calibration([score_test(at_null, n_kept)])
    if guard := Sandwich(at_null).guard(np.eye(len(at_null.coef))[:, n_kept:]):
        found.least_pvalue = guard.pvalue
        found.notes.append(_GUARDED.format(df=guard.df, pvalue=guard.pvalue))
    if relabelling:
        found.parts.append(part := relabelling.test(n_kept))
        found.guards += part.observed
        found.notes.append(_RELABELLED)
    return found


def _trusting_the_model(null: MixedFit, full: MixedDesign) -> Tabulated:
    """The likelihood ratio with its χ² p-value, as a companion."""
    ratio = ratio_over(Optimum(null.relative[..., None], np.array([null.deviance])), full, False, null.residuals)[0]
    return Tabulated("lrt", float(ratio), float(chdtrc(full.n_fixed - null.design.n_fixed, ratio)))


def _refitted(name: str, method: str, null: MixedFit, nested: MixedDesign) -> Resampled | Tabulated:
    """A statistic that refits both models. The first fixed columns of `nested` are those of the null."""
    statistic = STATISTICS[name](null.design, nested)
    observed = float(statistic(null.residuals)[0])
    if method == "asymptotic":
        return Tabulated(name, observed, float(chdtrc(nested.n_fixed - null.design.n_fixed, observed)))
    whitened = null.covariance.whiten(null.residuals)[:, 0]
    errors = white_errors(method, whitened, null.sigma2, nested.random.subjects)
    replicate = errors.then(null.covariance.colour, statistic)
    return Resampled({name: observed}, errors.scheme, replicate, nested.footprint, iterates=True)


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
