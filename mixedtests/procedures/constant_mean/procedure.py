"""The test of a constant mean."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Table
from mixedtests.data.parameters import check_pair
from mixedtests.methods import pairs
from mixedtests.methods.constant_mean import METHODS
from mixedtests.models.checks.dropout import Dropout
from mixedtests.procedures.constant_mean import default
from mixedtests.procedures.constant_mean.pairs import Crossover, Pairs
from mixedtests.procedures.constant_mean.profiles import ManyProfiles, Profiles
from mixedtests.procedures.constant_mean.steps import largest_excursion, step_effect, step_effects
from mixedtests.procedures.constant_mean.visits import Visits
from mixedtests.procedures.pictures import adjusted_means, row_picture
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Analyses, Analysis, Resampler, ResamplingTest
from mixedtests.resampling.combining import first

PAIRS = pairs(METHODS)


class ConstantMeanTest(ResamplingTest):
    """Does the mean change over time?

    The null hypothesis is that each subject's mean is the same at all times. The default flips the sign of whole
    centred profiles, so it allows any covariance within a subject. Missed visits must not depend on the response.

    Parameters
    ----------
    time : str or int, default=0
        The column of times: numbers, dates or durations.
    condition : str, int or None, default=None
        A column of two conditions that each subject had, as in a crossover. The test is then of their difference,
        the second less the first, at the times when a subject has both.
    statistic : {"dip", "f_linear", "f_anova", "lrt"}, default="dip"
        The largest partial sum; the within-subject F for a trend or for any differences; the likelihood ratio of
        normal profiles with a free covariance.
    method : {"auto", "sign_flip", "permutation", "asymptotic"}, default="auto"
        `"auto"` flips signs from 8 subjects on and permutes within subjects below that. Permutation, and the
        asymptotic DIP and F tests, assume uncorrelated errors.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    References
    ----------
    Lim, Wang, Lee and Jung (2008). A distribution-free test of constant mean in linear mixed effects models.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> test = ConstantMeanTest("Days", random_state=0).fit(df[["Days"]], df["Reaction"], df["Subject"])
    >>> test.test().pvalue < 0.001
    True
    """

    def __init__(
        self,
        time: Column = 0,
        *,
        condition: Column | None = None,
        statistic: str = "dip",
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
        self.condition = condition
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: the DIP statistic, permuted within subjects.

        Parameters
        ----------
        **params : dict
            Any parameters of the constructor, which take precedence.

        Returns
        -------
        test : ConstantMeanTest
        """
        return cls(statistic="dip", method="permutation").set_params(**params)

    def pointwise(self) -> pd.DataFrame:
        """The paired t test at each time: of the two conditions, or else against the first time.

        Returns
        -------
        table : DataFrame
            A row for each `time`: `n`, `mean` and `sd`; the `n_pairs` that are compared; and their `difference`, t
            `statistic`, `pvalue` and `adjusted_pvalue`. The last controls the family-wise error over the times, by
            resampling whole subjects. With a `condition`, `n` counts the pairs, and each level has its own
            `mean(level)` and `sd(level)`.
        """
        check_is_fitted(self)
        return self._pointwise(self.resampler())

    def check_parameters(self) -> None:
        check_pair("statistic", self.statistic, self.method, PAIRS)

    def columns(self, table: Table) -> list[str]:
        time = table.name(self.time, "time")
        if self.condition is None:
            return [time]
        if (condition := table.name(self.condition, "condition")) == time:
            raise ValueError(f"{time!r} cannot be both time and condition. Name two different columns.")
        return [time, condition]

    def analyse(self, panel: Panel) -> Analysis:
        time, *condition = self.columns(panel.table)
        if not condition:
            self._pointwise = partial(_against_baseline, panel, time)
            return self._of_profiles(panel, time)
        crossover = Crossover.read(panel, time, *condition)
        self._pointwise = partial(crossover.pairs.table, crossover.labels)
        analysis = self._of_profiles(crossover.panel, time)
        estimates = {"mean_difference": float(crossover.panel.y.mean()), **analysis.estimates}
        return replace(analysis, estimates=estimates, notes=[*crossover.notes, *analysis.notes])

    def analyse_many(self, panel: Panel, Y: Floats, names: Sequence[str]) -> Analyses | None:
        """Offered for sign flips, if subjects share their times, but not for `"lrt"` or a `condition`.

        Parameters
        ----------
        panel, Y, names
            As in `ResamplingTest`.

        Returns
        -------
        analyses : Analyses or None
        """
        time, *condition = self.columns(panel.table)
        if condition or self.statistic == "lrt":
            return None
        visits = _visits(panel, time)
        if self._method(visits) != "sign_flip" or visits.is_sparse:
            return None
        centred = visits.centre(Y)
        profiles = ManyProfiles(self.statistic, visits, centred)
        common = self._notes(visits, time)
        leaving = Dropout(panel, panel.numeric(time), are_residuals=False).notes_of(Y, names)
        return Analyses(
            columns=np.ones(len(names), dtype=bool),
            observed=profiles.observed,
            statistics=profiles.flipped,
            part=profiles.part,
            notes=[own + common for own in leaving],
            effects=step_effects(visits, centred),
            tail_guard=(lambda at: default.tail_guards(profiles[at])) if self.method == "auto" else None,
        )

    def _method(self, visits: Visits) -> str:
        return first(default.METHOD, visits).name if self.method == "auto" else self.method

    def _of_profiles(self, panel: Panel, time: str) -> Analysis:
        visits = _visits(panel, time)
        centred, method = visits.centre(panel.y), self._method(visits)
        case = Profiles.of(self.statistic, visits, centred, self.method != "auto")
        entry = METHODS[method]
        leaving = Dropout(panel, panel.numeric(time), are_residuals=False).notes(panel.y)
        return Analysis(
            name=self.statistic,
            parts=[entry.draws(case)],
            method=method,
            null_hypothesis=f"The mean of {panel.response} is constant over {time}.",
            alternative=f"The mean changes with {time}.",
            estimates=largest_excursion(visits, centred),
            effect=partial(step_effect, visits, centred),
            tail_guard=partial(default.tail_guards, case) if (self.method, method) == ("auto", "sign_flip") else None,
            notes=[*leaving, *self._notes(visits, time), *entry.notes(case)],
            picture=partial(_picture, panel, time),
        )

    def _notes(self, visits: Visits, time: str) -> list[str]:
        notes = []
        if visits.n_repeated:
            notes.append(
                f"{visits.n_repeated:,} row(s) repeat a {time} of their subject, and are pooled with the others. If "
                "they are of a second condition, as in a crossover, name its column as condition."
            )
        if n_single := np.count_nonzero(~visits.informative):
            notes.append(f"{n_single:,} subject(s) seen at one time only say nothing about change.")
        return notes


def _against_baseline(panel: Panel, time: str, resampler: Resampler) -> pd.DataFrame:
    return Pairs.with_baseline(panel, time).table(None, resampler)


def _visits(panel: Panel, time: str) -> Visits:
    return panel.shared((Visits, time), lambda: _read_visits(panel, time))


def _read_visits(panel: Panel, time: str) -> Visits:
    visits = Visits(panel.subjects, *np.unique(panel.numeric(time), return_inverse=True))
    if not visits.informative.any():
        raise ValueError(
            f"No subject has two different values of {time!r}, so no change can be seen. "
            "Check that time names the column of times and groups the subjects."
        )
    return visits


def _picture(panel: Panel, time: str, _: Resampler) -> Picture:
    """The profiles under the mean of an average subject: as a constant, and as it changes."""
    subjects = panel.subjects
    knots, means = adjusted_means(subjects, panel.numeric(time), panel.y)
    level = np.mean(subjects.sum(panel.y) / subjects.counts)
    curves = [
        Curve("constant mean", knots, np.full(len(knots), level), 0, "dashed"),
        Curve("mean, adjusted for subjects", knots, means, 1),
    ]
    return replace(row_picture(panel, [time], {}), curves=curves)
