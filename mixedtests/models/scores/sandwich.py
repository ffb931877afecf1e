"""The guard for effects that rest on few subjects: the CR2 sandwich test of Bell and McCaffrey (2002).

Flips reject too often when a small arm has the larger variance. This test then errs the other way.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtrit

from mixedtests.arrays import Bools, Floats
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.resampling import Tabulated
from mixedtests.thresholds import FEW_DEGREES

_PLAINLY_MANY = 5 * FEW_DEGREES  # subjects, counted by their shares of the tested design


@dataclass(frozen=True, eq=False)
class SandwichTest:
    """The estimates along some directions, their CR2 covariance, and each one's degrees of freedom."""

    estimates: Floats
    covariance: Floats
    df: float

    @property
    def pvalue(self) -> float:
        """That of the t test; for several directions, of the F test with Huynh and Feldt's count of them."""
        squares = self.estimates @ self.estimates
        variance = np.trace(self.covariance)
        if variance <= 1e-20 * squares or np.isinf(variance):
            return float(squares == 0 or np.isinf(variance))
        seen = 1 / ((self.covariance / variance) ** 2).sum()  # Greenhouse and Geisser's count, which errs low
        rank = np.clip(((self.df + 1) * seen - 2) / max(self.df - seen, 1e-9), 1, len(self.estimates))
        return float(fdtrc(rank, rank * self.df, squares / variance))

    @property
    def part(self) -> Tabulated:
        """Its row of a table."""
        with np.errstate(all="ignore"):
            return Tabulated("sandwich", self.estimates @ self.estimates / np.trace(self.covariance), self.pvalue)

    def margin(self, alpha: float) -> float:
        """How far a single direction's estimate may be from a value that this test does not reject."""
        return float(stdtrit(self.df, 1 - alpha / 2) * np.sqrt(self.covariance[0, 0]))


@dataclass(frozen=True, eq=False)
class TraceSandwich:
    """Like the score test, it divides by a trace and not by a whole matrix."""

    model: Whitened

    def guard(self, directions: Floats) -> SandwichTest | None:
        """The test along orthonormal `directions`, shaped (n_fixed, n_tested), if it has few degrees of freedom."""
        shares = self.model.subjects.sum(((self.model.basis @ directions) ** 2).sum(axis=1)) / directions.shape[1]
        if shares.max() * _PLAINLY_MANY < 1:
            return None
        found = self.test(directions)
        return found if found.df < FEW_DEGREES - 1e-9 else None

    def test(self, directions: Floats) -> SandwichTest:
        """Satterthwaite's degrees of freedom are those of the trace under the working covariance, per direction."""
        found = self.model.adjusted(directions)
        left = found.own - found.removed
        flat = found.shared.reshape(-1, len(directions))
        mean = np.einsum("ikk->", left)
        spread = (left**2).sum() + ((flat.T @ flat) ** 2).sum() - (found.removed**2).sum()
        estimates = directions.T @ self.model.coef
        if mean < 1e-6:  # each estimate is one subject's own, so nothing shows how it varies
            return SandwichTest(estimates, np.full((len(estimates), len(estimates)), np.inf), 1.0)
        df = max(float(mean**2 / spread) / len(estimates), 1.0)
        return SandwichTest(estimates, found.scores.T @ found.scores, df)


def may_need_guard(model: WhitenedBatch, n_kept: int) -> Bools:
    """The outcomes for which a cheap lower bound on the degrees of freedom does not rule the guard out.

    The trace has the mean `n_tested`, and its variance is at most what the subjects' scores would give if they were
    independent. CR2 inflates a subject's variance by at most 1 / (1 − its leverage).
    """
    tested, by_subject = model.basis[n_kept:], model.subjects.sum
    room = 1 - by_subject(np.einsum("pir,pir->ir", model.basis, model.basis))
    sizes = sum(by_subject(left * right) ** 2 for left in tested for right in tested)
    return (room < 1e-3).any(axis=0) | (len(tested) < FEW_DEGREES * (sizes / np.maximum(room, 1e-3) ** 2).sum(axis=0))
