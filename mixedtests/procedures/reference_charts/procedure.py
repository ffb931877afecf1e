"""The test of equal reference charts."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Table, Terms
from mixedtests.data.parameters import check_choice, check_integer
from mixedtests.procedures.dropout import dropout_notes
from mixedtests.procedures.reference_charts.centiles import Centiles, MeanModel
from mixedtests.procedures.reference_charts.comparisons import Charts
from mixedtests.procedures.reference_charts.estimators import ESTIMATORS, independent
from mixedtests.procedures.reference_charts.sums import SubjectSums, regress
from mixedtests.resampling import Analysis, Relabel, Resampled, ResamplingTest, Tabulated

METHODS = ("permutation", "asymptotic", "nominal")
HYPOTHESES = {"mean": "mean curve", "spread": "total variance", "chart": "mean curve and total variance"}
_WRONG_LEVEL = (
    'method="nominal" counts correlated measurements as independent, so its level is wrong: with a random intercept '
    'its spread and chart tests can reject half of all true nulls. Use method="permutation".'
)


class ReferenceChartTest(ResamplingTest):
    """Do two or more populations have the same reference chart?

    Two charts are equal when their mean curves and their total variances are. The default reassigns whole
    subjects, so it is exact for identical populations whatever the model, and approximate for equal charts.

    Parameters
    ----------
    time : str or int, default=0
    population : str or int, default=1
    degree : int or formula, default=1
        The mean curve: a polynomial in time, or a formula in it such as `"bs(age, df=5)"`.
    random : {"1", "0"}, default="1"
        A random intercept, or independent rows.
    hypothesis : {"chart", "mean", "spread"}, default="chart"
        The result's `table` has all three.
    estimator : {"moments", "gls", "ml"}, default="moments"
        Of the variances. The last two are the thesis's; `"gls"` depends on the origin of time.
    method : {"permutation", "asymptotic", "nominal"}, default="permutation"
        `"asymptotic"` uses Satterthwaite's degrees of freedom, and needs normal data that follow the model.
        `"nominal"` is the thesis's, whose level is wrong with a random intercept.
    n_resamples : int, default=9999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
        These four are as in `ResamplingTest`.

    Attributes
    ----------
    populations_ : list of str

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
        random: Terms = "1",
        hypothesis: str = "chart",
        estimator: str = "moments",
        method: str = "permutation",
        n_resamples: int = 9999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(n_resamples=n_resamples, random_state=random_state, n_jobs=n_jobs, verbose=verbose)
        self.time = time
        self.population = population
        self.degree = degree
        self.random = random
        self.hypothesis = hypothesis
        self.estimator = estimator
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The thesis's procedure: its GLS estimator with the nominal χ² and F distributions."""
        return cls(estimator="gls", method="nominal").set_params(**params)

    def predict_quantiles(self, times: Any, quantiles: Sequence[float] = (0.03, 0.5, 0.97)) -> pd.DataFrame:
        """The normal centile curves (4.2): a row for each population and time, and a column for each quantile."""
        check_is_fitted(self)
        return self._centiles.table(times, quantiles)

    def check_parameters(self) -> None:
        check_choice("hypothesis", self.hypothesis, HYPOTHESES)
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("method", self.method, METHODS)
        check_choice("random, as a chart has one variance for all times,", self.random, ("1", "0"))
        if not isinstance(self.degree, str):
            check_integer("degree, if not a formula,", self.degree, 0)

    def columns(self, table: Table) -> list[str]:
        return [table.name(self.time, "time"), table.name(self.population, "population")]

    def analyse(self, panel: Panel) -> Analysis:
        time, population = self.columns(panel.table)
        arms, self.populations_ = panel.arms(population, "population")
        model = panel.shared((MeanModel, time, self.degree), lambda: MeanModel.build(panel, time, self.degree))
        pooled = model.basis.T @ (panel.y - panel.y[0])
        residuals = panel.y - panel.y[0] - model.basis @ pooled
        if np.abs(residuals).max() <= 1e-12 * np.ptp(panel.y):
            raise ValueError(f"{panel.response} lies exactly on one curve, so it has no spread. Check the response.")
        fit = partial(self._fitter, panel, model)
        charts = fit(residuals)
        with np.errstate(all="ignore"):
            observed = self._checked(charts(arms[None]), population)
            coef = regress(observed.products)[0][..., 0]
            if self.method == "permutation":
                apart = residuals - np.einsum("ip,pi->i", model.basis, coef[:, arms[panel.subjects.codes]])
                differ = observed.mean(False).pvalue[0] < 0.01
                parts: list[Any] = _permutation_tests(charts, fit(apart) if differ else None, arms)
            else:
                parts = _tabulated_tests(observed, self.method == "nominal")

        sds = np.sqrt(observed.total[:, 0])
        self._centiles = Centiles(model, panel.y[0], coef + pooled[:, None], sds, self.populations_, population)
        means = panel.y[0] + model.basis.mean(axis=0) @ self._centiles.coef
        estimates = {f"mean({label})": value for label, value in zip(self.populations_, means, strict=True)}
        estimates |= {f"sd({label})": value for label, value in zip(self.populations_, sds, strict=True)}
        return Analysis(
            name=self.hypothesis,
            parts=parts,
            method=self.method,
            null_hypothesis=f"The populations of {population} have the same {HYPOTHESES[self.hypothesis]} of "
            f"{panel.response}.",
            alternative="At least one population differs.",
            estimates=estimates,
            notes=[
                *model.notes,
                *dropout_notes(panel, panel.numeric(time), residuals, arms),
                *self._notes(observed.sets.sums),
            ],
            picture=partial(self._centiles.picture, panel, arms),
        )

    def _fitter(self, panel: Panel, model: MeanModel, residuals: Floats) -> Callable[[Ints], Charts]:
        sums = SubjectSums.build(panel.subjects, model.basis, residuals, model.at_origin)
        estimator = independent if self.random == "0" else ESTIMATORS[self.estimator]
        return partial(Charts, sums, estimator, len(self.populations_))

    def _checked(self, charts: Charts, population: str) -> Charts:
        n_terms, sets = len(charts.products) - 1, charts.sets
        enough = sets.df if charts.pooled else sets.between_df
        for label, rank, df, total in zip(self.populations_, regress(sets.plain)[3], enough, charts.total, strict=True):
            if rank < n_terms or df < 1:
                raise ValueError(
                    f"{population} = {label} has too few subjects or distinct times for a mean curve of {n_terms} "
                    "terms and a variance. Lower degree."
                )
            if np.isnan(total[0]):
                raise ValueError(
                    f"estimator={self.estimator!r} cannot fit {population} = {label}: its subjects have too few "
                    'visits each. Use estimator="moments".'
                )
        return charts

    def _notes(self, sums: SubjectSums) -> list[str]:
        notes, repeated = [], sums.counts.max() > 1
        if self.method == "nominal" and self.random == "1":
            warnings.warn(_WRONG_LEVEL, UserWarning, stacklevel=4)
            notes.append(_WRONG_LEVEL)
        elif self.method != "permutation":
            model = "differ by a constant only" if self.random == "1" else "have independent rows"
            notes.append(f"This method assumes normal data{f', and that subjects {model}' * bool(repeated)}.")
        if self.estimator == "gls" and self.random == "1" and (short := int((sums.own_fits[0] == 0).sum())):
            notes.append(f"{short:,} subject(s) with too few times for a curve do not inform the correlation.")
        return notes


