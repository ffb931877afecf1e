"""The tables that people publish, as methods of a fitted model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mixedtests.data import orthonormalise
from mixedtests.data.parameters import check_choice
from mixedtests.inference import estimands
from mixedtests.inference.contrasts import Kind
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.inference.multiplicity import ADJUSTMENTS
from mixedtests.models.fitted import means
from mixedtests.models.fitted.answers import Answers, about
from mixedtests.models.fitted.diagnostics import Diagnosed
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.means import Names, Request, as_names
from mixedtests.report.literature import counted


class Tables(ABC):
    """Each frame has its notes in `attrs["notes"]`, and one of estimates says in `attrs["scale"]` what they are of."""

    @property
    @abstractmethod
    def _state(self) -> Fitted: ...

    def coef_table(
        self,
        df: str = "auto",
        *,
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The test of each coefficient.

        Like every table that trusts the model, it raises a `CovarianceWarning` if the data contradict its errors.

        Parameters
        ----------
        df : {"auto", "satterthwaite", "kenward_roger", "sandwich", "jackknife", "empirical", "resampling"}
            Satterthwaite's method and Kenward and Roger's trust the model's covariance. `"sandwich"` does not: it
            gives CR2 standard errors with their own degrees of freedom. CR2 takes a matrix root, which is not unique,
            and clubSandwich takes another, so with weights or correlated rows its figures may differ a little.
            `"jackknife"` leaves out each subject in turn (CR3), which is safer where a few have most rows.
            `"empirical"` is the uncorrected sandwich of SAS. `"resampling"` gives each row the sign-flip test of
            `FixedEffectTest`, and the interval of the values that it does not reject, beside the sandwich's `se`.

            The default is the jackknife if `groups` is given, subjects have several rows, and the model has neither a
            random term nor a covariance for them. It is Kenward and Roger's for a REML fit whose covariance has over
            half as many parameters as there are subjects, and otherwise Satterthwaite's. A curve's is the
            jackknife, unless there is only one subject.
            A generalised model has `"asymptotic"`, `"sandwich"`, `"jackknife"` and `"resampling"`. Its default is the
            jackknife in the same case, and otherwise asymptotic.
        confidence : float, default=0.95
            That of the intervals.
        null : float, default=0.0
            The value under the null hypothesis, on the scale where the model is linear.
        alternative : {"two-sided", "less", "greater", "equivalence"}, default="two-sided"
            Where the value is claimed to lie. A one-sided interval is infinite at one end. Equivalence is two
            one-sided tests, of which the weaker is shown, beside the interval at 2 × `confidence` − 1.
        margin : float or None, default=None
            For equivalence, the distance from `null` within which the value is claimed to lie.
        n_resamples : int, default=999
        random_state : int, Generator or None, default=None
        n_jobs : int or None, default=None
            These three are for `df="resampling"`, and are as in `ResamplingTest`.

        Returns
        -------
        table : DataFrame
            By term: `estimate`, `se`, `df`, `statistic`, `pvalue`, and the interval's `lower` and `upper`. A logit
            link adds `odds_ratio`, and a log link the `rate_ratio`, `risk_ratio`, `share_ratio`, `mean_ratio` or
            `dispersion_ratio`, each with `ratio_lower` and `ratio_upper`.
        """
        hypothesis, state = Hypothesis(confidence, null, alternative, margin), self._state
        answers = Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        table = answers.estimates([estimands.coefficients(state.design).take(state.shown)], hypothesis, [])
        table = about(table, "We report the coefficients")
        return state.with_ratios(means.on_link(table, state))

    def anova(
        self,
        df: str = "auto",
        *,
        type: int = 3,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The test of each term.

        A term that is wholly aliased with earlier ones gets no test, and changes no other.

        Parameters
        ----------
        df, n_resamples, random_state, n_jobs
            As in `coef_table`.
        type : {1, 2, 3}, default=3
            A term is tested after the earlier ones; after all that do not contain it; or after all the others. These
            are the hypotheses of SAS and lmerTest, where `x:arm` contains a number `x`, but not `arm`.

        Returns
        -------
        table : DataFrame
            By term: F `statistic`, `df_num`, `df_den`, `pvalue` and `estimable`. The last is false where empty cells
            or collinear terms have cut the hypothesis down to what the data can estimate. Under resampling the
            statistic is the studentised score, and has no `df_den`.
        """
        if isinstance(type, bool) or type not in (1, 2, 3):
            raise ValueError(f"type must be 1, 2 or 3; got {type!r}.")
        state, answers = self._state, Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        found, notes = state.term_hypotheses(type)
        index = pd.Index([each.term for each in found], name="term")
        table = answers.joint(index, [each.contrasts for each in found], notes)
        table.attrs["type"] = int(type)
        table.attrs["methods"].insert(0, f"Each term was tested by its type {'I' * type} hypothesis.")
        return table.assign(estimable=[each.is_whole for each in found])

    def marginal_means(
        self,
        factor: Names,
        by: Names | None = None,
        df: str = "auto",
        *,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        scale: str = "link",
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The least-squares mean at each level of `factor`.

        The levels of other categories count equally, logicals and bands included, and those of a nested factor
        equally within its outer level. Numeric covariates and offsets are at their means.

        Parameters
        ----------
        factor : str or list of str
            Columns of the fixed terms, or bands as the formula has them, such as `"I(age > 50)"`.
        by : str, list of str or None, default=None
            Others, whose levels are strata.
        at : dict or None, default=None
            Other values for some of those, or for the columns of an offset, as in `{"week": [0, 12]}`.
        weights : {"equal", "proportional"}, default="equal"
            With the latter, the levels of the other categories count by their shares of the fitted rows.
        scale : {"link", "response", "marginal"}, default="link"
            That on which the model is linear. `"response"` undoes the link, or a `log`, `log2`, `log10` or `sqrt` on
            a formula's left, and leaves the tests as they are. `"marginal"` is the mean over the population: all the
            fitted rows are set to each level in turn, and their means over the random effects are averaged. `null`
            and `margin` are then on that scale too. For grades these two give the chance of each.
        df, confidence, null, alternative, margin, n_resamples, random_state, n_jobs
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            By stratum and level: `estimate`, `se`, `df`, `lower`, `upper`, `estimable`, `statistic` and `pvalue`. A
            mean that needs a cell without data is not estimable, and NaN. On a link's scale there is by default no
            offset, and the `probability` or `rate` there is added, with `mean_lower` and `mean_upper`.
        """
        request = Request(self._state.of_means(as_names(factor)), factor, by, at, weights, scale)
        answers = Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        return request.means(answers, Hypothesis(confidence, null, alternative, margin))

    def contrasts(
        self,
        factor: Names,
        by: Names | None = None,
        df: str = "auto",
        adjust: str = "auto",
        *,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        scale: str = "link",
        kind: str | Mapping[str, Sequence[float]] = "pairwise",
        reference: Any = None,
        trend: str | None = None,
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Comparisons of the marginal means in each stratum, by default each less each later one.

        Parameters
        ----------
        factor, by, at, weights
            As in `marginal_means`.
        adjust : {"auto", "tukey", "multivariate_t", "dunnett", "holm", "bonferroni", "sidak", "fdr_bh", "none"}
            It applies within each stratum, to the p-values and the intervals, which under `"holm"` and `"fdr_bh"` are
            Bonferroni's. The default is Tukey's for pairs, the multivariate t, which is Dunnett's, for `reference` and
            `"consecutive"`, and otherwise none. Tukey's is for all pairs on two sides, and elsewhere gives way to
            Šidák's. Under resampling the first four are max-T, which may also be named as `"max_t"`.
        scale : {"link", "response", "marginal"}, default="link"
            As in `marginal_means`. `"response"` makes ratios of differences in a logarithm or the log odds, and leaves
            others as they are. `"marginal"` gives differences, such as a risk difference.
        kind : {"pairwise", "consecutive", "polynomial", "interaction"} or dict, default="pairwise"
            Each level less each later one; each less the one before; orthogonal polynomials over evenly spaced levels;
            or pairs of pairs, for two factors. A dict gives names their weights, as a list in the order of the levels
            or as `{level: weight}`.
        reference : label or None, default=None
            Compare each other level with this one. For several factors, it has a label of each.
        trend : str or None, default=None
            Compare the slopes in this numeric variable, and not the means.
        df, confidence, null, alternative, margin, n_resamples, random_state, n_jobs
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            By stratum and `contrast`: the columns of `coef_table`, and `estimable`.
        """
        check_choice("adjust", adjust, ["auto", *ADJUSTMENTS])
        request = Request(
            self._state.of_means([*as_names(factor), *as_names(trend)]), factor, by, at, weights, scale, trend
        )
        answers = Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        hypothesis = Hypothesis(confidence, null, alternative, margin, adjust)
        return request.contrasts(answers, hypothesis, Kind.find(kind, reference))

    def trends(
        self,
        variable: str,
        by: Names | None = None,
        df: str = "auto",
        *,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The slope of the least-squares mean in a numeric variable.

        Parameters
        ----------
        variable : str
            A column of the fixed terms. A curve's slope is taken at its mean, unless `at` gives it a value.
        by, at, weights
            As in `marginal_means`. `by` may be the variable itself, for the slope at each of its values in `at`.
        df, confidence, null, alternative, margin, n_resamples, random_state, n_jobs
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            By stratum: the columns of `coef_table`, and `estimable`.
        """
        request = Request(self._state.of_means([variable]), [], by, at, weights, "link", variable)
        answers = Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        return request.trends(answers, Hypothesis(confidence, null, alternative, margin))

    def estimate(
        self,
        L: Any,
        df: str = "auto",
        *,
        adjust: str = "none",
        confidence: float = 0.95,
        null: float = 0.0,
        alternative: str = "two-sided",
        margin: float | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Any linear combinations of the coefficients.

        Parameters
        ----------
        L : array of shape (n_rows, n_coefficients), or dict
            Its columns follow `coef_names_`. A dict gives each row's name its `{coefficient: weight}`.
        adjust : str, default="none"
            As in `contrasts`. All the rows are one family.
        df, confidence, null, alternative, margin, n_resamples, random_state, n_jobs
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            By row of `L`: the columns of `coef_table`, and `estimable`.
        """
        check_choice("adjust", adjust, ["auto", *ADJUSTMENTS])
        state, answers = self._state, Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        hypothesis = answers.adjusted(Hypothesis(confidence, null, alternative, margin, adjust), "none")
        table = answers.estimates([estimands.combinations(L, state.design, state.shown)], hypothesis, [])
        table = about(table, f"We estimated {counted(len(table), 'linear combination')} of the coefficients")
        return state.with_ratios(means.on_link(means.marked(table), state))

    def joint_test(
        self,
        L: Any,
        df: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The test that some linear combinations of the coefficients are all zero.

        Parameters
        ----------
        L : array or dict
            As in `estimate`. A row that follows from earlier ones does not count.
        df, n_resamples, random_state, n_jobs
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            One row: `statistic`, `df_num`, `df_den` and `pvalue`, as in `anova`.
        """
        rows = estimands.combinations(L, self._state.design, self._state.shown).jacobian
        answers = Answers.of(self._state, df, n_resamples, random_state, n_jobs)
        table = answers.joint(pd.Index(["all are zero"], name="hypothesis"), [rows[orthonormalise(rows.T)[1]]], [])
        table.attrs["methods"].insert(0, f"We tested {counted(len(rows), 'combination')} of the coefficients jointly.")
        return table


class Analysed(Diagnosed, Tables):
    """A fitted model with its checks and its tables."""
