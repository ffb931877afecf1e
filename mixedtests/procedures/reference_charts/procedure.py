"""The test of equal reference charts."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.centiles import CentileChart
from mixedtests.data import Column, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_choice, check_integer, check_pair
from mixedtests.methods.reference_charts import METHODS, WRONG_LEVEL
from mixedtests.models.checks.dropout import Dropout
from mixedtests.procedures.reference_charts.centiles import Centiles
from mixedtests.procedures.reference_charts.comparisons import PopulationFits
from mixedtests.procedures.reference_charts.estimators import ESTIMATORS, independent
from mixedtests.procedures.reference_charts.hypotheses import HYPOTHESES, ChartComparison, Fitter
from mixedtests.procedures.reference_charts.means import MeanModel
from mixedtests.procedures.reference_charts.schedules import schedule_guards
from mixedtests.procedures.reference_charts.smooth import WORDS, SmoothCharts
from mixedtests.procedures.reference_charts.sums import SubjectSums, regress
from mixedtests.procedures.reference_charts.trends import heteroscedasticity_notes
from mixedtests.procedures.welch import arm_effect
from mixedtests.resampling import Analysis, ResamplingTest

PAIRS = {name: [key for key, method in METHODS.items() if name in method.statistics] for name in HYPOTHESES}
_KEEP_DEFAULTS = ("method", "degree", "covariates", "random", "centiles", "estimator")  # where there is a chart


class ReferenceChartTest(ResamplingTest):
    """Do two or more populations have the same reference chart?

    Two charts are equal when their mean curves and their total variances are. The default reassigns whole
    subjects, so it is exact for identical populations whatever the model, and approximate for equal charts.

    Parameters
    ----------
    time : str or int, default=0
        The column of ages or times.
    population : str or int, default=1
        The column of populations, which is constant within each subject.
    chart : CentileChart or None, default=None
        With it, the median, the spread and the skew are smooth in time, and `hypothesis` is `"chart"`, `"mean"` for
        the medians, or `"spread"`. The other options of the model and `method` then keep their defaults.
    degree : int or formula, default=1
        The mean curve: a polynomial in time, or a formula in it such as `"bs(age, df=5)"`.
    covariates : formula, column, list of columns or None, default=None
        Further terms of the mean, with coefficients of their own in each population.
    random : {"1", "0"}, default="1"
        A random intercept, or independent rows.
    hypothesis : {"chart", "mean", "spread", "components", "distribution"}, default="chart"
        The result's `table` has all of the first three. `"components"` compares the mean curves, the error variances
        and the intercepts' variances, and `table` has each apart. `"distribution"` compares the mean curves and the
        whole distribution about them, which need not be normal.
    centiles : {"normal", "empirical"}, default="normal"
        The mean curve plus a multiple of the sd, or plus a quantile of the population's residuals.
    estimator : {"moments", "gls", "ml"}, default="moments"
        Of the variances. The last two are the thesis's; `"gls"` depends on the origin of time.
    method : {"permutation", "asymptotic", "nominal"}, default="permutation"
        `"asymptotic"` uses Satterthwaite's degrees of freedom, and needs normal data that follow the model.
        `"nominal"` is the thesis's, whose level is wrong with a random intercept.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Attributes
    ----------
    populations_, coef_names_ : list of str
    coef_ : ndarray of shape (n_populations, n_terms)
    sigma2_, intercept_variance_ : ndarray of shape (n_populations,)
        The variances within and between subjects.
    chart_ : CentileChart
        With `chart`, the chart of all populations together, in place of the coefficients and variances.

    References
    ----------
    Chen (2010). Re-visit the hypothesis testing for equality of reference charts. Master's thesis, National
    Chiao Tung University.

    Examples
    --------
    >>> from mixedtests.datasets import load_orthodont
    >>> df = load_orthodont()
    >>> test = ReferenceChartTest("age", "Sex", random_state=0)
    >>> test.fit(df[["age", "Sex"]], df["distance"], df["Subject"]).test().pvalue < 0.05
    True
    >>> test.predict_quantiles([14], [0.5]).round(1).to_numpy().tolist()
    [[24.1], [27.3]]
    """

    def __init__(
        self,
        time: Column = 0,
        population: Column = 1,
        *,
        degree: int | str = 1,
        covariates: Terms | int = None,
        random: Terms = "1",
        hypothesis: str = "chart",
        centiles: str = "normal",
        chart: CentileChart | None = None,
        estimator: str = "moments",
        method: str = "permutation",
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
        self.population = population
        self.degree = degree
        self.covariates = covariates
        self.random = random
        self.hypothesis = hypothesis
        self.centiles = centiles
        self.chart = chart
        self.estimator = estimator
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The thesis's procedure: its GLS estimator with the nominal χ² and F distributions.

        Parameters
        ----------
        **params : dict
            Any parameters of the constructor, which take precedence.

        Returns
        -------
        test : ReferenceChartTest
        """
        return cls(estimator="gls", method="nominal").set_params(**params)

    def predict_quantiles(self, times: Any, quantiles: Sequence[float] = (0.03, 0.5, 0.97)) -> pd.DataFrame:
        """Each population's centile curves.

        Parameters
        ----------
        times : array of shape (n_times,), or frame
            Given as they were to `fit`. Covariates are at their averages over all rows, unless this is a frame that has
            them too.
        quantiles : sequence of float, default=(0.03, 0.5, 0.97)
            Probabilities between 0 and 1.

        Returns
        -------
        centiles : DataFrame of shape (n_populations * n_times, n_quantiles)
            Indexed by population, time and any covariates given, with the quantiles as the labels of its columns.
        """
        check_is_fitted(self)
        return self._table(times, quantiles)

    def check_parameters(self) -> None:
        check_choice("hypothesis", self.hypothesis, HYPOTHESES)
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("method", self.method, METHODS)
        check_pair("hypothesis", self.hypothesis, self.method, PAIRS)
        check_choice("centiles", self.centiles, ("normal", "empirical"))
        check_choice("random, as a chart has one variance for all times,", self.random, ("1", "0"))
        if (self.hypothesis, self.random) == ("components", "0"):
            raise ValueError('random="0" leaves one variance, so use hypothesis="chart", or else random="1".')
        if not isinstance(self.degree, str):
            check_integer("degree, if not a formula,", self.degree, 0)
        if self.chart is not None:
            self._check_chart(self.chart)

    def _check_chart(self, chart: CentileChart) -> None:
        if not isinstance(chart, CentileChart):
            raise ValueError(f"chart must be a CentileChart() or None; got {chart!r}.")
        chart.check_parameters()
        check_choice("With a chart, hypothesis", self.hypothesis, WORDS)
        if names := self._incompatible():
            raise ValueError(
                f"{names[0]}={getattr(self, names[0])!r} is for charts of one variance. Leave it or chart out."
            )

    def _incompatible(self) -> list[str]:
        """The parameters whose values do not go with a chart."""
        defaults = vars(ReferenceChartTest())
        changed = [name for name in _KEEP_DEFAULTS if not np.array_equal(getattr(self, name), defaults[name])]
        return changed if self.hypothesis in WORDS else [*changed, "hypothesis"]

    def _group_column(self) -> Column | None:
        return self.chart.group_column if self.chart is not None and self.group_column is None else self.group_column

    def columns(self, table: Table) -> list[str]:
        """The names of the columns in use.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : list of str
            The time, the population, and any further covariates.
        """
        time = table.name(self.time, "time")
        population = table.name(self.population, "population")
        if self.chart is not None and self.chart.time != 0 and table.name(self.chart.time, "The chart's time") != time:
            raise ValueError(
                f"The chart's time is {self.chart.time!r}, but the test's is {time!r}. Give it to the test."
            )
        covariates = variables_of(table, covariates=self._covariates() or [])
        if population in covariates:
            raise ValueError(f"Each population has its own coefficients, so leave {population!r} out of covariates.")
        return [time, population, *covariates]

    def analyse(self, panel: Panel) -> Analysis:
        """Fit the charts, and compare the populations.

        Parameters
        ----------
        panel : Panel
            The validated rows.

        Returns
        -------
        analysis : Analysis
            The observed statistics, with the way to their null distribution.
        """
        time, population, *_ = self.columns(panel.table)
        arms, self.populations_ = panel.arms(population, "population")
        for name in ("chart_", "coef_names_", "coef_", "sigma2_", "intercept_variance_"):
            self.__dict__.pop(name, None)  # each kind of chart has only some of these
        if self.chart is None:
            return self._of_one_variance(panel, time, population, arms)
        self.chart_ = clone(self.chart).set_params(time=time).fit_panel(panel, time)
        smooth = SmoothCharts(self.chart_, panel, time, population, arms, self.populations_)
        self._table = smooth.table
        return smooth.analyse(self.hypothesis)

    def _of_one_variance(self, panel: Panel, time: str, population: str, arms: Ints) -> Analysis:
        terms = time, self.degree, self._covariates()
        model = panel.shared((MeanModel, repr(terms)), lambda: MeanModel.build(panel, *terms))
        pooled = model.basis.T @ (panel.y - panel.y[0])
        residuals = panel.y - panel.y[0] - model.basis @ pooled
        if np.abs(residuals).max() <= 1e-12 * np.ptp(panel.y):
            raise ValueError(f"{panel.response} lies exactly on one curve, so it has no spread. Check the response.")
        words, hypothesis = HYPOTHESES[self.hypothesis]
        fitter, unit = partial(self._fitter, panel, model), residuals.std()
        row_arms = arms[panel.subjects.codes]
        with np.errstate(all="ignore"):
            observed = self._checked(fitter(residuals)(arms[None]), population)
            coef = unit * regress(observed.products)[0][..., 0]
            apart = residuals - np.einsum("ip,pi->i", model.basis, coef[:, row_arms])
            comparison = ChartComparison(hypothesis, observed, fitter, residuals, apart, panel.subjects, arms)
            parts = METHODS[self.method].draws(comparison)

        own = [apart[row_arms == arm] for arm in range(coef.shape[1])] if self.centiles == "empirical" else None
        sds = unit * np.sqrt(observed.total[:, 0])
        centiles = Centiles(model, panel.y[0], coef + pooled[:, None], sds, self.populations_, population, own)
        self._table = centiles.table
        self._store(centiles, unit**2 * observed.subject)
        return Analysis(
            name=self.hypothesis,
            parts=parts,
            method=self.method,
            null_hypothesis=f"The populations of {population} have the same {words} of {panel.response}.",
            alternative="At least one population differs.",
            estimates=self._estimates(centiles),
            notes=[
                *model.notes,
                *Dropout(panel, panel.numeric(time), arms).notes(residuals),
                *heteroscedasticity_notes(panel, time, apart, self._incompatible()),
                *self._notes(comparison),
            ],
            guards=schedule_guards(comparison, panel, time, model.basis) if self.method == "permutation" else (),
            picture=partial(centiles.picture, panel, arms),
            effect=partial(arm_effect, "mean", panel.subjects, residuals, arms, self.populations_),
        )

    def _covariates(self) -> Terms:
        given: Any = self.covariates
        if given is None or isinstance(given, str):
            return given
        return list(given) if np.iterable(given) else [given]

    def _store(self, centiles: Centiles, between: Floats) -> None:
        model = centiles.model
        self.coef_names_ = list(model.names)
        self.coef_ = (model.to_named @ (centiles.coef + centiles.level * model.basis.sum(axis=0)[:, None])).T
        self.intercept_variance_ = np.maximum(between, 0)
        self.sigma2_ = centiles.sds**2 - self.intercept_variance_

    def _estimates(self, centiles: Centiles) -> dict[str, float]:
        means = centiles.level + centiles.model.basis.mean(axis=0) @ centiles.coef
        values = {"mean": means, "sd": centiles.sds}
        if self.random == "1":
            values |= {"sigma2": self.sigma2_, "intercept_variance": self.intercept_variance_}
        values |= {f"coef[{name}]": each for name, each in zip(self.coef_names_, self.coef_.T, strict=True)}
        labels = self.populations_
        return {f"{name}({label})": each[at] for name, each in values.items() for at, label in enumerate(labels)}

    def _fitter(self, panel: Panel, model: MeanModel, residuals: Floats) -> Fitter:
        """Its fits are in units of the residuals' sd."""
        scaled = residuals / (residuals.std() or 1)
        sums = SubjectSums.build(panel.subjects, model.basis, scaled, model.to_named[0], model.n_levels)
        estimator = independent if self.random == "0" else ESTIMATORS[self.estimator]
        return partial(PopulationFits, sums, estimator, len(self.populations_))

    def _checked(self, charts: PopulationFits, population: str) -> PopulationFits:
        n_terms, sets = len(charts.products) - 1, charts.sets
        ranks = regress(sets.plain)[3]
        enough = sets.df if charts.pooled else sets.between_df
        for at, label in enumerate(self.populations_):
            if ranks[at] < n_terms or enough[at] < 1:
                also = "" if self.covariates is None else ", or drop a covariate that hardly varies there"
                raise ValueError(
                    f"{population} = {label} has too few subjects or distinct times for a mean curve of {n_terms} "
                    f"terms and a variance. Lower degree{also}."
                )
            if np.isnan(charts.total[at, 0]):
                raise ValueError(
                    f"estimator={self.estimator!r} cannot fit {population} = {label}: its subjects have too few "
                    'visits each, or a covariate that is constant within them. Use estimator="moments".'
                )
            if self.hypothesis == "components" and sets.within_df[at] < 1:
                raise ValueError(
                    f"{population} = {label} has too few repeated visits to tell the errors' variance from the "
                    'intercepts\'. Use hypothesis="chart".'
                )
        return charts

    def _notes(self, comparison: ChartComparison) -> list[str]:
        notes = METHODS[self.method].notes(comparison)
        sums = comparison.observed.sets.sums
        if WRONG_LEVEL in notes:
            warnings.warn(WRONG_LEVEL, UserWarning, stacklevel=5)
        if self.estimator == "gls" and self.random == "1" and (short := int((sums.own_fits[0] == 0).sum())):
            notes.append(f"{short:,} subject(s) with too few times for a curve do not inform the correlation.")
        return notes
