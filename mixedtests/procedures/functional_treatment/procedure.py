"""The tests of treatment effects on long series."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.utils.validation import check_is_fitted

from mixedtests.data import Column, Panel, Table, orthonormalise
from mixedtests.data.parameters import check_chance, check_choice, check_integer, check_pair
from mixedtests.limits import MAX_DENSE_ORDER, check_limit
from mixedtests.methods import pairs
from mixedtests.methods.functional_treatment import METHODS
from mixedtests.models.checks.dropout import Dropout
from mixedtests.procedures.functional_treatment.by_time import ByTime
from mixedtests.procedures.functional_treatment.curves import ArmCurves
from mixedtests.procedures.functional_treatment.default import GUARDS
from mixedtests.procedures.functional_treatment.description import ArmSummaries
from mixedtests.procedures.functional_treatment.factors import Columns, Layout, column_names
from mixedtests.procedures.functional_treatment.grid import Grid
from mixedtests.procedures.functional_treatment.omnibus import swamping_notes
from mixedtests.procedures.pointwise import stretches
from mixedtests.report.plots import draw_autocorrelation
from mixedtests.resampling import Analysis, ResamplingTest
from mixedtests.resampling.combining import components

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TAPERS = ("weak", "long_range")
PAIRS = pairs(METHODS)
EFFECTS = {
    "simple": ("The arms of {arm} have the same mean curve of {y}.", "They differ at some time."),
    "main": ("The arms of {arm} have the same mean of {y}, averaged over {time}.", "Their averages differ."),
    "interaction": ("The arms of {arm} have parallel mean curves of {y}.", "Their difference changes with {time}."),
    "time": ("The mean of {y}, averaged over the arms of {arm}, is constant over {time}.", "It changes."),
}
_OF_A_TERM = {
    "simple": ("Among the arms of {arm}, {term} has no effect on {y} at any {time}.", "It has one at some time."),
    "main": ("Among the arms of {arm}, {term} has no effect on {y}, averaged over {time}.", "It has one."),
    "interaction": ("Among the arms of {arm}, the effect of {term} on {y} is constant over {time}.", "It changes."),
}


class FunctionalTreatmentTest(ResamplingTest):
    """Did the treatment matter, when few subjects are each measured many times?

    The default reassigns whole subjects to arms, so it allows any dependence over time and works from 2 subjects
    an arm. It is exact if the arms are alike, and approximate if only their covariances differ.

    Parameters
    ----------
    time : str or int, default=0
        The column of times. A gap in their common grid is interpolated within its subject.
    treatment : column or list of columns, default=1
        The arms, or the factors whose combinations they are.
    term : column, list of columns, "a:b" or None, default=None
        The factor or interaction of `treatment` to test, averaged with equal weights over the other factors. By
        default any difference between the arms counts.
    effect : {"simple", "main", "interaction", "time"}, default="simple"
        Any difference between the arms' mean curves; between their averages; between their shapes; or any change
        of the average curve. The result's `table` has all four.
    contrast : array of shape (n_arms,) or (n_contrasts, n_arms), default=None
        Rows that sum to zero, for the main effect, over the arms in the order of `arms_`. By default all.
        Each gets an estimate with a 95% interval, as do those of a `term`.
    ranks : bool, default=False
        Test the mid-ranks of the response.
    window : int, default=None
        The largest lag in the variance of `"weak"`; by default ⌊b^¼⌋ + 1 for b times.
    blocks : pair of numbers, default=None
        For `"long_range"`, the sizes p and q of the big and small blocks in (3.3); by default those of §4.1.
    statistic : {"distance", "omnibus"}, default="distance"
        The paper's distance between the mean curves; or, for the simple effect or the interaction, the best of the
        raw, the centred and the whitened curves, which finds changes of shape where subjects' levels differ.
    method : {"auto", "permutation", "weak", "long_range"}, default="auto"
        `"auto"` permutes, but tests the main effect by Welch's F. The time effect flips signs instead. The last
        two are the paper's normal limits, which need correlations that die out and, but for `main`, 4 subjects an arm.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Attributes
    ----------
    arms_ : list of str
        The labels of the arms, in the order that `contrast` refers to.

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
        treatment: Columns = 1,
        *,
        term: Columns | None = None,
        effect: str = "simple",
        contrast: Any = None,
        ranks: bool = False,
        window: int | None = None,
        blocks: Sequence[float] | None = None,
        statistic: str = "distance",
        method: str = "auto",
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
        self.time = time
        self.treatment = treatment
        self.term = term
        self.effect = effect
        self.contrast = contrast
        self.ranks = ranks
        self.window = window
        self.blocks = blocks
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure under weak dependence.

        Parameters
        ----------
        **params : dict
            Any parameters of the constructor, which take precedence.

        Returns
        -------
        test : FunctionalTreatmentTest
        """
        return cls(method="weak").set_params(**params)

    def pointwise(self, confidence: float = 0.95) -> pd.DataFrame:
        """The times at which `effect` shows.

        `"simple"` and `"main"` compare the arms at each time, by `term` or the main effect's `contrast` if given.
        `"interaction"` asks whether that comparison departs from its own average over time, and `"time"` the same
        of the mean of the arms. Whole subjects are resampled, whatever `method` and `statistic` are.

        Parameters
        ----------
        confidence : float, default=0.95
            The chance that the limits hold at all times at once.

        Returns
        -------
        table : DataFrame
            A row for each `time`, with the `statistic`, which is a t² or an F, and an `adjusted_pvalue` that controls
            the family-wise error over the times. Where one contrast is tested, as the later of two arms less the
            first, it has an `estimate` with a `lower` and an `upper` limit, in ranks if those are tested. The time
            effect has only the estimate, and several contrasts have NaN.
        """
        check_is_fitted(self)
        check_chance("confidence", confidence)
        return self._by_time.table(self.resampler(), confidence)

    def windows(self, alpha: float = 0.05) -> pd.DataFrame:
        """The stretches of time in which `effect` shows.

        Parameters
        ----------
        alpha : float, default=0.05
            The largest `adjusted_pvalue` of `pointwise` that counts.

        Returns
        -------
        table : DataFrame
            A row for each: its first and last time, `start` and `end`; and the time of its `peak`, with the `estimate`
            and the `adjusted_pvalue` there. Outside them an effect is not shown, nor ruled out.
        """
        check_chance("alpha", alpha)
        return stretches(self.pointwise(), alpha)

    def autocorrelation(self, max_lag: int | None = None) -> pd.DataFrame:
        """The autocorrelation function of each arm.

        Parameters
        ----------
        max_lag : int, default=None
            In steps of the grid; by default 10 log₁₀ of the number of times. It stops at the length of the series.

        Returns
        -------
        table : DataFrame
            Indexed by `arm` and by `lag` from 0. `mean_curve` is the autocorrelation of the arm's mean curve, and
            `subjects` that of its subjects' departures from the curve.
        """
        check_is_fitted(self)
        if max_lag is not None:
            check_integer("max_lag", max_lag, 1)
        return self._arms.autocorrelation(max_lag)

    def plot_autocorrelation(self, max_lag: int | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw `autocorrelation`, as the paper's Figure 2 does. Needs the `plot` extra.

        The paper's normal limits need the subjects' autocorrelation to die out.

        Parameters
        ----------
        max_lag : int, default=None
            In steps of the grid; by default 10 log₁₀ of the number of times. It stops at the length of the series.
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.

        Returns
        -------
        figure : matplotlib Figure
            With a panel for each arm.
        """
        table = self.autocorrelation(max_lag)
        return draw_autocorrelation({arm: table.loc[arm].to_numpy().T for arm in self.arms_}, figure)

    def check_parameters(self) -> None:
        check_choice("effect", self.effect, EFFECTS)
        check_choice("method", self.method, ("auto", *METHODS))
        check_pair("statistic", self.statistic, self.method, PAIRS)
        if self.statistic == "omnibus":
            check_choice('effect, with statistic="omnibus",', self.effect, ("simple", "interaction"))
        if self.window is not None:
            check_integer("window", self.window, 0)
            if self.method != "weak":
                raise ValueError(f'window applies to method="weak" only; got method={self.method!r}.')
        if self.blocks is not None:
            _check_blocks(self.blocks)
            if self.method != "long_range":
                raise ValueError(f'blocks applies to method="long_range" only; got method={self.method!r}.')
        if self.term is not None:
            check_choice("effect, with a term,", self.effect, _OF_A_TERM)
            check_choice("statistic, with a term,", self.statistic, ("distance",))
            if self.contrast is not None:
                raise ValueError("term and contrast both say what to compare. Give one of them.")

    def columns(self, table: Table) -> list[str]:
        """The names of the columns in use.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : list of str
            The time, and the factors of the treatment.
        """
        return [table.name(self.time, "time"), *column_names(table, self.treatment, "treatment")]

    def analyse(self, panel: Panel) -> Analysis:
        """Put the curves on their common grid, and compare the arms.

        Parameters
        ----------
        panel : Panel
            The validated rows.

        Returns
        -------
        analysis : Analysis
            The observed statistics, with the way to their null distribution.
        """
        time, *factors = self.columns(panel.table)
        layout = panel.shared((Layout, *factors, repr(self.term)), lambda: Layout.read(panel, factors, self.term))
        check_limit(len(layout.codes), MAX_DENSE_ORDER, "subjects", "With so many, use a FixedEffectTest.")
        grid = panel.shared((Grid, time), lambda: Grid.read(panel, time))
        values = rankdata(panel.y) if self.ranks else panel.y - panel.y[0]
        scores, flat_ended = grid.curves(values / np.abs(values).max())
        self._arms = ArmSummaries(grid.times, grid.curves(panel.y)[0], layout)
        self.arms_ = list(layout.labels)
        named = layout.read_contrast(self.contrast)
        contrast = orthonormalise(np.array(list(named.values())).T)[0].T if named else layout.contrast

        options = self.effect, self.statistic, self.method, self.window, self.blocks
        case = ArmCurves(scores, flat_ended, layout, contrast, *options)
        self._by_time = ByTime.of(case, grid.times, named, np.abs(values).max())
        method = self.method
        entry = METHODS["permutation" if method == "auto" else method]
        parts = entry.draws(case)
        if method not in TAPERS:
            main = "welch" if self.method == "auto" else "permutation"
            method = {"main": main, "time": "sign_flip"}.get(self.effect, "permutation")
        null_hypothesis, alternative = self._hypotheses(panel.response, time, "/".join(factors), layout)
        return Analysis(
            name="omnibus" if self.statistic == "omnibus" else self.effect,
            parts=parts,
            method=method,
            null_hypothesis=null_hypothesis,
            alternative=alternative,
            estimates=self._arms.effect_sizes() | self._arms.intervals(named),
            notes=[
                *grid.notes(layout.codes),
                *Dropout(panel, panel.numeric(time), layout.codes, are_residuals=False).notes(panel.y),
                *self._notes(case),
                *entry.notes(case),
            ],
            picture=partial(self._arms.picture, panel, time, self._by_time),
            effect=partial(self._arms.effect, self.effect, named),
            guards=[] if method in TAPERS else components(GUARDS, case),
        )

    def _hypotheses(self, y: str, time: str, arm: str, layout: Layout) -> tuple[str, str]:
        texts = (_OF_A_TERM if layout.is_partial else EFFECTS)[self.effect]
        null, alternative = (text.format(arm=arm, y=y, time=time, term=layout.term_name) for text in texts)
        if self.contrast is not None and self.effect == "main":
            given = np.asarray(self.contrast).tolist()
            null = f"The contrast {given} of the mean {y} in {', '.join(layout.labels)} is zero."
        return null, alternative

    def _notes(self, case: ArmCurves) -> list[str]:
        notes, scores, layout = [], case.scores, case.layout
        if self.ranks:
            notes.append("The tests are of mid-ranks; the estimates are of the response itself.")
        if self.ranks and layout.is_partial:
            notes.append("Effects that add up in the response need not in its ranks, which can then show a term.")
        if (self.statistic, self.effect) == ("distance", "simple") and self.method not in TAPERS and not layout.term:
            notes += swamping_notes(scores)
        if self.contrast is not None and self.effect != "main":
            notes.append("The contrast applies to the main effect only, which is among the companion tests.")
        if self.blocks is not None:
            share = sum(each.stop - each.start for each in case.stretches) / scores.shape[1]
            notes.append(f"The big blocks hold {share:.0%} of the times. The less they hold, the smaller p comes out.")
        return notes


def _check_blocks(blocks: Any) -> None:
    sizes = list(blocks) if np.iterable(blocks) else []
    are_numbers = len(sizes) == 2 and all(isinstance(size, Real) and np.isfinite(float(size)) for size in sizes)
    if not (are_numbers and sizes[0] >= 1 and sizes[0] % 1 == 0 and sizes[1] >= 0):
        raise ValueError(
            f"blocks must be two numbers of times: a whole one from 1 for each big block, and one from 0 for each gap; "
            f"got {blocks!r}."
        )