def _tabulated_tests(charts: Charts, nominal: bool) -> list[Tabulated]:
    """The two comparisons, joined by Šidák's rule. The chart's statistic is the χ²₁ score of the smaller p."""
    found = {"mean": charts.mean(nominal), "spread": charts.spread(nominal)}
    tests = [Tabulated(name, evidence.statistic[0], evidence.pvalue[0]) for name, evidence in found.items()]
    smaller = min(test.pvalue for test in tests)
    return [*tests, Tabulated("chart", ndtri(max(smaller, 1e-300) / 2) ** 2, smaller * (2 - smaller))]


def _scores(charts: Callable[[Ints], Charts], centred: Callable[[Ints], Charts] | None, labels: Ints) -> Floats:
    fits = charts(labels)
    mean, spread = fits.mean(False).score, fits.spread(False).score
    return np.array([mean, centred(labels).spread(False).score if centred else spread, mean + spread])


def _permutation_tests(charts: Any, centred: Any, arms: Ints) -> list[Resampled]:
    """Mixing populations whose means differ would distort the spread test, so that one then permutes `centred`."""
    statistic = partial(_scores, charts, centred)
    observed = dict(zip(HYPOTHESES, statistic(arms[None])[:, 0], strict=True))
    footprint = int(arms.max() + 1) * (len(arms) + 4 * len(charts.args[0].within) ** 2)
    return [Resampled(observed, Relabel(arms), statistic, footprint)]
