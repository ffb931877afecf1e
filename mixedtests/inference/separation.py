"""Coefficients that are infinite, because the fixed terms set apart rows that have no event, or nothing else.

Such rows are fitted without error in the limit, and drop out of the likelihood. What the other rows determine is
estimated as if they were all the data.
"""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design, Panel
from mixedtests.data.discrete import ORDINAL, WITH_TRIALS
from mixedtests.data.labels import label_text
from mixedtests.inference.reference import FTest, ReferenceDistribution


def is_still_moving(step: Floats) -> Bools:
    """Whether the last step of a regression, or each row of such steps, shows separation."""
    return ~(np.abs(step).max(axis=-1) <= 0.1)


@dataclass(frozen=True, eq=False)
class Separation:
    """In coordinates of the fixed basis, `free` spans what the other rows determine, and `drift` goes to infinity."""

    rows: Bools
    free: Floats
    drift: Floats

    @classmethod
    def find(cls, fixed: Floats, step: Floats) -> "Separation | None":
        """From how each row's η still moves once the likelihood no longer does, which is by about 1 or not at all."""
        if not is_still_moving(step):
            return None
        rows = np.abs(step) > 0.01
        shares, axes = np.linalg.eigh(fixed[~rows].T @ fixed[~rows])
        return cls(rows, axes[:, shares > 1e-10], fixed.T @ (step * rows))

    def is_finite(self, contrasts: Floats) -> Bools:
        """For each of these rows."""
        left = contrasts - contrasts @ self.free @ self.free.T
        return np.linalg.norm(left, axis=1) <= 1e-6 * np.linalg.norm(contrasts, axis=1)

    def estimates(self, contrasts: Floats, coef: Floats) -> Floats:
        """Their limits. The difference of two infinities is NaN."""
        pace = contrasts @ self.drift / (np.linalg.norm(contrasts, axis=1) * np.linalg.norm(self.drift) + 1e-300)
        limits = np.where(np.abs(pace) > 1e-4, np.copysign(np.inf, pace), np.nan)
        return np.where(self.is_finite(contrasts), contrasts @ coef, limits)

    def describe(self, panel: Panel, fixed: Design) -> str:
        """What is to blame, in words."""
        terms = np.array(fixed.names)[~self.is_finite(fixed.to_coef)].tolist()
        verb = "is" if len(terms) == 1 else "are"
        consequence = f"so {', '.join(terms[:5])}{' and others' if terms[5:] else ''} {verb} infinite"
        size = f"{self.rows.sum():,} rows"
        for name in fixed.encoder.terms.variables:
            codes, labels = panel.table.levels(name)
            apart = np.unique(codes[self.rows])
            if len(apart) <= 5 and np.array_equal(self.rows, np.isin(codes, apart)):
                where = f"{name} = {' or '.join(label_text(labels[code]) for code in apart)}"
                if what := _common_value(panel, self.rows):
                    return f"Separation: {panel.response} is {what} in all {size} with {where}, {consequence}."
        return f"Separation: the fit of {panel.response} is best at an infinite predictor in {size}, {consequence}."


def _common_value(panel: Panel, rows: Bools) -> str:
    y = panel.y[rows]
    if panel.family in WITH_TRIALS and y.all():
        return "a success"
    if np.ptp(y):
        return ""
    is_labelled = panel.family == ORDINAL and panel.labels
    return panel.labels[np.searchsorted(np.unique(panel.y), y[0])] if is_labelled else label_text(float(y[0]))


class InTheLimit(ReferenceDistribution):
    """Those of `plain`, for the contrasts that a `separation` leaves finite."""

    def __init__(self, plain: ReferenceDistribution, separation: Separation) -> None:
        super().__init__(plain.coef, plain.covariance)
        self.plain, self.separation, self.words = plain, separation, plain.words

    def estimates(self, contrasts: Floats) -> Floats:
        return self.separation.estimates(contrasts, self.coef)

    def errors(self, contrasts: Floats) -> Floats:
        return self.plain.errors(contrasts)

    def df(self, contrasts: Floats) -> Floats:
        return self.plain.df(contrasts)

    def test(self, contrasts: Floats) -> FTest:
        is_finite = self.separation.is_finite(contrasts).all()
        return self.plain.test(contrasts) if is_finite else FTest(np.nan, len(contrasts), np.nan)
