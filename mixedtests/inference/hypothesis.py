"""What is asked of estimands. Tests, intervals and adjustments are applied here, and nowhere else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_chance, check_choice, check_number
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.multiplicity import Ratios
from mixedtests.inference.reference import ReferenceDistribution

_COLUMNS = ["estimate", "se", "df", "statistic", "pvalue", "lower", "upper"]
_SIDES = {"two-sided": 0, "less": -1, "greater": 1}
ALTERNATIVES = (*_SIDES, "equivalence")

Tests = Callable[[Estimands], Floats]  # gives a family the columns from `df` on


class Null(NamedTuple):
    """A `value` to reject, in favour of those on one `side` of it, −1 or 1; or of both, if that is 0."""

    value: float
    side: int


@dataclass(frozen=True)
class Hypothesis:
    """That each estimand is `null`, against the `alternative`. `adjust` applies within a family."""

    confidence: float = 0.95
    null: float = 0.0
    alternative: str = "two-sided"
    margin: float | None = None
    adjust: str = "none"

    def __post_init__(self) -> None:
        check_chance("confidence", self.confidence)
        check_number("null", self.null)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        if self.alternative != "equivalence":
            if self.margin is not None:
                raise ValueError(
                    f'margin is for alternative="equivalence"; got {self.margin!r} with {self.alternative!r}. For '
                    'non-inferiority, give the margin with its sign as null, and alternative="greater" or "less".'
                )
            return
        check_number("margin, the largest distance from null that counts as equivalent,", self.margin, above=0)
        if self.confidence <= 0.5:
            raise ValueError(f"For equivalence, confidence must exceed 0.5, as 0.95 does; got {self.confidence!r}.")

    @property
    def nulls(self) -> list[Null]:
        """All have to be rejected. Equivalence has two."""
        if self.margin is None:
            return [Null(float(self.null), _SIDES[self.alternative])]
        return [Null(float(self.null - side * self.margin), side) for side in (1, -1)]

    @property
    def n_sides(self) -> int:
        """Those of each test."""
        return 2 if self.alternative == "two-sided" else 1

    @property
    def alpha(self) -> float:
        """The level at which the tests agree with the interval."""
        return round(1 - float(self.confidence), 15)

    @property
    def is_plain(self) -> bool:
        """Whether the test is of zero, against either side."""
        return self.nulls == [Null(0.0, 0)]

    def claim(self, subject: str, shown: Callable[[Floats], Floats] = np.positive) -> str:
        """The alternative in words, with its values as they are `shown`."""
        values = [f"{value:.6g}" for value in shown(np.array([null.value for null in self.nulls]))]
        verbs = {"two-sided": "differs from", "less": "is below", "greater": "is above"}
        if self.margin is None:
            return f"{subject} {verbs[self.alternative]} {values[0]}"
        return f"{subject} lies between {' and '.join(values)}"

    @property
    def interval(self) -> str:
        """Its kind, in words."""
        coverage = self.confidence if self.margin is None else 2 * self.confidence - 1
        return f"{'one-sided ' if self.alternative in ('less', 'greater') else ''}{100 * coverage:.6g}%"

    def ends(self, estimates: Floats, margins: Floats) -> tuple[Floats, Floats]:
        """Those of intervals, of which a one-sided alternative leaves one infinite."""
        lower = estimates - (np.inf if self.alternative == "less" else margins)
        return lower, estimates + (np.inf if self.alternative == "greater" else margins)

    def table(
        self, families: Sequence[Estimands], reference: ReferenceDistribution, tests: Tests | None = None
    ) -> pd.DataFrame:
        """A row for each estimand. One that is infinite has no test, and one that is not estimable is NaN.

        `tests` may take the place of the reference's t tests.
        """
        index = families[0].index.append([each.index for each in families[1:]])
        return pd.DataFrame(np.vstack([self._figures(each, reference, tests) for each in families]), index, _COLUMNS)

    def _figures(self, family: Estimands, reference: ReferenceDistribution, tests: Tests | None) -> Floats:
        jacobian, figures = family.jacobian, np.full((len(family.index), len(_COLUMNS)), np.nan)
        # Where the model's form leaves an estimand no coefficients, there is nothing to test.
        is_free = jacobian.any(axis=1)
        figures[:, 0] = np.where(family.estimable, reference.estimates(jacobian) + family.offsets, np.nan)
        figures[family.estimable & ~is_free, 1] = 0
        if (finite := is_free & np.isfinite(figures[:, 0])).any():
            figures[finite, 2] = reference.df(jacobian[finite])
        if (tested := ~np.isnan(figures[:, 2])).any():
            family = family.take(tested)
            figures[tested, 1] = family.errors(reference)
            figures[tested, 2:] = tests(family) if tests else self._t_tests(family, reference, *figures[tested, :3].T)
        return figures

    def _t_tests(
        self, family: Estimands, reference: ReferenceDistribution, estimates: Floats, errors: Floats, df: Floats
    ) -> Floats:
        """Of two one-sided tests, that with the larger p-value is shown."""
        ratios = Ratios(self.adjust, np.minimum(df, 1e12), family.n_means, partial(family.correlation, reference))
        t = np.array([(estimates - family.to_test_scale(null.value)) / errors for null in self.nulls])
        evidence = np.abs(t) if self.n_sides == 2 else t * [[null.side] for null in self.nulls]
        shown = evidence.argmin(axis=0), np.arange(len(df))
        n_ends = len(self.nulls) * self.n_sides
        margins = errors * ratios.multiples(len(self.nulls) * self.alpha, n_ends)
        pvalues = ratios.pvalues(evidence[shown], self.n_sides)
        return np.column_stack([df, t[shown], pvalues, *map(family.from_test_scale, self.ends(estimates, margins))])
