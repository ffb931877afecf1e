"""The LMS chart as a scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.centiles.checks import check_data, choose_distribution, fit_notes
from mixedtests.centiles.distributions import DISTRIBUTIONS
from mixedtests.centiles.fitting import fit_chart
from mixedtests.data import Column, Panel, Table, read_panel
from mixedtests.data.columns import check_aligned, framed
from mixedtests.data.intake import read_new_rows, read_response, record_features
from mixedtests.data.parameters import check_choice, read_quantiles
from mixedtests.data.table import unknown_column
from mixedtests.report.fans import USUAL_CENTILES, Fan, draw_fan, draw_fans

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LISTED = 100  # ages


class CentileChart(RegressorMixin, BaseEstimator):
    """A growth chart whose median M, coefficient of variation S and Box–Cox power L are smooth in age.

    The centile of a normal deviate z is M (1 + LSz)^(1/L), so centiles never cross. How smooth each curve is depends
    on the number of subjects, not of rows. Without `groups`, each row is a person.

    Parameters
    ----------
    time : str or int, default=0
        The column of ages.
    smoothness : float, default=1.0
        Scales the penalty on flexibility in the automatic choice. Try 2 to 10 for smoother curves.
    bend : float or "auto", default="auto"
        The curves are smooth in log(1 + bend × share of the range of ages), which stretches the first ages. `"auto"`
        tries 0, which is no bend, 10, 100 and 1000.
    distribution : {"auto", "lms", "normal"}, default="auto"
        `"normal"` has a smooth mean and standard deviation. `"auto"` takes it where some response is not positive.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.

    Attributes
    ----------
    distribution_ : {"lms", "normal"}
    curves_ : callable
        Takes ages, as numbers, to log M, log S and L, or to M and log SD.
    bend_ : float
        The bend that was given or chosen.
    df_ : dict of str to float
        Each curve's effective degrees of freedom.
    time_range_ : tuple of float
        The first and the last age. Beyond them the chart keeps its last values, and warns.
    n_subjects_, n_observations_ : int
    notes_ : tuple of str
        Rows that were dropped, units of time, and doubts about the chart.

    References
    ----------
    Cole and Green (1992). Smoothing reference centile curves: the LMS method and penalized likelihood. Statistics in
    Medicine 11, 1305–1319.

    Examples
    --------
    >>> from mixedtests.datasets import load_orthodont
    >>> df = load_orthodont()
    >>> chart = CentileChart("age").fit(df[["age"]], df["distance"], df["Subject"])
    >>> chart.predict_quantiles([8, 14], [0.03, 0.5, 0.97]).round().to_numpy().tolist()
    [[18.0, 22.0, 27.0], [21.0, 26.0, 32.0]]
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        time: Column = 0,
        *,
        smoothness: float = 1.0,
        bend: float | str = "auto",
        distribution: str = "auto",
        group_column: Column | None = None,
    ) -> None:
        self.time = time
        self.smoothness = smoothness
        self.bend = bend
        self.distribution = distribution
        self.group_column = group_column

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the curves by penalised likelihood.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            One row per measurement. Only the columns `time` and `group_column` are read.
        y : array of shape (n_rows,)
            The measurements. A row that lacks one, or its age, is dropped.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Without it or `group_column`, each row is a person.

        Returns
        -------
        self : CentileChart
        """
        self.__dict__.pop("notes_", None)  # a fit that fails must not leave the last chart behind
        self.check_parameters()
        panel = read_panel(X, y, groups, self._columns, group_column=self.group_column, sort=False).check()
        record_features(self, X)
        self.fit_panel(panel, panel.table.name(self.time, "time"))
        self.notes_: tuple[str, ...] = (*panel.notes, *self.notes_)
        return self

    def fit_panel(self, panel: Panel, time: str) -> Self:
        """Fit the curves to validated rows, whose own notes are left to the caller.

        Parameters
        ----------
        panel : Panel
        time : str
            The name of the column of ages.

        Returns
        -------
        self : CentileChart
        """
        ages = panel.numeric(time)
        check_data(panel, time, ages)
        self.distribution_ = choose_distribution(self.distribution, panel)
        self._distribution = DISTRIBUTIONS[self.distribution_]
        self._panel = panel
        self._time = time
        bend = None if isinstance(self.bend, str) else float(self.bend)
        fit = fit_chart(self._distribution, ages, panel.y, panel.subjects, float(self.smoothness), bend)
        self.curves_, scale = fit.curves, fit.curves.scale
        self.bend_ = scale.bend
        self.time_range_ = (scale.first, scale.last)
        self.df_ = dict(zip(self._distribution.names, fit.df, strict=True))
        self.n_subjects_ = len(panel.subjects)
        self.n_observations_ = len(panel.y)
        is_forced = self.distribution_ == "normal" and self.distribution == "auto"
        self.notes_ = tuple(fit_notes(panel, time, self.standardise(ages, panel.y), fit.converged, is_forced))
        return self

    def predict(self, X: Any) -> Floats:
        """The median at each row's age.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The ages, given as they were to `fit`. A frame needs only that column.

        Returns
        -------
        medians : ndarray of shape (n_rows,)
            NaN where the age is missing.
        """
        curves = self._at(self._ages(X))
        return self._distribution.centiles(np.zeros(curves.shape[1]), curves)

    def predict_quantiles(self, times: Any = None, quantiles: Sequence[float] = (0.03, 0.5, 0.97)) -> pd.DataFrame:
        """The centile curves.

        Parameters
        ----------
        times : array of shape (n_times,), default=None
            Ages, given as they were to `fit`. By default those of the data, or a grid if there are over 100.
        quantiles : sequence of float, default=(0.03, 0.5, 0.97)
            Probabilities between 0 and 1.

        Returns
        -------
        centiles : DataFrame of shape (n_times, n_quantiles)
            Indexed by age, with the quantiles as the labels of its columns.
        """
        probabilities = read_quantiles(quantiles)
        index, ages = self._times(times)
        centiles = self._distribution.centiles(ndtri(probabilities)[:, None], self._at(ages))
        return pd.DataFrame(centiles.T, index, probabilities)

    def lms_table(self, times: Any = None) -> pd.DataFrame:
        """The chart's parameters by age, as they are published.

        Parameters
        ----------
        times : array of shape (n_times,), default=None
            Ages, given as they were to `fit`. By default those of the data, or a grid if there are over 100.

        Returns
        -------
        table : DataFrame
            Indexed by age, with the Box–Cox power `L`, the median `M` and the coefficient of variation `S`. A normal
            chart has `M` and `SD`.
        """
        index, ages = self._times(times)
        return pd.DataFrame(self._distribution.columns(self._at(ages)), index)

    def z_scores(self, X: Any, y: Any) -> Floats:
        """Each row's standard deviation score on the chart.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The ages, given as they were to `fit`. A frame needs only that column.
        y : array of shape (n_rows,)
            The measurements, which must be positive for an LMS chart.

        Returns
        -------
        z : ndarray of shape (n_rows,)
            NaN where the age or the measurement is missing.
        """
        linked, ages = self._measurements(X, y)
        return self._distribution.z_scores(linked, self._at(ages))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log density of the complete rows. A search should hold out whole subjects, as `GroupKFold` does.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The ages, given as they were to `fit`. A frame needs only that column.
        y : array of shape (n_rows,)
            The measurements, which must be positive for an LMS chart.
        sample_weight : array of shape (n_rows,), default=None
            The weights of the rows in the mean.

        Returns
        -------
        score : float
            Higher is better. It is not an R².
        """
        linked, ages = self._measurements(X, y)
        complete = ~np.isnan(linked + ages)
        if not complete.any():
            raise ValueError("No row has both an age and a response. Give some complete rows.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[complete]
        deviances = self._distribution.deviances(linked[complete], self.curves_(ages[complete]))
        return float(-np.average(deviances, weights=weights) / 2)

    def plot(
        self, quantiles: Sequence[float] = USUAL_CENTILES, figure: "Figure | None" = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """The centiles over the data, beside the z-scores by age. Needs the `plot` extra.

        Parameters
        ----------
        quantiles : sequence of float, default=(0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
            The centiles to draw, as probabilities.
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.
        ax : matplotlib Axes, default=None
            A panel of your own figure, which gets the centiles alone.

        Returns
        -------
        figure : matplotlib Figure
        """
        fan = self.fan(quantiles)
        return draw_fans([fan], figure) if ax is None else draw_fan(fan, figure, ax)

    def fan(self, quantiles: Sequence[float], title: str = "") -> Fan:
        """What the plot shows, as plain data.

        Parameters
        ----------
        quantiles : sequence of float
        title : str, default=""

        Returns
        -------
        fan : Fan
            The fitted rows with their z-scores, and the centiles on a grid of ages.
        """
        check_is_fitted(self)
        panel = self._panel
        probabilities = np.unique(read_quantiles(quantiles))
        ages = panel.numeric(self._time)
        grid = self.curves_.scale.grid(300)
        centiles = self._distribution.centiles(ndtri(probabilities)[:, None], self.curves_(grid))
        labels = title, panel.axis_label(self._time), panel.response
        return Fan(*labels, ages, panel.y, self.standardise(ages, panel.y), grid, probabilities, centiles)

    def standardise(self, ages: Floats, y: Floats) -> Floats:
        """`z_scores` of numbers that need no checks.

        Parameters
        ----------
        ages, y : ndarray of shape (n_rows,)

        Returns
        -------
        z : ndarray of shape (n_rows,)
        """
        return self._distribution.z_scores(self._distribution.link(y), self.curves_(ages))

    def check_parameters(self) -> None:
        """Refuse parameters that are wrong whatever the data."""
        check_choice("distribution", self.distribution, ("auto", *DISTRIBUTIONS))
        if not _is_within(self.smoothness, 0.1, 1e6):
            raise ValueError(f"smoothness must be a number from 0.1 to 1e6, such as 1; got {self.smoothness!r}.")
        if not (_is_within(self.bend, 0, 1e6) or (isinstance(self.bend, str) and self.bend == "auto")):
            raise ValueError(f'bend must be "auto" or a number from 0 to 1e6; got {self.bend!r}.')

    def _columns(self, table: Table) -> list[str]:
        return [table.name(self.time, "time")]

    def _ages(self, X: Any) -> Floats:
        """A frame needs only the column of ages; an array has all the columns that `fit` had."""
        check_is_fitted(self)
        X = framed(X) if isinstance(X, dict) else X
        table = Table.from_any(X)
        if hasattr(self, "feature_names_in_") and self._time not in table.names and hasattr(X, "columns"):
            raise unknown_column(self._time, table.names, "time")
        if hasattr(X, "columns") and self._time in table.names:
            return self._numbers(table.columns[self._time])
        record_features(self, X, reset=False)
        return self._numbers(table.columns[table.names[self._panel.table.names.index(self._time)]])

    def _numbers(self, times: Any) -> Floats:
        table, rows = read_new_rows(pd.DataFrame({self._time: times}), self._panel.table.only([self._time]))
        ages = np.full(len(times), np.nan)
        ages[rows] = table.numeric(self._time)
        return ages

    def _times(self, times: Any) -> tuple[pd.Index, Floats]:
        check_is_fitted(self)
        if times is None:
            ages = np.unique(self._panel.numeric(self._time))
            ages = ages if len(ages) <= _MOST_LISTED else self.curves_.scale.round_grid(_MOST_LISTED)
            return pd.Index(ages, name=self._panel.axis_label(self._time)), ages
        if self._time in getattr(times, "columns", ()):
            times = times[self._time]
        if np.ndim(times) > 1 and np.shape(times)[1] > 1:
            raise ValueError(f"times must be one column of {self._time}; its shape is {np.shape(times)}.")
        index = pd.Index(np.ravel(times), name=self._time)
        ages = self._numbers(index)
        if np.isnan(ages).any():
            raise ValueError("times has a missing value. Leave it out.")
        return index, ages

    def _measurements(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        check_aligned(X=X, y=y)
        ages, (values, name) = self._ages(X), read_response(y)
        if len(ages) != len(values):
            raise ValueError(f"X has {len(ages)} rows but y has {len(values)}. Give them the same length.")
        if self.distribution_ == "lms" and len(rows := np.flatnonzero(values <= 0)):
            raise ValueError(
                f"{name} is {values[rows[0]]:g} at row {rows[0]} (counting from 0), but an LMS chart is of positive "
                'values. Correct it, mark it as missing, or fit with distribution="normal".'
            )
        return self._distribution.link(values), ages

    def _at(self, ages: Floats) -> Floats:
        """The curves, with a warning of ages that the data did not reach."""
        first, last = self.time_range_
        slack = 1e-6 * (last - first)
        if n_outside := np.count_nonzero((ages < first - slack) | (ages > last + slack)):
            warnings.warn(
                f"{n_outside:,} value(s) of {self._time} lie outside the chart's range, {first:g} to {last:g}. They "
                "get the chart's values at its nearest end, which may be far from right.",
                stacklevel=3,
            )
        return self.curves_(ages)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "notes_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # a log density is not an R²
        return tags


def _is_within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high
