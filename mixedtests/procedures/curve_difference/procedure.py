"""The test of a difference between smooth curves."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixedtests.data import Column, Panel, Table
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_chance, check_choice
from mixedtests.limits import MAX_ARMS, check_limit
from mixedtests.models.checks.dropout import Dropout
from mixedtests.procedures.curve_difference import default, description
from mixedtests.procedures.curve_difference.differences import Comparison
from mixedtests.procedures.pointwise import stretches
from mixedtests.procedures.smoothed import SmoothingTest
from mixedtests.resampling import Analysis, Resampler
from mixedtests.resampling.blocks import entropy_from
from mixedtests.resampling.combining import components
from mixedtests.smoothing import LocalPolynomialRegressor
from mixedtests.smoothing.bandwidth import far_notes, read_bandwidth
from mixedtests.smoothing.fitting import Smoothing, random_columns
from mixedtests.smoothing.normal import NormalFit

EFFECTS = {
    "simple": ("The arms of {arm} have the same smooth curve of {y} over {time}.", "They differ at some time."),
    "interaction": ("The arms of {arm} have parallel curves of {y}.", "Their difference changes with {time}."),
}


class CurveDifferenceTest(SmoothingTest):
    """Do the arms' mean curves differ, and where, when subjects may have times of their own?

    The statistic is the largest standardised difference between two arms' smooth curves, over all pairs and all times
    that both reach. Its errors come from the subjects' shares of the curves, and its replicates flip their signs, so
    it needs only independent subjects. Unless all arms are large, a test that reassigns subjects to arms has to reject
    too, which keeps the level where they are skewed or sparse.

    Parameters
    ----------
    time : str or int, default=0
        The column of times, or of whatever the curves are over.
    treatment : str or int, default=1
        The column of arms. Each subject is in one.
    smoother : LocalPolynomialRegressor or None, default=None
        Its bandwidth, degree, kernel, weighting, period and variances are used. Those that the data decide are found
        from all arms together, so `bandwidth="cv"` cannot favour a difference.
    effect : {"simple", "interaction"}, default="simple"
        Any difference between the curves; or a difference that departs from its own average over time.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Attributes
    ----------
    arms_ : list of str
        The labels of the arms. A difference is a later one's curve less an earlier one's.
    bandwidth_ : float

    Examples
    --------
    >>> from mixedtests.datasets import load_orthodont
    >>> df = load_orthodont()
    >>> test = CurveDifferenceTest("age", "Sex", random_state=0).fit(df, df["distance"], df["Subject"])
    >>> test.windows()[["start", "end"]].to_numpy().tolist()
    [[12.0, 14.0]]
    """

    _seed = 0

    def __init__(
        self,
        time: Column = 0,
        treatment: Column = 1,
        *,
        smoother: LocalPolynomialRegressor | None = None,
        effect: str = "simple",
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
        self.time = time
        self.treatment = treatment
        self.smoother = smoother
        self.effect = effect

    def pointwise(self, confidence: float = 0.95) -> pd.DataFrame:
        """The difference of each pair of arms at each time that is compared.

        Parameters
        ----------
        confidence : float, default=0.95
            The chance that the limits hold at all times and for all pairs at once.

        Returns
        -------
        table : DataFrame
            Indexed by `time`: the `estimate`, with its `lower` and `upper` limit; an `adjusted_pvalue` that controls
            the family-wise error, and whose least is the test's; the `se` and `df` at that time alone; and the
            `contrast`, which names the pair. For the interaction, the estimate is the difference less its average.
        """
        check_is_fitted(self)
        check_chance("confidence", confidence)
        return self._pointwise(self.resampler(), confidence)

    def windows(self, alpha: float = 0.05) -> pd.DataFrame:
        """The stretches of time in which two arms differ.

        Parameters
        ----------
        alpha : float, default=0.05
            The largest `adjusted_pvalue` of `pointwise` that counts.

        Returns
        -------
        table : DataFrame
            A row for each: its first and last time, `start` and `end`; and the time of its `peak`, with the `estimate`
            and the `adjusted_pvalue` there, and the `contrast`. Outside them a difference is not shown, nor ruled out.
        """
        check_chance("alpha", alpha)
        return stretches(self.pointwise(), alpha)

    def resampler(self) -> Resampler:
        """The resampling parameters, checked.

        Returns
        -------
        resampler : Resampler
            Without a `random_state` it has a seed that `fit` drew, so that the p-value and the tables agree.
        """
        resampler = super().resampler()
        return replace(resampler, entropy=self._seed) if self.random_state is None and self._seed else resampler

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("effect", self.effect, EFFECTS)
        if self._smoother().family != GAUSSIAN:
            raise ValueError(
                "This test compares means on the response's own scale, whatever its distribution. Leave the "
                "smoother's family out, and give events as 0 and 1."
            )

    def columns(self, table: Table) -> list[str]:
        """The names of the columns in use.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : list of str
            The time, the treatment, and any of the smoother's random terms.
        """
        smoother, time, arm = self._smoother(), table.name(self.time, "time"), table.name(self.treatment, "treatment")
        if time == arm:
            raise ValueError(f"time and treatment are both {time!r}. Name two different columns.")
        if smoother.covariates is not None and smoother.smoothed(table) != [time]:
            raise ValueError(f"The curves are over the time, {time!r}, alone. Leave the smoother's covariates out.")
        if smoother.by is not None and table.name(smoother.by, "by") != arm:
            raise ValueError(f"The curves are by the treatment, {arm!r}, alone. Leave the smoother's by out.")
        of_random = random_columns(table, smoother.random)
        return of_random if callable(smoother.random) else [time, arm, *of_random]

    def analyse(self, panel: Panel) -> Analysis:
        """Smooth the arms, and compare them.

        Parameters
        ----------
        panel : Panel
            The validated rows.

        Returns
        -------
        analysis : Analysis
            The observed statistic, with the way to its null distribution.
        """
        time, arm = panel.table.name(self.time, "time"), panel.table.name(self.treatment, "treatment")
        codes, self.arms_ = panel.arms(arm, "treatment")
        check_limit(len(self.arms_), MAX_ARMS, "arms", f"Check that {arm!r} is the column of arms, or merge some.")
        smoother = self._smoother()
        smoothing = Smoothing.of(smoother, [time])
        panel.numeric(time, "time")  # labels such as "visit_3" are numbers from here on, as they are for any time
        x = smoothing.x(panel.table)
        pooled = smoothing.fit(panel, read_bandwidth(smoother.bandwidth, x), smoother.cross_validates).fit
        assert isinstance(pooled, NormalFit)
        case = Comparison.build(pooled, x, codes, self.arms_, self.effect == "interaction")
        self.bandwidth_ = float(pooled.windows.bandwidth[0])

        main, guards = default.flipped(case), components(default.GUARDS, case)
        self._seed = entropy_from(None)
        self._pointwise = partial(description.by_time, case, main, guards)
        null, alternative = (text.format(arm=arm, y=panel.response, time=time) for text in EFFECTS[self.effect])
        return Analysis(
            name=default.NAME,
            parts=[main],
            method="sign_flip",
            null_hypothesis=null,
            alternative=alternative,
            estimates={"bandwidth": self.bandwidth_, **description.effect_sizes(case)},
            notes=[
                *far_notes(smoother.bandwidth, x, [time]),
                *smoothing.notes(panel.table),
                *description.notes(case, time),
                *Dropout(panel, panel.numeric(time), codes, are_residuals=False).notes(panel.y),
            ],
            guards=guards,
            picture=partial(description.picture, case, panel, time, x[:, 0], self._pointwise),
            effect=partial(description.effect, case),
        )
