"""The tests of treatment effects on long series."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import fdtrc
from scipy.stats import rankdata
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Table, orthonormalise
from mixedtests.data.parameters import check_choice, check_integer, check_pair
from mixedtests.limits import MAX_DENSE_ORDER, check_limit
from mixedtests.procedures.dropout import dropout_notes
from mixedtests.procedures.functional_treatment.description import Arms
from mixedtests.procedures.functional_treatment.gram import Studentised
from mixedtests.procedures.functional_treatment.grid import Grid
from mixedtests.procedures.functional_treatment.omnibus import omnibus_test, swamping_notes
from mixedtests.procedures.functional_treatment.statistics import welch
from mixedtests.procedures.functional_treatment.tapered import TAPERS, tapered_tests
from mixedtests.resampling import Analysis, Relabel, Resampled, ResamplingTest, SignFlips, Tabulated

METHODS = ("auto", "permutation", *TAPERS)
PAIRS = {"distance": METHODS, "omnibus": ("auto", "permutation")}
EFFECTS = {
    "simple": ("The arms of {arm} have the same mean curve of {y}.", "They differ at some time."),
    "main": ("The arms of {arm} have the same mean of {y}, averaged over {time}.", "Their averages differ."),
    "interaction": ("The arms of {arm} have parallel mean curves of {y}.", "Their difference changes with {time}."),
    "time": ("The mean of {y}, averaged over the arms of {arm}, is constant over {time}.", "It changes."),
}


class FunctionalTreatmentTest(ResamplingTest):
    """Did the treatment matter, when few subjects are each measured many times?

    The default reassigns whole subjects to arms, so it allows any dependence over time and works from 2 subjects
    an arm. It is exact if the arms are alike, and approximate if only their covariances differ.

    Parameters
    ----------
    time : str or int, default=0
        The column of times. A gap in their common grid is interpolated within its subject.
    treatment : str or int, default=1
        The column of arms.
    effect : {"simple", "main", "interaction", "time"}, default="simple"
        Any difference between the arms' mean curves; between their averages; between their shapes; or any change
        of the average curve. The result's `table` has all four.
    contrast : array of shape (n_arms,) or (n_contrasts, n_arms), default=None
        Rows that sum to zero, for the main effect, over the arms in the order of `arms_`. By default all.
    ranks : bool, default=False
        Test the mid-ranks of the response.
    window : int, default=None
        The largest lag in the variance of `"weak"`; by default ⌊b^¼⌋ + 1 for b times.
    statistic : {"distance", "omnibus"}, default="distance"
        The paper's distance between the mean curves; or, for the simple effect or the interaction, the best of the
        raw, the centred and the whitened curves, which finds changes of shape where subjects' levels differ.
    method : {"auto", "permutation", "weak", "long_range"}, default="auto"
        `"auto"` permutes, but tests the main effect by Welch's F. The time effect flips signs instead. The last
        two are the paper's normal limits, which need 4 subjects an arm and correlations that die out.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
        These four are as in `ResamplingTest`.

    Attributes
    ----------
    arms_ : list of str

    References
    ----------
    Wang, Higgins and Blasi (2010). Distribution-free tests for no effect of treatment in heteroscedastic
    functional data under both weak and long range dependence. Statistics and Probability Letters 80, 390–402.

    Examples
    --------
    >>> from mixedtests.datasets import load_bodyweight
    >>> df = load_bodyweight()
    >>> test = FunctionalTreatmentTest("Time", "Diet", random_state=0)
    >>> test.fit(df[["Time", "Diet"]], df["weight"], df["Rat"]).test().pvalue < 0.01
    True
    """

    def __init__(
        self,
        time: Column = 0,
        treatment: Column = 1,
        *,
        effect: str = "simple",
        contrast: Any = None,
        ranks: bool = False,
        window: int | None = None,
        statistic: str = "distance",
        method: str = "auto",
        n_resamples: int = 9999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(n_resamples=n_resamples, random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.time = time
        self.treatment = treatment
        self.effect = effect
        self.contrast = contrast
        self.ranks = ranks
        self.window = window
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure under weak dependence."""
        return cls(method="weak").set_params(**params)

    def pointwise(self) -> pd.DataFrame:
        """The `statistic` at each time, with an `adjusted_pvalue` from the largest in each permutation."""
        check_is_fitted(self)
        return self._arms.pointwise(self.resampler())

    def check_parameters(self) -> None:
        check_choice("effect", self.effect, EFFECTS)
        check_choice("method", self.method, METHODS)
        check_pair("statistic", self.statistic, self.method, PAIRS)
        if self.statistic == "omnibus":
            check_choice('effect, with statistic="omnibus",', self.effect, ("simple", "interaction"))
        if self.window is not None:
            check_integer("window", self.window, 0)
            if self.method != "weak":
                raise ValueError(f'window applies to method="weak" only; got method={self.method!r}.')

    def columns(self, table: Table) -> list[str]:
        return [table.name(self.time, "time"), table.name(self.treatment, "treatment")]

    def analyse(self, panel: Panel) -> Analysis:
        time, treatment = self.columns(panel.table)
        codes, self.arms_ = panel.arms(treatment, "treatment")
        check_limit(len(codes), MAX_DENSE_ORDER, "subjects", "With so many, use a FixedEffectTest.")
        grid = panel.shared((Grid, time), lambda: Grid.read(panel, time))
        values = rankdata(panel.y) if self.ranks else panel.y - panel.y[0]
        scores, flat_ended = grid.curves(values / np.abs(values).max())
        self._arms = Arms(grid.times, grid.curves(panel.y)[0], scores, codes, self.arms_)
        contrast = _read_contrast(self.contrast, self.arms_)

        parts: list[Any]
        if self.method in TAPERS:
            parts, method = self._tapered(scores, codes, contrast), self.method
        else:
            parts = _permutation_tests(scores, flat_ended, codes, contrast, self.method == "auto")
            if self.statistic == "omnibus":
                raw, _, centred = _views(scores)
                parts.insert(0, omnibus_test([raw, centred] if self.effect == "simple" else [centred], codes))
            main = "welch" if self.method == "auto" else "permutation"
            method = {"main": main, "time": "sign_flip"}.get(self.effect, "permutation")
        words = [text.format(arm=treatment, y=panel.response, time=time) for text in EFFECTS[self.effect]]
        estimates = self._arms.effect_sizes()
        if self.contrast is not None:
            differences = np.atleast_2d(self.contrast) @ [estimates[f"mean({label})"] for label in self.arms_]
            estimates |= {f"contrast{number}": value for number, value in enumerate(differences, 1)}
            if self.effect == "main":
                given = np.asarray(self.contrast).tolist()
                words[0] = f"The contrast {given} of the mean {panel.response} in {', '.join(self.arms_)} is zero."
        return Analysis(
            name="omnibus" if self.statistic == "omnibus" else self.effect,
            parts=parts,
            method=method,
            null_hypothesis=words[0],
            alternative=words[1],
            estimates=estimates,
            notes=[
                *grid.notes(codes),
                *dropout_notes(panel, panel.numeric(time), panel.y, codes),
                *self._notes(scores, codes),
            ],
            picture=partial(self._arms.picture, panel, time),
        )

    def _tapered(self, scores: Floats, codes: Ints, contrast: Floats) -> list[Tabulated]:
        sizes = np.bincount(codes)
        if sizes.min() < 4:
            raise ValueError(
                f"method={self.method!r} needs at least 4 subjects an arm to estimate its variance, but "
                f'{self.arms_[sizes.argmin()]} has {sizes.min()}. Use method="auto", which works from 2.'
            )
        parts = tapered_tests(self.method, scores, codes, contrast, self.window)
        if any(part.name == self.effect and np.isnan(part.statistic) for part in parts):
            raise ValueError(f'The variance estimate of method={self.method!r} is not positive. Use method="auto".')
        return parts

    def _notes(self, scores: Floats, codes: Ints) -> list[str]:
        notes = []
        if self.ranks:
            notes.append("The tests are of mid-ranks; the estimates are of the response itself.")
        if (self.statistic, self.effect) == ("distance", "simple") and self.method not in TAPERS:
            notes += swamping_notes(scores)
        if self.contrast is not None and self.effect != "main":
            notes.append("The contrast applies to the main effect only, which is among the companion tests.")
        if self.method in TAPERS:
            notes.append(
                "This method assumes that correlations die out over time. Where they are strong, or subjects "
                "have levels of their own, its p-value is too small."
            )
        elif np.bincount(codes).min() < 4:
            notes.append("With fewer than 4 subjects in an arm, unequal variances can make the p-value too small.")
        return notes


