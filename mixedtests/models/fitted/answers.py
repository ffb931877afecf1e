"""From estimands or joint hypotheses to a frame: its tests, its notes, and its check of itself."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats
from mixedtests.data.labels import label_text
from mixedtests.inference import SANDWICHES, ReferenceDistribution
from mixedtests.inference.contradiction import CovarianceWarning, contradicted, strongest_contrast
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.inference.multiplicity import SEPARATE, WORDS, cited
from mixedtests.inference.scales import Transform
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.models.scores.nulls import Nulls
from mixedtests.models.scores.rows import RowTests
from mixedtests.report.literature import listed
from mixedtests.resampling import Resampler
from mixedtests.resampling.blocks import checked_resampler
from mixedtests.resampling.parallel import one_blas_thread

_IS_QUIET = ContextVar("is_quiet", default=False)  # a filter of warnings would reach other threads too
_MOST_NAMED = 5
_ALONE = (
    "An estimate that rests in part on one subject alone has no sandwich error, as nothing shows how it varies. For "
    "one, merge that subject's level with another."
)
_EMPTY = "A row that is NaN needs a combination of levels that the data lack. Choose other levels with at."
_INFINITE = (
    "A row without a test needs a level whose responses are all alike, or that has no data. compare can test such a "
    'term, and so can anova with df="resampling".'
)
_UNTESTED = (
    "The sandwich gives no test of a term with too few subjects for its columns, or with a level of one subject."
)


@dataclass(frozen=True, eq=False)
class Answers:
    """Those of a fit, by the method `df`."""

    state: Fitted
    df: str
    resampler: Resampler

    @classmethod
    def of(
        cls, state: Fitted, df: str, n_resamples: int = 1, random_state: Any = 0, n_jobs: int | None = None
    ) -> "Answers":
        """From a table's arguments, which are checked."""
        return cls(state, state.chosen(df), checked_resampler(n_resamples, random_state, n_jobs))

    @property
    def trusts_model(self) -> bool:
        """Whether the standard errors are its own."""
        return self.df not in (*SANDWICHES, RESAMPLING)

    def adjusted(self, hypothesis: Hypothesis, usual: str) -> Hypothesis:
        """With the adjustment that runs, for a kind of family whose default is the `usual` one.

        Tukey's is for all pairs, on two sides. Elsewhere it gives way to Šidák's, as in emmeans.
        """
        adjust = hypothesis.adjust
        if self.df == RESAMPLING:
            return hypothesis if adjust in SEPARATE else replace(hypothesis, adjust="max_t")
        if adjust == "max_t":
            raise ValueError('adjust="max_t" needs df="resampling". Without that, use "multivariate_t".')
        adjust = {"auto": usual, "dunnett": "multivariate_t"}.get(adjust, adjust)
        if adjust == "tukey" and (usual != "tukey" or hypothesis.alternative in ("less", "greater")):
            adjust = "sidak"
        return replace(hypothesis, adjust=adjust)

    def estimates(
        self, families: Sequence[Estimands], hypothesis: Hypothesis, notes: Sequence[str], back: Transform | None = None
    ) -> pd.DataFrame:
        """A row for each estimand. `attrs["hypothesis"]` has what was asked, unless that is the usual.

        It has the values as they will be shown, if the table is then taken `back` to another scale.
        """
        with self._resampling() as tests:
            table = hypothesis.table(families, self._reference, partial(tests.figures, hypothesis) if tests else None)
        is_alone = (np.isfinite(table["estimate"]) & table["se"].isna()).any()
        table.attrs["notes"] = [*notes, *([_ALONE] if is_alone else []), *self._of_replicates(tests)]
        table.attrs["notes"] += self.state.estimate_notes(self.df)
        if not np.isfinite(table["estimate"]).all():
            table.attrs["notes"].append(_INFINITE if self.state.fit.separation else _EMPTY)
        table.attrs["hypothesis"] = _described(hypothesis, size := max(len(each.index) for each in families), back)
        table.attrs["adjust"] = hypothesis.adjust
        nulls = (back.function if back else np.positive)(np.array([null.value for null in hypothesis.nulls]))
        joint = "adjusted " if size > 1 and hypothesis.adjust in WORDS else ""
        table.attrs["axis"] = {"label": f"with {joint}{hypothesis.interval} intervals", "nulls": nulls.tolist()}
        table.attrs["methods"] = [_asked(hypothesis, size, back)]
        table.attrs |= {"tests": self._tests(tests), "fit": self.state.identity}
        if (is_tested := table["pvalue"].notna().to_numpy()).any() and self.state.is_doubted(self.df):
            rows = np.vstack([each.jacobian for each in families])[is_tested]
            self._check(table, is_tested, rows, table["se"].to_numpy()[is_tested], hypothesis.alpha)
        return table

    def joint(self, index: pd.Index, hypotheses: Sequence[Floats], notes: Sequence[str]) -> pd.DataFrame:
        """A row for each set of independent contrasts, which may be empty."""
        reference, figures = self._reference, []
        with self._resampling() as tests:
            for rows in hypotheses:
                if tests and len(rows):
                    statistic, pvalue = tests.joint(rows)
                    figures.append([statistic, len(rows), np.nan, pvalue])
                elif len(rows):
                    test = reference.test(rows)
                    figures.append([test.statistic, test.df_num, test.df_den, test.pvalue])
                else:
                    figures.append([np.nan, len(rows), np.nan, np.nan])
        table = pd.DataFrame(figures, index, ["statistic", "df_num", "df_den", "pvalue"])
        is_tested = table["pvalue"].notna().to_numpy()
        table.attrs |= {"notes": [*notes, *self._of_replicates(tests)], "methods": []}
        table.attrs |= {"tests": self._tests(tests), "fit": self.state.identity}
        for rows in filter(len, compress(hypotheses, ~is_tested)):
            why = _UNTESTED if np.isfinite(reference.estimates(rows)).all() else _INFINITE
            table.attrs["notes"] += [] if why in table.attrs["notes"] else [why]
        self.check_jointly(table, is_tested, list(compress(hypotheses, is_tested)))
        return table

    def check_jointly(self, table: pd.DataFrame, which: Bools, hypotheses: Sequence[Floats], remedy: str = "") -> None:
        """Warn, and add a note, if the data contradict the model along the `hypotheses` of some rows of a table."""
        if hypotheses and self.state.is_doubted(self.df):
            rows = np.array([strongest_contrast(each, self._reference) for each in hypotheses])
            self._check(table, which, rows, self._reference.errors(rows), Hypothesis().alpha, remedy)

    def _check(
        self, table: pd.DataFrame, which: Bools, rows: Floats, errors: Floats, alpha: float, remedy: str = ""
    ) -> None:
        state, pvalues = self.state, table["pvalue"].to_numpy()[which]
        if not (found := contradicted(state.whitened, rows, errors, pvalues, alpha, state.is_overdispersed)):
            return
        named = "; ".join(map(_row_name, table.index[which][list(found)[:_MOST_NAMED]]))
        more = f"; and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
        more += f" in the {part} part" if (part := self.state.fit.model.part) else ""
        remedy = remedy or ('df="resampling"' if self.state.can_flip else 'df="sandwich"')
        note = (
            f"The data contradict the model's standard errors of {named}{more}. The cluster-robust ones are up to "
            f"{max(found.values()):.2f} times as large, so these p-values may be too small. Use {remedy}, or fit a "
            "covariance that describes the subjects better."
        )
        table.attrs["notes"].append(note)
        if not _IS_QUIET.get():
            warnings.warn(note, CovarianceWarning, stacklevel=_depth())

    @cached_property
    def _reference(self) -> ReferenceDistribution:
        return self.state.reference(self.state.robust if self.df == RESAMPLING else self.df)

    @contextmanager
    def _resampling(self) -> Iterator[RowTests | None]:
        state = self.state
        if self.df != RESAMPLING:
            yield None
            return
        nulls = Nulls(state.panel, state.design, state.fit, state.units, state.order)
        with one_blas_thread():
            yield RowTests(nulls, self.resampler)

    def _of_replicates(self, tests: RowTests | None) -> list[str]:
        if not tests:
            return []
        return [f"The tests flip the signs of {len(self.state.units):,} subjects: {self._flips}.", *tests.notes]

    @property
    def _flips(self) -> str:
        n_units, resampler = len(self.state.units), self.resampler
        flips = f"all {2**n_units:,}" if n_units < np.log2(resampler.n_resamples + 1) else f"{resampler.n_resamples:,}"
        return f"{flips} replicates, seed {resampler.entropy}"

    def _tests(self, tests: RowTests | None) -> str:
        """What they used, for a paper."""
        if not tests:
            return self.state.test_words(self.df)
        guards = f", guarded by {listed(list(tests.guards))}" if tests.guards else ""
        return (
            f"sign flips of the scores of the {len(self.state.units):,} subjects (Hemerik et al. 2020; {self._flips})"
            f"{guards}; an interval held the values that its test did not reject"
        )


