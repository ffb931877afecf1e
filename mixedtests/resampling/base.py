"""The base class of every test."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Table, read_panel
from mixedtests.data.intake import NO_GROUPS, record_features
from mixedtests.report.records import recorded_parameters
from mixedtests.resampling.analysis import Analyses, Analysis
from mixedtests.resampling.blocks import Resampler, checked_resampler
from mixedtests.resampling.counting import Counts
from mixedtests.resampling.parallel import one_blas_thread
from mixedtests.resampling.parts import Resampled
from mixedtests.resampling.pvalue import resampling_notes
from mixedtests.resampling.result import HypothesisResult, companion_table
from mixedtests.version import __version__


class ResamplingTest(BaseEstimator, ABC):
    """A hypothesis test with scikit-learn's interface.

    A subclass defines `analyse`, which gives a statistic over a batch of replicates and the scheme that draws
    the batch. This class validates the data and owns blocks, seeds, workers, failures and the p-value.

    Parameters
    ----------
    n_resamples : int, default=9999
        Replicates to draw. If there are no more distinct ones than this, all are enumerated.
    random_state : int, Generator, RandomState or None, default=None
        One seed gives one result, for any `n_jobs` and any joblib backend. Without one, a seed is drawn, and the
        result has it.
    n_jobs : int or None, default=None
        Workers, as joblib counts them.
    verbose : bool, default=False
        Show a progress bar.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for pipelines and searches that pass no `groups` to `fit`.

    Attributes
    ----------
    statistic_ : float
        The observed statistic.
    n_subjects_, n_observations_ : int
        The data in use.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    group_column: Column | None = None  # also for a subclass whose constructor never calls this one

    def __init__(
        self,
        *,
        n_resamples: int = 9999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        group_column: Column | None = None,
    ) -> None:
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.group_column = group_column

    @abstractmethod
    def analyse(self, panel: Panel) -> Analysis:
        """Fit the models, compute the observed statistic, and say how to resample it.

        Parameters
        ----------
        panel : Panel
            The validated rows.

        Returns
        -------
        analysis : Analysis
            The observed statistics, with the way to their null distribution.
        """

    _batches_gaps = False  # whether `analyse_many` also takes columns with NaN, if each has all the subjects

    def analyse_many(self, panel: Panel, Y: Floats, names: Sequence[str]) -> Analyses | None:
        """What `analyse` gives for each column of `Y`, all at once. By default it is not offered.

        Parameters
        ----------
        panel : Panel
            The validated rows.
        Y : ndarray of shape (n_rows, n_outcomes)
            On the rows of `panel`. No column has a gap or is constant.
        names : sequence of str
            Those of the outcomes.

        Returns
        -------
        analyses : Analyses or None
            `None` leaves every outcome to `analyse`.
        """
        return None

    def columns(self, table: Table) -> Iterable[str]:
        """The covariates in use, by default all.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : iterable of str
            In the order that sorts a subject's rows.
        """
        return table.columns

    def check_parameters(self) -> None:
        """Refuse parameters that are wrong whatever the data."""

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Validate the data, fit the models and compute the observed statistic.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement; `None` if the model has none.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row. It is needed unless bar terms or a group column name the subjects.

        Returns
        -------
        self : ResamplingTest
        """
        self.__dict__.pop("analysis_", None)  # a fit that fails must not leave the last one's answer behind
        panel = self.read(X, y, groups).check()
        record_features(self, X)
        with one_blas_thread():
            self.analysis_ = self.analyse(panel)
        self.statistic_ = self.analysis_.statistic
        self.n_subjects_ = len(panel.subjects)
        self.n_observations_ = len(panel.y)
        self._data_notes, self._parameters = panel.notes, recorded_parameters(self)
        return self

    def test(self) -> HypothesisResult:
        """Find the null distribution. The estimator does not change.

        Returns
        -------
        result : HypothesisResult
            The statistic and its p-value, with estimates, notes and companion tests.
        """
        check_is_fitted(self)
        analysis, resampler = self.analysis_, self.resampler()
        counts = Counts(analysis, resampler)
        decisive, found, reasons = counts.run()
        rows, null, main = counts.rows, counts.null, analysis.main
        exact = isinstance(main, Resampled) and resampler.blocks(main).exact
        shown = analysis.reported(decisive)
        estimates = {**analysis.estimates, **(shown.degrees if shown else {}), **counts.mid_pvalues}
        notes = [*self._data_notes, *analysis.notes, *reasons, *([] if null is None else resampling_notes(null, exact))]
        with one_blas_thread():
            quiet = replace(resampler, verbose=False)
            estimates |= analysis.intervals(quiet, found) if analysis.intervals else {}
            for further in analysis.follow_up(quiet, found) if analysis.follow_up else ():
                rows |= {further.name: counts.row(further.test)}
                notes.append(further.reason)
        return HypothesisResult(
            test_name=type(self).__name__,
            null_hypothesis=analysis.null_hypothesis,
            alternative=analysis.alternative,
            statistic_name=analysis.name,
            statistic=float(shown.statistic) if shown else analysis.statistic,
            pvalue=found,
            decided_by=decisive.name if decisive else None,
            n_counted=counts.n_random(decisive.test if decisive else main),
            method=analysis.method,
            n_resamples=0 if null is None else len(null),
            n_failed=0 if null is None else int(np.isnan(null).sum()),
            exact=exact,
            n_subjects=self.n_subjects_,
            n_observations=self.n_observations_,
            estimates={name: float(value) for name, value in estimates.items()},
            notes=tuple(notes),
            table=companion_table(rows),
            null_distribution=null,
            picture=partial(analysis.picture, resampler) if analysis.picture else None,
            version=__version__,
            parameters=self._parameters | {"n_resamples": resampler.n_resamples, "random_state": resampler.entropy},
            seed=resampler.entropy,
            guards=counts.guards,
        )

    def read(self, X: Any, y: Any, groups: Any) -> Panel:
        """Check the parameters, and read the input.

        Parameters
        ----------
        X, y, groups
            As in `fit`.

        Returns
        -------
        panel : Panel
            The complete, sorted rows that `analyse` gets.
        """
        self.resampler()
        self.check_parameters()
        panel = read_panel(X, y, groups, self.columns, group_column=self._group_column(), family=self._family())
        if groups is None and self._group_column() is None:
            raise ValueError(NO_GROUPS.format(name=type(self).__name__))
        return panel

    def resampler(self) -> Resampler:
        """The resampling parameters, checked.

        Returns
        -------
        resampler : Resampler
            What draws the replicates.
        """
        return checked_resampler(self.n_resamples, self.random_state, self.n_jobs, self.verbose)

    def _family(self) -> str | None:
        """That of the response. A subclass's own parameter of this name may mean something else."""
        return None

    def _group_column(self) -> Column | None:
        return self.group_column

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "analysis_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        return tags