def _read_contrast(contrast: Any, labels: list[str]) -> Floats:
    """Orthonormal rows that span the contrasts."""
    rows = np.diff(np.eye(len(labels)), axis=0) if contrast is None else np.atleast_2d(contrast)
    valid = rows.dtype.kind in "iuf" and rows.shape[1:] == (len(labels),) and np.isfinite(rows).all()
    if not valid or not rows.any() or (np.abs(rows.sum(axis=1)) > 1e-8 * np.abs(rows).sum(axis=1)).any():
        raise ValueError(
            f"Each row of contrast must have {len(labels)} numbers that sum to zero, one for each of the arms "
            f"{', '.join(labels)}; got {contrast!r}."
        )
    return orthonormalise(rows.T.astype(float))[0].T


def _permutation_tests(
    curves: Floats, flat_ended: Floats, arms: Ints, contrast: Floats, use_welch: bool
) -> list[Resampled | Tabulated]:
    scheme, sizes = Relabel(arms), np.bincount(arms)
    footprint = 2 * len(sizes) * len(arms)
    raw, levels, centred = _views(curves)

    def permuted(effect: str, curves: Floats) -> Resampled:
        statistic = Studentised(effect, curves, arms).relabelled
        return Resampled({effect: statistic(arms[None])[0]}, scheme, statistic, footprint)

    of_means = partial(welch, contrast, levels, sizes)
    (f,), (df,) = of_means(arms[None])
    main: Resampled | Tabulated = Resampled({"main": f}, scheme, partial(_first, of_means), footprint)
    if use_welch:
        main = Tabulated("main", f, fdtrc(len(contrast), df, f))
    flipped = Studentised("time", _without_rounding(flat_ended - flat_ended.mean(axis=1)[:, None]), arms).flipped
    time = Resampled({"time": flipped(np.ones((1, len(arms))))[0]}, SignFlips(len(arms)), flipped, footprint)
    return [permuted("simple", raw), main, permuted("interaction", centred), time]


def _views(curves: Floats) -> tuple[Floats, Floats, Floats]:
    """The curves about their common mean, the levels of those, and what is left without the levels."""
    deviations = curves - curves.mean(axis=0)
    levels = deviations.mean(axis=1)
    return _without_rounding(deviations), _without_rounding(levels), _without_rounding(deviations - levels[:, None])


def _without_rounding(differences: Floats) -> Floats:
    """Differences of scores of order one, or zeros if they are only rounding, which studentising would magnify."""
    return differences * (np.abs(differences).max() > 1e-14)


def _first(function: partial, labels: Ints) -> Floats:
    return function(labels)[0]