@contextmanager
def unwarned() -> Iterator[None]:
    """Tables that are made within this have their `CovarianceWarning` in their notes alone."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def beside_robust(state: Fitted, df: str, make: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    """The table that `make` gives for `df`, for a person to read.

    If it trusts the model, and there are independent units, `robust_pvalue` has the sandwich's p-values.
    """
    with unwarned():
        table = make(df)
    return table.assign(robust_pvalue=make(state.robust)["pvalue"].to_numpy()) if state.is_doubted(df) else table


def _described(hypothesis: Hypothesis, size: int, back: Transform | None) -> str:
    claim = hypothesis.claim("a value", back.function if back else np.positive)
    words = [] if hypothesis.is_plain else [f"A small p-value shows that {claim}."]
    if words or hypothesis.confidence != Hypothesis.confidence:
        words.append(f"The intervals are {hypothesis.interval} ones.")
    if size > 1 and hypothesis.adjust in WORDS:
        words.append(f"Each family of up to {size:,} rows is adjusted by {WORDS[hypothesis.adjust]}.")
    if size > 1 and hypothesis.adjust == "tukey" and hypothesis.n_sides == 1:
        words.append(f"The one-sided tests take {WORDS['sidak']}.")
    return " ".join(words)


def _asked(hypothesis: Hypothesis, size: int, back: Transform | None) -> str:
    """The end of the sentence that `about` begins, with the values as the table shows them."""
    shown = back.function if back else np.positive
    tests = f"{'two' if hypothesis.n_sides == 2 else 'one'}-sided tests of whether {hypothesis.claim('each', shown)}"
    if hypothesis.margin is not None:
        tests = f"two {tests} (Schuirmann 1987)"
    adjusted = ""
    if size > 1 and hypothesis.adjust in WORDS:
        adjusted = f", adjusted within each family of up to {size:,} by {cited(hypothesis.adjust)}"
    if size > 1 and hypothesis.adjust == "tukey" and hypothesis.n_sides == 1:
        adjusted += f" for the intervals and {WORDS['sidak']} for the tests"
    return f"{tests}, and {hypothesis.interval} confidence intervals{adjusted}"


def about(table: pd.DataFrame, lead: str) -> pd.DataFrame:
    """A table of estimates, whose methods now begin with this sentence on what they are."""
    table.attrs["methods"] = [f"{lead}, with {table.attrs['methods'][0]}."]
    return table


def _row_name(label: Any) -> str:
    return ", ".join(map(label_text, label)) if isinstance(label, tuple) else label_text(label)


def _depth() -> int:
    """That of the first caller outside the package, so that a warning points at the user's line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("mixedtests."):
        frame, depth = frame.f_back, depth + 1
    return depth
